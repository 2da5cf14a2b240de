"""A plot as an SVG that serves both the page and a paper, from a single drawing."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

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
