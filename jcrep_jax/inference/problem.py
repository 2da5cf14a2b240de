"""What a point estimate maximises: the likelihood, times a prior, over the free parameters."""

from dataclasses import dataclass, field
from types import ModuleType

import jax
import jax.numpy as jnp

from jcrep_jax.arrays import Elementwise, Scalar, Tree
from jcrep_jax.engines.likelihood import data_log_likelihood, likelihood_gain_cost
from jcrep_jax.model.params import GainCost, ParamDict, Params, Structure
from jcrep_jax.model.prior import Gammas, prior_gain_cost


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    data: Tree
    held: ParamDict
    gammas: Gammas | None
    structure: Structure = field(metadata={"static": True})

    def params(self, free: ParamDict) -> Params:
        return self.structure.assemble(self.held | free)

    def objective(self, free: ParamDict) -> Scalar:
        """The log density of the constrained parameters, with no Jacobian. EM finds its mode."""
        return data_log_likelihood(self.data, self.params(free)) + self.log_prior(free)

    def log_prior(self, free: ParamDict, xp: ModuleType = jnp) -> Elementwise:
        return 0.0 if self.gammas is None else prior_gain_cost(self.gammas, free, xp).value

    def gain_cost(self, free: ParamDict) -> GainCost:
        return self.with_prior(free, likelihood_gain_cost(self.data, self.params(free)))

    def with_prior(self, free: ParamDict, likelihood: GainCost) -> GainCost:
        """The objective's gain and cost by free block, from the likelihood's by parameter."""
        value, gain, cost = likelihood
        pull_back = jax.vjp(self.params, free)[1]
        swept = GainCost(value, *pull_back(gain), *pull_back(cost))
        if self.gammas is None:
            return swept
        return jax.tree.map(lambda x, y: x + y, swept, prior_gain_cost(self.gammas, free))
