"""What the names of columns say about them, in general and in particular tools' exports."""

import re
from collections.abc import Hashable, Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.cells import cell_text, tidy
from jcrep_jax.io.layout import flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted

# What is known of particular tools' exports, in one table that the general rules consult.

# Whichever tool wrote them, and whatever other columns were deleted since.
_TRACKING = "IP.?Addr(ess)?|Location.?(Latitude|Longitude|Accuracy)"


class Tool(NamedTuple):
    """Texts are patterns for a whole cell, but for `ends`, `node_sheet`, `undirected` and `parent`.

    Attributes:
        known_by: each fits the name of one of its columns.
        bookkeeping: its own columns, which never hold nodes, weights, kinds of tie or attributes.
        contact: its own columns that may name the respondent, but are no attributes either.
        ends: its names for the source and the target.
        header_cell: a cell of the last of its further header rows.
        unfinished: a column, and its value where a respondent did not finish the form.
        left_out: columns, and their values in rows that the tool itself does not count.
        unobserved: a column that is true for a tie that was not observed.
        codes: what numbers beside 0 and 1 mean to it.
        node_sheet: the sheet that lists the nodes of another sheet's ties.
        undirected: a cell on any sheet, and the one to its right, where ties go both ways.
        parent: for answers that repeat, the columns that name the respondents' sheet and their
            row, and the column there that numbers the rows.
    """

    known_by: tuple[str, ...] = ()
    bookkeeping: str = ""
    contact: str = ""
    ends: tuple[str, str] | None = None
    header_cell: str = ""
    unfinished: tuple[str, str] | None = None
    left_out: tuple[tuple[str, str], ...] = ()
    unobserved: str = ""
    codes: tuple[tuple[int, str], ...] = ()
    node_sheet: str = ""
    undirected: tuple[str, str] | None = None
    parent: tuple[str, str, str] | None = None


TOOLS = {
    "NodeXL": Tool(
        known_by=("Vertex( 1)?", "Color", "ID"),
        bookkeeping="ID|Visibility|Color|Width|Style|Opacity|Shape|Size|Image File|Label.*|Tooltip"
        "|X|Y|Locked.|Layout Order|Polar .*|"
        "Dynamic Filter|Reciprocated.*|Add Your Own Columns Here",
        ends=("vertex1", "vertex2"),
        left_out=(("Visibility", "Skip|0"),),
        node_sheet="Vertices",
        undirected=("Graph Directedness", "Undirected"),
    ),
    "nwcommands": Tool(
        known_by=("_format", "_nets"),
        bookkeeping=r"_(format|nets|name|size|directed|edgelabs|nodevar\d*|selfloop|valued)",
    ),
    "KoboToolbox": Tool(
        known_by=("_index", "_id|_uuid|_parent_index"),
        bookkeeping="_(id|uuid|index|status|notes|tags|submitted_by|validation_status|_version__"
        "|parent_.*|submission_.*)|start|end|today|deviceid|meta/.*",
        contact="username|phonenumber|simserial|subscriberid|start-geopoint|_start-geopoint_.*",
        parent=("_parent_table_name", "_parent_index", "_index"),
    ),
    "REDCap": Tool(
        known_by=(r".+_complete|Complete\?",),
        bookkeeping=r"redcap_(survey_identifier|repeat_instance)|.+_(complete|timestamp)|Complete\?",
        unfinished=(r".+_complete|Complete\?", "0|Incomplete"),
    ),
    "Qualtrics": Tool(
        known_by=(
            "(Start|End|Recorded) ?Date|Response ?Id",
            "Progress|Finished|Distribution ?Channel|Duration.*seconds.*",
        ),
        bookkeeping=f"{_TRACKING}|(Start|End|Recorded) ?Date|Status|Response ?(Id|Set|Type)"
        "|Progress|Finished|Duration.*seconds.*|Distribution ?Channel|User ?Language"
        "|Q_(Recaptcha|RelevantID|BallotBox|TotalDuration|URL|Language|DataPolicy|Duplicate).*"
        "|.+_(Browser|Version|Operating.?System|Resolution|(First|Last).?Click|Page.?Submit"
        "|Click.?Count)",
        contact="Recipient ?((First|Last) ?Name|Email)|External ?(Data ?)?Reference|EmailAddress",
        header_cell=r"""\{["']ImportId["'].*|Response Type|ResponseSet""",
        left_out=(
            ("Distribution ?Channel", "preview|test"),
            ("Status|Response Type", ".*(Preview|Test|Spam)|1|2|8|9|12|17|40"),
            ("Status", "Response Type|.*ImportId.*"),  # Header rows, as a DataFrame keeps them.
        ),
        unfinished=("Finished", "0|False"),
    ),
    "SurveyMonkey": Tool(
        known_by=("Respondent ID", "Collector ID"),
        bookkeeping=f"{_TRACKING}|Collector ID|(Start|End) Date",
        contact="Respondent ID|Email Address|(First|Last) Name",
        header_cell=r"(open-ended )?response|other \(please specify\)",
    ),
    "LimeSurvey": Tool(
        known_by=("submitdate", "lastpage|startlanguage"),
        bookkeeping=f"{_TRACKING}|(submit|start)date|lastpage|startlanguage|seed|datestamp|refurl",
        contact="token",
    ),
    "Kumu": Tool(known_by=("From", "To", "Direction", "Label|Tags"), node_sheet="Elements"),
    "statnet": Tool(unobserved="na"),
    "RSiena": Tool(codes=((10, "impossible"), (11, "present"))),
}


