"""Where a sampler starts: a guess at u, v, w and η, as values for a model's sites."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import Numeric
from jcrep_jax.fitting.checkpoints import Arrays, under
from jcrep_jax.inference.layout import Layout
from jcrep_jax.inference.starts import rows_to_one
from jcrep_jax.inference.svi import Guide
from jcrep_jax.inference.target import Target
from jcrep_jax.model.factors import Factors, layer_params, with_matched_columns
from jcrep_jax.model.hierarchical import USUAL_BONUS
from jcrep_jax.model.model_data import Groups
from jcrep_jax.model.params import NAMES, Params, Structure
from jcrep_jax.network import Network
from jcrep_jax.terms.closeness import BACKGROUND_START

_LEAK = 0.02  # of a node's membership, which the prior spreads over all communities
_FLAT_BONUS = 0.1


class Start(NamedTuple):
    """A guess for each chain, with closeness a layout, and values for any latent scale."""

    guesses: list[Params]
    layout: Layout | None
    lines: dict[str, NDArray]

    def arrays(self) -> Arrays:
        blocks = zip(NAMES, zip(*self.guesses, strict=True), strict=True)
        found = {name: np.array(each) for name, each in blocks if each[0] is not None}
        found |= {f"line/{name}": values for name, values in self.lines.items()}
        return found | (self.layout._asdict() if self.layout else {})

    @classmethod
    def of(cls, arrays: Arrays) -> "Start":
        blocks = (arrays.get(name, [None] * len(arrays["u"])) for name in NAMES)
        layout = Layout._make(map(arrays.get, Layout._fields)) if "scales" in arrays else None
        guesses = [Params._make(each).to_numpy() for each in zip(*blocks, strict=True)]
        return cls(guesses, layout, under("line", arrays))

    @property
    def guide(self) -> None:
        return None

    @property
    def guess(self) -> Params:
        return self.guesses[0]

    @property
    def scaled_positions(self) -> NDArray | None:
        return self.layout.positions * self.layout.scales if self.layout else None

    def positions(self, target: Target, net: Network, jitter: float, seed: int) -> list[NDArray]:
        rng = np.random.default_rng(seed)
        if self.layout:  # Or the jitter would scramble the neighbourhoods.
            jitter = min(jitter, 0.3 / self.layout.scales.max())
        values = (start_values(target, guess, net, self.layout) for guess in self.guesses)
        return [target.start(sites | self.lines, jitter, rng) for sites in values]


class HeadStart(NamedTuple):
    """In place of a `Start`: a guide fitted to most of the same data, and one of its draws."""

    guide: Guide
    guess: Params
    scaled_positions: NDArray | None

    def positions(self, *_: object) -> list[NDArray]:
        return [np.asarray(self.guide.mean)]


def block_logits(guess: Params, width: int, method: str) -> NDArray:
    """Each node's log shares of u and of v, with zeros for communities that are not in use."""
    # NUTS roams the noise that SVI's guide holds back, and would carry doubtful nodes away.
    k, power = guess.u.shape[1], 1 if method == "svi" else 2
    shares = [rows_to_one(rows_to_one(np.add(x, 1e-300)) ** power) for x in guess[:2]]
    logs = np.log(np.add(shares, _LEAK / k), dtype=np.float32)
    return np.pad(logs - logs.mean(axis=2, keepdims=True), ((0, 0), (0, 0), (0, width - k)))


