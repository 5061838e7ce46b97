"""From recordings to windows: align, choose a channel, accumulate."""
