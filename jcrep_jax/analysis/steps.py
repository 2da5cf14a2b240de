"""The steps of an analysis: find groups, choose K, fit, check, and rank the missing ties."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jcrep_jax.analysis import jobs
from jcrep_jax.analysis.choices import choose_k
from jcrep_jax.analysis.findings import Analysis
from jcrep_jax.analysis.models import Model, fit_models
from jcrep_jax.analysis.request import Request
from jcrep_jax.analysis.separate_parts import with_parts_as_groups
from jcrep_jax.errors import Advice, InputWarning, Note, ReliabilityWarning
from jcrep_jax.labels import counted
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_N_MISSING = 50
_FEW_TIES = 30


def run_analysis(request: Request, cautions: Sequence[str]) -> tuple[Analysis, Advice]:
    request, why_groups = _with_groups(request)
    advice = [Note(why, InputWarning) for why in why_groups] + _few_ties(request)
    advice += jobs.check_model(request)
    choice = choose_k(request)
    plain, *others = fit_models(request, choice)
    why_method = jobs.choose_method(request, choice.k)[1]
    near = others[0] if others else None
    advice += choice.advice + plain.advice + (near.advice if near else [])
    losses = (plain.loss, near.loss) if near and not np.isnan(near.loss) else ()
    better = near if near and near.loss < plain.loss else plain
    assert plain.check is not None
    analysis = Analysis(
        plain.result,
        choice.cv,
        plain.check,
        _likeliest_missing(better.result),
        (*why_groups, choice.why, why_method, *_remarks(plain, near, better)),
        (*cautions, *dict.fromkeys(note.message for note in advice)),
        request.record(),
        near.result if near and isinstance(near.result, Posterior) else None,
        losses,
    )
    return analysis, advice


def _with_groups(request: Request) -> tuple[Request, list[str]]:
    if not request.seeks_groups or request.data.net.group_names:
        return request, []
    net, why = with_parts_as_groups(request.data.net)
    return (replace(request, data=replace(request.data, net=net)), [why]) if why else (request, [])


def _remarks(plain: Model, near: Model | None, better: Model) -> Iterator[str]:
    if near is None:
        return
    which = "with" if better is near else "without"
    reason = ", whose error on hidden pairs was the lower" * (not np.isnan(near.loss))
    yield (
        "The model was fitted with and without closeness. Communities come from the one without, "
        f"and the likeliest missing ties from the one {which}{reason}."
    )
    if near.result.k != plain.result.k:
        yield f"To save time the one with closeness has K = {near.result.k}, beside its positions."
    if jobs.was_run_again(plain.result) or jobs.was_run_again(near.result):
        yield "A first run of the sampler diverged, so one with smaller steps replaced it."


def _few_ties(request: Request) -> Advice:
    n_ties = request.data.net.n_edges // (1 + request.data.undirected)
    message = (
        f"With only {counted(n_ties, 'tie')} there is little to go on. The communities "
        "may be chance, and the check of the fit could miss almost any fault."
    )
    return [Note(message, ReliabilityWarning)] * (n_ties < _FEW_TIES)


def _likeliest_missing(result: Posterior | Fit) -> pd.DataFrame:
    if result.eta is not None:
        return result.missing_links(_N_MISSING)
    table = result.missing_links(2 * _N_MISSING)
    pairs = table[["source", "target"]].itertuples(index=False)
    repeated = table.filter(["layer"]).assign(pair=list(map(frozenset, pairs))).duplicated()
    return table[~repeated].head(_N_MISSING).reset_index(drop=True)
