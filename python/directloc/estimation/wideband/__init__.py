"""Sub-bands, and the delays between sites."""
