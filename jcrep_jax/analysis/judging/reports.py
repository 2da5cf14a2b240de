"""What both sides' reports can tell, and what repeating names adds to the raw reciprocity."""

import numpy as np

from jcrep_jax.network import Network
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.result import Result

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
