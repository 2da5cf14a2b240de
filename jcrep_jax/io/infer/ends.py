"""The columns of senders and receivers: by their names, else a roster's ids, else their overlap.

Where no reading stands out, the table is refused with the options for each.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.edge_list import nomination_columns
from jcrep_jax.io.cells import LIST_MARKS, share_known
from jcrep_jax.io.column_names import bookkeeping
from jcrep_jax.io.draft import sides_hint
from jcrep_jax.io.infer.profile import Nominations, Profile, questions_to
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Columns

_MOST_COLUMNS, _MOST_OFFERED = 32, 12
_CLEAR_LEAD = 3


class Hints(NamedTuple):
    """The sets of ids that a roster could mean, which are slow to get; and the wave before."""

    rosters: Callable[[], list[frozenset[str]]] = list
    earlier: Layout | None = None


def with_ends(columns: Columns, layout: Layout, hints: Hints, log: Log) -> Layout:
    names = columns.names[: columns.index_at]
    if len(names) < 2:
        raise InputError(
            "There is one column, so there are no edges: each needs a source and a target. "
            f"If the file has both, name the {flag('separator')}."
        )
    profiles = [Profile(columns, at) for at in range(len(columns.names))]
    source, targets = _best_reading(columns, profiles, layout, hints.earlier)
    taken = _taken(names, layout) - {source, *targets}
    free = [x for x in profiles[: len(names)] if x.at not in taken]
    free = free if free[1:] else profiles[: len(names)]
    if source is None or not targets:
        senders = (
            [profiles[source]] if source is not None else [x for x in free if x.at not in targets]
        )
        if not senders:
            raise InputError(
                f"{flag('target')} names every column, which leaves none for the source."
            )
        found = _readings(senders, [profiles[at] for at in targets], free, layout, hints)
        reading = _only(found, is_guessed=source is None and not targets)
        _warn_of_doubts(reading, free, source is None and not targets, log)
    else:
        reading = Nominations.of(profiles[source], [profiles[at] for at in targets])
    reading = reading if layout.split is None else reading._replace(mark=layout.split or None)
    log.note(
        f"Edges run from column {reading.source.name!r} to "
        f"column{'s' if reading.targets[1:] else ''} {listing(x.name for x in reading.targets)}"
        f"{f', split at {reading.mark!r}' if reading.mark else ''}."
    )
    if layout.split is None and not reading.mark:
        _warn_of_lists(reading, log)
    _warn_of_stray_matches(reading, names, layout, log)
    if layout.target is None and not nomination_columns(names, layout):
        _warn_of_more_targets(reading, free, log)
    # In a panel, False would also keep whole a cell that lists several waves.
    unsplit = layout.split if layout.waves is not None else False
    return replace(replace(layout, split=unsplit), **reading.options)


def _nominations_by_wave(
    profiles: list[Profile], names: Sequence[Hashable], layout: Layout
) -> tuple[int, ...]:
    """The columns of each wave or question, unless they hold weights."""

    def holds_names(column: Profile) -> bool:
        is_series = column.family and "*" in str(layout.layers)
        is_answer = layout.questions and column.is_varied and "0" not in column.labels
        is_named_so = column_names.is_receiver(column.name)
        return bool(column.kind == "words" or is_series or is_answer or is_named_so)

    by_wave = [profiles[at] for x in nomination_columns(names, layout).values() for at in x]
    if not any(map(holds_names, by_wave)):
        return ()
    are_people = any(Nominations.of(x, by_wave).are_people for x in profiles if x not in by_wave)
    return tuple(x.at for x in by_wave) if are_people else ()


def _best_reading(
    columns: Columns, profiles: list[Profile], layout: Layout, earlier: Layout | None
) -> tuple[int | None, tuple[int, ...]]:
    """The ends that the options name, or else a usual pair of names, or the wave before."""
    names = columns.names
    source = None if layout.source is None else column_names.pick(names, layout.source, "source")
    targets = () if layout.target is None else column_names.pick_targets(names, layout.target)
    if source is not None and targets:
        return source, tuple(at for at in targets if at != source or not targets[1:])
    usual = _usual_pair(profiles[: columns.index_at], layout, {source, *targets})
    if not usual and earlier and isinstance(earlier.target, str):
        first, second = (column_names.find_name(names, x) for x in (earlier.source, earlier.target))
        usual = None if first is None or second is None or not columns.named else (first, second)
    if not targets and not usual:
        targets = _nominations_by_wave(profiles, names, layout)
    if len(targets) > 1:
        targets = tuple(at for at in targets if at != source)
    if usual is None:
        return source, targets
    if source is None:
        source = next((at for at in usual if at not in targets), None)
    if not targets:
        target = next(at for at in reversed(usual) if at != source)
        numbered = [at for at in profiles[target].family if at != source and names[at] != ""]
        targets = tuple(numbered) if len(set(map(names.__getitem__, numbered))) > 1 else (target,)
    return source, targets


def _usual_pair(
    profiles: list[Profile], layout: Layout, given: set[int | None]
) -> tuple[int, int] | None:
    """From and to may also be a tie's years. Source and target are never anything else."""
    names = [x.name for x in profiles]
    taken = _taken(names, layout)
    found = column_names.usual_pairs(names)
    found = [x for x in found if taken.isdisjoint(x)] or (found if layout.spells is None else [])
    if found[1:] and str(names[found[0][0]]).casefold() != "source":
        pairs = [Nominations(profiles[i], (profiles[j],)) for i, j in found]
        pairs = _narrowed(pairs, lambda x: x.source.at in given or x.targets[0].at in given)
        pair = _only(_narrowed(pairs, lambda x: x.source.could_be_nodes), is_guessed=False)
        return pair.source.at, pair.targets[0].at
    return next(iter(found), None)


