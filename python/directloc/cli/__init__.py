"""The `directloc` command."""
