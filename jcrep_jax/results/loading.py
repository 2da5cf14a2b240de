"""Opening what was saved: our own results, and the theta.npz of ProbINet or the paper's authors."""

from collections.abc import Hashable
from os import PathLike

from jcrep_jax.errors import InputError
from jcrep_jax.model.params import ParamDict
from jcrep_jax.results.fit import BaselineFit, Fit
from jcrep_jax.results.panel import PanelPosterior
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.result import FORMAT_VERSION
from jcrep_jax.results.saving import from_json_array, read_archive, reading, unpack_network
from jcrep_jax.results.theta import read_theta

_CLASS_OF_KIND: dict[str, type[Fit | Posterior]] = {
    "fit": Fit,
    "posterior": Posterior,
    "reported": ReportedPosterior,
    "panel": PanelPosterior,
    "baseline": BaselineFit,
}


def load(path: str | PathLike) -> Fit | Posterior:
    """Open a saved Fit, Posterior or BaselineFit. Nothing in the file is ever unpickled."""
    arrays = read_archive(path)
    with reading(path):
        if "format_version" not in arrays:
            hint = " It looks like a theta.npz: give it to fit as init= (--init)."
            raise InputError(
                "jcrep_jax did not save it." + (hint if {"u", "w"} <= set(arrays) else "")
            )
        if (version := int(arrays["format_version"])) not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"It has format version {version}, and this release reads 1 to {FORMAT_VERSION}. "
                "Upgrade jcrep_jax."
            )
        # Earlier versions need no change here. `terms_of_draw` knows how they kept their terms.
        description = from_json_array(arrays["description"])
        result = _CLASS_OF_KIND[description.pop("kind")]
        description.pop("package_version")
        description["warnings"] = tuple(description["warnings"])
        return result._unpack(unpack_network(arrays), arrays, description)


def read_parameters(path: str | PathLike) -> tuple[ParamDict, list[Hashable] | None]:
    """The parameters in a file, and the labels of their rows where it has them."""
    arrays = read_archive(path)
    if "format_version" in arrays:
        result = load(path)
        return result.params._asdict(), list(result.nodes)
    return read_theta(path, arrays)
