"""Which of the reported ties are confirmed, and which are doubtful."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from jcrep_jax.errors import InputError
from jcrep_jax.plot import style
from jcrep_jax.results.posterior import Posterior

_KINDS = {
    "Confirmed by both sides": style.BLUE,
    "One side's word, probably real": "#9fd0ee",
    "Doubtful": style.RED,
}
_MOST_NODES, _MOST_NAMED = 150, 40


def true_ties(post: Posterior, *, ax: Axes | None = None) -> Axes:
    """The reported ties as a matrix, by community. Of a large network, its first 150 nodes so.

    A tie is doubtful if it is more likely false than real.
    """
    if not isinstance(post, Posterior):
        raise InputError("Only what `sample_posterior` returns has true ties.")
    table, net = post.true_ties(), post.network.reading("union")
    is_confirmed = (table["by_source"] & table["by_target"]).fillna(False).to_numpy(bool)
    kind = np.where(table["probability"] < 0.5, 2, np.where(is_confirmed, 0, 1))
    groups = () if net.group_codes is None else (net.group_codes,)
    shown = np.lexsort((style.shares_of(post).argmax(axis=1), *groups))[:_MOST_NODES]
    cells = net.replace(weights=kind + 1.0).to_scipy(weights=True)[shown][:, shown].toarray()

    ax = style.axes(ax, (5.5, 6))
    colours = ListedColormap(["white", *_KINDS.values()])
    ax.imshow(cells, cmap=colours, vmin=-0.5, vmax=3.5, interpolation="none")
    names = [style.short_label(net.nodes[at], 12) for at in shown] * (len(shown) <= _MOST_NAMED)
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7, **style.PLAIN_TEXT)
    ax.set_yticks(range(len(names)), names, fontsize=7, **style.PLAIN_TEXT)
    some = f" ({len(shown)} of {net.n_nodes:,} nodes)" if len(shown) < net.n_nodes else ""
    ax.set(xlabel=f"Receiver{some}", ylabel="Sender")
    ax.spines[:].set_visible(True)
    counts = np.bincount(kind, minlength=len(_KINDS))
    patches = [
        Patch(color=colour, label=f"{name}: {count:,}")
        for (name, colour), count in zip(_KINDS.items(), counts, strict=True)
    ]
    ax.legend(handles=patches, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9)
    return ax
