"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from jcrep_jax.plot.diagnostics import convergence, eta_posterior, goodness_of_fit, scores_by_k
from jcrep_jax.plot.graph import network
from jcrep_jax.plot.matrices import adjacency, affinity
from jcrep_jax.plot.pair_amounts import amounts
from jcrep_jax.plot.posteriors import effects, groups, positions, responses
from jcrep_jax.plot.reports import true_ties
from jcrep_jax.plot.small_circles import circles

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
