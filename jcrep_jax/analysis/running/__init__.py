"""Running a plan: the choice of K, and the models."""
