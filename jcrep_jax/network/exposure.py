"""How long each node or tie was watched, and the ties that were never watched."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import counted
from jcrep_jax.memory import require_memory
from jcrep_jax.network.pairs import frozen

_BYTES_PER_LISTED_TIE = 40


def require_matrix_memory(n: int) -> None:
    require_memory(
        20 * n * n,
        f"An exposure for each tie among {n:,} nodes",
        "Give one for each node instead.",
    )


def checked_exposure(
    given: ArrayLike, nodes: Sequence[Hashable], groups: NDArray | None, impossible: NDArray
) -> NDArray:
    """A frozen vector or matrix. One that is so already is shared, and not copied."""
    n = len(nodes)
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iufO":
            raise TypeError(f"it holds {values.dtype}")
        if values.shape == (n, n) and not _is_frozen(values):
            require_matrix_memory(n)
        values = values if _is_frozen(values) else values.astype(np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The exposure must be an array of numbers: {error}.") from None
    if values.shape not in ((n,), (n, n)):
        raise InputError(
            f"The exposure has the shape {values.shape}. It needs ({n},) for a value per node, or "
            f"({n}, {n}) for one per tie."
        )
    if values.ndim == 2:
        void = np.isnan(values) | ~within_groups(n, groups)
        void.flat[impossible] = True
        if values.any(where=void):
            if not values.flags.writeable:
                require_matrix_memory(n)
                values = values.copy()
            values[void] = 0
    if not (usable := (values >= 0) & (values < np.inf)).all():
        at = np.unravel_index(usable.argmin(), values.shape)
        whose = " → ".join(repr(nodes[int(position)]) for position in at)
        raise InputError(
            f"The exposure of {whose} is {values[at]:g}, but it must be finite and not negative."
        )
    return frozen(values)


def _is_frozen(values: NDArray) -> bool:
    return values.dtype == np.float64 and values.flags.owndata and not values.flags.writeable


def within_groups(n: int, groups: NDArray | None) -> NDArray:
    """Which ties join two different nodes of one group."""
    within = np.ones((n, n), dtype=bool) if groups is None else groups[:, None] == groups[None, :]
    np.fill_diagonal(within, False)
    return within


def exposure_of_ties(exposure: NDArray | None, sources: NDArray, targets: NDArray) -> NDArray:
    if exposure is None:
        return np.ones(np.broadcast_shapes(np.shape(sources), np.shape(targets)))
    if exposure.ndim == 1:
        return exposure[sources] + exposure[targets]
    return exposure[sources, targets]


def refuse_unwatched_edges(
    exposure: NDArray, nodes: Sequence[Hashable], sources: NDArray, targets: NDArray
) -> None:
    if len(faulty := np.flatnonzero(exposure_of_ties(exposure, sources, targets) == 0)):
        source, target = nodes[sources[faulty[0]]], nodes[targets[faulty[0]]]
        more = f" So it is with {counted(len(faulty) - 1, 'more tie')}." * (len(faulty) > 1)
        raise InputError(
            f"The tie {source!r} → {target!r} exists, but its exposure is 0 or unknown, as if it "
            f"was never watched.{more} Correct the exposure, or remove such ties."
        )


def unwatched_keys(exposure: NDArray, groups: NDArray | None) -> NDArray:
    """The keys of the ties within groups whose exposure is 0, and perhaps of self-loops."""
    n = len(exposure)
    if exposure.ndim == 2:
        unwatched = (exposure == 0) & within_groups(n, groups)
        _require_list_memory(int(np.count_nonzero(unwatched)))
        return np.flatnonzero(unwatched)
    idle = np.flatnonzero(exposure == 0)
    codes = np.zeros(len(idle), dtype=np.intp) if groups is None else groups[idle]
    order = np.argsort(codes, kind="stable")
    idle, codes = idle[order], codes[order]
    firsts, sizes = np.searchsorted(codes, codes), np.bincount(codes)[codes]
    _require_list_memory(int(sizes.sum()))
    partners = np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
    return np.repeat(idle * n, sizes) + idle[partners]


def _require_list_memory(count: int) -> None:
    require_memory(
        _BYTES_PER_LISTED_TIE * count,
        f"Listing the {count:,} ties with an exposure of 0",
        "Leave out the nodes that were never watched.",
    )
