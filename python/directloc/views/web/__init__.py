"""The map in a browser: its server, and the same page saved as one file."""
