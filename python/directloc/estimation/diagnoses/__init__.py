"""What is wrong with a window or a site, found before any solver runs."""