def fits(pattern: str, text: Hashable) -> bool:
    return bool(pattern and re.fullmatch(pattern, str(text).strip(), re.IGNORECASE | re.DOTALL))


def maker(names: Sequence[Hashable]) -> str | None:
    """The tool that wrote a table with these columns."""
    for name, tool in TOOLS.items():
        if tool.known_by and all(any(fits(sign, x) for x in names) for sign in tool.known_by):
            return name
    return None


def tool_of(names: Sequence[Hashable]) -> Tool:
    return TOOLS.get(maker(names) or "", Tool())


def bookkeeping(names: Sequence[Hashable]) -> set[int]:
    pattern = tool_of(names).bookkeeping
    return {at for at, name in enumerate(names) if fits(pattern, name)}


def without_bookkeeping(names: Sequence[Hashable], spare: Iterable[int], log: Log) -> list[int]:
    """Those of a table's `spare` columns that may become attributes, and so reach the outputs."""
    tool, spare = tool_of(names), list(spare)
    private = (tool.bookkeeping, tool.contact, _TRACKING)
    kept = [at for at in spare if not any(fits(pattern, names[at]) for pattern in private)]
    if count := len(spare) - len(kept):
        log.note(f"Left out {counted(count, 'column')} of a tool's own bookkeeping.")
    return kept


def is_further_header(row: Iterable[str]) -> bool:
    return any(fits(tool.header_cell, cell) for cell in row for tool in TOOLS.values())


def marks_unobserved(name: Hashable) -> bool:
    return any(fits(tool.unobserved, name) for tool in TOOLS.values())


USUAL_ENDS = [tool.ends for tool in TOOLS.values() if tool.ends]
USUAL_CODES = {code: meaning for tool in TOOLS.values() for code, meaning in tool.codes}


# What the names of columns say about them, and how options pick columns.

# Earlier pairs win, so that `source` as the provenance of a from/to table does not.
_END_NAMES = [
    pair.split("/")
    for pair in [
        "source/target",
        "from/to",
        "ego/alter",
        "sender/receiver",
        "src/dst",
        "sender/recipient",
        "src/dest",
        "src/tgt",
        "src/trg",
        "source/destination",
        "source/dest",
        "origin/destination",
        "origin/dest",
        "actor/recipient",
        "actor/receiver",
        "actor/partner",
        "giver/receiver",
        "donor/recipient",
        "nominator/nominee",
        "respondent/nominee",
        "initiator/recipient",
        "initiator/receiver",
        "winner/loser",
        "citing/cited",
        "follower/followee",
        "caller/callee",
        "exporter/importer",
        "leader/follower",
        "bully/victim",
        "givenby/receivedby",
        "pre/post",
        "absender/empfänger",
        "von/nach",
        "quelle/ziel",
        "source/cible",
        "origen/destino",
    ]
] + list(map(list, USUAL_ENDS))
_WEIGHT_NAMES = [
    "weight",
    "weights",
    "edgeweight",
    "tieweight",
    "w",
    "wt",
    "value",
    "values",
    "count",
    "counts",
    "l0",
    "freq",
    "frequency",
    "strength",
    "tiestrength",
    "gewicht",
    "poids",
    "peso",
]
_TOTAL = re.compile(
    r"(?i)((grand|row|col|column)\W?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|all|Σ)"
    r"|(in|out)\W?degree"
)
_EXPOSURE = re.compile(
    r"exposure|effort|watched|(minute|min|hour|hr|second|sec|day|scan|time).*(observed|sampled)"
    r"|(obs|focal|sampling).*(time|min|hour|hr|sec|day|duration)|^(minutes|mins|hours|hrs)$"
)
_AFFIX = re.compile(r"^(?:node|id|vertex)+|(?:node|id|name|label|vertex|index)+$")
_NUMBERED = re.compile(r"(v|x|var|col|column|node|vertex|id|name|person|actor|user)(id)?([01a])")
_SUCCESSORS = {"tail": "head", "first": "second", "left": "right", "i": "ii", "one": "two"}


