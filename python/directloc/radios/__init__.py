"""A KrakenSDR's Heimdall server, with its wire formats."""
