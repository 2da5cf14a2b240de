"""What an analysis found."""

import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from jcrep_jax.analysis.answer import plain_answer
from jcrep_jax.analysis.verdict import reciprocity_table, verdict
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.io import write_table
from jcrep_jax.results.export import make_folder, save_with_tables
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Record


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `jc.analyze` returns.

    Attributes:
        result: the model of communities, without closeness.
        cv: how K was chosen, or None where it was given.
        check: the goodness of fit of `result`.
        missing_links: from whichever model predicts hidden pairs better.
        choices: what was chosen, and why.
        closeness: the Posterior with closeness, or None where it was not affordable.
        losses: the two models' joint log loss on hidden pairs.
    """

    result: Posterior | Fit
    cv: CrossValidation | None
    check: GoodnessOfFit
    missing_links: pd.DataFrame
    choices: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: Record
    closeness: Posterior | None = None
    losses: tuple[float, ...] = ()

    @property
    def k(self) -> int:
        return self.result.k

    @property
    def reciprocity(self) -> pd.DataFrame:
        """By model: `eta`, its 90% `low` and `high`, `prob_reciprocity`, `held_out_loss`."""
        return reciprocity_table(self.result, self.closeness, self.losses)

    @property
    def verdict(self) -> str | None:
        """Either "more" or "less", where both models say so, or "unclear". None if undirected."""
        return verdict(self.result, self.closeness)

    def answer(self) -> dict[str, str]:
        """The findings in plain words: `communities`, `reciprocity`, `fit`, and any `groups`."""
        return plain_answer(self.result, self.cv, self.check, self.closeness, self.losses)

    def save(self, folder: str | PathLike) -> None:
        """Write the result, the tables and `report.html`."""
        from jcrep_jax.analysis.page import write_report

        folder = Path(folder)
        make_folder(folder)
        files = save_with_tables(self.result, folder)
        tables = {
            "missing_links.csv": self.missing_links,
            "goodness_of_fit.csv": self.check.table.reset_index(),
        }
        tables |= {"cross_validation.csv": self.cv.scores} if self.cv else {}
        tables["reciprocity.csv"] = self.reciprocity.reset_index()
        if self.closeness is not None:
            self.closeness.save(folder / "closeness.npz")
            files.append("closeness.npz")
            tables["positions.csv"] = self.closeness.positions().reset_index()
            if self.result.network.group_names:
                tables["groups_with_closeness.csv"] = self.closeness.groups().reset_index()
        for name, table in tables.items():
            write_table(table, folder / name)
        write_report(self, folder / "report.html", [*files, *tables])

    def __repr__(self) -> str:
        paragraphs = [*self.answer().values(), " ".join(self.choices)]
        return "\n\n".join(
            [*(textwrap.fill(text, 100) for text in paragraphs), self.result.summary()]
        )
