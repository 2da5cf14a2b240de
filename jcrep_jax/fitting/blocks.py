"""A fit with each node in one community, and K by search."""

from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.blocks import parameters
from jcrep_jax.blocks.belief_propagation import Beliefs
from jcrep_jax.blocks.finding import default_restarts, find_blocks
from jcrep_jax.blocks.overlap import overlapping
from jcrep_jax.blocks.parameters import ListedTies, Shares, estimate
from jcrep_jax.blocks.search import MOST_BLOCKS
from jcrep_jax.design import Design
from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.fitting.covariate_null import beside_blocks, null_model
from jcrep_jax.fitting.fingerprint import fingerprint
from jcrep_jax.fitting.job import Finished, Job, Settings
from jcrep_jax.memory import require_memory
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.pair import log_probability
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import in_blocks
from jcrep_jax.network.views import layers_of, unordered_pairs
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.result import Record
from jcrep_jax.terms.exposure import exposure_term, relative_exposure
from jcrep_jax.terms.linear import Linear

_MOST_SCORED = 1_000_000  # ties, for the log-likelihood


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    seed: int = 0
    restarts: int | None = None

    def __post_init__(self) -> None:
        self._whole_numbers(seed=0, restarts=1)


@dataclass(frozen=True)
class BlocksJob(Job[Fit]):
    """With `overlap`, nodes may then have shares of two blocks.

    A fit that `is_start` for a sampler keeps the η that suits its own λ best, and has no terms. The
    blocks are what remains beyond the covariates of any `design`, and beyond the exposure.
    """

    search: SearchSettings = field(default_factory=SearchSettings)
    overlap: bool = False
    limit: int = MOST_BLOCKS
    is_start: bool = False
    design: Design | None = None

    _PARTS: ClassVar[dict[str, type[Settings]]] = {"search": SearchSettings}
    FINDS_K = _USES_EXPOSURE = True

    def run(
        self, k: int | None, progress: bool | None, fold: Network | None = None
    ) -> Finished[Fit]:
        net, undirected, settings = fold or self.data.net, self.data.undirected, self._record(k)
        _require_room(net, k or 1)
        found = self._found(net, k, settings["restarts"], progress)
        _require_room(net, found.k)
        shares = Shares(found.probabilities, found.probabilities)
        if self.overlap:
            shares = overlapping(net, found.probabilities, undirected)
        terms, listed = [] if self.is_start else self._terms(), list[ListedTies]()
        if terms:
            terms, listed = beside_blocks(net, terms, found.labels, undirected, self.search.seed)
        params, steps = estimate(net, shares, undirected, not self.is_start, listed)
        advice = _limit_advice(self.limit) * (k is None and found.k == self.limit)
        advice += _convergence_advice(steps)
        fit = Fit(
            net,
            params,
            terms=tuple(terms),
            log_likelihood=_log_likelihood(net, params, terms),
            objective=float(found.evidence),
            converged=steps < parameters.MOST_STEPS,
            n_iter=steps,
            settings=settings | {"k": found.k},
            warnings=tuple(note.message for note in advice),
        )
        return Finished(fit, advice)

    def labels(self, k: int | None) -> NDArray:
        """Each node's block, from the search alone."""
        return self._found(self.data.net, k, self._record(k)["restarts"], False).labels

    def fingerprint(self, k: int | None) -> str:
        own = {"overlap": self.overlap, "limit": self.limit, "is_start": self.is_start}
        given = {"covariates": (self.design and self.design.terms, self.data.net.exposure)}
        return fingerprint(self.data.net, self._record(k) | own, given)

    def _found(self, net: Network, k: int | None, restarts: int, progress: bool | None) -> Beliefs:
        """With covariates it searches again, once it knows what they do beside the blocks."""
        search = partial(find_blocks, net, k, self.search.seed, restarts, progress, self.limit)
        if k == 1 or not (terms := self._terms()):
            return search()
        rng = np.random.default_rng(self.search.seed)

        def beyond(blocks: NDArray | None) -> Beliefs:
            nulls = [null_model(layer, terms, blocks, rng) for layer in layers_of(net)]
            found = search([x for null in nulls for x in null.expected])
            misfit = sum(null.misfit for null in nulls) if found.k > 1 else 0
            return found._replace(evidence=found.evidence - misfit)

        first = beyond(None)
        return first if first.k == 1 else max(first, beyond(first.labels), key=lambda x: x.evidence)

    def _terms(self) -> list[Linear]:
        """A sender's or a receiver's covariates add nothing to each node's own activities."""
        exposure = relative_exposure(self.data.net)
        watched = [] if exposure is None else [exposure_term(exposure, 1.0)]
        return (self.design.of_pairs if self.design else []) + watched

    def _record(self, k: int | None) -> Record:
        return {
            "method": "blocks",
            "k": k,
            "k_was_found": k is None,
            "prior": None,
            "seed": self.search.seed,
            "restarts": self.search.restarts or default_restarts(self.data.net),
            "tol": parameters.TOLERANCE,
            "undirected": self.data.undirected,
            "covariates": [name for name, _ in self.design.names] if self.design else [],
        }


def _require_room(net: Network, k: int) -> None:
    needed = 30 * net.n_nodes * k + sum(150 * x.n_edges + 3000 * k * k for x in layers_of(net))
    job = f"A search of {net.n_nodes:,} nodes with k = {k}"
    require_memory(needed, job, "Try a smaller k, or a larger machine.")


def _limit_advice(limit: int) -> Advice:
    message = (
        f"The search stopped at its limit of {limit} communities, so more may suit. Give a larger "
        "k (-k) to have them."
    )
    if limit < MOST_BLOCKS:
        message += (
            ' A posterior with more would be slow on this network. With method="map" '
            f"(--method map) there is no interval for η, but it finds up to {MOST_BLOCKS}."
        )
    return [Note(message, ReliabilityWarning)]


def _convergence_advice(steps: int) -> Advice:
    message = f"The activities, w and η were still moving after {steps} steps."
    return [Note(message, ConvergenceWarning)] * (steps == parameters.MOST_STEPS)


def _log_likelihood(net: Network, params: Params, terms: list[Linear]) -> float:
    """NaN for a network so large that this would take longer than the search."""
    if net.n_possible > _MOST_SCORED:
        return np.nan
    (i, j), total = unordered_pairs(net), 0.0
    for layer, own in zip(layers_of(net), layer_params(params), strict=True):
        model = PairModel.of(own, terms)
        there, back = layer.tie_states(i, j), layer.tie_states(j, i)
        for part in in_blocks(len(i)):
            odds = model.odds(i[part], j[part])
            total += log_probability(*odds, there[part], back[part], np).sum()
    return float(total)
