"""The model that `sample_posterior` fits: the hierarchical prior, and the terms asked for."""

from dataclasses import dataclass, fields

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jcrep_jax.arrays import Tree, matmul
from jcrep_jax.model.closeness import USUAL_EDGE, Closeness, mean_nearness, n_dimensions
from jcrep_jax.model.effects import Covariates, Gap
from jcrep_jax.model.group_sites import group_shifts
from jcrep_jax.model.hierarchical import USUAL_BONUS, Dimensions, params_with_bonus
from jcrep_jax.model.imputation import with_imputed
from jcrep_jax.model.pair_terms import PairTerms
from jcrep_jax.model.params import Params
from jcrep_jax.model.sites import half_normal, normals

_BONUS_OF_SIDES = (-1.5, 1.0)


@dataclass(frozen=True)
class DefaultModel:
    """`hierarchical_params`, with the data's covariates. Equal instances share a compilation."""

    assortative: bool = False
    node_reciprocity: bool = False
    closeness: bool = False
    amounts: bool = False
    blocks: bool = False

    @classmethod
    def options(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @property
    def has_sides(self) -> bool:
        """Whether communities hold only what distance cannot: ties that run between them.

        Clusters that both they and the positions could explain would give the posterior two modes.
        """
        return self.closeness and not (self.blocks or self.assortative)

    def draw(
        self, data: Dimensions, covariates: Covariates, gaps: tuple[Gap, ...], k: int
    ) -> tuple[Params, PairTerms, jax.Array | None]:
        """Last come the slopes of the pair covariates on the amounts."""
        bonus = _BONUS_OF_SIDES if self.has_sides else USUAL_BONUS
        u, v, w, eta = params_with_bonus(data, k, self.assortative, bonus)
        slopes = _slopes(
            covariates._asdict() | {"amount": covariates.pair if self.amounts else None}
        )
        covariates = with_imputed(covariates, gaps)
        if covariates.sender is not None:
            u = u * jnp.exp(matmul(slopes["sender"], covariates.sender))[:, None]
        if covariates.receiver is not None:
            v = v * jnp.exp(matmul(slopes["receiver"], covariates.receiver))[:, None]
        terms = PairTerms(
            covariates.pair or (), slopes.get("pair"), covariates.eta or (), slopes.get("eta")
        )
        if self.node_reciprocity:
            spread = half_normal("reciprocity_spread", 1.0)
            terms = terms._replace(r=spread * normals("_reciprocity", data.n_nodes))
        if self.closeness:
            terms = terms._replace(closeness=_closeness(data))
        if (groups := data.groups) is not None:
            log_level, shift = group_shifts(groups, eta is not None)
            level = jnp.exp(log_level / 2)[groups.codes][:, None]
            u, v = u * level, v * level
            terms = terms._replace(groups=groups.codes, group_shift=shift)
        return Params(u, u if data.undirected else v, w, eta), terms, slopes.get("amount")


def _slopes(stacks: dict[str, Tree]) -> dict[str, jax.Array]:
    """Normal priors under which one standard deviation of a covariate moves log-odds by about 1."""
    slopes = {}
    for kind, stack in stacks.items():
        if stack is not None:
            by_pair = isinstance(stack, tuple)
            spreads = jnp.stack([x.spread for x in stack]) if by_pair else stack.std(axis=1)
            slopes[kind] = normals(f"_{kind}", len(stack)) / spreads
    if slopes:
        numpyro.deterministic("effects", jnp.concatenate(list(slopes.values())))
    return slopes


def exposure_power(name: str) -> jax.Array:
    """About 1. Odds can outrun the time watched, and the size of a tie once seen can lag it."""
    return jnp.asarray(numpyro.sample(name, dist.Normal(1.0, 0.3)))


def _closeness(data: Dimensions) -> Closeness:
    """Each dimension has a scale of its own, smaller than the last, so that spare ones idle."""
    dimensions = n_dimensions(data.n_nodes)
    sizes = np.geomspace(2, 2 / min(dimensions, 6), dimensions)
    scales = jnp.asarray(numpyro.sample("closeness_scales", dist.HalfNormal(sizes).to_event()))
    # Over a high background, spare dimensions would act as noise on single pairs, and mix slowly.
    background = jax.nn.sigmoid(numpyro.sample("background_logit", dist.Normal(-4.5, 0.6)))
    edge = USUAL_EDGE * jnp.exp(0.7 * normals("_edge"))
    by_node = scales[None]
    if (groups := data.groups) is not None:
        # A larger group needs more room, if its nodes are to have as many near others.
        room = jnp.exp((0.25 + 0.25 * normals("closeness_trend")) * groups.log_size)
        scales = jnp.outer(room, scales)
        by_node = scales[groups.codes]
    positions = normals("_location", data.n_nodes, dimensions) * by_node
    return Closeness(positions, background, edge, (1 - background) / mean_nearness(scales, jnp))
