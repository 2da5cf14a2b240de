"""`waves=`: their order, and who took part in each."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.assembly.respondents import with_nonrespondents
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.draft import Draft, TieRows
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, advice, flag, listing
from jcrep_jax.io.common.wave_names import implied_order, respelled
from jcrep_jax.labels import counted
from jcrep_jax.network import Network

_FEWEST_TURNED, _FEWEST_COMPARED = 5, 30  # ties


def with_waves_in_order(draft: Draft, options: Options, log: Log) -> Draft:
    names = list(draft.relations)
    if options.wave_order is None and not options.lists_waves and (twice := respelled(names)):
        raise InputError(
            f"The waves {listing(twice)} look like two spellings of one. Spell it one way or, if "
            f"they are two, list all the waves in {flag('wave_order')}."
        )
    implied = (np.arange(len(names)), "as declared") if draft.is_in_order else implied_order(names)
    natural = names if implied is None else [names[at] for at in implied[0]]
    if options.wave_order is not None:
        chosen = [
            names[column_names.pick(names, x, "wave_order", "wave")] for x in options.wave_order
        ]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{flag('wave_order')} names a wave twice.")
        if others := [name for name in names if name not in chosen]:
            log.note(f"Left out the waves {listing(others)}.")
        names, how = chosen, "as given"
    elif options.lists_waves:
        how = "as given"
        if natural != names:
            log.warn(
                f"The waves were taken as given, {listing(names)}, although their names suggest "
                f"{listing(natural)}."
            )
    else:
        names, how = natural, "as they first appear" if implied is None else implied[1]
        if implied is None and len(names) > 1:
            log.warn(
                f"The waves' names do not say their order, so it is that of the data. If that is "
                f"wrong, change it in {advice(wave_order=names[:30])}."
            )
    if len(names) > 1:
        log.note(f"The waves are in order {how}: {listing(names)}.")
    else:
        log.warn(f"There is only one wave, {listing(names)}, so it was read as a plain network.")
    return replace(draft, relations={name: draft.relations[name] for name in names})


def with_absentees(
    waves: dict[str, Network], draft: Draft, options: Options, log: Log
) -> dict[str, Network]:
    """With every tie unobserved, either way, of a node that a wave does not list."""
    n = len(draft.nodes)
    listed = {name: _listed(ties, n) for name, ties in draft.relations.items()}
    _refuse_strangers(listed, draft, options, log)
    _check_sameness(waves, listed, options, log)
    ever, found = np.any(list(listed.values()), axis=0), {}
    for name, wave in waves.items():
        found[name], absent = wave, np.flatnonzero(ever & ~listed[name])
        if not wave.n_edges:
            log.warn(f"Wave {name!r} has no edges.")
        if not len(absent):
            continue
        who = f"{counted(len(absent), 'node')}, such as {draft.nodes[absent[0]]!r}"
        if draft.relations[name].members is not None or options.blank == "unobserved":
            log.note(f"Wave {name!r} lacks {who}. Their ties in it are unobserved, both ways.")
            found[name] = with_nonrespondents(wave, absent, both_ways=True)
        elif not (options.blank or options.period or draft.relations[name].by_respondent):
            log.note(
                f"No row of wave {name!r} names {who}, so they have no ties in it. If they were "
                f"away, set {advice(blank='unobserved')}."
            )
    return found


def _check_sameness(
    waves: dict[str, Network], listed: dict[str, NDArray], options: Options, log: Log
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
        if options.period is not None:  # Events need not recur, and may be answers.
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


def _listed(ties: TieRows, n: int) -> NDArray:
    ends = np.r_[ties.sources, ties.targets] if ties.members is None else ties.members
    return np.bincount(ends, minlength=n) > 0


def _refuse_strangers(listed: dict[str, NDArray], draft: Draft, options: Options, log: Log) -> None:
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
    if strangers and options.period is None:
        log.warn(f"Two waves have no node in common: {', and '.join(map(examples, strangers[0]))}.")
