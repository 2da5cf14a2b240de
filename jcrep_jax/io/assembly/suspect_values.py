"""Warnings for weights that may be codes, and for attributes that may be groups."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common.codes import PRESENT_MARK, codes_advice, is_customary_code, meanings
from jcrep_jax.io.common.draft import TieRows
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, advice, flag, listing
from jcrep_jax.io.common.tools import USUAL_CODES
from jcrep_jax.network import Network

_LONGEST_SCALE = 7


def suspected_codes(ties: TieRows, options: Options) -> dict[int, str]:
    """Values that stand apart from the rest, with what they probably mean.

    Counts have a tail that reaches 9 or 99 by degrees. A code lies beyond a short scale that is
    used to its end, or fills the whole row of someone who did not respond.
    """
    if ties.values is None or options.codes == {}:
        return {}
    known = (np.abs(ties.values) < PRESENT_MARK) & (ties.sources != ties.targets)
    values, sources = ties.values[known], ties.sources[known]
    counts = pd.Series(values).value_counts()
    if len(counts) > 200:
        return {}
    explained = set(meanings(options).values())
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


def codes_sentence(codes: dict[int, str], options: Options) -> str:
    return (
        f"Among the values, {listing(codes)} {'stand' if len(codes) > 1 else 'stands'} apart, as a "
        f"code would. If so, say what it means, as in {codes_advice(codes, options)}."
    )


def warn_of_complete(network: Network, options: Options, log: Log) -> None:
    """Where every pair is an edge, some value probably means "no"."""
    n_pairs = network.n_possible - network.n_unobserved
    if n_pairs < 12 or network.n_edges < 0.9 * n_pairs:
        return
    counts = pd.Series(network.weights, dtype=float).value_counts()
    if set(counts.index[:2]) == {1, 2} and all(x > 5 for x in counts.index[2:]):
        no = int(counts.index[0])
        odd = {int(x): "unobserved" for x in counts.index[2:] if is_customary_code(f"{x:g}")}
        log.warn(
            f"Nearly every pair is an edge, since the values are 1 and 2 and never 0. If {no} "
            f"means no tie, set {codes_advice({no: 'absent', **odd}, options)}."
        )
    elif network.n_edges == n_pairs >= 20:
        log.warn(
            f"Every pair is an edge. If some are no ties, say which with {flag('weight')} and "
            f"{flag('codes')} or {flag('min_weight')}."
        )


def warn_of_separate_groups(network: Network, log: Log) -> None:
    """An attribute that no edge crosses."""
    if network.group_names or network.n_edges < 6:
        return
    for name, column in network.attributes.items():
        try:
            codes, _ = pd.factorize(column)
        except TypeError:
            continue
        own = codes[network.sources]
        if codes.min() >= 0 and (own == codes[network.targets]).all():
            sizeable = np.count_nonzero(np.bincount(own) > 2)
            if sizeable > 1 and np.bincount(codes).max() < 0.9 * network.n_nodes:
                return log.warn(
                    f"No tie joins the {codes.max() + 1:,} values of column {name!r}, but all were "
                    f"read as one network. If they are separate groups, set {advice(groups=name)}."
                )
