"""Point estimates, by EM or by gradients."""
