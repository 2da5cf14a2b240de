"""The order that waves' names imply, and cutting dates into periods."""

import calendar
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.date_cells import is_date
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import PERIODS, flag, listing
from jcrep_jax.labels import counted

_FIELDS = r"^(\d\d?)([-/.])(\d\d?)[-/.]\d{2,4}"
_TIME = r"(?i)[ T]?\d\d?:\d\d.*$"
_UNIX_FROM, _UNIX_UP_TO = 1e8, 1e10  # seconds: 1973 to 2286
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_SEQUENCES = (
    "baseline|pre|pretest|before|start mid|midline|during post|posttest|after|end|endline followup",
    "first second third fourth fifth sixth seventh eighth",
)


def implied_order(names: Sequence[str]) -> tuple[NDArray, str] | None:
    """Positions that sort the names, and by what. None if they do not say."""
    if (numbers := _numbers(names)) is not None:
        return np.argsort(numbers, kind="stable"), "by number"
    if all(map(is_date, names)):
        try:
            orders = [np.argsort(x, kind="stable") for x in _readings(pd.Series(names))]
        except InputError:
            return None
        return (orders[0], "by date") if np.array_equal(orders[0], orders[-1]) else None
    words = [re.sub(r"[^a-z]", "", name.lower()) for name in names]
    if (keys := _counters(names, words)) is not None:
        return np.array(sorted(range(len(keys)), key=keys.__getitem__)), "by number"
    for sequence in _SEQUENCES:
        rank = {x: at for at, stage in enumerate(sequence.split()) for x in stage.split("|")}
        if len({rank.get(word, -1) for word in words} - {-1}) == len(names):
            return np.argsort([rank[word] for word in words]), "by their names"
    return None


def _numbers(names: Sequence[str]) -> NDArray | None:
    texts = pd.Series(names, dtype=object).str.replace(",", ".")
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    return numbers if np.isfinite(numbers).all() else None


def _counters(names: Sequence[str], words: list[str]) -> list[list[int]] | None:
    """Of names such as w2, Q1 2020 and March 2020: their numbers, with any year first.

    Months without a year do not say, since a school year starts in the autumn.
    """
    digits = [sorted(re.findall(r"\d+", name), key=lambda x: len(x) != 4) for name in names]
    keys = [[int(x[:18]) for x in found] for found in digits]
    full = {name.lower(): name[:3].lower() for name in calendar.month_name}
    months = [
        _MONTHS.split().index(x) if (x := full.get(y, y)) in _MONTHS.split() else -1 for y in words
    ]
    if min(months) >= 0 and all(len(x) == 1 and len(x[0]) == 4 for x in digits):
        return [[*key, month] for key, month in zip(keys, months, strict=True)]
    return keys if len(set(words)) == 1 and all(keys) else None


def _readings(texts: pd.Series) -> list[NDArray]:
    """The dates; twice, if the day could come first or second."""
    fields = texts.str.extract(_FIELDS).dropna()
    first, second = (fields[at].astype(int).max() > 12 for at in (0, 2))
    if first and second:
        raise InputError("Some dates have the day first, and some the month.")
    is_day_first = first or (not second and len(fields) and (fields[1] == ".").all())
    ways = [bool(is_day_first)] if is_day_first or second or not len(fields) else [False, True]
    is_short = texts.index.isin(fields.index)
    found = [pd.Series(pd.NaT, texts.index, "datetime64[us]") for _ in ways]
    for dates, day_first in zip(found, ways, strict=True):
        for rows in (is_short, ~is_short):
            dates[rows] = pd.to_datetime(
                texts[rows],
                format="mixed",
                dayfirst=day_first and rows is is_short,
                errors="coerce",
                utc=True,
            ).dt.tz_localize(None)
        if dates.isna().any():
            raise InputError(f"{texts[dates.isna()].iloc[0]!r} is not a date.")
    return [dates.to_numpy() for dates in found]


def periods_of(texts: Sequence[str], period: str | float, log: Log) -> list[str]:
    """The name of each date's period. Those of one length sort by `implied_order`."""
    numbers = _numbers(texts)
    if not isinstance(period, str):
        if numbers is None:
            raise InputError(f"For dates, {flag('period')} takes one of {listing(PERIODS)}.")
        places = np.floor(numbers / period + 1e-9)
        names = [f"{x:.12g}" for x in places * period]
        log.note(f"Each wave spans {period:g}, and is named for its start.")
    else:
        periods = pd.DatetimeIndex(_dates(texts, numbers, log)).to_period(period[0].upper())
        places = periods.asi8
        names = list(
            periods.start_time.strftime("%Y-%m-%d") if period == "week" else periods.astype(str)
        )
        log.note(f"Each wave is a {period}{', from its Monday' * (period == 'week')}.")
    if idle := int(np.ptp(places)) + 1 - len(set(names)):
        log.warn(
            f"No row falls in {counted(idle, 'period')} between the first and the last. The waves "
            "skip those, so they are not evenly spaced."
        )
    return names


def _dates(texts: Sequence[str], numbers: NDArray | None, log: Log) -> NDArray:
    if numbers is not None:
        if not _UNIX_FROM <= numbers.min() <= numbers.max() < _UNIX_UP_TO:
            raise InputError(
                f"Numbers such as {texts[0]} are no dates. Give {flag('period')} a length in their "
                "own unit or, if they are a spreadsheet's day numbers, format them as dates."
            )
        log.note("The times were read as seconds since 1970, in UTC.")
        return numbers.astype("datetime64[s]")
    codes, days = pd.factorize(pd.Series(texts).str.replace(_TIME, "", regex=True).str.strip())
    if odd := [texts[int((codes == at).argmax())] for at, x in enumerate(days) if not is_date(x)]:
        raise InputError(f"{odd[0]!r} is not a date, so it falls in no period.")
    dates, *other = _readings(pd.Series(days))
    if other and not np.array_equal(dates, other[0]):
        raise InputError(
            f"In dates such as {days[int((dates != other[0]).argmax())]!r}, the day could come "
            "first or second. Write them as year-month-day."
        )
    return dates[codes]
