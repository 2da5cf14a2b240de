"""How true ties become a survey's answers, as arithmetic that serves NumPy and JAX alike."""

from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np

from jcrep_jax.arrays import Elementwise, Values, take_rows
from jcrep_jax.model.pair import Joint

STATES = ((0, 0), (1, 0), (0, 1), (1, 1))
"""Whether i→j and j→i exist, in the order of `Joint`."""


class Habits(NamedTuple):
    """Each is respondents × questions: on the ties that they send, and on those they receive.

    A true tie is named with the chance `recall`, and anyone else with that of `false_names`. With
    the chance `repetition`, a name given to one question is then copied to the other. A question
    that someone did not answer has zeros. Under a cap there is only the first question's recall.
    """

    recall: Values
    false_names: Values | None = None
    repetition: Values | None = None

    def missed(self, xp: ModuleType) -> tuple[Values, Values]:
        """How far a tie lowers the chance of no name: from its sender, and from its receiver."""
        if self.false_names is None:
            return 1 - self.recall[:, 0], xp.ones_like(self.recall[:, 0])
        ratio = (1 - self.recall) / (1 - self.false_names)
        return ratio[:, 0], ratio[:, 1]

    def chances(self, sent: Elementwise, received: Elementwise) -> Joint:
        """Of each respondent's two answers about one other person, in each of the true `STATES`.

        An answer that is neither 0 nor 1 is summed out.
        """
        no, yes = sent != 1, sent != 0
        if self.false_names is None or self.repetition is None:
            given_tie = yes * self.recall[:, 0] + no * (1 - self.recall[:, 0])
            return Joint(no, given_tie, no, given_tie)
        neither, both = no & (received != 1), yes & (received != 0)
        copies = self.repetition[:, 0], self.repetition[:, 1]
        first_alone = copies[0] * both + (1 - copies[0]) * (yes & (received != 1))
        second_alone = copies[1] * both + (1 - copies[1]) * (no & (received != 0))

        def chance(sends: int, receives: int) -> Values:
            first, second = (
                (self.false_names, self.recall)[exists][:, question]  # type: ignore[index]
                for question, exists in enumerate((sends, receives))
            )
            return first * (second * both + (1 - second) * first_alone) + (1 - first) * (
                second * second_alone + (1 - second) * neither
            )

        return Joint._make(chance(*state) for state in STATES)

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
    answered: Values  # nodes × questions
    at_cap: Values | None  # where there is a cap, and not two questions
    n_named: Values
