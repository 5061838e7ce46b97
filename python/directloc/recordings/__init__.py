"""Reads and writes recordings of samples, and aligns several of them in time."""
