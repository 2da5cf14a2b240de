"""Tables whose cells have types: Parquet, Feather, workbooks, Stata and SPSS."""

import datetime
import io
import re
import tempfile
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import (
    NEGATION,
    DeclaredMissing,
    cell_text,
    code_key,
    codes_advice,
    is_customary_code,
    meanings,
)
from jcrep_jax.io.layout import Layout, listing
from jcrep_jax.io.load.bytes import ZIP_MARK, damage_refused, decode
from jcrep_jax.io.log import Log, check_cells, check_unpacked
from jcrep_jax.io.tables import About, Grid

# What Stata, SPSS and haven declare of a column: labels for its numbers, and missing values.

_LISTS_OF_PEOPLE = 20  # They are among the longest lists of labels.


class Variable(NamedTuple):
    """Values are numbers or text. `missing` holds ranges, each with both its ends."""

    labels: Mapping[Any, str]
    missing: Sequence[tuple[Any, ...]] = ()
    caption: str = ""


def _with_labels(column: pd.Series, labels: Mapping[Any, str], is_ordered: bool) -> pd.Series:
    """Where it `is_ordered`, the numbers declare the order of their labels."""
    codes, values = pd.factorize(column)
    cells = [labels.get(x) or cell_text(x) or None for x in values.tolist()]
    texts = pd.Series(np.array([*cells, None], object)[codes], dtype=object)
    if not is_ordered:
        return texts
    levels = [cells[at] for at in np.argsort(values) if cells[at] is not None]
    return texts.astype(pd.CategoricalDtype(levels, ordered=True))


def labelled(
    frame: pd.DataFrame, variables: Mapping[str, Variable], layout: Layout, log: Log
) -> pd.DataFrame:
    """Labels replace the numbers, since two columns may number the same people differently."""
    columns = {str(name): column for name, column in frame.items()}
    for name, variable in variables.items():
        if variable.missing:
            columns[name] = _without_missing(columns[name], variable, layout, log)
    labels = {name: variable.labels for name, variable in variables.items() if variable.labels}
    names, respondents = list(columns), _unlabelled_ids(columns, labels)
    weights = {layout.weight, *(names[at] for at in column_names.weight_columns(names))}
    changed = []
    for members, texts in _sharing_labels(labels):
        used = {x for name in members for x in columns[name].dropna().unique().tolist()}
        used = {x for x in used if not isinstance(x, DeclaredMissing)}
        is_scale = NEGATION.match(texts.get(0, "")) or not weights.isdisjoint(members)
        are_ids = any(len(used & ids) > max(2, 0.3 * len(ids)) for ids in respondents)
        if is_scale or are_ids or 2 * len(used & set(texts)) <= len(used):
            continue
        texts = _of_real_values(texts, members, layout)
        if len(set(texts.values())) < len(texts):
            log.note(f"Two values share a label in {listing(members)}, so the numbers stay.")
            continue
        for name in members:
            columns[name] = _with_labels(columns[name], texts, is_ordered=name == layout.waves)
        changed += members
    if changed:
        log.note(f"Value labels replace the numbers in {listing(changed)}.")
    captions = tuple(variables[name].caption if name in variables else "" for name in names)
    return About(1, captions, log).on(pd.DataFrame(columns))


def _without_missing(column: pd.Series, variable: Variable, layout: Layout, log: Log) -> pd.Series:
    """A declared missing value is blank, unless `codes=` says what it means."""
    declared = np.any([column.between(*ends).fillna(False) for ends in variable.missing], axis=0)
    codes, values = meanings(layout), column[declared].unique().tolist()
    marks = {x: DeclaredMissing(cell_text(x)) for x in values if code_key(x) in codes}
    if (blank := [x for x in values if x not in marks]) and column_names.is_receiver(column.name):
        silent = codes_advice({cell_text(x): "unobserved" for x in blank}, layout)
        log.warn(
            f"The file declares {listing(map(cell_text, blank))} missing, so that names nobody. If "
            f"it marks a non-respondent, set {silent}."
        )
    if not marks:
        return column.mask(declared)
    cells = zip(column.tolist(), declared, strict=True)
    return pd.Series([marks.get(x) if is_missing else x for x, is_missing in cells], dtype=object)


def _sharing_labels(
    labels: Mapping[str, Mapping[Any, str]],
) -> list[tuple[list[str], dict[Any, str]]]:
    """Columns whose labels agree must be treated alike, or their values would not meet."""
    alike = defaultdict(list)
    for name, texts in labels.items():
        alike[frozenset(texts.items())].append(name)
    groups: list[tuple[list[str], dict[Any, str]]] = []
    for items in sorted(alike, key=len, reverse=True):
        for members, known in groups[:_LISTS_OF_PEOPLE]:
            same = [known[value] == text for value, text in items if value in known]
            if all(same) and 2 * len(same) > len(items):
                members += alike[items]
                known.update(items)
                break
        else:
            groups.append((alike[items], dict(items)))
    return groups


