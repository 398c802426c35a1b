"""Coverage-guided fuzzing of what reads untrusted bytes. See `python -m fuzz --help`."""
