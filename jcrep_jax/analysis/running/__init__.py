"""What `analyze` runs: its plan, the choice of K and the models."""
