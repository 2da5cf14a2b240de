"""Where a NumPyro model meets the likelihood."""

import threading
from dataclasses import dataclass

import jax.numpy as jnp
import numpyro

from jcrep_jax.engines.amounts import amounts_log_likelihood
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.likelihood import data_log_likelihood, exact_log_likelihood
from jcrep_jax.model.amount_sites import amount_terms
from jcrep_jax.model.amounts import AmountTerms
from jcrep_jax.model.closeness import Closeness
from jcrep_jax.model.default import DefaultModel, exposure_power
from jcrep_jax.model.effects import Covariates, PairEffects
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network

LIKELIHOOD_SITE = "network"
TRACING = threading.RLock()
"""NumPyro has one stack of handlers, so only one thread at a time may run a model."""


def condition(
    data: Network | NetworkData, params: Params, effects: PairEffects | None = None
) -> None:
    """Add the likelihood to a model, and record its arguments for the Posterior."""
    _record(params=params, effects=effects)
    numpyro.factor(LIKELIHOOD_SITE, exact_log_likelihood(data, params, effects))


@dataclass(frozen=True)
class Observed:
    """The default model as a `model(data, k)`."""

    model: DefaultModel

    def __call__(self, data: NetworkData, k: int) -> None:
        covariates = data.covariates or Covariates()
        params, terms, slopes = self.model.draw(data, covariates, data.gaps, k)
        effects = PairEffects(beta=terms.beta, gamma=terms.gamma, r=terms.r)
        _record(params=params, effects=effects, closeness=terms.closeness)
        if terms.group_shift is not None:
            numpyro.deterministic("group_eta", params.eta * jnp.exp(terms.group_shift))
        if data.exposure is not None:
            terms = terms.with_exposure(data.exposure, exposure_power("exposure_power"), jnp)
        value = data_log_likelihood(data, params, terms)
        if data.amounts is not None:
            if data.exposure is not None:
                power = exposure_power("amount_exposure_power")[None]
                slopes = power if slopes is None else jnp.concatenate([slopes, power])
            drawn = amount_terms(data.amounts, data.n_nodes, data.groups, slopes)
            of_amounts, amounts = amounts_log_likelihood(data.amounts, params, terms, *drawn)
            _record(amounts=amounts)
            value += of_amounts
        numpyro.factor(LIKELIHOOD_SITE, value)


def _record(**wholes: Params | PairEffects | Closeness | AmountTerms | None) -> None:
    for prefix, whole in wholes.items():
        for name, value in whole._asdict().items() if whole else ():
            if value is not None:
                numpyro.deterministic(f"{prefix}.{name}", value)
