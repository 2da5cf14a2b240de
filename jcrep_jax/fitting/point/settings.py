"""The options of a point estimate. `jc.fit` describes them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.job import Settings
from jcrep_jax.fitting.point.search import Schedule
from jcrep_jax.fitting.point.warm_start import Init
from jcrep_jax.inference.accelerated_em import AcceleratedEM
from jcrep_jax.inference.em import PlainEM
from jcrep_jax.inference.loop import Method
from jcrep_jax.model.params import NAMES
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network

if TYPE_CHECKING:
    import optax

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
