"""Fit and Posterior: labels, tables, predictions and saving."""
