"""When the evidence for a choice of columns is thin, and the options that would settle it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import advice, flag, listing
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import (
    Ends,
    are_people,
    list_mark,
    nominees,
    target_families,
)
from jcrep_jax.io.end_columns.profile import Profile
from jcrep_jax.io.end_columns.scores import Scored, could_be_nodes

_CLEAR_LEAD = 1.25


def doubt_about(
    scored: list[Scored], profiles: Sequence[Profile], free: list[int], named: bool, fixed: bool
) -> str | None:
    """What is uncertain about the best candidate, and the options that settle it."""
    best, names = scored[0], [profile.name for profile in profiles]
    ends = best.ends
    source, target = profiles[ends.source], profiles[ends.targets[0]]
    rivals = [x for x in scored if x.shared and set(x.ends.columns) != set(ends.columns)]
    rivals += [x for x in scored if x.shared and x.ends.nominates != ends.nominates]
    spare = [at for at in free if at not in ends.columns]
    spare = [at for at in spare if at or not (named and column_names.is_row_names(names[0]))]
    dummy = source.filled > 3 and any(x.labels == {"0", "1"} for x in (source, target))
    if (spare or dummy) and not best.shared and (named or source.is_numeric != target.is_numeric):
        return f"They share no label. {_otherwise(rivals, names)}"
    if close := [rival for rival in rivals if _is_close(rival, best, profiles, named)]:
        return f"Other columns fit almost as well. {_otherwise(close, names)}"
    if ends.basis == "numbers" or (ends.basis != "names" and named and not _all_ask(ends, names)):
        single = advice(**_keywords(Ends(ends.source, ends.targets[:1]), names))
        return f"Only their values suggest that. If the first alone holds the ties, set {single}."
    first = next((x for x in scored if x.is_customary), best)
    passed_over = set(first.ends.columns).isdisjoint(ends.columns)
    passed_over &= not all(name_evidence.is_watcher(names[at]) for at in first.ends.columns)
    if passed_over and could_be_nodes([profiles[at] for at in first.ends.columns[:2]]):
        return f"The first columns could be nodes too. {_otherwise([first], names)}"
    if not fixed and (earlier := _likelier_respondents(ends, profiles, spare)) is not None:
        others = [at for at in spare if at != earlier and are_people(profiles[at].labels, source)]
        survey = Ends(earlier, tuple(sorted([*ends.columns, *others])))
        return f"If each row is a respondent, set {advice(**_keywords(survey, names))}."
    if fixed or ends.nominates or _direction_is_plain(ends, names, spare, named):
        return None
    reverse = advice(source=target.name, target=source.name)
    return f"Nothing says which of them sends. If it is the other way round, set {reverse}."


def _likelier_respondents(ends: Ends, profiles: Sequence[Profile], spare: list[int]) -> int | None:
    """A column further left that names each of the same people once."""
    named, source = nominees(ends, profiles), profiles[ends.source]
    if len(source.labels) < 0.7 * source.filled or name_evidence.is_sender(source.name):
        return None
    for at in (at for at in spare if at < min(ends.columns)):
        column = profiles[at]
        is_key = column.is_unique and not column.counts_rows and column.kind == source.kind
        if is_key and are_people(named | source.labels, column):
            return at
    return None


def _is_close(rival: Scored, best: Scored, profiles: Sequence[Profile], named: bool) -> bool:
    if best.total - rival.total < _CLEAR_LEAD:
        return True
    if len(profiles[0].cells) >= 10 and rival.evidence - best.evidence > _CLEAR_LEAD:
        return True
    # A third column of the same nodes, such as the observer, is ruled out only by names.
    ends = (profiles[at].name for at in best.ends.columns[:2])
    measured = any(name_evidence.is_measure(profiles[at].name) for at in rival.ends.columns)
    alike = rival.fit > 0.75 * best.fit > 0 and not best.ends.nominates
    return named and alike and not measured and not name_evidence.belong_together(*ends)


def _all_ask(ends: Ends, names: list[Hashable]) -> bool:
    return all(name_evidence.is_receiver(names[at]) for at in ends.targets)


def _direction_is_plain(ends: Ends, names: list[Hashable], spare: list[int], named: bool) -> bool:
    source, target = ends.columns
    usual = column_names.lone_end_columns(names)
    if source == usual[0] or target == usual[1]:
        return True
    if not named:
        return source < target
    # Left to right is the custom where the table holds nothing but its ties.
    bare = set(spare) <= set(column_names.weight_columns(names))
    return source < target and (bare or name_evidence.give_direction(names[source], names[target]))


def _otherwise(rivals: list[Scored], names: list[Hashable]) -> str:
    if not rivals:
        return f"If that is wrong, set {flag('source')} and {flag('target')}."
    return f"If that is wrong, try {advice(**_keywords(rivals[0].ends, names))}."


def _keywords(ends: Ends, names: list[Hashable]) -> dict[str, object]:
    source, *targets = (column_names.to_pick(names, at) for at in ends.columns)
    keywords = {"source": source, "target": targets if len(targets) > 1 else targets[0]}
    return keywords | ({"split": ends.mark} if ends.mark else {})


def warn_of_more_targets(
    ends: Ends, profiles: Sequence[Profile], free: list[int], log: Log
) -> None:
    """Other columns of the same people hold further nominations, or another kind of tie."""
    source, names = profiles[ends.source], [profile.name for profile in profiles]
    spare = [at for at in free if at not in ends.columns]
    if not spare or not (ends.nominates or source.is_unique):
        return
    more = [
        at
        for at in spare
        if source.kind == "words"
        and (are_people(profiles[at].labels, source) or list_mark(source, [profiles[at]]))
        and (profiles[at].cells == source.cells).mean() < 0.5
    ]
    for family in target_families(ends.source, profiles, spare, name_evidence.families(names)):
        named = frozenset().union(*(profiles[at].labels for at in family.targets))
        wide = family.basis == "names" and 3 * len(named) > len(source.labels)
        more += (
            family.targets
            if wide and not name_evidence.is_measure(names[family.targets[0]])
            else ()
        )
    if more:
        whole = replace(ends, targets=tuple(sorted({*ends.targets, *more})))
        instead = replace(ends, targets=tuple(sorted(set(more))))
        log.warn(
            f"{listing(names[at] for at in instead.targets)} may name further targets, but gave "
            f"no ties. If they are ties of the same kind, set {advice(**_keywords(whole, names))}; "
            f"to read them apart, {advice(**_keywords(instead, names))}."
        )
