"""The parts of a model beyond its communities, for `jc.observe(data, params, terms=[...])`.

Values are in the order of `net.nodes`. They and the slopes may be constants or latent sites. A term
acts `on` "lambda" unless it says otherwise; on "eta" if it is symmetric; or on "amount".
"""

from jcrep_jax.terms.amounts import amounts
from jcrep_jax.terms.closeness import closeness
from jcrep_jax.terms.covariates import covariates
from jcrep_jax.terms.custom import custom
from jcrep_jax.terms.exposure import exposure
from jcrep_jax.terms.groups import groups
from jcrep_jax.terms.linear import difference, matrix, receiver, same, sender
from jcrep_jax.terms.node_reciprocity import node_reciprocity
from jcrep_jax.terms.waves import waves

__all__ = [
    "amounts",
    "closeness",
    "covariates",
    "custom",
    "difference",
    "exposure",
    "groups",
    "matrix",
    "node_reciprocity",
    "receiver",
    "same",
    "sender",
    "waves",
]
