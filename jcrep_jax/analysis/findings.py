"""What an analysis found."""

import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from jcrep_jax.analysis.answer import plain_answer
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.io import write_table
from jcrep_jax.results.export import make_folder, save_with_tables
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Record


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """`result` is a Posterior or a Fit. `cv` is None where K was given. `choices` says why."""

    result: Posterior | Fit
    cv: CrossValidation | None
    check: GoodnessOfFit
    missing_links: pd.DataFrame
    choices: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: Record

    @property
    def k(self) -> int:
        return self.result.k

    def answer(self) -> dict[str, str]:
        """The findings in plain words: `communities`, `reciprocity` and `fit`."""
        return plain_answer(self.result, self.cv, self.check)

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
        for name, table in tables.items():
            write_table(table, folder / name)
        write_report(self, folder / "report.html", [*files, *tables])

    def __repr__(self) -> str:
        paragraphs = [*self.answer().values(), " ".join(self.choices)]
        return "\n\n".join(
            [*(textwrap.fill(text, 100) for text in paragraphs), self.result.summary()]
        )
