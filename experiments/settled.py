"""Short chains that go on until they pass the checks of `analyze`."""

from dataclasses import replace
from typing import Any

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import Extension
from jcrep_jax.results.convergence import needs_more_draws

SHORT_NUTS = {"chains": 2, "warmup": 150, "draws": 150, "max_tree_depth": 6}


def until_settled(study: Study, net: jc.Network, k: int, **options: Any) -> jc.Posterior:
    """It gives up at 16 times the draws, so callers must still ask `has_converged`."""
    job = PosteriorJob.from_options(net, SHORT_NUTS | options)
    extension = Extension(study.size(16, 1), needs_more_draws)
    return replace(job, extension=extension).run(k, False).result
