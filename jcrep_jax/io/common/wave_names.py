"""The order that waves' names imply, and cutting dates into periods."""

import calendar
import re
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.date_cells import is_date as is_written_date
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import PERIODS, flag, listing
from jcrep_jax.labels import counted

_FIELDS = r"^(\d\d?)([-/.])(\d\d?)[-/.]\d{2,4}"
_TIME = r"(?i)[ T]?\d\d?:\d\d.*$"
_UNIX_FROM, _UNIX_UP_TO = 1e8, 1e10  # seconds: 1973 to 2286
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_NAMES = "|".join([*calendar.month_name[1:], *_MONTHS.split()]).lower()
_MONTH = re.compile(rf"(?<![a-z])(?:{_MONTH_NAMES})(?![a-z])")
_YEAR = re.compile(r"(?:19|20)\d\d")
# A hyphen after a letter joins, as in wave-2. Elsewhere it is a minus sign.
_QUANTITY = re.compile(r"(\D*?)((?:(?<![^\W\d])[-+])?\d+(?:[.,]\d+)?)(\D*)")
_BACKWARDS = re.compile(r"ago|before|prior|earlier|lag|minus|^t-")
_SEQUENCES = (
    "baseline|pre|pretest|before|start mid|midline|during post|posttest|after|end|endline followup",
    "first second third fourth fifth sixth seventh eighth",
)


def is_date(text: str) -> bool:
    """Where times are expected, so is 20200913."""
    return is_written_date(text) or bool(re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d", text))


def implied_order(names: Sequence[str]) -> tuple[NDArray, str] | None:
    """Positions that sort the names, and by what. None unless every way to read them agrees."""
    words = [re.sub(r"[^a-z]", "", name.lower()) for name in names]
    if all(map(is_date, names)):
        try:
            readings, how = [x[:, None].astype(int) for x in _readings(pd.Series(names))], "by date"
        except InputError:
            return None
    elif any(char.isdecimal() for char in names[0]):
        readings, how = _by_number(names), "by number"
    else:
        ranks = ([_rank(word, stages) for word in words] for stages in _SEQUENCES)
        readings, how = [np.c_[x] for x in ranks if min(x) >= 0], "by their names"
    orders = {tuple(np.lexsort(keys.T[::-1])) for keys in readings}
    is_strict = all(len(np.unique(keys, axis=0)) == len(names) for keys in readings)
    return (np.array(orders.pop()), how) if len(orders) == 1 and is_strict else None


def respelled(names: Sequence[str]) -> list[str]:
    """Two names that differ only in case, spacing or leading zeros, if there are any."""
    seen: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"(?<![\d.,])0+(?=\d)|(?<=[^\W\d])[\s_]+", "", name.casefold())
        if seen.setdefault(plain, name) != name:
            return [seen[plain], name]
    return []


def _rank(word: str, stages: str) -> int:
    return next((at for at, x in enumerate(stages.split()) if word in x.split("|")), -1)


def _numbers(names: Sequence[str]) -> NDArray | None:
    texts = pd.Series(names, dtype=object).str.replace(",", ".")
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    return numbers if np.isfinite(numbers).all() else None


def _by_number(names: Sequence[str]) -> list[NDArray]:
    """Each way to read the numbers in the names: names × numbers, the weightiest first."""
    texts = [_MONTH.sub(_month_number, name.lower().replace("−", "-")) for name in names]
    if all(re.fullmatch(r"\d{1,4}(?:19|20)\d\d", x) and not _YEAR.match(x) for x in texts):
        texts = [f"{x[:-4]:0>2}.{x[-4:]}" for x in texts]  # The year comes last, as in 112019.
    quantities = [_QUANTITY.fullmatch(text) for text in texts]
    is_quantity = all(quantities) and len({x and (x[1].strip(), x[3]) for x in quantities}) == 1
    # Numbers such as 11.2019 and 1.10 are two in one.
    if is_quantity and not any(
        re.search(r"(?:19|20)\d\d[.,]\d\d?$|[.,](?:19|20)\d\d|[.,]10$", x) for x in texts
    ):
        values = np.c_[[float(x[2].replace(",", ".")) for x in quantities if x]]
        return [values, *_other_ways(values, texts)]
    fields = [re.findall(r"\d{1,18}", text) for text in texts]
    if len(set(map(len, fields))) > 1:
        return []
    table = np.array(fields, np.int64)
    years = [at for at, x in enumerate(zip(*fields, strict=True)) if all(map(_YEAR.fullmatch, x))]
    if years and len(set(table[:, years[0]])) == len(names):
        return [table[:, years[:1]]]
    rest = [at for at in range(table.shape[1]) if at not in years and np.ptp(table[:, at])]
    if len({re.sub(r"[\d\s_]+", "", text) for text in texts}) > 1 or len(rest) > 3:
        return []
    tables = [table[:, [*years, *order]] for order in permutations(rest)]
    return [y for x in tables for y in (x, *_other_ways(x, texts))] if years or rest else []


def _other_ways(table: NDArray, texts: Sequence[str]) -> Iterator[NDArray]:
    """Numbers may count backwards, or be years of two digits across 2000."""
    if _BACKWARDS.search(texts[0]):
        yield -table
    if (
        (table[:, 0] < 100).all()
        and (table[:, 0] >= 80).any()
        and re.search(r"\b0\d", " ".join(texts))
    ):
        yield np.c_[(table[:, 0] + 50) % 100, table[:, 1:]]


def _month_number(found: re.Match[str]) -> str:
    """Months without a year do not say, since a school year starts in the autumn."""
    return f"{_MONTHS.split().index(found[0][:3]) + 1}/"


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
    if numbers is not None and not all(map(is_date, texts)):
        for unit, size in (("seconds", 1), ("milliseconds", 1000)):
            if _UNIX_FROM <= numbers.min() / size <= numbers.max() / size < _UNIX_UP_TO:
                log.note(f"The times were read as {unit} since 1970, in UTC.")
                return (numbers // size).astype(np.int64).astype("datetime64[s]")
        raise InputError(
            f"Numbers such as {texts[0]} are no dates. Give {flag('period')} a length in their "
            "own unit or, if they are a spreadsheet's day numbers, format them as dates."
        )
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
