"""What a model needs of its job: which engine, and which start."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jcrep_jax.arrays import Tree, platform
from jcrep_jax.engines.planner import SamplePlanner
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.fitting.posterior.inputs import Inputs
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.inference.target import Target
from jcrep_jax.labels import label_text
from jcrep_jax.terms.closeness import n_dimensions

_NO_BOUND = "has a formula for which no bound follows"


class Needs(NamedTuple):
    """Attributes:
    dimensions: of closeness, or 0.
    has_terms: whether it is built from terms, and so as safe in float32 as the default.
    every_pair: why it needs the exact engine, if it does.
    is_measured: whether it has a measurement.
    is_sparse: whether it has one that lists its pairs, as that of a survey's answers does.
    lines: its latent sites that start in the ties' own order.
    program: a digest of what a user's model computes.
    """

    by_pair: bool
    dimensions: int
    has_sides: bool
    node_reciprocity: bool
    bonds: bool
    has_terms: bool = True
    every_pair: str = ""
    is_measured: bool = False
    lines: tuple[str, ...] = ()
    program: str = ""
    is_sparse: bool = False


def needs_of(model: PosteriorModel, data: Dataset, inputs: Inputs, k: int) -> Needs:
    """The default model's follow from its options. A user's is run once, on shapes alone."""
    net = data.net
    if model.model is None:
        by_group = len(net.group_names) > 1 and not data.undirected
        by_covariate = bool(inputs.design.of_pairs) or net.exposure is not None
        return Needs(
            any((model.node_reciprocity, model.closeness, by_group, by_covariate, net.is_panel))
            or net.has_reporting,
            n_dimensions(net.n_nodes) * model.closeness,
            model.default.has_sides,
            model.node_reciprocity,
            bool(model.bonds),
            is_sparse=net.has_reporting,
        )
    target = _tried(model, data, inputs, k)
    found = target.declared
    if inputs.design.terms and not found.uses_design:
        raise InputError("With your own model, covariates= needs jc.terms.covariates(data) in it.")
    if model.circles and (found.is_measured or found.is_unbounded):
        raise InputError("Circles need the network's own edges, and terms that have a bound.")
    if model.blocks and k > 1 and "block_strength" not in target.recorded:
        raise InputError("With your own model, blocks=True needs jc.hierarchical_params in it.")
    for labels in found.labels:
        is_unlabelled = labels == list(range(len(labels)))
        if not is_unlabelled and list(map(label_text, labels)) != list(map(label_text, net.nodes)):
            raise InputError(
                "A term's values are labelled, but not in the order of the network's nodes. "
                "Reorder them, as with `values.loc[list(net.nodes)]`."
            )
    is_sparse = found.is_sparse if found.is_measured else net.has_reporting
    is_dense = found.is_measured and not is_sparse
    return Needs(
        bool(found.terms) or found.is_measured or is_sparse,
        dict(target.sites)["_location"][1] if "closeness" in found.kinds else 0,
        found.has_sides,
        "node_reciprocity" in found.kinds,
        "waves.bond_spread" in target.recorded,
        bool(found.kinds),
        "has a measurement" if is_dense else _NO_BOUND if found.is_unbounded else "",
        found.is_measured,
        # Beside closeness, the ties' order is the positions' to take.
        tuple(found.lines[: int("closeness" not in found.kinds)]),
        target.program,
        is_sparse,
    )


def _tried(model: PosteriorModel, data: Dataset, inputs: Inputs, k: int) -> Target:
    """On the sampled engine, which is quick to lay out and takes any term."""
    net = data.net
    logits = np.zeros((2, net.n_nodes, k), np.float32) if model.blocks else None
    with jax.enable_x64(platform() != "tpu"):
        laid_out = SamplePlanner(net, net, data.undirected, None).data_for(None)
        given: dict[str, Tree] = inputs.arrays(net, net) | {
            "block_logits": logits,
            "has_edges": False,
        }
        return Target.of(model.function, k, replace(laid_out, **given))
