"""Sums over pairs, and the likelihood that they add up to."""