def _key(name: object) -> str:
    return re.sub(r"[\W_]", "", cell_text(name)[:100].casefold())


def end_columns(names: Sequence[object]) -> tuple[int, int] | None:
    """The positions of the source and target columns, where they have usual names."""
    return next(iter(usual_pairs(names)), None)


def usual_pairs(names: Sequence[object]) -> list[tuple[int, int]]:
    """All such pairs that share no column, the most usual first."""
    exact, found = [_key(name) for name in names], list[tuple[int, int]]()
    for keys in (exact, [_AFFIX.sub("", key) for key in exact]):
        for pair in (x for x in _END_NAMES if set(x) <= set(keys)):
            ends = keys.index(pair[0]), keys.index(pair[1])
            if all(set(ends).isdisjoint(other) for other in found):
                found.append(ends)
        if found:
            return found
    sources, targets = (_named_like(exact, side) for side in (0, 1))
    return [(sources[0], targets[0])] if len(sources) == len(targets) == 1 else []


def _named_like(keys: list[str], side: int) -> list[int]:
    usual = {pair[side] for pair in _END_NAMES[:5]}
    return [position for position, key in enumerate(keys) if key in usual]


def lone_end_columns(names: Sequence[object]) -> tuple[int | None, int | None]:
    """The source or target column, where only one of them has a usual name."""
    sources, targets = (_named_like([_key(name) for name in names], side) for side in (0, 1))
    return next(iter(sources), None), next(iter(targets), None)


def is_stock_header(names: Sequence[str]) -> bool:
    """Names such as V1, V2 or node_a, node_b, or ones that end in `id` or `name`."""
    first, second = _key(names[0]), _key(names[1])
    if numbered := _NUMBERED.fullmatch(first):
        return second == first[:-1] + chr(ord(numbered[3]) + 1)
    return all(re.search(r"(?i)(^|[\W_])(id|name)$", name) for name in names[:2])


def is_row_names(name: object) -> bool:
    """Whether a first column with this name holds the row numbers of R or pandas."""
    return _key(name) in ("", "unnamed0", "index", "rownames")


def weight_columns(names: Sequence[object]) -> list[int]:
    """Columns named like a weight, the likeliest first."""
    keys = [_key(re.sub(r"\(.*", "", cell_text(name))) for name in names]
    return [at for usual in _WEIGHT_NAMES for at, key in enumerate(keys) if key == usual]


def is_exposure(name: object) -> bool:
    """Whether a column is named like the time for which something was watched."""
    return bool(_EXPOSURE.search(_key(name)))


def label_column(names: Sequence[object]) -> int | None:
    """The column that names the nodes of a node table."""
    keys = [_key(name) for name in names]
    usual = ("id", "node", "nodeid", "vertex", "name", "label", "nodename", "names", "vertexnames")
    return next((keys.index(key) for key in usual if key in keys), None)


def find_name(names: Sequence[object], wanted: object) -> int | None:
    """The position of a name, in any case if none is spelled exactly so."""
    if wanted in list(names):
        return list(names).index(wanted)
    if not isinstance(wanted, str):
        return None
    folded = [tidy(cell_text(name)).casefold() for name in names]
    key = tidy(wanted).casefold()
    return folded.index(key) if key and key in folded else None


def is_position(wanted: object) -> TypeGuard[str | int]:
    if isinstance(wanted, str):
        return wanted.isdecimal() and len(wanted) < 10
    return isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)


def find(names: Sequence[object], wanted: object) -> int | None:
    """The position of a name, or else the position that `wanted` is."""
    position = find_name(names, wanted) if isinstance(wanted, str | int | tuple) else None
    if position is None and is_position(wanted) and 0 <= int(wanted) < len(names):
        return int(wanted)
    return position


