"""Where a NumPyro model meets the likelihood."""

from dataclasses import dataclass

import numpyro

from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.likelihood import exact_log_likelihood
from jcrep_jax.model.default import DefaultModel
from jcrep_jax.model.effects import Covariates, PairEffects
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network

LIKELIHOOD_SITE = "network"


def condition(
    data: Network | NetworkData, params: Params, effects: PairEffects | None = None
) -> None:
    """Add the likelihood to a model, and record its arguments for the Posterior."""
    for prefix, parts in (("params", params), ("effects", effects or PairEffects())):
        for name, value in parts._asdict().items():
            if value is not None:
                numpyro.deterministic(f"{prefix}.{name}", value)
    numpyro.factor(LIKELIHOOD_SITE, exact_log_likelihood(data, params, effects))


@dataclass(frozen=True)
class Observed:
    """The default model as a `model(data, k)`."""

    model: DefaultModel

    def __call__(self, data: NetworkData, k: int) -> None:
        condition(data, *self.model.draw(data, data.covariates or Covariates(), k))