def start_values(
    target: Target, guess: Params, net: Network, layout: Layout | None
) -> dict[str, ArrayLike]:
    """The guess, for the sites of `hierarchical_params` or for sites called u, v, w and eta."""
    shapes = dict(target.sites)
    if "_activity" in shapes:
        n_layers = len(guess.w) if np.ndim(guess.w) == 3 else 0
        structure = Structure(
            guess.u.shape[1], "diagonal_bonus" not in shapes, guess.eta is None, n_layers
        )
        values = hierarchical_start(
            guess, structure, Groups.of(net.group_codes), "block_strength" in shapes
        )
        values = _padded(values, structure, target.k)
    else:
        values = {
            name: np.maximum(block, 1e-3 * np.mean(block))
            for name, block in guess._asdict().items()
            if block is not None and name in target.positive
        }
    if "_giving" in shapes:
        values |= _amounts_start(net)
    if {"tie_exposure", "node_exposure"} & target.declared.kinds:
        values |= {"exposure_power": 1.0, "amount_exposure_power": 1.0}
    if net.is_panel and "log_rate" in values:
        values = _with_waves(values, net)
    if "bond_spread" in shapes and "diagonal_bonus" in values and not target.declared.has_sides:
        values = _ready_for_cliques(values)
    if layout is not None:
        values = _with_closeness(values, layout)
    return {name: value for name, value in values.items() if shapes.get(name) == np.shape(value)}


def hierarchical_start(
    guess: Params, structure: Structure, groups: Groups | None = None, is_centre: bool = False
) -> dict[str, ArrayLike]:
    """Values for `hierarchical_params`' sites that come close to the guess.

    All of w is carried over. Many networks' communities show only off its diagonal, and SVI
    drops positions that explain nothing before it can learn that again. With `is_centre`, the
    prior is centred on the guess's memberships, so they start with no noise.
    """
    u, v, w = map(np.asarray, (guess if structure.assortative else with_matched_columns(guess))[:3])
    u, v = u + 1e-12, v + 1e-12
    if not is_centre:
        w = w * np.outer(u.mean(axis=0), v.mean(axis=0))
        u, v = u / u.mean(axis=0), v / v.mean(axis=0)

    shares = rows_to_one(rows_to_one(u + v) + (_LEAK if is_centre else 0.05) / structure.k)
    position = np.log(shares) - np.log(shares).mean(axis=1, keepdims=True)
    sending, receiving = _log_activity(u), _log_activity(v)
    activity, imbalance = (sending + receiving) / 2, (sending - receiving) / 2
    codes = None if groups is None else np.asarray(groups.codes)
    by_group: dict[str, ArrayLike] = {}
    eta_factor: Numeric = 1.0
    if groups is not None and codes is not None:
        means = np.bincount(codes, activity[:, 0]) / np.bincount(codes)
        activity = activity - means[codes, None]
        sending, receiving = sending - means.mean(), receiving - means.mean()
        own = 2 * (means - means.mean()) + groups.log_size
        by_group = _scaled("group_level_spread", "_group_level", own, 0.2)
        by_group["group_eta_spread"] = 0.3
        eta_factor = np.exp(groups.log_size / 2)[codes, None]
    lean = np.sum(activity * imbalance) / (np.sum(activity**2) + 1)

    bonus, affinity = _affinities(w, structure)
    *layer, row, column = structure.w_entries
    entries = np.exp(affinity + bonus[tuple(layer)] * (row == column))
    w = np.asarray(structure.assemble({"u": u, "w": entries}).w)
    w = w / (shares.mean(axis=0) @ w @ shares.mean(axis=0))[..., None, None]
    eta = None if guess.eta is None else 1.0
    unscaled = Params(shares * np.exp(sending), shares * np.exp(receiving), w, eta)
    one_way, mutual = _total_odds(guess, codes, 1.0)
    unit_one_way, unit_mutual = _total_odds(unscaled, codes, eta_factor)
    rate = one_way / unit_one_way

    start: dict[str, ArrayLike] = {
        **_scaled("sharpness", "_position", position * (not is_centre), 0.5),
        **_scaled("activity_spread", "_activity", activity, 0.2),
        **_scaled("imbalance_spread", "_imbalance", imbalance - lean * activity, 0.1),
        **_scaled("affinity_spread", "_affinity", affinity, 0.5),
        **by_group,
        "role_spread": 0.2,
        "lean": 2 * lean,
        "diagonal_bonus": bonus,
        "log_rate": np.log(rate).reshape(bonus.shape),
    }
    if eta is not None:
        start["log_eta"] = np.log(max(mutual.sum() / np.sum(unit_mutual * rate**2), 0.1))
    return start


