"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from jcrep_jax.plot.diagnostics import convergence, eta_posterior, goodness_of_fit, scores_by_k
from jcrep_jax.plot.graph import circles, network
from jcrep_jax.plot.matrices import adjacency, affinity
from jcrep_jax.plot.posteriors import amounts, effects, groups, positions, responses, true_ties

__all__ = [
    "adjacency",
    "affinity",
    "amounts",
    "circles",
    "convergence",
    "effects",
    "eta_posterior",
    "goodness_of_fit",
    "groups",
    "network",
    "positions",
    "responses",
    "scores_by_k",
    "true_ties",
]
