"""Writing flowgraphs for Companion."""
