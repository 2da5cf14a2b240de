"""Turning `init=` and `fixed=` into the start of each run."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from jcrep_jax.errors import Advice, InputError, InputWarning, Note
from jcrep_jax.inference.starts import Starts
from jcrep_jax.labels import LabelIndex
from jcrep_jax.model.params import NAMES, ParamDict, Params, Structure
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.loading import read_parameters
from jcrep_jax.results.posterior import Posterior

Init = Params | Fit | Posterior | Mapping[str, ArrayLike] | str | PathLike[str]


def read_init(init: Init | None, net: Network) -> tuple[ParamDict, Advice]:
    """The parameters that `init` gives, by name. A dict or a Params may leave some out."""
    if init is None:
        return {}, []
    labels: Sequence[Hashable] | None = None
    advice = []
    if isinstance(init, str | PathLike):
        init, labels = read_parameters(init)
    elif isinstance(init, Fit | Posterior):
        labels, init = init.nodes, init.params
    given = init._asdict() if isinstance(init, Params) else init
    if not isinstance(given, dict) or not set(given) <= set(NAMES):
        raise InputError(
            "init must be a Fit, a Params, the path of a saved fit or of a theta.npz, or a dict "
            f"with some of the keys {NAMES}."
        )
    try:
        given = {name: np.array(x, np.float64) for name, x in given.items() if x is not None}
    except (TypeError, ValueError) as error:
        raise InputError(f"init must hold arrays of numbers: {error}") from error
    Params._make(given.get(name) for name in NAMES).check_values()
    if labels is not None:
        rows = LabelIndex(labels).positions(net.nodes, "the fit given as init")
        if len(labels) > len(rows):
            unused = len(labels) - len(rows)
            message = f"{unused:,} nodes of init are not in the network and go unused."
            advice.append(Note(message, InputWarning))
        given |= {name: given[name][rows] for name in "uv" if name in given}
    return given, advice


class StartSource:
    """What `init` gives, with the rest drawn anew for each restart.

    A start that gives u serves the first restart, and later ones keep only what is fixed.
    """

    def __init__(
        self,
        net: Network,
        structure: Structure,
        seed: int,
        given: ParamDict,
        fixed: list[str],
        maximum_likelihood: bool,
        precision: str,
    ) -> None:
        self._structure, self._precision = structure, precision
        self._drawn = Starts(net, structure, seed, has_prior=not maximum_likelihood)
        self._given, self.advice = _as_blocks(given, structure, net.n_nodes)
        fixed = ["u" if name == "v" and structure.undirected else name for name in fixed]
        self.held = {
            name: np.asarray(self._given[name], precision) for name in fixed if name in self._given
        }
        if set(self.held) == set(structure.names):
            raise InputError("Every parameter is fixed. To score them, call jc.log_likelihood.")
        self._first: ParamDict | None = None
        self._silent = _silent_nodes(net) if maximum_likelihood else {}
        self._never_mutual = maximum_likelihood and not any(map(_may_be_mutual, layers_of(net)))

    def hold(self, values: ParamDict, first: ParamDict) -> None:
        """Leave these parameters out of the starts too. The `first` is not drawn a second time."""
        self.held = values
        self._first = {name: block for name, block in first.items() if name not in values}

    def draw(self, restart: int, best: ParamDict | None = None) -> ParamDict:
        if self._first is not None and not restart:
            return dict(self._first)
        given = {} if restart and "u" in self._given and "u" not in self.held else self._given
        free = [name for name in self._structure.names if name not in self.held]
        drawn = {}
        if not set(free) <= set(given):
            leader = None if best is None else self._structure.assemble(self.held | best)
            drawn = self._structure.split(self._drawn.draw(restart, leader))
        start = {}
        for name in free:
            block = np.asarray(given[name] if name in given else drawn[name])
            # EM can never leave a zero, so a zero starts just above it.
            lifted = np.where(block > 0, block, 1e-12 * (block.max() or 1e12))
            if name == "eta" and name not in given and self._never_mutual:
                lifted = np.zeros(())
            if name in self._silent:
                lifted[self._silent[name] & (name not in given or ~block.any(axis=1))] = 0
            start[name] = lifted.astype(self._precision)
        return start


def _may_be_mutual(net: Network) -> bool:
    """Where no pair can be, maximum likelihood gives η exactly 0."""
    return bool(net.n_mutual or (net.tie_states(net.targets, net.sources) == UNOBSERVED).any())


def _silent_nodes(net: Network) -> dict[str, np.ndarray]:
    """Nodes known to send, or to receive, nothing. Maximum likelihood gives them exactly 0."""
    silent = {"u": net.out_degrees == 0, "v": net.in_degrees == 0}
    for layer in layers_of(net):
        after_tie = layer.tie_states(layer.unobserved_targets, layer.unobserved_sources) == 1
        silent["u"][layer.unobserved_sources[after_tie]] = False
        silent["v"][layer.unobserved_targets[after_tie]] = False
    return silent


def _as_blocks(given: ParamDict, structure: Structure, n_nodes: int) -> tuple[ParamDict, Advice]:
    k = structure.k
    w_shape = (structure.n_layers, k, k) if structure.n_layers else (k, k)
    shapes = {"u": (n_nodes, k), "v": (n_nodes, k), "w": w_shape, "eta": ()}
    for name, block in given.items():
        if block.shape not in (shapes[name], (1, *shapes[name])):
            raise InputError(
                f"init's {name} has shape {block.shape}, but this network with k = {k} needs "
                f"{shapes[name]}."
            )
    given = {name: block.reshape(shapes[name]) for name, block in given.items()}
    blocks = {name: given[name] for name in structure.names if name in given}
    unused = []
    if "w" in blocks:
        blocks["w"] = given["w"][structure.w_entries]
        kept = structure.assemble({"u": None} | blocks)
        if not np.allclose(kept.w, given["w"], atol=0):
            kind = "diagonal" if structure.assortative else "symmetric"
            unused.append(f"This model's w is {kind}, so the rest of init's w goes unused.")
    if structure.undirected and "v" in given and not np.array_equal(given["v"], given.get("u", 0)):
        unused.append("The undirected model has v = u and no η, so init's go unused.")
    return blocks, [Note(message, InputWarning) for message in unused]
