"""`jc.goodness_of_fit` and `jc.compare`."""

from collections.abc import Mapping

import pandas as pd

from jcrep_jax import checks, workers
from jcrep_jax.errors import InputError, tell
from jcrep_jax.evaluate.comparison import rank_by_loo
from jcrep_jax.evaluate.goodness import GoodnessOfFit, check_fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import Result


def goodness_of_fit(
    fit: Result,
    *,
    draws: int | None = None,
    level: float = 0.9,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Check a Fit, a Posterior or a baseline against the network that it was fitted to.

    Ties unobserved in the network are left out of each draw too. Layers and waves are merged,
    and a panel's changes are counted; pass `fit.layer(name)` to check one.
    `draws=None` makes 200, or as few as 20 on a large network.
    """
    if not isinstance(fit, Result):
        raise InputError("goodness_of_fit takes what fit, sample_posterior or load returns.")
    draws = None if draws is None else checks.whole_number("draws", draws, 2)
    level = checks.number("level", level, 0, 1, open_ends=True)
    with workers.limited(threads):
        return check_fit(fit, draws, level, checks.whole_number("seed", seed, 0), progress)


def compare(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Leave-one-pair-out predictive accuracy of each named posterior, best first.

    `elpd` is the expected log predictive density, `difference` its shortfall from the best, and
    `difference_se` the standard error of that: under two of them, the data do not tell the models
    apart. `unreliable_pairs` counts Pareto k above ArviZ's limit, which is 0.7 or, for S draws,
    1 − 1 / log₁₀ S if that is less. ArviZ's warnings are passed on.
    """
    if (
        not isinstance(posteriors, Mapping)
        or not posteriors
        or not all(isinstance(post, Posterior) for post in posteriors.values())
    ):
        raise InputError('compare takes a dict of Posteriors: {"plain": ..., "kinship": ...}.')
    table, advice = rank_by_loo(posteriors)
    tell(advice)
    return table
