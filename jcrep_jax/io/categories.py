"""Telling numbers that name categories, such as households, from quantities."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.column_names import is_measure, words

_UNITS = re.compile(
    "house(hold)?|hh|home(room)?|family|fam|lineage|clan|(m|p)atriline|mother|father|litter|brood"
    "|nest|troop|herd|colony|village|hamlet|compound|neighbou?rhood|district|ward|county|region"
    "|country|zip|postcode|site|dorm(itory)?|building|room|class(room)?|section|school|teacher"
    "|club|team|unit|office|dep(artmen)?t|firm|company|group|cluster|community|caste|tribe"
    "|ethnicity|race|religion|nationality|language|occupation|party"
    "|haushalt|familie|dorf|klasse|schule|ménage|famille|classe|hogar|familia"
)
_LABEL_WORD = re.compile("id|code|no|nr|num|number|[0-9]+")
_OF_A_QUANTITY = re.compile("n|no|nr|num|number|in|per|at|to|from|of|dist|mean|avg|pct|years?")
_AMOUNTS = re.compile("income|salary|wages?|earnings|rent|wealth|assets|population|area|cost")
_MOST_CODES = 12  # So few whole numbers may be codes, whose order means nothing.


def is_named_category(name: Hashable, column: pd.Series) -> bool:
    """Whether a column's type or its name says that its values are labels."""
    if not pd.api.types.is_numeric_dtype(column):
        return True
    own = list(words(name))
    is_id = len(own) > 1 and own[-1] in ("id", "code")
    while own and _LABEL_WORD.fullmatch(own[-1]):
        own.pop()
    *before, last = own or [""]
    is_unit = _UNITS.fullmatch(last.removesuffix("id")) and not is_measure(" ".join(before))
    is_unit = is_unit and not any(map(_OF_A_QUANTITY.fullmatch, before))
    return bool(is_id or is_unit) and bool(np.all(_known(column) % 1 == 0))


def has_category_values(name: Hashable, column: pd.Series) -> bool:
    """Whether whole numbers recur as labels do: few, numbered off evenly, or far apart."""
    values = _known(column)
    distinct = np.unique(values)
    is_amount = any(map(_AMOUNTS.fullmatch, words(name)))
    if is_amount or np.any(distinct % 1) or 2 * len(distinct) > len(values):
        return False
    if len(distinct) <= _MOST_CODES:
        return True
    if is_measure(name):
        return False
    span = np.ptp(distinct) + 1
    if span > 10 * len(distinct):
        return bool(np.mean(distinct % 5 == 0) < 0.5)
    # A count or a score thins out towards one end at least.
    thirds = np.histogram(values, 3)[0] / len(values)
    return bool(distinct[0] % 100 <= 1 and len(distinct) > 0.8 * span and thirds.min() > 0.22)


def _known(column: pd.Series) -> NDArray:
    values = column.to_numpy(float, na_value=np.nan)
    return values[np.isfinite(values)]
