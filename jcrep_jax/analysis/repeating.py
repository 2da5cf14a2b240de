"""The command, or the call, that repeats an analysis."""

import shlex
from pathlib import Path

from jcrep_jax.results.result import Record

_MODEL_FLAGS = {"sender", "receiver", "same", "difference", "pair", "amounts", "amounts_as"}
_MODEL_FLAGS |= {"eta_same", "eta_difference", "eta_pair", "impute"}


def command_of(settings: Record) -> str:
    source = dict(settings["source"] or {})
    chosen = {name: settings[name] for name in ("method", "seed")}
    declined = not settings.get("seeks_groups", True)
    extras = {name: settings[name] for name in ("amounts", "impute") if settings.get(name)}
    given = "".join(f", {name}={value!r}" for name, value in extras.items())
    given += "".join(f", {name}={name}" for name in settings.get("covariates", ()))
    if "file" not in source or (given and not source.keys() & _MODEL_FLAGS):
        return (
            f"jc.analyze(net, folder, k={settings['k']}, "
            f"method={chosen['method']!r}, seed={chosen['seed']}"
            f"{', groups=False' * declined}{given})"
        )
    words = ["jcrep", "analyze", source.pop("file"), "-o", "repeated"] + [
        "-k",
        str(settings["k"]),
    ] * bool(settings["k"])
    for name, value in (chosen | source).items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words.append(
                flag if value else "--directed" if name == "undirected" else f"--no-{name}"
            )
        else:
            for item in value if isinstance(value, list) else [value]:
                words += [flag, item.name if isinstance(item, Path) else str(item)]
    return shlex.join(words + ["--no-groups"] * declined)
