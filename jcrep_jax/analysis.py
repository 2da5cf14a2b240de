"""`jc.analyze`: from a network to an answer, with every choice made and explained."""

import textwrap
import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jcrep_jax import checks
from jcrep_jax.errors import JCRepWarning, warn
from jcrep_jax.evaluate.cross_validation import CrossValidation, cross_validate
from jcrep_jax.evaluate.goodness import GoodnessOfFit, goodness_of_fit
from jcrep_jax.fitting.point import fit
from jcrep_jax.fitting.posterior import sample_posterior
from jcrep_jax.fitting.preparation import network_to_fit, settle_direction
from jcrep_jax.fitting.resources import choose_engine, sweep_cost
from jcrep_jax.io import write_table
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.report.answer import plain_answer
from jcrep_jax.results.export import make_folder, save_with_tables
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# In the units of `sweep_cost`. Each keeps its step to a few minutes on two cores.
_NUTS_UP_TO, _SVI_UP_TO = 4e4, 3e7
_ALL_FOLDS_UP_TO, _FINE_LADDER_UP_TO = 3e5, 3e6
_N_MISSING = 50


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """`result` is a Posterior or a Fit. `cv` is None where K was given. `choices` says why."""

    result: Posterior | Fit
    cv: CrossValidation | None
    check: GoodnessOfFit
    missing_links: pd.DataFrame
    choices: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def k(self) -> int:
        return self.result.k

    def answer(self) -> dict[str, str]:
        """The findings in plain words: `communities`, `reciprocity` and `fit`."""
        return plain_answer(self.result, self.cv, self.check)

    def save(self, folder: str | PathLike) -> None:
        """Write the result, the tables and `report.html`."""
        from jcrep_jax.report.page import write_report

        folder = Path(folder)
        make_folder(folder)
        files = save_with_tables(self.result, folder)
        tables = {
            "missing_links.csv": self.missing_links,
            "goodness_of_fit.csv": self.check.table.reset_index(),
        }
        tables |= {"cross_validation.csv": self.cv.scores} if self.cv else {}
        for name, table in tables.items():
            write_table(table, folder / name)
        write_report(self, folder / "report.html", [*files, *tables])

    def __repr__(self) -> str:
        paragraphs = [*self.answer().values(), " ".join(self.choices)]
        return "\n\n".join(
            [*(textwrap.fill(text, 100) for text in paragraphs), self.result.summary()]
        )


def analyze(
    net: Any,
    output: str | PathLike | None = None,
    *,
    k: int | None = None,
    method: str = "auto",
    seed: int = 0,
    progress: bool | None = None,
    source: dict[str, Any] | None = None,
) -> Analysis:
    """Choose K, fit, check the fit and, given a folder, save it all with a report.

    Args:
        k: the number of communities, if you would rather not have it chosen.
        method: "nuts", "svi", "map", or "auto": the first of those that the size allows.
        source: the `file` and reading options that gave the network, for the report to repeat.
    """
    checks.one_of("method", method, ("auto", "nuts", "svi", "map"))
    if source is None and isinstance(net, str | PathLike):
        source = {"file": Path(net).name}
    net = network_to_fit(net)
    if k is not None:
        checks.n_communities(k, net.n_nodes)
    if output is not None:
        make_folder(Path(output))
    settings = {"k": k, "method": method, "seed": seed, "source": source}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JCRepWarning)
        net, undirected = settle_direction(net, (source or {}).get("undirected") or None)
        shared: dict[str, Any] = {"seed": seed, "undirected": undirected, "progress": progress}
        cv, why_k = (None, f"K = {k} was given.") if k else _choose_k(net, shared)
        k = cv.best_k if cv else k
        assert k is not None
        method, why_method = _choose_method(net, k, method)
        result: Posterior | Fit
        if method == "map":
            result = fit(net, k, prior=Prior(), **shared)
        else:
            result = sample_posterior(net, k, method=method, **shared)
        check = goodness_of_fit(result, seed=seed, progress=progress)
    notes = {
        str(item.message): item.category
        for item in caught
        if issubclass(item.category, JCRepWarning)
    }
    for message, category in notes.items():
        warn(message, category)  # type: ignore[arg-type]
    analysis = Analysis(
        result,
        cv,
        check,
        result.missing_links(_N_MISSING),
        (why_k, why_method),
        tuple(notes),
        settings,
    )
    if output is not None:
        analysis.save(output)
    return analysis


def _choose_k(net: Network, shared: dict[str, Any]) -> tuple[CrossValidation, str]:
    cost = sweep_cost(net, 4, choose_engine(net, "auto"))
    if cost <= _ALL_FOLDS_UP_TO:
        cv = cross_validate(net, folds=min(5, net.n_nodes * (net.n_nodes - 1) // 2), **shared)
    else:
        ladder = (
            [1, 2, 3, 4, 6, 8, 12, 16, 24] if cost <= _FINE_LADDER_UP_TO else [1, 2, 3, 4, 6, 8]
        )
        folds = int(np.clip(3 * _FINE_LADDER_UP_TO // cost, 1, 3))
        cv = cross_validate(
            net, ladder, max_folds=folds, stop_early=True, restarts=1, tol=1e-5, **shared
        )
    tried = ", ".join(map(str, cv.means.index))
    rounds = cv.scores["fold"].nunique()
    return cv, (
        "K was chosen by hiding a fifth of the pairs "
        f"{'once' if rounds == 1 else f'{rounds} times over'} "
        f"and predicting them with K = {tried}. K = {cv.best_k} is the smallest "
        "that predicts as well as any, within the noise."
    )


def _choose_method(net: Network, k: int, method: str) -> tuple[str, str]:
    if method != "auto":
        return method, f"The method {method} was given."
    cost = sweep_cost(net, k, choose_engine(net, "auto"))
    if cost <= _NUTS_UP_TO:
        return (
            "nuts",
            "The network is small enough to sample the full posterior "
            "(NUTS), the most trustworthy method.",
        )
    if cost <= _SVI_UP_TO:
        return (
            "svi",
            "The network is too large for quick exact sampling, so "
            "the posterior is approximated (SVI).",
        )
    return (
        "map",
        "The network is too large for a quick posterior, so this is a "
        "regularised best fit (MAP), with no interval.",
    )
