"""The paper's figures for its two real networks."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jcrep_jax as jc


def _matrix(ax: Any, values: np.ndarray, order: np.ndarray, title: str) -> Any:
    ax.set(xticks=[], yticks=[])
    ax.set_title(title, fontsize=9)
    return ax.imshow(np.nan_to_num(values)[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1)


def _order(fit: Any) -> np.ndarray:
    return np.argsort(fit.memberships()["community"].to_numpy(int), kind="stable")


def memberships(fits: dict[str, Any]) -> Figure:
    figure = Figure((4.2 * len(fits), 4.8), layout="constrained")
    for (name, fit), ax in zip(fits.items(), figure.subplots(1, len(fits)), strict=True):
        jc.plot.network(fit, ax=ax).set_title(name)
    return figure


def reconstructions(net: jc.Network, fits: dict[str, Any]) -> Figure:
    figure = Figure((1.9 * (len(fits) + 1.4), 4.1), layout="constrained")
    order = _order(fits["JointCRep"])
    for kind, row in zip(
        ("marginal", "conditional"), figure.subplots(2, len(fits) + 1), strict=True
    ):
        image = _matrix(row[0], net.to_scipy().toarray(), order, "Data")
        row[0].set_ylabel(kind)
        for (name, fit), ax in zip(fits.items(), row[1:], strict=True):
            _matrix(ax, fit.matrix(kind).to_numpy(), order, name)
    figure.colorbar(image, ax=figure.axes, shrink=0.7)
    return figure


def samples(net: jc.Network, fits: dict[str, Any]) -> Figure:
    figure, order = Figure((10, 1.8 * len(fits)), layout="constrained"), _order(fits["JointCRep"])
    for (name, fit), row in zip(fits.items(), figure.subplots(len(fits), 6), strict=True):
        _matrix(row[0], net.to_scipy().toarray(), order, "Data")
        for seed, ax in enumerate(row[1:]):
            _matrix(ax, fit.sample(seed).to_scipy().toarray(), order, name)
    return figure


def precision_and_recall(net: jc.Network, fit: Any) -> Figure:
    pairs = net.pair_table(*np.nonzero(1 - np.eye(net.n_nodes)))
    counts = jc.metrics.confusion_matrix(jc.metrics.pair_states(net, pairs), fit.predict(pairs))
    figure = Figure((7, 3.4), layout="constrained")
    for title, axis, ax in zip(("Precision", "Recall"), (0, 1), figure.subplots(1, 2), strict=True):
        shares = counts.to_numpy() / np.maximum(counts.to_numpy().sum(axis=axis, keepdims=True), 1)
        ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), share in np.ndenumerate(shares):
            ax.text(
                column,
                row,
                f"{share:.2f}",
                ha="center",
                va="center",
                color="white" if share > 0.55 else "black",
            )
        ax.set_xticks(range(4), counts.columns)
        ax.set_yticks(range(4), counts.index)
        ax.set(title=title, xlabel="Predicted state", ylabel="True state")
    return figure


def overview(posterior: jc.Posterior) -> Figure:
    figure = Figure((8.6, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.2, 1))
    jc.plot.network(posterior, ax=left)
    jc.plot.eta_posterior(posterior, ax=right).set_box_aspect(0.8)
    return figure
