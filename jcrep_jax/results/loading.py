"""Opening what was saved: our own results, and the theta.npz of ProbINet or the paper's authors."""

from collections.abc import Hashable
from os import PathLike

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.model.params import NAMES, Blocks
from jcrep_jax.results.archive import read_archive, reading
from jcrep_jax.results.baseline import BaselineFit
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.network_format import from_json_array, unpack_network
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.result import FORMAT_VERSION

_CLASS_OF_KIND: dict[str, type[Fit | Posterior]] = {
    "fit": Fit,
    "posterior": Posterior,
    "baseline": BaselineFit,
}


def load(path: str | PathLike) -> Fit | Posterior:
    """Open a saved Fit, Posterior or BaselineFit. Nothing in the file is ever unpickled."""
    arrays = read_archive(path)
    with reading(path):
        if "format_version" not in arrays:
            hint = " It looks like a theta.npz: give it to fit as init= (--init)."
            raise InputError("jcrep_jax did not save it." + hint * ({"u", "w"} <= set(arrays)))
        if (version := int(arrays["format_version"])) != FORMAT_VERSION:
            raise InputError(
                f"It has format version {version}, and this release reads {FORMAT_VERSION}. "
                "Upgrade jcrep_jax."
            )
        description = from_json_array(arrays["description"])
        result = _CLASS_OF_KIND[description.pop("kind")]
        description.pop("package_version")
        description["warnings"] = tuple(description["warnings"])
        return result._unpack(unpack_network(arrays), arrays, description)


def read_parameters(path: str | PathLike) -> tuple[Blocks, list[Hashable] | None]:
    """The parameters in a file, and the labels of their rows where it has them."""
    arrays = read_archive(path)
    if "format_version" in arrays:
        result = load(path)
        return result.params._asdict(), list(result.nodes)
    with reading(path):
        given = {name: arrays[name] for name in NAMES if name in arrays}
        if not given:
            raise InputError(f"It holds none of {', '.join(NAMES)}.")
        if "w" in given and "u" in given and given["w"].ndim == 2:
            # An assortative fit stores only the diagonal of each layer.
            w, k = given["w"], given["u"].shape[1]
            given["w"] = w[:, :, None] * np.eye(k) if len(w) != k or k == 1 else w
        labels = arrays["nodes"].tolist() if "nodes" in arrays else None
        if labels is not None and any(len(given[x]) != len(labels) for x in "uv" if x in given):
            raise InputError("Its u, v and nodes differ in length.")
        return given, labels
