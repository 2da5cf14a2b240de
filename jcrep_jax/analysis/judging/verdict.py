"""What may be claimed of reciprocity: in one snapshot, from both sides' reports, and over time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.planning import real_groups
from jcrep_jax.evaluate.goodness import GoodnessOfFit
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.results.convergence import chance
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.result import Result

# What both sides' reports can tell, and what repeating names adds to the raw reciprocity.

FEWEST_TELLING = 30
_NEXT_TO_NONE, _STRONG = 2, 15  # of η
_EDGES_DRAWN = 60_000


def n_telling_names(net: Network) -> int:
    """Names that went to one question alone, of someone who answered too.

    Only those give a tie a direction that the other side can then return or not.
    """
    assert net.by_target is not None
    sides, count = (net, net.by_target), 0
    for own, other in (sides, sides[::-1]):
        i, j = own.sources, own.targets
        has_answered = (other.tie_states(i, j) >= 0) | (own.tie_states(j, i) >= 0)
        count += int(np.sum((other.tie_states(j, i) != 1) & has_answered))
    return count


def can_tell_repetition(result: Result) -> bool:
    """It takes telling names, and those must narrow η down. SVI's spread alone would not show
    that there are none."""
    if not isinstance(result, ReportedPosterior) or result.network.by_target is None:
        return True
    low, high = result.eta_interval(0.9)
    is_open = low < _NEXT_TO_NONE and high > _STRONG
    return n_telling_names(result.network) >= FEWEST_TELLING and not is_open


def true_ties_and_reciprocity(post: ReportedPosterior) -> tuple[float, float]:
    """Means over drawn networks."""
    drawn = [post.sample(seed) for seed in _seeds(post)]
    ties, mutual = np.mean([(x.n_edges, x.n_mutual) for x in drawn], axis=0)
    return ties, 2 * mutual / max(ties, 1)


def share_repeated(post: ReportedPosterior) -> float:
    """Of the pairs that are mutual by either side's word: those that would not be, had nobody
    repeated a name."""

    def n_mutual(repeats: bool) -> int:
        drawn = (post.drawn_survey(np.random.default_rng(x), repeats) for x in _seeds(post))
        return sum(survey.reading("union").n_mutual for survey in drawn)

    as_asked = n_mutual(True)
    return max(as_asked - n_mutual(False), 0) / max(as_asked, 1)


def _seeds(post: ReportedPosterior) -> range:
    return range(int(np.clip(_EDGES_DRAWN // post.network.n_edges, 1, 60)))


# What may be claimed of reciprocity, from the models of communities, closeness and circles.

# SVI's spread can be too small, so it must clear a higher bar.
SURE = {"hmc": 0.975, "nuts": 0.975, "svi": 0.995}
MARGIN = {"hmc": 1.2, "nuts": 1.2, "svi": 1.5}
"""With closeness, η can be off by this factor however narrow its interval.

Not every hidden cause is a distance, and SVI blurs the positions too. So it can with a model of how
people report, since nobody answers quite as that has it.
"""
PAIRS_TO_A_TRIANGLE, RETURNED_BY_LOOSE_CAUSES = 1.5, 0.15
"""A cause too loose for any model to find, such as overlapping clubs, still leaves triangles.

