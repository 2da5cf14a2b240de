"""The priors with their values, for a paper. A test holds them against the models' own."""

from collections.abc import Iterator

import numpy as np

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.inference.circles import LEAST_TIGHTNESS
from jcrep_jax.inference.reporting import KEPT_BY_CAP, PRIORS
from jcrep_jax.model.groups import Groups
from jcrep_jax.model.hierarchical import eta_prior_spread
from jcrep_jax.model.model_data import facts_of
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior


def priors(analysis: Findings) -> Iterator[str]:
    if not isinstance(post := analysis.result, Posterior):
        return
    log_odds = float(facts_of(post.network).log_odds)
    yield (
        f"{_normal('m', 's')} is normal with mean m and standard deviation s, and HN(s) is "
        "half-normal with scale s. Random effects were normal around 0, and non-centred."
    )
    yield from _of_the_blocks(post, log_odds)
    if post.settings["effects"]:
        yield f"Each coefficient was {_normal(0, 1)} per standard deviation of its covariate."
    if len(post.network.group_names) > 1:
        yield from _of_groups(post)
    if post.network.exposure is not None:
        yield f"The power of the exposure was {_normal(1, 0.3)}."
    if post.has_amounts:
        yield (
            "For the weights, ρ was uniform on (−0.999, 0.999). In units of the log weights' "
            f"standard deviation, the intercept was {_normal(0, 1)} around their mean, the two "
            f"slopes {_normal(0, 0.5)}, the standard deviations of sender and receiver effects "
            f"HN(0.7), the loading of one on the other {_normal(0, 0.5)}, and the log of the "
            f"residual standard deviation {_normal(-0.5, 1)}."
        )
    if isinstance(post, ReportedPosterior):
        yield from _of_reporting(post)
    if post.network.is_panel:
        yield from _of_waves(log_odds, analysis.bonds is not None)
    if (near := analysis.closeness) is not None:
        yield from _of_the_latent_space(near)
    if analysis.with_circles is not None:
        yield (
            "In the third model, the share of nodes in a cluster was uniform, the log of a "
            f"cluster's mean size less 3 {_normal(0.7, 0.6)}, the log of the typical added odds "
            f"{_normal(0, 0.6)}, truncated at odds of {LEAST_TIGHTNESS}, and their log's standard "
            f"deviation HN(0.4). The log of a factor on the first model's λ was {_normal(0, 2)}."
        )


def _normal(mean: float | str, spread: float | str) -> str:
    shown = (x if isinstance(x, str) else f"{x:.3g}".replace("-", "−") for x in (mean, spread))
    return f"N({', '.join(shown)})"


def _of_the_blocks(post: Posterior, log_odds: float) -> Iterator[str]:
    if post.eta is not None:
        groups = Groups.of(post.network.group_codes)
        size = post.network.n_nodes if groups is None else groups.typical_size
        yield f"For reciprocity, log η was {_normal(0, float(eta_prior_spread(size)))}."
    yield (
        f"The log of the typical λ was {_normal(log_odds, 3)}, centred on the observed log odds of "
        "a tie. A node's memberships were its shares in the communities times its activity, whose "
        "log was a random effect with standard deviation HN(1)."
    )
    if post.eta is not None:
        yield (
            "A second random effect, with standard deviation HN(0.5) and a slope "
            f"{_normal(0, 0.5)} on the first, was added for sending and subtracted for receiving."
        )
    if post.k == 1:
        return
    yield "The shares were the softmax of random effects with standard deviation HN(1.5)."
    if "role_spread" in post.samples:
        yield "Sending and receiving departed from those with standard deviation HN(0.5)."
    if post.settings.get("blocks"):
        yield (
            "They were centred on the log membership probabilities of the block model below "
            f"(empirical Bayes), times a factor whose log was {_normal(0, 0.3)}."
        )
    yield (
        "The log affinities were random effects with standard deviation HN(1), plus "
        f"{_normal(2, 3)} on the diagonal."
    )


def _of_groups(post: Posterior) -> Iterator[str]:
    yield (
        f"A group's log density had a slope {_normal(-1, 0.5)} on its centred log size, and a "
        "random effect with standard deviation HN(0.5)."
    )
    if post.eta is not None:
        yield (
            f"Its log η had a slope {_normal(0.5, 0.5)}, and a random effect with standard "
            f"deviation HN(1), which entered the density with a slope {_normal(-0.25, 0.25)}."
        )


def _of_reporting(post: Posterior) -> Iterator[str]:
    if post.network.by_target:
        recall, false, again = (_normal(*prior) for prior in PRIORS.values())
        yield (
            f"For each question, the logit of recall was {recall}, that of false positives {false} "
            f"beside the log odds of a tie, and that of duplication {again}. Each had a random "
            "effect of the respondent, with standard deviation HN(1)."
        )
    if post.network.at_cap.any():
        yield (
            "The log of the mean share of ties kept in a full list was "
            f"{_normal(np.log(KEPT_BY_CAP[0]), KEPT_BY_CAP[1])}."
        )


def _of_waves(log_odds: float, has_bonds: bool) -> Iterator[str]:
    yield (
        f"Lagged reciprocity was {_normal(0, max(1.5, -log_odds / 2))} for an absent tie, and "
        f"{_normal(0, 1.5)} for a present one. The log of the stability coefficient was "
        f"{_normal(np.log(max(2, -1 - log_odds)), 0.4)}, and those of shared partners and "
        f"two-paths were HN(1). Wave intercepts were a random walk with steps {_normal(0, 0.7)}. "
        f"In a tied dyad, the time-constant part of log λ_ij had a loading {_normal(0.7, 0.4)}. "
        f"The first wave had its own intercept, {_normal(0, 2)}, log loading, {_normal(0, 0.3)}, "
        f"and shift of log η, {_normal(0, 1.5)}."
    )
    if has_bonds:
        yield (
            "The dyadic random effect had standard deviation HN(1). The large one was "
            f"{_normal(1 - log_odds, 1)}, and the logit of its share {_normal(log_odds - 1.5, 1)}."
        )


def _of_the_latent_space(near: Posterior) -> Iterator[str]:
    last = 2 / min(near.samples["closeness.positions"].shape[-1], 6)
    yield (
        "In the second model, latent coordinates were random effects, whose standard deviations "
        f"fell geometrically from HN(2) in the first dimension to HN({last:.2g}) in the last. The "
        "odds of the background's share were χ²₁ / 80, the log of the kernel's steepness "
        f"{_normal(np.log(2), 0.7)}, and the diagonal term of the log affinities "
        f"{_normal(-1.5, 1)}."
    )
    if len(near.network.group_names) > 1:
        yield f"Their logs had a slope {_normal(0.25, 0.25)} on the group's centred log size."
