"""The bound, Monte Carlo trials, baselines and planning."""
