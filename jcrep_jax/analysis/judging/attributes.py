"""The roster's columns as categories or numbers, and which of them cannot describe a community."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.planning.separate_parts import strays
from jcrep_jax.io.categories import has_category_values, is_named_category
from jcrep_jax.labels import label_text, natural_order
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes

_ID_NAME = re.compile(r"(?i:(^|[\W_])id)$|[a-z]I[dD]$")
_ADDRESS = re.compile(r"\S@\S|\b\d{1,3}(\.\d{1,3}){3}\b|://")  # e-mail, IP or web
_FEWEST_WORDS = 4  # of a value that is a remark, if only one node has it


@dataclass(frozen=True, eq=False)
class Attribute:
    """`values` are numbers, or positions in `levels`, and NaN where missing."""

    name: str
    values: NDArray
    levels: tuple[str, ...] | None
    why_unusable: str = ""

    @property
    def known(self) -> NDArray:
        return ~np.isnan(self.values)


def attributes_of(net: Network) -> list[Attribute]:
    """Every column but the one that gives the groups."""
    found, groups, inside = [], group_codes(net), ~strays(net)
    for name, column in net.attributes.items():
        attribute = _typed(name, column.infer_objects())
        values, known = (x[attribute.known & inside] for x in (attribute.values, groups))
        n_values, n_groups = len(np.unique(values)), len(np.unique(known))
        varies = len(np.unique(known + 1j * values)) > n_groups
        if varies or not n_values == n_groups > 1:
            fault = _fault(attribute, n_values, varies)
            found.append(replace(_without_remarks(attribute), why_unusable=fault))
    return found


def _typed(name: Hashable, column: pd.Series) -> Attribute:
    kinds = pd.api.types
    if kinds.is_datetime64_any_dtype(column):
        column = column.dt.year + (column.dt.day_of_year - 1) / 366
    if kinds.is_any_real_numeric_dtype(column):
        numbers = column.to_numpy(float, na_value=np.nan)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        if not (is_named_category(name, column) or has_category_values(name, column)):
            return Attribute(str(name), numbers, None)
        column = pd.Series(numbers)
    texts = column.astype(object).map(label_text, na_action="ignore")
    codes, levels = pd.factorize(texts.where(texts != ""))
    order = natural_order(list(levels))
    places = np.append(np.argsort(order), np.nan)
    return Attribute(str(name), places[codes], tuple(levels[order]))


def _without_remarks(attribute: Attribute) -> Attribute:
    """Where people typed beside the set answers, the values that only one gave become one level."""
    if not attribute.levels:
        return attribute
    levels, codes = (
        np.array(attribute.levels, object),
        attribute.values[attribute.known].astype(int),
    )
    is_own = np.bincount(codes, minlength=len(levels)) == 1
    if not any(len(text.split()) >= _FEWEST_WORDS for text in levels[is_own]):
        return attribute
    values = attribute.values.copy()
    values[attribute.known] = np.where(is_own, np.sum(~is_own), np.cumsum(~is_own) - 1)[codes]
    return replace(attribute, values=values, levels=(*levels[~is_own], "(other text)"))


def _fault(attribute: Attribute, n_values: int, varies_within_groups: bool) -> str:
    values = attribute.values[attribute.known]
    if n_values < 2:
        return "it has only one value" if n_values else "it is empty"
    if not varies_within_groups:
        return "it is the same throughout each group"
    if attribute.levels is not None:
        if any(map(_ADDRESS.search, attribute.levels)):
            return "it holds addresses"
        if 2 * n_values <= len(values):
            return ""
        are_numbers = all(map(str.isdecimal, attribute.levels))
        return "few nodes share a value" if are_numbers else "it looks like names or free text"
    is_serial = np.ptp(values) < 1.5 * n_values or bool(_ID_NAME.search(attribute.name))
    return "it looks like an id" * bool(
        is_serial and n_values == len(values) and np.all(values % 1 == 0)
    )
