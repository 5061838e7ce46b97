"""Following sources from fix to fix."""
