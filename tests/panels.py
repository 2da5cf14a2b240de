"""Small panels, and the model of waves written out pair by pair."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.stats import norm

import jcrep_jax as jc
from jcrep_jax.model.waves import Waves

STATES = ((0, 0), (1, 0), (0, 1), (1, 1))
CODES = {-1: "unobserved", -2: "impossible"}


def waves_term(n_waves, bonds=None, **changes):
    term = Waves(
        levels=np.array([0.0, 0.4, -0.3, 0.2])[: n_waves - 1],
        persistence=1.7,
        answer=0.8,
        mutuality=-0.4,
        closure=0.5,
        transitivity=0.3,
        centre=-1.5,
        first_level=0.6,
        load=1.2,
        tied_load=0.6,
        first_eta=0.7,
    )
    if bonds:
        term = replace(term, bond_spread=bonds, strong_bond=3.0, strong_share=0.05)
    return replace(term, **changes)


def lasting(n, seed=0, scale=0.25):
    rng = np.random.default_rng(seed)
    return jc.Params(*rng.gamma(2, scale, (2, n, 2)), rng.gamma(2, 0.25, (2, 2)), 2.5)


def panel_of(states):
    """From waves × N × N of 1, 0, −1 (unobserved) and −2 (impossible)."""
    nodes = range(states.shape[1])
    waves = [
        jc.Network(
            nodes,
            *np.nonzero(x == 1),
            unobserved=np.nonzero(x == -1),
            impossible=np.nonzero(x == -2),
        )
        for x in states
    ]
    return jc.as_network(waves, waves=True)


def random_states(n, n_waves, seed, chances=(0.05, 0.15, 0.5, 0.3)):
    states = np.random.default_rng(seed).choice([-2, -1, 0, 1], (n_waves, n, n), p=chances)
    return states * (1 - np.eye(n, dtype=int))


def bond_rule(term):
    if term.bond_spread is None:
        return np.zeros(1), np.ones(1)
    z, spread = np.linspace(-9, 9, 721), term.bond_spread
    weights = (1 - term.strong_share) * norm.pdf(z) * (z[1] - z[0])
    bonds = spread * (z - 2 * spread / (4 + spread))
    return np.r_[bonds, term.strong_bond], np.r_[weights, term.strong_share]


def chances_in_wave(params, term, states, i, j, t, before, bond):
    """Of the four states, given the pair's state `before`."""
    rates, ties = params.u @ params.w @ params.v.T, states[t - 1] == 1
    is_first = t == 0 or states[t - 1, i, j] == states[t - 1, j, i] == -2

    def rate(a, b, own, reverse):
        log = np.log(rates[a, b]) + bond
        if is_first:
            log = term.first_level + term.centre + term.load * (log - term.centre)
        else:
            log += (term.tied_load - 1) * (own or reverse) * (np.log(rates[a, b]) - term.centre)
            near = ties | ties.T
            log = log + term.levels[min(t - 1, len(term.levels) - 1)] + term.persistence * own
            log += term.answer * (1 - own) * reverse + term.mutuality * own * reverse
            log += term.closure * np.log(1 + (near[a] & near[b]).sum())
            log += term.transitivity * np.log(1 + (ties[a] & ties[:, b]).sum())
        return np.exp(log) * (states[t, a, b] != -2)

    there, back = rate(i, j, *before), rate(j, i, *before[::-1])
    eta = params.eta * np.exp(term.first_eta * is_first)
    weights = np.array([np.ones_like(there), there, back, eta * there * back])
    return weights / weights.sum(axis=0)


def by_bond(params, term, states, i, j):
    """The history's probability, summed over every way to fill what is unobserved."""
    bonds, weights = bond_rule(term)
    total = 0
    for path in itertools.product(STATES, repeat=len(states)):
        seen = zip(
            np.ravel(path), np.column_stack([states[:, i, j], states[:, j, i]]).ravel(), strict=True
        )
        if all(known < 0 or known == filled for filled, known in seen):
            befores = [(0, 0), *path]
            steps = (
                chances_in_wave(params, term, states, i, j, t, befores[t], bonds)[STATES.index(now)]
                for t, now in enumerate(path)
            )
            total = total + weights * np.prod(list(steps), axis=0)
    return total


def log_likelihood(params, term, states):
    pairs = itertools.combinations(range(states.shape[1]), 2)
    return sum(np.log(by_bond(params, term, states, i, j).sum()) for i, j in pairs)


def posterior_of(net, params, term, responses=(1.0, 0.0, 0.5)):
    """Every draw is the same, but for the traces."""
    from jcrep_jax.results.panel import PanelPosterior

    shape, rng = (2, 100), np.random.default_rng(0)
    samples = {f"params.{name}": x for name, x in params._asdict().items()}
    samples |= {f"waves.{name}": x for name, x in term.own_fields(static=False).items()}
    sites = {name.removeprefix("waves."): name for name in samples if name.startswith("waves.")}
    trace = {name: rng.normal(size=shape) for name in ("log_likelihood", "log_mean_rate")}
    trace["params.eta"] = params.eta * rng.lognormal(0, 0.1, shape)
    trace["responses"] = responses + rng.normal(0, 0.1, (*shape, 3))
    settings = {"method": "nuts", "seed": 7, "chains": 2, "draws": 100, "warmup": 33, "thin": 50}
    settings |= {"engine": "exact", "model": None, "closeness": False, "effects": []}
    settings |= {"bonds": term.bond_spread is not None, "undirected": False}
    settings["terms"] = [{"kind": "waves", "plain": {}, "sites": sites}]
    samples = {name: np.broadcast_to(x, (2, 2, *np.shape(x))) for name, x in samples.items()}
    return PanelPosterior(net, samples=samples, trace=trace, constants={}, settings=settings)
