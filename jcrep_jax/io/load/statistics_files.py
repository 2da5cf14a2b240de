"""Stata and SPSS files."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from jcrep_jax.errors import import_extra
from jcrep_jax.io import limits
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.bytes import damage_refused, decode
from jcrep_jax.io.load.value_labels import Variable, labelled
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import DeclaredMissing, meanings

_IN_UNICODE = re.compile(rb"<stata_dta><header><release>1(?:1[89]|[2-9])")


def read(data: bytes, layout: Layout, log: Log) -> dict[str, pd.DataFrame]:
    found = _spss(data, layout) if data.startswith(b"$FL") else _stata(data, layout, log)
    return {"": labelled(*found, layout, Log())}


def _stata(data: bytes, layout: Layout, log: Log) -> tuple[pd.DataFrame, dict[str, Variable]]:
    lettered = {key for key in meanings(layout) if re.fullmatch(r"\.[a-z]", str(key))}
    with (
        damage_refused("Stata file", AttributeError),
        warnings.catch_warnings(record=True) as caught,
        pd.read_stata(io.BytesIO(data), iterator=True) as reader,
    ):
        warnings.simplefilter("always")
        frame = reader.read(convert_categoricals=False, convert_missing=bool(lettered))
        sets, captions = reader.value_labels(), reader.variable_labels()
        # In public, pandas tells which labels a column has only by reading the file again for it.
        used = [sets.get(name, {}) for name in reader._lbllist]
    if lettered:
        frame = frame.map(lambda cell: _lettered(cell, lettered)).infer_objects()
    columns = {name: column for name, column in frame.items() if column.dtype.kind == "O"}
    texts = [*frame.columns, *captions.values(), *(x for s in sets.values() for x in s.values())]
    texts += [x for column in columns.values() for x in column.unique() if isinstance(x, str)]
    is_legacy = not _IN_UNICODE.match(data) or any(x.category is UnicodeWarning for x in caught)
    mend = _mender(texts if is_legacy else (), layout.encoding, log)
    variables = {
        mend(name): Variable({int(x): mend(text) for x, text in own.items()}, (), mend(caption))
        for name, own, caption in zip(frame.columns, used, captions.values(), strict=True)
    }
    if is_legacy and not all(map(str.isascii, texts)):
        for name, column in columns.items():
            frame[name] = column.map(lambda cell: mend(cell) if type(cell) is str else cell)
    return frame.set_axis(list(variables), axis=1), variables


def _lettered(cell: object, coded: set[float | str]) -> object:
    """Stata's missing values .a to .z are blank, unless `codes=` says what they mean."""
    if not isinstance(cell, pd.io.stata.StataMissingValue):
        return cell
    return DeclaredMissing(cell) if str(cell) in coded else float("nan")


def _mender(texts: Iterable[str], encoding: str | None, log: Log) -> Callable[[str], str]:
    """Before version 14 Stata named no encoding, and pandas reads its bytes as Latin-1."""
    raw = {x: x.encode("latin-1") for x in texts if not x.isascii() and max(x) <= "\xff"}
    if raw:
        encoding = decode(b"\n".join(raw.values()), encoding, log)[1]
    mended = {text: data.decode(encoding or "utf-8") for text, data in raw.items()}
    return lambda text: mended.get(text, text)


def _spss(data: bytes, layout: Layout) -> tuple[pd.DataFrame, dict[str, Variable]]:
    pyreadstat = import_extra("pyreadstat", "spss", "Reading an SPSS file")
    faults = pyreadstat.ReadstatError, pyreadstat.PyreadstatError
    with tempfile.TemporaryDirectory() as folder, damage_refused("SPSS file", *faults):
        (path := Path(folder) / "table.sav").write_bytes(data)
        _, about = pyreadstat.read_sav(str(path), metadataonly=True, encoding=layout.encoding)
        limits.check_cells(about.number_rows or 0, about.number_columns)
        frame, about = pyreadstat.read_sav(str(path), encoding=layout.encoding, user_missing=True)
    return frame, {
        name: Variable(
            about.variable_value_labels.get(name, {}),
            [(x["lo"], x["hi"]) for x in about.missing_ranges.get(name, ())],
            about.column_names_to_labels.get(name) or "",
        )
        for name in frame.columns
    }
