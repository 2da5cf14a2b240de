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
from jcrep_jax.io.common.wave_names import implied_order
from jcrep_jax.labels import counted
from jcrep_jax.network import Network


def with_waves_in_order(draft: Draft, options: Options, log: Log) -> Draft:
    names = list(draft.relations)
    implied = implied_order(names)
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
