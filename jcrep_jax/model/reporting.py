"""How true ties become a survey's answers, as arithmetic that serves NumPy and JAX alike."""

from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np

from jcrep_jax.arrays import Elementwise, Values, take_rows
from jcrep_jax.model.pair import Joint, independent

STATES = ((0, 0), (1, 0), (0, 1), (1, 1))
"""Whether i→j and j→i exist, in the order of `Joint`."""


class Habits(NamedTuple):
    """Each is respondents × questions: on the ties that they send, and on those they receive.

    A true tie comes to mind with the chance `recall`, and anyone else with that of `false_names`.
    With the chance `repetition`, such a name is copied to the other question. A list at a cap then
    keeps each of its names with the chance `kept`. A question that someone did not answer has
    zeros. With one question alone, its recall is what the cap keeps.
    """

    recall: Values
    false_names: Values | None = None
    repetition: Values | None = None
    kept: Values | None = None

    def named(self, question: int, exists: int) -> Values:
        """The chance that a tie, or its absence, puts the name on either list."""
        chances = self.recall if exists else self.false_names
        return chances[:, question] * (1 - self._fate(question).p00)  # type: ignore[index]

    def missed(self, xp: ModuleType) -> tuple[Values, Values]:
        """How far a tie lowers the chance of no name: from its sender, and from its receiver."""
        if self.false_names is None:
            return 1 - self.recall[:, 0], xp.ones_like(self.recall[:, 0])
        sent, received = ((1 - self.named(x, 1)) / (1 - self.named(x, 0)) for x in (0, 1))
        return sent, received

    def chances(self, sent: Elementwise, received: Elementwise) -> Joint:
        """Of each respondent's two answers about one other person, in each of the true `STATES`.

        An answer that is neither 0 nor 1 is summed out.
        """
        if self.false_names is None:
            given_tie = (sent != 0) * self.recall[:, 0] + (sent != 1) * (1 - self.recall[:, 0])
            return Joint(sent != 1, given_tie, sent != 1, given_tie)
        fits = {(x, y): (sent != 1 - x) & (received != 1 - y) for x, y in STATES}
        # Whether the answers fit, as a mean over where the names go that came to mind.
        first, second = (list(zip(STATES, self._fate(x), strict=True)) for x in (0, 1))
        alone = [sum(p * fits[x] for x, p in fate) for fate in (first, second)]
        together = sum(
            p * sum(q * fits[x[0] | y[0], x[1] | y[1]] for y, q in second) for x, p in first
        )

        def chance(sends: int, receives: int) -> Values:
            one, other = (
                (self.false_names, self.recall)[exists][:, question]  # type: ignore[index]
                for question, exists in enumerate((sends, receives))
            )
            return one * (other * together + (1 - other) * alone[0]) + (1 - one) * (
                other * alone[1] + (1 - other) * fits[0, 0]
            )

        return Joint._make(chance(*state) for state in STATES)

    def _fate(self, question: int) -> Joint:
        """On which of the two lists a name ends that came to mind for this question."""
        assert self.repetition is not None
        on: list[Elementwise] = [1, self.repetition[:, question]][:: -1 if question else 1]
        if self.kept is not None:
            on = [on[0] * self.kept[:, 0], on[1] * self.kept[:, 1]]
        return independent(*on)

    def of_pairs(self, i: Values, j: Values, answers: Elementwise) -> Joint:
        """The chances of some pairs' four answers, as `answers_about` gives them."""
        return self.at(i).chances(*answers[0]).times(self.at(j).chances(*answers[1]).reversed)

    def at(self, nodes: Values) -> "Habits":
        is_numpy = isinstance(self.recall, np.ndarray)
        return jax.tree.map(lambda x: x[nodes] if is_numpy else take_rows(x, nodes), self)


class Answers(NamedTuple):
    """A survey as its model reads it. Pairs that are not listed were named by nobody."""

    pairs: Values  # (i, j) × rows, padded with a node beside itself
    states: Values  # as `answers_about` gives them
    n_unnamed: Values  # for each node: the others whom it was asked about, in no listed pair
    answered: Values  # nodes × questions, of which there are one or two
    at_cap: Values | None  # nodes × questions, where any list is
    has_named: Values  # likewise
