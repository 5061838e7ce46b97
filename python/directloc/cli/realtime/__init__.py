"""Parts of the commands that give fixes in real time: `fuse`, `live` and `demo --web`."""
