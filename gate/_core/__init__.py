"""The three gates as a state machine with no clock, socket, file or randomness."""
