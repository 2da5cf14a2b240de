"""The posterior of a panel, in which each wave is predicted from those before it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair import Joint
from jcrep_jax.model.pair_terms import PairModel, pair_odds
from jcrep_jax.model.waves import History
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import in_chunks, pair_keys, sorted_distinct, unordered_keys
from jcrep_jax.network.views import layers_of, unordered_pairs
from jcrep_jax.results import ranking
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.simulate.panel import draw_panel

_MOST_DRAWS = 200  # A mean needs no more.
_MOST_LISTED, _MOST_RANKED = 1_000_000, 20_000  # ties


@dataclass(frozen=True, eq=False, repr=False)
class PanelPosterior(Posterior):
    """η is that of the later waves: how far ties go together, given the wave before."""

    _KIND = "panel"

    def forecast(self, pairs: object = None, *, n: int | None = None) -> pd.DataFrame:
        net, n_waves = self.network, len(self.network.waves)
        last = net.layers[net.waves[-1]]
        if pairs is not None and n is not None:
            raise InputError("Give pairs or n, and not both.")
        if pairs is not None:
            i, j = net.pair_positions(pairs)
        elif n is not None:
            n = checks.whole_number("n", n, 1)
            i, j = ranking.best_missing(
                last,
                self.candidates_in(n_waves, n),
                lambda i, j: self.joint_in(n_waves, i, j).marginal,
                n,
            )
        elif last.n_possible > _MOST_LISTED:
            raise InputError(
                f"There are {last.n_possible:,} possible ties, too many to list. Give the pairs "
                "that you need, or n for the likeliest new ties."
            )
        else:
            i, j = np.hstack(list(ranking.pairs_within_groups(net)))
            i, j = np.array([i, j])[:, (i != j) & (last.tie_states(i, j) != IMPOSSIBLE)]
        joint = self.joint_in(n_waves, i, j)
        return net.pair_table(i, j).assign(marginal=joint.marginal, **joint._asdict())

    def knowing(self, given: Network) -> Self:
        if given is self.network:
            return self
        if (
            given.nodes != self.nodes
            or given.waves[: len(self.network.waves)] != self.network.waves
        ):
            raise InputError("`given` must be a panel with the same nodes and waves, in order.")
        return replace(self, network=given)

    def joint_in(self, number: int, sources: NDArray, targets: NDArray) -> Joint:
        """In the wave of that number, from 0, given those before. It may follow the last."""
        net, waves = self.network, list(self.network.layers.values())
        keys, place = np.unique(unordered_keys(sources, targets, net.n_nodes), return_inverse=True)
        i, j = np.divmod(keys, net.n_nodes)
        history = History.of(waves[: number + 1], i, j, ahead=number == len(waves))
        total = np.zeros((4, len(keys)))
        for draw in range(0, self.n_kept, -(-self.n_kept // _MOST_DRAWS)):
            model = self._model(draw)
            for block in in_chunks(len(keys)):
                total[:, block] += model.last_wave(i[block], j[block], history.take(block))
        found = (total / total.sum(axis=0))[:, place]
        return Joint._make(np.where(sources < targets, found, found[[0, 2, 1, 3]]))

    def candidates_in(self, number: int, n: int) -> Iterator[ranking.Pairs]:
        """On a large network: pairs that ever had a tie, and those whose lasting λ is highest."""
        net = self.network
        if net.n_possible <= _MOST_RANKED:
            return ranking.pairs_within_groups(net)
        wave = net.layers[net.waves[min(number, len(net.waves) - 1)]]
        tied = [(net.sources, net.targets), (net.targets, net.sources)]
        listed = itertools.chain(tied, self._shortlist(wave, n))
        keys = sorted_distinct(np.concatenate([pair_keys(*x, net.n_nodes) for x in listed]))
        i, j = np.divmod(keys[keys % (net.n_nodes + 1) > 0], net.n_nodes)
        # A few draws thin them out, since each pair's history is dear.
        few = replace(self, samples={x: y[:1, :4] for x, y in self.samples.items()})
        best = ranking.best_missing(
            wave, iter([(i, j)]), lambda i, j: few.joint_in(number, i, j).marginal, 20 * n + 2000
        )
        return iter([best])

    def _log_likelihoods(self, i: NDArray, j: NDArray) -> NDArray:
        """Kept draws × pairs."""
        require_memory(
            8.0 * self.n_kept * len(i),
            "The log-likelihood of every pair in every draw",
            "Sample with a larger thin, or compare models with cross_validate.",
        )
        history = History.of(layers_of(self.network), i, j)
        has_gaps, found = bool(history.has_gap.any()), []
        for model in map(self._model, range(self.n_kept)):
            between = model.between(i, j)
            odds = pair_odds(between, model.eta)
            found.append(between.over_time()[0].log_likelihood(odds, history, has_gaps, np))
        return np.array(found)

    def _pointwise_log_likelihood(self) -> NDArray:
        """Each is of a pair's whole history."""
        i, j = unordered_pairs(self.network)
        seen = np.max(History.of(layers_of(self.network), i, j)[:2], axis=(0, 1)) >= 0
        found = self._log_likelihoods(i[seen], j[seen])
        return found.reshape(*self.samples["params.u"].shape[:2], -1)

    def _model(self, number: int) -> PairModel:
        return PairModel.of(self.draw(number), self.pair_terms(number))

    def _draw(self, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        return draw_panel(self._model(int(rng.integers(self.n_kept))), self.network, rng)

    def _layer(self, number: int, net: Network) -> Any:
        return _OneWave(net, **_besides_network(self), panel=self.network, number=number)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _OneWave(Posterior):
    panel: Network
    number: int

    @property
    def _whole(self) -> PanelPosterior:
        return PanelPosterior(self.panel, **_besides_network(self))

    def save(self, path: str | PathLike) -> None:
        raise InputError("One wave's model needs the waves before it. Save the whole panel's.")

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        return self._whole.to_arviz(log_likelihood=log_likelihood)

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        return self._whole.joint_in(self.number, sources, targets)

    def _draw(self, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        return [self._whole._draw(rng)[self.number]]

    def _candidates(self, n: int) -> Iterator[ranking.Pairs]:
        return self._whole.candidates_in(self.number, n)


def _besides_network(post: Posterior) -> dict[str, Any]:
    return {x.name: getattr(post, x.name) for x in fields(Posterior) if x.name != "network"}
