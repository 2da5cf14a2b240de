"""What the user should know about a finished posterior."""

import numpy as np

from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.results import convergence
from jcrep_jax.results.posterior import Posterior

_COLLAPSED_SHARPNESS = 0.3  # Networks with communities give 1 or more.
_APPROXIMATE = Note(
    "The fast method used here (SVI) is approximate, so the true uncertainty may be wider than its "
    'intervals. Report them as approximate or, if time allows, use method="hmc" (--method hmc).',
    ReliabilityWarning,
)


def posterior_advice(post: Posterior) -> Advice:
    faults = " ".join(convergence.faults(post, convergence.USUAL))
    if post.has_circles:
        found, cure = (
            [],
            (
                "So η with small circles is rough. They may be too faint to tell from chance: see "
                "whether another seed finds them too."
            ),
        )
    elif post.settings["method"] == "svi":
        found, cure = [_APPROXIMATE, *_collapse_advice(post.samples)], "Raise steps."
    elif post.divergences:
        found, cure = [], "The chains may have missed part of the posterior. Raise target_accept."
    else:
        found, cure = [], "The chains have not converged. Raise warmup and draws, or try another k."
    return [*found, Note(f"{faults} {cure}", ConvergenceWarning)] if faults else found


def _collapse_advice(samples: dict[str, np.ndarray]) -> Advice:
    """Beside closeness, communities are meant to idle unless there are sides."""
    is_free = "sharpness" in samples and not {"block_strength", "closeness_scales"} & set(samples)
    if not is_free or np.median(samples["sharpness"]) > _COLLAPSED_SHARPNESS:
        return []
    message = (
        "SVI gave all nodes nearly the same position among the communities. Either there are none, "
        "or the nodes have too few ties to be placed. Compare with the memberships of "
        "jc.fit (jcrep fit)."
    )
    return [Note(message, ReliabilityWarning)]
