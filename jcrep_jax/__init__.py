"""Communities and reciprocity in directed networks: JointCRep on JAX."""

import importlib
from typing import Any

from jcrep_jax._version import __version__

# Names load on first use, so that `jcrep --help` and `jcrep info` never wait for JAX.
_HOMES = {
    "errors": (
        "InputError",
        "JCRepWarning",
        "InputWarning",
        "ConvergenceWarning",
        "ReliabilityWarning",
    ),
    "network": ("Network",),
    "io": ("read_network", "as_network", "write_network"),
    "model.params": ("Params",),
    "model.prior": ("Prior",),
    "model.likelihood": ("log_likelihood",),
    "simulate.planted": ("generate",),
    "results.fit": ("Fit",),
    "results.loading": ("load",),
    "model.data": ("NetworkData",),
    "model.effects": ("PairEffects",),
    "model.distribution": ("BivariateBernoulli",),
    "model.numpyro_models": ("network_model", "hierarchical_params", "observe"),
    "results.posterior": ("Posterior",),
    "results.baseline": ("BaselineFit",),
    "baselines": ("fit_crep", "fit_multitensor"),
    "fitting.point": ("fit",),
    "fitting.posterior": ("sample_posterior",),
    "evaluate.cross_validation": ("cross_validate", "CrossValidation"),
    "evaluate.goodness": ("goodness_of_fit", "GoodnessOfFit"),
    "analysis": ("analyze", "Analysis"),
    "evaluate.comparison": ("compare",),
}
_MODULES = {
    "metrics": "evaluate.metrics",
    "covariates": "covariates",
    "datasets": "datasets",
    "plot": "plot",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__"]
__all__ += [*_HOME_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
