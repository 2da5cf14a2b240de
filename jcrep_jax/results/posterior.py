"""A posterior: its predictions, which are means over its draws, and its saved form."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import Elementwise, Numeric
from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.model.amounts import (
    AmountTerms,
    Noise,
    Sizes,
    draw_amounts,
    expected_amount,
    mean_logs,
    noise_given,
)
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.pair import Joint, joint, log_probability, without_impossible
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.term import Term
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import ends_of, pair_keys, sorted_distinct
from jcrep_jax.network.views import unordered_pairs
from jcrep_jax.results import ranking
from jcrep_jax.results.draws import layer_densities, pairs_within
from jcrep_jax.results.estimates import NEEDS_WAVES, Estimates
from jcrep_jax.results.result import Record, require_edges_as_data, with_edges
from jcrep_jax.results.terms import terms_of_draw
from jcrep_jax.simulate.sampler import draw_among, draw_layer
from jcrep_jax.terms.circles import Circles

# What one draw says of the amounts, in NumPy: their expected sizes, density and new draws.

_CHUNK = 20_000


class AmountModel(NamedTuple):
    """`there` and `back` are amounts where above 0, and else the states of the ties."""

    ties: PairModel
    terms: AmountTerms
    are_counts: bool

    def expected(self, i: NDArray, j: NDArray, back: NDArray) -> NDArray:
        """The size of i→j if it exists, given that j→i is absent, impossible or this large."""
        mean, mean_back = self._means(i, j, back)
        sigma, rho = self.terms.sigma, self.terms.rho
        variance = np.full(len(i), sigma**2)
        if (known := back > 0).any():
            noise = self._noise(back[None, known], mean_back[None, known])
            mean[known] += rho * noise.mean[0]
            variance[known] += rho**2 * (noise.variance[0] - sigma**2)
        return expected_amount(mean, variance, self.are_counts)

    def expected_if_returned(self, i: NDArray, j: NDArray) -> NDArray:
        mean = self._means(i, j, np.ones(len(i)))[0]
        return expected_amount(mean, self.terms.sigma**2, self.are_counts)

    def typical(self, i: NDArray, j: NDArray) -> NDArray:
        """The size of a returned tie whose noise is 0."""
        return expected_amount(self._means(i, j, np.ones(len(i)))[0], 0.0, self.are_counts)

    def log_density(self, i: NDArray, j: NDArray, there: NDArray, back: NDArray) -> NDArray:
        """Of a pair's amounts, given which of its ties exist."""
        found = np.zeros(len(i))
        for chosen, first, second, sizes, n_sides in (
            ((there > 0) & (back > 0), i, j, np.stack([there, back]), 2),
            ((there > 0) & (back <= 0), i, j, np.stack([there, back]), 1),
            ((there <= 0) & (back > 0), j, i, np.stack([back, there]), 1),
        ):
            for start in range(0, len(rows := np.flatnonzero(chosen)), _CHUNK):
                part = rows[start : start + _CHUNK]
                means = np.stack(self._means(first[part], second[part], sizes[1, part]))
                found[part] = self._noise(sizes[:n_sides, part], means[:n_sides]).log_density
        return found

    def draw(self, net: Network, rng: np.random.Generator) -> NDArray:
        """A weight for each edge of `net`."""
        i, j, rho = net.sources, net.targets, self.terms.rho
        reverse, noise = net.tie_states(j, i), rng.normal(size=len(i))
        # The edges are sorted by source, so their reverses come in the order of their targets.
        mutual = np.flatnonzero(reverse == 1)
        partner, is_later = mutual[np.lexsort((i[mutual], j[mutual]))], i[mutual] > j[mutual]
        later, earlier = mutual[is_later], partner[is_later]
        noise[later] = rho * noise[earlier] + np.sqrt(1 - rho**2) * noise[later]
        log_rate = self._means(i, j, reverse)[0] + self.terms.sigma * noise
        return draw_amounts(log_rate, self.are_counts, rng)

    def _means(self, i: NDArray, j: NDArray, back: NDArray) -> tuple[Elementwise, Elementwise]:
        reverse = np.where(back > 0, 1, back)
        return mean_logs(self.ties.between(i, j), self.ties.eta, self.terms, reverse)

    def _noise(self, sizes: NDArray, means: NDArray) -> Noise:
        terms = self.terms
        return noise_given(Sizes.of(sizes, self.are_counts), means, terms.sigma, terms.rho, np)


