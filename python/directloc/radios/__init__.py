"""Clients for a site's hardware: a KrakenSDR's Heimdall server, and a GPS through gpsd."""
