"""The covariates of a call to `sample_posterior`, as terms with the default priors."""

from dataclasses import replace
from itertools import count, islice

import jax.numpy as jnp

from jcrep_jax.arrays import Elementwise
from jcrep_jax.model.declared import declared
from jcrep_jax.model.design import Covariates, PairCovariate
from jcrep_jax.model.model_data import ModelData
from jcrep_jax.model.sites import normals
from jcrep_jax.model.term import Term
from jcrep_jax.terms.difference import Difference
from jcrep_jax.terms.imputation import with_imputed
from jcrep_jax.terms.linear import Linear
from jcrep_jax.terms.matrix import Matrix
from jcrep_jax.terms.node_effects import NodeEffects
from jcrep_jax.terms.same import Same

_SIDES = {"sender": "u", "receiver": "v"}


def covariates(data: ModelData) -> list[Term]:
    """A term for each of the call's `covariates` and `eta_covariates`, with any imputation.

    They are matched to nodes by label, and centred. Under each slope's normal prior, one standard
    deviation of its covariate moves the log-odds by about 1. Pair covariates act on amounts too.
    """
    declared().uses_design = True
    design = data.design or Covariates()
    places = design._asdict() | {"amount": None if data.amounts is None else design.pair}
    standard = {at: normals(f"_{at}", len(x)) for at, x in places.items() if x is not None}
    declared().slopes += standard.values()
    slopes = {place: by / _spreads(places[place]) for place, by in standard.items()}
    design, numbers = with_imputed(design, data.gaps), count()
    terms: list[Term] = []
    for place, by in slopes.items():
        stack = getattr(design, "pair" if place == "amount" else place)
        if place in _SIDES:
            reported = tuple(islice(numbers, len(stack)))
            terms.append(NodeEffects(values=stack.T, by=by, side=_SIDES[place], reported=reported))
            continue
        on = "lambda" if place == "pair" else place
        terms += [
            replace(as_term(x, by[at], on), reported=(next(numbers),)) for at, x in enumerate(stack)
        ]
    return terms


def as_term(covariate: PairCovariate, slope: Elementwise, on: str = "lambda") -> Linear:
    if covariate.kind == "matrix":
        return Matrix(cells=covariate.values, slope=slope, on=on)
    kind = Difference if covariate.kind == "difference" else Same
    return kind(values=covariate.values, slope=slope, centre=covariate.mean, on=on)


def _spreads(stack: Elementwise) -> Elementwise:
    return jnp.stack([x.spread for x in stack]) if isinstance(stack, tuple) else stack.std(axis=1)
