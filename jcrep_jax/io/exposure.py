"""`exposure=`: how long nodes or ties were watched, from a column, a file or an object."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import exposure_numbers
from jcrep_jax.io.draft import Draft, TieRows
from jcrep_jax.io.infer.ends import Hints
from jcrep_jax.io.infer.header import header_of
from jcrep_jax.io.layout import Layout, TableSource, as_frame, flag, is_a, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.side_tables import labels_in, load_table, matrix_in
from jcrep_jax.io.source import read_parsed
from jcrep_jax.io.tables import Grid
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import frozen, pair_keys
from jcrep_jax.network.ties import require_matrix_memory, within_groups


def with_exposure(network: Network, draft: Draft, layout: Layout, log: Log) -> Network:
    """The network, whose nodes are the draft's, with the exposure that was given or declared."""
    given = draft.exposure if layout.exposure is None else layout.exposure
    if given is None:
        return network
    if any(ties.exposure is not None for ties in draft.relations.values()):
        values = _exposure_of_rows(draft.relations, draft, network, log)
    elif (column := _attribute(network, given)) is not None:
        log.note(f"Exposure comes from the nodes' attribute {column.name!r}.")
        values = _of_nodes(column.to_numpy(), network, log)
    else:
        with log.part(f"In {flag('exposure')}: ") as own:
            values = _given(as_frame(given), draft, network, own)
            own.notes = [x for x in own.notes if x not in own.details]
    if values.ndim == 1:
        log.note("A pair was watched while either of its nodes was, so its exposure is their sum.")
    watched = network.replace(exposure=frozen(values))
    if more := watched.n_unobserved - network.n_unobserved:
        log.note(f"An exposure that is 0 or unknown leaves {counted(more, 'tie')} unobserved.")
    return watched


def _attribute(network: Network, given: object) -> pd.Series | None:
    if not isinstance(given, str | int):
        return None
    attributes = network.attributes
    if (at := column_names.find_name(list(attributes.columns), given)) is not None:
        return attributes.iloc[:, at]
    if isinstance(given, str) and os.path.exists(os.path.expanduser(given)):
        return None
    known = f" The nodes have {listing(attributes.columns, 30)}." if attributes.shape[1] else ""
    raise InputError(
        f"There is no column {given!r} for {flag('exposure')}, among the ties or in a roster given "
        f"as {flag('nodes')}, and no such file.{known}"
    )


def _given(given: Any, draft: Draft, network: Network, log: Log) -> NDArray:
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        return _of_table(given, draft, network, log)
    if isinstance(given, pd.Series | Mapping):
        items = list(given.items())
        cells = np.fromiter((value for _, value in items), dtype=object)
        return _of_nodes(cells[_rows([label for label, _ in items], network, log)], network, log)
    if is_a(given, "scipy.sparse", "sparray", "spmatrix"):
        require_matrix_memory(max(given.shape))
        given = given.toarray()
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(float), np.nan)
    cells = np.asarray(given, dtype=None if hasattr(given, "dtype") else object)
    if cells.shape not in ((n := network.n_nodes,), (n, n)):
        found = f"the shape {cells.shape}" if cells.ndim else f"a {type(given).__name__}"
        raise InputError(
            f"Give a column's name, a file, a table, values by label, or an array of shape ({n},) "
            f"or ({n}, {n}) in the order of the nodes, not {found}."
        )
    log.note(f"It has no labels, so it follows the nodes' order: {listing(network.nodes, 3)}.")
    return _of_nodes(cells, network, log) if cells.ndim == 1 else _of_matrix(cells, network, log)


def _rows(labels: Sequence[Hashable], network: Network, log: Log) -> NDArray:
    """Each node's position among the labels."""
    found = _positions(labels, network, log)
    counts = np.bincount(found[found >= 0], minlength=network.n_nodes)
    for faulty, fault in ((counts == 0, "is no value"), (counts > 1, "are several values")):
        if faulty.any():
            names = listing((network.nodes[at] for at in np.flatnonzero(faulty)), 5)
            raise InputError(f"There {fault} for {names}. Its labels are {listing(labels, 3)}.")
    return np.argsort(found)[np.count_nonzero(found < 0) :]


