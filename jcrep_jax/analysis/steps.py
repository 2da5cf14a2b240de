"""The steps of an analysis: plan, run, judge and tell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from jcrep_jax import workers
from jcrep_jax.analysis.judging.verdict import rests_on_circles
from jcrep_jax.analysis.planning import Request, make_plan, with_parts_as_groups
from jcrep_jax.analysis.result import Analysis, possible_files
from jcrep_jax.analysis.running import (
    Outcome,
    Tasks,
    at_face_value,
    likeliest_missing,
    run_plan,
    shares_of_the_work,
)
from jcrep_jax.analysis.telling.cautions import few_ties, remarks, unconverged
from jcrep_jax.characters import readable
from jcrep_jax.errors import Advice, InputWarning, Note
from jcrep_jax.fitting.posterior.circles import with_circles
from jcrep_jax.progress import Overview, step
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.folder import make_folder, prepare_folder
from jcrep_jax.results.posterior import Posterior

Fitted = TypeVar("Fitted", bound=Posterior | Fit)


def run_analysis(request: Request, cautions: Sequence[str]) -> tuple[Analysis, Advice]:
    request, why_groups = _with_groups(request)
    plan = make_plan(request)
    advice = [Note(why, InputWarning) for why in why_groups] + few_ties(request)
    # Any fault in the covariates or the weights shows here, before the work.
    advice += plan.plain.whole.inputs.advice if plan.plain else []
    if request.output and request.checkpoint:
        prepare_folder(request.output, possible_files(request), request.inputs)
        make_folder(request.checkpoint)

    with Overview("Analysing", request.progress, shares_of_the_work(plan)):
        outcome = with_converged_circles(run_plan(plan))
        choice, plain, check, circles, second, repeats = outcome
        with step("the likeliest missing ties"):
            predictor = outcome.predictor.result
            tasks: Tasks = [
                partial(likeliest_missing, predictor),
                partial(at_face_value, plan, plain.result),
            ]
            missing, face_value = workers.in_parallel(tasks)

    advice += choice.advice + plain.advice + unconverged(request, outcome)
    advice += circles.advice if circles else []
    posterior = second.result if second and isinstance(second.result, Posterior) else None
    posterior = posterior and _at_level(posterior, request.level)
    analysis = Analysis(
        _at_level(plain.result, request.level),
        choice.cv,
        check,
        missing,
        choices=(*why_groups, choice.why, *plan.account(), *remarks(outcome)),
        warnings=(*cautions, *dict.fromkeys(readable(note.message) for note in advice)),
        settings=request.record(),
        closeness=None if plan.is_panel else posterior,
        losses=outcome.losses,
        bonds=posterior if plan.is_panel else None,
        with_circles=_at_level(circles.result, request.level) if circles else None,
        repeats=repeats,
        face_value=face_value,
    )
    return analysis, advice


def with_converged_circles(outcome: Outcome) -> Outcome:
    """Faint circles come and go slowly, so they get longer only if the answer rests on them."""
    if not (outcome.circles and outcome.circles.advice and outcome.second):
        return outcome
    plain, near = outcome.plain.result, outcome.second.result
    assert isinstance(plain, Posterior)
    assert isinstance(near, Posterior)
    if not rests_on_circles(plain, near, outcome.circles.result):
        return outcome._replace(circles=outcome.circles._replace(advice=[]))
    with step("small circles"):
        return outcome._replace(circles=with_circles(plain, False))


def _at_level(result: Fitted, level: float) -> Fitted:
    if not isinstance(result, Posterior) or level == result.level:
        return result
    return replace(result, settings=result.settings | {"level": level})


def _with_groups(request: Request) -> tuple[Request, list[str]]:
    if not request.seeks_groups or request.data.net.group_names:
        return request, []
    net, why = with_parts_as_groups(request.data.net)
    return (replace(request, data=replace(request.data, net=net)), [why]) if why else (request, [])
