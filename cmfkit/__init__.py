"""Compute-and-forward relaying."""