def _positions(labels: Sequence[Hashable], network: Network, log: Log) -> NDArray:
    found = np.fromiter(map(network.labels.find, labels), dtype=np.int64, count=len(labels))
    if strangers := [labels[at] for at in np.flatnonzero(found < 0).tolist()]:
        log.warn(
            f"Left out {listing(strangers, 5)}, which the network lacks. If they were watched and "
            f"have no ties, add them with {flag('nodes')}."
        )
    return found


def _of_nodes(cells: NDArray, network: Network, log: Log) -> NDArray:
    values = exposure_numbers(cells, lambda at: f"of {network.nodes[at]!r}", log)
    if len(lacking := np.flatnonzero(np.isnan(values))):
        names = listing((network.nodes[at] for at in lacking), 5)
        raise InputError(f"The exposure is missing for {names}. Write 0 if never watched.")
    return values


def _of_matrix(cells: NDArray, network: Network, log: Log) -> NDArray:
    def where(at: int) -> str:
        return "of " + " → ".join(repr(network.nodes[end]) for end in divmod(at, n))

    n = network.n_nodes
    require_matrix_memory(n)
    cells = cells.astype(np.float64 if cells.dtype.kind in "biuf" else object, order="C")
    np.fill_diagonal(cells, 0)
    values = exposure_numbers(cells.ravel(), where, log).reshape(n, n)
    log.note("It is a matrix, read from row to column.")
    return np.nan_to_num(values)


def _of_table(source: TableSource, draft: Draft, network: Network, log: Log) -> NDArray:
    table = load_table(source, Layout(), own := Log())
    if not (names := header_of(table, Layout())):
        raise InputError("The table has no columns or no rows.")
    if ends := column_names.end_columns(names):
        spare: list[Hashable] = [name for at, name in enumerate(names) if at not in ends]
        values = _of_pairs(table, spare, draft, network, log)
    elif len(names) == 2 < network.n_nodes:
        raise InputError(
            f"Two columns are no matrix. Give a table of nodes as {flag('nodes')}, and the name of "
            "its column here."
        )
    else:
        # Unlike `blank`, a code does not let a misspelt name pass as a row that is missing.
        labels, cells = matrix_in(table, Layout(form="matrix", codes={"": "unobserved"}), own)
        cells = _mirrored_if_half(cells, log)
        if labels is not None:
            rows = _rows(labels, network, log)
            cells = cells[np.ix_(rows, rows)]
        values = _given(cells, draft, network, log if labels is None else Log())
    log.extend(own.only_warnings())
    return values


def _mirrored_if_half(values: NDArray, log: Log) -> NDArray:
    lower = np.tri(len(values), k=-1, dtype=bool)
    for blank in (lower, lower.T):
        if np.isnan(values[blank]).all():
            log.note("Half of the matrix is blank, so each value holds for both directions.")
            return np.where(blank, values.T, values)
    return values


def _of_pairs(
    table: Grid | pd.DataFrame, spare: list[Hashable], draft: Draft, network: Network, log: Log
) -> NDArray:
    groups = None if draft.groups is None else str(draft.groups.name)
    spare = [name for name in spare if name != groups and not column_names.is_row_names(name)]
    named = list(filter(column_names.is_exposure, spare)) or spare
    if len(named) != 1:
        raise InputError(
            "A list of pairs needs one column beside its source and target, or one called "
            f"'exposure'. It has {listing(spare) or 'none'}."
        )
    layout, own = Layout(weight=False, exposure=named[0], groups=groups, nodes=[]), Log()
    listed = read_parsed(table, layout, Hints(), own, as_text=False).draft
    log.extend(own.only_warnings())
    log.note(f"It lists pairs, with their exposure in column {named[0]!r}.")
    ties = listed.relations[""].renumbered(_positions(labels_in(listed, network), network, log))
    ties = ties.rows(np.flatnonzero((ties.sources >= 0) & (ties.targets >= 0)))
    return _exposure_of_rows({"": ties}, draft, network, log)


def _exposure_of_rows(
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
                + (f" Read one at a time with {flag('relation')}." if not network.is_panel else "")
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
