"""An estimate of η that a fit's own flexibility does not inflate.

A fit raises the λ of every mutual pair, and a prior hides real differences between nodes. Either
way its own η is off. But whatever η is, a pair is λ_ij times as likely to have i→j alone as to be
empty. So u and v are estimated again from those two states, with no prior, and the mutual pairs
are counted only then: a pair is η λ_ij times as likely to be mutual as to have j→i alone.

Empty pairs are all pairs less the listed ones, so the cost is linear in the edges on any engine.
Only pairs that were observed both ways count.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.factors import Factors, reach
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import in_chunks
from jcrep_jax.network.views import group_codes, layers_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TRUST_IN_FIT = 0.02  # ties. An entry of u or v that expects far fewer stays as it was fitted.
_MOST_IN_FLOAT64 = 2**20  # entries of u


class _Layer(NamedTuple):
    one_way: csr_array
    not_empty: csr_array  # symmetric: pairs that are tied, or unobserved or impossible either way
    n_mutual: int
    degrees: NDArray  # of one-way ties: sent, and received


def empty_rates(successes: NDArray, failures: NDArray, one_more: NDArray) -> NDArray:
    """Σ λ̃ over the empty pairs: with a third of one more failure, and with a whole one.

    An empty pair has lowered its own λ̃, so a level matched to those pairs is too high for others.
    The first sum undoes most of that. To undo it all would overstate η, since the fit's shares have
    also lowered λ wherever a tie was not returned.
    """
    both, total = successes * failures, failures + _TRUST_IN_FIT
    return np.array([np.sum(both / (total + x * one_more), dtype=float) for x in (1 / 3, 1)])


class OneWayTies:
    """A directed network's pairs by their states, to judge any number of fits against."""

    def __init__(self, net: Network) -> None:
        self._net = net
        self._layers = [_layer(layer) for layer in layers_of(net)]

    def eta(self, params: Params) -> float:
        u, v, affinities = _arrays(params)
        sent, received = self.counts(params)
        (u, first), (v, second) = (
            self._refitted(sent, u, v, affinities, False),
            self._refitted(received, v, u, affinities.mT, True),
        )
        n_returned, expected = 1.0, 0.0  # Half a mutual pair more keeps η above 0.
        for layer, w in zip(self._layers, affinities, strict=True):
            n_returned += 2 * layer.n_mutual
            if count := layer.one_way.nnz:
                empty, alone, answered = self._sums_by_state(layer, u, v, w)
                # Both sides have corrected the level of λ, so it is set once more.
                level = count / max(first * second * empty + alone / count, 1e-100)
                expected += level * answered
        # That sum rests on paths of three one-way ties, each worth about 1 / their number. Where
        # such paths are rare, the fit's own η decides, with the weight of one.
        n_one_way = sum(layer.one_way.nnz for layer in self._layers)
        found = float((n_returned * n_one_way + params.eta) / (expected * n_one_way + 1))
        return found if n_returned > 1 else min(found, 1.0)  # That half alone shows no reciprocity.

    def counts(self, params: Params) -> tuple[NDArray, NDArray]:
        """The one-way ties that each node sends, and receives, through each community."""
        u, v, affinities = _arrays(params)
        sent, received = np.zeros_like(u), np.zeros_like(v)
        for layer, w in zip(self._layers, affinities, strict=True):
            b, ties = v @ w.T, layer.one_way.tocoo(copy=False)
            ties.data = 1 / np.maximum(_rates(u, b, *ties.coords), 1e-30)
            sent += ties @ b
            del b
            senders = ties.T @ u
            for band in _in_bands(len(w)):
                received[:, band] += senders @ w[:, band]
        sent *= u
        received *= v
        return sent, received

    def _refitted(
        self, found: NDArray, own: NDArray, other: NDArray, affinities: NDArray, receives: bool
    ) -> tuple[NDArray, float]:
        """One EM step for a side, written over `found`, and the ratio of `empty_rates`."""
        sums = np.zeros(2)
        for columns in _in_bands(own.shape[1]):
            band = own[:, columns].copy()
            failures, one_more = np.zeros((2, *band.shape), own.dtype)
            for layer, w in zip(self._layers, affinities, strict=True):
                ties = layer.one_way.T if receives else layer.one_way
                partners = other @ w[columns].T
                failures += self._over_empty(layer, partners)
                # Odds are estimated without bias by successes over failures plus one.
                one_more += (ties @ partners) / np.maximum(layer.degrees[int(receives), :, None], 1)
            failures *= band
            one_more *= band
            successes = found[:, columns] + _TRUST_IN_FIT
            sums += empty_rates(successes, failures, one_more)
            found[:, columns] = band * successes / (failures + one_more + _TRUST_IN_FIT)
        return found, (sums[0] + 1e-30) / (sums[1] + 1e-30)

    def _sums_by_state(self, layer: _Layer, u: NDArray, v: NDArray, w: NDArray) -> NDArray:
        """Σ λ_ij over the empty pairs, those with i→j alone, and those with j→i alone."""
        sums = np.zeros(3)
        for band in _in_bands(len(w)):
            b, own = v @ w[band].T, u[:, band].copy()
            partners = self._over_empty(layer, b), layer.one_way @ b, layer.one_way.T @ b
            sums += [np.sum(own * x, dtype=float) for x in partners]
        return sums

    def _over_empty(self, layer: _Layer, values: NDArray) -> NDArray:
        """For each node, the sum of the rows of those with whom it forms an empty pair."""
        net, total = self._net, layer.not_empty @ values
        total += values
        np.subtract(_over_visible(net, values), total, out=total, casting="same_kind")
        return np.maximum(total, 0, out=total)


