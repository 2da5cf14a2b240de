"""A row above the header that gathers its columns under headings."""

from collections import Counter

from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.end_columns import name_evidence


def is_banner(rows: list[list[str]]) -> bool:
    """Whether the first row has gaps or repeats, above a second that is a header by itself."""
    if len(rows) < 3 or any(map(tools.is_further_header, rows[1:3])):
        return False
    banner, names, *body = rows
    headings, filled = set(banner) - {""}, [name for name in names if name]
    used = [any(cells) for cells in zip(*body, strict=True)]
    unnamed = [at for at, name in enumerate(names) if used[at] and not name]
    cells = {cell for row in body for cell in row}
    if len(headings) >= len(filled) or any(map(is_number, headings)) or headings & cells:
        return False
    if any(unnamed):  # Only the corner may be blank.
        return False
    if _heads_a_matrix(names, body):
        return bool(banner[0] or unnamed) and headings.isdisjoint(names)
    if unnamed or is_value(names[0]) or names[0] in cells:
        return False
    words = [name for name in filled if not is_value(name)]
    over_numbers = any(
        name in words and any(map(is_number, column)) and all(map(is_value, column))
        for name, *column in zip(names, *body, strict=True)
    )
    hinted = sum(name_evidence.is_sender(x) or name_evidence.is_receiver(x) for x in words)
    is_header = over_numbers or hinted > 1 or column_names.label_column(names) is not None
    return bool(tools.maker(names)) or (is_header and cells.isdisjoint(words))


def _heads_a_matrix(names: list[str], body: list[list[str]]) -> bool:
    """Whether many of the names start rows, and have only values below them."""
    starts = {row[0] for row in body} - {""}
    named = [column for name, *column in zip(names, *body, strict=True) if name in starts]
    if names[0] in starts or len(named) < max(3, len(starts) / 2):
        return False
    values = [cell for column in named for cell in column if cell not in ("", "-")]
    return bool(values) and all(map(is_value, values)) and len(starts & set(values)) < 3


def names_under(banner: list[str], names: list[str]) -> list[str]:
    """A name that recurs needs its heading, as in `Friends: Ana`."""
    counts, heading, found = Counter(names), "", []
    for above, name in zip(banner, names, strict=True):
        heading = above or heading
        found.append(f"{heading}: {name}" if name and counts[name] > 1 else name)
    return found
