"""What a network shows of a wrong reading, whatever the form of its file."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.draft import Draft, sides_hint
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import codes_advice, is_customary_code
from jcrep_jax.labels import counted
from jcrep_jax.network import Network

_FEWEST_TURNED, _FEWEST_COMPARED = 5, 30  # ties


def check_network(network: Network, draft: Draft, asked: Layout, log: Log) -> None:
    _warn_of_complete(network, asked, log)
    if draft.attributes is not None:
        _warn_of_separate_groups(network, log)
    if network.layers and not network.is_panel and (hint := sides_hint(list(network.layers))):
        log.warn(f"The layers were read as separate relations.{hint}")
    if network.is_panel:
        listed = {name: ties.lists(network.n_nodes) for name, ties in draft.relations.items()}
        _refuse_strangers(listed, draft, asked, log)
        _check_sameness(dict(network.layers), listed, asked, log)
        for name in (name for name, wave in network.layers.items() if not wave.n_edges):
            log.warn(f"Wave {name!r} has no edges.")


def _warn_of_complete(network: Network, layout: Layout, log: Log) -> None:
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
            f"means no tie, set {codes_advice({no: 'absent', **odd}, layout)}."
        )
    elif network.n_edges == n_pairs >= 20:
        log.warn(
            f"Every pair is an edge. If some are no ties, say which with {flag('weight')} and "
            f"{flag('codes')} or {flag('min_weight')}."
        )


def _warn_of_separate_groups(network: Network, log: Log) -> None:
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


def _check_sameness(
    waves: dict[str, Network], listed: dict[str, NDArray], layout: Layout, log: Log
) -> None:
    """Whatever the files' form, a wave that was turned or renumbered is unlike the last."""
    for (earlier, before), (later, after) in pairwise(waves.items()):
        pair = f"waves {earlier!r} and {later!r}"
        gone, new = (
            {str(x).lstrip("0"): x for x in map(before.nodes.__getitem__, np.flatnonzero(own))}
            for own in (listed[earlier] & ~listed[later], listed[later] & ~listed[earlier])
        )
        if (same := next((x for x in gone if x in new), None)) is not None:
            log.warn(
                f"In {pair}, {gone[same]!r} and {new[same]!r} were read as two nodes. If a "
                "spreadsheet dropped the leading zeros, restore them."
            )
        if (
            layout.period is not None and not layout.spells
        ):  # Events need not recur, and may be answers.
            continue
        i, j = before.sources, before.targets
        kept, turned = after.tie_states(i, j), after.tie_states(j, i) == 1
        is_one_way = before.tie_states(j, i) == 0
        n_kept, n_turned = (np.sum(is_one_way & x) for x in (kept == 1, turned & (kept == 0)))
        if n_turned >= max(_FEWEST_TURNED, 3 * n_kept) and 2 * n_turned > is_one_way.sum():
            log.warn(
                f"Between {pair}, {n_turned:,} one-way ties turn round and only {n_kept:,} stay. "
                f"If one has senders and receivers swapped, name {flag('source')} and "
                f"{flag('target')}, or transpose its matrix."
            )
        elif (count := min(int(np.sum(kept >= 0)), after.n_edges)) >= _FEWEST_COMPARED and (
            np.sum(kept == 1) < count * min(1.5 * after.n_edges / after.n_possible + 0.02, 0.25)
        ):
            log.warn(
                f"The {pair} share only {counted(int(np.sum(kept == 1)), 'tie')}, about what "
                "chance would give. Check that each node has the same label in both."
            )


def _refuse_strangers(listed: dict[str, NDArray], draft: Draft, layout: Layout, log: Log) -> None:
    def examples(name: str) -> str:
        nodes = (draft.nodes[at] for at in np.flatnonzero(listed[name])[:3])
        return f"{name!r} has {listing(nodes)}"

    filled = [name for name in listed if listed[name].any()]
    strangers = [(x, y) for x, y in pairwise(filled) if not (listed[x] & listed[y]).any()]
    if strangers and np.sum(list(listed.values()), axis=0).max() < 2:
        raise InputError(
            f"The waves have no node in common: {', and '.join(map(examples, strangers[0]))}. Give "
            f"each node the same label in every wave. If they are separate groups, use "
            f"{flag('groups')}."
        )
    if strangers and layout.period is None:
        log.warn(f"Two waves have no node in common: {', and '.join(map(examples, strangers[0]))}.")
