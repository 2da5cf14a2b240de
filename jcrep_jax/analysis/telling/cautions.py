"""What a reader should know of how the run went, and the command that repeats it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap
from pathlib import Path

from jcrep_jax.analysis.planning import Request
from jcrep_jax.analysis.running import Outcome
from jcrep_jax.analysis.telling.reciprocity import could_be_amounts
from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.io.layout import command_words, shell_line
from jcrep_jax.labels import counted
from jcrep_jax.results import convergence
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Record

# The command, or the call, that repeats an analysis.

_MODEL_FLAGS = {"sender", "receiver", "same", "difference", "pair", "amounts", "amounts_as"}
_MODEL_FLAGS |= {"eta_same", "eta_difference", "eta_pair", "impute", "pair_fill"}


def command_of(settings: Record) -> str:
    """A command where the command line can say it all. It runs in the data's folder."""
    source = {name: x for name, x in (settings["source"] or {}).items() if x is not None}
    options = {name: settings[name] for name in ("k", "method", "seed")}
    if (level := settings.get("level", 0.9)) != 0.9:
        options["level"] = level
    groups, is_declined = settings.get("groups"), not settings.get("seeks_groups", True)
    terms = {name: repr(settings[name]) for name in ("amounts", "impute") if settings.get(name)}
    terms |= {name: name for name in settings.get("covariates", ())}
    has_objects = groups is True or (terms and not source.keys() & _MODEL_FLAGS)
    if has_objects or "file" not in source or not all(starmap(_fits_a_flag, source.items())):
        return _python_call(options, groups or (False if is_declined else None), terms)
    return _shell_command(options | source | ({"groups": groups} if groups else {}), is_declined)


def _python_call(options: Record, groups: str | bool | None, terms: dict[str, str]) -> str:
    keywords = {name: repr(value) for name, value in options.items()}
    if groups is not None:
        keywords["groups"] = "groups" if groups is True else repr(groups)
    given = ", ".join(f"{name}={value}" for name, value in (keywords | terms).items())
    return f"jc.analyze(net, folder, {given})"


def _shell_command(options: Record, declines_groups: bool) -> str:
    file, k = str(options.pop("file")), options.pop("k")
    words = ["jcrep", "analyze", f"./{file}" if file.startswith("-") else file, "-o", "repeated"]
    if k:
        words += ["-k", str(k)]
    for name, value in options.items():
        words += command_words(name, value.name if isinstance(value, Path) else value)
    return shell_line([*words, "--no-groups"] if declines_groups else words)


def _fits_a_flag(name: str, value: object) -> bool:
    is_repeatable = name in ("codes", "target", "layers", "waves", "wave_order", "categories")
    is_repeatable |= name in ("spells", "totals", "attributes", "questions", "reports")
    is_repeatable |= (
        name == "impossible" and isinstance(value, list) and all(isinstance(x, str) for x in value)
    )
    return is_repeatable or name in _MODEL_FLAGS or isinstance(value, str | int | float | Path)


# What a reader should know of how the run went, and what they can do about it.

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
    if result.network.is_panel:
        yield "The likeliest new ties come from the model with bonds."
    else:
        which = "with" if outcome.predictor is second else "without"
        reason = ", whose error on hidden pairs was the lower" if outcome.losses else ""
        yield f"The likeliest missing ties come from the model {which} closeness{reason}."
    if outcome.plain.was_run_again or second.was_run_again:
        yield "A first run of the sampler diverged, so one with smaller steps replaced it."


def unconverged(request: Request, outcome: Outcome) -> Advice:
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
