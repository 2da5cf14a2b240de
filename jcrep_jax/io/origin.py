"""The files and options of a reading, as its Network remembers them."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jcrep_jax.characters import printable
from jcrep_jax.io.cells import code_key
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.log import MAX_LAYERS
from jcrep_jax.network.core import Origin

# By option, or by an option and its value. Any other only says how the file is written.
_SENTENCES: dict[str | tuple[str, bool | str], str] = {
    "source": "The senders were taken from column {}.",
    "target": "The receivers were taken from {}.",
    "weight": "Weights came from {}, and a weight of 0 was no tie.",
    ("weight", True): "Weights were read, and a weight of 0 was no tie.",
    ("weight", False): "Every listed tie counted, and no weights were read.",
    "min_weight": "Rows with a weight below {} were dropped, before repeated rows were merged.",
    "relation": "Only the relation {} was used.",
    "layers": "The layers came from {}.",
    ("layers", True): "Each relation was a layer.",
    "waves": "The waves came from {}.",
    ("waves", True): "Each relation, file or object was a wave.",
    "spells": "Each tie lasted from its start to its end, both included, as given in {}.",
    ("source", False): "The matrix had no column of names.",
    "period": "Times were cut into periods, each of the length {}.",
    "wave_order": "The waves were {}, in that order.",
    "nodes": "A roster added any attributes, and any nodes that had no ties.",
    "sheet": "The ties came from the sheet or object {}.",
    ("blank", "zero"): "Blank values and missing answers were taken as no tie.",
    ("blank", "unobserved"): "Blank values and missing answers were taken as unobserved.",
    ("undirected", True): "Each tie was taken to run both ways.",
    ("undirected", False): "Each tie was taken to run only in the direction listed.",
    "groups": "The groups were given with the data.",
    "impossible": "The impossible ties were given with the data.",
    "split": "Cells were split into several names at {}.",
    ("split", False): "No cell was split into several names.",
    "skip_incomplete": "Rows that lacked a sender or a receiver were left out.",
    "codes": "In the data, {}.",
    "categories": "The values of {} were taken as categories.",
    "questions": "Respondents named the ties that they sent, and those they received, in {}.",
    "reports": "The reports of each tie's sender and receiver came from {}.",
    "reporter": "Column {} said whether a tie's sender or its receiver had reported it.",
    "cap": "Respondents could give up to {} names.",
    ("cap", False): "Every list of names was taken as complete.",
    "exposure": "The exposure was given with the data.",
}


def existing_files(candidates: Iterable[object]) -> tuple[Path, ...]:
    """Those that name a file, as absolute paths."""
    paths = (os.path.expanduser(x) for x in candidates if isinstance(x, str | os.PathLike))
    return tuple(Path(path).absolute() for path in paths if os.path.isfile(path))


def origin_of(given: Iterable[object], layout: Layout) -> Origin:
    masks = layout.impossible.values() if isinstance(layout.impossible, dict) else layout.impossible
    masks = (
        list(masks)[:MAX_LAYERS] if isinstance(masks, list | tuple | type({}.values())) else [masks]
    )
    return Origin(
        existing_files([*given, layout.nodes, *masks, layout.exposure]),
        {
            name: _sentence(name, value)
            for name, value in layout.given().items()
            if name != "codes" or (isinstance(value, Mapping) and value)
        },
    )


def _sentence(name: str, value: object) -> str:
    key = (name, value) if isinstance(value, bool | str) else name
    sentence = _SENTENCES.get(key) or _SENTENCES.get(name)
    if sentence is None:
        return f"The file was read with {name} set to {_in_words(value)}."
    return sentence.format(_in_words(value)) if "{}" in sentence else sentence


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return ", and ".join(
            f"{'a blank' if code == '' else _in_words(str(code))} meant "
            f"{'a weight of ' if isinstance(code_key(meaning), float) else ''}{printable(meaning)}"
            for code, meaning in value.items()
        )
    if isinstance(value, list | tuple):
        return ", ".join(map(_in_words, value))
    if isinstance(value, float):
        return f"{value:.15g}"
    return f"“{printable(value)}”" if isinstance(value, str) else str(value)