def expected_amounts(
    models: list[AmountModel], net: Network, i: NDArray, j: NDArray, back: NDArray
) -> dict[str, NDArray]:
    """Over several draws: the size of i→j if it exists, without and with knowledge of j→i."""
    cannot_return = net.tie_states(j, i) == IMPOSSIBLE
    unknown, known = np.zeros((2, len(i)))
    for model in models:
        _, backward, eta = model.ties.odds(i, j)
        returned = np.where(cannot_return, 0, 1 if eta is None else 1 - 1 / (1 + eta * backward))
        alone = model.expected(i, j, np.zeros(len(i)))
        unknown += alone + returned * (model.expected_if_returned(i, j) - alone)
        alone[back > 0] = model.expected(i[back > 0], j[back > 0], back[back > 0])
        known += alone
    scale = (net.tie_states(i, j) != IMPOSSIBLE) / len(models)
    return {
        "amount": scale * unknown,
        "amount_conditional": scale * np.where(back < 0, unknown, known),
    }


# A Posterior in ArviZ's container, for both its 0.x and its 1.x interface.


def convert(
    net: Network,
    samples: dict[str, NDArray],
    trace: dict[str, NDArray],
    settings: Record,
    pointwise: Callable[[], NDArray] | None,
) -> Any:
    """`pointwise` gives the log-likelihood of each pair, if that is wanted."""
    arviz = import_extra("arviz", "arviz", "to_arviz")
    thin = settings["thin"]
    trace = {name: values[:, ::thin] if pointwise else values for name, values in trace.items()}
    stats = {
        new: trace.pop(old)
        for old, new in (("diverging", "diverging"), ("leapfrogs", "n_steps"))
        if old in trace
    }
    # Every variable must have the same draws, so thinned sites come only with thinned traces.
    sites = (samples if pointwise or thin == 1 else {}) | trace
    # A site of the user's own may be called u too, and yet be something else. It gives way.
    draws = {
        f"site.{name}" if _clashes(name, sites) else name.removeprefix("params."): values
        for name, values in sites.items()
    }
    draws["total_log_likelihood"] = draws.pop("log_likelihood")
    groups = {"posterior": draws} | ({"sample_stats": stats} if stats else {})
    if pointwise:
        groups["log_likelihood"] = {"pairs": pointwise()}

    dims = {
        "u": ["node", "community"],
        "v": ["node", "community"],
        "effects.r": ["node"],
        "amounts.sending": ["node"],
        "amounts.receiving": ["node"],
        "closeness.positions": ["node", "dimension"],
        "pairs": ["pair"],
    }
    coords = {"node": [str(label) for label in net.nodes]}
    if "group_eta" in draws and (settings["model"] is None or "group_eta.shift" in samples):
        dims["group_eta"], coords["group"] = ["group"], list(map(str, net.group_names))
    if "responses" in draws:
        dims["responses"], coords["response"] = ["response"], list(RESPONSES)
    if settings["effects"]:
        dims["effects"] = ["effect"]
        coords["effect"] = [" on ".join(x) for x in settings["effects"]]
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def _clashes(name: str, sites: dict[str, NDArray]) -> bool:
    ours = sites.get(f"params.{name}")
    return ours is not None and not np.array_equal(ours, sites[name])


# A posterior: its predictions, which are means over its draws, and its saved form.

