"""Slow, literal versions of the mathematics, which share no code with the package."""

import itertools
import warnings
from contextlib import contextmanager
from dataclasses import replace

import jax
import numpy as np

import jcrep_jax as jc


def random_params(n, k, seed, scale=0.3):
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(0.1, 1, (2, n, k))
    return jc.Params(u, v, rng.uniform(0.1, 1, (k, k)) * scale, rng.uniform(0.5, 5))


def random_matrix(n, seed, density=0.3, missing=0.0):
    """An adjacency matrix with NaN for unobserved ties, some of them in whole pairs."""
    rng = np.random.default_rng(seed)
    matrix = (rng.random((n, n)) < density).astype(float)
    matrix[rng.random((n, n)) < missing] = np.nan
    hidden = rng.random((n, n)) < missing / 2
    matrix[hidden | hidden.T] = np.nan
    np.fill_diagonal(matrix, 0)
    return matrix


def network_of(matrix):
    ties, unknown = np.nonzero(matrix > 0), np.nonzero(np.isnan(matrix))
    return jc.Network(range(len(matrix)), *ties, weights=matrix[ties], unobserved=unknown)


def matrix_of(net):
    n = net.n_nodes
    states = net.tie_states(*np.divmod(np.arange(n * n), n)).reshape(n, n).astype(float)
    return np.where(np.eye(n, dtype=bool), 0, np.where(states < 0, np.nan, states))


def rates(params):
    return params.u @ params.w @ params.v.T


def pair_table(lam_ij, lam_ji, eta):
    weights = {(a, b): lam_ij**a * lam_ji**b * eta ** (a * b) for a in (0, 1) for b in (0, 1)}
    return {state: weight / sum(weights.values()) for state, weight in weights.items()}


def enumerated_log_likelihood(matrix, lam, eta):
    """For each pair, the total probability of the states that agree with what was seen."""
    eta = np.broadcast_to(eta, lam.shape)
    total = 0.0
    for i, j in itertools.combinations(range(len(matrix)), 2):
        table = pair_table(lam[i, j], lam[j, i], eta[i, j])
        seen = matrix[i, j], matrix[j, i]
        agreeing = [
            p
            for state, p in table.items()
            if all(np.isnan(x) or x == y for x, y in zip(seen, state, strict=True))
        ]
        total += np.log(sum(agreeing))
    return total


def dense_log_likelihood(matrix, params):
    return summed_log_likelihood(matrix, rates(params), params.eta)


def summed_log_likelihood(matrix, lam, eta):
    may_be = [np.isnan(matrix) | (matrix == state) for state in (0, 1)]
    weight = sum(
        may_be[a] * may_be[b].T * lam**a * lam.T**b * eta ** (a * b) for a in (0, 1) for b in (0, 1)
    )
    return np.triu(np.log(weight / (1 + lam + lam.T + eta * lam * lam.T)), 1).sum()


def em_step(matrix, params, prior=None):
    """Algorithm 1, with ρ and Z worked out afresh before each of the four updates."""
    u, v, w, eta = params
    missing = np.isnan(matrix)
    counted = ~(missing & missing.T) & ~np.eye(len(matrix), dtype=bool)

    def expectations():
        lam = u @ w @ v.T
        odds = lam * eta ** np.nan_to_num(matrix.T)
        ties = np.where(missing, odds / (1 + odds), matrix) * counted
        rho = np.einsum("ik,jq,kq->ijkq", u, v, w) / np.where(lam > 0, lam, 1)[:, :, None, None]
        z = 1 + lam + lam.T + eta * lam * lam.T
        return ties, rho, counted * (1 + eta * lam.T) / z, counted * lam * lam.T / z

    def mode(count, exposure, block):
        shape, rate = (
            (getattr(prior, f"{block}_{x}") for x in ("shape", "rate")) if prior else (1, 0)
        )
        return (count + shape - 1) / (exposure + rate)

    ties, rho, g, _ = expectations()
    u = mode(np.einsum("ij,ijkq->ik", ties, rho), np.einsum("ij,jq,kq->ik", g, v, w), "membership")
    ties, rho, g, _ = expectations()
    v = mode(np.einsum("ij,ijkq->jq", ties, rho), np.einsum("ij,ik,kq->jq", g, u, w), "membership")
    ties, rho, g, _ = expectations()
    w = mode(np.einsum("ij,ijkq->kq", ties, rho), np.einsum("ij,ik,jq->kq", g, u, v), "affinity")
    ties, _, _, both = expectations()
    return jc.Params(u, v, w, mode((ties * ties.T).sum() / 2, both.sum() / 2, "eta"))


def assert_same_params(found, expected, rtol):
    for name, x, y in zip(found._fields, found, expected, strict=True):
        np.testing.assert_allclose(x, y, rtol=rtol, atol=rtol * 1e-3 * np.max(y), err_msg=name)


@contextmanager
def without_advice():
    """For tests on networks so small that the package rightly warns of its own answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.ReliabilityWarning)
        warnings.simplefilter("ignore", jc.ConvergenceWarning)
        yield


def quiet_fit(*arguments, prior=None, **options):
    """By maximum likelihood, unless a prior is given."""
    with without_advice():
        return jc.fit(*arguments, prior=prior, **options)


@contextmanager
def counting_traces():
    """Yields a list that gains an item whenever JAX lowers a program."""
    lowered = []

    def listen(event, *details, **more):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.append(more.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def fresh_copy(params):
    """For use in a model. JAX 0.12 remembers a shared array's float64 after the trace has ended."""
    return jax.tree.map(lambda block: jax.numpy.asarray(np.array(block)), params)


def shorten_analyses(set_attribute=setattr, draws=40):
    """For tests of what `analyze` does with its draws, and not of how good those are."""
    from jcrep_jax.analysis import planning
    from jcrep_jax.results import convergence

    for name in ("_CHAINS", "_CHAINS_WITH_CLOSENESS", "_QUICK_CHAIN", "_FOLD_CHAIN_WITH_CLOSENESS"):
        sampler = getattr(planning, name)
        chains = min(sampler.chains or 2, 2)
        set_attribute(planning, name, replace(sampler, chains=chains, warmup=60, draws=draws))
    set_attribute(planning, "_MOST_ROUNDS", 1)
    set_attribute(planning, "_MOST_SVI_ROUNDS", 1)
    set_attribute(convergence, "diverges", lambda *_: False)
    set_attribute(planning, "_SVI", replace(planning._SVI, steps=400, draws=50))
    for name in ("_QUICK_SVI", "_FOLD_SVI_WITH_CLOSENESS"):
        set_attribute(planning, name, replace(getattr(planning, name), steps=100, draws=10))