def _taken(names: list[Hashable], layout: Layout) -> set[int]:
    """The columns that have another job. Respondents may be groups too, each of its own alters."""
    layers = layout.layers if isinstance(layout.layers, list | tuple) else [layout.layers]
    group = None if column_names.is_sender(layout.group_column) else layout.group_column
    wanted = [layout.weight, group, layout.exposure_column, *layers, *(layout.spells or ())]
    wanted.append(layout.reporter)
    found = [column_names.find(names, one) for one in wanted if not isinstance(one, bool | None)]
    if len(names) > 2 and column_names.is_row_names(names[0]):
        found.append(0)
    return {at for at in found if at is not None} | bookkeeping(names)


def _readings(
    senders: list[Profile],
    targets: list[Profile],
    free: list[Profile],
    layout: Layout,
    hints: Hints,
) -> list[Nominations]:
    """One, or those between which nothing decides."""
    surveys = [
        y
        for x in senders
        for y in ([Nominations.of(x, targets)] if targets else questions_to(x, free))
    ]
    surveys = [x for x in surveys if x.targets[1:] or (x.mark and layout.split is not False)]
    if sure := [x for x in surveys if targets or x.is_surely_a_survey]:
        return _best_surveys(_narrowed(sure, lambda x: not targets or x.are_people))
    pairs = _best_pairs(senders, targets, free, hints)
    return pairs if all(map(_is_named_so, pairs)) else [*surveys, *pairs]


def _best_surveys(found: list[Nominations]) -> list[Nominations]:
    found = _narrowed(found, lambda x: x.source.is_unique and not x.has_repeats)
    found = _narrowed(found, lambda x: column_names.is_sender(x.source.name))
    # Any column of a question also has the others' people. The respondents come first.
    found = [
        x
        for x in found
        if not any(y.source.at < x.source.at and x.source in y.targets for y in found)
    ]
    best = max(x.overlap for x in found)
    found = [x for x in found if _CLEAR_LEAD * x.overlap >= best or x.asks]
    # A record's number may equal the id, and then both read alike.
    return list({(tuple(x.source.cells), *x.targets): x for x in found[::-1]}.values())[::-1]


