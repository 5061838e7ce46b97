"""Values and geometry. Nothing here knows a file's format."""
