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
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__"]
__all__ += list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
