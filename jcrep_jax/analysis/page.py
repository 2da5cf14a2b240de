"""Filling the report's template."""

from __future__ import annotations

import base64
import io
import platform
import shlex
import warnings
from collections.abc import Callable, Hashable
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import numpy as np
from matplotlib.figure import Figure

from jcrep_jax import plot
from jcrep_jax._version import __version__
from jcrep_jax.io import atomic_write
from jcrep_jax.labels import printable
from jcrep_jax.plot.posteriors import forest_height
from jcrep_jax.plot.style import community_colours
from jcrep_jax.results.export import full_memberships
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Record
from jcrep_jax.results.summary import estimate

if TYPE_CHECKING:
    from jcrep_jax.analysis.findings import Analysis

# With the cuts to long text below, these keep the page under 5 MB at any size.
_MOST_ROWS = 5_000
_LONGEST_LABEL = 60


def write_report(analysis: Analysis, path: Path, files: list[str]) -> None:
    result, net = analysis.result, analysis.result.network
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        label=_label,
        chance=_chance,
        estimate=estimate,
    )
    template = environment.from_string(
        resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    )
    libraries = {
        name: metadata.version(name) for name in ("jax", "numpyro", "numpy", "scipy", "pandas")
    }
    page = template.render(
        analysis=analysis,
        net=net,
        directed=result.eta is not None,
        name=(analysis.settings["source"] or {}).get("file", "a network"),
        answer={topic: text.partition(". ") for topic, text in analysis.answer().items()},
        pictures=_pictures(analysis),
        members=_members(result),
        colours=community_colours(result.k),
        missing=analysis.missing_links.head(20).to_dict("records"),
        models=analysis.reciprocity.astype(object)
        .where(analysis.reciprocity.notna(), None)
        .to_dict("index"),
        files=files,
        command=_command(analysis.settings),
        versions={"jcrep_jax": __version__, "Python": platform.python_version(), **libraries},
    )
    with atomic_write(path) as temporary:
        temporary.write_text(page, "utf-8")


def _label(label: Hashable) -> str:
    text = printable(label)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _chance(p: float) -> str:
    if p >= 0.995:
        return "> 99%"
    return f"{100 * p:.0f}%" if p >= 0.095 else f"{100 * p:.2g}%"


def _members(result: Fit | Posterior) -> list[list[object]]:
    """Label, main community, degree, certainty, up to four (community, percent), and group."""
    net = result.network
    table = full_memberships(result)
    shares = np.nan_to_num(table.filter(like="share_").to_numpy())
    degrees = net.out_degrees if result.eta is None else net.in_degrees + net.out_degrees
    rows: list[list[object]] = []
    room = 1_500_000
    for node in np.argsort(-degrees, kind="stable")[:_MOST_ROWS]:
        parts = [
            [int(c), round(100 * shares[node, c])]
            for c in np.argsort(-shares[node])[:4]
            if shares[node, c] >= 0.05
        ]
        is_judged = "certainty" in table and result.k > 1
        certainty = round(100 * table["certainty"].iat[node]) if is_judged else None
        main = int(shares[node].argmax()) if shares[node].any() else None
        label = _label(net.nodes[node])
        group = _label(table["group"].iat[node]) if net.group_names else ""
        rows.append([label, main, int(degrees[node]), certainty, parts, group])
        room -= 60 + sum(1 if c.isascii() and c.isalnum() else 12 for c in label + group)
        if room < 0:
            break
    return rows


def _pictures(analysis: Analysis) -> dict[str, str]:
    result = analysis.result
    sides = ("out",) if result.eta is None else ("out", "in")
    pictures = {
        "network": _picture((6.2, 6.6), lambda f: plot.network(result, ax=f.subplots())),
        "adjacency": _picture((9.5, 4.6), lambda f: plot.adjacency(result, ax=f.subplots(1, 2))),
        "adjacency_tall": _picture((5, 8.6), lambda f: plot.adjacency(result, ax=f.subplots(2, 1))),
        "check": _picture(
            (4.6, 6), lambda f: plot.goodness_of_fit(analysis.check, ax=f.subplots())
        ),
        "degrees": _picture(
            (4.6, 3 * len(sides)),
            lambda f: [
                plot.goodness_of_fit(analysis.check, ax=ax, degrees=side)
                for ax, side in zip(f.subplots(len(sides), squeeze=False).flat, sides, strict=True)
            ],
        ),
    }
    small = (4.6, 3.4)
    if result.k > 1:
        pictures["affinity"] = _picture(small, lambda f: plot.affinity(result, ax=f.subplots()))
    if cv := analysis.cv:
        pictures["scores"] = _picture(small, lambda f: plot.scores_by_k(cv, ax=f.subplots()))
    if isinstance(result, Fit):
        pictures["convergence"] = _picture(
            small, lambda f: plot.convergence(result, ax=f.subplots())
        )
    elif result.eta is not None:
        pictures["eta"] = _picture(small, lambda f: plot.eta_posterior(result, ax=f.subplots()))
    return pictures | _pictures_of_closeness(analysis) | _pictures_of_groups(analysis)


def _pictures_of_closeness(analysis: Analysis) -> dict[str, str]:
    if (near := analysis.closeness) is None:
        return {}
    pictures = {
        "positions": _picture(
            (6.2, 5.4), lambda f: plot.positions(near, ax=f.subplots(), colours=analysis.result)
        )
    }
    if near.eta is not None:
        pictures["eta_closeness"] = _picture(
            (4.6, 3.4), lambda f: plot.eta_posterior(near, ax=f.subplots())
        )
    return pictures


def _pictures_of_groups(analysis: Analysis) -> dict[str, str]:
    size = (4.6, forest_height(len(analysis.result.network.group_names)))
    return {
        name: _picture(size, partial(_forest, post))
        for name, post in (("groups", analysis.result), ("groups_closeness", analysis.closeness))
        if isinstance(post, Posterior) and "group_eta" in post.trace
    }


def _forest(post: Posterior, canvas: Figure) -> None:
    plot.groups(post, ax=canvas.subplots())


def _picture(size: tuple[float, float], draw: Callable[[Figure], object]) -> str:
    canvas, stream = Figure(size, layout="constrained"), io.BytesIO()
    draw(canvas)
    with warnings.catch_warnings():
        # The tables spell out any label that the picture's font cannot.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.savefig(stream, format="webp", dpi=150, pil_kwargs={"quality": 88})
    return "data:image/webp;base64," + base64.b64encode(stream.getvalue()).decode()


def _command(settings: Record) -> str:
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
