"""What the sites learn of their own arrays from the windows that they locate."""
