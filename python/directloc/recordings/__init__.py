"""Samples on disk, and lining them up."""
