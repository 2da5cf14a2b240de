"""What an analysis found."""

import textwrap
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import pandas as pd

from jcrep_jax.analysis.answer import plain_answer
from jcrep_jax.analysis.effects import effects_table
from jcrep_jax.analysis.methods import methods_of
from jcrep_jax.analysis.roster import Roster
from jcrep_jax.analysis.settling import has_settled
from jcrep_jax.analysis.verdict import amounts_verdict, reciprocity_table, verdict
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.io import write_table
from jcrep_jax.io.common.decoding import as_path
from jcrep_jax.results.export import save_with_tables
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.folder import new_run
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Record


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `jc.analyze` returns.

    Attributes:
        result: the model of communities, without closeness.
        cv: the folds that chose K, or None where it was given or the search settled it.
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
        """By model: `eta`, its 90% `low` and `high`, `prob_reciprocity`, `held_out_loss`.

        With amounts, also `rho`, `rho_low` and `rho_high`.
        """
        return reciprocity_table(self.result, self.closeness, self.losses)

    @property
    def verdict(self) -> str | None:
        """Either "more" or "less", where both models say so, or "unclear". None if undirected."""
        return verdict(self.result, self.closeness)

    @property
    def settled(self) -> bool:
        """Whether every sampler behind the verdict passed its checks.

        If not, the verdicts and effects claim only what every chain supports alone.
        """
        return all(has_settled(model) for model in (self.result, self.closeness) if model)

    @property
    def amounts_verdict(self) -> str | None:
        """As `verdict`, for whether a pair's amounts match. None without amounts."""
        return amounts_verdict(self.result, self.closeness)

    @property
    def predictor(self) -> Posterior | Fit:
        """The model with the lower loss on hidden pairs, which `missing_links` comes from."""
        is_closer = len(self.losses) > 1 and self.losses[1] < self.losses[0]
        return self.closeness if self.closeness and is_closer else self.result

    @property
    def effects(self) -> pd.DataFrame | None:
        """By model and covariate: `odds_ratio`, its 90% `low` and `high`. None without any."""
        return effects_table(self.result, self.closeness)

    @property
    def communities(self) -> pd.DataFrame:
        """Each community's size, its central members, and its make-up by each attribute."""
        return self.roster.communities.copy()

    @property
    def attributes(self) -> pd.DataFrame:
        """Whether the communities follow each attribute: `strength`, `p_value`, `followed`.

        Where the coarse level differs, it has the same three, each after `coarse_`.
        """
        return self.roster.tests_at_both_levels.reset_index(drop=True)

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.result, self.settings.get("seed", 0))

    def answer(self) -> dict[str, str]:
        """The findings in plain words, by topic.

        `communities`, `reciprocity` and `fit`, and where they apply `roster`, `amounts`, `groups`
        and `effects`.
        """
        return plain_answer(self)

    def methods(self) -> str:
        """A paragraph on what was run, for a paper, with its references."""
        return methods_of(self).as_text()

    def save(self, folder: str | PathLike) -> None:
        """Write the result, the tables, `methods.txt`, the figures and `report.html`.

        They replace an earlier run's files. No other file is lost.
        """
        inputs = self.settings.get("inputs", self.result.network.origin.files)
        with new_run(as_path(folder), [Path(path) for path in inputs]) as staged:
            self._write(staged)

    def _write(self, folder: Path) -> None:
        from jcrep_jax.analysis.report.page import write_report

        files = save_with_tables(self.result, folder)
        if self.closeness is not None:
            self.closeness.save(folder / "closeness.npz")
            files.append("closeness.npz")
        for name, table in self._tables().items():
            if table is not None:
                write_table(table, folder / name, index=table.index.name is not None)
                files.append(name)
        write_report(self, folder, list(dict.fromkeys(files)))

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        near, has_groups = self.closeness, bool(self.result.network.group_names)
        coarse = self.roster.coarse
        return {
            "communities.csv": self.communities,
            "coarse_communities.csv": coarse.communities if coarse else None,
            "attributes.csv": self.attributes if self.roster.attributes else None,
            "reciprocity.csv": self.reciprocity,
            "effects.csv": self.effects,
            "missing_links.csv": self.missing_links,
            "goodness_of_fit.csv": self.check.table,
            "cross_validation.csv": self.cv.scores if self.cv else None,
            "positions.csv": near.positions() if near else None,
            "groups_with_closeness.csv": near.groups() if near and has_groups else None,
        }

    def __repr__(self) -> str:
        paragraphs = [*self.answer().values(), " ".join(self.choices)]
        return "\n\n".join(
            [*(textwrap.fill(text, 100) for text in paragraphs), self.result.summary()]
        )