def pick(names: Sequence[object], wanted: object, option: str, noun: str = "column") -> int:
    """The position that an option asks for, by name or else by position from 0."""
    # A relation or sheet called 1957 is found by that number, as it is from a command line.
    if noun != "column" and is_position(wanted):
        wanted = str(wanted)
    if (position := find(names, wanted)) is None:
        present = f"The {noun}s are {listing(names, 30)}." if len(names) else "There are none."
        raise InputError(f"There is no {noun} {wanted!r} for {flag(option)}. {present}")
    return position


def to_pick(names: Sequence[object], position: int) -> object:
    """What to give an option so that it picks this column."""
    name = names[position]
    is_typable = name != "" and not isinstance(name, bool | float) and str(name).isprintable()
    return name if is_typable and find(names, name) == position else position


def matching(names: Sequence[object], wanted: object) -> list[int]:
    """The column of that name, or all that fit a pattern with * and ?."""
    if (position := find_name(names, wanted)) is not None:
        return [position]
    if not isinstance(wanted, str) or not set(wanted) & set("*?"):
        return []
    # Brackets are common in the names that survey tools give, so they stand for themselves.
    pattern = tidy(wanted).casefold().replace("[", "[[]")
    return [at for at, name in enumerate(names) if fnmatchcase(cell_text(name).casefold(), pattern)]


def pick_targets(names: Sequence[object], wanted: object) -> tuple[int, ...]:
    """The positions that `target=` asks for: names, positions or patterns."""
    if isinstance(wanted, str) and not matching(names, wanted):
        wanted = [name.strip() for name in wanted.split(",")]
    several = isinstance(wanted, list | tuple) and find_name(names, wanted) is None
    items = wanted if several and isinstance(wanted, list | tuple) else [wanted]
    if not items:
        raise InputError(f"{flag('target')} names no column.")
    found = (matching(names, item) or [pick(names, item, "target")] for item in items)
    return tuple(dict.fromkeys(at for positions in found for at in positions))


def pick_several(names: Sequence[object], wanted: object, noun: str) -> list[int]:
    """The positions that `layers=` asks for: a list, or one text with commas between names."""
    if wanted is True or (wanted == "all" and find_name(names, "all") is None):
        wanted = list(names)
    elif isinstance(wanted, str) and find_name(names, wanted) is None:
        wanted = [name.strip() for name in wanted.split(",")]
    if not isinstance(wanted, list | tuple):
        wanted = [wanted]
    if not wanted:
        raise InputError(f"{flag('layers')} names no {noun}.")
    return list(dict.fromkeys(pick(names, name, "layers", noun) for name in wanted))


def is_total(name: object) -> bool:
    return bool(_TOTAL.fullmatch(cell_text(name).strip()))


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(form for word in text.split() for form in (word, f"{word}s"))


_BOTH_SIDES = {
    "questions": [
        (_vocabulary("give gave given provide"), _vocabulary("get got receive received")),
        (_vocabulary("lend lent"), _vocabulary("borrow borrowed")),
    ],
    "reports": [
        (_vocabulary("giver donor sender source"), _vocabulary("receiver recipient target"))
    ],
}
_RESPONDENTS = _vocabulary("ego respondent nominator pupil student participant child name")
_SENDERS = _RESPONDENTS | _vocabulary(
    "source from sender src actor giver donor initiator subject focal id pid person user employee "
    "member who caller winner origin"
)
_RECEIVERS = _vocabulary(
    "target to alter receiver dst dest recipient nominee nomination nominated nom named friend "
    "partner choice pick whom modifier contact peer classmate buddy advisor colleague callee loser "
    "destination freund ami amigo"
)
_WAVES = _vocabulary("wave year round period time semester term season session")
_GROUPS = _vocabulary(
    "group class classroom school site village community troop team network net cohort colony "
    "organisation organization room klasse classe schule"
)
_KINDS = _vocabulary("type kind relation relationship layer sign valence behavior behaviour")
_TIMES = _vocabulary("time timestamp date datetime day weekday daytime hour minute week month")
_WATCHERS = _vocabulary("focal observer observation recorder coder interviewer enumerator")
_TRAITS = _vocabulary("sex gender age race ethnicity religion education occupation nationality")
_TIES = _vocabulary(
    "tie tied edge link linked connected nominated nomination named chosen friend friendship"
)
_MEASURES = _WAVES | _vocabulary(
    "age sex gender grade race score rating rank level duration date day month week onset terminus "
    "minute start end timestamp amount price qty quantity size count n total sum degree distance"
)
_ORDINALS = _vocabulary("first second third fourth fifth sixth st nd rd th best other next")


