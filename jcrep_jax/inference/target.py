"""A NumPyro model as a density over one unconstrained vector, which is all that samplers see."""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr
from numpy.typing import ArrayLike, NDArray
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer.initialization import init_to_uniform
from numpyro.infer.util import constrain_fn, potential_energy

from jcrep_jax.arrays import Scalar
from jcrep_jax.engines.compiling import tuned_jit
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.errors import InputError
from jcrep_jax.inference.observing import LIKELIHOOD_SITE, TRACING, DefaultModel
from jcrep_jax.model.sites import Declared, listening

Model = Callable[[NetworkData, int], object]
Site = dict[str, Any]
_BY_DRAW = "effects.r"  # Callers find it among the samples, even where a model holds it still.
_KNOWN: dict[Hashable, "Target"] = {}


@dataclass(frozen=True)
class Target:
    """Hashable, and free of the data, so that folds and seeds share a compilation.

    Attributes:
        constant: the sites of terms that depend on no latent one.
        program: a digest of what a user's model computes, whose closure or globals can change.
        own: the sites that a user's model made, and that a Posterior keeps.
        size_of_terms: how many numbers the terms add to each draw that is kept.
    """

    model: Model
    k: int
    sites: tuple[tuple[str, tuple[int, ...]], ...]
    positive: frozenset[str]
    recorded: frozenset[str]
    constant: frozenset[str]
    program: str
    declared: Declared = field(compare=False)
    own: tuple[str, ...] = field(compare=False)
    size_of_terms: int = field(compare=False)

    @classmethod
    def of(cls, model: Model, k: int, data: NetworkData) -> "Target":
        if not isinstance(model, DefaultModel):
            # A user's may have changed since it was last traced.
            return cls._traced(model, k, data)
        leaves, structure = jax.tree.flatten(data)
        key = model, k, structure, tuple(map(np.shape, leaves))
        with TRACING:
            if key not in _KNOWN:
                _KNOWN[key] = cls._traced(model, k, data)
            return _KNOWN[key]

    @classmethod
    def _traced(cls, model: Model, k: int, data: NetworkData) -> "Target":
        found: dict[str, Site] = {}
        is_default = isinstance(model, DefaultModel)

        def inspect(key: Array, data: NetworkData) -> tuple[list[Array], list[Array]]:
            seeded = handlers.substitute(handlers.seed(model, key), substitute_fn=init_to_uniform)
            found.update(handlers.trace(seeded).get_trace(data, k))
            kept = [jnp.asarray(found[name]["value"]) for name in _of_terms(declared)]
            return kept, [] if is_default else _outcomes(found)

        with TRACING, listening() as declared:
            traced = jax.jit(inspect).trace(np.zeros(2, np.uint32), data)
        _refuse_what_is_unsupported(found, data.undirected)
        latent = {name: site for name, site in found.items() if _is_latent(site)}
        supports = {name: site["fn"].support for name, site in latent.items()}
        sites = tuple(
            (name, tuple(biject_to(supports[name]).inverse_shape(jnp.shape(site["value"]))))
            for name, site in latent.items()
        )
        bases = {
            name: getattr(support, "base_constraint", support) for name, support in supports.items()
        }
        positive = frozenset(
            name for name, base in bases.items() if isinstance(base, type(constraints.positive))
        )
        text = "" if is_default else repr((sites, declared.terms)) + traced.lower().as_text()
        program = hashlib.sha256(text.encode()).hexdigest()
        moves = dict(zip(_of_terms(declared), _depend_on_first(traced.jaxpr.jaxpr), strict=False))
        constant = frozenset(name for name in moves if not moves[name] and name != _BY_DRAW)
        lines, declared.slopes = (_names(latent, x) for x in (declared.lines, declared.slopes))
        declared.lines = [name for name in lines if bases[name] is constraints.real]
        size = sum(np.size(found[name]["value"]) for name in moves.keys() - constant)
        kept = [x for x in found if x in latent or found[x]["type"] == "deterministic"]
        own = tuple(x for x in kept if x not in declared.ours and not x.startswith("_"))
        return cls(
            model, k, sites, positive, frozenset(found), constant, program, declared, own, size
        )

    @property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(int(np.prod(shape)) for _, shape in self.sites)]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, (name, _) in enumerate(self.sites)}

    @cached_property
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
        with TRACING, listening(is_recorded=False):
            return potential_energy(self.model, (data, self.k), {}, self._by_site(position))

    def record(self, data: NetworkData, position: Array) -> dict[str, Array]:
        """What a Posterior keeps of one draw."""
        return {
            x: value for x, value in self._kept(data, position).items() if x not in self.constant
        }

    def constants(self, data: NetworkData, position: Array) -> dict[str, Array]:
        return {x: value for x, value in self._kept(data, position).items() if x in self.constant}

    def _kept(self, data: NetworkData, position: Array) -> dict[str, Array]:
        with TRACING:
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


