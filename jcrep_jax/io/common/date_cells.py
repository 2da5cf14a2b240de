"""Recognising dates and times, which in a field sheet say when a tie was seen."""

import re

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d\d?:\d\d[\d:.]*(?: ?(?:[ap]m|z|[-+][\d:]+))?"
_DATES = (
    r"\d{4}[-/]\d\d?[-/]\d\d?",
    r"\d\d?[-/]\d\d?[-/]\d{2,4}",
    r"\d\d?\.\d\d?\.\d{4}",
    rf"\d\d?[-/ ]{_MONTH}[-/ ]\d{{2,4}}",
    rf"\d\d{_MONTH}\d{{4}}",
    rf"{_MONTH} \d\d?,? \d{{4}}",
)
_DATE_OR_TIME = re.compile(rf"(?:{'|'.join(_DATES)})(?:[ T]{_TIME})?|{_TIME}", re.IGNORECASE)


def is_date(cell: str) -> bool:
    return bool(_DATE_OR_TIME.fullmatch(cell.strip()))
