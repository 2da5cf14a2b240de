"""The one place that chooses the columns of senders and receivers, and says how sure it is."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.name_lists import LIST_MARKS, share_known
from jcrep_jax.io.common.options import Options, advice, flag, listing
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import Ends, list_mark, target_families
from jcrep_jax.io.end_columns.doubts import doubt_about, warn_of_more_targets
from jcrep_jax.io.end_columns.profile import Profile
from jcrep_jax.io.end_columns.scores import ranked

_MOST_COLUMNS = 24


def choose_ends(columns: Columns, options: Options, log: Log, *, pairs_only: bool = False) -> Ends:
    """The best reading of the columns that the options allow. Doubts become warnings."""
    if len(columns.names) < 2:
        raise InputError(
            "There is one column, so there are no edges: each needs a source and a target. "
            f"If the file has both, name the {flag('separator')}."
        )
    profiles = [Profile(columns, at) for at in range(len(columns.names))]
    source, targets = _settled(columns.names, options)
    taken = (_taken(columns.names, options) | tools.bookkeeping(columns.names)) - {source, *targets}
    free = [at for at in range(len(profiles)) if at not in taken]
    free = free if len(free) > 1 else list(range(len(profiles)))
    contact = tools.tool_of(columns.names).contact
    if source is not None and targets:
        ends, doubt = Ends(source, targets), None
    else:
        # A tool puts its columns of contacts first, so their place says nothing.
        own = [at for at in free if not tools.fits(contact, columns.names[at])]
        own = own if own[1:] else free
        customary = _customary(profiles, own, columns.named, source, targets)
        found = list(_candidates(profiles, free, customary, source, targets, columns.named))
        found = [ends for ends in found if not (pairs_only and ends.nominates)]
        scored = ranked(_without_parts(found, profiles), profiles, customary, columns.named)
        ends, fixed = scored[0].ends, source is not None or bool(targets)
        doubt = doubt_about(scored, profiles, own, columns.named, fixed)
    if not pairs_only:
        ends = _with_mark(ends, profiles, options, log)
    sentence = _sentence(ends, columns.names)
    if doubt:
        log.warn(f"{sentence} {doubt}")
    else:
        log.note(sentence)
    if options.target is None and not pairs_only and not doubt:
        warn_of_more_targets(ends, profiles, free, log)
    return ends


def _settled(names: list[Hashable], options: Options) -> tuple[int | None, tuple[int, ...]]:
    """The ends that the options name, or else a usual pair of names."""
    source = None if options.source is None else column_names.pick(names, options.source, "source")
    targets = () if options.target is None else column_names.pick_targets(names, options.target)
    if len(targets) > 1:
        targets = tuple(at for at in targets if at != source)
    if source in targets:
        raise InputError(f"{flag('source')} and {flag('target')} name the same column.")
    if (usual := column_names.end_columns(names)) is None:
        return source, targets
    if source is None:
        source = next((at for at in usual if at not in targets), None)
    if not targets:
        target = next(at for at in reversed(usual) if at != source)
        family = next((found for found in name_evidence.families(names) if target in found), [])
        numbered = [at for at in family if at != source and name_evidence.words(names[at])]
        targets = tuple(numbered) if len(set(map(names.__getitem__, numbered))) > 1 else (target,)
    return source, targets


def _taken(names: list[Hashable], options: Options) -> set[int]:
    """The columns that the options give another job."""
    layers = options.layers if isinstance(options.layers, list | tuple) else [options.layers]
    wanted = [options.weight, options.group_column, options.exposure_column, *layers]
    found = (column_names.find(names, one) for one in wanted if not isinstance(one, bool | None))
    return {at for at in found if at is not None}


def _customary(
    profiles: Sequence[Profile],
    free: list[int],
    named: bool,
    source: int | None,
    targets: tuple[int, ...],
) -> list[int]:
    """The ends that are known, and the first columns that hold neither dates nor row names."""
    known = [at for at in (source, *targets[:1]) if at is not None]
    later = {at for at in free if profiles[at].kind == "dates"} if named else set()
    plain = [at for at in free if at not in later and at not in known]
    # With only a count beside them, dates may be the nodes.
    if len(plain) + len(known) <= 2 and all(profiles[at].is_numeric for at in plain):
        later = set()
    later |= (
        {0} if named and len(free) > 2 and column_names.is_row_names(profiles[0].name) else set()
    )
    others = sorted((at for at in free if at not in (*known, *targets)), key=later.__contains__)
    return [*known, *others][:2]


def _candidates(
    profiles: Sequence[Profile],
    free: list[int],
    customary: list[int],
    source: int | None,
    targets: tuple[int, ...],
    named: bool,
) -> Iterator[Ends]:
    likely = [at for at in free if at not in customary and profiles[at].kind != "dates"]
    likely = [*customary, *sorted(likely, key=lambda at: -len(profiles[at].labels))[:_MOST_COLUMNS]]
    families = name_evidence.families([profile.name for profile in profiles]) if named else []
    sources = [at for at in likely if at not in targets] if source is None else [source]
    if not sources:
        raise InputError(f"{flag('target')} names every column, which leaves none for the source.")
    for own in sources:
        for chosen in [targets] if targets else [(at,) for at in likely if at != own]:
            if mark := list_mark(profiles[own], [profiles[at] for at in chosen]):
                yield Ends(own, chosen, mark)
            yield Ends(own, chosen)
        if not targets:
            yield from target_families(own, profiles, free, families)


def _without_parts(found: list[Ends], profiles: Sequence[Profile]) -> list[Ends]:
    """One column of a respondent's nominations, or an unsplit list, is no rival to the whole."""
    wholes = [
        ends
        for ends in found
        if ends.nominates
        and ends.basis != "numbers"
        and (
            profiles[ends.source].is_unique
            or name_evidence.is_receiver(profiles[ends.targets[0]].name)
        )
    ]

    def is_part(part: Ends, whole: Ends) -> bool:
        answers = name_evidence.is_receiver(profiles[part.source].name) or len(whole.targets) > 2
        leads = whole.source == 0 and len(whole.targets) > 2
        surveyed = (whole.basis == "names" or leads) and profiles[whole.source].is_unique
        if surveyed and answers and part.source in whole.targets:
            within = whole.targets if part.nominates and not leads else whole.columns
            return {*part.columns} <= {*within}
        smaller = len(part.targets) < len(whole.targets) or not part.nominates
        return smaller and part.source == whole.source and set(part.targets) <= set(whole.targets)

    return [ends for ends in found if not any(is_part(ends, whole) for whole in wholes)]


def _with_mark(ends: Ends, profiles: Sequence[Profile], options: Options, log: Log) -> Ends:
    if options.split is not None:
        return replace(ends, mark=options.split or None)
    source, targets = profiles[ends.source], [profiles[at] for at in ends.targets]
    if mark := ends.mark or list_mark(source, targets):
        return replace(ends, mark=mark)
    cells = frozenset().union(*(column.labels for column in targets if not column.is_numeric))
    for mark in (*LIST_MARKS, " "):
        marked = [cell for cell in cells if mark in cell]
        if mark == " " and not (source.is_unique and share_known(marked, mark, source.labels)):
            continue
        if 5 * len(marked) > len(cells) and not any(mark in label for label in source.labels):
            example = next(x for column in targets for x in column.as_written if mark in x)
            log.warn(
                f"{example[:60]!r} was read as one name. If such cells list several, set "
                f"{advice(split=mark)}."
            )
            break
    return ends


def _sentence(ends: Ends, names: list[Hashable]) -> str:
    targets = listing(names[at] for at in ends.targets)
    noun = "columns" if len(ends.targets) > 1 else "column"
    split = f", split at {ends.mark!r}" if ends.mark else ""
    return f"Edges run from column {names[ends.source]!r} to {noun} {targets}{split}."
