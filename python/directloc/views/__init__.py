"""The live map and the saved plots."""
