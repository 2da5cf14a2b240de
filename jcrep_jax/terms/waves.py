"""The prior of how a panel's waves follow from each other. `model/waves.py` has the formula."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jcrep_jax.errors import InputError
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.model.sites import half_normal, normals, site
from jcrep_jax.model.term import Term
from jcrep_jax.model.waves import BONDS_NEED_WAVES, Waves
from jcrep_jax.network import Network


def waves(data: ModelData | Network, *, bonds: bool = False) -> list[Term]:
    """How each wave follows from the last. Without waves there is no term.

    `bonds=True` gives each pair a lasting cause of its own, such as kinship that was not recorded.
    """
    count, centre = (data := facts_of(data)).n_waves, data.log_odds
    if not count:
        if bonds:
            raise InputError(BONDS_NEED_WAVES)
        return []
    steps = 0.7 * normals("_wave_steps", count - 2) if count > 2 else jnp.zeros(0)
    # The sparser the network, the more it takes to keep or return a given share of ties.
    spread = jnp.maximum(1.5, -centre / 2)
    term = Waves(
        levels=jnp.cumsum(jnp.hstack([0.0, steps])),
        # If these could be negative, the lasting part would fit each tie, and they would undo it.
        persistence=jnp.maximum(2, -1 - centre) * jnp.exp(0.4 * normals("_persistence")),
        closure=half_normal("closure", 1.0),
        transitivity=half_normal("transitivity", 1.0),
        answer=site("answer", "Normal", 0.0, spread),
        mutuality=1.5 * normals("_mutuality"),
        centre=centre,
        first_level=2 * normals("_first_level"),
        load=jnp.exp(0.3 * normals("_load")),
        tied_load=0.7 + 0.4 * normals("_tied_load"),
        first_eta=1.5 * normals("_first_eta"),
    )
    if bonds:
        term = replace(
            term,
            bond_spread=half_normal("bond_spread", 1.0),
            strong_bond=1 - centre + normals("_strong_bond"),
            strong_share=jax.nn.sigmoid(centre - 1.5 + normals("_strong_share")),
        )
    return [term]
