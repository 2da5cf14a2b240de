"""The command, or the call, that repeats an analysis."""

import shlex
from pathlib import Path

from jcrep_jax.results.result import Record


def command_of(settings: Record) -> str:
    source = dict(settings["source"] or {})
    chosen = {name: settings[name] for name in ("method", "seed")}
    declined = not settings.get("seeks_groups", True)
    if "file" not in source:
        return (
            f"jc.analyze(net, folder, k={settings['k']}, "
            f"method={chosen['method']!r}, seed={chosen['seed']}{', groups=False' * declined})"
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
