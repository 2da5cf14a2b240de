"""A digest of a job, so that none resumes from what another has saved."""

import hashlib
import json
from functools import cache
from importlib import metadata

import jax
import numpy as np

from jcrep_jax._version import __version__
from jcrep_jax.model.params import ParamDict
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.results.result import Record


@cache
def _versions() -> list[str]:
    """Another version draws other numbers from the same seed, or lays its state out differently."""
    return [__version__, *map(metadata.version, ("jax", "jaxlib", "numpyro", "optax", "numpy"))]


def fingerprint(net: Network, settings: Record, start: ParamDict) -> str:
    digest = hashlib.sha256(json.dumps([_versions(), net.n_nodes, settings]).encode())
    for array in (net.group_codes, net.impossible_sources, net.impossible_targets):
        digest.update((b"" if array is None else array.tobytes()) + b"|")
    if net.cap:
        digest.update(net.at_cap.tobytes())
    for layer in filter(None, [*layers_of(net), net.by_target]):
        ties = (layer.sources, layer.targets, layer.unobserved_sources, layer.unobserved_targets)
        own = (layer.impossible_sources, layer.impossible_targets) * net.is_panel
        for array in jax.tree.leaves((ties, own, layer.hidden_blocks, start)):
            digest.update(np.asarray(array).tobytes() + b"|")
    return digest.hexdigest()
