"""What may be claimed from the fitted models."""
