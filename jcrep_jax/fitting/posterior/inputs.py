"""What a posterior's model reads besides the ties: covariates, gaps, exposure and amounts."""

from typing import NamedTuple

from jcrep_jax.arrays import Tree
from jcrep_jax.design import Design, build
from jcrep_jax.engines.amounts import amount_data
from jcrep_jax.errors import Advice, InputError
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.inference.reporting import answers_of
from jcrep_jax.model.waves import BONDS_NEED_WAVES, UNDIRECTED_WAVES
from jcrep_jax.model.weights import kind_of_amounts
from jcrep_jax.network import Network
from jcrep_jax.terms.exposure import relative_exposure


class Inputs(NamedTuple):
    """`amounts` is their kind."""

    design: Design
    amounts: str | None
    advice: Advice

    @classmethod
    def of(cls, data: Dataset, model: PosteriorModel) -> "Inputs":
        net = data.net
        if net.is_panel and data.undirected:
            raise InputError(UNDIRECTED_WAVES)
        if model.bonds and not net.is_panel:
            raise InputError(BONDS_NEED_WAVES)
        if model.amounts and net.by_target:
            raise InputError(
                "Both sides' reports say only whether a tie exists, and not its amount."
            )
        design = build(net, model.covariates, model.eta_covariates, data.undirected, model.impute)
        kind, advice = kind_of_amounts(net, model.amounts) if model.amounts else (None, [])
        return cls(design, kind, advice)

    def arrays(self, net: Network, whole: Network) -> dict[str, Tree]:
        """Fields of a `NetworkData`, for the `whole` network or a fold of it."""
        return {
            "design": self.design.terms,
            "answers": answers_of(net, whole),
            "exposure": relative_exposure(whole),
            "amounts": self.amounts and amount_data(net, whole, self.amounts == "counts"),
        }
