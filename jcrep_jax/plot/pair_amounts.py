"""A pair's two amounts, each against the other."""

import numpy as np
from matplotlib.axes import Axes

from jcrep_jax.errors import InputError
from jcrep_jax.plot import style
from jcrep_jax.results.posterior import Posterior

_MOST_PAIRS = 1_500


def amounts(post: Posterior, *, ax: Axes | None = None, relative: bool = False) -> Axes:
    """A dot for each mutual pair. `relative` divides each amount by what is typical of such a tie,
    which leaves what ρ measures."""
    if not isinstance(post, Posterior) or not post.has_amounts:
        raise InputError("This plot needs sample_posterior(amounts=True).")
    net = post.network
    mutual = (net.tie_states(net.targets, net.sources) == 1) & (net.sources < net.targets)
    if not mutual.any():
        raise InputError("No pair has a tie each way, so there are no amounts to compare.")
    every = -(-int(mutual.sum()) // _MOST_PAIRS)
    i, j = net.sources[mutual][::every], net.targets[mutual][::every]
    sizes = np.stack([net.tie_weights(i, j), net.tie_weights(j, i)])
    if relative:
        models = post.amount_models(20)
        sizes /= np.mean([[x.typical(i, j), x.typical(j, i)] for x in models], axis=0)
    points, counts = np.unique(sizes, axis=1, return_counts=True)
    ax, limits = style.axes(ax, (4.6, 4.4)), (sizes.min() / 1.4, sizes.max() * 1.4)
    ax.plot(limits, limits, color=style.GREY, linestyle=":", linewidth=1)
    size = np.clip(2500 / len(i), 4, 22) * np.minimum(counts, 25)
    ax.scatter(points[0], points[1], s=size, color=style.BLUE, alpha=0.55, linewidths=0)
    unit = " ÷ typical" * relative
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    ax.set(xlabel=f"Amount one way{unit}", ylabel=f"Amount back{unit}")
    ax.set_title(f"One pair in {every}" * (every > 1), fontsize=10)
    for axis in (ax.xaxis, ax.yaxis):
        style.plain_log_ticks(axis, *limits)
    return ax
