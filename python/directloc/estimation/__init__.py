"""From covariances to a fix."""