_NARROW = np.float16, np.float32
_GROUPS = ("samples", "trace", "constants")
_MOST_SCORED = 3e7


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimates):
    """What `jc.sample_posterior` returns.

    Attributes:
        samples: each site of the model, chains × kept draws × its shape, with labels as drawn.
            The parameters are "params.u", "params.v", "params.w" and "params.eta".
        trace: η, the log-likelihood and other small quantities, chains × all draws.
        constants: the terms' arrays that no draw changes, and SVI's "elbo" at each step.
    """

    _KIND = "posterior"

    def __post_init__(self) -> None:
        net = self.network
        self.draw(0).check_shapes(net.n_nodes, 0 if net.is_panel else len(net.layers))

    def forecast(self, pairs: object = None, *, n: int | None = None) -> pd.DataFrame:
        """The wave after the last: `marginal` and `p00` to `p11`, as in `predict`.

        Without `pairs` there is a row for each tie that was possible in the last wave, or with `n`
        for the likeliest that it lacked. A large network needs one or the other.
        """
        raise InputError(NEEDS_WAVES)

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """The draws for ArviZ. `log_likelihood=True` adds that of each observed pair, for LOO."""
        pointwise = self._pointwise_log_likelihood if log_likelihood else None
        return convert(self.network, self.samples, self.trace, self.settings, pointwise)

    def pair_parameters(
        self, sources: NDArray, targets: NDArray
    ) -> Iterator[tuple[NDArray, NDArray, Numeric | None]]:
        """λ_ij, λ_ji and η_ij of pairs given by position, for each kept draw in turn."""
        allowed = without_impossible((np.ones(1), np.ones(1), None), self.network, sources, targets)
        has_limits = not (allowed[0].all() and allowed[1].all())
        for number in range(self.n_kept):
            odds = PairModel.of(self.draw(number), self.pair_terms(number)).odds(sources, targets)
            forward, backward, eta = odds
            yield (forward * allowed[0], backward * allowed[1], eta) if has_limits else odds

    def amount_model(self, number: int) -> AmountModel:
        """The amounts of one kept draw."""
        terms = AmountTerms._make(self._site(f"amounts.{x}", number) for x in AmountTerms._fields)
        ties = PairModel.of(self.draw(number), self.pair_terms(number))
        return AmountModel(ties, terms, self.settings["amounts"] == "counts")

    def amount_models(self, at_most: int = 200) -> list[AmountModel]:
        """Of evenly spaced draws, as many as a mean needs."""
        step = -(-self.n_kept // at_most)
        return [self.amount_model(number) for number in range(0, self.n_kept, step)]

    def _pointwise_log_likelihood(self) -> NDArray:
        """Chains × kept draws × pairs i < j with something observed, layer after layer."""
        require_edges_as_data(self, "The log-likelihood of each pair")
        layers = [self.layer(name) for name in self.network.layers] or [self]
        require_memory(
            16.0 * len(layers) * self.n_kept * self.network.n_possible / 2,
            "The log-likelihood of every pair in every draw",
            "Sample with a larger thin, or compare models with cross_validate.",
        )
        i, j = unordered_pairs(self.network)
        parts, (*_, seen) = zip(*(layer._log_chances(i, j) for layer in layers), strict=True)
        found = np.concatenate(parts, axis=1)
        if self.has_amounts:
            i, j, net = i[seen], j[seen], self.network
            sizes = net.tie_weights(i, j), net.tie_weights(j, i)
            found += [
                self.amount_model(number).log_density(i, j, *sizes) for number in range(len(found))
            ]
        return found.reshape(*self.samples["params.u"].shape[:2], -1)

    def _log_chances(self, i: NDArray, j: NDArray) -> tuple[NDArray, NDArray]:
        """Kept draws × those of the pairs of which anything was seen, and which those are."""
        there, back = self.network.tie_states(i, j), self.network.tie_states(j, i)
        seen = np.maximum(there, back) >= 0
        drawn = self.pair_parameters(i[seen], j[seen])
        return np.array([log_probability(*x, there[seen], back[seen], np) for x in drawn]), seen

    def _amounts(self, sources: NDArray, targets: NDArray, given: Network) -> dict[str, NDArray]:
        if not self.has_amounts:
            return {}
        if given.weights is None:
            raise InputError("`given` has no weights, which the expected amounts need.")
        back = given.tie_weights(*self._positions_in(given, targets, sources))
        return expected_amounts(self.amount_models(), self.network, sources, targets, back)

    def _draw_network(self, rng: np.random.Generator) -> Network:
        if not self.has_amounts:
            return super()._draw_network(rng)
        return self._network_of_draw(int(rng.integers(self.n_kept)), rng)

    def _network_of_draw(self, number: int, rng: np.random.Generator) -> Network:
        net = with_edges(self.network, *self._draw_ties(number, rng)[0])
        if not self.has_amounts:
            return net
        return net.replace(weights=self.amount_model(number).draw(net, rng))

    def pair_terms(self, number: int) -> list[Term]:
        """The terms of one kept draw that are not inside its u and v."""
        return terms_of_draw(partial(self._site, number=number), self.settings, self.network)

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        total = np.zeros((4, len(sources)))
        for parameters in self.pair_parameters(sources, targets):
            total += joint(*parameters)
        return Joint._make(total / self.n_kept)

    def _draw(self, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        return self._draw_ties(int(rng.integers(self.n_kept)), rng)

    def _draw_ties(self, number: int, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        terms = self.pair_terms(number)
        if not self.has_circles:
            return [
                draw_layer(x, terms, self.network, rng) for x in layer_params(self.draw(number))
            ]
        if self.network.layers:
            return [self.layer(name)._draw_ties(number, rng)[0] for name in self.network.layers]
        *terms, circles = terms
        ties = np.array(draw_layer(self.draw(number), terms, self.network, rng))
        model = PairModel.of(self.draw(number), [*terms, circles])
        within = draw_among(*pairs_within(circles.values[None]), model, self.network, rng)
        sources, targets = np.hstack([ties[:, np.not_equal(*circles.values[ties])], within])
        return [(sources, targets)]

    def _candidates(self, n: int) -> Iterator[ranking.Pairs]:
        has_bounds = all(term.has_bound for term in self.pair_terms(0))
        if self.network.n_possible * self.n_kept <= _MOST_SCORED or not has_bounds:
            return ranking.pairs_within_groups(self.network)
        candidates = self._shortlist(self.network, n)
        if not self.has_circles:
            return candidates
        i, j = pairs_within(np.concatenate(self.samples["circles.labels"]))
        i, j = np.hstack([(i, j), (j, i), *candidates])
        n_nodes = self.network.n_nodes
        return iter([ends_of(sorted_distinct(pair_keys(i, j, n_nodes)), n_nodes)])

    def _shortlist(self, net: Network, n: int) -> Iterator[ranking.Pairs]:
        terms = [
            replace(term, values=self._mean_positions) if term.kind == "closeness" else term
            for term in self.pair_terms(0)
            if not isinstance(term, Circles)
        ]
        return ranking.shortlist(net, PairModel.of(self.params, terms), 20 * n + 5000)

    def _layer(self, number: int, net: Network) -> Self:
        samples = self.samples | {"params.w": self.samples["params.w"][:, :, number]}
        if self.has_circles:
            density = layer_densities(self.network)[number]
            samples["circles.sending"] = density * samples["circles.sending"]
        return replace(self, network=net, samples=samples)

    def _arrays(self) -> dict[str, ArrayLike]:
        arrays = {
            f"{group}/{name}": x for group in _GROUPS for name, x in getattr(self, group).items()
        }
        arrays |= {f"samples/{name}": _narrowed(x) for name, x in self.samples.items()}
        arrays |= {name: arrays.pop(f"samples/params.{name}") for name in "uvw"}
        return arrays | {"eta": np.nan if self.eta is None else self.eta}

    @classmethod
    def _unpack(cls, net: Network, arrays: Mapping[str, NDArray], plain: Record) -> Self:
        groups = {
            group: {
                name.split("/", 1)[1]: x
                for name, x in arrays.items()
                if name.startswith(f"{group}/")
            }
            for group in _GROUPS
        }
        groups["samples"] |= {f"params.{name}": arrays[name] for name in "uvw"}
        for name, x in groups["samples"].items():
            groups["samples"][name] = x.astype(float) if x.dtype in _NARROW else x
        return cls(net, **groups, **plain)  # type: ignore[arg-type]


def _narrowed(draws: NDArray) -> NDArray:
    """In the smallest floats that lose nothing."""
    if draws.dtype != np.float64 or draws.size <= 1000:
        return draws
    with np.errstate(over="ignore"):
        return next((x for x in map(draws.astype, _NARROW) if np.array_equal(x, draws)), draws)
