"""Metrics, cross-validation, goodness of fit and model comparison."""
