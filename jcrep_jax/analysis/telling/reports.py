"""The answer on how people reported: both sides' word, or a cap on names."""

from collections.abc import Iterator

import numpy as np

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.reports import (
    can_tell_repetition,
    n_telling_names,
    share_repeated,
)
from jcrep_jax.labels import counted, listed
from jcrep_jax.network import Network
from jcrep_jax.network.reports import READINGS, report_counts
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.summary import estimate

_MOSTLY_AT_CAP = 2 / 3


def reports_in_words(analysis: Findings) -> str | None:
    result, net = analysis.result, analysis.result.network
    if not net.has_reporting:
        return None
    if not isinstance(result, ReportedPosterior):
        return f"{_the_cap(net)} This method does not allow for that, so η tends to be too low."
    return " ".join((_both_sides if net.by_target else _cut_short)(analysis, result))


def _both_sides(analysis: Findings, post: ReportedPosterior) -> Iterator[str]:
    net, readings = post.network, analysis.readings
    assert net.by_target is not None
    assert readings is not None
    counts, raw = report_counts(net, net.by_target), readings.at["union", "reciprocity"]
    if not can_tell_repetition(post):
        yield (
            "These answers cannot tell repetition from reciprocity. That takes names that went to "
            "one question alone, of people who answered too, and these "
            f"{n_telling_names(net):,} are too few. The model's η and true ties rest on its priors."
        )
    else:
        yield (
            f"About {share_repeated(post):.0%} of the raw reciprocity is repetition: one person "
            f"giving the same name to both questions. By either side's word, {raw:.0%} of ties are "
            f"returned. Of the true ties, about {readings.at['model', 'reciprocity']:.0%} are."
        )
    recall = np.median(post.trace["habits"][..., 0, :].mean(axis=-1))
    yield (
        f"Both sides confirm {counts['agreement']:.0%} of the ties that either reports, and a "
        f"respondent recalls about {recall:.0%} of their true ties."
    )
    if net.at_cap.any():
        yield f"{_the_cap(net)} The model allows for that too."
    naive = [
        f"{estimate(eta)} by {READINGS[whose]}"
        for whose, eta in readings["eta"].drop("model").dropna().items()
    ]
    yield (
        f"Taken at face value, the answers give η = {listed(naive)}. Allowing for how people "
        f"report, it is {estimate(readings.at['model', 'eta'])}, before closeness."
    )


def _the_cap(net: Network) -> str:
    return (
        f"{net.at_cap.any(axis=1).sum():,} of the {np.sum(~net.nonrespondents):,} respondents "
        f"stopped at the cap of {counted(net.cap or 0, 'name')}, so their lists may be cut short."
    )


def _cut_short(analysis: Findings, post: ReportedPosterior) -> Iterator[str]:
    net, readings = post.network, analysis.readings
    assert readings is not None
    yield (
        f"{_the_cap(net)} The model takes those names for a random few of their ties, and puts "
        f"all ties at about {estimate(readings.at['model', 'ties'])}. Before closeness its η is "
        f"{estimate(readings.at['model', 'eta'])}, where lists taken as complete give "
        f"{estimate(readings.at['source', 'eta'])}."
    )
    if net.at_cap.sum() > _MOSTLY_AT_CAP * np.sum(~net.nonrespondents):
        yield (
            "With so few below the cap, how many ties the others have is partly assumed, and so is "
            "how far η lies from 1."
        )
