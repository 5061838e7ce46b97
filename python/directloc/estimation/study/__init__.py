"""The bound, the two-step baselines and Monte Carlo trials."""
