"""The same six fits on the default device and on the CPU, and how well they agree."""

import time
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd

from jcrep_jax.arrays import platform
from jcrep_jax.errors import InputError
from jcrep_jax.evaluate.folds import make_folds
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.metrics import cosine_similarity
from jcrep_jax.model.params import Prior
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.simulate.planted import generate

_K = 2
# SVI has closeness and samples its pairs, so that between them the fits use all the engines' parts.
_OPTIONS: dict[str, dict[str, object]] = {
    "EM": {"method": "em"},
    "gradient": {"method": "gradient"},
    "tiles": {"method": "em", "engine": "exact"},
    "sparse": {"method": "em", "engine": "sparse", "sparse_error": 2e-4},
    "NUTS": {"method": "nuts", "chains": 2, "warmup": 150, "draws": 200, "max_tree_depth": 6},
    "SVI": {"method": "svi", "steps": 500, "draws": 200, "closeness": True, "engine": "sampled"},
}
# As relative differences. Draws differ by chance, since rounding sends a sampler another way.
_MOST_APART = {
    Fit: {"eta": 0.02, "log_likelihood": 0.001, "memberships": 0.01},
    Posterior: {"eta": 0.15, "log_likelihood": 0.02, "memberships": 0.03},
}


def devices_to_compare() -> tuple[jax.Device, jax.Device]:
    try:
        return jax.devices()[0], jax.devices("cpu")[-1]
    except RuntimeError as error:
        raise InputError(
            f"JAX offers no CPU to compare with. Add it to JAX_PLATFORMS: {error}"
        ) from error


def compared(device: jax.Device, cpu: jax.Device) -> Iterator[pd.Series]:
    """A row for each method. The device works in float32, as accelerators do by default."""
    small = generate(60, _K, avg_degree=18, eta=6, overlap=0.1, seed=1)[0]
    # A fold of a large network has several tiles, however large the device's are.
    hubs = generate(2400, _K, avg_degree=30, eta=50, degree_exponent=2.8, seed=1)[0]
    large = next(make_folds(hubs, 5, 0)).training
    exact = "float32" if platform() == "tpu" else "float64"
    for name in _OPTIONS:
        net = large if name in ("tiles", "sparse") else small
        found, on_device = timed_fit(net, name, device, "float32")
        expected, on_cpu = timed_fit(net, name, cpu, exact)
        (eta, value), (cpu_eta, cpu_value) = map(_figures, (found, expected))
        apart = {
            "eta": abs(eta / cpu_eta - 1),
            "log_likelihood": abs(value / cpu_value - 1),
            "memberships": abs(1 - cosine_similarity(found, expected)),
        }
        agrees = all(apart[x] <= most for x, most in _MOST_APART[type(expected)].items())
        row = {"eta": eta, "cpu_eta": cpu_eta, **{f"{x}_apart": apart[x] for x in apart}}
        yield pd.Series(
            row | {"seconds": on_device, "cpu_seconds": on_cpu, "agrees": agrees}, name=name
        )


def timed_fit(
    net: Network, name: str, device: jax.Device, precision: str
) -> tuple[Fit | Posterior, float]:
    options = _OPTIONS[name] | {"precision": precision}
    job: PointJob | PosteriorJob
    if options["method"] in ("em", "gradient"):
        job = PointJob.from_options(
            net,
            options | {"prior": Prior(), "restarts": 1, "batch": 1 if net.n_nodes > 100 else None},
        )
    else:
        job = PosteriorJob.from_options(net, options)
    started = time.perf_counter()
    with jax.default_device(device):
        result = job.run(_K, False).result
    if isinstance(result, Fit) and result.interrupted:
        raise KeyboardInterrupt
    return result, time.perf_counter() - started


def _figures(result: Fit | Posterior) -> tuple[float, float]:
    value = result.log_likelihood if isinstance(result, Fit) else result.trace["log_likelihood"]
    return result.params.eta or np.nan, float(np.mean(value))
