from twi._cli import main

main()