def _best_pairs(
    senders: list[Profile], targets: list[Profile], free: list[Profile], hints: Hints
) -> list[Nominations]:
    """The custom is for the first two columns to hold the ties. Without names, it prevails."""
    likely = [x for x in free if x.could_be_nodes]
    likely = sorted(likely, key=lambda x: -len(x.labels))[:_MOST_COLUMNS] if likely[1:] else free
    given = [*targets, *senders[: len(senders) == 1]]
    pairs = [
        _directed(*pair, senders, targets)
        for pair in combinations(sorted({*likely, *given}, key=lambda x: x.at), 2)
        if set(given) <= set(pair)
    ]
    first = pairs[0]
    are_alike = first.source.is_like(first.targets[0])
    if not first.source.is_named and are_alike and not first.numbers_the_rows:
        return pairs[:1]
    found = [
        x for x in pairs if (x.overlap or _has_roles(x)) and not (x.numbers_the_rows or x.is_a_copy)
    ]
    if not found:
        return _narrowed(pairs, lambda x: x.source.kind == x.targets[0].kind == "words")
    if found[1:] and (rosters := hints.rosters()):
        found = _narrowed(found, lambda x: any(map(x.lies_in, rosters)))
    found = _narrowed(found, _is_named_so)
    best = max(x.overlap for x in found)
    found = sorted((x for x in found if _CLEAR_LEAD * x.overlap >= best), key=lambda x: -x.overlap)
    found = _narrowed(found, lambda x: column_names.is_respondent(x.source.name))
    found = _narrowed(found, lambda x: x.asks)
    # Buyers and sellers share no label, and are still likelier nodes than their departments are.
    is_larger = min(len(x.labels) for x in first.columns) > 2 * len(found[0].labels)
    return [*found, first] if are_alike and is_larger and first not in found else found


def _directed(
    one: Profile, other: Profile, senders: list[Profile], targets: list[Profile]
) -> Nominations:
    """From left to right, unless the names say otherwise, or the left one has the gaps."""
    there, back = (
        column_names.give_direction(x.name, y.name) for x, y in ((one, other), (other, one))
    )
    is_turned = back if there != back else one.is_named and one.blanks > other.blanks
    if one not in senders or (other in senders and is_turned):
        one, other = other, one
    return Nominations(one, (other,))


def _has_roles(pair: Nominations) -> bool:
    return column_names.are_roles(pair.source.name, pair.targets[0].name)


def _is_named_so(pair: Nominations) -> bool:
    """As are pupil and friend, or i and j. A longer series, like score1 to score3, is no pair."""
    are_twins = column_names.are_in_order(pair.source.name, pair.targets[0].name)
    return pair.source.is_named and (_has_roles(pair) or (are_twins and not pair.source.family[2:]))


def _narrowed(found: list[Nominations], test: Callable[[Nominations], object]) -> list[Nominations]:
    return list(filter(test, found)) or found


def _only(found: list[Nominations], is_guessed: bool) -> Nominations:
    first, ways = found[0], [y for x in found for y in (x, *_other_ways(x, is_guessed))]
    offered = "; or ".join(
        advice(**x.options) for x in (ways if found[1:] else found)[:_MOST_OFFERED]
    )
    is_series = all(x.targets[0].at in x.source.family for x in found)
    if is_guessed and is_series and column_names.is_receiver(first.source.name):
        raise InputError(
            f"Columns such as {first.source.name!r} hold those who were named, but none says who "
            f"named them. Add the respondents' column or, if each row is a tie, set {offered}."
        )
    if found[1:]:
        by_wave = (
            f" For a set to each wave, give {flag('waves')} a pattern for each, as in 'friend*_w1'."
        )
        raise InputError(
            f"The ties could be in several sets of columns. Say which, with {offered}."
            + (by_wave if all(x.source is first.source and x.targets[1:] for x in found) else "")
            + sides_hint(column_names.series(y.name for x in found for y in x.targets))
        )
    return first


def _other_ways(reading: Nominations, is_guessed: bool) -> list[Nominations]:
    """Where names do not say: a pair the other way round, or a set without a column of others."""
    source, targets, mark = reading
    if mark or not source.is_named or reading.asks:
        return []
    if not targets[1:]:
        is_open = is_guessed and not column_names.give_direction(source.name, targets[0].name)
        return [Nominations(targets[0], (source,))] if is_open else []
    # Some respondents name few, so the fullest column is the likeliest to hold something else.
    rest = tuple(x for x in targets if x is not max(targets[::-1], key=lambda x: x.filled))
    return [Nominations(source, rest)] if not targets[0].family else []


