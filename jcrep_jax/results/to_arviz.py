"""A Posterior in ArviZ's container, for both its 0.x and its 1.x interface."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import import_extra
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.network import Network
from jcrep_jax.results.result import Record


def convert(
    net: Network,
    samples: dict[str, NDArray],
    trace: dict[str, NDArray],
    settings: Record,
    pointwise: Callable[[], NDArray] | None,
) -> Any:
    """`pointwise` gives the log-likelihood of each pair, if that is wanted."""
    arviz = import_extra("arviz", "arviz", "to_arviz")
    thin = settings["thin"]
    trace = {name: values[:, ::thin] if pointwise else values for name, values in trace.items()}
    stats = {
        new: trace.pop(old)
        for old, new in (("diverging", "diverging"), ("leapfrogs", "n_steps"))
        if old in trace
    }
    # Every variable must have the same draws, so thinned sites come only with thinned traces.
    sites = (samples if pointwise or thin == 1 else {}) | trace
    # A site of the user's own may be called u too, and yet be something else. It gives way.
    draws = {
        f"site.{name}" if _clashes(name, sites) else name.removeprefix("params."): values
        for name, values in sites.items()
    }
    draws["total_log_likelihood"] = draws.pop("log_likelihood")
    groups = {"posterior": draws} | ({"sample_stats": stats} if stats else {})
    if pointwise:
        groups["log_likelihood"] = {"pairs": pointwise()}

    dims = {
        "u": ["node", "community"],
        "v": ["node", "community"],
        "effects.r": ["node"],
        "amounts.sending": ["node"],
        "amounts.receiving": ["node"],
        "closeness.positions": ["node", "dimension"],
        "pairs": ["pair"],
    }
    coords = {"node": [str(label) for label in net.nodes]}
    if "group_eta" in draws and (settings["model"] is None or "group_eta.shift" in samples):
        dims["group_eta"], coords["group"] = ["group"], list(map(str, net.group_names))
    if "responses" in draws:
        dims["responses"], coords["response"] = ["response"], list(RESPONSES)
    if settings["effects"]:
        dims["effects"], coords["effect"] = (
            ["effect"],
            [" on ".join(x) for x in settings["effects"]],
        )
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def _clashes(name: str, sites: dict[str, NDArray]) -> bool:
    ours = sites.get(f"params.{name}")
    return ours is not None and not np.array_equal(ours, sites[name])
