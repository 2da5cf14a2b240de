"""Whether a network's weights can be modelled as amounts, and as which kind."""

import numpy as np

from jcrep_jax.errors import Advice, InputError, InputWarning, Note
from jcrep_jax.network import Network

_MOST_RATINGS = 11
_HELD_AT_THE_TOP = 0.04, 5  # a share of the ties, and a number
_OUTLYING_GAP = 1000


def weights_vary(net: Network) -> bool:
    """The union of layers without weights only counts those layers."""
    if net.layers and all(layer.weights is None for layer in net.layers.values()):
        return False
    return net.weights is not None and bool(np.ptp(net.weights) > 1e-9 * net.weights.max())


def look_like_ratings(net: Network) -> bool:
    """Few values, with many ties at the highest. Counts thin out instead."""
    assert net.weights is not None
    counts = np.unique(net.weights, return_counts=True)[1]
    share, number = _HELD_AT_THE_TOP
    return 1 < len(counts) <= _MOST_RATINGS and counts[-1] >= max(share * net.n_edges, number)


def kind_of_amounts(net: Network, asked: bool | str) -> tuple[str, Advice]:
    """Either "counts" or "continuous", with what the user should know of the weights."""
    _require_amounts(net)
    assert net.weights is not None
    are_whole = bool((net.weights == np.round(net.weights)).all())
    if asked == "counts" and not are_whole:
        raise InputError('amounts="counts" needs whole numbers. Use amounts="continuous".')
    are_ratings = asked is True and look_like_ratings(net)
    doubts = []
    if are_ratings:
        doubts.append(
            f"The weights look like ratings on a short scale, from {net.weights.min():g} to "
            f"{net.weights.max():g}. Ratings are not counts, so they are taken as continuous, and "
            'ρ only describes them roughly. If they are counts, set amounts="counts" '
            "(--amounts-as counts)."
        )
    second, largest = np.partition(net.weights, -2)[-2:]
    if largest > _OUTLYING_GAP * second:
        source, target = net.edges().iloc[net.weights.argmax()].tolist()
        doubts.append(
            f"The weight of {source!r} → {target!r} is {largest:.3g}, and the next largest only "
            f"{second:.3g}. Check it: one such value can sway ρ."
        )
    if not net.n_mutual:
        doubts.append(
            "No pair has a tie each way, so ρ has no estimate: its draws are the prior's."
        )
    guess = "counts" if are_whole and not are_ratings else "continuous"
    return asked if isinstance(asked, str) else guess, [Note(x, InputWarning) for x in doubts]


def log_moments(net: Network, are_counts: bool) -> tuple[np.float64, np.float64]:
    """The centre and the spread of the log amounts."""
    assert net.weights is not None
    # A fold's weights may all be equal, where the whole's are not.
    spread = np.log(net.weights).std() + 0.5 * are_counts
    return np.log(net.weights).mean(), spread if spread > 1e-9 else np.float64(1)


def _require_amounts(net: Network) -> None:
    if net.layers:
        one = "net.wave(name)" if net.is_panel else "net.layers[name]"
        raise InputError(f"Amounts take one {net.part_name} at a time. Pass `{one}`.")
    if net.weights is None:
        raise InputError(
            "The network has no weights, so there are no amounts to model. Name their column with "
            "weight= (--weight). Making a network undirected also drops them."
        )
    if not weights_vary(net):
        raise InputError(
            f"Every weight is {net.weights[0]:g}, so there are no amounts to model. Leave amounts "
            "(--amounts) out."
        )
    if np.array_equal(net.weights, net.tie_weights(net.targets, net.sources)):
        raise InputError(
            "Every tie has the same weight in both directions, so the weights are undirected and "
            "ρ has no meaning. Leave amounts (--amounts) out."
        )
