"""What every fitted model can do, given its probabilities for a pair."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks, workers
from jcrep_jax._version import __version__
from jcrep_jax.blocks.family import coarse_labels, labels_at
from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError
from jcrep_jax.io import as_network, write_network
from jcrep_jax.labels import label_text
from jcrep_jax.model.factors import matching_of, normalised, reaches_of
from jcrep_jax.model.pair import Joint
from jcrep_jax.model.params import Params
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.network.core import panel_of
from jcrep_jax.network.pairs import in_chunks
from jcrep_jax.network.views import layers_of
from jcrep_jax.results import ranking
from jcrep_jax.results.saving import json_array, pack_network, write_archive
from jcrep_jax.results.structure import census_and_clustering

# Shares of communities that do not depend on the scale that u, v and w trade among themselves.


def shares(params: Params, direction: str = "both", groups: NDArray | None = None) -> NDArray:
    """N × K. The out-share of k is in proportion to u_ik Σ_q w_kq Σ_j v_jq, and in mirrors it."""
    checks.one_of("direction", direction, ("both", "out", "in"))
    reaches = reaches_of(params, groups)
    weights = np.asarray(params.u, float) * (reaches[0] * (direction != "in" or params.eta is None))
    if direction != "out" and params.eta is not None:
        matching, scale = matching_of(params, reaches), np.broadcast_to(reaches[1], weights.shape)
        for rows in in_chunks(len(weights)):
            weights[rows] += (np.asarray(params.v)[rows] * scale[rows])[:, matching]
    return normalised(weights, np.nan)


def membership_table(node_shares: NDArray, net: Network) -> pd.DataFrame:
    """With groups, `community` counts within each, and `group_community` tells them apart."""
    columns = [f"share_{k}" for k in range(node_shares.shape[1])]
    table = pd.DataFrame(node_shares, index=net.node_index, columns=columns, copy=False)
    main = node_shares.argmax(axis=1)
    table["community"] = pd.arrays.IntegerArray(main, mask=np.isnan(node_shares[:, 0]))
    if (groups := net.groups) is not None:
        table.insert(0, "group", groups)
        names = groups.map(label_text).astype(str) + "/" + main.astype(str)
        table["group_community"] = names.where(table["community"].notna())
    return table


# What every fitted model can do, given its probabilities for a pair.

FORMAT_VERSION = 6
Record = dict[str, Any]
"""Settings and facts by name, as JSON holds them."""
_MOST_EDGES_CHECKED = 2_000_000
_QUANTITIES = ("marginal", "conditional", *Joint._fields, "variance", "covariance")


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    network: Network
    settings: Record = field(default_factory=dict, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    _KIND: ClassVar[str]

    @property
    @abstractmethod
    def k(self) -> int:
        """The number of communities."""

    @abstractmethod
    def memberships(self, direction: str = "both") -> pd.DataFrame:
        """By node label: `share_0` … `share_{K-1}`, and `community`, the largest share.

        `direction` is "out", "in" or "both". A node with no weight there has missing values.
        """

    @abstractmethod
    def summary(self) -> str:
        """The result in a few lines of plain text."""

    @abstractmethod
    def _joint(self, sources: NDArray, targets: NDArray) -> Joint: ...

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        """The edges of one draw, for each layer."""

    @abstractmethod
    def _candidates(self, n: int) -> Iterator[ranking.Pairs]:
        """Pairs among which the n likeliest missing ties are."""

    @abstractmethod
    def _layer(self, number: int, net: Network) -> Self: ...

    @abstractmethod
    def _arrays(self) -> dict[str, ArrayLike]: ...

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return self.network.nodes

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'

    def communities(self, k: int) -> pd.Series:
        """By node label: its community, in the best division into `k` that nests with the result's.

        Fewer than the result has are unions of its main communities, and more are parts of them.
        They are numbered from the largest. With groups, each has `k`. A node without ties has none.
        """
        k = checks.n_communities(k, self.network.n_nodes)
        return self._by_label(labels_at(self.network, self._main, k), "community")

    def coarse_communities(self) -> pd.Series:
        """By node label: the larger community into which its main one falls.

        It is the most modular division of `communities`, or the main communities themselves where
        there is no evidence of larger ones. They are numbered from the largest, within any group.
        """
        return self._by_label(self._coarse, "coarse_community")

    def _by_label(self, labels: NDArray, name: str) -> pd.Series:
        values = pd.arrays.IntegerArray(labels, labels < 0, copy=True)
        return pd.Series(values, self.network.node_index, name=name)

    @cached_property
    def _main(self) -> NDArray:
        return self.memberships()["community"].fillna(-1).to_numpy(int)

    @cached_property
    def _coarse(self) -> NDArray:
        return coarse_labels(self.network, self._main)

    def layer(self, name: str) -> Self:
        """The model of one layer or wave, which predicts and samples as a plain one does."""
        names = list(self.network.layers)
        name = self.network.wave_name(name) if self.network.is_panel else name
        if name not in names:
            raise InputError(f"There is no layer {name!r}. The layers are: {names or 'none'}.")
        return self._layer(names.index(name), self.network.layers[name])

    def predict(
        self, pairs: object, given: object = None, *, moments: bool = False
    ) -> pd.DataFrame:
        """A row for each (source, target) pair of labels, and for each layer if there are any.

        `marginal` is P(source→target). `conditional` also knows the reverse tie, as `given` (by
        default the fitted network) has it, and is the marginal where that is unobserved. `p10` is
        source→target alone. `moments=True` adds `variance` and `covariance`. With amounts, `amount`
        is the tie's expected size if it exists, and `amount_conditional` also knows the reverse.
        """
        known = self.network if given is None else as_network(given)
        sources, targets = self.network.pair_positions(pairs)
        if self.network.layers:
            if missing := set(self.network.layers) - set(known.layers):
                raise InputError(f"`given` lacks the {self.network.part_name} {missing.pop()!r}.")
            pairs, model = self.network.pair_table(sources, targets), self.knowing(known)
            return self._by_layer(
                lambda name: model.layer(name).predict(pairs, known.layers[name], moments=moments)
            )
        return self._table(sources, targets, known, _QUANTITIES if moments else _QUANTITIES[:-2])

    def knowing(self, given: Network) -> Self:
        """The model that predicts with another network's earlier waves, where it uses any."""
        return self

    def as_reported(self) -> Self:
        """The model of what respondents would say, where a posterior tells that from the true ties.

        It predicts each sender's word, and draws whole surveys. Any other is returned as it is.
        """
        return self

    def matrix(self, quantity: str = "marginal", *, given: object = None) -> pd.DataFrame:
        """Any column of `predict` for all pairs: a DataFrame, row → column, with a NaN diagonal."""
        of_amounts = ("amount", "amount_conditional") if self.settings.get("amounts") else ()
        checks.one_of("quantity", quantity, _QUANTITIES + of_amounts)
        columns = self._amounts if quantity in of_amounts else self.probabilities
        if self.network.layers:
            raise InputError(
                f"This model has {self.network.part_name}s. Choose one: `.layer(name).matrix()`."
            )
        n, index = self.network.n_nodes, self.network.node_index
        way_out = "Use predict for the pairs that you need, or missing_links."
        require_memory(8.0 * n * n, f"A full matrix of {n:,} nodes", way_out)
        known = self.network if given is None else as_network(given)
        values = np.empty((n, n))
        for sources, targets in ranking.all_pairs(n):
            values[sources, targets] = columns(sources, targets, known)[quantity]
        np.fill_diagonal(values, np.nan)
        return pd.DataFrame(
            values, index=index.rename("source"), columns=index.rename("target"), copy=False
        )

    def missing_links(
        self, n: int = 20, *, node: Hashable | None = None, direction: str = "both"
    ) -> pd.DataFrame:
        """The `n` absent or unobserved ties of highest `conditional`. `state` says which.

        With `node`, only that node's ties: those it would send ("out"), receive ("in") or "both".
        """
        n = checks.whole_number("n", n, 1)
        checks.one_of("direction", direction, ("both", "out", "in"))
        net = self.network
        if net.layers:
            table = self._by_layer(
                lambda name: self.layer(name).missing_links(n, node=node, direction=direction)
            )
            return table.nlargest(n, "conditional").reset_index(drop=True)
        if node is None:
            candidates = self._candidates(n)
        else:
            one, others = net.labels.positions([node]).repeat(net.n_nodes), np.arange(net.n_nodes)
            sides = {"out": (one, others), "in": (others, one)}
            candidates = (ends for side, ends in sides.items() if direction in (side, "both"))
        sources, targets = ranking.best_missing(
            net.reading("union"),
            candidates,
            lambda i, j: self.probabilities(i, j, net)["conditional"],
            n,
        )
        table = self._table(sources, targets, net, _QUANTITIES[:-2])
        table["state"] = np.where(net.tie_states(sources, targets) == 0, "absent", "unobserved")
        return table

    def sample(self, seed: int = 0) -> Network:
        """A network drawn from the model, on the same nodes, with every watched pair observed."""
        drawn = self._draw_network(np.random.default_rng(checks.whole_number("seed", seed, 0)))
        return drawn.replace(origin=replace(drawn.origin, warnings=()))

    def _draw_network(self, rng: np.random.Generator) -> Network:
        net, drawn = self.network, self._draw(rng)
        if net.is_panel:
            waves = zip(net.layers.items(), drawn, strict=True)
            return panel_of(
                net.replace(hidden_blocks=None).replace(notes=()),
                {name: with_edges(wave, *ends) for (name, wave), ends in waves},
            )
        parts = [with_edges(net, *ends) for ends in drawn]
        if not net.layers:
            return parts[0]
        sources, targets = np.hstack([(part.sources, part.targets) for part in parts])
        layers = dict(zip(net.layers, parts, strict=True))
        return parts[0].replace(sources=sources, targets=targets, layers=layers).replace(notes=())

    def save(self, path: str | PathLike) -> None:
        """Write an `.npz` that `jc.load` opens. It holds the network too."""
        arrays = self._arrays()
        plain = {
            item.name: value
            for item in fields(self)
            if isinstance(value := getattr(self, item.name), bool | int | float | str)
        }
        description: Record = {"kind": self._KIND, "package_version": __version__, **plain}
        description |= {"settings": self.settings, "warnings": self.warnings}
        arrays |= {"format_version": FORMAT_VERSION, "description": json_array(description)}
        write_archive(path, arrays | pack_network(self.network))

    def save_graphml(self, path: str | PathLike) -> None:
        """Write the network with its memberships as node attributes, for Gephi."""
        if not str(path).lower().endswith(".graphml"):
            raise InputError(f"A GraphML file's name must end in .graphml. It is {path}.")
        write_network(self.network, path, attributes=self.memberships())

    @cached_property
    def _excess_clustering(self) -> tuple[float, float] | None:
        """The network's clustering and that of draws, where the first is clearly higher."""
        net = self.network
        if net.n_edges > _MOST_EDGES_CHECKED or net.hidden_blocks or self.settings.get("measured"):
            return None
        count = int(np.clip(1e5 / (net.n_edges + 1), 1, 19))

        model = self.as_reported()

        def clustering(seed: int | None) -> float:
            return census_and_clustering(
                net if seed is None else model._as_observed(model.sample(seed))
            )[1]

        tasks = [partial(clustering, seed) for seed in (*range(count), None)]
        *drawn, observed = workers.in_parallel(tasks)
        usual = float(np.mean(drawn))
        is_clear = observed > max(np.quantile(drawn, 0.9), 1.1 * usual + 0.005)
        return (observed, usual) if is_clear else None

    def _as_observed(self, drawn: Network) -> Network:
        """A drawn network, in which those ties are unobserved that are in the fitted one."""
        net = self.network
        if not any(layer.n_unobserved for layer in layers_of(net)):
            return drawn
        edges = []
        for part, observed in zip(layers_of(drawn), layers_of(net), strict=True):
            ends = np.stack([part.sources, part.targets])
            seen = observed.tie_states(*ends) != UNOBSERVED
            if self.settings.get("undirected"):  # Either end's word shows the one tie.
                seen |= observed.tie_states(*ends[::-1]) != UNOBSERVED
            edges.append(ends[:, seen])
        if net.is_panel:
            waves = zip(net.layers.items(), edges, strict=True)
            return panel_of(
                net, {x: y.replace(sources=i, targets=j, weights=None) for (x, y), (i, j) in waves}
            )
        weights = None if drawn.weights is None or net.layers else drawn.weights[seen]
        sources, targets = np.concatenate(edges, axis=1)
        return net.replace(sources=sources, targets=targets, weights=weights, layers=None)

    def _by_layer(self, table_of: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        column = self.network.part_name
        tables = [table_of(name).assign(**{column: name}) for name in self.network.layers]
        return pd.concat(tables, ignore_index=True)

    def _table(
        self, i: NDArray, j: NDArray, given: Network, columns: tuple[str, ...]
    ) -> pd.DataFrame:
        quantities = self.probabilities(i, j, given)
        found = {name: quantities[name] for name in columns} | self._amounts(i, j, given)
        return self.network.pair_table(i, j).assign(**found)

    def _amounts(self, sources: NDArray, targets: NDArray, given: Network) -> dict[str, NDArray]:
        return {}

    def _positions_in(self, given: Network, i: NDArray, j: NDArray) -> tuple[NDArray, NDArray]:
        if given.nodes is self.nodes or given.nodes == self.nodes:
            return i, j
        used, place = np.unique(np.concatenate([i, j]), return_inverse=True)
        there = given.labels.positions((self.nodes[node] for node in used), "`given`")[place]
        return there[: len(i)], there[len(i) :]

    def probabilities(
        self, sources: NDArray, targets: NDArray, given: Network
    ) -> dict[str, NDArray]:
        """The columns of `predict` as arrays, for pairs given by their positions in `nodes`."""
        reverse = self._ties(given, *self._positions_in(given, targets, sources))
        joint = self._joint(sources, targets)
        marginal, conditional = self._tie_probabilities(sources, targets, joint, reverse)
        return {
            "marginal": marginal,
            "conditional": np.where(reverse == UNOBSERVED, marginal, conditional),
            "variance": joint.variance,
            "covariance": joint.covariance,
            **joint._asdict(),
        }

    def _ties(self, given: Network, sources: NDArray, targets: NDArray) -> NDArray:
        return given.tie_states(sources, targets)

    def _tie_probabilities(
        self, sources: NDArray, targets: NDArray, joint: Joint, reverse: NDArray
    ) -> tuple[NDArray, NDArray]:
        if self.settings.get("undirected"):
            # The reverse is the same tie, so knowing it would only give the answer away.
            return joint.marginal, joint.marginal
        # A reverse tie that this model rules out, but `given` has, says nothing.
        return joint.marginal, joint.conditional((reverse == 1) & (joint.p01 + joint.p11 > 0))


def require_edges_as_data(result: Result, work: str) -> None:
    if result.settings.get("measured"):
        raise InputError(
            f"{work} needs a model of the network's own edges. This one has a measurement, and "
            "predicts the true ties."
        )


def with_edges(
    net: Network, sources: NDArray, targets: NDArray, weights: NDArray | None = None
) -> Network:
    """The same nodes, attributes, groups and impossible ties, with other edges. An edge where the
    exposure is 0 would not have been seen."""
    if net.exposure is not None:
        seen = net.tie_exposure(sources, targets) > 0
        sources, targets = sources[seen], targets[seen]
        weights = None if weights is None else weights[seen]
    return net.replace(
        sources=sources,
        targets=targets,
        weights=weights,
        unobserved=((), ()),
        hidden_blocks=None,
        layers=None,
        notes=(),
    )
