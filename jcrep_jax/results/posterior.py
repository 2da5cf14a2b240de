"""Draws from the posterior, and what follows from averaging over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks
from jcrep_jax.arrays import Numeric, members_by_group
from jcrep_jax.engines.data import group_codes
from jcrep_jax.errors import InputError
from jcrep_jax.model.amounts import AmountTerms
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.pair import Joint, joint, without_impossible
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.params import NAMES, Params
from jcrep_jax.model.term import Term
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.network import Network
from jcrep_jax.results import ranking, summary
from jcrep_jax.results.amounts import AmountModel, expected_amounts
from jcrep_jax.results.diagnostics import convergence_table
from jcrep_jax.results.label_switching import mean_params, mean_positions, orders_by_group
from jcrep_jax.results.memberships import membership_table, shares
from jcrep_jax.results.result import Record, Result, with_edges
from jcrep_jax.results.terms import imputed_table, terms_of_draw
from jcrep_jax.simulate.sampler import draw_layer

_GROUPS = ("samples", "trace", "constants")
_MOST_SCORED = 3e7
_NEEDS_WAVES = "That needs the posterior of a panel. Read the network with waves= (--waves)."


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """What `jc.sample_posterior` returns.

    Attributes:
        samples: each site of the model, chains × kept draws × its shape, with labels as drawn.
            The parameters are "params.u", "params.v", "params.w" and "params.eta".
        trace: η, the log-likelihood and other small quantities, chains × all draws.
        constants: the terms' arrays that no draw changes, and SVI's "elbo" at each step.
    """

    _: KW_ONLY
    samples: dict[str, NDArray]
    trace: dict[str, NDArray]
    constants: dict[str, NDArray]

    _KIND = "posterior"

    def __post_init__(self) -> None:
        net = self.network
        self.draw(0).check_shapes(net.n_nodes, 0 if net.is_panel else len(net.layers))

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
    def rho(self) -> NDArray | None:
        """All draws of ρ, how far a pair's two amounts match. None without `amounts`."""
        return self.trace["rho"].ravel() if self.has_amounts else None

    def rho_interval(self, level: float = 0.9) -> tuple[float, float]:
        """The central interval that holds ρ with this probability."""
        if self.rho is None:
            raise InputError("Sample with amounts=True (--amounts) for ρ.")
        low, high = np.quantile(self.rho, _tails(level))
        return float(low), float(high)

    @property
    def has_amounts(self) -> bool:
        return bool(self.settings.get("amounts"))

    @property
    def divergences(self) -> int:
        return int(np.sum(self.trace.get("diverging", 0)))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat`, `ess` (bulk) and `ess_tail` of quantities that label switching leaves alone."""
        traces = {name: self.trace[name] for name in ("log_likelihood", "log_mean_rate")}
        if self.eta is not None and np.ptp(self.eta) > 0:
            traces = {"log_eta": np.log(self.trace["params.eta"])} | traces
        traces |= {"rho": self.trace["rho"]} if self.has_amounts else {}
        if "responses" in self.trace:
            traces |= dict(zip(RESPONSES, np.moveaxis(self.trace["responses"], -1, 0), strict=True))
        for number, (name, acts_on) in enumerate(self.settings["effects"]):
            if np.ptp(drawn := self.trace["effects"][..., number]) > 0:
                traces[f"{name} on {acts_on}"] = drawn
        return convergence_table(traces)

    def draw(self, number: int) -> Params:
        """The parameters of one kept draw. Sender and receiver effects are inside u and v."""
        return Params._make(self._site(f"params.{name}", number) for name in NAMES)

    @cached_property
    def params(self) -> Params:
        """A point summary: the mean after undoing label switching, with the median of η."""
        draws = [self.draw(number) for number in range(self.n_kept)]
        means = mean_params(draws, self._aligned[0], group_codes(self.network))
        return Params._make([*means, None if self.eta is None else float(np.median(self.eta))])

    def memberships(self, direction: str = "both", *, uncertainty: bool = False) -> pd.DataFrame:
        """Mean shares by node label, after undoing label switching, and the main community.

        `uncertainty=True` adds each share's standard deviation, `sd_0` …, and `certainty`, the
        probability that the main community is the node's largest. With `blocks`, it is at most
        that community's share.
        """
        orders, table = self._aligned
        if direction != "both":
            table = self._membership_table(self._shares(direction), orders)
        return table.drop(columns=[] if uncertainty else table.columns[-self.k - 1 :]).copy()

    def effects(self, level: float = 0.9) -> pd.DataFrame:
        """Each covariate's or term's slope, on log λ, log η or the log amount, per unit."""
        if not self.settings["effects"]:
            raise InputError(
                "The model has no covariates or latent slopes. Its other sites are in `samples`."
            )
        names = pd.DataFrame(self.settings["effects"], columns=["effect", "acts_on"])
        return names.join(_intervals(self.trace["effects"], level))

    def imputed(self) -> pd.DataFrame:
        """Each imputed `attribute` by node: its mean `value` and `sd`, or its likeliest level and
        that one's `probability`."""
        if not self.settings.get("imputed"):
            raise InputError("Nothing was imputed. That takes missing values, and impute=True.")
        return imputed_table(self.settings["imputed"], self.samples, self.network)

    def node_reciprocity(self, level: float = 0.9) -> pd.DataFrame:
        """r_i by node label, highest first. Above 0, a node's ties are returned more than usual."""
        if "effects.r" not in self.samples:
            raise InputError("Sample with node_reciprocity=True (--node-reciprocity) for this.")
        table = _intervals(self.samples["effects.r"], level).set_axis(self.network.node_index)
        return table.sort_values("median", ascending=False)

    def positions(self) -> pd.DataFrame:
        """Each node's mean position, after undoing rotation and reflection. `x_0` varies most.

        At distance 1, closeness has fallen by half. With groups, each has a space of its own.
        """
        if not self.has_closeness:
            raise InputError("Sample with closeness=True (--closeness) for positions.")
        table = pd.DataFrame(self._mean_positions, self.network.node_index).add_prefix("x_")
        if (groups := self.network.groups) is not None:
            table.insert(0, "group", groups)
        return table

    def groups(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each group: `nodes`, `edges`, and its `eta`, from `low` to `high`."""
        net = self.network
        if net.group_codes is None:
            raise InputError("The network has no groups. Read it with groups= (--groups).")
        count = len(net.group_names)
        index = pd.Index(net.group_names, name="group", tupleize_cols=False)
        edges = np.bincount(net.group_codes[net.sources], minlength=count)
        table = pd.DataFrame({"nodes": np.bincount(net.group_codes), "edges": edges}, index)
        common = np.nan if self.eta is None else self.eta[:, None]
        drawn = self.trace.get("group_eta", common * np.ones((1, count))).reshape(-1, count)
        table[["eta", "low", "high"]] = np.quantile(drawn, [0.5, *_tails(level)], axis=0).T
        return table

    def responses(self, level: float = 0.9) -> pd.DataFrame:
        """How far having been named in one wave multiplies the odds of a tie in the next.

        The rows are `forming` a tie, `keeping` one, and `either`, which weighs the two by how often
        each was at stake. `probability` is that of an `odds_ratio` above 1.
        """
        if "responses" not in self.trace:
            raise InputError(_NEEDS_WAVES)
        drawn = self.trace["responses"].reshape(-1, len(RESPONSES))
        ratios = np.exp(np.quantile(drawn, [0.5, *_tails(level)], axis=0).T)
        index = pd.Index(RESPONSES, name="response")
        table = pd.DataFrame(ratios, index, ["odds_ratio", "low", "high"])
        return table.assign(probability=(drawn > 0).mean(axis=0))

    def forecast(self, pairs: object = None, *, n: int | None = None) -> pd.DataFrame:
        """The wave after the last: `marginal` and `p00` to `p11`, as in `predict`.

        Without `pairs` there is a row for each tie that was possible in the last wave, or with `n`
        for the likeliest that it lacked. A large network needs one or the other.
        """
        raise InputError(_NEEDS_WAVES)

    @property
    def has_bonds(self) -> bool:
        return bool(self.settings.get("bonds"))

    @property
    def has_closeness(self) -> bool:
        return "closeness.positions" in self.samples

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
        allowed = without_impossible((np.ones(1), np.ones(1), None), self.network, sources, targets)
        has_limits = not (allowed[0].all() and allowed[1].all())
        for number in range(self.n_kept):
            odds = PairModel.of(self.draw(number), self._terms(number)).odds(sources, targets)
            forward, backward, eta = odds
            yield (forward * allowed[0], backward * allowed[1], eta) if has_limits else odds

    def amount_model(self, number: int) -> AmountModel:
        """The amounts of one kept draw."""
        terms = AmountTerms._make(self._site(f"amounts.{x}", number) for x in AmountTerms._fields)
        ties = PairModel.of(self.draw(number), self._terms(number))
        return AmountModel(ties, terms, self.settings["amounts"] == "counts")

    def amount_models(self, at_most: int = 200) -> list[AmountModel]:
        """Of evenly spaced draws, as many as a mean needs."""
        step = -(-self.n_kept // at_most)
        return [self.amount_model(number) for number in range(0, self.n_kept, step)]

    def _amounts(self, sources: NDArray, targets: NDArray, given: Network) -> dict[str, NDArray]:
        if not self.has_amounts:
            return {}
        if given.weights is None:
            raise InputError("`given` has no weights, which the expected amounts need.")
        back = given.tie_weights(*self._positions_in(given, targets, sources))
        return expected_amounts(self.amount_models(), self.network, sources, targets, back)

    def _draw_network(self, rng: np.random.Generator) -> Network:
        if not self.has_amounts:
            return super()._draw_network(rng)
        number = int(rng.integers(self.n_kept))
        net = with_edges(self.network, *self._draw_ties(number, rng)[0])
        return net.replace(weights=self.amount_model(number).draw(net, rng))

    @cached_property
    def _aligned(self) -> tuple[NDArray, pd.DataFrame]:
        """Each draw's order of communities, and the memberships, from one pass over the draws."""
        drawn = self._shares("both")
        orders = orders_by_group(drawn, members_by_group(group_codes(self.network)))
        return orders, self._membership_table(drawn, orders)

    def _membership_table(self, drawn: NDArray, orders: NDArray) -> pd.DataFrame:
        drawn = np.take_along_axis(drawn, orders[:, group_codes(self.network)], axis=2)
        mean = drawn.mean(axis=0)
        table = membership_table(mean, self.network)
        table[[f"sd_{k}" for k in range(self.k)]] = drawn.std(axis=0)
        table["certainty"] = (drawn.argmax(axis=2) == mean.argmax(axis=1)).mean(axis=0)
        # Doubt about a node's block is in its shares, not in draws.
        if self.settings.get("blocks"):
            table["certainty"] = np.minimum(table["certainty"], mean.max(axis=1))
        return table

    def _shares(self, direction: str) -> NDArray:
        codes = self.network.group_codes
        return np.array([shares(self.draw(i), direction, codes) for i in range(self.n_kept)])

    @cached_property
    def _mean_positions(self) -> NDArray:
        drawn = self.samples["closeness.positions"]
        groups = members_by_group(group_codes(self.network))
        return mean_positions(drawn.reshape(-1, *drawn.shape[2:]), groups)

    def _site(self, name: str, number: int) -> Any:
        values = self.samples.get(name)
        return (
            self.constants.get(name) if values is None else values[divmod(number, values.shape[1])]
        )

    def _terms(self, number: int) -> list[Term]:
        return terms_of_draw(partial(self._site, number=number), self.settings, self.network)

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
        return self._draw_ties(int(rng.integers(self.n_kept)), rng)

    def _draw_ties(self, number: int, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        terms = self._terms(number)
        return [
            draw_layer(params, terms, self.network, rng)
            for params in layer_params(self.draw(number))
        ]

    def _candidates(self, n: int) -> Iterator[ranking.Pairs]:
        if self.network.n_possible * self.n_kept <= _MOST_SCORED:
            return ranking.pairs_within_groups(self.network)
        return self._shortlist(self.network, n)

    def _shortlist(self, net: Network, n: int) -> Iterator[ranking.Pairs]:
        terms = [
            replace(term, values=self._mean_positions) if term.kind == "closeness" else term
            for term in self._terms(0)
        ]
        return ranking.shortlist(net, PairModel.of(self.params, terms), 20 * n + 5000)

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
