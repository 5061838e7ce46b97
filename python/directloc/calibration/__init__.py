"""Calibration of each site's gains, mutual coupling and heading, and checks of its wiring."""
