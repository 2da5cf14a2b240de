"""The covariates' odds ratios, in words and as a table for a paper."""

import re

import numpy as np
import pandas as pd

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.verdict import agreed, effects_table, side_of_0, term_of
from jcrep_jax.analysis.wording import interval_name, quoted
from jcrep_jax.characters import printable
from jcrep_jax.labels import counted, listed, percent
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# The covariates' effects as odds ratios, in words.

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
                + (f" on {TARGETS.get(acts_on, acts_on)}" if acts_on != "lambda" else "")
                + f", at {ratio_with_interval(rows.iloc[0])}"
            )
            continue
        opening = f"{interval_name(models[0])} " if not clear else ""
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


# The covariates' odds ratios as one table for a paper, with the models side by side.

_SCALES = {"unit": "per unit", "sd": "per SD"}
_MODELS = {
    "communities": "Block model",
    "closeness": "With latent space",
    "bonds": "With dyad effects",
}
_IN_LATEX = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "η": r"$\eta$",
}


def _models(analysis: Findings) -> dict[str, Posterior]:
    second = analysis.second
    found = {"communities": analysis.result} | ({term_of(second): second} if second else {})
    return {x: y for x, y in found.items() if isinstance(y, Posterior) and y.settings["effects"]}


def odds_ratios(analysis: Findings) -> pd.DataFrame | None:
    if not (models := _models(analysis)):
        return None
    first = models["communities"]
    table = first.effects()[["effect", "acts_on"]]
    table = table.assign(sd=np.array(first.settings.get("effect_sds", np.nan), float))
    for name, post in models.items():
        slopes = post.effects()[["median", "low", "high"]].to_numpy(float)
        for scale, step in (("unit", 1.0), ("sd", table[["sd"]].to_numpy())):
            with np.errstate(over="ignore"):
                table[_columns(name, scale)] = np.exp(slopes * step)
    return table


def _columns(model: str, scale: str) -> list[str]:
    return [f"{model}_per_{scale}{end}" for end in ("", "_low", "_high")]


def printed(analysis: Findings, table: pd.DataFrame) -> tuple[list[str], list[list[str]], str]:
    """The headings, the rows and a note, as text."""
    models = _models(analysis)
    cells = [(model, scale) for model in models for scale in _SCALES]
    headings = ["Covariate", "Multiplies", "SD"]
    headings += [f"{_MODELS[model]}, {_SCALES[scale]}" for model, scale in cells]
    rows = [
        [
            row["effect"],
            TARGETS.get(row["acts_on"], row["acts_on"]),
            "" if np.isnan(row["sd"]) else f"{row['sd']:.3g}",
            *(ratio_with_interval(row[_columns(*cell)]) for cell in cells),
        ]
        for _, row in table.iterrows()
    ]
    note = (
        "Odds ratios per unit and per standard deviation (SD) of each covariate: posterior "
        f"medians, with {percent(models['communities'].level)} credible intervals."
    )
    return headings, rows, note


def as_latex(headings: list[str], rows: list[list[str]], note: str) -> str:
    """It needs no package."""

    def escaped(text: str) -> str:
        return re.sub(".", lambda x: _IN_LATEX.get(x[0], x[0]), printable(text))

    def line(cells: list[str]) -> str:
        # The braces keep a name that starts with [ or * from joining the \\ before it.
        return "{}" + " & ".join(cells) + r" \\"

    def stacked(text: str, at: str, then: str = "") -> str:
        return r"\shortstack{" + escaped(text).replace(at, rf"\\{then}", 1) + "}"

    body = [
        line([*map(escaped, row[:3]), *(stacked(x, " (", "(") for x in row[3:])]) for row in rows
    ]
    lines = [r"\begin{table}", r"\centering\footnotesize", rf"\caption{{{escaped(note)}}}"]
    # The box centres a table that is wider than the text, which would otherwise run off the page.
    lines += [r"\setlength{\tabcolsep}{4pt}", r"\makebox[\textwidth]{"]
    lines += [rf"\begin{{tabular}}{{ll{'c' * (len(headings) - 2)}}}", r"\hline"]
    lines += [line([stacked(x, ", ") for x in headings]), r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}}", r"\end{table}", ""])
