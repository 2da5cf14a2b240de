"""Weights that may be codes. They are told apart before a negative one is refused."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.draft import TieRows
from jcrep_jax.io.layout import Layout, listing
from jcrep_jax.io.tools import USUAL_CODES
from jcrep_jax.io.value_cells import PRESENT_MARK, codes_advice, is_customary_code, meanings

_LONGEST_SCALE = 7


def suspected_codes(ties: TieRows, layout: Layout) -> dict[int, str]:
    """Values that stand apart from the rest, with what they probably mean.

    Counts have a tail that reaches 9 or 99 by degrees. A code lies beyond a short scale that is
    used to its end, or fills the whole row of someone who did not respond.
    """
    if ties.values is None or layout.codes == {}:
        return {}
    known = (np.abs(ties.values) < PRESENT_MARK) & (ties.sources != ties.targets)
    values, sources = ties.values[known], ties.sources[known]
    counts = pd.Series(values).value_counts()
    if len(counts) > 200:
        return {}
    explained = set(meanings(layout).values())
    odd = [x for x in counts.index if x not in explained and is_customary_code(f"{x:g}")]
    rest = counts.drop(odd).drop(0.0, errors="ignore")
    if set(rest.index) - set(USUAL_CODES) == {1} and rest[1] > 2:
        odd += [x for x in USUAL_CODES if x in rest.index and x not in explained]
        rest = rest[[1]]
    elif len(rest) == 2 and rest.index.min() == 1 and rest.index.max() not in explained:
        # Beside 0 and 1, any one whole number may have been chosen as the code.
        other = rest.index.max()
        if other % 1 == 0 and fills_a_row(other, sources, values):
            odd, rest = [*odd, other], rest[[1]]
    top = rest.index.max()
    return {
        int(code): USUAL_CODES.get(int(code), "unobserved")
        for code in sorted(odd)
        if (code < 0 or code > top + 1)
        and (fills_a_row(code, sources, values) or (code > 0 and _is_scale(rest, counts[code])))
    }


def _is_scale(counts: pd.Series, strays: int) -> bool:
    top = counts.index.max()
    if not top <= _LONGEST_SCALE or set(counts.index) != set(range(1, int(top) + 1)):
        return False
    return bool(counts[top] > 2 and (top == 1 or (strays > 1 and counts[top] > counts.max() / 3)))


def fills_a_row(code: float, sources: NDArray, values: NDArray) -> bool:
    """Whether some node has this value alone, and at least as often as most nodes have edges."""
    n = sources.max(initial=0) + 1
    coded = np.bincount(sources[values == code], minlength=n)
    other = np.bincount(sources[values != code], minlength=n)
    edges = np.bincount(sources[(values != code) & (values != 0)], minlength=n)
    return bool(((other == 0) & (coded >= max(3, np.quantile(edges, 0.75)))).any())


def codes_sentence(codes: dict[int, str], layout: Layout) -> str:
    return (
        f"Among the values, {listing(codes)} {'stand' if len(codes) > 1 else 'stands'} apart, as a "
        f"code would. If so, say what it means, as in {codes_advice(codes, layout)}."
    )
