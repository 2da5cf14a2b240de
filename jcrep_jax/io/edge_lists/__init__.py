"""Tables with a row per tie, per pair or per respondent."""
