"""What a posterior's draws estimate: η, memberships, effects and positions, with intervals."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.characters import printable
from jcrep_jax.errors import InputError
from jcrep_jax.labels import counted, percent
from jcrep_jax.model.params import NAMES, Params
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, has_ties
from jcrep_jax.results.draws import (
    Alignment,
    circles_table,
    convergence_table,
    mean_params,
    mean_positions,
)
from jcrep_jax.results.result import Result, membership_table, shares
from jcrep_jax.results.summary import NO_ETA, describe_communities, describe_eta, estimate
from jcrep_jax.results.terms import imputed_table

_ALL_RETURNED = "η (eta): no estimate, as every tie is returned"
_SYMBOLS = {"lambda": "λ", "eta": "η", "amount": "amount"}
NEEDS_WAVES = "That needs the posterior of a panel. Read the network with waves= (--waves)."
_NEEDS_REPORTS = (
    "That needs a network with both sides' reports, or a cap. Read it with questions=, reports=, "
    "reporter= or cap=."
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Result):
    """`Posterior` describes the attributes."""

    _: KW_ONLY
    samples: dict[str, NDArray]
    trace: dict[str, NDArray]
    constants: dict[str, NDArray]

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

    @property
    def level(self) -> float:
        """Of every interval for which none is given: 0.9, or what `analyze` was asked for."""
        return self.settings.get("level", 0.9)

    def eta_interval(self, level: float | None = None) -> tuple[float, float]:
        """The central interval that holds η with this probability."""
        low, high = np.quantile(self._require_eta(), self._tails(level))
        return float(low), float(high)

    @property
    def prob_reciprocity(self) -> float:
        """P(η > 1): that ties are returned more often than communities alone would have it."""
        return float(np.mean(self._require_eta() > 1))

    @property
    def rho(self) -> NDArray | None:
        """All draws of ρ, how far a pair's two amounts match. None without `amounts`."""
        return self.trace["rho"].ravel() if self.has_amounts else None

    def rho_interval(self, level: float | None = None) -> tuple[float, float]:
        """The central interval that holds ρ with this probability."""
        if self.rho is None:
            raise InputError("Sample with amounts=True (--amounts) for ρ.")
        low, high = np.quantile(self.rho, self._tails(level))
        return float(low), float(high)

    @property
    def has_amounts(self) -> bool:
        return bool(self.settings.get("amounts"))

    @property
    def divergences(self) -> int:
        return int(np.sum(self.trace.get("diverging", 0))) + self.settings.get("divergences", 0)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat`, `ess` (bulk) and `ess_tail` of quantities that label switching leaves alone.

        Your own model's sites follow. An array's row, as in `taste[*]`, has its worst entry.
        """
        traces = {name: self.trace[name] for name in ("log_likelihood", "log_mean_rate")}
        if self.eta is not None and np.ptp(self.eta) > 0:
            traces = {"log_eta": np.log(self.trace["params.eta"])} | traces
        traces |= {"rho": self.trace["rho"]} if self.has_amounts else {}
        if "habits" in self.trace:
            recall, _, repetition = np.moveaxis(self.trace["habits"].mean(axis=-1), -1, 0)
            traces |= {"recall": recall, "repetition": repetition}
        if "responses" in self.trace:
            traces |= dict(zip(RESPONSES, np.moveaxis(self.trace["responses"], -1, 0), strict=True))
        for number, (name, acts_on) in enumerate(self.settings["effects"]):
            if np.ptp(drawn := self.trace["effects"][..., number]) > 0:
                traces[f"{name} on {acts_on}"] = drawn
        for name in self.settings.get("own_sites", ()):
            if np.ptp(drawn := self.samples[name], axis=(0, 1)).any():
                traces.setdefault(name if drawn[0, 0].size == 1 else f"{name}[*]", drawn)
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

        Where the draws hold rival divisions, the mean is of those near the best supported one.

        `uncertainty=True` adds each share's standard deviation, `sd_0` …, and `certainty`, the
        probability that the main community is the node's largest. With `blocks`, it is at most
        that community's share.
        """
        alignment, table = self._aligned
        if direction != "both":
            table = self._membership_table(self._shares(direction), alignment)
        return table.drop(columns=[] if uncertainty else table.columns[-self.k - 1 :]).copy()

    def divisions(self) -> NDArray:
        """Chains × kept draws × nodes: each node's main community, numbered as in that draw."""
        return self._shares("both").argmax(axis=2).reshape(self.samples["params.u"].shape[:3])

    def effects(self, level: float | None = None) -> pd.DataFrame:
        """Each covariate's or term's slope, on log λ, log η or the log amount, per unit."""
        if not self.settings["effects"]:
            raise InputError(
                "The model has no covariates or latent slopes. Its other sites are in `samples`."
            )
        names = pd.DataFrame(self.settings["effects"], columns=["effect", "acts_on"])
        return names.join(_intervals(self.trace["effects"], self._tails(level)))

    def imputed(self) -> pd.DataFrame:
        """Each imputed `attribute` by node: its mean `value` and `sd`, or its likeliest level and
        that one's `probability`."""
        if not self.settings.get("imputed"):
            raise InputError("Nothing was imputed. That takes missing values, and impute=True.")
        return imputed_table(self.settings["imputed"], self.samples, self.network)

    def node_reciprocity(self, level: float | None = None) -> pd.DataFrame:
        """r_i by node label, highest first. Above 0, a node's ties are returned more than usual."""
        if "effects.r" not in self.samples:
            raise InputError("Sample with node_reciprocity=True (--node-reciprocity) for this.")
        table = _intervals(self.samples["effects.r"], self._tails(level)).set_axis(
            self.network.node_index
        )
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

    def circles(self) -> pd.DataFrame:
        """By node label: its `circle`, numbered from the largest, and its `certainty` there.

        That is the mean chance that it shares a circle with each other member. Both are missing
        for a node that is in no circle of three or more in most draws of every chain.
        """
        if not self.has_circles:
            raise InputError("Sample with circles=True (--circles) for circles.")
        return self._circles.copy()

    @cached_property
    def _circles(self) -> pd.DataFrame:
        return circles_table(self.samples["circles.labels"], self.network)

    def groups(self, level: float | None = None) -> pd.DataFrame:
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
        table[["eta", "low", "high"]] = np.quantile(drawn, [0.5, *self._tails(level)], axis=0).T
        return table

    def responses(self, level: float | None = None) -> pd.DataFrame:
        """How far having been named in one wave multiplies the odds of a tie in the next.

        The rows are `forming` a tie, `keeping` one, and `either`, which weighs the two by how often
        each was at stake. `probability` is that of an `odds_ratio` above 1.
        """
        if "responses" not in self.trace:
            raise InputError(NEEDS_WAVES)
        logs = _intervals(self.trace["responses"], self._tails(level)).to_numpy()
        index = pd.Index(RESPONSES, name="response")
        table = pd.DataFrame(np.exp(logs[:, :3]), index, ["odds_ratio", "low", "high"])
        return table.assign(probability=logs[:, 3])

    def true_ties(self) -> pd.DataFrame:
        """Each tie that anyone named, `by_source` or `by_target`, and its `probability` of being
        real. A side that was not asked has NA."""
        raise InputError(_NEEDS_REPORTS)

    def reporters(self, level: float | None = None) -> pd.DataFrame:
        """By node label: `recall`, `false_names` and `repetition`, each with `_low` and `_high`.

        They are the chances of naming a true tie, of naming anyone else, and of copying a name to
        the other question, as means over the questions answered. A cap has only the recall.
        """
        raise InputError(_NEEDS_REPORTS)

    @property
    def has_bonds(self) -> bool:
        return bool(self.settings.get("bonds"))

    @property
    def has_closeness(self) -> bool:
        return "closeness.positions" in self.samples

    @property
    def has_circles(self) -> bool:
        return bool(self.settings.get("circles"))

    def summary(self) -> str:
        has = {
            "closeness": self.has_closeness,
            "bonds": self.has_bonds,
            "circles": self.has_circles,
        }
        terms = " and ".join(filter(has.get, has))
        name = f"JointCRep posterior with {terms}" if terms else "JointCRep posterior"
        return "\n".join(
            [
                f"{name}, K = {self.k}, on {self.network.describe()}",
                *self._sampling_in_words(),
                *self._reciprocity_in_words(),
                *self._terms_in_words(),
                *describe_communities(self.memberships(), self.network),
            ]
        )

    def _sampling_in_words(self) -> list[str]:
        settings, method = self.settings, self.settings["method"].upper()
        if self.has_circles:
            r_hat, effective = self.diagnostics.loc["log_eta", ["r_hat", "ess"]]
            return [
                f"{method}, then {counted(settings['chains'], 'chain')} of {settings['draws']:,} "
                f"sweeps over the circles: for η, R-hat {r_hat:.3f} and {effective:,.0f} effective "
                "draws",
                f"{counted(self.circles()['circle'].nunique(), 'circle')} of three or more nodes",
            ]
        if method == "SVI":
            return [f"SVI, {settings['steps']:,} steps, {settings['engine']} engine"]
        table = self.diagnostics.loc[lambda x: ~x.index.str.endswith("[*]")]
        return [
            f"{method}, {settings['chains']} chains of {settings['draws']:,} draws: R-hat at most "
            f"{table['r_hat'].max():.3f}, at least {table['ess'].min():,.0f} effective draws, "
            f"{self.divergences} divergences"
        ]

    def _reciprocity_in_words(self) -> list[str]:
        level, lines = percent(self.level), []
        if "responses" in self.trace:
            for row in self.responses().itertuples():
                lines.append(
                    f"Odds ratio after being named, {row.Index}: median "
                    f"{estimate(row.odds_ratio)}, {level} interval {estimate(row.low)} to "
                    f"{estimate(row.high)}"
                )
        if self.rho is not None:
            low_rho, high_rho = self.rho_interval()
            lines.append(
                f"ρ (rho), how far a pair's amounts match: median {np.median(self.rho):.2f}, "
                f"{level} interval {low_rho:.2f} to {high_rho:.2f}"
                if self.network.n_mutual
                else "ρ (rho): no estimate, as no pair has a tie each way"
            )
        if self.eta is None:
            lines.append(_ALL_RETURNED if self.has_amounts else NO_ETA)
        else:
            low, high = map(estimate, self.eta_interval())
            lines.append(
                f"η (eta): median {estimate(np.median(self.eta))}, {level} interval {low} to "
                f"{high}, P(η > 1) = {self.prob_reciprocity:.3f}"
            )
            lines += describe_eta(self)
            if "group_eta" in self.trace:
                lowest, highest = map(estimate, self.groups()["eta"].agg(["min", "max"]))
                lines.append(
                    f"That is a typical group's. The groups' own run from {lowest} to {highest}."
                )
        return lines

    def _terms_in_words(self) -> list[str]:
        settings, level, lines = self.settings, percent(self.level), []
        if settings["effects"]:
            for row in self.effects().itertuples():
                lines.append(
                    f"Effect of {printable(row.effect)} on log {_SYMBOLS[row.acts_on]}: "
                    f"{row.median:.3g}, {level} interval {row.low:.3g} to {row.high:.3g}"
                )
        if "habits" in self.trace:
            typical = np.median(self.trace["habits"], axis=(0, 1)).T
            for ties, (recall, false, again) in zip(("sent", "received"), typical, strict=True):
                lines.append(
                    f"Asked about ties {ties}, respondents name {recall:.0%} of them and "
                    f"{100 * false:.2g}% of other people, and repeat {again:.0%} of those names"
                )
        for gap in settings.get("imputed", ()):
            lines.append(
                f"Imputed {printable(gap['attribute'])} for {counted(len(gap['rows']), 'node')}"
            )
        return lines

    @cached_property
    def _aligned(self) -> tuple[Alignment, pd.DataFrame]:
        """With the memberships, from one pass over the draws."""
        drawn, net = self._shares("both"), self.network
        by_chain = drawn.reshape(len(self.samples["params.u"]), -1, *drawn.shape[1:])
        alignment = Alignment.of(by_chain, members_by_group(group_codes(net)), has_ties(net))
        return alignment, self._membership_table(drawn, alignment)

    def _membership_table(self, drawn: NDArray, alignment: Alignment) -> pd.DataFrame:
        orders, weights = (x[:, group_codes(self.network)] for x in alignment)
        drawn = np.take_along_axis(drawn, orders, axis=2)
        mean = np.einsum("dn,dnk->nk", weights, drawn)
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

    def _require_eta(self) -> NDArray:
        if self.eta is None:
            raise InputError("The network is undirected, so the model has no η.")
        return self.eta

    def _tails(self, level: float | None) -> list[float]:
        level = checks.number("level", self.level if level is None else level, 0, 1, open_ends=True)
        return [(1 - level) / 2, (1 + level) / 2]


def _intervals(samples: NDArray, tails: list[float]) -> pd.DataFrame:
    flat = samples.reshape(-1, samples.shape[-1])
    median, low, high = np.quantile(flat, [0.5, *tails], axis=0)
    return pd.DataFrame(
        {"median": median, "low": low, "high": high, "prob_positive": (flat > 0).mean(axis=0)}
    )
