"""The evidence for each candidate, on one scale. Sharing all of their names earns columns 5."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jcrep_jax.io.common import column_names
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import Ends, nominees
from jcrep_jax.io.end_columns.profile import Profile

# Any two columns of small numbers share values, so that proves less than sharing words.
_SHARED_WORDS, _SHARED_NUMBERS = 5.0, 3.5
_SAME_IN_A_ROW, _ATTRIBUTES, _PASSING_OVER = -5.0, -6.0, -1.0
_USUAL_NAME, _ROLE_NAMES, _ONE_ROLE_NAME, _MEASURE_NAME = 6.0, 1.5, 0.1, -2.0
_TWIN_NAMES = 2.0
_ROW_NUMBERS, _UNLIKE_KINDS, _NO_LABELS, _TWO_KINDS_OF_NAMES = -2.0, -2.0, -1.5, 1.5
_FIRST_TWO, _FIRST_TWO_STRONGLY, _SIDE_BY_SIDE, _LEFT_TO_RIGHT = 1.5, 3.5, 0.5, 0.25
_FAMILY = {"names": 1.5, "ragged": 1.5, "words": 1.0, "numbers": 1.0}
_TWO_NUMBERS, _REPEATED_RESPONDENTS, _GAPS_IN_SENDERS = -1.0, -3.0, -0.75
_ROWS_COMPARED = 2000


@dataclass(frozen=True)
class Scored:
    """`fit` is what the values say, `evidence` adds the names, and `custom` is for the places."""

    ends: Ends
    shared: int
    fit: float
    evidence: float
    custom: float

    @property
    def is_customary(self) -> bool:
        return self.custom >= _FIRST_TWO

    @property
    def total(self) -> float:
        return self.evidence + self.custom


def ranked(
    candidates: Sequence[Ends], profiles: Sequence[Profile], customary: Sequence[int], named: bool
) -> list[Scored]:
    """The candidates, best first. `customary` are the two columns that come first."""
    receivers = [nominees(ends, profiles) for ends in candidates]
    shared = [
        len(profiles[ends.source].labels & labels)
        for ends, labels in zip(candidates, receivers, strict=True)
    ]
    names, first_two = [x.name for x in profiles], [profiles[at] for at in customary]
    usual = column_names.lone_end_columns(names)
    # Two columns and then a weight are as strong a custom as the first two without a header.
    weighed = max(customary) + 1 in column_names.weight_columns(names) and could_be_nodes(first_two)
    first_bonus = _FIRST_TWO_STRONGLY if weighed or not named else _FIRST_TWO
    # Two columns of sexes overlap as fully as two of names, but in fewer values.
    widest = max(*shared, min(len(x.labels) * (not x.counts_rows) for x in first_two), 1)

    def score(ends: Ends, labels: frozenset[str], count: int) -> Scored:
        source, targets = profiles[ends.source], [profiles[at] for at in ends.targets]
        overlap = count / math.sqrt(max(len(source.labels) * len(labels), 1))
        sharing = overlap * math.log1p(count) / math.log1p(widest) * _worth_of_sharing(source)
        fit = sharing + _from_values(ends, source, targets, overlap)
        if count and set(ends.columns).isdisjoint(customary):
            fit += _ATTRIBUTES * _describe([source, targets[0]], first_two)
            fit += _PASSING_OVER * (could_be_nodes(first_two) and named and not ends.nominates)
        if not count and any(shared):
            fit += _NO_LABELS * (source.is_one_word or targets[0].is_one_word)
        evidence = fit
        if named:
            evidence += _from_names(source, targets, sharing, set(ends.columns) == set(customary))
            evidence += _USUAL_NAME * ((ends.source == usual[0]) + (usual[1] in ends.targets))
            # A row may name nobody, but somebody must have given it.
            evidence += _GAPS_IN_SENDERS * (source.blanks > targets[0].blanks)
        return Scored(ends, count, fit, evidence, _from_places(ends, customary, first_bonus))

    return sorted(map(score, candidates, receivers, shared), key=lambda found: -found.total)


def could_be_nodes(pair: Sequence[Profile]) -> bool:
    return any(len(column.labels) > 2 for column in pair) and all(
        x.kind in ("words", "whole") and not x.counts_rows and not name_evidence.is_measure(x.name)
        for x in pair
    )


def _worth_of_sharing(source: Profile) -> float:
    rows = len(source.cells)
    return (_SHARED_NUMBERS if source.is_numeric else _SHARED_WORDS) * rows / (rows + 3)


def _describe(pair: list[Profile], nodes: list[Profile]) -> bool:
    """Whether two columns only give an attribute, such as the department, of two others."""

    def determines(node: Profile, column: Profile) -> bool:
        nodes, values = node.cells[:_ROWS_COMPARED], column.cells[:_ROWS_COMPARED]
        return len(set(zip(nodes, values, strict=True))) == len(set(nodes))

    for order in (nodes, nodes[::-1]):
        both = list(zip(order, pair, strict=True))
        coarser = any(len(x.labels) < len(node.labels) < 0.8 * node.filled for node, x in both)
        if coarser and all(determines(node, column) for node, column in both):
            return True
    return False


def _from_values(ends: Ends, source: Profile, targets: list[Profile], overlap: float) -> float:
    target, filled = targets[0], sum(column.filled for column in targets)
    same = sum(((column.cells == source.cells) & (column.cells != "")).sum() for column in targets)
    score = _SAME_IN_A_ROW * same / max(filled, 1)
    judged = [source] if ends.nominates else [source, target]
    score += _NO_LABELS * sum(column.kind in ("dates", "fractions", "empty") for column in judged)
    if ends.nominates:
        return score + _from_nominations(ends, source, targets, overlap)
    score += _ROW_NUMBERS * (source.counts_rows or target.counts_rows) * (overlap < 0.9)
    if not overlap:
        magnitudes = source.kind == "whole" and abs(source.digits - target.digits) > 4
        score += _UNLIKE_KINDS * (source.is_numeric != target.is_numeric or magnitudes)
        # Buyers and sellers share no name, and are still likelier nodes than two numbers are.
        varied = all(column.kind == "words" and len(column.labels) > 3 for column in judged)
        score += _TWO_KINDS_OF_NAMES * varied
    return score


def _from_nominations(ends: Ends, source: Profile, targets: list[Profile], overlap: float) -> float:
    score = _FAMILY[ends.basis]
    asked = name_evidence.is_receiver(targets[0].name) and name_evidence.is_sender(source.name)
    if not source.is_unique and not asked:
        score += _REPEATED_RESPONDENTS
    full_pair = len(targets) == 2 and all(x.filled == len(source.cells) for x in targets)
    if ends.basis == "numbers":
        # These could be a target and its weight, so they must not profit from a counting source.
        score += _ROW_NUMBERS * source.counts_rows
        score += (_TWO_NUMBERS - _FAMILY["numbers"]) * full_pair
    elif full_pair and source.is_numeric:
        # The ids of edges run far past the nodes, and those of respondents do not.
        score += 3 * _ROW_NUMBERS * (1 - overlap**2)
    return score


def _from_names(source: Profile, targets: list[Profile], sharing: float, are_first: bool) -> float:
    one, other = source.name, targets[0].name
    score = _MEASURE_NAME * (name_evidence.is_measure(one) + name_evidence.is_measure(other))
    score += _MEASURE_NAME * name_evidence.is_watcher(other)
    score += _ROLE_NAMES * (
        name_evidence.are_roles(one, other) - name_evidence.are_roles(other, one)
    )
    score += _ONE_ROLE_NAME * (name_evidence.is_sender(one) + name_evidence.is_receiver(other))
    twins = name_evidence.are_in_order(one, other) or name_evidence.are_in_order(other, one)
    # Twins such as friend1 and friend2 are two answers, and not a question and its answer.
    if twins and (are_first or not name_evidence.is_receiver(one)):
        score += _TWIN_NAMES * (1 if are_first else min(sharing / _SHARED_NUMBERS, 1))
    return score


def _from_places(ends: Ends, customary: Sequence[int], first_bonus: float) -> float:
    order = _LEFT_TO_RIGHT * (ends.source < ends.targets[0])
    if {ends.source, ends.targets[0]} == set(customary):
        return order + first_bonus
    return order + _SIDE_BY_SIDE * (abs(ends.source - ends.targets[0]) == 1)