def _names(sites: dict[str, Site], values: list[Array]) -> list[str]:
    return [name for name, site in sites.items() if any(site["value"] is x for x in values)]


def _of_terms(declared: Declared) -> list[str]:
    return list(dict.fromkeys(site for term in declared.terms for site in term["sites"].values()))


def _depend_on_first(jaxpr: Jaxpr) -> list[bool]:
    """For each output, whether anything leads to it from the first input."""
    reached = {id(jaxpr.invars[0])}
    for step in jaxpr.eqns:
        if not reached.isdisjoint(map(id, step.invars)):
            reached.update(map(id, step.outvars))
    return [id(output) in reached for output in jaxpr.outvars]


def _outcomes(sites: dict[str, Site]) -> list[Array]:
    values = [x["value"] for x in sites.values() if x["type"] in ("sample", "deterministic")]
    samples = [x for x in sites.values() if x["type"] == "sample"]
    densities = [x["fn"].log_prob(x["value"]) for x in samples]
    return [*values, *densities, *(x["scale"] for x in samples)]


def _is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _refuse_what_is_unsupported(sites: dict[str, Site], undirected: bool) -> None:
    for name, site in sites.items():
        if _is_latent(site) and site["fn"].support.is_discrete:
            raise InputError(f"The site {name!r} is discrete. NUTS and SVI need gradients.")
        if site["type"] == "param":
            raise InputError(
                f"The site {name!r} is a numpyro.param, which would never be optimised. Give it a "
                "prior with numpyro.sample, or make it a constant."
            )
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise InputError(
                f"The plate {name!r} is subsampled, but the likelihood needs every node. Leave "
                'subsample_size out; method="svi" with engine="sampled" samples pairs instead.'
            )
    if "params.u" not in sites:
        raise InputError("A model(data, k) must end by calling jc.observe(data, params).")
    if "params.eta" not in sites and not undirected:
        raise InputError(
            "The model has eta=None, which is the undirected model, but the network is directed. "
            "Give it eta=1.0 for no reciprocity, or sample with undirected=True."
        )


@tuned_jit(static_argnums=(0,))
def record_each(
    target: Target, data: NetworkData, positions: Array, span: Array
) -> dict[str, Array]:
    """Of the rows within `span`. A call for each would wait for the GIL each time."""
    one = jax.jit(target.record)

    def add(index: Array, logs: dict[str, Array]) -> dict[str, Array]:
        return {
            name: logs[name].at[index].set(x) for name, x in one(data, positions[index]).items()
        }

    shapes = jax.eval_shape(one, data, positions[0])
    blank = {name: jnp.zeros((len(positions), *x.shape), x.dtype) for name, x in shapes.items()}
    return jax.lax.fori_loop(span[0], span[1], add, blank)


record = tuned_jit(static_argnums=(0,))(Target.record)
constants_of = jax.jit(Target.constants, static_argnums=0)
