"""What every public fitting function does once it has its arguments."""

from typing import Any

from jcrep_jax import checks, workers
from jcrep_jax.errors import tell
from jcrep_jax.fitting.job import Job, R


def run_job(job: Job[R], k: Any, progress: bool | None, threads: int | None) -> R:
    if k is not None or not job.FINDS_K:
        k = checks.n_communities(k, job.data.net.n_nodes)
    tell(job.advice)
    with workers.limited(threads):
        result, advice = job.run(k, progress)
    job.tidy_up(k)
    tell(advice)
    return result
