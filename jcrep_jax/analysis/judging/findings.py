"""What an analysis found."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.communities import are_slices
from jcrep_jax.analysis.judging.roster import Roster
from jcrep_jax.analysis.judging.verdict import (
    amounts_verdict,
    effects_table,
    has_hierarchy,
    reciprocity_table,
    responses_table,
    rests_on_circles,
    true_ties_and_reciprocity,
    verdict,
    waves_verdict,
)
from jcrep_jax.analysis.planning import FEWEST_TO_SPLIT
from jcrep_jax.errors import InputError
from jcrep_jax.evaluate.cross_validation import CrossValidation
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.results.convergence import has_converged
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.result import Record
from jcrep_jax.results.structure import Hierarchy

_N_NEW = 50


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """`Analysis` describes the attributes."""

    result: Posterior | Fit
    cv: CrossValidation | None
    check: GoodnessOfFit
    missing_links: pd.DataFrame
    choices: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: Record
    closeness: Posterior | None = None
    losses: tuple[float, ...] = ()
    bonds: Posterior | None = None
    with_circles: Posterior | None = None
    repeats: tuple[NDArray, ...] = ()
    face_value: pd.DataFrame | None = None

    @property
    def k(self) -> int:
        return self.result.k

    @property
    def k_was_given(self) -> bool:
        is_too_small = self.result.network.n_nodes < FEWEST_TO_SPLIT
        return self.cv is None and (self.settings.get("k") is not None or is_too_small)

    @property
    def second(self) -> Posterior | None:
        """The model that must agree with `result`."""
        return self.bonds or self.closeness

    @property
    def responses(self) -> pd.DataFrame | None:
        """`Posterior.responses` by model, without bonds and with. None without waves."""
        return responses_table(*self.panel_models) if self.panel_models else None

    @property
    def waves_verdict(self) -> str | None:
        """Whether being named makes a tie back "more" likely in the next wave, or "less", or that
        is "unclear". Both models must agree, on forming, keeping or either. None without waves."""
        return waves_verdict(*self.panel_models) if self.panel_models else None

    @property
    def panel_models(self) -> tuple[Posterior, Posterior] | None:
        """Without bonds, and with."""
        is_panel = self.bonds is not None and isinstance(self.result, Posterior)
        return cast(tuple[Posterior, Posterior], (self.result, self.bonds)) if is_panel else None

    def forecast(self, pairs: object = None, *, n: int | None = None) -> pd.DataFrame:
        """`Posterior.forecast`, from the model with bonds."""
        if self.bonds is None:
            raise InputError("A forecast needs waves. Read the network with waves= (--waves).")
        return self.bonds.forecast(pairs, n=n)

    @cached_property
    def new_ties(self) -> pd.DataFrame | None:
        """The likeliest in the wave after the last. None without waves."""
        return self.forecast(n=_N_NEW) if self.bonds else None

    @property
    def reciprocity(self) -> pd.DataFrame:
        """By model: `eta`, its `low` and `high`, `prob_reciprocity`, `held_out_loss`.

        With amounts, also `rho`, `rho_low` and `rho_high`.
        """
        return reciprocity_table(self.result, self.second, self.with_circles, self.losses)

    @cached_property
    def verdict(self) -> str | None:
        """Either "more" or "less", where the models agree, or "unclear". None if undirected.

        "more" must survive closeness and circles, and "less" closeness and any hierarchy. On a
        panel the verdict is "unclear": see `waves_verdict`.
        """
        return verdict(self.result, self.closeness, self.with_circles, self.check)

    @cached_property
    def readings(self) -> pd.DataFrame | None:
        """The `ties`, `reciprocity` and `eta` by a survey's naive readings, and by the `model`.

        None without both sides' reports or a cap.
        """
        if (table := self.face_value) is None:
            return None
        ties, reciprocity = true_ties_and_reciprocity(cast(ReportedPosterior, self.result))
        own = [[ties, reciprocity, self.reciprocity.at["communities", "eta"]]]
        return pd.concat([table, pd.DataFrame(own, ["model"], table.columns)]).rename_axis(
            "reading"
        )

    @cached_property
    def circles(self) -> pd.DataFrame | None:
        """`Posterior.circles` of `with_circles`. None where there are none."""
        table = self.with_circles.circles() if self.with_circles else None
        return table if table is not None and table["circle"].count() else None

    @cached_property
    def ranks(self) -> pd.DataFrame | None:
        """By label, where one-way ties follow a ranking more than the model gives: `rank`, `score`.

        Ties run from rank 1 downwards, within any `group`. None where there is no such hierarchy.
        """
        net = self.result.network
        return Hierarchy.of(net).table(net) if has_hierarchy(self.check) else None

    @property
    def settled(self) -> bool:
        """Whether every sampler behind the verdict passed its checks.

        If not, the verdicts and effects claim only what every chain supports alone.
        """
        models, near, circles = [self.result, self.second], self.closeness, self.with_circles
        if near and circles and rests_on_circles(self.result, near, circles):
            models.append(circles)
        return all(has_converged(model) for model in models if model)

    @property
    def amounts_verdict(self) -> str | None:
        """As `verdict`, for whether a pair's amounts match. None without amounts."""
        return amounts_verdict(self.result, self.closeness)

    @property
    def predictor(self) -> Posterior | Fit:
        """The model with the lower loss on hidden pairs, which `missing_links` comes from.

        On a panel it is that with bonds, which `forecast` comes from.
        """
        is_closer = len(self.losses) > 1 and self.losses[1] < self.losses[0]
        return self.second if self.second and (is_closer or self.bonds) else self.result

    @property
    def effects(self) -> pd.DataFrame | None:
        """By model and covariate: `odds_ratio`, its `low` and `high`. None without any."""
        return effects_table(self.result, self.second)

    @property
    def communities(self) -> pd.DataFrame:
        """Each community's size, central members, make-up by each attribute, and `stability`.

        That is how far the chains and other runs agree on its members, from 0 to 1. From 0.85 it is
        `firm`. For a division into more communities or fewer, see `result.communities(k)`.
        """
        return self.roster.communities.copy()

    @cached_property
    def is_continuum(self) -> bool:
        """Whether the communities are only slices of a space in which ties fall off smoothly."""
        if self.k == 1 or self.closeness is None or not self.losses:
            return False
        return are_slices(self.result, self.roster.judged, self.closeness, self.losses)

    @property
    def attributes(self) -> pd.DataFrame:
        """Whether the communities follow each attribute: `strength`, `p_value`, `followed`.

        Where the coarse level differs, it has the same three, each after `coarse_`.
        """
        return self.roster.tests_at_both_levels.reset_index(drop=True)

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.result, self.settings.get("seed", 0), repeats=self.repeats)
