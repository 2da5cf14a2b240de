"""Where a NumPyro model meets the likelihood, and the default model."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jcrep_jax import terms
from jcrep_jax.arrays import Numeric, Scalar, is_traced, matmul, rounded_up, take_rows
from jcrep_jax.engines.data import NetworkData, network_data, possible_in, states_of
from jcrep_jax.engines.histories import Histories, mean_responses
from jcrep_jax.engines.likelihood import (
    Measurement,
    SparseMeasurement,
    amount_data,
    amounts_log_likelihood,
    apply_terms,
    compiled_log_likelihood,
    data_log_likelihood,
    in_one_precision,
    laid_out,
    measured_log_likelihood,
    sparse_log_likelihood,
    state_probabilities,
)
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.errors import InputError
from jcrep_jax.labels import unused_name
from jcrep_jax.model.amounts import AmountTerms, kind_of_amounts
from jcrep_jax.model.hierarchical import hierarchical_params
from jcrep_jax.model.model_data import ModelData
from jcrep_jax.model.params import Params
from jcrep_jax.model.reporting import Answers, Habits
from jcrep_jax.model.sites import declared, half_normal, keep, normals
from jcrep_jax.model.term import Term, Terms, flattened
from jcrep_jax.model.waves import Waves
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import ends_of, sorted_distinct, unordered_keys
from jcrep_jax.network.reports import answers_about, list_lengths, silent_targets
from jcrep_jax.network.views import group_codes, hidden_blocks_of
from jcrep_jax.terms.amounts import Amounts
from jcrep_jax.terms.waves import waves

# The model of a survey's answers: a few sites, and a measurement like any user's.

# The mean and spread of each question's typical logit. That of false names is beside the density's.
PRIORS = {"recall": (0.7, 1.0), "false_names": (-2.5, 1.5), "repetition": (-1.5, 2.0)}
KEPT_BY_CAP = (0.6, 0.3)
"""The typical share of their ties that those at a cap name, and the spread of its log."""


def reporting(data: ModelData, answers: Answers, params: Params) -> SparseMeasurement:
    kept = None if answers.at_cap is None else _kept(answers, params)
    if answers.answered.shape[1] == 2:
        habits = _of_both_sides(data, answers)._replace(kept=kept)
    else:
        habits = Habits(kept * answers.answered)  # type: ignore[operator]
    for name, value in habits._asdict().items():
        if value is not None:
            keep(f"reports.{name}", value)
    i, j = answers.pairs
    silence: Numeric = 0.0
    if habits.false_names is not None:
        silence = jnp.sum(answers.n_unnamed * sum(jnp.log1p(-habits.named(x, 0)) for x in (0, 1)))
    return SparseMeasurement(
        answers.pairs,
        habits.of_pairs(i, j, answers.states),
        habits.missed(jnp),
        silence,
        answers.states[:, 0] != IMPOSSIBLE,
    )


def _of_both_sides(data: ModelData, answers: Answers) -> Habits:
    """A respondent departs from the typical habit alike in both questions."""
    density = data.log_odds
    if data.groups is not None:  # A few false names are a smaller share of a larger group.
        density -= take_rows(data.groups.log_size, data.groups.codes)[:, None]
    found = {}
    for name, (mean, spread) in PRIORS.items():
        logit = mean + spread * normals(f"_typical_{name}", 1, 2)
        logit += half_normal(f"{name}_spread", 1.0) * normals(f"_{name}", data.n_nodes, 1)
        # Short of 1, which in float32 would leave some answers with no chance at all.
        chance = 0.9999 * jax.nn.sigmoid(logit + density if name == "false_names" else logit)
        found[name] = chance * answers.answered
    n_answered = answers.answered.sum(axis=0) + 1e-9
    keep("habits", jnp.stack([x.sum(axis=0) / n_answered for x in found.values()]))
    return Habits(**found)


def _kept(answers: Answers, params: Params) -> jax.Array:
    """A list below the cap has every name, and one at the cap a random few.

    The chance of c names out of d is 1 / binom(d, c) = c ∫ r^c (1 − r)^(d − c) dr / r. So keeping
    each with a chance r, under the prior 1 / r, is exact whatever d is.
    """
    assert answers.at_cap is not None
    (u, v, w, _), (n, n_questions) = params, answers.at_cap.shape
    # The chance falls as its node's activity rises. Beside that, the two move apart.
    sides = matmul(u, matmul(w, v.mean(axis=0))), matmul(v, matmul(u.mean(axis=0), w))
    activity = jnp.stack([x / x.mean() for x in sides[:n_questions]], axis=1)
    noise = normals("_kept", n, n_questions)
    logit = 1.5 * noise - jnp.log(activity)
    kept = jax.nn.sigmoid(logit)
    prior = jax.nn.log_sigmoid(-logit) + jnp.where(answers.has_named, 0, jax.nn.log_sigmoid(logit))
    typical = (kept * answers.at_cap).sum() / answers.at_cap.sum()
    # Where nearly all are at the cap, nothing else says that the network is not complete.
    doubt = (jnp.log(typical / KEPT_BY_CAP[0]) / KEPT_BY_CAP[1]) ** 2 / 2
    numpyro.factor("_cap", jnp.sum(answers.at_cap * (prior + noise**2 / 2)) - doubt)
    return jnp.where(answers.at_cap, kept, 1)


def answers_of(net: Network, whole: Network) -> Answers | None:
    """`net` may be a fold of `whole`, whose shapes it then takes."""
    if not whole.has_reporting:
        return None
    answered = _answered(whole)
    pairs, states = _unusual_pairs(net, answered)
    n_unnamed = _n_partners(net) - np.bincount(pairs.ravel(), minlength=net.n_nodes)
    is_seen = (states >= 0).any(axis=(0, 1))
    of_whole = (
        is_seen if net is whole else (_unusual_pairs(whole, answered)[1] >= 0).any(axis=(0, 1))
    )
    spare = (
        rounded_up(max(int(of_whole.sum()), 32), 2 if of_whole.sum() < 1000 else 4) - is_seen.sum()
    )
    return Answers(
        np.pad(pairs[:, is_seen], ((0, 0), (0, spare))).astype(np.int32),
        np.pad(states[..., is_seen], ((0, 0), (0, 0), (0, spare))),
        n_unnamed.astype(np.float32),
        answered,
        whole.at_cap if whole.at_cap.any() else None,
        list_lengths(net, net.by_target) > 0,
    )


def without_ties(net: Network, whole: Network | None) -> Network:
    """The pairs that a sparse measurement speaks of. A survey, `whole`, may have left some out."""
    hidden = np.zeros((2, 0), int)
    if whole is not None:
        pairs, states = _unusual_pairs(net, _answered(whole))
        hidden = pairs[:, (states < 0).all(axis=(0, 1))]
    unobserved = tuple(np.hstack([hidden, hidden[::-1]]))
    return net.replace(sources=(), targets=(), weights=None, unobserved=unobserved, exposure=None)


def _answered(net: Network) -> np.ndarray:
    sides = [net.nonrespondents, *([silent_targets(net.by_target)] if net.by_target else [])]
    return ~np.stack(sides, axis=1)


def _unusual_pairs(net: Network, answered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those with a name, an impossible tie, or a gap in the answers of someone who gave any."""
    ends = [np.array([net.impossible_sources, net.impossible_targets])]
    for question, side in enumerate(filter(None, (net, net.by_target))):
        gaps = np.array([side.unobserved_sources, side.unobserved_targets])
        ends += [
            np.array([side.sources, side.targets]),
            gaps[:, answered[gaps[question], question]],
        ]
    first, second = np.hstack(ends)
    i, j = ends_of(sorted_distinct(unordered_keys(first, second, net.n_nodes)), net.n_nodes)
    pairs = np.array([i, j])[:, ~hidden_blocks_of(net).covers(i, j)]
    return pairs, answers_about(net, net.by_target, *pairs)


