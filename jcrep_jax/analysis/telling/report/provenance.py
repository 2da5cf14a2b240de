"""The report's sections on how it was made."""

import platform
from collections.abc import Iterator
from importlib import metadata

from jcrep_jax._version import __version__
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.command import command_of
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.analysis.telling.report.elements import Element, Items, Text
from jcrep_jax.analysis.wording import short


def for_a_paper(analysis: Findings) -> Iterator[Element]:
    methods = methods_of(analysis)
    yield Text("For a paper", "h2")
    yield Text("This paragraph is in methods.txt, and every figure is an SVG file in figures/.")
    yield Text(methods.paragraph, "p")
    yield Items(methods.references)


def how_it_was_made(analysis: Findings) -> Iterator[Element]:
    net, command = analysis.result.network, command_of(analysis.settings)
    yield Text("How this was made", "h2")
    yield Text("What was read", "h3")
    yield Items([f"The network has {net.describe()}.", *net.notes])
    yield Text("What was chosen, and why", "h3")
    yield Items(analysis.choices)
    yield Text("To repeat it", "h3")
    if command.startswith("jcrep"):
        yield Text("Run this in the folder that holds the data.")
    yield Text(command, "pre")
    settings = (
        f"{name} = {short(value, 300)}"
        for name, value in analysis.result.settings.items()
        if value is not None and value != [] and name not in ("effects", "terms")
    )
    yield Text(f"Settings: {', '.join(settings)}.")
    libraries = (
        f"{x} {metadata.version(x)}" for x in ("jax", "numpyro", "numpy", "scipy", "pandas")
    )
    yield Text(
        f"Versions: jcrep_jax {__version__}, Python {platform.python_version()}, "
        f"{', '.join(libraries)}."
    )
