"""`prior="auto"`: a first fit under `Prior()`, and a second under a prior learned from it.

`Prior()` pulls every node towards every community, and treats what it sends and what it receives
as unrelated. That blurs the very pairs that are likeliest to be mutual. The second prior pulls u_i
and v_i towards a profile that they share, as far as the network's two directions agree.
"""

from collections.abc import Collection
from dataclasses import replace

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import Values
from jcrep_jax.engines.data import place
from jcrep_jax.inference.loop import Problem
from jcrep_jax.inference.starts import rows_to_one
from jcrep_jax.model.factors import matching_of, reaches_of
from jcrep_jax.model.one_way import OneWayTies
from jcrep_jax.model.params import Gammas, ParamDict, Params, Prior
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, layers_of

ROUGHER = 30
"""The first fit stops at this many times `tol`."""
_STRENGTH = 8.0  # The prior weighs as much as this many ties, on each side of a node.
_LEAST_STRENGTH = 0.25  # on each entry, or a community that the first fit left idle would overfit


class AutoPrior:
    """Both problems have the same shapes, so they share one compiled program."""

    def __init__(
        self,
        net: Network,
        undirected: bool,
        fixed: Collection[str],
        precision: str,
        mesh: Mesh | None,
    ) -> None:
        self._net, self._precision, self._mesh = net, precision, mesh
        # Given u and v, nothing is flexible enough to inflate η.
        self._holds_eta = "eta" not in fixed and not {"u", "v"} <= set(fixed)
        self._one_way = None if undirected else OneWayTies(net)

    def first(self, problem: Problem, start: ParamDict, is_eta_given: bool) -> Problem:
        params, gammas = problem.params(start).to_numpy(), Prior().gammas()
        shape, rate = (self._placed(np.full(params.u.shape, x)) for x in gammas["u"][:2])
        even = shape, rate, gammas["u"][2]
        eta = params.eta if is_eta_given else None
        return self._with(problem, params, gammas | {"u": even, "v": even}, eta)

    def second(self, problem: Problem, fitted: ParamDict) -> Problem:
        params = problem.params(fitted).to_numpy()
        return self._with(problem, params, Prior().gammas() | self._centred_on(params))

    def _with(
        self, problem: Problem, params: Params, gammas: Gammas, eta: float | None = None
    ) -> Problem:
        held = problem.held
        if self._holds_eta and self._one_way:
            held = held | {"eta": np.asarray(eta or self._one_way.eta(params), self._precision)}
        return replace(problem, held=held, gammas=gammas)

    def _centred_on(self, params: Params) -> Gammas:
        net, groups = self._net, group_codes(self._net)
        reaches = reaches_of(params, net.group_codes)
        order = matching_of(params, reaches)
        n_edges = sum(layer.n_edges for layer in layers_of(net))
        # The ties that a unit of u, or of v, stands for. Unlike degrees, they allow for gaps.
        level = n_edges / np.sum(params.u * reaches[0])
        units = [level * np.maximum(x, 1e-12 * x.max()) for x in reaches]
        sent, received = params.u * units[0], params.v * units[1]
        agreement = 0.0, 0.0
        if self._one_way:
            counts = self._one_way.counts(params)
            agreement = _agreement(counts[0], counts[1][:, order])
        sides = {
            "u": (_profile(sent, received[:, order], agreement, groups), units[0]),
            "v": (_profile(received, sent[:, np.argsort(order)], agreement, groups), units[1]),
        }
        return {
            name: self._gamma(degree[:, None] * shares / unit, _STRENGTH * shares + _LEAST_STRENGTH)
            for name, ((degree, shares), unit) in sides.items()
        }

    def _gamma(self, mode: NDArray, strength: NDArray) -> tuple[Values, Values, float]:
        from scipy.special import gammaln

        shape, rate = 1 + strength, strength / mode
        constant = float(np.mean(shape * np.log(rate) - gammaln(shape)))
        return self._placed(shape), self._placed(rate), constant

    def _placed(self, values: NDArray) -> Values:
        """On the devices, or every step would copy them there."""
        with jax.enable_x64(self._precision == "float64"):
            return place(values.astype(self._precision), self._mesh)


def _profile(
    own: NDArray, other: NDArray, agreement: tuple[float, float], groups: NDArray
) -> tuple[NDArray, NDArray]:
    """A side's expected degrees and shares, given the ties by community of both sides."""
    on_degrees, on_shares = agreement
    pooled = own.sum(axis=1) + on_degrees * other.sum(axis=1) + 1e-9
    usual = (np.bincount(groups, pooled) / np.bincount(groups))[groups]
    # The shape of a Gamma distribution with the degrees' spread: small where there are hubs.
    alike = 1 / np.clip(np.var(pooled / usual), 0.25, 10)
    degree = (pooled + alike) / (1 + alike / usual) / (1 + on_degrees)
    return degree, rows_to_one(own + on_shares * other + 1e-9)


def _agreement(sent: NDArray, received: NDArray) -> tuple[float, float]:
    """How far a node's one direction tells of its other, from 0 to 1: in degree, and in shares.

    Were the two alike, one-way ties would split between them binomially. Each figure is the
    squared ratio of that variance to the one found.
    """

    def ratio(found: NDArray, total: NDArray, chance: NDArray, freedom: NDArray | float) -> float:
        variance = np.sum(total * chance * (1 - chance) * freedom / (total + 1)) + 1e-9
        return float(variance / max(variance, np.sum((found - chance * total) ** 2 / (total + 1))))

    both = sent + received
    out, degree = (x.sum(axis=1, keepdims=True) for x in (sent, both))
    # Its own split is estimated from each node's ties, which uses up one of them.
    freedom = (degree - both) / np.maximum(degree - 1, 1)
    on_shares = ratio(sent, both, out / (degree + 1e-9), freedom)
    return ratio(out, degree, np.array(0.5), 1.0) ** 2, on_shares**2
