"""GNU Radio wiring, one block a file."""
