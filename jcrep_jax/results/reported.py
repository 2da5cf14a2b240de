"""The posterior of a survey with both sides' reports, or with a cap on its lists."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.model.pair import Joint, independent, joint
from jcrep_jax.model.reporting import Habits
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.reports import answers_about
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.simulate.survey import draw_answers


@dataclass(frozen=True, eq=False, repr=False)
class ReportedPosterior(Posterior):
    """It predicts and draws the true ties, unless it is `of_answers`."""

    of_answers: bool = False

    _KIND = "reported"

    def as_reported(self) -> Self:
        return replace(self, of_answers=True)

    def habits(self, number: int) -> Habits:
        return Habits._make(self._site(f"reports.{name}", number) for name in Habits._fields)

    def true_ties(self) -> pd.DataFrame:
        table, anyone = self.network.reports(), self.network.reading("union")
        total = np.zeros(len(table))
        for weights in self._given_answers(anyone.sources, anyone.targets):
            total += weights.marginal
        return table.assign(probability=total / self.n_kept)

    def reporters(self, level: float | None = None) -> pd.DataFrame:
        answered = self.habits(0).recall > 0
        table = pd.DataFrame(index=self.network.node_index)
        for name in ("recall", "false_names", "repetition"):
            found = np.full((3, len(table)), np.nan)
            if (drawn := self.samples.get(f"reports.{name}")) is not None:
                own = np.concatenate(drawn).sum(axis=-1) / np.maximum(answered.sum(axis=1), 1)
                found = np.quantile(own, [0.5, *self._tails(level)], axis=0)
            found[:, ~answered.any(axis=1)] = np.nan
            table[[name, f"{name}_low", f"{name}_high"]] = found.T
        return table

    def drawn_survey(self, rng: np.random.Generator, repeats: bool = True) -> Network:
        """What these respondents would answer of a drawn network, or would if none `repeats`."""
        habits = self.habits(number := int(rng.integers(self.n_kept)))
        if not repeats and habits.repetition is not None:
            habits = habits._replace(repetition=0 * habits.repetition)
        return draw_answers(self._network_of_draw(number, rng), habits, self.network, rng)

    def _given_answers(self, i: NDArray, j: NDArray) -> Iterator[Joint]:
        """For each draw, the probability of each true state together with the pair's answers."""
        answers = answers_about(self.network, self.network.by_target, i, j)
        for number, odds in enumerate(self.pair_parameters(i, j)):
            yield joint(*odds).times(self.habits(number).of_pairs(i, j, answers))

    def _log_chances(self, i: NDArray, j: NDArray) -> tuple[NDArray, NDArray]:
        seen = answers_about(self.network, self.network.by_target, i, j).max(axis=(0, 1)) >= 0
        return np.log([sum(x) for x in self._given_answers(i[seen], j[seen])]), seen

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        """Of the answers, that is of what each sender would say."""
        if not self.of_answers:
            return super()._joint(sources, targets)
        total, ends = np.zeros((4, len(sources))), (sources, targets)
        is_asked = [self.network.tie_states(*x) != IMPOSSIBLE for x in (ends, ends[::-1])]
        for number, odds in enumerate(self.pair_parameters(*ends)):
            mine, yours = (x.chances(1, UNOBSERVED) for x in map(self.habits(number).at, ends))
            for chance, there, back in zip(joint(*odds), mine, yours.reversed, strict=True):
                total += chance * np.array(independent(there * is_asked[0], back * is_asked[1]))
        return Joint._make(total / self.n_kept)

    def _ties(self, given: Network, sources: NDArray, targets: NDArray) -> NDArray:
        """A true tie counts as unobserved if its two sides differ, or a cap may have hidden it."""
        states = given.tie_states(sources, targets)
        if self.of_answers:
            return states
        is_doubtful = (states == 0) & given.at_cap[sources, 0]
        if given.by_target:
            is_doubtful = states + given.by_target.tie_states(sources, targets) == 1
        return np.where(is_doubtful, UNOBSERVED, states)

    def _draw_network(self, rng: np.random.Generator) -> Network:
        return self.drawn_survey(rng) if self.of_answers else super()._draw_network(rng)

    def _as_observed(self, drawn: Network) -> Network:
        return drawn if self.of_answers else super()._as_observed(drawn)
