"""Draws from the posterior, and what follows from averaging over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks
from jcrep_jax.arrays import Numeric
from jcrep_jax.errors import InputError
from jcrep_jax.model.effects import PairEffects
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.pair import Joint, joint
from jcrep_jax.model.params import NAMES, Params
from jcrep_jax.network import Network
from jcrep_jax.results import ranking, summary
from jcrep_jax.results.diagnostics import convergence_table, label_orders
from jcrep_jax.results.memberships import membership_table, shares, with_matched_columns
from jcrep_jax.results.result import Record, Result
from jcrep_jax.simulate.sampler import draw_edges, draw_with_effects

_GROUPS = ("samples", "trace", "constants")
_MOST_SCORED = 2e8


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """What `jc.sample_posterior` returns.

    Attributes:
        samples: each site of the model, chains × kept draws × its shape, with labels as drawn.
            The parameters are "params.u", "params.v", "params.w" and "params.eta".
        trace: η, the log-likelihood and other small quantities, chains × all draws.
        constants: pair covariates, and SVI's "elbo" at each step.
    """

    _: KW_ONLY
    samples: dict[str, NDArray]
    trace: dict[str, NDArray]
    constants: dict[str, NDArray]

    _KIND = "posterior"

    def __post_init__(self) -> None:
        self.draw(0).check_shapes(self.network.n_nodes, len(self.network.layers))

    @property
    def k(self) -> int:
        return self.samples["params.u"].shape[-1]

    @property
    def n_kept(self) -> int:
        """How many draws of u, v and w there are."""
        return int(np.prod(self.samples["params.u"].shape[:2]))

    @property
    def eta(self) -> NDArray | None:
        """All draws of η, chain after chain. None for an undirected network."""
        return self.trace["params.eta"].ravel() if "params.eta" in self.trace else None

    def eta_interval(self, level: float = 0.9) -> tuple[float, float]:
        """The central interval that holds η with this probability."""
        low, high = np.quantile(self._require_eta(), _tails(level))
        return float(low), float(high)

    @property
    def prob_reciprocity(self) -> float:
        """P(η > 1): that ties are returned more often than communities alone would have it."""
        return float(np.mean(self._require_eta() > 1))

    @property
    def divergences(self) -> int:
        return int(np.sum(self.trace.get("diverging", 0)))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat` and `ess` of quantities that label switching leaves alone."""
        traces = {name: self.trace[name] for name in ("log_likelihood", "log_mean_rate")}
        if self.eta is not None and np.ptp(self.eta) > 0:
            traces = {"log_eta": np.log(self.trace["params.eta"])} | traces
        for number, (name, acts_on) in enumerate(self.settings["effects"]):
            traces[f"{name} on {acts_on}"] = self.trace["effects"][..., number]
        return convergence_table(traces)

    def draw(self, number: int) -> Params:
        """The parameters of one kept draw. Sender and receiver effects are inside u and v."""
        return Params._make(self._site(f"params.{name}", number) for name in NAMES)

    @cached_property
    def params(self) -> Params:
        """A point summary: the mean after undoing label switching, with the median of η."""
        total: list[Any] = [0.0, 0.0, 0.0]
        for number, order in enumerate(self._label_orders):
            u, v, w, _ = with_matched_columns(self.draw(number))
            # Each draw's columns are scaled to mean 1 first, since that scale is arbitrary.
            w = w * np.outer(u.mean(axis=0), v.mean(axis=0))
            parts = (u / u.mean(axis=0), v / v.mean(axis=0), w[..., order, :])
            total = [
                sum_ + part[..., order] / self.n_kept
                for sum_, part in zip(total, parts, strict=True)
            ]
        return Params._make([*total, None if self.eta is None else float(np.median(self.eta))])

    def memberships(self, direction: str = "both", *, uncertainty: bool = False) -> pd.DataFrame:
        """Mean shares by node label, after undoing label switching, and the main community.

        `uncertainty=True` adds each share's standard deviation, `sd_0` …, and `certainty`, the
        probability that the main community is the node's largest.
        """
        drawn = np.array(
            [
                shares(self.draw(i), direction)[:, order]
                for i, order in enumerate(self._label_orders)
            ]
        )
        mean = drawn.mean(axis=0)
        table = membership_table(mean, self.network.node_index)
        if uncertainty:
            table[[f"sd_{k}" for k in range(self.k)]] = drawn.std(axis=0)
            table["certainty"] = (drawn.argmax(axis=2) == mean.argmax(axis=1)).mean(axis=0)
        return table

    def effects(self, level: float = 0.9) -> pd.DataFrame:
        """Each covariate's effect on log λ or log η, per unit of the covariate."""
        if not self.settings["effects"]:
            raise InputError("The default model was given no covariates, so there are no effects.")
        names = pd.DataFrame(self.settings["effects"], columns=["effect", "acts_on"])
        return names.join(_intervals(self.trace["effects"], level))

    def node_reciprocity(self, level: float = 0.9) -> pd.DataFrame:
        """r_i by node label, highest first. Above 0, a node's ties are returned more than usual."""
        if "effects.r" not in self.samples:
            raise InputError("Sample with node_reciprocity=True (--node-reciprocity) for this.")
        table = _intervals(self.samples["effects.r"], level).set_axis(self.network.node_index)
        return table.sort_values("median", ascending=False)

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """The draws for ArviZ. `log_likelihood=True` adds that of each observed pair, for LOO."""
        from jcrep_jax.results.to_arviz import convert

        return convert(self, log_likelihood)

    def summary(self) -> str:
        return summary.describe_posterior(self)

    def pair_parameters(
        self, sources: NDArray, targets: NDArray
    ) -> Iterator[tuple[NDArray, NDArray, Numeric | None]]:
        """λ_ij, λ_ji and η_ij of pairs given by position, for each kept draw in turn."""
        for number in range(self.n_kept):
            u, v, w, eta = self.draw(number)
            rates = Factors(np.asarray(u), np.asarray(v @ w.T), 0.0).rates
            plain = rates(sources, targets), rates(targets, sources), eta
            yield self._effects(number).applied(*plain, sources, targets)

    @cached_property
    def _label_orders(self) -> NDArray:
        return label_orders(np.array([shares(self.draw(number)) for number in range(self.n_kept)]))

    @property
    def _varies_by_pair(self) -> bool:
        return any(name.startswith("effects.") for name in self.samples)

    def _site(self, name: str, number: int) -> Any:
        values = self.samples.get(name)
        return (
            self.constants.get(name) if values is None else values[divmod(number, values.shape[1])]
        )

    def _effects(self, number: int) -> PairEffects:
        return PairEffects._make(
            self._site(f"effects.{name}", number) for name in PairEffects._fields
        )

    def _require_eta(self) -> NDArray:
        if self.eta is None:
            raise InputError("The network is undirected, so the model has no η.")
        return self.eta

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        total = np.zeros((4, len(sources)))
        for parameters in self.pair_parameters(sources, targets):
            total += joint(*parameters)
        return Joint._make(total / self.n_kept)

    def _draw(self, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        number = int(rng.integers(self.n_kept))
        layers = layer_params(self.draw(number))
        if self._varies_by_pair:
            return [draw_with_effects(params, self._effects(number), rng) for params in layers]
        return [draw_edges(params, rng) for params in layers]

    def _candidates(self, n: int) -> Iterator[ranking.Pairs]:
        if self._varies_by_pair or self.network.n_nodes**2 * self.n_kept <= _MOST_SCORED:
            return ranking.all_pairs(self.network.n_nodes)
        u, v, w, _ = map(np.asarray, self.params)
        return ranking.shortlist(self.network, Factors(u, v @ w.T, 0.0), 20 * n + 5000)

    def _layer(self, number: int, net: Network) -> Self:
        samples = self.samples | {"params.w": self.samples["params.w"][:, :, number]}
        return replace(self, network=net, samples=samples)

    def _arrays(self) -> dict[str, ArrayLike]:
        arrays = {
            f"{group}/{name}": x for group in _GROUPS for name, x in getattr(self, group).items()
        }
        arrays |= {name: arrays.pop(f"samples/params.{name}") for name in "uvw"}
        return arrays | {"eta": np.nan if self.eta is None else self.eta}

    @classmethod
    def _unpack(cls, net: Network, arrays: Mapping[str, NDArray], plain: Record) -> Self:
        groups = {
            group: {
                name.split("/", 1)[1]: x
                for name, x in arrays.items()
                if name.startswith(f"{group}/")
            }
            for group in _GROUPS
        }
        groups["samples"] |= {f"params.{name}": arrays[name] for name in "uvw"}
        return cls(net, **groups, **plain)  # type: ignore[arg-type]


def _tails(level: float) -> list[float]:
    level = checks.number("level", level, 0, 1, open_ends=True)
    return [(1 - level) / 2, (1 + level) / 2]


def _intervals(samples: NDArray, level: float) -> pd.DataFrame:
    flat = samples.reshape(-1, samples.shape[-1])
    median, low, high = np.quantile(flat, [0.5, *_tails(level)], axis=0)
    return pd.DataFrame(
        {"median": median, "low": low, "high": high, "prob_positive": (flat > 0).mean(axis=0)}
    )
