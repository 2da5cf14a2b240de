"""Stata and SPSS files, whose numbers may carry labels."""

import io
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from jcrep_jax.errors import import_extra
from jcrep_jax.io.choosing import name_evidence
from jcrep_jax.io.common import column_names, limits
from jcrep_jax.io.common.codes import meanings
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.options import Log, Options, listing
from jcrep_jax.io.table_files.damage import damage_refused

ValueLabels: TypeAlias = dict[Hashable, Mapping[float, str]]
"""For each column that has them, the labels of its numbers."""

_NEGATION = re.compile(r"(?i)(no|not|non|none|never|absent|false|nein|nie)\b")


def read(data: bytes, options: Options, log: Log) -> dict[str, pd.DataFrame]:
    frame, labels = _spss(data, options) if data.startswith(b"$FL") else _stata(data)
    return {"": _labelled(frame, labels, options, log)}


def _stata(data: bytes) -> tuple[pd.DataFrame, ValueLabels]:
    with damage_refused("Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.CategoricalConversionWarning)
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        labels: ValueLabels = {}
        with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
            if not reader.value_labels():
                return frame, labels
        # pandas does not say which labels belong to which column, except by applying them.
        for name in frame.select_dtypes("number"):
            try:
                column = pd.read_stata(io.BytesIO(data), columns=[name])[name]
            except ValueError:
                continue  # Two numbers share a label, so only the numbers tell them apart.
            pairs = zip(frame[name].tolist(), column.tolist(), strict=True)
            labels[name] = {number: text for number, text in pairs if isinstance(text, str)}
    return frame, labels


def _spss(data: bytes, options: Options) -> tuple[pd.DataFrame, ValueLabels]:
    pyreadstat = import_extra("pyreadstat", "spss", "Reading an SPSS file")
    with tempfile.TemporaryDirectory() as folder, damage_refused("SPSS file"):
        (path := Path(folder) / "table.sav").write_bytes(data)
        _, about = pyreadstat.read_sav(str(path), metadataonly=True)
        limits.check_cells(about.number_rows or 0, about.number_columns)
        frame, about = pyreadstat.read_sav(str(path), encoding=options.encoding)
    return frame, about.variable_value_labels


def _labelled(frame: pd.DataFrame, labels: ValueLabels, options: Options, log: Log) -> pd.DataFrame:
    """Labels replace the numbers, since two columns may number the same people differently."""
    weights = {frame.columns[at] for at in column_names.weight_columns(list(frame.columns))}
    codes, changed = meanings(options), []
    for names in _sharing_labels(labels):
        texts = {number: text for name in names for number, text in labels[name].items()}
        used = set(pd.concat([frame[name] for name in names]).dropna().tolist())
        is_scale = _NEGATION.match(texts.get(0, "")) or not {*weights, options.weight}.isdisjoint(
            names
        )
        if is_scale or 2 * len(used & set(texts)) <= len(used) or _are_ids(used, frame, labels):
            continue
        texts = {number: text for number, text in texts.items() if number not in codes}
        for name in names:
            frame[name] = [texts.get(x) or cell_text(x) or None for x in frame[name].tolist()]
        changed += names
    if changed:
        log.note(f"Value labels replace the numbers in {listing(changed)}.")
    return frame


def _sharing_labels(labels: ValueLabels) -> list[list[Hashable]]:
    """Columns with the same labels must be treated alike, or their values would not meet."""
    alike = defaultdict(list)
    for name, texts in labels.items():
        if texts and len(set(texts.values())) == len(texts):
            alike[frozenset(texts.items())].append(name)
    return list(alike.values())


def _are_ids(used: set[float], frame: pd.DataFrame, labels: ValueLabels) -> bool:
    """Whether an unlabelled column of respondents holds the same numbers."""
    if any(labels.get(name) and name_evidence.is_sender(name) for name in frame):
        return False
    plain = [frame[name] for name in frame.select_dtypes("number") if not labels.get(name)]
    surveyed = any(len(used & set(x)) > max(2, 0.3 * len(x)) for x in plain if x.is_unique)
    return surveyed and any(name_evidence.is_sender(x.name) for x in plain if x.is_unique)
