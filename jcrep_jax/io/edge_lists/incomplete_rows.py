"""Rows that lack their source or their target."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.label_cells import GAPS, SPREADSHEET_ERROR
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, advice, flag
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import Ends
from jcrep_jax.labels import counted

_FEW = 0.1  # of the rows


def incomplete(columns: Columns, ends: Ends, lacking: str, rows: NDArray) -> InputError:
    """Many such rows speak against the columns, and a few against themselves."""
    name = columns.names[ends.source if lacking == "source" else ends.targets[0]]
    more = f", nor on {len(rows) - 1:,} more" * (len(rows) > 1)
    misread = (
        f"If that is not the column of {lacking}s, set {flag('source')} and {flag('target')}, or "
        f"the {flag('separator')}."
    )
    skip = (
        f"To leave such rows out, set {advice(skip_incomplete=True)}; nodes without ties go in "
        f"{flag('nodes')}."
    )
    is_misread = len(rows) > max(1, _FEW * columns.height)
    is_misread |= lacking == "source" and name_evidence.is_receiver(name)
    ways_out = (misread, skip) if is_misread else (skip, misread)
    if lacking == "source" and len(rows) > columns.height / 3 and rows[0] > 0:
        ways_out = ("If a blank stands for the name above it, fill that name in.", misread)
    return InputError(
        f"There is no {lacking} on {columns.place(int(rows[0]))}{more}, in column {name!r}. "
        + " ".join(ways_out)
    )


def without_incomplete_rows(columns: Columns, ends: Ends, options: Options, log: Log) -> Columns:
    """A respondent's blank target is an answer, so it stays."""
    if not options.skip_incomplete:
        return columns
    is_survey = ends.nominates or name_evidence.is_respondent(columns.names[ends.source])
    lacking, gaps = np.zeros(columns.height, bool), set()
    for at in ends.columns[: 1 if is_survey else 2]:
        codes, labels = columns.labels(at, Log())
        lacking |= np.array(list(map(_is_gap, labels)))[codes]
        gaps |= set(filter(_is_gap, labels))
    if lacking.all():
        raise InputError(f"Every row lacks an end. Check {flag('source')} and {flag('target')}.")
    if not (count := int(lacking.sum())):
        return columns
    marks = " or ".join(sorted(repr(gap) if gap else "blank" for gap in gaps))
    (log.note if count <= max(1, _FEW * columns.height) else log.warn)(
        f"Skipped {counted(count, 'row')} of {columns.height:,} in which an end is {marks}, first "
        f"on {columns.place(int(lacking.argmax()))}."
    )
    return columns.rows(np.flatnonzero(~lacking))


def _is_gap(label: Hashable) -> bool:
    return isinstance(label, str) and bool(
        label in ("", *GAPS) or SPREADSHEET_ERROR.fullmatch(label)
    )
