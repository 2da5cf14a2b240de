"""`jc.analyze`: from a network to an answer, with every choice made and explained."""

import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jcrep_jax import checks, choices
from jcrep_jax.errors import JCRepWarning, ReliabilityWarning, warn
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit, goodness_of_fit
from jcrep_jax.fitting.preparation import is_all_mutual, network_to_fit, settle_direction
from jcrep_jax.io import write_table
from jcrep_jax.labels import counted
from jcrep_jax.report.answer import plain_answer
from jcrep_jax.results.export import make_folder, save_with_tables
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_N_MISSING = 50
_FEW_TIES = 30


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
    cautions: Sequence[str] = (),
) -> Analysis:
    """Choose K, fit, check the fit and, given a folder, save it all with a report.

    Args:
        k: the number of communities, if you would rather not have it chosen.
        method: "nuts", "svi", "map", or "auto": the first of those that the size allows.
        source: the `file` and reading options that gave the network, for the report to repeat.
        cautions: sentences for the top of the report, such as warnings from reading the network.
    """
    checks.one_of("method", method, ("auto", "nuts", "svi", "map"))
    if source is None and isinstance(net, str | PathLike):
        source = {"file": Path(net).name}
    settings = {"k": k, "method": method, "seed": seed, "source": source}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JCRepWarning)
        net = network_to_fit(net)
        if k is not None:
            checks.n_communities(k, net.n_nodes)
        if output is not None:
            make_folder(Path(output))
        # The answer itself says when the network is undirected, so that needs no warning.
        net, undirected = settle_direction(
            net, (source or {}).get("undirected") or is_all_mutual(net)
        )
        if (n_ties := net.n_edges // (1 + undirected)) < _FEW_TIES:
            warn(
                f"With only {counted(n_ties, 'tie')} there is little to go on. The communities "
                "may be chance, and the check of the fit could miss almost any fault.",
                ReliabilityWarning,
            )
        shared: dict[str, Any] = {"seed": seed, "undirected": undirected, "progress": progress}
        cv, why_k = (None, f"K = {k} was given.") if k else choices.choose_k(net, method, shared)
        k = cv.best_k if cv else k or 1
        result, why_method = choices.fit_by_size(net, k, method, shared)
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
        _likeliest_missing(result),
        (why_k, why_method),
        (*cautions, *notes),
        settings,
    )
    if output is not None:
        analysis.save(output)
    return analysis


def _likeliest_missing(result: Posterior | Fit) -> pd.DataFrame:
    if result.eta is not None:
        return result.missing_links(_N_MISSING)
    table = result.missing_links(2 * _N_MISSING)
    pairs = table[["source", "target"]].itertuples(index=False)
    repeated = table.filter(["layer"]).assign(pair=list(map(frozenset, pairs))).duplicated()
    return table[~repeated].head(_N_MISSING).reset_index(drop=True)
