"""The immutable Network: how one is built and checked, and the others that follow from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks
from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.labels import LabelIndex, counted
from jcrep_jax.network.pairs import (
    GroupLabels,
    HiddenBlocks,
    Pairs,
    coded_groups,
    contains,
    distinct_edges,
    ends_of,
    frozen,
    groups_in_order,
    pair_keys,
    sorted_distinct,
    with_group_column,
)
from jcrep_jax.network.reports import READINGS, combined, list_lengths
from jcrep_jax.network.ties import Ties, checked_exposure, refuse_unwatched_edges, unwatched_keys
from jcrep_jax.network.waves import changes_table

if TYPE_CHECKING:
    import networkx

# Where a network came from.


class PairColumns(NamedTuple):
    """Few users ask for the `table`, and typing its cells takes time."""

    names: list[str]
    table: Callable[[], pd.DataFrame]


@dataclass(frozen=True)
class Origin:
    """Only the warnings are saved with a result.

    Attributes:
        files: all that were read, which no output may replace.
        account: for each reading option that was given, a sentence for a paper's methods.
        warnings: the reader's doubts.
        layout: the options that repeat the reading.
        pair_attributes: the pairs' own columns.
    """

    files: tuple[Path, ...] = ()
    account: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    layout: dict[str, Any] = field(default_factory=dict)
    pair_attributes: PairColumns | None = None


# A Network as a graph of networkx.


def networkx_graph(net: Ties) -> networkx.DiGraph:
    graph = import_extra("networkx", "graphs", "to_networkx").DiGraph()
    graph.add_nodes_from(net.nodes)
    attributes, grouped_by = with_group_column(net.attributes, net.groups)
    if grouped_by is not None:
        graph.graph["grouped_by"] = grouped_by
    for name, column in attributes.items():
        for label, value, known in zip(net.nodes, column, column.notna(), strict=True):
            if known:
                graph.nodes[label][name] = value
    edges = net.edges(weights=net.weights is not None).itertuples(index=False, name=None)
    (graph.add_edges_from if net.weights is None else graph.add_weighted_edges_from)(edges)
    if net.n_unobserved:
        graph.graph["unobserved"] = list(net.unobserved().itertuples(index=False, name=None))
    if len(net.impossible_sources):
        graph.graph["impossible"] = list(net.impossible().itertuples(index=False, name=None))
    if net.exposure is not None:
        graph.graph["exposure"] = {"nodes": list(net.nodes), "values": net.exposure.tolist()}
    return graph


# The immutable Network: how one is built and checked, and the others that follow from it.


class Network(Ties):
    """A directed network whose every tie i→j, i ≠ j, is present, absent, unobserved or impossible.

    Users get one from `read_network` or `as_network`. The constructor takes positions in `nodes`,
    in any order. It drops self-loops, merges repeated edges (summing their weights), lets an edge
    overrule an unobserved entry, and adds a line to `notes` for each of these that it did.
    An impossible tie is never unobserved, and an edge that is impossible is an error.
    A tie with an exposure of 0 is unobserved, and an edge with one is an error.

    Attributes:
        nodes: the labels.
        sources, targets: the edges as positions in `nodes`, sorted by source and then target.
        weights: one per edge, or None. JointCRep itself does not use them.
        unobserved_sources, unobserved_targets: the listed unobserved ties, sorted likewise.
        group_codes: each node's position in `group_names`, or None. No tie joins two groups.
        group_names: in natural order; empty without groups.
        impossible_sources, impossible_targets: the listed impossible ties, all within groups.
        exposure: how long each node (N,) or each tie (N, N; row → column) was watched, or None.
            The matrix holds 0 on its diagonal, for impossible ties, and where it was given NaN.
        layers: a Network for each layer's name, with the same nodes, groups, impossible ties and
            exposure; empty for a plain network.
        is_panel: whether the layers are waves, in order. A wave may have further impossible ties,
            such as those of someone who has left.
        by_target: where both sides were asked, the ties as their targets report them, or None.
            The network's own are then their sources' word.
        cap: the most names that a respondent could give, or None.
        notes: what was read, dropped and merged, in plain sentences.
        origin: the files and options that it was read with.
    """

    layers: Mapping[str, Network]
    is_panel: bool = False
    by_target: Network | None = None
    cap: int | None = None
    _names_given: NDArray | None = None
    notes: tuple[str, ...]
    origin: Origin = Origin()

    def __init__(
        self,
        nodes: Iterable[Hashable],
        sources: ArrayLike,
        targets: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        unobserved: tuple[ArrayLike, ArrayLike] = ((), ()),
        attributes: pd.DataFrame | None = None,
        layers: Mapping[str, Network] | None = None,
        notes: Iterable[str] = (),
        hidden_blocks: HiddenBlocks | None = None,
        groups: Iterable[Hashable] | None = None,
        impossible: tuple[ArrayLike, ArrayLike] = ((), ()),
        exposure: ArrayLike | None = None,
        is_panel: bool = False,
        by_target: Network | None = None,
        cap: int | None = None,
        names_given: NDArray | None = None,
    ) -> None:
        nodes, notes = tuple(nodes), list(notes)
        n = len(nodes)
        if nodes is not self.__dict__.get("nodes") and len(set(nodes)) < n:
            raise InputError(f"Two nodes are both called {Counter(nodes).most_common(1)[0][0]!r}.")
        if attributes is not None and len(attributes) != n:
            raise InputError(f"There are {n} nodes but {len(attributes)} rows of attributes.")
        if layers and (by_target or cap):
            raise InputError("A network with layers or waves can have no reports, and no cap.")
        if any(x and x.nodes != nodes for x in (*(layers or {}).values(), by_target)):
            raise InputError("Every layer must have the network's nodes, in the same order.")
        if is_panel and len(layers or ()) == 1:
            raise InputError("A panel needs at least two waves.")

        codes, names = (None, ()) if groups is None else coded_groups(groups, nodes)
        self.__dict__.update(
            nodes=nodes,
            group_codes=codes,
            group_names=names,
            hidden_blocks=hidden_blocks,
            is_panel=bool(is_panel and layers),
            _attributes=None if attributes is None else attributes.reset_index(drop=True),
        )
        keys, merged_weights = distinct_edges(sources, targets, weights, n, notes)
        hidden, forbidden = pair_keys(*unobserved, n), pair_keys(*impossible, n)
        if exposure is not None:
            exposure = checked_exposure(exposure, nodes, codes, forbidden)
            unwatched = unwatched_keys(exposure, codes)
            if hidden_blocks:
                unwatched = unwatched[~hidden_blocks.covers(*ends_of(unwatched, n))]
            hidden = np.concatenate([hidden, unwatched])
        self.__dict__.update(exposure=exposure)
        self._set_ties(keys, hidden, forbidden, notes)
        shared = {name: self._as_layer(layer) for name, layer in (layers or {}).items()}
        self.__dict__.update(
            weights=merged_weights, layers=MappingProxyType(shared), notes=tuple(notes)
        )
        self.__dict__.update(
            by_target=by_target and self._as_layer(by_target),
            cap=None if cap is None else checks.whole_number("cap", cap, 1),
            _names_given=names_given,
        )

    def _set_ties(
        self, edges: NDArray, hidden: NDArray, impossible: NDArray, notes: list[str]
    ) -> None:
        def store(prefix: str, keys: NDArray) -> None:
            sources, targets = ends_of(keys, self.n_nodes)
            self.__dict__.update({f"{prefix}sources": sources, f"{prefix}targets": targets})

        hidden, impossible = (
            sorted_distinct(keys[keys % (self.n_nodes + 1) != 0]) for keys in (hidden, impossible)
        )
        store("impossible_", impossible[~self._cross_groups(impossible)])
        self._refuse_impossible(edges)
        store("", edges)
        if self.exposure is not None:
            refuse_unwatched_edges(self.exposure, self.nodes, self.sources, self.targets)
        overruled = contains(edges, hidden)
        if overruled.any():
            notes.append(f"{overruled.sum():,} ties both present and unobserved count as present.")
        store("unobserved_", hidden[~overruled & ~self._are_impossible(hidden)])

    def _refuse_impossible(self, edges: NDArray) -> None:
        if not len(faulty := edges[self._are_impossible(edges)]):
            return
        i, j = divmod(int(faulty[0]), self.n_nodes)
        fault, groups = "is marked impossible", self._group_of_each()
        if groups is not None and groups[i] != groups[j]:
            fault = f"runs from group {groups[i]!r} to group {groups[j]!r}"
        more = f" So it is with {counted(len(faulty) - 1, 'more tie')}." if len(faulty) > 1 else ""
        raise InputError(
            f"The tie {self.nodes[i]!r} → {self.nodes[j]!r} exists, but {fault}.{more} Remove such "
            "ties, or correct the groups or the impossible ties."
        )

    def _as_layer(self, layer: Network) -> Network:
        own, wanted = (
            pair_keys(x.impossible_sources, x.impossible_targets, self.n_nodes)
            for x in (layer, self)
        )
        wanted = np.union1d(own, wanted) if self.is_panel else wanted
        alike = layer.group_names == self.group_names and layer.exposure is self.exposure
        alike &= bool(np.all(layer.group_codes == self.group_codes))
        if alike and np.array_equal(own, wanted):
            return layer
        impossible = ends_of(wanted, self.n_nodes)
        return layer.replace(
            groups=self._group_of_each(), impossible=impossible, exposure=self.exposure
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Network cannot be changed. `replace` and `hide` make new ones.")

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "layers": dict(self.layers)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update({"exposure": None, **state}, layers=MappingProxyType(state["layers"]))
        for value in state.values():
            if isinstance(value, np.ndarray):
                frozen(value)

    def __repr__(self) -> str:
        return f"<Network: {self.describe()}>"

    def describe(self) -> str:
        parts = [counted(self.n_nodes, "node"), counted(self.n_edges, "edge")]
        if self.by_target:
            parts[1] += f" by their sources' word and {self.by_target.n_edges:,} by their targets'"
        if np.isfinite(self.reciprocity):
            parts.append(f"reciprocity {self.reciprocity:.3f}")
        if self.n_unobserved:
            parts.append(f"{self.n_unobserved:,} unobserved ties")
        listed = len(self.impossible_sources)
        if listed:
            parts.append(counted(listed, "impossible tie"))
        if self.group_names:
            parts.append(counted(len(self.group_names), "group"))
        if self.layers:
            parts.append(counted(len(self.layers), self.part_name))
        if self.cap:
            parts.append(f"a cap of {counted(self.cap, 'name')}")
        if self.exposure is not None:
            parts += [f"exposure by {'node' if self.exposure.ndim == 1 else 'tie'}"]
        return ", ".join(parts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that its reading raised. `analyze` repeats them among its cautions."""
        return self.origin.warnings

    @property
    def layout(self) -> dict[str, Any]:
        """The options, given or inferred, with which `read_network` repeats its reading."""
        return dict(self.origin.layout)

    @property
    def pair_attributes(self) -> pd.DataFrame:
        """The other columns of a list of ties or pairs, by `source` and `target`."""
        if self.origin.pair_attributes is None:
            return self.pair_table(self.sources[:0], self.targets[:0]).set_index(
                ["source", "target"]
            )
        return self.origin.pair_attributes.table()

    @property
    def names_given(self) -> NDArray:
        """Nodes × the one or two questions: each list's length, before any pair was hidden."""
        given = self._names_given
        return list_lengths(self, self.by_target) if given is None else given

    @property
    def at_cap(self) -> NDArray:
        """Likewise, whether the list may have been cut short."""
        return self.names_given == (self.cap or -1)

    @property
    def has_reporting(self) -> bool:
        """Whether a posterior tells the true ties from those that were named."""
        return self.by_target is not None or bool(self.cap and self.at_cap.any())

    def reports(self) -> pd.DataFrame:
        """Each tie that anyone named: whether `by_source` and `by_target`, or NA if not asked."""
        anyone = self.reading("union")
        ends = anyone.sources, anyone.targets
        table = self.pair_table(*ends)
        for name, side in (("by_source", self), ("by_target", self.by_target)):
            states = side.tie_states(*ends) if side else np.full(len(table), -1)
            table[name] = pd.arrays.BooleanArray(states == 1, states < 0)
        return table

    def reading(self, whose: str) -> Network:
        """A plain Network, by the word of each tie's "source", of its "target", of either ("union")
        or of both ("intersection"). One without both sides' reports is returned as it is."""
        checks.one_of("whose", whose, tuple(READINGS))
        return self._union if whose == "union" and self.by_target else self._read_as(whose)

    @cached_property
    def _union(self) -> Network:
        return self._read_as("union")

    def _read_as(self, whose: str) -> Network:
        if self.by_target is None:
            return self
        side = self if whose == "source" else self.by_target
        ties = (side.sources, side.targets), (side.unobserved_sources, side.unobserved_targets)
        if whose in ("union", "intersection"):
            ties = combined(self, self.by_target, whose == "union")
        return self.replace(sources=ties[0][0], targets=ties[0][1], unobserved=ties[1])

    @property
    def part_name(self) -> str:
        """What one of `layers` is called, in tables and messages."""
        return "wave" if self.is_panel else "layer"

    @property
    def waves(self) -> tuple[str, ...]:
        """Their names, in order. There are none unless it was read with `waves=`."""
        return tuple(self.layers) if self.is_panel else ()

    @property
    def changing_attributes(self) -> list[Hashable]:
        """The names of those that differ between waves. `wave(name).attributes` has them."""
        first = self.layers[self.waves[0]].attributes if self.is_panel else ()
        return [name for name in first if name not in self.attributes]

    def wave(self, name: Hashable) -> Network:
        """One wave, with the attributes that last and its own of those that change. 2 finds "2"."""
        wave, lasting = self.layers[self.wave_name(name)], self.attributes
        own = wave.attributes.drop(columns=lasting.columns, errors="ignore")
        return wave.replace(attributes=pd.concat([lasting, own], axis=1)).replace(notes=wave.notes)

    def wave_name(self, name: Hashable) -> str:
        """As it stands in `waves`."""
        self._require_waves()
        if (at := LabelIndex(self.waves).find(name)) < 0:
            raise InputError(f"There is no wave {name!r}. The waves are {list(self.waves)}.")
        return self.waves[at]

    def with_waves(self, names: Iterable[Hashable]) -> Network:
        """A new panel of only these waves, in this order, on the same nodes."""
        chosen = list(map(self.wave_name, names))
        if len(set(chosen)) < max(len(chosen), 2):
            raise InputError(f"Name at least two waves, each once, and not {chosen}.")
        return panel_of(self, {name: self.layers[name] for name in chosen})

    def changes(self) -> pd.DataFrame:
        """From each wave to the next, among the ties that both observe: how many were `formed`,
        `kept` and `dropped`, how many went `one_way`, and how many of those were then `returned`.
        `jaccard` is the kept ties' share of those in either wave."""
        self._require_waves()
        return changes_table(self.layers)

    def _require_waves(self) -> None:
        if not self.is_panel:
            raise InputError("The network has no waves. Read it with waves= (--waves).")

    def replace(self, **changes: Any) -> Network:
        """A new Network with some of the constructor's arguments changed.

        Other edges are no longer the survey's answers, so they drop `by_target` and `cap`.
        """
        origin = changes.pop("origin", self.origin)
        twin = object.__new__(Network)
        if changes.keys() <= {"notes"}:  # There is no need to sort the edges again.
            notes = tuple(changes.get("notes", self.notes))
            twin.__dict__.update(self.__dict__, notes=notes, origin=origin)
            return twin
        arguments: dict[str, Any] = {
            "nodes": self.nodes,
            "sources": self.sources,
            "targets": self.targets,
            "weights": self.weights,
            "unobserved": (self.unobserved_sources, self.unobserved_targets),
            "attributes": self._attributes,
            "layers": self.layers,
            "notes": self.notes,
            "hidden_blocks": self.hidden_blocks,
            "groups": self._group_of_each(),
            "impossible": (self.impossible_sources, self.impossible_targets),
            "exposure": self.exposure,
            "is_panel": self.is_panel,
        }
        arguments |= self._survey() if changes.keys().isdisjoint({"nodes", "sources"}) else {}
        if "by_target" in changes and "names_given" not in changes:
            arguments["names_given"] = None
        twin.__dict__.update(origin=origin)
        if "nodes" not in changes:
            # With millions of labels, checking and indexing them again would take seconds.
            known = {"nodes", "labels"} & self.__dict__.keys()
            twin.__dict__.update({name: self.__dict__[name] for name in known})
        Network.__init__(twin, **(arguments | changes))
        return twin

    def _survey(self) -> dict[str, Any]:
        names_given = self.names_given if self.cap else None
        return {"by_target": self.by_target, "cap": self.cap, "names_given": names_given}

    def _group_of_each(self) -> NDArray | None:
        if self.group_codes is None:
            return None
        return np.fromiter(self.group_names, dtype=object)[self.group_codes]

    def grouped(self, labels: GroupLabels | None) -> Network:
        """A new Network in which every tie between two groups is impossible.

        Args:
            labels: an attribute's name, a Series or dict by label, or a sequence in the order of
                `nodes`. None removes the groups.
        """
        groups = None if labels is None else groups_in_order(labels, self.attributes)
        return self.replace(groups=groups)

    def forbid(self, pairs: Pairs) -> Network:
        """A new Network in which each (source, target) is impossible, in that direction only."""
        sources, targets = self.pair_positions(pairs)
        listed = np.r_[self.impossible_sources, sources], np.r_[self.impossible_targets, targets]
        return self.replace(impossible=listed)

    def hide(self, pairs: Pairs) -> Network:
        """A new Network in which both directions of each pair of labels are unobserved."""
        return self.hide_positions(*self.pair_positions(pairs))

    def hide_positions(self, first: NDArray, second: NDArray) -> Network:
        """`hide`, for positions in `nodes`."""
        sources, targets = np.concatenate([first, second]), np.concatenate([second, first])
        found, keep = self._find_edges(sources, targets), np.ones(self.n_edges, dtype=bool)
        keep[found[found >= 0]] = False
        return self._keeping_edges(
            keep,
            unobserved=(
                np.concatenate([self.unobserved_sources, sources]),
                np.concatenate([self.unobserved_targets, targets]),
            ),
            layers={name: net.hide_positions(first, second) for name, net in self.layers.items()},
            by_target=self.by_target and self.by_target.hide_positions(first, second),
        )

    def hide_blocks(self, blocks: HiddenBlocks) -> Network:
        """A new Network with whole blocks of pairs unobserved, in O(N + M)."""
        if self.hidden_blocks:
            raise InputError("This network already hides blocks of pairs.")
        listed = ~blocks.covers(self.unobserved_sources, self.unobserved_targets)
        return self._keeping_edges(
            ~blocks.covers(self.sources, self.targets),
            unobserved=(self.unobserved_sources[listed], self.unobserved_targets[listed]),
            hidden_blocks=blocks,
            layers={name: net.hide_blocks(blocks) for name, net in self.layers.items()},
            by_target=self.by_target and self.by_target.hide_blocks(blocks),
        )

    def _keeping_edges(self, keep: NDArray, **changes: Any) -> Network:
        weights = None if self.weights is None else self.weights[keep]
        edges = {"sources": self.sources[keep], "targets": self.targets[keep], "weights": weights}
        return self.replace(**self._survey() | edges | changes)

    def to_networkx(self) -> networkx.DiGraph:
        """A DiGraph with attributes and weights.

        Its `graph` lists the "unobserved" and "impossible" ties, holds any "exposure", and names
        under "grouped_by" the node attribute that holds the groups.
        """
        return networkx_graph(self)


def panel_of(like: Network, waves: Mapping[str, Network]) -> Network:
    """Waves on the nodes of `like`. A tie is its own if it is any wave's, and so is a doubt."""
    n, parts = like.n_nodes, list(waves.values())
    edges = np.concatenate([pair_keys(x.sources, x.targets, n) for x in parts])
    unobserved = [pair_keys(x.unobserved_sources, x.unobserved_targets, n) for x in parts]
    listed = np.concatenate(
        [pair_keys(x.impossible_sources, x.impossible_targets, n) for x in parts]
    )
    impossible, counts = np.unique(listed, return_counts=True)
    sources, targets = np.divmod(sorted_distinct(edges), n)
    return like.replace(
        sources=sources,
        targets=targets,
        weights=None,
        unobserved=np.divmod(np.concatenate(unobserved), n),
        impossible=np.divmod(impossible[counts == len(parts)], n),
        layers=waves,
        is_panel=True,
    ).replace(notes=like.notes)
