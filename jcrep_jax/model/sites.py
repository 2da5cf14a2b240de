"""NumPyro sites, and what a model shows of itself as it draws them."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

from jcrep_jax.arrays import Elementwise
from jcrep_jax.errors import InputError

# What a model shows of itself as it runs, by which its job picks an engine and a start.


@dataclass
class Declared:
    """Attributes:
    terms: how to make again each term that varies by pair, as JSON holds it.
    effects: the name of each entry of the site "effects", and what it acts on.
    kinds: of all its terms.
    has_sides: whether communities hold only the ties that run between them.
    uses_design: whether it takes the call's covariates as terms.
    is_measured: whether a model of what was recorded takes the place of the edges.
    is_sparse: whether that model lists its pairs, and needs the data without any edges.
    is_unbounded: whether a term has no bound.
    is_recorded: whether anyone wants more of this run than its density.
    ours: the sites that this package made.
    labels: the index of each Series that gave nodes their values.
    lines: values along which near nodes are alike. Where one is a site, it has a start.
    slopes: the effects. Where one is a site, SVI lets all else move with it.
    """

    terms: list[dict[str, Any]] = field(default_factory=list)
    effects: list[tuple[str | int, str]] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)
    has_sides: bool = False
    uses_design: bool = False
    is_measured: bool = False
    is_sparse: bool = False
    is_unbounded: bool = False
    is_recorded: bool = True
    ours: set[str] = field(default_factory=set)
    labels: list[list[Hashable]] = field(default_factory=list)
    lines: list[Elementwise] = field(default_factory=list)
    slopes: list[Elementwise] = field(default_factory=list)


_CURRENT: ContextVar[Declared | None] = ContextVar("declared", default=None)


def declared() -> Declared:
    """Outside `listening`, nobody reads it."""
    return _CURRENT.get() or Declared()


@contextmanager
def listening(is_recorded: bool = True) -> Iterator[Declared]:
    token = _CURRENT.set(found := Declared(is_recorded=is_recorded))
    try:
        yield found
    finally:
        _CURRENT.reset(token)


# Shorthand for NumPyro sites. Point fits import the terms too, so NumPyro is imported late.


def site(
    name: str, family: str, *parameters: Elementwise, shape: tuple[int, ...] = ()
) -> jax.Array:
    import numpyro

    prior = getattr(numpyro.distributions, family)(*parameters)
    prior = prior.expand(shape) if shape else prior
    declared().ours.add(name)
    try:
        return jnp.asarray(numpyro.sample(name, prior.to_event()))
    except AssertionError as error:  # NumPyro's way of saying that it has no key.
        raise InputError(
            f"Drawing the site {name!r} needs a key. Run the model by jc.sample_posterior or by "
            "NumPyro's MCMC, SVI or Predictive, or wrap it in numpyro.handlers.seed."
        ) from error


def normals(name: str, *shape: int) -> jax.Array:
    return site(name, "Normal", shape=shape)


def half_normal(name: str, size: Elementwise) -> jax.Array:
    return site(name, "HalfNormal", size)


def keep(name: str, value: Elementwise) -> Elementwise:
    """For the Posterior."""
    import numpyro

    declared().ours.add(name)
    return numpyro.deterministic(name, value)
