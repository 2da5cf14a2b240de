"""The covariates' effects as odds ratios, in words."""

import re

import numpy as np
import pandas as pd

from jcrep_jax.analysis.judging.verdict import agreed, effects_table, side_of_0
from jcrep_jax.analysis.wording import interval_name, quoted
from jcrep_jax.labels import counted, listed
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_MOST_TOLD = 6
# By the names that `jc.covariates` gives. The last is a matrix, or anything else.
_CAUSES = (
    (r"same (.*)", "Having the same {}"),
    (r"difference in (.*)", "Each unit of difference in {}"),
    (r"sender (.*?): (.*) against (.*)", "A sender whose {} is {}, and not {},"),
    (r"receiver (.*?): (.*) against (.*)", "A receiver whose {} is {}, and not {},"),
    (r"sender (.*)", "Each unit of the sender's {}"),
    (r"receiver (.*)", "Each unit of the receiver's {}"),
    (r"(.*)", "Each unit of {}"),
)
TARGETS = {"lambda": "the odds of a tie", "eta": "η", "amount": "a tie's amount"}


def ratio_with_interval(row: pd.Series, opening: str = "") -> str:
    """The row's middle, low and high, to the digits that the interval's width supports."""
    values = (row[["odds_ratio", "low", "high"]] if "low" in row else row).to_numpy(float)
    if np.isnan(values).any():
        return ""
    if values.min() > 0.1 and values.max() < 100:
        digits = int(np.clip(1 - np.floor(np.log10(np.ptp(values) + 1e-12)), 1, 8))
        middle, low, high = (f"{value:.{digits}f}" for value in values)
    else:
        middle, low, high = (f"{float(f'{value:.2g}'):,g}" for value in values)
    return f"{middle} ({opening}{low} to {high})"


def effects_in_words(result: Posterior | Fit, closeness: Posterior | None) -> str | None:
    """An effect is claimed only where every model agrees on its sign."""
    if (table := effects_table(result, closeness)) is None:
        return None
    models = [x for x in (result, closeness) if isinstance(x, Posterior) and x.settings["effects"]]
    clear: list[str] = []
    unclear = []
    by_effect = table.groupby(["effect", "acts_on"], sort=False)
    for number, ((name, acts_on), rows) in enumerate(by_effect):
        if agreed(side_of_0(x, x.trace["effects"][..., number]) for x in models) == "unclear":
            unclear.append(
                quoted(name)
                + f" on {TARGETS.get(acts_on, acts_on)}" * (acts_on != "lambda")
                + f", at {ratio_with_interval(rows.iloc[0])}"
            )
            continue
        opening = f"{interval_name(models[0])} " * (not clear)
        first, *others = (row for _, row in rows.iterrows())
        beyond = "".join(f", or by {ratio_with_interval(x)} beyond {x['model']}" for x in others)
        clear.append(
            f"{_cause(name)} multiplies {TARGETS.get(acts_on, acts_on)} by "
            f"{ratio_with_interval(first, opening)}{beyond}."
        )
    sentences = clear[:_MOST_TOLD] or ["No covariate has a clear effect."]
    if len(clear) > _MOST_TOLD:
        sentences.append(
            f"effects.csv has {counted(len(clear) - _MOST_TOLD, 'more clear effect')}."
        )
    if unclear:
        names = listed(unclear) if len(unclear) <= _MOST_TOLD else f"{len(unclear):,} covariates"
        sentences.append(f"The evidence falls short of a firm claim for {names}.")
    return " ".join(sentences) + (
        " Each effect is what is left beyond the communities and the other covariates, and 1 means "
        "none. The communities may take in part of an effect."
    )


def _cause(name: str) -> str:
    return next(
        words.format(*map(quoted, match.groups()))
        for pattern, words in _CAUSES
        if (match := re.fullmatch(pattern, name, re.DOTALL))
    )
