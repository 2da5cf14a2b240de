"""The covariates' odds ratios as one table for a paper, with the models side by side."""

import re

import numpy as np
import pandas as pd

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.verdict import term_of
from jcrep_jax.analysis.telling.effects import TARGETS, ratio_with_interval
from jcrep_jax.characters import printable
from jcrep_jax.labels import percent
from jcrep_jax.results.posterior import Posterior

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
    lines += [rf"\begin{{tabular}}{{ll{'c' * (len(headings) - 2)}}}", r"\hline"]
    lines += [line([stacked(x, ", ") for x in headings]), r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])