def _over_visible(net: Network, values: NDArray) -> NDArray:
    """Over each node's group, itself included, but for the blocks of pairs that a fold hides."""
    if (blocks := net.hidden_blocks) is None:
        return reach(values, net.group_codes)
    groups, n_sets = group_codes(net), len(blocks.hidden)
    sums = np.zeros((groups.max() + 1, n_sets, values.shape[1]))
    np.add.at(sums, (groups, blocks.groups), values)
    is_hidden = np.diag(blocks.hidden)[blocks.groups, None]
    return (~blocks.hidden @ sums)[groups, blocks.groups] + is_hidden * values


def _layer(net: Network) -> _Layer:
    from scipy.sparse import csr_array

    def matrix(sources: NDArray, targets: NDArray) -> csr_array:
        marks = np.ones(len(sources), bool)
        return csr_array((marks, (sources, targets)), shape=(net.n_nodes, net.n_nodes))

    i = np.r_[net.unobserved_sources, net.impossible_sources]
    j = np.r_[net.unobserved_targets, net.impossible_targets]
    listed = ~net.hidden_blocks.covers(i, j) if net.hidden_blocks else slice(None)
    edges, unseen = matrix(net.sources, net.targets), matrix(i[listed], j[listed])
    not_absent = edges + unseen
    reverse = not_absent.T.tocsr()
    one_way = edges > reverse
    degrees = np.array([one_way.sum(axis=1), one_way.sum(axis=0)], np.float32)
    return _Layer(one_way, not_absent + reverse, net.n_mutual, degrees)


def _arrays(params: Params) -> tuple[NDArray, NDArray, NDArray]:
    """u, v and a w for each layer."""
    dtype = np.float32 if np.size(params.u) > _MOST_IN_FLOAT64 else np.float64
    u, v, w = (np.asarray(block, dtype) for block in params[:3])
    return u, v, w.reshape(-1, *w.shape[-2:])


def _rates(a: NDArray, b: NDArray, i: NDArray, j: NDArray) -> NDArray:
    rates = np.empty(len(i), a.dtype)
    for part in in_chunks(len(i)):
        rates[part] = Factors(a, b, 0.0).rates(i[part], j[part])
    return rates


def _in_bands(k: int, width: int = 16) -> Iterator[slice]:
    """A few communities at a time, which bounds the memory where there are hundreds."""
    return (slice(start, start + width) for start in range(0, k, width))
