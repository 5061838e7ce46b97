"""A window of samples as one value, and the cutting of streams into windows."""
