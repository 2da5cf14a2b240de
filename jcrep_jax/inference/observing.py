"""Where a NumPyro model meets the likelihood, and its terms are recorded for the Posterior."""

import threading
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jcrep_jax.engines.amounts import amounts_log_likelihood
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.histories import Histories, mean_responses
from jcrep_jax.engines.likelihood import (
    apply_terms,
    compiled_log_likelihood,
    data_log_likelihood,
    in_one_precision,
    laid_out,
)
from jcrep_jax.errors import InputError
from jcrep_jax.labels import unused_name
from jcrep_jax.model.amounts import AmountTerms
from jcrep_jax.model.declared import declared
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term, Terms, flattened
from jcrep_jax.model.waves import Waves
from jcrep_jax.network import Network
from jcrep_jax.terms.amounts import Amounts
from jcrep_jax.terms.pair_effects import PairEffects
from jcrep_jax.terms.waves import waves

LIKELIHOOD_SITE = "network"
TRACING = threading.RLock()
"""NumPyro has one stack of handlers, so only one thread at a time may run a model."""


def condition(
    net: Network | NetworkData,
    params: Params,
    effects: PairEffects | None = None,
    terms: Terms = (),
) -> None:
    """Add the likelihood to a model, and record its arguments for the Posterior."""
    given, of_effects = flattened(terms), effects.as_terms(net.n_nodes) if effects else []
    data = laid_out(net, params, bool(given or of_effects))
    if data.n_waves and not any(isinstance(term, Waves) for term in given):
        given += waves(data)
    params, by_pair = apply_terms(data, params, [*of_effects, *given])
    _record("params", params)
    sites = _record("effects", effects or PairEffects())
    declared().terms += [{"kind": "pair_effects", "sites": sites}] * bool(of_effects)
    _record_terms(given, [term for term in by_pair if term not in of_effects], params)
    params, by_pair = in_one_precision(params, by_pair)
    # NumPyro's own samplers, which have only the Network, also run a model uncompiled.
    of_ties = data_log_likelihood if data is net else compiled_log_likelihood
    value = of_ties(data, params, [term for term in by_pair if term.on != "amount"])
    if isinstance(panel := data.layers[0].noted_pairs, Histories):
        over_time = next(term for term in by_pair if isinstance(term, Waves))
        numpyro.deterministic("responses", mean_responses(panel.tied, params, by_pair, over_time))
    amounts = next((term for term in given if isinstance(term, Amounts)), None)
    if amounts is not None and data.amounts is not None:
        of_amounts, shifted = amounts_log_likelihood(
            data.amounts, params, by_pair, amounts.level, amounts.parts
        )
        _record("amounts", shifted)
        value += of_amounts
    elif data.amounts is not None or any(term.on == "amount" for term in by_pair):
        raise InputError(
            "To model amounts, sample with amounts=True and give jc.terms.amounts(data) among the "
            "terms. It takes both."
        )
    numpyro.factor(LIKELIHOOD_SITE, value)


def _record(prefix: str, whole: Params | PairEffects | AmountTerms) -> dict[str, str]:
    sites = {name: f"{prefix}.{name}" for name, x in whole._asdict().items() if x is not None}
    for name, site in sites.items():
        numpyro.deterministic(site, getattr(whole, name))
    return sites


def _record_terms(given: Sequence[Term], by_pair: Sequence[Term], params: Params) -> None:
    found, prefixes, site_of = declared(), set[str](), dict[int, str]()
    found.kinds |= {term.kind for term in given}
    if reporting := [term for term in given if term.reported]:
        found.effects += [(name, term.on) for term in reporting for name in term.reported]
        numpyro.deterministic("effects", jnp.hstack([term.slopes for term in reporting]))
    for term in by_pair:
        prefixes.add(prefix := unused_name(term.kind, prefixes))
        plain: dict[str, Any] = term.own_fields(static=True)
        sites = {}
        for name, value in term.own_fields(static=False).items():
            if (site := term.sites.get(name, f"{prefix}.{name}")) is None:
                continue
            if not isinstance(value, jax.Array) and np.ndim(value) == 0:
                plain[name] = float(value)
            elif id(value) in site_of and name not in term.sites:  # As on λ, so on the amounts.
                sites[name] = site_of[id(value)]
            else:
                sites[name] = site_of[id(value)] = site
                numpyro.deterministic(site, value)
        found.terms.append({"kind": term.kind, "plain": plain, "sites": sites})
        for name, value in term.derived(params).items():
            numpyro.deterministic(name, value)
