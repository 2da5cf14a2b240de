"""The steps of an analysis: choose K, fit, check the fit, and rank the missing ties."""

from collections.abc import Sequence

import pandas as pd

from jcrep_jax.analysis import choices
from jcrep_jax.analysis.findings import Analysis
from jcrep_jax.analysis.request import Request
from jcrep_jax.errors import Advice, Note, ReliabilityWarning
from jcrep_jax.evaluate.goodness import check_fit
from jcrep_jax.labels import counted
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_N_MISSING = 50
_FEW_TIES = 30


def run_analysis(request: Request, cautions: Sequence[str]) -> tuple[Analysis, Advice]:
    advice = _few_ties(request)
    cv, why_k, notes = (
        (None, f"K = {request.k} was given.", []) if request.k else choices.choose_k(request)
    )
    advice += notes
    result, why_method, notes = choices.fit_by_size(request, cv.best_k if cv else request.k or 1)
    advice += notes
    analysis = Analysis(
        result,
        cv,
        check_fit(result, seed=request.seed, progress=request.progress),
        _likeliest_missing(result),
        (why_k, why_method),
        (*cautions, *dict.fromkeys(note.message for note in advice)),
        request.record(),
    )
    return analysis, advice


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
