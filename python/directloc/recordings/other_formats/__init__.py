"""The readers of every format but SigMF."""
