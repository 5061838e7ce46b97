"""Finds every signal in a band, and locates each."""
