"""Accuracy studies: the Cramer-Rao bound, Monte Carlo trials and baseline methods."""
