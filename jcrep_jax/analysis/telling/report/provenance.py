"""The report's sections on how it was made."""

from collections.abc import Iterator

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.command import command_of
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.analysis.telling.report.elements import Element, Items, Text
from jcrep_jax.analysis.wording import short


def for_a_paper(analysis: Findings) -> Iterator[Element]:
    methods = methods_of(analysis)
    yield Text("For a paper", "h2")
    yield Text("These paragraphs are in methods.txt, and every figure is an SVG file in figures/.")
    yield from (Text(paragraph, "p") for paragraph in methods.paragraphs)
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
        if value is not None and value != [] and name not in ("effects", "effect_sds", "terms")
    )
    yield Text(f"Settings: {', '.join(settings)}.")
