"""What every public fitting function does once it has its arguments."""

from typing import Any

from jcrep_jax import checks, workers
from jcrep_jax.errors import tell
from jcrep_jax.fitting.dataset import require_edges
from jcrep_jax.fitting.job import Job, R
from jcrep_jax.io import as_network


def run_job(
    kind: type[Job[R]],
    net: object,
    k: int,
    progress: bool | None = None,
    threads: int | None = None,
    **options: Any,
) -> R:
    network = require_edges(as_network(net))
    k = checks.n_communities(k, network.n_nodes)
    job = kind.settle(network, options)
    tell(job.advice)
    with workers.limited(threads):
        result, advice = job.run(k, progress)
    job.tidy_up(k)
    tell(advice)
    return result
