"""The logs of GPS receivers and phones: GPX, NMEA 0183 and tables."""
