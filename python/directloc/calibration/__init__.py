"""Learning each site's gains and mounting."""
