"""The steps of an analysis: find groups, choose K, fit, check, and rank the missing ties."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jcrep_jax.analysis.prose.command import command_of
from jcrep_jax.analysis.request import Request
from jcrep_jax.analysis.result import Analysis
from jcrep_jax.analysis.running.models import Model, run_plan
from jcrep_jax.analysis.running.plan import Plan, make_plan
from jcrep_jax.analysis.separate_parts import with_parts_as_groups
from jcrep_jax.characters import readable
from jcrep_jax.errors import Advice, ConvergenceWarning, InputWarning, Note, ReliabilityWarning
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.labels import counted
from jcrep_jax.network.reports import READINGS
from jcrep_jax.results import convergence
from jcrep_jax.results.export import posterior_files
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.folder import make_folder, prepare_folder
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior

_N_MISSING = 50
_FEW_TIES = 30
_MOST_FAULTS = 3


def run_analysis(request: Request, cautions: Sequence[str]) -> tuple[Analysis, Advice]:
    request, why_groups = _with_groups(request)
    advice = [Note(why, InputWarning) for why in why_groups] + _few_ties(request)
    plan = make_plan(request)
    # Any fault in the covariates or the weights shows here, before the work.
    advice += plan.plain.whole.inputs.advice if plan.plain else []
    if request.output and request.checkpoint:
        prepare_folder(request.output, _possible_files(request), request.inputs)
        make_folder(request.checkpoint)
    choice, plain, check, circles, second, repeats = run_plan(plan)
    advice += choice.advice + plain.advice + _unsettled(request, plain, second)
    advice += circles.advice if circles else []
    losses = (plain.loss, second.loss) if second and not np.isnan(second.loss) else ()
    better = second if second and second.loss < plain.loss else plain
    posterior = second.result if second and isinstance(second.result, Posterior) else None
    analysis = Analysis(
        plain.result,
        choice.cv,
        check,
        _likeliest_missing((plain if plan.bonds else better).result),
        (*why_groups, choice.why, *plan.account(), *_remarks(plain, second, better)),
        (*cautions, *dict.fromkeys(readable(note.message) for note in advice)),
        request.record(),
        None if plan.bonds else posterior,
        losses,
        posterior if plan.bonds else None,
        circles.result if circles else None,
        repeats,
        _at_face_value(plan, choice.k) if isinstance(plain.result, ReportedPosterior) else None,
    )
    return analysis, advice


def _at_face_value(plan: Plan, k: int) -> pd.DataFrame:
    """A survey read as if its answers were the ties, by the search's own point fit."""
    net, rows = plan.request.data.net, {}
    for whose in READINGS if net.by_target else ["source"]:
        read = net.reading(whose)
        job = replace(plan.search, data=Dataset(read, False), overlap=False, is_start=False)
        eta = job.run(k, False).result.eta if read.n_edges > 2 * read.n_mutual else np.nan
        rows[whose] = read.n_edges, read.reciprocity, eta
    return pd.DataFrame.from_dict(rows, "index", float, ["ties", "reciprocity", "eta"])


def _possible_files(request: Request) -> list[str]:
    net, model = request.data.net, request.model
    has_groups = bool(net.group_names)
    names = posterior_files(
        effects=bool(model.covariates or model.eta_covariates),
        node_reciprocity=False,
        imputed=model.impute,
        positions=request.method != "map",
        circles=request.method != "map",
        groups=has_groups,
        responses=net.is_panel,
        true_ties=bool(net.by_target),
        reporters=net.has_reporting,
    )
    names += ["fit.npz", "closeness.npz", "report.html", "methods.txt", "communities.csv"]
    names += ["coarse_communities.csv", "reciprocity.csv", "missing_links.csv"]
    names += ["goodness_of_fit.csv", "cross_validation.csv", "ranks.csv"]
    names += ["bonds.npz", "changes.csv", "new_ties.csv"] * net.is_panel
    names += ["readings.csv"] * net.has_reporting
    names += ["groups_with_closeness.csv"] * has_groups
    return names + ["attributes.csv"] * bool(len(net.attributes.columns))


def _with_groups(request: Request) -> tuple[Request, list[str]]:
    if not request.seeks_groups or request.data.net.group_names:
        return request, []
    net, why = with_parts_as_groups(request.data.net)
    return (replace(request, data=replace(request.data, net=net)), [why]) if why else (request, [])


def _remarks(plain: Model, second: Model | None, better: Model) -> Iterator[str]:
    if second is None:
        return
    which = "with" if better is second else "without"
    reason = ", whose error on hidden pairs was the lower" * (not np.isnan(second.loss))
    ties, term = ("new", "bonds") if second.result.network.is_panel else ("missing", "closeness")
    yield f"The likeliest {ties} ties come from the model {which} {term}{reason}."
    if plain.was_run_again or second.was_run_again:
        yield "A first run of the sampler diverged, so one with smaller steps replaced it."


def _unsettled(request: Request, *models: Model | None) -> Advice:
    again = command_of(replace(request, seed=request.seed + 1).record())
    advice: Advice = []
    for post in (model.result for model in models if model):
        if isinstance(post, Posterior) and (faults := convergence.faults(post)):
            by_chain = ", and only what every chain supports alone is claimed"
            term = "bonds" if post.network.is_panel else "closeness"
            message = (
                f"The calculation {'with' if post.settings[term] else 'without'} {term} did not "
                f"settle. Its intervals are rough{by_chain * (post.settings['method'] == 'nuts')}. "
                f"{' '.join(faults[:_MOST_FAULTS])} To see how far another run differs: `{again}`"
            )
            advice.append(Note(message, ConvergenceWarning))
    return advice


def _few_ties(request: Request) -> Advice:
    n_ties = request.data.net.n_edges // (1 + request.data.undirected)
    message = (
        f"With only {counted(n_ties, 'tie')} there is little to go on. The communities "
        "may be chance, and the check of the fit could miss almost any fault."
    )
    return [Note(message, ReliabilityWarning)] * (n_ties < _FEW_TIES)


def _likeliest_missing(result: Posterior | Fit) -> pd.DataFrame:
    if waves := result.network.waves:
        return result.layer(waves[-1]).missing_links(_N_MISSING).assign(wave=waves[-1])
    if result.eta is not None:
        return result.missing_links(_N_MISSING)
    table = result.missing_links(2 * _N_MISSING)
    pairs = table[["source", "target"]].itertuples(index=False)
    repeated = table.filter(["layer"]).assign(pair=list(map(frozenset, pairs))).duplicated()
    return table[~repeated].head(_N_MISSING).reset_index(drop=True)
