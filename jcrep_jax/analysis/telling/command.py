"""The command, or the call, that repeats an analysis."""

from itertools import starmap
from pathlib import Path

from jcrep_jax.io.layout import command_words, shell_line
from jcrep_jax.results.result import Record

_MODEL_FLAGS = {"sender", "receiver", "same", "difference", "pair", "amounts", "amounts_as"}
_MODEL_FLAGS |= {"eta_same", "eta_difference", "eta_pair", "impute", "pair_fill"}


def command_of(settings: Record) -> str:
    """A command where the command line can say it all. It runs in the data's folder."""
    source = {name: x for name, x in (settings["source"] or {}).items() if x is not None}
    options = {name: settings[name] for name in ("k", "method", "seed")}
    if (level := settings.get("level", 0.9)) != 0.9:
        options["level"] = level
    groups, declined = settings.get("groups"), not settings.get("seeks_groups", True)
    terms = {name: repr(settings[name]) for name in ("amounts", "impute") if settings.get(name)}
    terms |= {name: name for name in settings.get("covariates", ())}
    needs_python = groups is True or (terms and not source.keys() & _MODEL_FLAGS)
    if needs_python or "file" not in source or not all(starmap(_fits_a_flag, source.items())):
        keywords = {name: repr(value) for name, value in options.items()}
        if groups or declined:
            keywords["groups"] = "groups" if groups is True else repr(groups or False)
        given = ", ".join(f"{name}={value}" for name, value in (keywords | terms).items())
        return f"jc.analyze(net, folder, {given})"
    file, k = str(source.pop("file")), options.pop("k")
    words = ["jcrep", "analyze", f"./{file}" if file.startswith("-") else file, "-o", "repeated"]
    words += ["-k", str(k)] * bool(k)
    for name, value in (options | source | ({"groups": groups} if groups else {})).items():
        words += command_words(name, value.name if isinstance(value, Path) else value)
    return shell_line(words + ["--no-groups"] * declined)


def _fits_a_flag(name: str, value: object) -> bool:
    is_repeatable = name in ("codes", "target", "layers", "waves", "wave_order", "categories")
    is_repeatable |= name in ("spells", "totals", "attributes", "questions", "reports")
    is_repeatable |= (
        name == "impossible" and isinstance(value, list) and all(isinstance(x, str) for x in value)
    )
    return is_repeatable or name in _MODEL_FLAGS or isinstance(value, str | int | float | Path)
