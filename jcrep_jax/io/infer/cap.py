"""Whether a survey allowed only so many names."""

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.io.layout import Layout, advice, flag
from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, layers_of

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
        + f" If there was none, set {advice(cap=False)}."
        * (layout.cap is None)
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
