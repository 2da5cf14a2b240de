"""The findings in plain words."""

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.amounts import amounts_in_words
from jcrep_jax.analysis.telling.circles import circles_in_words
from jcrep_jax.analysis.telling.communities import communities_in_words
from jcrep_jax.analysis.telling.effects import effects_in_words
from jcrep_jax.analysis.telling.goodness import fit_in_words
from jcrep_jax.analysis.telling.groups import groups_in_words
from jcrep_jax.analysis.telling.reciprocity import (
    hierarchy_in_words,
    reciprocity_in_words,
)
from jcrep_jax.analysis.telling.reports import reports_in_words
from jcrep_jax.analysis.telling.waves import eta_in_words, waves_in_words
from jcrep_jax.results.posterior import Posterior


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
