"""Dates, their periods, and the order that waves' names imply."""

import calendar
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.layout import PERIODS, advice, flag, listing
from jcrep_jax.io.log import Log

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
_NUMBER_FIRST = r"^(\d\d?)([-/.])\d\d?[-/.]\d"
_DAY = (
    r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/]\d\d?[-/]\d{2,4}|\d\d?\.\d\d?\.\d{4}"
    rf"|\d\d?[-/ ]?(?:{_MONTH_NAMES})\.?[-/ ]?\d{{2,4}}|(?:{_MONTH_NAMES})\.? \d\d?,? \d{{4}}"
)
_CLOCK = r"\d\d?:\d\d[\d:.]*(?: ?(?:[ap]m|z|[-+][\d:]+))?"
_DATE_LIKE = re.compile(rf"(?i)(?:{_DAY})(?:[ T]{_CLOCK})?|{_CLOCK}")


def implied_order(names: Sequence[str]) -> tuple[NDArray, str] | None:
    """Positions that sort the names, and by what. None unless every way to read them agrees."""
    words = [re.sub(r"[^a-z]", "", name.lower()) for name in names]
    if dates := date_readings(names):
        readings, how = [x.asi8[:, None] for x in dates], "by date"
    elif all(map(is_date, names)):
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


def is_date(cell: str) -> bool:
    """By its shape alone, which tells a column of dates or times from one of nodes."""
    return bool(_DATE_LIKE.fullmatch(cell.strip()))


def date_readings(texts: Sequence[str]) -> list[pd.DatetimeIndex]:
    """None if some text is no date, and two if the day could come first or second."""
    cells = pd.Series(texts, dtype=object)
    if not all(is_date(x) or re.fullmatch(r"(?:19|20)\d\d(\d{4}|-[01]\d)", x) for x in texts):
        return []
    lead, mark = (x for _, x in cells.str.extract(_NUMBER_FIRST).items())
    readings = []
    # Whoever writes dates with dots puts the day first.
    for day_first in (
        [False] if lead.isna().all() else [True] if (mark == ".").all() else [False, True]
    ):
        dates = pd.DatetimeIndex(
            pd.to_datetime(cells, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
        ).tz_localize(None)
        # pandas turns a date round where it must, and reads the others as it was told.
        first = dates.day if day_first else dates.month
        if dates.notna().all() and (lead.isna() | (lead.astype(float) == first)).all():
            readings.append(dates)
    return readings


def _numbers(names: Sequence[str]) -> NDArray | None:
    texts = pd.Series(names, dtype=object).str.replace(",", ".")
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    return numbers if np.isfinite(numbers).all() else None


def periods_of(
    texts: Sequence[str], period: str | float, log: Log
) -> tuple[NDArray, Callable[[int], str]]:
    """The number of each time's period, and what a number's period is called."""
    numbers = _numbers(texts)
    if not isinstance(period, str):
        if numbers is None:
            raise InputError(f"For dates, {flag('period')} takes one of {listing(PERIODS)}.")
        log.note(f"Each wave spans {period:g}, and is named for its start.")
        return np.floor(numbers / period + 1e-9).astype(np.int64), lambda at: f"{at * period:.12g}"

    def name(at: int) -> str:
        span = pd.Period(ordinal=at, freq=period[0].upper())
        return str(span.start_time.date() if period == "week" else span)

    log.note(f"Each wave is a {period}{', from its Monday' if period == 'week' else ''}.")
    return _dates(texts, numbers, log).to_period(period[0].upper()).asi8, name


def steps_of(texts: Sequence[str], log: Log) -> tuple[NDArray, Callable[[int], str]]:
    """As `periods_of`, for whole numbers, which go by their common step, or for waves' names."""
    numbers, names = _numbers(texts), list(dict.fromkeys(texts))
    if date_readings(names):
        raise InputError(f"Say how to cut the dates into waves, as in {advice(period='month')}.")
    if numbers is None:
        if (implied := implied_order(names)) is None:
            raise InputError(f"{listing(names)} have no certain order. Give numbers or dates.")
        names = [names[at] for at in implied[0]]
        return pd.Index(names).get_indexer(texts), names.__getitem__
    if (numbers % 1).any() or np.abs(numbers).max() > 2**53:
        raise InputError(f"The times are not whole numbers. Give {flag('period')} a length.")
    first = int(numbers.min())
    step = int(np.gcd.reduce(since := numbers.astype(np.int64) - first)) or 1
    if step > 1:
        log.note(f"The times are {step} apart, and so are the waves. {flag('period')} sets that.")
    return since // step, lambda at: str(first + at * step)


def _dates(texts: Sequence[str], numbers: NDArray | None, log: Log) -> pd.DatetimeIndex:
    if numbers is not None:
        for unit, size in (("seconds", 1), ("milliseconds", 1000)):
            if _UNIX_FROM <= numbers.min() / size <= numbers.max() / size < _UNIX_UP_TO:
                log.note(f"The times were read as {unit} since 1970, in UTC.")
                return pd.to_datetime(numbers // size, unit="s")
    codes, days = pd.factorize(pd.Series(texts).str.replace(_TIME, "", regex=True).str.strip())
    if readings := date_readings(list(days)):
        if (unlike := readings[0] != readings[-1]).any():
            raise InputError(
                f"In dates such as {days[int(unlike.argmax())]!r}, the day could come first or "
                "second. Write them as year-month-day."
            )
        return readings[0][codes]
    if numbers is not None:
        raise InputError(
            f"Numbers such as {texts[0]} are no dates. Give {flag('period')} a length in their "
            "own unit or, if they are a spreadsheet's day numbers, format them as dates."
        )
    if (odd := next((x for x in days if not date_readings([x])), None)) is None:
        raise InputError("The dates are written in several ways. Write all as year-month-day.")
    raise InputError(
        f"{texts[int((days[codes] == odd).argmax())]!r} is not a date, so it falls in no period."
    )
