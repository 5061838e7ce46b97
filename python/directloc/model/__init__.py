"""What is in the world: sites, geometry, signals and fixes."""
