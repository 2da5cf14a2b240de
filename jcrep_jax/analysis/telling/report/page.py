"""Filling the report's template, and writing the files that go with it."""

import io
import re
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.answer import plain_answer
from jcrep_jax.analysis.telling.effects import as_latex, odds_ratios, printed
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.analysis.telling.report import elements, sections
from jcrep_jax.analysis.telling.report.explorer import explorer_json
from jcrep_jax.analysis.wording import short
from jcrep_jax.io import atomic_write
from jcrep_jax.results.folder import make_folder

# A plot as an SVG that serves both the page and a paper, from a single drawing.

_POINTS = 72
_ROOM, _MARGIN = 3.0, 0.06  # inches: around the axes when drawn, and around all once cropped
# Text stays text, to be edited and to show in any script. The salt makes equal plots equal files.
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "jcrep",
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "svg.image_inline": True,
}
_OUTLINE, _SPARE_DIGITS = re.compile(r'<path d="[^"]*"'), re.compile(r"(?<=\.\d\d)\d+")
_URL_ESCAPES = str.maketrans(
    {"%": "%25", "#": "%23", "'": "%27", "&": "%26", "<": "%3C", ">": "%3E", "\n": " "}
)


def as_svg(size: tuple[float, float], draw: Callable[..., object]) -> str:
    """Axes of this size are drawn with room to spare, and the view is cropped to what they hold.

    A layout engine, or a tight bounding box, would draw everything two or three times.
    """
    across, down = (inches + 2 * _ROOM for inches in size)
    stream = io.StringIO()
    boxes: list[Bbox] = []

    def measure(event: Any) -> None:
        boxes.append(figure.get_tightbbox(event.renderer).padded(_MARGIN))

    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # The viewer's fonts draw the text, so matplotlib's need not have every glyph.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((across, down))
        place = _ROOM / across, _ROOM / down, size[0] / across, size[1] / down
        draw(ax=figure.add_axes(place))
        figure.canvas.mpl_connect("draw_event", measure)
        figure.savefig(stream, format="svg", facecolor="none", metadata={"Date": None})
    box, text = boxes[-1], stream.getvalue()
    x, y, width, height = (
        round(_POINTS * inches, 1) for inches in (box.x0, down - box.y1, box.width, box.height)
    )
    body = text[text.index("</metadata>") + len("</metadata>") :]
    body = _OUTLINE.sub(lambda path: _SPARE_DIGITS.sub("", path[0]).replace("\n", ""), body)
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{width}pt" height="{height}pt" viewBox="{x} {y} {width} {height}">\n'
        f'<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="white"/>{body}'
    )


def as_url(svg: str) -> str:
    """Safe between single quotes in HTML, and shorter than base64."""
    return "data:image/svg+xml;charset=utf-8," + svg.translate(_URL_ESCAPES)


# Filling the report's template, and writing the files that go with it.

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
    parts, urls = [block for section in sections.SECTIONS for block in section(analysis)], {}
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
        size=sections.size_in_words(analysis),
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
