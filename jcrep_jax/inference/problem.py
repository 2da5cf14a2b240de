"""What a point estimate maximises: the likelihood, times a prior, over the free parameters."""

from dataclasses import dataclass, field

import jax

from jcrep_jax.arrays import Tree
from jcrep_jax.engines.likelihood import likelihood_terms
from jcrep_jax.model.params import Blocks, Params, Structure, Terms
from jcrep_jax.model.prior import Gammas, prior_terms


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    data: Tree
    held: Blocks
    gammas: Gammas | None
    structure: Structure = field(metadata={"static": True})

    def params(self, free: Blocks) -> Params:
        return self.structure.assemble(self.held | free)

    def terms(self, free: Blocks, favour: str = "u") -> Terms:
        return self.with_prior(free, likelihood_terms(self.data, self.params(free), favour))

    def with_prior(self, free: Blocks, likelihood: Terms) -> Terms:
        """The objective's terms by free block, from the likelihood's by parameter."""
        value, gain, cost = likelihood
        pull_back = jax.vjp(self.params, free)[1]
        terms = Terms(value, *pull_back(gain), *pull_back(cost))
        if self.gammas is None:
            return terms
        return jax.tree.map(lambda x, y: x + y, terms, prior_terms(self.gammas, free))
