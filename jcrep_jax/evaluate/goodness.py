"""The observed network beside networks drawn from a fit."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.labels import percent
from jcrep_jax.network import Network
from jcrep_jax.network.reports import report_counts
from jcrep_jax.progress import Progress
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.result import Result, require_edges_as_data
from jcrep_jax.results.structure import Hierarchy, census_and_clustering
from jcrep_jax.results.summary import figure

# On a large network any difference is significant, so one must also be this large to be named.
_SMALLEST_NAMED = 0.05
_FAR_OUT = 4.5  # standard deviations
_SIDE_BY_SIDE = 5_000, 5_000_000  # edges
_PLAIN_NAMES = {
    "edges": "the number of ties",
    "reciprocity": "reciprocity",
    "by_target": "the number of ties that their receivers report",
    "agreement": "the share of reported ties that both sides confirm",
    "repetition": "the share of names that are given to both questions",
    "ties_formed": "the number of ties formed between waves",
    "ties_kept": "the number of ties kept between waves",
    "ties_dropped": "the number of ties dropped between waves",
    "ties_returned": "the number of one-way ties returned in the next wave",
    "clustering": "clustering (ties among a node's neighbours)",
    "against_ranking": "the share of one-way ties that run against their best ranking",
    "out_degree_sd": "how much nodes differ in ties sent (standard deviation)",
    "in_degree_sd": "how much nodes differ in ties received (standard deviation)",
    "out_degree_max": "the most ties that one node sends",
    "in_degree_max": "the most ties that one node receives",
    "no_out_edges": "the number of nodes that send nothing",
    "no_in_edges": "the number of nodes that receive nothing",
    "out_strength_sd": "how much nodes differ in what they give (standard deviation of its log)",
    "in_strength_sd": "how much nodes differ in what they get (standard deviation of its log)",
    "typical_weight": "the typical amount (geometric mean)",
    "log_weight_sd": "the spread of the amounts (standard deviation of their logs)",
    "weight_correlation": "how far a pair's two amounts match (correlation of their logs)",
}


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """Each table has `observed`, the draws' `mean`, `low` and `high`, and a two-sided `p_value`.

    Attributes:
        table: a row for each statistic, with `reproduced`.
        degrees: the number of nodes in each range of out-degree and of in-degree, with
            `reproduced`.
        draws: each statistic in each draw.
    """

    table: pd.DataFrame
    degrees: pd.DataFrame
    draws: pd.DataFrame
    level: float

    @property
    def failures(self) -> list[str]:
        """What the model fails to reproduce, a sentence for each."""
        failed = self.table[~self.table["reproduced"]]
        sentences = [
            f"The model {'under' if row.mean < row.observed else 'over'}states "
            f"{_PLAIN_NAMES[row.Index]}: "
            f"{figure(row.observed)} observed, against {figure(row.mean)} in draws "
            f"({figure(row.low)} to {figure(row.high)})."
            for row in failed.itertuples()
            if row.Index in _PLAIN_NAMES
        ]
        for side, verb in (("out", "send"), ("in", "receive")):
            own = self.degrees.loc[side]
            if not (missed := own[~own["reproduced"]]).empty:
                start = (missed["observed"] - missed["mean"]).abs().idxmax()
                stop = min(own.index[own.index > start], default=np.inf) - 1
                span = f"{start}" if stop == start else f"{start} to {stop:.0f}"
                sentences.append(
                    f"{own.at[start, 'observed']:,.0f} nodes {verb} "
                    f"{span if stop < np.inf else f'{start} or more'} ties, against "
                    f"{figure(own.at[start, 'mean'])} in draws."
                )
        triads = failed[failed.index.str.startswith("triad_")]
        for word, rows in (
            ("few", triads["mean"] < triads["observed"]),
            ("many", triads["mean"] > triads["observed"]),
        ):
            if rows.any():
                types = ", ".join(triads.index[rows].str.removeprefix("triad_"))
                sentences.append(f"Its draws have too {word} triads of type {types}.")
        return sentences

    def summary(self) -> str:
        verdict = self.failures or ["The model reproduces every statistic that was checked."]
        title = f"The network beside {len(self.draws)} draws, with {percent(self.level)} intervals"
        return "\n".join([title, self.table.to_string(float_format=figure), *verdict])

    def __repr__(self) -> str:
        return self.summary()


def check_fit(
    fit: Result,
    draws: int | None = None,
    level: float = 0.9,
    seed: int = 0,
    progress: bool | None = None,
    judged_at: float | None = None,
) -> GoodnessOfFit:
    """`judged_at` is the level for `reproduced`, if it is not that of the intervals."""
    require_edges_as_data(fit, "The check of the fit")
    net, fit = fit.network, fit.as_reported()
    draws = int(np.clip(4e6 / (net.n_edges + 1), 20, 200)) if draws is None else draws
    seeds = np.random.default_rng(seed).integers(2**62, size=draws)
    bins = _degree_bins(int(max(net.out_degrees.max(), net.in_degrees.max())))

    amounts, undirected = (bool(fit.settings.get(name)) for name in ("amounts", "undirected"))
    has_direction = not (undirected or net.is_panel)
    measure = partial(_measure, bins=bins, amounts=amounts, has_direction=has_direction)
    measured = [measure(net if isinstance(fit, ReportedPosterior) else net.reading("source"))]
    counter = itertools.count(1)
    with Progress("Checking the fit", progress) as bar:

        def measure_draw(draw_seed: int) -> tuple[dict[str, float], NDArray]:
            if workers.should_stop():
                raise KeyboardInterrupt
            found = measure(fit._as_observed(fit.sample(draw_seed)))
            bar.update((done := next(counter)) / draws, f"draw {done} of {draws}")
            return found

        # Small draws would only queue for the GIL, and each huge one takes gigabytes.
        at_most = None if _SIDE_BY_SIDE[0] <= net.n_edges <= _SIDE_BY_SIDE[1] else 1
        measured += workers.in_parallel([partial(measure_draw, x) for x in seeds.tolist()], at_most)
    statistics = pd.DataFrame([row for row, _ in measured])
    table = _compare(statistics, level).rename_axis("statistic")
    small = (table["mean"] - table["observed"]).abs() <= _SMALLEST_NAMED * table["observed"].abs()
    bounds = _compare(statistics, judged_at or level)
    table["reproduced"] = table["observed"].between(bounds["low"], bounds["high"]) | small
    index = pd.MultiIndex.from_product([["out", "in"], bins], names=["direction", "degree_from"])
    counts = pd.DataFrame([counts for _, counts in measured], columns=index)
    degrees, drawn = _compare(counts, level), counts.iloc[1:]
    # There are many ranges, so only one that is far out is named.
    allowed = np.maximum(_FAR_OUT * drawn.std(), max(_SMALLEST_NAMED * net.n_nodes, 3))
    degrees["reproduced"] = (degrees["observed"] - degrees["mean"]).abs() <= allowed.fillna(np.inf)
    return GoodnessOfFit(table, degrees, statistics.iloc[1:].reset_index(drop=True), level)


def _degree_bins(largest: int) -> NDArray:
    """Where each bin starts: single degrees at first, then ranges that widen."""
    starts = np.unique(np.round(1.25 ** np.arange(100)).astype(np.int64))
    return np.append(0, starts[starts <= largest + 1])


def _measure(
    net: Network, bins: NDArray, amounts: bool, has_direction: bool
) -> tuple[dict[str, float], NDArray]:
    census, clustering = census_and_clustering(net)
    row = {"edges": net.n_edges, "reciprocity": net.reciprocity, "clustering": clustering}
    row["reciprocity"] = np.nan_to_num(row["reciprocity"])
    if has_direction:
        row["against_ranking"] = Hierarchy.of(net).share_against
    if net.is_panel:
        changes = net.changes()[["formed", "kept", "dropped", "returned"]]
        row |= changes.sum().add_prefix("ties_").to_dict()
    if net.by_target:
        reported = report_counts(net, net.by_target)
        row |= {name: reported[name] for name in ("by_target", "agreement", "repetition")}
    counts = []
    for side, degrees in (("out", net.out_degrees[~net.nonrespondents]), ("in", net.in_degrees)):
        row |= {
            f"{side}_degree_sd": degrees.std() if len(degrees) else 0,
            f"{side}_degree_max": degrees.max(initial=0),
            f"no_{side}_edges": (degrees == 0).sum(),
        }
        counts.append(np.bincount(np.digitize(degrees, bins) - 1, minlength=len(bins)))
    row |= _of_amounts(net) if amounts else {}
    row |= {f"triad_{name}": count for name, count in census.items()}
    return {name: float(value) for name, value in row.items()}, np.concatenate(counts)


def _of_amounts(net: Network) -> dict[str, float]:
    """On a log scale, or a few large amounts would decide them all."""

    def spread(values: NDArray) -> float:
        return values.std() if len(values) else 0.0

    weights = np.ones(0) if net.weights is None else net.weights
    back = net.tie_weights(net.targets, net.sources)
    logs, logs_back = np.log(weights[back > 0]), np.log(back[back > 0])
    totals = (np.bincount(ends, weights) for ends in (net.sources, net.targets))
    sent, received = (spread(np.log(total[total > 0])) for total in totals)
    return {
        "out_strength_sd": sent,
        "in_strength_sd": received,
        "typical_weight": np.exp(np.log(weights).sum() / max(len(weights), 1)),
        "log_weight_sd": spread(np.log(weights)),
        "weight_correlation": np.corrcoef(logs, logs_back)[0, 1] if spread(logs) > 1e-9 else 0.0,
    }


def _compare(measured: pd.DataFrame, level: float) -> pd.DataFrame:
    observed, drawn = measured.iloc[0], measured.iloc[1:]
    tail = np.minimum(drawn.le(observed).sum(), drawn.ge(observed).sum())
    return pd.DataFrame(
        {
            "observed": observed,
            "mean": drawn.mean(),
            "low": drawn.quantile((1 - level) / 2, interpolation="lower"),
            "high": drawn.quantile((1 + level) / 2, interpolation="higher"),
            "p_value": np.minimum(2 * (tail + 1) / (len(drawn) + 1), 1),
        }
    )
