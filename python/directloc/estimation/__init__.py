"""From covariance to positions. Knows nothing of the scheduler."""
