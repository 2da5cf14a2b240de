"""The covariates of a call, as terms with the default priors, and their missing values."""

from dataclasses import replace
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp

from jcrep_jax.arrays import matmul
from jcrep_jax.model.model_data import MissingValues, ModelData, facts_of
from jcrep_jax.model.sites import declared, keep, normals, site
from jcrep_jax.model.term import Term
from jcrep_jax.network import Network

# Samplers need gradients, so a missing level is a mixture of levels, the purer the lower this is.
_TEMPERATURE = 0.4


def covariates(data: ModelData | Network) -> list[Term]:
    """A term for each of the `covariates` and `eta_covariates` that `sample_posterior` or
    `jc.core.data` was given, with any imputation.

    They are matched to nodes by label, and centred. Under each slope's normal prior, one standard
    deviation of its covariate moves the log-odds by about 1. Pair covariates act on amounts too.
    """
    declared().uses_design = True
    if (design := (data := facts_of(data)).design) is None:
        return []
    uses = list(enumerate(design.places))
    if data.amounts is not None:
        uses += [(number, "amount") for number, place in uses if place == "pair"]
    counts = {place: len(list(own)) for place, own in groupby(place for _, place in uses)}
    sites = [normals(f"_{place}", count) for place, count in counts.items()]
    declared().slopes += sites
    slopes = jnp.concatenate(sites) / jnp.asarray(design.spreads)[jnp.array([x for x, _ in uses])]
    terms: list[Any] = list(design.terms)
    for number, gap in enumerate(design.gaps):
        imputed = keep(f"imputed.{number}", _drawn(f"_gap_{number}", gap))
        for use in gap.uses:
            term, values = terms[use.number], matmul(imputed, use.weights) + use.offset
            filled = jnp.asarray(term.values).at[gap.rows].set(values)
            terms[use.number] = replace(term, values=filled)
    on = {"eta": "eta", "amount": "amount", "wave": "wave"}
    return [
        replace(terms[number], slope=slopes[at], on=on.get(place, "lambda"), reported=(at,))
        for at, (number, place) in enumerate(uses)
    ]


def _drawn(name: str, gap: MissingValues) -> jax.Array:
    if not gap.has_levels:
        return gap.prior[0] + gap.prior[1] * normals(name, len(gap.rows), 1)
    noise = site(name, "Gumbel", shape=(len(gap.rows), len(gap.prior)))
    return jax.nn.softmax((gap.prior[None] + noise) / _TEMPERATURE, axis=1)