It gives up to so many mutual pairs for each, but returns no more than this share of the ties.
"""
_TRIANGLES = [f"triad_{name}" for name in ("030T", "030C", "120D", "120U", "120C", "210", "300")]
_MOST_BLURRED = 3.0  # Circles that explain more stand out, and positions find them too.
_REAL_SPREAD = 0.15  # of log η among groups


def reciprocity_table(
    result: Posterior | Fit,
    second: Posterior | None,
    circles: Posterior | None,
    losses: tuple[float, ...],
) -> pd.DataFrame:
    models = {"communities": result} | ({term_of(second): second} if second else {})
    models |= {"circles": circles} if circles else {}
    rows = {name: _row(model) for name, model in models.items()}
    table = pd.DataFrame.from_dict(rows, "index", float, ["eta", "low", "high", "prob_reciprocity"])
    table["held_out_loss"] = pd.Series(losses, table.index[: len(losses)], float)
    if isinstance(result, Posterior) and result.has_amounts:
        table[["rho", "rho_low", "rho_high"]] = [_rho_row(model) for model in models.values()]
    return table.rename_axis("model")


def term_of(second: Posterior) -> str:
    """What the second model adds."""
    return "bonds" if second.has_bonds else "closeness"


def _rho_row(model: Posterior | Fit) -> list[float]:
    if isinstance(model, Fit) or model.rho is None or not model.network.n_mutual:
        return [np.nan] * 3
    return [float(np.median(model.rho)), *model.rho_interval()]


def _row(model: Posterior | Fit) -> list[float]:
    if isinstance(model, Fit) or model.eta is None:
        return [np.nan if model.params.eta is None else model.params.eta, np.nan, np.nan, np.nan]
    return [float(np.median(model.eta)), *model.eta_interval(), model.prob_reciprocity]


def direction(post: Posterior | Fit, least_margin: float = 1.0, bias: float = 1.0) -> str:
    """What one model alone would claim, if its η may be `bias` times too high."""
    if isinstance(post, Fit) or post.eta is None:
        return "unclear"
    is_rough = post.has_closeness or post.has_circles or isinstance(post, ReportedPosterior)
    margin = MARGIN[post.settings["method"]] if is_rough else 1.0
    return side_of_0(
        post, np.log(post.trace["params.eta"]), np.log(bias * max(margin, least_margin))
    )


def side_of_0(post: Posterior, draws: NDArray, margin: float = 0.0) -> str:
    """Whether some chains × draws are surely "more" than 0, or "less", or that is "unclear"."""
    if _is_sure(post, draws > margin):
        return "more"
    return "less" if _is_sure(post, draws < -margin) else "unclear"


def _is_sure(post: Posterior, holds: NDArray) -> bool:
    return chance(post, holds) >= SURE[post.settings["method"]]


def agreed(claims: Iterable[str]) -> str:
    first, *others = set(claims)
    return "unclear" if others else first


def shared_direction(result: Posterior | Fit, closeness: Posterior | None) -> str:
    """Both models must agree: the first tends to overstate η, and the second can understate it."""
    return agreed([direction(result), direction(closeness) if closeness else "unclear"])


def verdict(
    result: Posterior | Fit,
    closeness: Posterior | None,
    circles: Posterior | None,
    check: GoodnessOfFit,
) -> str | None:
    """Circles lean low, so "less" does not rest on them. No model recovers η under a hierarchy."""
    if result.eta is None:
        return None
    if not can_tell_repetition(result):
        return "unclear"
    claim = shared_direction(result, closeness)
    if claim == "less":
        return "unclear" if has_hierarchy(check) else claim
    margin = loose_margin(result, check)
    floors = (closeness, blurred_circles(result, circles)), (circles, 1.0)
    return agreed([claim, *(direction(post, margin, bias) for post, bias in floors if post)])


def blurred_circles(result: Posterior | Fit, circles: Posterior | None) -> float:
    """The factor of η that circles explain, and that closeness may have left to it.

    Where ties have other causes too, positions blur a household away, while the model with circles
    lacks those causes. Each then takes out only a part.
    """
    if isinstance(result, Fit) or circles is None or circles.circles()["circle"].isna().all():
        return 1.0
    return float(np.clip(median_eta(result) / median_eta(circles), 1, _MOST_BLURRED))


def median_eta(post: Posterior) -> float:
    return float(np.median(post.trace["params.eta"]))


def rests_on_circles(result: Posterior | Fit, closeness: Posterior, circles: Posterior) -> bool:
    """Whether they decide the verdict, or give the floor."""
    return lowest([closeness, circles]) is circles or shared_direction(result, closeness) == "more"


def lowest(floors: Iterable[Posterior]) -> Posterior:
    return min(floors, key=median_eta)


def loose_margin(result: Posterior | Fit, check: GoodnessOfFit) -> float:
    """How far η could be raised by whatever made the triangles that communities may not explain."""
    drawn, net = check.draws[_TRIANGLES].sum(axis=1), result.network
    left = check.table.loc[_TRIANGLES, "observed"].sum() - (drawn.mean() - drawn.std())
    mutual: float = sum(layer.n_mutual for layer in layers_of(net))
    ties: float = sum(layer.n_returnable for layer in layers_of(net))
    if isinstance(result, ReportedPosterior):
        # The check is of the answers, and η of the true ties.
        ties, returned = true_ties_and_reciprocity(result)
        left, mutual = left * (ties / net.n_edges) ** 3, ties * returned / 2
    most = RETURNED_BY_LOOSE_CAUSES * ties / 2
    explained = np.clip(PAIRS_TO_A_TRIANGLE * left, 0, most)
    return float(mutual / (mutual - explained)) if mutual > explained else np.inf


def has_hierarchy(check: GoodnessOfFit) -> bool:
    """Whether clearly fewer one-way ties run against a ranking than in draws from the model.

    η falls short by about the same factor as their share does, so one within the margin of a claim
    is no hierarchy to speak of.
    """
    if "against_ranking" not in check.table.index:
        return False
    share = check.table.loc["against_ranking"]
    low = check.draws["against_ranking"].quantile(0.05, interpolation="lower")
    return bool(share["observed"] < min(low, share["mean"] / MARGIN["hmc"]))


def amounts_verdict(result: Posterior | Fit, closeness: Posterior | None) -> str | None:
    """Whether ρ is above 0, or below, in every model."""
    if not isinstance(result, Posterior) or not result.has_amounts:
        return None
    return agreed(side_of_0(post, post.trace["rho"]) for post in (result, closeness) if post)


def group_spread(post: Posterior) -> NDArray:
    """Draws of the standard deviation of log η among the groups that have ties."""
    has_ties = (post.groups()["edges"].to_numpy() > 0) & real_groups(post.network)
    return np.log(post.trace["group_eta"][..., has_ties]).std(axis=-1)


def groups_differ(post: Posterior) -> bool:
    return _is_sure(post, group_spread(post) > _REAL_SPREAD)


def effects_table(result: Posterior | Fit, second: Posterior | None) -> pd.DataFrame | None:
    """By model and effect: `odds_ratio`, its `low` and `high`, and `prob_positive`."""
    tables = [
        model.effects().assign(model=name)
        for name, model in (("communities", result), (second and term_of(second), second))
        if isinstance(model, Posterior) and model.settings["effects"]
    ]
    if not tables:
        return None
    table = pd.concat(tables, ignore_index=True).rename(columns={"median": "odds_ratio"})
    ratios = ["odds_ratio", "low", "high"]
    with np.errstate(over="ignore"):
        table[ratios] = np.exp(table[ratios].astype(float))
    return table[["model", "effect", "acts_on", *ratios, "prob_positive"]]


# Whether a panel's ties are returned over time: what both models support.

MODELS = ("without bonds", "with bonds")
# Misfit mostly lowers a response, since a lasting one-way liking keeps unreturned ties alive. So a
# fall must clear a higher bar than a rise.
SURE_OF_A_RISE = SURE | {"hmc": 0.95, "nuts": 0.95}
LEAST_FALL = 1.5


def responses_table(plain: Posterior, bonds: Posterior) -> pd.DataFrame:
    tables = [post.responses() for post in (plain, bonds)]
    return pd.concat(tables, keys=MODELS, names=["model"])


def claims(post: Posterior) -> dict[str, str]:
    """What one model alone would claim of each response."""
    drawn = post.trace["responses"]
    return {name: _claim(post, drawn[..., at]) for at, name in enumerate(RESPONSES)}


def _claim(post: Posterior, logs: NDArray) -> str:
    method = post.settings["method"]
    if chance(post, logs > 0) >= SURE_OF_A_RISE[method] and np.median(logs) > np.log(
        MARGIN[method]
    ):
        return "more"
    return "less" if chance(post, logs < -np.log(LEAST_FALL)) >= SURE[method] else "unclear"


def agreed_claims(*models: Posterior) -> dict[str, str]:
    found = list(map(claims, models))
    return {name: agreed(each[name] for each in found) for name in RESPONSES}


def waves_verdict(*models: Posterior) -> str:
    """Where forming and keeping point opposite ways, there is no one answer."""
    clear = set(agreed_claims(*models).values()) - {"unclear"}
    return clear.pop() if len(clear) == 1 else "unclear"