@lru_cache(maxsize=4096)
def words(name: Hashable) -> tuple[str, ...]:
    """`bestFriend_2` is best, friend and 2."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell_text(name)[:300])
    return tuple(re.findall(r"[^\W\d_]+|[0-9]{1,9}", text.casefold()))


def is_giver(name: Hashable) -> bool:
    return not {"giver", "donor"}.isdisjoint(words(name))


def series(names: Iterable[Hashable]) -> list[Hashable]:
    """With one pattern, such as gives*, for the numbered ones."""
    return list(dict.fromkeys(re.sub(r"\d+$", "*", str(name)) for name in names))


def both_sides(names: Sequence[Hashable]) -> dict[str, list[Hashable]]:
    """The option that reads two of these columns or relations as both sides' word, if one does."""
    for option, pairs in _BOTH_SIDES.items():
        for first, second in pairs:
            sent, received = (
                [x for x in names if own & set(words(x)) and other.isdisjoint(words(x))]
                for own, other in ((first, second), (second, first))
            )
            if (
                len(sent) == 1 and not received and option == "reports"
            ):  # As in help, help_by_donor.
                received = [x for x in names if set(words(x)) < set(words(sent[0]))]
            if len(sent) == len(received) == 1:
                return {option: [*sent, *received]}
    return {}


def is_measure(name: Hashable) -> bool:
    # In a question, such as "Who do you spend time with?", one word proves nothing.
    short = len(words(name)) < 4 and not _MEASURES.isdisjoint(words(name))
    return short or bool(weight_columns([name]))


def is_receiver(name: Hashable) -> bool:
    return not _RECEIVERS.isdisjoint(words(name)) and not is_measure(name)


def is_sender(name: Hashable) -> bool:
    return not (_SENDERS.isdisjoint(words(name)) or is_measure(name) or is_receiver(name))


def is_respondent(name: Hashable) -> bool:
    return bool(words(name)) and words(name)[0] in _RESPONDENTS


def is_wave(name: Hashable) -> bool:
    return not _WAVES.isdisjoint(words(name))


def is_group(name: Hashable) -> bool:
    return not _GROUPS.isdisjoint(words(name))


def is_time(name: Hashable) -> bool:
    return not _TIMES.isdisjoint(words(name))


def is_watcher(name: Hashable) -> bool:
    return not _WATCHERS.isdisjoint(words(name))


def is_trait(name: Hashable) -> bool:
    return not _TRAITS.isdisjoint(words(name))


def is_question(text: str) -> bool:
    return bool(re.fullmatch(r"(?i).*\w \w.*\?|.*\b(your|please)\b .*", text))


def is_kind(name: Hashable) -> bool:
    return not _KINDS.isdisjoint(words(name))


def compares(name: Hashable) -> bool:
    """Such a column compares the two nodes, as a covariate does."""
    return not {"same", "diff", "difference", "both"}.isdisjoint(words(name))


def is_tie(name: Hashable) -> bool:
    return not _TIES.isdisjoint(words(name))


def are_roles(source: Hashable, target: Hashable) -> bool:
    """As in student and friend, or groomer and groomed."""
    doer = re.fullmatch(r"(.{3,})[eo]r", "".join(words(source)))
    done_to = doer is not None and "".join(words(target)) in (f"{doer[1]}ee", f"{doer[1]}ed")
    return done_to or (is_sender(source) and is_receiver(target))


def are_in_order(first: Hashable, second: Hashable) -> bool:
    """As in i and j, node1 and node2, or tail and head."""
    if len(words(first)) != len(words(second)):
        return False
    unlike = [pair for pair in zip(words(first), words(second), strict=True) if pair[0] != pair[1]]
    if len(unlike) != 1:
        return False
    one, other = unlike[0]
    if one.isdecimal() and other.isdecimal():
        return int(other) == int(one) + 1
    next_letter = other == one[:-1] + chr(ord(one[-1]) + 1)
    return next_letter or _SUCCESSORS.get(one) == other


def belong_together(source: Hashable, target: Hashable) -> bool:
    return are_roles(source, target) or are_in_order(source, target)


