"""A NumPyro model as a density over one unconstrained vector, which is all that samplers see."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.initialization import init_to_uniform
from numpyro.infer.util import constrain_fn, potential_energy

from jcrep_jax.arrays import Scalar
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.errors import InputError
from jcrep_jax.inference.compiling import tuned_jit
from jcrep_jax.inference.observing import LIKELIHOOD_SITE

Model = Callable[[NetworkData, int], object]


@dataclass(frozen=True)
class Target:
    """Hashable, and free of the data, so that folds and seeds share a compilation."""

    model: Model
    k: int
    sites: tuple[tuple[str, tuple[int, ...]], ...]
    positive: frozenset[str]

    @classmethod
    def of(cls, model: Model, k: int, data: NetworkData) -> "Target":
        sites, positive, names = [], set(), set()

        def inspect(data: NetworkData) -> None:
            seeded = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
            for name, site in handlers.trace(seeded).get_trace(data, k).items():
                names.add(name)
                if site["type"] != "sample" or site["is_observed"]:
                    continue
                support = site["fn"].support
                if support.is_discrete:
                    raise InputError(f"The site {name!r} is discrete. NUTS and SVI need gradients.")
                sites.append(
                    (name, tuple(biject_to(support).inverse_shape(jnp.shape(site["value"]))))
                )
                if type(getattr(support, "base_constraint", support)).__name__ == "_Positive":
                    positive.add(name)

        jax.eval_shape(inspect, data)
        if "params.u" not in names:
            raise InputError("A model(data, k) must end by calling jc.observe(data, params).")
        return cls(model, k, tuple(sites), frozenset(positive))

    @property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(int(np.prod(shape)) for _, shape in self.sites)]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, (name, _) in enumerate(self.sites)}

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for _, shape in self.sites)

    def start(
        self, values: Mapping[str, ArrayLike], jitter: float, rng: np.random.Generator
    ) -> NDArray:
        """A position with the given sites at their values, the rest at 0, and noise on all."""
        position = rng.uniform(-jitter, jitter, self.size)
        for name, place in self.slices.items():
            if name in values:
                position[place] += np.ravel(
                    np.log(values[name]) if name in self.positive else values[name]
                )
        return position

    def potential(self, data: NetworkData, position: Array) -> Scalar:
        return potential_energy(self.model, (data, self.k), {}, self._by_site(position))

    def record(self, data: NetworkData, position: Array) -> dict[str, Array]:
        """What a Posterior keeps of one draw."""
        latent = constrain_fn(self.model, (data, self.k), {}, self._by_site(position))
        trace = handlers.trace(handlers.substitute(self.model, latent)).get_trace(data, self.k)
        values = {
            name: jnp.asarray(site["value"])
            for name, site in trace.items()
            if (name in latent or site["type"] == "deterministic") and not name.startswith("_")
        }
        return values | {"log_likelihood": trace[LIKELIHOOD_SITE]["fn"].log_factor}

    def _by_site(self, position: Array) -> dict[str, Array]:
        # The gradient of a split is one concatenation. That of slices pads each to full length.
        parts = jnp.split(position, [place.stop for place in self.slices.values()][:-1])
        sites = zip(self.sites, parts, strict=True)
        return {name: part.reshape(shape) for (name, shape), part in sites}


record = tuned_jit(static_argnums=0)(Target.record)