def _unlabelled_ids(
    columns: Mapping[str, pd.Series], labels: Mapping[str, object]
) -> list[set[Hashable]]:
    """The numbers of respondents who have no labels, which their nominees then need too."""
    senders = list(filter(column_names.is_sender, columns))
    if any(name in labels for name in senders):
        return []
    numbered = (columns[name] for name in senders if pd.api.types.is_numeric_dtype(columns[name]))
    return [set(column.dropna().tolist()) for column in numbered]


def _of_real_values(texts: dict[Any, str], members: list[str], layout: Layout) -> dict[Any, str]:
    """Codes keep their numbers. Among nominees, so does a 99 that is labelled `refused`."""
    codes = meanings(layout)
    names_people = any(map(column_names.is_receiver, members))

    def stands_apart(value: Any) -> bool:
        """Among real numbers, those below it have labels too."""
        while is_customary_code(cell_text(value)) and value in texts and not isinstance(value, str):
            value -= 1 if value > 0 else -1
        return names_people and (value not in texts or value == 0)

    odd = {x for x in texts if is_customary_code(cell_text(x)) and stands_apart(x)}
    return {x: text for x, text in texts.items() if code_key(x) not in codes and x not in odd}


# Parquet and Feather files, through pyarrow.


def read_arrow(data: bytes, layout: Layout, log: Log) -> dict[str, pd.DataFrame]:
    return {"": _feather(data) if data.startswith(b"ARROW1") else _parquet(data)}


def _parquet(data: bytes) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    with damage_refused("Parquet file", arrow.ArrowException):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        about = file.metadata
        check_cells(about.num_rows, about.num_columns)
        sizes = (about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        check_unpacked(sum(sizes), len(data))
        table = file.read(use_threads=False)
        # Each column is freed once it is converted, so that a large table is never held twice.
        frame = table.to_pandas(
            integer_object_nulls=True, split_blocks=True, self_destruct=True, use_threads=False
        )
    arrow.default_memory_pool().release_unused()
    return frame


def _feather(data: bytes) -> pd.DataFrame:
    arrow = import_extra("pyarrow", "parquet", "Reading Feather")
    with damage_refused("Feather file", arrow.ArrowException):
        file, batches, size = arrow.ipc.open_file(arrow.BufferReader(data)), [], 0
        for at in range(file.num_record_batches):
            batches.append(file.get_batch(at))
            check_unpacked(size := size + batches[-1].nbytes, len(data))
        return arrow.Table.from_batches(batches, file.schema).to_pandas(integer_object_nulls=True)


# The sheets of a workbook as Grids.

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)([0-9]{1,12})["'][^<>]*+(?<!/)>""")
_UNCOMPUTED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, layout: Layout, log: Log) -> dict[str, Grid]:
    """Even the empty sheets, which count among the positions."""
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    with damage_refused("workbook", calamine.CalamineError):
        if data.startswith(ZIP_MARK):
            _inspect(data, log)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(
                skip_empty_area=False, preserve_errors=True
            )
            for name in book.sheet_names
        }
    grids = {
        name: Grid.from_rows(
            [list(map(_sheet_text, row)) for row in rows], range(1, len(rows) + 1), unit="row"
        )
        for name, rows in sheets.items()
    }
    return {name: _without_comments(grid, log) for name, grid in grids.items()}


def _without_comments(grid: Grid, log: Log) -> Grid:
    remarks = [
        row
        for row, cell in enumerate(grid.cells[:, 0])
        if cell.startswith("# ") and not any(grid.cells[row, 1:])
    ]
    if remarks:
        log.detail(f"Skipped comments, first on {grid.place(remarks[0])}.")
    return grid.rows(np.delete(np.arange(grid.height), remarks))


def _inspect(data: bytes, log: Log) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = list(map(archive.read, archive.namelist()))
    for content in parts:
        if b"<!ENTITY" in content:
            raise InputError("The workbook defines XML entities, which are refused.")
        _check_extent(content)
        if _UNCOMPUTED.search(content):
            log.warn("Some formulas have no stored result and read as blank. Save it in Excel.")


def _check_extent(content: bytes) -> None:
    """The reader fills the rectangle around a sheet's cells, however far apart they are."""
    letters, height = set(), 0
    for found in _FILLED_CELL.finditer(content):
        letters.add(found[1].upper()[:8])
        height = max(height, int(found[2]))
    widths = (
        sum((letter - 64) * 26**power for power, letter in enumerate(reversed(column)))
        for column in letters
    )
    check_cells(height, max(widths, default=0))


def _sheet_text(value: object) -> str:
    value = getattr(value, "value", value)  # That of an error cell, such as #N/A.
    return value.isoformat() if isinstance(value, datetime.date) else cell_text(value)


# Stata and SPSS files.

_IN_UNICODE = re.compile(rb"<stata_dta><header><release>1(?:1[89]|[2-9])")


def read_stata_or_spss(data: bytes, layout: Layout, log: Log) -> dict[str, pd.DataFrame]:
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
        check_cells(about.number_rows or 0, about.number_columns)
        frame, about = pyreadstat.read_sav(str(path), encoding=layout.encoding, user_missing=True)
    return frame, {
        name: Variable(
            about.variable_value_labels.get(name, {}),
            [(x["lo"], x["hi"]) for x in about.missing_ranges.get(name, ())],
            about.column_names_to_labels.get(name) or "",
        )
        for name in frame.columns
    }