def _n_partners(net: Network) -> np.ndarray:
    """The others in each node's group, outside any hidden block."""
    (block, hidden), group = hidden_blocks_of(net), group_codes(net)
    sizes = np.zeros((group.max() + 1, len(hidden)))
    np.add.at(sizes, (group, block), 1)
    return (sizes @ ~hidden)[group, block] - ~hidden[block, block]


# Where a NumPyro model meets the likelihood, and its terms are recorded for the Posterior.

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
    if isinstance(panel := data.layers[0].noted_pairs, Histories) and declared().is_recorded:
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


# The model that `sample_posterior` fits: the hierarchical prior, and the terms asked for.


@dataclass(frozen=True)
class DefaultModel:
    """A `model(data, k)` like any user's. Equal instances share a compilation."""

    assortative: bool = False
    node_reciprocity: bool = False
    closeness: bool = False
    amounts: bool = False
    blocks: bool = False
    bonds: bool = False

    @classmethod
    def options(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @property
    def has_sides(self) -> bool:
        return self.closeness and not (self.blocks or self.assortative)

    def __call__(self, data: NetworkData, k: int) -> None:
        params = hierarchical_params(data, k, assortative=self.assortative, sides=self.has_sides)
        parts = [
            terms.covariates(data),
            terms.node_reciprocity(data) if self.node_reciprocity else [],
            terms.closeness(data) if self.closeness else [],
            terms.groups(data),
            terms.exposure(data),
            terms.amounts(data) if self.amounts else [],
            terms.waves(data, bonds=self.bonds),
        ]
        condition(data, params, terms=parts)
