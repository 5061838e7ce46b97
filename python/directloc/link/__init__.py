"""The link between sites, with its wire format."""