def _padded(values: dict[str, ArrayLike], structure: Structure, k: int) -> dict[str, ArrayLike]:
    """With zeros for communities that are not in use."""
    *_, row, column = replace(structure, k=k).w_entries
    affinity = np.zeros(len(row))
    affinity[np.maximum(row, column) < structure.k] = values["_affinity"]
    position = np.pad(values["_position"], ((0, 0), (0, k - structure.k)))
    return values | {"_affinity": affinity, "_position": position}


def _with_closeness(values: dict[str, ArrayLike], layout: Layout) -> dict[str, ArrayLike]:
    """Closeness makes mutual ties of its own and η starts that much lower."""
    found: dict[str, ArrayLike] = {
        "_location": layout.positions,
        "closeness_scales": layout.scales,
        "_background": BACKGROUND_START,
    }
    if "log_eta" in values:
        found["log_eta"] = max(np.asarray(values["log_eta"]) - np.log(layout.square), 0.0)
    return values | found


def _with_waves(values: dict[str, ArrayLike], panel: Network) -> dict[str, ArrayLike]:
    """The guess is of all waves merged, but λ and η are those of pairs that had no tie before."""
    fresh, mutual, waves = 1, 1, list(panel.layers.values())
    for before, after in pairwise(waves):
        ends = after.sources, after.targets
        is_fresh = (before.tie_states(*ends) == 0) & (before.tie_states(*ends[::-1]) == 0)
        fresh += is_fresh.sum()
        mutual += (is_fresh & (after.tie_states(*ends[::-1]) == 1)).sum()
    chance = fresh / (len(waves) - 1) / panel.n_possible
    one_way, returned = panel.changes()[["one_way", "returned"]].sum()
    return values | {
        "log_rate": values["log_rate"] + np.log(chance * panel.n_possible / panel.n_edges),
        "log_eta": np.maximum(np.log(mutual / fresh / chance) - 1, 0),
        "answer": np.maximum(np.log((returned + 1) / (one_way + 2) / chance) - 1, 0),
        "_first_level": np.log((waves[0].n_edges + 1) / chance / panel.n_possible) / 2,
    }


def _ready_for_cliques(values: dict[str, ArrayLike]) -> dict[str, ArrayLike]:
    """Beside bonds, spare communities are there to hold cliques. From a guess that has none, a
    chain could as well fall into two sides, and stay there."""
    bonus = np.asarray(values["diagonal_bonus"])
    return values | {"diagonal_bonus": np.where(abs(bonus) < _FLAT_BONUS, USUAL_BONUS[0], bonus)}


def _amounts_start(net: Network) -> dict[str, ArrayLike]:
    """Each node's shrunken mean of log amounts, sent and received."""
    assert net.weights is not None
    logs = np.log(net.weights)
    left = (logs - logs.mean()) / (logs.std() + 1e-9)
    found: dict[str, ArrayLike] = {}
    for name, ends in (("giving", net.sources), ("taking", net.targets)):
        own = np.bincount(ends, left, net.n_nodes) / (np.bincount(ends, minlength=net.n_nodes) + 3)
        found |= _scaled(f"{name}_spread", f"_{name}", own, 0.2)
        left = left - own[ends]
    return found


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


def _total_odds(
    params: Params, codes: NDArray | None, eta_factor: Numeric
) -> tuple[NDArray, NDArray]:
    """Σ λ_ij and Σ η λ_ij λ_ji, for each layer."""
    loads = [np.split(Factors.of(layer).loads(codes), 3, axis=1) for layer in layer_params(params)]
    one_way, mutual = np.array([(out.sum(), np.sum(both * eta_factor)) for out, _, both in loads]).T
    return one_way + 1e-6, mutual


def _scaled(
    scale_site: str, noise_site: str, values: NDArray, least: float
) -> dict[str, ArrayLike]:
    scale = max(float(values.std()), least)
    return {scale_site: scale, noise_site: values / scale}
