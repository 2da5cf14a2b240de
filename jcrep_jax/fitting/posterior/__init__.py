"""Posteriors, by NUTS or SVI."""
