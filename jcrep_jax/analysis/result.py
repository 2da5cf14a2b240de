"""What `analyze` returns: its findings, with the means to tell and save them."""

import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.planning import Request
from jcrep_jax.analysis.telling.answer import plain_answer
from jcrep_jax.analysis.telling.effects import odds_ratios
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.io import write_table
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.results.folder import new_run, posterior_files, save_with_tables


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Findings):
    """What `jc.analyze` returns.

    Attributes:
        result: the model of communities, without closeness.
        cv: the folds that chose K, or None where it was given or the search decided it.
        check: the goodness of fit of `result`.
        missing_links: from whichever model predicts hidden pairs better. On a panel they are the
            last wave's, from `result`.
        choices: what was chosen, and why.
        closeness: the Posterior with closeness, or None where it was not affordable.
        losses: the two models' joint log loss on hidden pairs. Empty on a panel.
        bonds: on a panel, the Posterior with bonds, which takes the place of `closeness`.
        with_circles: `result` with small circles too, wherever the verdict has `closeness`.
        repeats: the divisions that other runs found, by which the communities' stability is judged.
        face_value: `readings` without the model's own row.
    """

    def answer(self) -> dict[str, str]:
        """The findings in plain words, by topic.

        `communities`, `reciprocity` and `fit`, and where they apply `waves`, `roster`, `reports`,
        `circles`, `hierarchy`, `amounts`, `groups` and `effects`.
        """
        return plain_answer(self)

    def methods(self) -> str:
        """A paper's methods: the likelihood, priors, sampler and versions, with references."""
        return methods_of(self).as_text()

    @property
    def odds_ratios(self) -> pd.DataFrame | None:
        """A row for each covariate, with the models side by side. None without any.

        `sd` is the covariate's standard deviation. Each model has columns such as
        `communities_per_unit` and `closeness_per_sd`, each with its `_low` and `_high`.
        """
        return odds_ratios(self)

    def save(self, folder: str | PathLike) -> None:
        """Write the result, the tables, `methods.txt`, the figures and `report.html`.

        They replace an earlier run's files. No other file is lost.
        """
        inputs = self.settings.get("inputs", self.result.network.origin.files)
        with new_run(as_path(folder), [Path(path) for path in inputs]) as staged:
            self._write(staged)

    def _write(self, folder: Path) -> None:
        from jcrep_jax.analysis.telling.report.page import write_report

        files = save_with_tables(self.result, folder)
        if self.second is not None:
            files.append("bonds.npz" if self.bonds else "closeness.npz")
            self.second.save(folder / files[-1])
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
            "readings.csv": self.readings,
            "circles.csv": self.circles,
            "ranks.csv": self.ranks,
            "responses.csv": None if (table := self.responses) is None else table.reset_index(),
            "changes.csv": self.result.network.changes() if self.bonds else None,
            "new_ties.csv": self.new_ties,
            "effects.csv": self.effects,
            "odds_ratios.csv": self.odds_ratios,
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


def possible_files(request: Request) -> list[str]:
    net, model = request.data.net, request.model
    has_groups = bool(net.group_names)
    names = posterior_files(
        effects=bool(model.covariates or model.eta_covariates),
        node_reciprocity=False,
        imputed=model.impute,
        positions=request.method != "map",
        circles=request.method != "map",
        groups=has_groups,
        responses=net.is_panel,
        true_ties=bool(net.by_target),
        reporters=net.has_reporting,
    )
    names += ["fit.npz", "closeness.npz", "report.html", "methods.txt", "communities.csv"]
    names += ["coarse_communities.csv", "reciprocity.csv", "missing_links.csv"]
    names += ["goodness_of_fit.csv", "cross_validation.csv", "ranks.csv"]
    if net.is_panel:
        names += ["bonds.npz", "changes.csv", "new_ties.csv"]
    if model.covariates or model.eta_covariates:
        names += ["odds_ratios.csv", "odds_ratios.tex"]
    if net.has_reporting:
        names.append("readings.csv")
    if has_groups:
        names.append("groups_with_closeness.csv")
    return names + (["attributes.csv"] if len(net.attributes.columns) else [])
