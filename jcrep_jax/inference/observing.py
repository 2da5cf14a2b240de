"""Where a NumPyro model meets the likelihood, and its terms are recorded for the Posterior."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jcrep_jax.arrays import Scalar, is_traced
from jcrep_jax.engines.amounts import amount_data, amounts_log_likelihood
from jcrep_jax.engines.data import NetworkData, network_data
from jcrep_jax.engines.dense import possible_in, states_of
from jcrep_jax.engines.histories import Histories, mean_responses
from jcrep_jax.engines.likelihood import (
    apply_terms,
    compiled_log_likelihood,
    data_log_likelihood,
    in_one_precision,
    laid_out,
)
from jcrep_jax.engines.measured import (
    Measurement,
    SparseMeasurement,
    measured_log_likelihood,
    sparse_log_likelihood,
    state_probabilities,
)
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.errors import InputError
from jcrep_jax.inference.reporting import answers_of, reporting, without_ties
from jcrep_jax.labels import unused_name
from jcrep_jax.model.amounts import AmountTerms
from jcrep_jax.model.declared import declared
from jcrep_jax.model.params import Params
from jcrep_jax.model.sites import keep
from jcrep_jax.model.term import Term, Terms, flattened
from jcrep_jax.model.waves import Waves
from jcrep_jax.model.weights import kind_of_amounts
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.terms.amounts import Amounts
from jcrep_jax.terms.waves import waves

LIKELIHOOD_SITE = "network"
TRACING = threading.RLock()
"""NumPyro has one stack of handlers, so only one thread at a time may run a model."""


def condition(
    net: Network | NetworkData,
    params: Params,
    terms: Terms = (),
    measurement: Measurement | SparseMeasurement | None = None,
) -> None:
    """Add the likelihood to a model, and record its arguments for the Posterior."""
    given = flattened(terms)
    amounts = next((term for term in given if isinstance(term, Amounts)), None)
    data = laid_out(net, params, bool(given))
    is_sparse = isinstance(measurement, SparseMeasurement)
    if isinstance(net, Network) and (is_sparse or (measurement is None and net.has_reporting)):
        blank = network_data(without_ties(net, None if is_sparse else net), by_pair=True)
        data = replace(data, layers=blank.layers, has_edges=False, answers=answers_of(net, net))
    if isinstance(net, Network) and amounts is not None:
        if net.exposure is not None:
            raise InputError("Exposure acts on amounts too. Use jc.core.data(net, amounts=True).")
        are_counts = kind_of_amounts(net, True)[0] == "counts"
        data = replace(data, amounts=amount_data(net, net, are_counts))
    if data.n_waves and not any(isinstance(term, Waves) for term in given):
        given += waves(data)
    params, by_pair = apply_terms(data, params, given)
    _record("params", params)
    _record_terms(given, by_pair, params)
    params, by_pair = in_one_precision(params, by_pair)
    on_ties = [term for term in by_pair if term.on != "amount"]
    if measurement is not None:
        value = _measured(net, data, params, by_pair, measurement)
    elif data.answers is not None:
        value = sparse_log_likelihood(data, params, on_ties, reporting(data, data.answers, params))
    else:
        # NumPyro's own samplers also run a model uncompiled.
        of_ties = data_log_likelihood if is_traced(data) else compiled_log_likelihood
        value = of_ties(data, params, on_ties)
    if isinstance(panel := data.layers[0].noted_pairs, Histories):
        keep("responses", mean_responses(panel.tied, params, by_pair))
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


def _measured(
    net: Network | NetworkData,
    data: NetworkData,
    params: Params,
    terms: Sequence[Term],
    seen: Measurement | SparseMeasurement,
) -> Scalar:
    declared().is_measured = True
    if data.n_layers or data.n_waves or data.amounts is not None:
        raise InputError("A measurement is for one snapshot, without layers, waves or amounts.")
    if isinstance(seen, SparseMeasurement):
        return sparse_log_likelihood(data, params, terms, _checked(seen, data, params))
    if not callable(seen):
        raise InputError("measurement must be a function seen(i, j) of two arrays of nodes.")
    is_possible: Any = True  # A job first tries its model on the sampled engine's shapes.
    if isinstance(net, Network):
        is_possible = states_of(net) != IMPOSSIBLE
    elif data.is_node is not None:
        is_possible = possible_in(data)
    elif not isinstance(data.layers[0].engine, Sampled):
        raise InputError(
            "A measurement visits every pair. Give the Network, or data from an array."
        )
    states = state_probabilities(params, terms, is_possible)
    return measured_log_likelihood(states, data.n_nodes, seen)


def _checked(record: SparseMeasurement, data: NetworkData, params: Params) -> SparseMeasurement:
    declared().is_sparse = True
    if params.eta is None or data.has_edges:
        raise InputError(
            "A SparseMeasurement needs a directed Network, or sample_posterior's data."
        )
    if record.possible is None and data.layers[0].lone_ties is not None:
        raise InputError("The network has impossible ties, so the measurement needs `possible`.")
    sizes = len(record.pairs), len(record.chances), *map(np.shape, record.missed)
    if sizes != (2, 4, (data.n_nodes,), (data.n_nodes,)):
        raise InputError(
            "A SparseMeasurement takes two arrays of `pairs`, four of `chances`, and two of "
            "`missed` with a number for each node."
        )
    return record


def _record(prefix: str, whole: Params | AmountTerms) -> None:
    for name, value in whole._asdict().items():
        if value is not None:
            keep(f"{prefix}.{name}", value)


def _record_terms(given: Sequence[Term], by_pair: Sequence[Term], params: Params) -> None:
    found, prefixes, site_of = declared(), set[str](), dict[int, str]()
    found.is_unbounded |= not all(term.has_bound for term in given)
    found.kinds |= {term.kind for term in given}
    if reporting := [term for term in given if term.reported]:
        found.effects += [(name, term.on) for term in reporting for name in term.reported]
        keep("effects", jnp.hstack([term.slopes for term in reporting]))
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
                keep(site, value)
        found.terms.append({"kind": term.kind, "plain": plain, "sites": sites})
        for name, value in term.derived(params).items():
            keep(name, value)
