"""The options of a point estimate. `jc.fit` describes them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from jcrep_jax import checks
from jcrep_jax.errors import Advice, InputError, InputWarning, Note
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.job import Settings
from jcrep_jax.fitting.point.search import Schedule
from jcrep_jax.inference.em import AcceleratedEM, PlainEM
from jcrep_jax.inference.loop import Method
from jcrep_jax.inference.starts import Starts
from jcrep_jax.labels import LabelIndex
from jcrep_jax.model.params import NAMES, ParamDict, Params, Prior, Structure
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.loading import read_parameters
from jcrep_jax.results.posterior import Posterior

if TYPE_CHECKING:
    import optax

# Turning `init=` and `fixed=` into the start of each run.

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
        self._given, self.advice = _as_arrays(given, structure, net.n_nodes)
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
        self._first = {name: array for name, array in first.items() if name not in values}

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
            array = np.asarray(given[name] if name in given else drawn[name])
            # EM can never leave a zero, so a zero starts just above it.
            lifted = np.where(array > 0, array, 1e-12 * (array.max() or 1e12))
            if name == "eta" and name not in given and self._never_mutual:
                lifted = np.zeros(())
            if name in self._silent:
                lifted[self._silent[name] & (name not in given or ~array.any(axis=1))] = 0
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


def _as_arrays(given: ParamDict, structure: Structure, n_nodes: int) -> tuple[ParamDict, Advice]:
    k = structure.k
    w_shape = (structure.n_layers, k, k) if structure.n_layers else (k, k)
    shapes = {"u": (n_nodes, k), "v": (n_nodes, k), "w": w_shape, "eta": ()}
    for name, array in given.items():
        if array.shape not in (shapes[name], (1, *shapes[name])):
            raise InputError(
                f"init's {name} has shape {array.shape}, but this network with k = {k} needs "
                f"{shapes[name]}."
            )
    given = {name: array.reshape(shapes[name]) for name, array in given.items()}
    arrays = {name: given[name] for name in structure.names if name in given}
    unused = []
    if "w" in arrays:
        arrays["w"] = given["w"][structure.w_entries]
        kept = structure.assemble({"u": None} | arrays)
        if not np.allclose(kept.w, given["w"], atol=0):
            kind = "diagonal" if structure.assortative else "symmetric"
            unused.append(f"This model's w is {kind}, so the rest of init's w goes unused.")
    if structure.undirected and "v" in given and not np.array_equal(given["v"], given.get("u", 0)):
        unused.append("The undirected model has v = u and no η, so init's go unused.")
    return arrays, [Note(message, InputWarning) for message in unused]


# The options of a point estimate. `jc.fit` describes them.

_MANY_EDGES = 300_000


@dataclass(frozen=True, kw_only=True)
class PointModel(Settings):
    prior: Prior | Literal["auto"] | None = "auto"
    assortative: bool = False
    init: Init | None = None
    fixed: str | Iterable[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior | None) and str(self.prior) != "auto":
            raise InputError(f'prior must be "auto", None or a jc.Prior(). It is {self.prior!r}.')
        is_one = isinstance(self.fixed, str) or not isinstance(self.fixed, Iterable)
        names = [self.fixed] if is_one else self.fixed
        fixed = {checks.one_of("Each name in fixed", name, NAMES) for name in names}
        object.__setattr__(self, "fixed", tuple(sorted(fixed)))


@dataclass(frozen=True, kw_only=True)
class Restarts(Settings):
    """How many runs there are, and how long. The baselines share these."""

    restarts: int | None = None
    seed: int = 0
    max_iter: int = 2000
    tol: float | None = None

    def __post_init__(self) -> None:
        self._whole_numbers(restarts=1, seed=0, max_iter=0)
        if self.tol is not None:
            checks.number("tol", self.tol, 0)

    def schedule(self, net: Network, k: int, engine: str, has_start: bool) -> Schedule:
        cost = resources.sweep_cost(net, k, engine)
        # Large networks have many barely informed nodes, whose last gains come very slowly.
        usual_tol = 1e-7 if net.n_edges <= _MANY_EDGES else 1e-6
        tol = usual_tol if self.tol is None else float(self.tol)
        restarts = self.restarts or (1 if has_start or k == 1 else resources.default_restarts(cost))
        trial = resources.default_trial(cost, restarts, self.max_iter) if tol else self.max_iter
        return Schedule(restarts, 1, trial, self.max_iter, tol)

    def for_folds(self, net: Network, k: int, engine: str) -> Self:
        """A fold needs less polish than the final fit, unless the caller says otherwise."""
        usual = resources.default_restarts(resources.sweep_cost(net, k, engine))
        return replace(
            self,
            restarts=self.restarts or (1 if k == 1 else int(np.ceil(usual / 5))),
            tol=1e-6 if self.tol is None and net.n_edges <= _MANY_EDGES else self.tol,
        )


@dataclass(frozen=True, kw_only=True)
class Optimiser(Restarts):
    method: str = "em"
    accelerate: bool = True
    optimizer: "str | optax.GradientTransformation | None" = None
    exact_steps: int = 0
    trial_iter: int | None = None
    batch: int | None = None
    checkpoint: str | PathLike[str] | None = None
    checkpoint_every: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole_numbers(exact_steps=0, trial_iter=0, batch=1)
        checks.number("checkpoint_every", self.checkpoint_every, 0)
        checks.one_of("method", self.method, ("em", "gradient"))
        if self.method == "em" and self.optimizer is not None:
            raise InputError('optimizer= belongs to method="gradient". EM has none.')

    @property
    def stepper(self) -> Method:
        if self.method == "em":
            return AcceleratedEM() if self.accelerate else PlainEM()
        from jcrep_jax.inference.gradient import gradient_method

        return gradient_method(self.optimizer)

    def schedule(
        self, net: Network, k: int, engine: str, has_start: bool, has_prior: bool = False
    ) -> Schedule:
        usual = super().schedule(net, k, engine, has_start)
        if has_prior and isinstance(self.stepper, AcceleratedEM):
            # Such runs climb several times as fast, so they show their order and end much sooner.
            is_large = net.n_edges > _MANY_EDGES
            if usual.trial_iter < self.max_iter:
                usual = usual._replace(trial_iter=usual.trial_iter // (3 if is_large else 2))
            if self.tol is None and is_large:
                usual = usual._replace(tol=1e-5)
        batch = self.batch or (resources.lanes(net) if engine == "exact" else 1)
        if batch > 1 and engine == "sparse":
            raise InputError("The sparse engine plans for one run at a time, so batch must be 1.")
        trial = usual.trial_iter if self.trial_iter is None else min(self.trial_iter, self.max_iter)
        return usual._replace(batch=batch, trial_iter=trial)
