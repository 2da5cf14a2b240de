"""Filling the report's template, and writing the files that go with it."""

import re
from importlib import resources
from pathlib import Path

import jinja2
from markupsafe import Markup

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.answer import plain_answer
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.analysis.telling.odds_ratios import as_latex, odds_ratios, printed
from jcrep_jax.analysis.telling.report import contents, elements
from jcrep_jax.analysis.telling.report.explorer import explorer_json
from jcrep_jax.analysis.telling.report.svg import as_svg, as_url
from jcrep_jax.analysis.wording import short
from jcrep_jax.io import atomic_write
from jcrep_jax.results.folder import make_folder

MOST_BYTES = 4_900_000
_CODE = re.compile(
    r"(`jc(?:rep |\.).*`|(?<=\()--[a-z][a-z -]*(?=\))|\b[a-z_]+=(?:True|False|\"\w+\"|'\w+'))"
)
_SCRIPTS = (
    "state.js",
    "drawing.js",
    "gestures.js",
    "details.js",
    "tables.js",
    "members.js",
    "saving.js",
    "controls.js",
)


def write_report(analysis: Findings, folder: Path, files: list[str]) -> None:
    """`files` are those already saved in the folder, for the page to list."""
    make_folder(folder / "figures")
    _write(folder / "methods.txt", methods_of(analysis).as_text())
    if (table := odds_ratios(analysis)) is not None:
        _write(folder / "odds_ratios.tex", as_latex(*printed(analysis, table)))
        files = [*files, "odds_ratios.tex"]
    parts, urls = [block for section in contents.SECTIONS for block in section(analysis)], {}
    for picture in (block for block in parts if isinstance(block, elements.Picture)):
        svg = as_svg(picture.size, picture.draw)
        _write(folder / "figures" / f"{picture.name}.svg", svg)
        urls[picture.name] = as_url(svg)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["with_code"] = with_code
    page = environment.from_string(_asset("page.html.jinja")).render(
        name=short((analysis.settings["source"] or {}).get("file", "a network")),
        size=contents.size_in_words(analysis),
        answer=[text.partition(". ") for text in plain_answer(analysis).values()],
        cautions=elements.Items(analysis.warnings),
        blocks=parts,
        urls=urls,
        files=[*files, "methods.txt", "figures/"],
        style=_asset("style.css"),
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    # The network gets whatever room the rest has left.
    before, _, after = page.rpartition("<!-- network -->")
    data = explorer_json(analysis, MOST_BYTES - len(page.encode()))
    _write(folder / "report.html", before + data + after)


def with_code(text: str) -> Markup:
    """Commands and options are set as code. All of the text is escaped."""
    parts = _CODE.split(text)
    return Markup().join(
        Markup("<code>%s</code>") % part.strip("`") if number % 2 else part
        for number, part in enumerate(parts)
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", name).read_text("utf-8")


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, "utf-8", newline="\n")
