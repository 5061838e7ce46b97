"""Channel gains, headings and wiring, from known signals."""
