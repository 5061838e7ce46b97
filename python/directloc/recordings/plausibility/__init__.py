"""Checks that a recording's samples and time stamps can be what its file says they are."""
