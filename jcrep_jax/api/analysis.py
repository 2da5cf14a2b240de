"""`jc.analyze`: from a network to an answer, with every choice made and explained."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from jcrep_jax import workers
from jcrep_jax.analysis.planning import Request
from jcrep_jax.analysis.result import Analysis
from jcrep_jax.analysis.steps import run_analysis
from jcrep_jax.covariates import Covariate
from jcrep_jax.errors import tell
from jcrep_jax.fitting.checkpoints import remove_parts
from jcrep_jax.fitting.job import Dataset
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.io import as_network
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.network.pairs import GroupLabels
from jcrep_jax.network.views import is_all_mutual


def analyze(
    net: object,
    output: str | PathLike | None = None,
    *,
    k: int | None = None,
    method: str = "auto",
    groups: GroupLabels | bool | None = None,
    covariates: Iterable[Covariate] = (),
    eta_covariates: Iterable[Covariate] = (),
    impute: bool = False,
    amounts: bool | str = False,
    level: float = 0.9,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
    source: dict[str, Any] | None = None,
    cautions: Sequence[str] = (),
) -> Analysis:
    """Choose K, fit with and without closeness and circles, check the fit, and save a report.

    Finished steps are kept in `output`, so after Ctrl-C or a kill the same call resumes.

    Args:
        k: the number of communities, if you would rather not have it chosen.
        method: "hmc", "svi", "map", or "auto": the first of those that the size allows. "nuts"
            samples the same posterior as "hmc", more slowly.
        groups: each node's group, as for `Network.grouped`. None takes the network's own or, if
            it has none, any sizeable separate parts. False does not look for those.
        covariates, eta_covariates, impute, amounts: as for `sample_posterior`.
        level: of every interval in the words, tables and figures. No claim depends on it.
        threads: how many fits run at once. None is one for each core.
        source: the `file` and reading options that gave the network, for the report to repeat.
        cautions: sentences for the top of the report, before those of the network's reading.
    """
    if source is None and isinstance(net, str | PathLike):
        source = {"file": Path(net).name}
    network = as_network(net)
    given_groups: str | bool = False
    if not (groups is None or isinstance(groups, bool)):
        network, given_groups = network.grouped(groups), groups if isinstance(groups, str) else True
    # The answer itself says when the network is undirected, so that needs no warning.
    data = Dataset.of(network, (source or {}).get("undirected") or is_all_mutual(network))
    folder = None if output is None else as_path(output)
    model = PosteriorModel(
        covariates=covariates, eta_covariates=eta_covariates, impute=impute, amounts=amounts
    )
    request = Request(
        data,
        k=k,
        method=method,
        seed=seed,
        progress=progress,
        source=source,
        seeks_groups=groups is not False,
        output=folder,
        model=model,
        groups=given_groups,
        level=level,
    )
    with workers.limited(threads):
        analysis, advice = run_analysis(request, [*dict.fromkeys([*cautions, *network.warnings])])
        if folder and request.checkpoint:
            analysis.save(folder)
            remove_parts(request.checkpoint)
    tell(advice)
    return analysis
