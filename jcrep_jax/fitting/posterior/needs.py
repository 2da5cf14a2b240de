"""What a model needs of its job: which engine, which start, and the covariates in which form."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jcrep_jax.arrays import Tree
from jcrep_jax.engines.planner import SamplePlanner
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.fitting.posterior.inputs import Inputs
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.inference.target import Target
from jcrep_jax.labels import label_text
from jcrep_jax.model.design import Covariates
from jcrep_jax.terms.closeness import n_dimensions


class Needs(NamedTuple):
    """Attributes:
    dimensions: of closeness, or 0.
    has_terms: whether it is built from terms, and so as safe in float32 as the default.
    matrices: whether it reads the covariates as N × N arrays.
    lines: its latent sites that start in the ties' own order.
    program: a digest of what a user's model computes.
    """

    by_pair: bool
    dimensions: int
    has_sides: bool
    node_reciprocity: bool
    bonds: bool
    has_terms: bool = True
    matrices: bool = False
    lines: tuple[str, ...] = ()
    program: str = ""


def needs_of(model: PosteriorModel, data: Dataset, inputs: Inputs, k: int) -> Needs:
    """The default model's follow from its options. A user's is run once, on shapes alone."""
    net, stacks = data.net, inputs.design.stacks or Covariates()
    if model.model is None:
        by_group = len(net.group_names) > 1 and not data.undirected
        by_covariate = any(x is not None for x in (stacks.pair, stacks.eta, net.exposure))
        return Needs(
            any((model.node_reciprocity, model.closeness, by_group, by_covariate, net.is_panel)),
            n_dimensions(net.n_nodes) * model.closeness,
            model.default.has_sides,
            model.node_reciprocity,
            bool(model.bonds),
        )
    target = _tried(model, data, inputs, k)
    found = target.declared
    if inputs.design.incomplete and not found.uses_design:
        raise InputError("With your own model, impute=True needs jc.terms.covariates(data) in it.")
    if model.blocks and k > 1 and "block_strength" not in target.recorded:
        raise InputError("With your own model, blocks=True needs jc.hierarchical_params in it.")
    for labels in found.labels:
        is_unlabelled = labels == list(range(len(labels)))
        if not is_unlabelled and list(map(label_text, labels)) != list(map(label_text, net.nodes)):
            raise InputError(
                "A term's values are labelled, but not in the order of the network's nodes. "
                "Reorder them, as with `values.loc[list(net.nodes)]`."
            )
    return Needs(
        bool(found.terms),
        dict(target.sites)["_location"][1] if "closeness" in found.kinds else 0,
        found.has_sides,
        "node_reciprocity" in found.kinds,
        "waves.bond_spread" in target.recorded,
        bool(found.kinds),
        inputs.design.stacks is not None and not found.uses_design,
        # Beside closeness, the ties' order is the positions' to take.
        tuple(found.lines[: int("closeness" not in found.kinds)]),
        target.program,
    )


def _tried(model: PosteriorModel, data: Dataset, inputs: Inputs, k: int) -> Target:
    """On the sampled engine, which is quick to lay out and takes any term."""
    net, stacks = data.net, inputs.design.stacks
    if stacks is not None:
        shapes = (x and (len(x), net.n_nodes, net.n_nodes) for x in stacks[2:])
        pair, eta = (shape and jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes)
        stacks = stacks._replace(pair=pair, eta=eta)
    logits = np.zeros((2, net.n_nodes, k), np.float32) if model.blocks else None
    with jax.enable_x64(jax.default_backend() != "tpu"):
        laid_out = SamplePlanner(net, net, data.undirected, None).data_for(None)
        given: dict[str, Tree] = inputs.arrays(net, net) | {
            "covariates": stacks,
            "block_logits": logits,
        }
        return Target.of(model.function, k, replace(laid_out, **given))
