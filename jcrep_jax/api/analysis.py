"""`jc.analyze`: from a network to an answer, with every choice made and explained."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from jcrep_jax.analysis.findings import Analysis
from jcrep_jax.analysis.request import Request
from jcrep_jax.analysis.steps import run_analysis
from jcrep_jax.errors import InputWarning, Note, tell
from jcrep_jax.fitting.dataset import Dataset, is_all_mutual
from jcrep_jax.io import as_network
from jcrep_jax.results.export import make_folder


def analyze(
    net: object,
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
    if source is None and isinstance(net, str | PathLike):
        source = {"file": Path(net).name}
    with warnings.catch_warnings(record=True, action="always") as caught:
        network = as_network(net)
    doubts = [Note(str(item.message), InputWarning) for item in caught]
    tell(doubts)
    # The answer itself says when the network is undirected, so that needs no warning.
    data = Dataset.of(network, (source or {}).get("undirected") or is_all_mutual(network))
    request = Request(data, k, method, seed, progress, source)
    if output is not None:
        make_folder(Path(output))
    analysis, advice = run_analysis(request, [*cautions, *(note.message for note in doubts)])
    tell(advice)
    if output is not None:
        analysis.save(output)
    return analysis