def _warn_of_doubts(reading: Nominations, free: list[Profile], is_guessed: bool, log: Log) -> None:
    """Of a reading that had no rival."""
    source, target = reading.columns[:2]
    both = f"columns {source.name!r} and {target.name!r}"
    spare = [x for x in free if x not in reading.columns]
    is_dummy = source.filled > 3 and any(x.labels == {"0", "1"} for x in (source, target))
    is_thin = reading.overlap < 0.1 * len(reading.labels) and not _has_roles(reading)
    other = "".join(advice(**x.options) for x in _other_ways(reading, is_guessed))
    # Left to right is the custom where the table holds nothing but its ties.
    is_bare = source.at < target.at and all(column_names.weight_columns([x.name]) for x in spare)
    if reading.targets[1:] or reading.mark:
        if other:
            log.warn(f"Only their values suggest these targets. To leave one out, set {other}.")
    elif is_thin and (spare or is_dummy) and (source.is_named or not source.is_like(target)):
        log.warn(
            f"The {both} share {'few labels' if reading.overlap else 'no label'}. If others hold "
            f"the ties, set {flag('source')} and {flag('target')}."
        )
    elif other and not is_bare:
        log.warn(f"Nothing says which of the {both} sends. If it is the second, set {other}.")


def _warn_of_stray_matches(
    reading: Nominations, names: list[Hashable], layout: Layout, log: Log
) -> None:
    """The pattern friend* also fits friend1_close and friends_total."""
    given = (
        x if isinstance(x, list | tuple) else str(x).split(",")
        for x in (layout.target, layout.layers)
    )
    for pattern in (x for own in given for x in own if "*" in str(x)):
        matched = [x for x in reading.targets if x.at in column_names.matching(names, pattern)]
        main = max(
            matched, key=lambda x: (x.kind == reading.source.kind, len(x.family)), default=None
        )
        if strays := [
            x
            for x in matched
            if main
            and x is not main
            and x.at not in main.family
            and x.labels
            and (x.is_numeric or x.labels.isdisjoint(reading.source.labels))
        ]:
            kept = advice(target=[x.pick for x in matched if x not in strays])
            log.warn(
                f"{pattern!r} also fits {listing(x.name for x in strays)}, whose values were read "
                f"as names. If they are none, "
                + (f"set {kept}." if layout.layers is None else "narrow it.")
            )


def _warn_of_lists(reading: Nominations, log: Log) -> None:
    source, worded = reading.source, [x for x in reading.targets if not x.is_numeric]
    cells = frozenset().union(*(x.labels for x in worded))
    for mark in (*LIST_MARKS, " "):
        marked = [cell for cell in cells if mark in cell]
        if mark == " " and not (source.is_unique and share_known(marked, mark, source.labels)):
            continue
        if 5 * len(marked) > len(cells) and not any(mark in label for label in source.labels):
            example = next(cell for x in worded for cell in x.as_written if mark in cell)
            return log.warn(
                f"{example[:60]!r} was read as one name. If such cells list several, set "
                f"{advice(split=mark)}."
            )


def _warn_of_more_targets(reading: Nominations, free: list[Profile], log: Log) -> None:
    """Other columns of the same people hold further nominations, or another kind of tie."""
    source, spare = reading.source, [x for x in free if x not in reading.columns]
    if not spare or not (reading.targets[1:] or reading.mark or source.is_unique):
        return
    more = [
        x
        for x in spare
        if x.is_varied and (x.family or not x.is_numeric) and not column_names.is_measure(x.name)
    ]
    if more := [
        x for x in more if (own := Nominations.of(source, [x])).are_people and not own.is_a_copy
    ]:
        whole, instead = (Nominations.of(source, x) for x in ([*reading.targets, *more], more))
        log.warn(
            f"{listing(x.name for x in more)} may name further targets, but gave no ties. If they "
            f"are ties of the same kind, set {advice(**whole.options)}; to read them apart, "
            f"{advice(**instead.options)}."
        )
