"""The findings in plain words."""

from collections.abc import Iterator

import pandas as pd

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.communities import circles_in_words, communities_in_words
from jcrep_jax.analysis.telling.effects import effects_in_words
from jcrep_jax.analysis.telling.groups import groups_in_words
from jcrep_jax.analysis.telling.reciprocity import (
    amounts_in_words,
    eta_in_words,
    hierarchy_in_words,
    reciprocity_in_words,
    reports_in_words,
    waves_in_words,
)
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.results.posterior import Posterior

# The check of the fit, and what a misfit means for the rest of the answer.

# By the names of the statistics that failed.
_MEANINGS = {
    "^edges|reciprocity": "It misses how many ties there are, or how many are returned, so all of "
    "its figures are in doubt.",
    "^ties_": "It misses how many ties change between waves, so read the responses and forecasts "
    "as rough.",
    "by_target|agreement|repetition": "It misses how far the two sides' answers match, so read the "
    "true ties as rough.",
    "against_ranking": "It misses how far one-way ties follow a ranking.",
    "weight|strength": "It misses some features of the amounts, so read their match as rough.",
    "degree|^no_": "It misses how far nodes differ in their numbers of ties, so the chances of "
    "missing ties are rough for the most and least connected.",
}


def fit_in_words(check: GoodnessOfFit, is_directed: bool, has_closeness: bool) -> str:
    failed = check.table[~check.table["reproduced"]]
    if not check.degrees["reproduced"].all():
        failed = failed.reindex([*failed.index, "degrees"])
    if failed.empty:
        return (
            "The model reproduces all that was checked. Networks drawn from it match this one in "
            "ties, reciprocity, ties per node, clustering and patterns among three nodes."
        )
    if failed.index.str.startswith("triad_").all():
        return (
            "The model reproduces the network's main features. It misses some patterns among "
            "three nodes, so do not use it to study those."
        )
    meanings = " ".join(_meanings(failed, is_directed, has_closeness))
    return (
        f"The model does not capture everything. {meanings} The check of the fit has the figures."
    )


def _meanings(failed: pd.DataFrame, is_directed: bool, has_closeness: bool) -> Iterator[str]:
    yield from (text for name, text in _MEANINGS.items() if failed.index.str.contains(name).any())
    if "clustering" not in failed.index:
        return
    if failed.at["clustering", "mean"] > failed.at["clustering", "observed"]:
        yield "Real ties cluster less than its own, so its communities may be too tight."
        return
    yield "Real ties cluster more than its own, so the communities hide closer circles."
    if is_directed:
        so = "so the verdict allows for them too" if has_closeness else "and raise η"
        yield f"Those can pass for reciprocity, {so}."


# The findings in plain words.


def plain_answer(analysis: Findings) -> dict[str, str]:
    """Each entry that has words is a paragraph of the report, with its first sentence in bold."""
    result, closeness = analysis.result, analysis.closeness
    panel = analysis.panel_models
    answer = {
        "waves": panel and waves_in_words(*panel),
        "communities": communities_in_words(analysis),
        "roster": analysis.roster.in_words(),
        "reciprocity": eta_in_words(*panel) if panel else reciprocity_in_words(analysis),
        "reports": reports_in_words(analysis),
        "circles": circles_in_words(analysis),
        "hierarchy": hierarchy_in_words(analysis),
        "amounts": amounts_in_words(result, closeness),
        "groups": groups_in_words(analysis.second or result)
        if isinstance(result, Posterior) and "group_eta" in result.trace
        else None,
        "effects": effects_in_words(result, analysis.second),
        "fit": fit_in_words(
            analysis.check, result.eta is not None and not panel, closeness is not None
        ),
    }
    return {topic: words for topic, words in answer.items() if words}
