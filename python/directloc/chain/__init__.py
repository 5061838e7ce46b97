"""From recordings to windows: aligns them, selects a channel, and accumulates covariances."""
