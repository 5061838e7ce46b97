"""Transmitters, channels and impairments."""
