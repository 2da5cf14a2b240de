"""A panel that comes as a file or an object for each wave."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.infer.ends import Hints
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout, flag, listing
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.log import Log
from jcrep_jax.io.source import Read, read_source, together

_OF_THE_WHOLE = ("waves", "layers", "wave_order", "questions", "reports")


def waves_in(x: object, waves: object) -> dict[str, object] | None:
    """Each wave's path or object by name, if the two arguments give several."""
    given = list(waves) if isinstance(waves, list | tuple) else [waves]
    if isinstance(x, Path) and any(map(_is_file, given)):
        paths = list(map(as_path, given))
        is_among = any(x.resolve() == path.resolve() for path in paths)
        return _named(paths if is_among else [x, *paths], True)
    if waves is None:
        are_files = isinstance(x, list | tuple) and x and all(map(_is_file, x))
        return waves_in(x, True) if are_files else None
    if isinstance(x, Mapping) and x and all(map(_is_network, x.values())) and "nodes" not in x:
        return _named(list(x.values()), list(x) if waves is True else waves)
    if isinstance(x, np.ndarray) and x.ndim == 3:
        if len(set(x.shape)) == 1:
            raise InputError("Any axis of this cube could hold the waves. Give a list of matrices.")
        return _named(list(np.moveaxis(x, 2, 0) if x.shape[0] == x.shape[1] else x), waves)
    if isinstance(x, list | tuple) and x and all(map(_is_network, x)):
        return _named(list(x), waves)
    return None


def _is_file(value: object) -> bool:
    """A column may share its name with a file, but seldom a suffix too."""
    if isinstance(value, str):
        return bool(os.path.splitext(value)[1]) and os.path.isfile(os.path.expanduser(value))
    return isinstance(value, os.PathLike)


def _is_network(value: object) -> bool:
    """As opposed to one row of a list of edges."""
    if isinstance(value, list | tuple):
        return all(isinstance(row, list | tuple | Mapping | np.ndarray) for row in value)
    return not isinstance(value, Mapping) and getattr(value, "ndim", 2) == 2


def _named(parts: Sequence[object], waves: object) -> dict[str, object]:
    parts = [as_path(x) if isinstance(x, str | os.PathLike) else x for x in parts]
    names = [str(number + 1) for number in range(len(parts))]
    if isinstance(waves, list | tuple):
        names = list(map(cell_text, waves))
    elif waves is not True:
        raise InputError(
            f"With a file or object for each wave, {flag('waves')} takes True or their names."
        )
    elif len(paths := [x for x in parts if isinstance(x, Path)]) == len(parts):
        stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
        folders = [path.parent.name for path in paths]
        names = next(x for x in (stems, folders, names) if len(set(x) - {""}) == len(x))
    if len(set(names)) != len(parts) or len(names) != len(parts):
        raise InputError(f"There are {len(parts)} parts, which need as many distinct names.")
    return dict(zip(names, parts, strict=True))


def read_panel(parts: dict[str, object], layout: Layout, hints: Hints, log: Log) -> Read:
    layout.refuse(["period", "spells"], "a file or object for each wave")
    plain, found = replace(layout, **dict.fromkeys(_OF_THE_WHOLE)), {}
    part = "Question" if layout.both_sides else "Wave"
    for name, x in parts.items():
        with log.part(f"{x.name}: " if isinstance(x, Path) else f"{part} {name!r}: ") as own:
            found[name] = read_source(x, plain, own, hints)
        hints = hints._replace(earlier=found[name].layout)
    drafts = {name: x.draft for name, x in found.items()}
    if layout.exposure is None and any(x.exposure is not None for x in drafts.values()):
        raise InputError(f"Waves share one exposure. Give it as {flag('exposure')}.")
    nameless = [name for name, x in drafts.items() if x.numbered]
    if nameless and len({frozenset(map(str, x.nodes)) for x in drafts.values()}) > 1:
        raise InputError(
            f"The {part.lower()}s differ in size or in labels, and the matrix of "
            f"{listing(nameless)} has no names, so their nodes cannot be matched. Give its rows "
            "and columns names."
        )
    for before, after in pairwise(drafts.values()):
        _refuse_renumbered(before, after)
    return together(found, layout)


def _refuse_renumbered(before: Draft, after: Draft) -> None:
    """Programs number the nodes anew in each file, and keep their names in an attribute."""
    if before.attributes is None or after.attributes is None:
        return
    for name in before.attributes.columns.intersection(after.attributes.columns):
        first, second = (
            {x: node for x, node in zip(table[name], nodes, strict=True) if isinstance(x, str)}
            for table, nodes in ((before.attributes, before.nodes), (after.attributes, after.nodes))
        )
        moved = [value for value in first if second.get(value, first[value]) != first[value]]
        if len(first) == len(before.nodes) and 2 * len(moved) > len(first) > 3:
            raise InputError(
                f"{moved[0]!r} is the {name!r} of node {first[moved[0]]!r} in one wave, and of "
                f"{second[moved[0]]!r} in the next. If that attribute names the nodes, call it "
                "`name`."
            )
