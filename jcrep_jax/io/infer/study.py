"""What a study's design was: the order of its waves, and any cap on names."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.layout import Choice, Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.times import implied_order, respelled
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, layers_of

# The order of a panel's waves.


def wave_order(draft: Draft, layout: Layout, log: Log) -> list[str]:
    names = list(draft.relations)
    if layout.wave_order is None and not layout.lists_waves and (twice := respelled(names)):
        raise InputError(
            f"The waves {listing(twice)} look like two spellings of one. Spell it one way or, if "
            f"they are two, list all the waves in {flag('wave_order')}."
        )
    implied = (np.arange(len(names)), "as declared") if draft.is_in_order else implied_order(names)
    if implied and not draft.is_in_order and _may_pass_new_year(names, implied[0]):
        implied = None
    natural = names if implied is None else [names[at] for at in implied[0]]
    if layout.wave_order is not None:
        names, how = _chosen(names, layout.wave_order, log), "as given"
    elif layout.lists_waves:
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
    return names


def _chosen(names: list[str], wanted: Sequence[Choice], log: Log) -> list[str]:
    chosen = [names[column_names.pick(names, x, "wave_order", "wave")] for x in wanted]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{flag('wave_order')} names a wave twice.")
    if others := [name for name in names if name not in chosen]:
        log.note(f"Left out the waves {listing(others)}.")
    return chosen


def _may_pass_new_year(names: list[str], order: NDArray) -> bool:
    """As do weeks 50, 52 and 2, which the data have in that order."""
    is_cyclic = re.fullmatch(r"(?i)(week|wk|kw|month|quarter|q|term)\W*\d\d?", names[0])
    return bool(is_cyclic and order[0] and (np.diff(order) % len(order) == 1).all())


# Whether a survey allowed only so many names.

_BY_CHANCE = 1e-3
_CLEAR_FALL = 0.5  # of the number who would give one name more


def with_cap(network: Network, layout: Layout, log: Log) -> tuple[Network, int | None]:
    """Also the cap that was recognised, if none was given."""
    if layout.cap is False:
        return network, None
    if layout.cap and (network.layers or layout.undirected):
        raise InputError(f"{flag('cap')} is for directed ties, without layers or waves.")
    lists = layers_of(network) + ([_as_answered(network.by_target)] if network.by_target else [])
    cap = layout.cap or next(filter(None, map(recognised_cap, lists)), None)
    if cap and network.layers:
        log.warn(
            f"Respondents pile up on {cap} names, as under a cap. With {network.part_name}s, "
            f"each list is taken as complete, which can lower η. If there was no cap, set "
            f"{advice(cap=False)}."
        )
    if not cap or network.layers:
        return network, None
    n_at, n_over = (int(np.sum(x(network.names_given, cap))) for x in (np.equal, np.greater))
    (log.warn if n_over > n_at else log.note)(
        f"A posterior takes the {counted(n_at, 'list')} of exactly {counted(cap, 'name')} as cut "
        f"short by a cap, and {n_over or 'no'} longer ones as complete."
        + (f" If there was none, set {advice(cap=False)}." if layout.cap is None else "")
    )
    return network.replace(cap=cap), cap


def _as_answered(by_target: Network) -> Network:
    gaps = by_target.unobserved_targets, by_target.unobserved_sources
    ends = by_target.targets, by_target.sources
    return Network(by_target.nodes, *ends, unobserved=gaps, groups=by_target.group_codes)


def recognised_cap(net: Network) -> int | None:
    """A number of names that many give, and far fewer exceed than any smooth tail would have.

    Among people all alike the tail is a binomial's. Unequal ones only lengthen it.
    """
    degrees = net.out_degrees
    counts = np.append(np.bincount(degrees[~net.nonrespondents], minlength=1), 0)
    beyond = counts.sum() - np.cumsum(counts)
    mean = counts @ np.arange(len(counts)) / max(counts.sum(), 1)
    for cap in np.flatnonzero(counts > beyond + 5).tolist():
        if cap < 2:
            continue
        codes, at_cap = group_codes(net), degrees == cap
        others = np.bincount(codes)[codes[at_cap]].mean() - 1
        binomial = mean / (cap + 1) * (others - cap) / max(others - mean, 1)
        ratio = min(binomial, counts[cap] / max(counts[cap - 1], 1) * cap / (cap + 1), 1)
        both = counts[cap] + counts[cap + 1]
        if (
            counts[cap + 1] < _CLEAR_FALL * ratio * counts[cap]
            and _at_most(counts[cap + 1], both, ratio / (1 + ratio)) < _BY_CHANCE
            and _have_more_to_name(net, at_cap)
        ):
            return cap
    return None


def _at_most(count: int, trials: int, chance: float) -> float:
    from scipy.special import bdtr  # Slow to import, and seldom needed.

    return float(bdtr(count, trials, chance))


def _have_more_to_name(net: Network, chosen: np.ndarray) -> bool:
    """In a clique the names run out too, but there hardly anyone is named by someone left off."""
    some = np.flatnonzero(chosen)[:: 1 + int(chosen.sum()) // 1000]
    i, j = (ends[np.isin(net.targets, some)] for ends in (net.sources, net.targets))
    return 4 * len(np.unique(j[net.tie_states(j, i) == 0])) > len(some)
