"""Rows that each give one tie's exposure, as a matrix."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.draft import Draft, TieRows
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import flag
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.exposure import require_matrix_memory, within_groups
from jcrep_jax.network.pairs import pair_keys


def exposure_of_rows(
    relations: Mapping[str, TieRows], draft: Draft, network: Network, log: Log
) -> NDArray:
    """A tie without a row takes its reverse's exposure. `draft` is what gave the network."""
    n = network.n_nodes
    require_matrix_memory(n)
    values = np.full((n, n), np.nan)
    for ties in relations.values():
        keys, totals = _totals(ties, network, log)
        earlier = values.flat[keys]
        if (unlike := (earlier > 0) & (totals > 0) & ~np.isclose(earlier, totals, atol=0)).any():
            at = int(unlike.argmax())
            raise InputError(
                f"{network.part_name.title()}s share one exposure, but {_tie(keys[at], network)} "
                f"has {earlier[at]:g} in one and {totals[at]:g} in another."
                + f" Read one at a time with {flag('relation')}."
                * (not network.is_panel)
            )
        values.flat[keys] = np.fmax(earlier, totals)
    unlisted = np.isnan(values)
    sources, targets = np.nonzero(unlisted & ~unlisted.T)
    if len(sources):
        log.note(f"{counted(len(sources), 'tie')} without a row took the exposure of the reverse.")
        values[sources, targets] = values[targets, sources]
    unlisted &= unlisted.T & within_groups(n, network.group_codes)
    unlisted[network.impossible_sources, network.impossible_targets] = False
    unlisted[network.unobserved_sources, network.unobserved_targets] = False
    values[np.isnan(values)] = 0
    if count := int(np.count_nonzero(unlisted)):
        _require_pair_without_tie(values > 0, draft)
        log.warn(
            f"{counted(count, 'tie')}, such as {_tie(unlisted.argmax(), network)}, have no row in "
            "either direction, so they have no exposure and are unobserved. If they were watched, "
            "list them with their exposure."
        )
    return values


def _tie(key: int | np.integer, network: Network) -> str:
    return " → ".join(repr(network.nodes[end]) for end in divmod(int(key), network.n_nodes))


def _totals(ties: TieRows, network: Network, log: Log) -> tuple[NDArray, NDArray]:
    """Repeated rows are bouts of watching, so their exposures add up as their weights do."""
    if ties.exposure is None:
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    ties = ties.rows(np.flatnonzero(ties.sources != ties.targets))
    assert ties.exposure is not None
    of_rows = pair_keys(ties.sources, ties.targets, network.n_nodes)
    keys, first, codes = np.unique(of_rows, return_index=True, return_inverse=True)
    known = np.nan_to_num(ties.exposure)
    repeats = int(np.count_nonzero(known)) - len(np.unique(codes[known > 0]))
    if repeats:
        sentence = f"The exposures of {counted(repeats, 'repeated row')} were added to their ties'."
        if (known == known[first][codes]).all():
            log.warn(
                f"{sentence} Each tie has one value on all its rows. If that is its total already, "
                "give each tie one row."
            )
        else:
            log.note(sentence)
    return keys, np.bincount(codes, known, len(keys))


def _require_pair_without_tie(watched: NDArray, draft: Draft) -> None:
    for ties in draft.relations.values():
        tied = ties if ties.values is None else ties.rows(np.flatnonzero(ties.values))
        watched[tied.sources, tied.targets] = watched[tied.targets, tied.sources] = False
    if not watched.any():
        raise InputError(
            "Only pairs with a tie have an exposure, so all others would be unobserved. Add a row "
            "of weight 0 for each pair that was watched and had no tie, or give "
            f"{flag('exposure')} a matrix, a list of all pairs, or a column of the roster."
        )
