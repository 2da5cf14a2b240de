"""Where a sampler starts: a guess at u, v, w and η, as values for a model's sites."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.inference.starts import rows_to_one
from jcrep_jax.inference.target import Target
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.params import Params, Structure
from jcrep_jax.results.memberships import with_matched_columns


def start_values(target: Target, guess: Params, undirected: bool) -> dict[str, ArrayLike]:
    """The guess, for the sites of `hierarchical_params` or for sites called u, v, w and eta."""
    shapes = dict(target.sites)
    if "_activity" in shapes:
        n_layers = len(guess.w) if np.ndim(guess.w) == 3 else 0
        structure = Structure(target.k, "diagonal_bonus" not in shapes, undirected, n_layers)
        values = hierarchical_start(guess, structure)
    else:
        values = {
            name: np.maximum(block, 1e-3 * np.mean(block))
            for name, block in guess._asdict().items()
            if block is not None and name in target.positive
        }
    return {name: value for name, value in values.items() if shapes.get(name) == np.shape(value)}


def hierarchical_start(guess: Params, structure: Structure) -> dict[str, ArrayLike]:
    """Values for `hierarchical_params`' sites that come close to the guess.

    All of w is carried over. Many networks' communities show only off its diagonal, and SVI
    drops positions that explain nothing before it can learn that again.
    """
    u, v, w = map(np.asarray, (guess if structure.assortative else with_matched_columns(guess))[:3])
    u, v = u + 1e-12, v + 1e-12
    w = w * np.outer(u.mean(axis=0), v.mean(axis=0))
    u, v = u / u.mean(axis=0), v / v.mean(axis=0)

    shares = rows_to_one(rows_to_one(u + v) + 0.05 / structure.k)
    position = np.log(shares) - np.log(shares).mean(axis=1, keepdims=True)
    sending, receiving = _log_activity(u), _log_activity(v)
    activity, imbalance = (sending + receiving) / 2, (sending - receiving) / 2
    lean = np.sum(activity * imbalance) / (np.sum(activity**2) + 1)

    bonus, affinity = _affinities(w, structure)
    *layer, row, column = structure.w_entries
    entries = np.exp(affinity + bonus[tuple(layer)] * (row == column))
    w = np.asarray(structure.assemble({"u": u, "w": entries}).w)
    w = w / (shares.mean(axis=0) @ w @ shares.mean(axis=0))[..., None, None]
    eta = None if guess.eta is None else 1.0
    unscaled = Params(shares * np.exp(sending), shares * np.exp(receiving), w, eta)
    (one_way, mutual), (unit_one_way, unit_mutual) = _total_odds(guess), _total_odds(unscaled)
    rate = one_way / unit_one_way

    start: dict[str, ArrayLike] = {
        **_scaled("sharpness", "_position", position, 0.5),
        **_scaled("activity_spread", "_activity", activity, 0.2),
        **_scaled("imbalance_spread", "_imbalance", imbalance - lean * activity, 0.1),
        **_scaled("affinity_spread", "_affinity", affinity, 0.5),
        "role_spread": 0.2,
        "lean": 2 * lean,
        "diagonal_bonus": bonus,
        "log_rate": np.log(rate).reshape(bonus.shape),
    }
    if eta is not None:
        start["log_eta"] = np.log(max(mutual.sum() / np.sum(unit_mutual * rate**2), 0.1))
    return start


def _log_activity(side: NDArray) -> NDArray:
    totals = side.sum(axis=1, keepdims=True)
    logs = np.log(totals + 0.02 * totals.mean())
    return logs - logs.mean()


def _affinities(w: NDArray, structure: Structure) -> tuple[NDArray, NDArray]:
    """Each layer's diagonal bonus, and what is left of log w at its distinct entries."""
    k = structure.k
    logs = np.log(w + 1e-3 * w.mean(axis=(-2, -1), keepdims=True) + 1e-300)
    on_diagonal = np.einsum("...kk->...", logs) / k
    level = on_diagonal
    if k > 1 and not structure.assortative:
        level = (logs.sum(axis=(-2, -1)) - k * on_diagonal) / (k * k - k)
    typical = np.where(np.eye(k), on_diagonal[..., None, None], level[..., None, None])
    return np.asarray(on_diagonal - level), (logs - typical)[structure.w_entries]


def _total_odds(params: Params) -> tuple[NDArray, NDArray]:
    """Σ λ_ij and Σ η λ_ij λ_ji, for each layer."""
    routes = [Factors.of(layer).loads().sum(axis=0) for layer in layer_params(params)]
    totals = np.reshape(routes, (len(routes), 3, -1)).sum(axis=2)
    return totals[:, 0] + 1e-6, totals[:, 2]


def _scaled(
    scale_site: str, noise_site: str, values: NDArray, least: float
) -> dict[str, ArrayLike]:
    scale = max(float(values.std()), least)
    return {scale_site: scale, noise_site: values / scale}
