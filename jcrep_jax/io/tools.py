"""What is known of particular tools' exports, in one table that the general rules consult."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from jcrep_jax.io.log import Log
from jcrep_jax.labels import counted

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
