"""Finding every signal in a band, and locating each."""
