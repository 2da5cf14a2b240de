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
        params, pull_back = jax.vjp(self.params, free)
        value, gain, cost = likelihood_terms(self.data, params, favour)
        terms = Terms(value, *pull_back(gain), *pull_back(cost))
        if self.gammas is None:
            return terms
        return jax.tree.map(lambda x, y: x + y, terms, prior_terms(self.gammas, free))
