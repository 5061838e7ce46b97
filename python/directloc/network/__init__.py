"""Sockets and their timing: the Kraken client, and the link between sites and the centre."""
