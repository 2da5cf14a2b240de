"""What a reader should know of how the run went, and what they can do about it."""

from collections.abc import Iterator
from dataclasses import replace

from jcrep_jax.analysis.planning.request import Request
from jcrep_jax.analysis.running.models import Outcome
from jcrep_jax.analysis.telling.amounts import could_be_amounts
from jcrep_jax.analysis.telling.command import command_of
from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.labels import counted
from jcrep_jax.results import convergence
from jcrep_jax.results.posterior import Posterior

_FEW_TIES = 30
_MOST_FAULTS = 3


def remarks(outcome: Outcome) -> Iterator[str]:
    result = outcome.plain.result
    if could_be_amounts(result.network) and not result.settings.get("amounts"):
        yield "To ask whether a pair's two amounts match, set amounts=True (--amounts)."
    if result.network.cap and "cap" not in result.network.origin.account:
        yield "The cap was seen in the answers. If there was none, set cap=False (--cap false)."
    for post in (model.result for model in (outcome.plain, outcome.second) if model):
        if isinstance(post, Posterior) and (faults := convergence.faults(post)):
            yield f"{_name_of(post)} failed its checks. {' '.join(faults[:_MOST_FAULTS])}"
    if (second := outcome.second) is None:
        return
    which = "with" if outcome.predictor is second else "without"
    reason = ", whose error on hidden pairs was the lower" if outcome.losses else ""
    ties, term = ("new", "bonds") if second.result.network.is_panel else ("missing", "closeness")
    yield f"The likeliest {ties} ties come from the model {which} {term}{reason}."
    if outcome.plain.was_run_again or second.was_run_again:
        yield "A first run of the sampler diverged, so one with smaller steps replaced it."


def unsettled(request: Request, outcome: Outcome) -> Advice:
    again = command_of(replace(request, seed=request.seed + 1).record())
    advice: Advice = []
    for post in (model.result for model in (outcome.plain, outcome.second) if model):
        if isinstance(post, Posterior) and convergence.faults(post):
            has_chains = post.settings["method"] != "svi"
            by_chain = ", and only what each of its runs supports is claimed" if has_chains else ""
            message = (
                f"{_name_of(post)} did not settle. Its intervals are rough{by_chain}. Repeat the "
                f"analysis, and report only what both agree on: `{again}`"
            )
            advice.append(Note(message, ConvergenceWarning))
    return advice


def _name_of(post: Posterior) -> str:
    term = "bonds" if post.network.is_panel else "closeness"
    return f"The calculation {'with' if post.settings[term] else 'without'} {term}"


def few_ties(request: Request) -> Advice:
    n_ties = request.data.net.n_edges // (1 + request.data.undirected)
    message = (
        f"With only {counted(n_ties, 'tie')} there is little to go on. The communities may be "
        "chance, and the check of the fit could miss almost any fault. If you have other networks "
        "of the kind, put them in one file and name their column with groups= (--groups)."
    )
    return [Note(message, ReliabilityWarning)] if n_ties < _FEW_TIES else []
