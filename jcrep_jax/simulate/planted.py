"""The paper's benchmark: planted communities, scaled to an average degree."""

from collections.abc import Callable

import numpy as np

from jcrep_jax import checks
from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError
from jcrep_jax.model.factors import Factors
from jcrep_jax.model.pair import tie_odds
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.simulate.sampler import draw_edges

_MOST_PAIRS = 200_000


def generate(
    n: int,
    k: int,
    *,
    avg_degree: float = 20.0,
    eta: float | None = None,
    reciprocity: float | None = None,
    overlap: float = 0.2,
    alpha: float = 0.1,
    structure: str = "assortative",
    mixing: float = 0.1,
    degree_exponent: float | None = None,
    seed: int = 0,
) -> tuple[Network, Params]:
    """Draw a network on nodes 0 … n − 1, and return it with the parameters that made it.

    Args:
        avg_degree: the expected 2M / N.
        eta, reciprocity: give one: η itself, or the expected share of edges that are returned.
            With neither, η is 1.
        overlap: the share of nodes whose u and v are drawn from a Dirichlet(`alpha`). The rest
            belong to one of k groups of equal size.
        structure: "assortative" puts `mixing` off the diagonal of w and 1 on it;
            "disassortative" does the reverse.
        degree_exponent: scale each node by a Pareto draw, whose density falls as this power.
    """
    n = checks.whole_number("n", n, 2)
    k = checks.n_communities(k, n)
    checks.number("avg_degree", avg_degree, 0, 2 * (n - 1), open_ends=True)
    checks.one_of("structure", structure, ("assortative", "disassortative"))
    if eta is not None and reciprocity is not None:
        raise InputError("Give eta or reciprocity, not both: each sets the other.")
    require_memory(
        n * (100.0 * k + 50 * avg_degree), "This network", "Ask for fewer nodes or edges."
    )
    rng = np.random.default_rng(checks.whole_number("seed", seed, 0))

    u = np.eye(k)[np.arange(n) * k // n]
    v = u.copy()
    mixed = rng.permutation(n)[: round(n * checks.number("overlap", overlap, 0, 1))]
    concentration = np.full(k, checks.number("alpha", alpha, 0, open_ends=True))
    u[mixed], v[mixed] = rng.dirichlet(concentration, (2, len(mixed)))
    if degree_exponent is not None:
        exponent = checks.number("degree_exponent", degree_exponent, 2, open_ends=True)
        sizes = 1 + rng.pareto(exponent - 1, (n, 1))
        u, v = u * sizes, v * sizes
    strong = np.eye(k, dtype=bool) == (structure == "assortative")
    w = np.where(strong, 1.0, checks.number("mixing", mixing, 0))

    expected = _expected_edges(Factors(u, v @ w.T, 1.0), rng)
    n_edges = avg_degree * n / 2

    def scale_for(eta: float) -> float:
        return _solve(lambda scale: sum(expected(scale, eta)) / n_edges - 1, "avg_degree")

    if reciprocity is None:
        eta = 1.0 if eta is None else checks.number("eta", eta, 0)
    elif checks.number("reciprocity", reciprocity, 0, 1) == 0:
        eta = 0.0
    else:
        mutual = reciprocity * n_edges
        eta = _solve(lambda eta: expected(scale_for(eta), eta)[1] / mutual - 1, "reciprocity")
    params = Params(u, v, w * scale_for(eta), eta)
    return Network(range(n), *draw_edges(params, rng)), params


def _expected_edges(
    factors: Factors, rng: np.random.Generator
) -> Callable[[float, float], tuple[float, float]]:
    """(ζ, η) to the expected numbers of one-way and of mutual edges, when ζ multiplies λ.

    The sums of λ and of λ_ij λ_ji are exact. Only their damping by Z is averaged over a sample of
    pairs, and on small networks over all of them.
    """
    a, b, _ = factors
    n = len(a)
    if n * n <= 2 * _MOST_PAIRS:
        i, j = np.triu_indices(n, 1)
        weight = np.ones(len(i))
    else:
        chance = (a.sum(axis=1) ** 2) / (a.sum(axis=1) ** 2).sum() / 2 + 0.5 / n
        i, j = rng.choice(n, (2, _MOST_PAIRS), p=chance)
        weight = (i != j) / (chance[i] * chance[j])
    forward, backward = factors.rates(i, j), factors.rates(j, i)
    loops, cross = (a * b).sum(axis=1), a.T @ b
    totals = (a.sum(axis=0) @ b.sum(axis=0) - loops.sum(), np.trace(cross @ cross) - loops @ loops)
    one_way, mutual = (
        part * (total / max(part.sum(), 1e-300))
        for part, total in zip(
            (weight * (forward + backward), weight * forward * backward), totals, strict=True
        )
    )

    def expected(scale: float, eta: float) -> tuple[float, float]:
        empty = 1 / (1 + tie_odds(scale * forward, scale * backward, eta))
        return scale * (one_way * empty).sum(), eta * scale**2 * (mutual * empty).sum()

    return expected


def _solve(excess: Callable[[float], float], option: str) -> float:
    """The positive root of an increasing function."""
    from scipy.optimize import brentq

    low, high = -30.0, 30.0
    if not excess(np.exp(low)) < 0 < excess(np.exp(high)) - 1e-9:
        raise InputError(f"No network with these options reaches that {option}. Move it inwards.")
    return float(
        np.exp(brentq(lambda x: np.log1p(max(excess(np.exp(x)), -1 + 1e-16)), low, high, xtol=1e-9))
    )
