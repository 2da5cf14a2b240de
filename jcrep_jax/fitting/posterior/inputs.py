"""What a posterior's model reads besides the ties: covariates, gaps, exposure and amounts."""

from typing import NamedTuple

from numpy.typing import NDArray

from jcrep_jax.arrays import Tree
from jcrep_jax.engines.amounts import amount_data
from jcrep_jax.errors import Advice
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.fitting.posterior.design import Design, as_matrices, build
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.fitting.posterior.weights import kind_of_amounts
from jcrep_jax.model.exposure import exposure_covariate
from jcrep_jax.network import Network
from jcrep_jax.results.pair_terms import pack_covariates


class Inputs(NamedTuple):
    """`amounts` is their kind, and `constants` what a Posterior keeps of the covariates."""

    design: Design
    amounts: str | None
    constants: dict[str, NDArray]
    advice: Advice

    @classmethod
    def of(cls, data: Dataset, model: PosteriorModel) -> "Inputs":
        net, constants = data.net, {}
        design = build(net, model.covariates, model.eta_covariates, data.undirected, model.impute)
        if design.stacks and model.model:
            design = design._replace(stacks=as_matrices(design.stacks, net))
        elif design.stacks:
            constants = pack_covariates(design.stacks, [x.gap for x in design.incomplete])
        kind, advice = kind_of_amounts(net, model.amounts) if model.amounts else (None, [])
        return cls(design, kind, constants, advice)

    def arrays(self, net: Network, whole: Network) -> dict[str, Tree]:
        """Fields of a `NetworkData`, for the `whole` network or a fold of it."""
        return {
            "covariates": self.design.stacks,
            "gaps": tuple(x.gap for x in self.design.incomplete),
            "exposure": exposure_covariate(net.exposure),
            "amounts": self.amounts and amount_data(net, whole, self.amounts == "counts"),
        }