def give_direction(source: Hashable, target: Hashable) -> bool:
    return (
        belong_together(source, target)
        or (is_sender(source) and not is_sender(target))
        or (is_receiver(target) and not is_receiver(source))
    )


def families(names: Sequence[Hashable]) -> list[list[int]]:
    """The columns that are numbered copies of one question, such as friend1 and friend2."""
    found: dict[tuple[str, ...], list[int]] = {}
    stem: tuple[str, ...] = ()
    for at, name in enumerate(names):
        # A question that spans several columns is often named over the first alone.
        if cell_text(name) and words(name)[:1] != ("unnamed",):
            stem = _stem(words(re.sub(r"(?<=\?) \[.*\]$", " 0", cell_text(name))))
        found.setdefault(stem, []).append(at)
    return [members for members in found.values() if len(members) > 1]


def _stem(parts: tuple[str, ...]) -> tuple[str, ...]:
    """Without the last number, so that Q5_1 goes with Q5_2 and not with Q6_1."""
    counters = [at for at, word in enumerate(parts) if word.isdecimal()]
    # In friend1_w2 the last is the wave's.
    is_of_wave = len(counters) > 1 and parts[counters[-1] - 1] in ("w", "t", *_WAVES)
    counters = counters[-2:-1] if is_of_wave else counters[-1:]
    if len(parts) > 1 and len(parts[-1]) == 1 and parts[-1] in "abcdefgh":
        counters = [len(parts) - 1]
    return tuple(w for at, w in enumerate(parts) if at not in counters and w not in _ORDINALS)


# Telling numbers that name categories, such as households, from quantities.

_UNITS = re.compile(
    "house(hold)?|hh|home(room)?|family|fam|lineage|clan|(m|p)atriline|mother|father|litter|brood"
    "|nest|troop|herd|colony|village|hamlet|compound|neighbou?rhood|district|ward|county|region"
    "|country|zip|postcode|site|dorm(itory)?|building|room|class(room)?|section|school|teacher"
    "|club|team|unit|office|dep(artmen)?t|firm|company|group|cluster|community|caste|tribe"
    "|ethnicity|race|religion|nationality|language|occupation|party"
    "|haushalt|familie|dorf|klasse|schule|ménage|famille|classe|hogar|familia"
)
_LABEL_WORD = re.compile("id|code|no|nr|num|number|[0-9]+")
_OF_A_QUANTITY = re.compile("n|no|nr|num|number|in|per|at|to|from|of|dist|mean|avg|pct|years?")
_AMOUNTS = re.compile("income|salary|wages?|earnings|rent|wealth|assets|population|area|cost")
_MOST_CODES = 12  # So few whole numbers may be codes, whose order means nothing.


def is_named_category(name: Hashable, column: pd.Series) -> bool:
    """Whether a column's type or its name says that its values are labels."""
    if not pd.api.types.is_numeric_dtype(column):
        return True
    own = list(words(name))
    is_id = len(own) > 1 and own[-1] in ("id", "code")
    while own and _LABEL_WORD.fullmatch(own[-1]):
        own.pop()
    *before, last = own or [""]
    is_unit = _UNITS.fullmatch(last.removesuffix("id")) and not is_measure(" ".join(before))
    is_unit = is_unit and not any(map(_OF_A_QUANTITY.fullmatch, before))
    return bool(is_id or is_unit) and bool(np.all(_known(column) % 1 == 0))


def has_category_values(name: Hashable, column: pd.Series) -> bool:
    """Whether whole numbers recur as labels do: few, numbered off evenly, or far apart."""
    values = _known(column)
    distinct = np.unique(values)
    is_amount = any(map(_AMOUNTS.fullmatch, words(name)))
    if is_amount or np.any(distinct % 1) or 2 * len(distinct) > len(values):
        return False
    if len(distinct) <= _MOST_CODES:
        return True
    if is_measure(name):
        return False
    span = np.ptp(distinct) + 1
    if span > 10 * len(distinct):
        return bool(np.mean(distinct % 5 == 0) < 0.5)
    # A count or a score thins out towards one end at least.
    thirds = np.histogram(values, 3)[0] / len(values)
    return bool(distinct[0] % 100 <= 1 and len(distinct) > 0.8 * span and thirds.min() > 0.22)


def _known(column: pd.Series) -> NDArray:
    values = column.to_numpy(float, na_value=np.nan)
    return values[np.isfinite(values)]
