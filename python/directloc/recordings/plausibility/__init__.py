"""Whether samples and stamps can be what their file says, whatever its format."""
