"""What Stata, SPSS and haven declare of a column: labels for its numbers, and missing values."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.io import column_names
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import About
from jcrep_jax.io.value_cells import (
    NEGATION,
    DeclaredMissing,
    code_key,
    codes_advice,
    is_customary_code,
    meanings,
)

_LISTS_OF_PEOPLE = 20  # They are among the longest lists of labels.


class Variable(NamedTuple):
    """Values are numbers or text. `missing` holds ranges, each with both its ends."""

    labels: Mapping[Any, str]
    missing: Sequence[tuple[Any, ...]] = ()
    caption: str = ""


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
            codes, values = pd.factorize(columns[name])
            cells = [texts.get(x) or cell_text(x) or None for x in values.tolist()]
            columns[name] = pd.Series(np.array([*cells, None], object)[codes], dtype=object)
            if name == layout.waves:  # The numbers declare the order of their labels.
                levels = [cells[at] for at in np.argsort(values) if cells[at] is not None]
                columns[name] = columns[name].astype(pd.CategoricalDtype(levels, ordered=True))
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
