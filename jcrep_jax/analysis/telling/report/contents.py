"""What the report holds, in order. A section is a function, and a picture one `yield`."""

from collections.abc import Callable, Iterator

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.planning.separate_parts import n_groups
from jcrep_jax.analysis.telling.groups import GroupWord
from jcrep_jax.analysis.telling.report import (
    communities,
    estimates,
    predictions,
    provenance,
    reports,
    waves,
)
from jcrep_jax.analysis.telling.report.elements import Element
from jcrep_jax.analysis.wording import is_undirected, ties_in_words
from jcrep_jax.labels import counted


def size_in_words(analysis: Findings) -> str:
    net, ties = analysis.result.network, ties_in_words(analysis.result)
    unobserved = (net.n_unobserved + 1) // 2 if is_undirected(analysis.result) else net.n_unobserved
    return (
        f"{counted(net.n_nodes, 'node')} and {ties}"
        + " by their senders' word" * bool(net.by_target)
        + f", with {counted(unobserved, 'possible one')} unobserved" * bool(unobserved)
        + f", in {'any of ' * net.is_panel}{len(net.layers)} {net.part_name}s" * bool(net.layers)
        + f", in {n_groups(net):,} {GroupWord.of(net).many}" * (n_groups(net) > 1)
        + "."
        + " A tie counts once, whatever its weight and however often it was recorded."
        * (not analysis.result.settings.get("amounts"))
    )


SECTIONS: tuple[Callable[[Findings], Iterator[Element]], ...] = (
    waves.over_time,
    communities.network,
    communities.communities,
    estimates.reciprocity,
    estimates.groups,
    reports.how_people_reported,
    estimates.circles,
    estimates.hierarchy,
    estimates.amounts,
    estimates.effects,
    predictions.check_of_fit,
    predictions.missing_ties,
    provenance.for_a_paper,
    provenance.how_it_was_made,
)
