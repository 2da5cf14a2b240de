"""CRep's pseudo-likelihood and its EM step, in time linear in the edges and unobserved ties.

A_ij given A_ji is Poisson with mean m_ij = λ_ij + η A_ji. MultiTensor is η = 0.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax.arrays import Numeric, Scalar, Tree, Values, matmul, rounded_up, take_rows
from jcrep_jax.inference.loop import State, choose
from jcrep_jax.model.params import ParamDict, Params, Structure
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, hidden_blocks_of


class Counts(NamedTuple):
    """Lists are padded with rows of weight 0, so that folds and like networks compile once."""

    edges: tuple[Values, Values, Values, Values]  # source, target, A_ij, A_ji
    unobserved: tuple[Values, Values, Values]  # source, target, 1; impossible ties too
    cells: Values  # each node's group and fold block, as one number
    visible: Values  # groups × blocks × blocks: which pairs are observed
    reverse_total: Numeric  # Σ A_ji over the observed entries (i, j)


def count_data(net: Network, whole: Network) -> Counts:
    def padded(least: int, *columns: NDArray) -> Tree:
        length = rounded_up(least, 3)
        return tuple(np.pad(column, (0, length - len(column))) for column in columns)

    i, j = net.sources, net.targets
    there, back = net.tie_weights(i, j), net.tie_weights(j, i)
    hidden = np.hstack(
        [
            (net.unobserved_sources, net.unobserved_targets),
            (net.impossible_sources, net.impossible_targets),
        ]
    )
    if net.hidden_blocks:
        hidden = hidden[:, ~net.hidden_blocks.covers(*hidden)]
    blocks, covered = hidden_blocks_of(net)
    return Counts(
        padded(whole.n_edges, i, j, there, np.maximum(back, 0)),
        padded(len(hidden[0]), *hidden, np.ones(len(hidden[0]))),
        group_codes(net) * len(covered) + blocks,
        np.tile(~covered, (len(net.group_names) or 1, 1, 1)).astype(float),
        there[back >= 0].sum(),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PoissonProblem:
    data: Tree
    structure: Structure = field(metadata={"static": True})

    def params(self, free: ParamDict) -> Params:
        return self.structure.assemble({"eta": 0.0} | free)


@dataclass(frozen=True)
class PoissonEM:
    """Updates η, u, v and w in turn. Its memory is the next iterate, as in the plain EM."""

    constrained: bool

    def start(self, problem: PoissonProblem, free: ParamDict) -> ParamDict:
        return free

    def step(self, problem: PoissonProblem, state: State) -> tuple[State, Scalar]:
        data, scored = problem.data, state.memory
        i, j, there, back = data.edges
        u, v, w, eta = problem.params(scored)

        def means(u: Values, v: Values, eta: Numeric) -> Array:
            terms = take_rows(u, i) * take_rows(matmul(v, w.T), j)
            return jnp.where(there > 0, sum(terms.T) + eta * back, 1)

        def through_edges(ratio: Values, ends: Values, rows: Values) -> Array:
            return jax.ops.segment_sum(ratio[:, None] * rows, ends, len(u))

        def updated(old: Values, gain: Values, cost: Values) -> Array:
            if self.constrained:
                return _ratio(old * gain, (old * gain).sum(axis=1, keepdims=True))
            return old * _ratio(gain, cost)

        b = matmul(v, w.T)
        reach = _over_observed(data, b, outward=True)
        mean = means(u, v, eta)
        objective = jnp.sum(there * jnp.log(mean)) - jnp.sum(u * reach) - eta * data.reverse_total

        free = {}
        if "eta" in scored:
            eta = eta * _ratio(jnp.sum(there / mean * back), data.reverse_total)
            free["eta"] = eta = jnp.minimum(eta, 1 - 1e-6)
        u = updated(u, through_edges(there / means(u, v, eta), i, take_rows(b, j)), reach)
        audience = _over_observed(data, u, outward=False)
        arriving = through_edges(there / means(u, v, eta), j, take_rows(u, i))
        v = updated(v, matmul(arriving, w), matmul(audience, w))
        gain = matmul(take_rows(u, i).T, (there / means(u, v, eta))[:, None] * take_rows(v, j))
        new_w = w * _ratio(gain, matmul(audience.T, v))
        free |= {"u": u, "v": v, "w": new_w[problem.structure.w_entries]}
        answer = choose(jnp.isfinite(objective), (scored, objective), state[:2])
        return State(answer[0], answer[1], free), objective


def _over_observed(data: Counts, rows: Values, *, outward: bool) -> Array:
    """For each node, the sum of `rows` over the others whose tie with it is observed."""
    sources, targets, real = data.unobserved
    own, other = (sources, targets) if outward else (targets, sources)
    n_groups, n_blocks, _ = data.visible.shape
    by_cell = jax.ops.segment_sum(rows, data.cells, n_groups * n_blocks)
    total = matmul(data.visible, by_cell.reshape(n_groups, n_blocks, -1)).reshape(by_cell.shape)[
        data.cells
    ]
    total -= jnp.diagonal(data.visible, axis1=1, axis2=2).ravel()[data.cells][:, None] * rows
    total -= jax.ops.segment_sum(real[:, None] * rows[other], own, len(rows))
    return jnp.maximum(total, 0)


def _ratio(top: Values, bottom: Numeric) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)
