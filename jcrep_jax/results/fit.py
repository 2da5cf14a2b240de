"""A point estimate, of JointCRep or of one of the paper's baselines."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks
from jcrep_jax.arrays import Elementwise
from jcrep_jax.engines.likelihood import exact_log_likelihood
from jcrep_jax.errors import InputError
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.pair import Joint, joint, without_impossible
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, layers_of
from jcrep_jax.results import ranking
from jcrep_jax.results.bootstrap import Bootstrap, bootstrap
from jcrep_jax.results.result import Record, Result, membership_table, shares, with_edges
from jcrep_jax.results.summary import NO_ETA, describe_communities, describe_eta, figure, remainder
from jcrep_jax.results.terms import packed_terms, unpacked_terms
from jcrep_jax.results.theta import write_theta
from jcrep_jax.simulate.sampler import draw_counts, draw_layer

# A point estimate.

_HISTORY = ("restart", "iteration", "objective")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """What `jc.fit` returns. `Fit(network, params)` wraps parameters from anywhere else.

    Attributes:
        terms: what multiplies λ beside u, v and w: the covariates and exposure of `fit_blocks`.
        log_likelihood: without the prior. A lower bound unless `log_likelihood_is_exact`.
        log_likelihood_gap: an estimate of how far the exact value lies above that bound.
        objective: what was maximised last: the log-likelihood plus any log prior density.
        history: the objective of each restart after each iteration; 0 is the start. With
            `prior="auto"` the second fit, which has another objective, is listed as one more.
        warnings: the text of each warning that the fit gave.
    """

    params: Params
    _: KW_ONLY
    terms: tuple[Term, ...] = ()
    log_likelihood: float = np.nan
    log_likelihood_is_exact: bool = True
    log_likelihood_gap: float = 0.0
    objective: float = np.nan
    converged: bool = False
    interrupted: bool = False
    n_iter: int = 0
    history: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame({name: np.empty(0) for name in _HISTORY})
    )

    _KIND = "fit"

    def __post_init__(self) -> None:
        params = self.params.to_numpy()
        params.check_shapes(self.network.n_nodes, len(self.network.layers))
        params.check_values()
        object.__setattr__(self, "params", params)
        object.__setattr__(self, "settings", self.settings | {"undirected": params.eta is None})

    @property
    def u(self) -> NDArray:
        return np.asarray(self.params.u)

    @property
    def v(self) -> NDArray:
        return np.asarray(self.params.v)

    @property
    def w(self) -> NDArray:
        return np.asarray(self.params.w)

    @property
    def eta(self) -> float | None:
        return self.params.eta

    @property
    def k(self) -> int:
        return self.u.shape[1]

    @property
    def engine(self) -> str:
        return self.settings.get("engine", "exact")

    def exact_log_likelihood(self) -> float:
        """log L over every pair, whichever engine made the fit. It takes O(N² K) time."""
        return float(exact_log_likelihood(self.network, self.params, self.terms))

    def bootstrap(self, n: int = 200, *, seed: int = 0, progress: bool | None = None) -> Bootstrap:
        """Draw `n` networks from the fit, and refit them in batches, each batch in one program.

        They have the same ties unobserved. Each refit starts from this fit and has its prior and
        what it held fixed, and all are by accelerated EM.
        """
        if self.settings.get("method", "em") not in ("em", "gradient"):
            raise InputError("Only what jc.fit returns has a bootstrap. Use sample_posterior.")

        def draw(seed: int) -> Network:
            return self._as_observed(self.sample(seed))

        n, seed = checks.whole_number("n", n, 2), checks.whole_number("seed", seed, 0)
        return bootstrap(self.network, draw, self.params, self.settings, n, seed, progress)

    def memberships(self, direction: str = "both") -> pd.DataFrame:
        return membership_table(
            shares(self.params, direction, self.network.group_codes), self.network
        )

    def summary(self) -> str:
        settings = self.settings
        lines = [f"JointCRep, K = {self.k}, on {self.network.describe()}"]
        if settings.get("method") == "blocks":
            how = "found by search" if settings["k_was_found"] else "given"
            lines.append(
                f"Each node in one community, K {how}: log evidence "
                f"{self.objective:,.1f} against K = 1"
            )
            if given := remainder(self):
                lines.append(f"The communities are what remains {given}.")
        elif "method" in settings:
            method = "EM" if settings["method"] == "em" else f"gradients ({settings['optimizer']})"
            kind = "MAP" if settings["prior"] else "Maximum likelihood"
            kind = "MAP under a learned prior," if settings["prior"] == "auto" else kind
            lines.append(f"{kind} by {method}, {self.engine} engine, {self._run_in_words()}")
        if self.eta is None:
            lines.append(NO_ETA)
        else:
            fixed = ", fixed" if "eta" in settings.get("fixed", ()) else ""
            lines.append(f"η (eta) = {figure(self.eta)}{fixed}  (1 is none; no interval)")
            lines += describe_eta(self)
        if not self.log_likelihood_is_exact:
            lines.append(
                f"log-likelihood ≥ {self.log_likelihood:.3f}  (a lower bound; the exact value "
                f"is about {figure(self.log_likelihood_gap)} higher)"
            )
        elif np.isfinite(self.log_likelihood):
            lines.append(f"log-likelihood = {self.log_likelihood:.3f}")
        return "\n".join(lines + describe_communities(self.memberships(), self.network))

    def _run_in_words(self) -> str:
        restarts = self.settings["restarts"]
        ending = "converged" if self.converged else "not converged"
        best = f"best of {restarts} restarts, " if restarts > 1 else ""
        ending = "interrupted" if self.interrupted else ending
        return f"{best}{ending} after {self.n_iter} iterations"

    def save_theta(self, path: str | PathLike) -> None:
        """Write the parameters in the layout of ProbINet's `theta.npz`."""
        if self.terms:
            raise InputError("A theta.npz has no place for covariates or exposure. Use save.")
        write_theta(
            path,
            self.params,
            self.nodes,
            assortative=bool(self.settings.get("assortative")),
            n_iter=self.n_iter,
            log_likelihood=self.log_likelihood,
        )

    @cached_property
    def _factors(self) -> Factors:
        return Factors(self.u, self.v @ self.w.T, self.eta or 0.0)

    @cached_property
    def _pairs(self) -> PairModel:
        return PairModel.of(self.params, self.terms)

    def _odds(self, sources: NDArray, targets: NDArray) -> tuple[NDArray, NDArray, Elementwise]:
        if self.terms:
            return self._pairs.possible_odds(sources, targets, self.network)
        rates = self._factors.rates
        odds = rates(sources, targets), rates(targets, sources), self.eta
        return without_impossible(odds, self.network, sources, targets)

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        return joint(*self._odds(sources, targets))

    def _tie_probabilities(
        self, sources: NDArray, targets: NDArray, joint: Joint, reverse: NDArray
    ) -> tuple[NDArray, NDArray]:
        # From the odds, which stay defined where the model gives the reverse no chance at all.
        boost = 1.0 if self.eta is None else np.where(reverse == 1, self.eta, 1.0)
        odds = boost * self._odds(sources, targets)[0]
        return joint.marginal, odds / (1 + odds)

    def _draw(self, rng: np.random.Generator) -> list[tuple[NDArray, NDArray]]:
        layers = zip(layer_params(self.params), layers_of(self.network), strict=True)
        return [draw_layer(params, self.terms, net, rng) for params, net in layers]

    def _candidates(self, n: int) -> Iterator[ranking.Pairs]:
        return ranking.shortlist(self.network, self._pairs, n)

    def _layer(self, number: int, net: Network) -> Self:
        params = self.params._replace(w=self.w[number])
        return replace(self, network=net, params=params, log_likelihood=np.nan, objective=np.nan)

    def _arrays(self) -> dict[str, ArrayLike]:
        arrays = self.params._asdict() | {"eta": np.nan if self.eta is None else self.eta}
        arrays |= packed_terms(self.terms)
        return arrays | {f"history_{name}": self.history[name].to_numpy() for name in _HISTORY}

    @classmethod
    def _unpack(cls, net: Network, arrays: Mapping[str, NDArray], plain: Record) -> Self:
        eta = None if plain["settings"]["undirected"] else arrays["eta"]
        history = pd.DataFrame({name: arrays[f"history_{name}"] for name in _HISTORY})
        params = Params(arrays["u"], arrays["v"], arrays["w"], eta)
        return cls(net, params, terms=unpacked_terms(arrays, net), history=history, **plain)


# A fit of CRep or MultiTensor.

_BEYOND = "η is reciprocity beyond communities and activity. It does not allow for closeness."


@dataclass(frozen=True, eq=False, repr=False)
class BaselineFit(Fit):
    """Used as a Fit is. Its η lies in [0, 1), and its log-likelihood is the pseudo-likelihood.

    A Poisson mean m is reported as the probability 1 − exp(−m). CRep has no joint distribution, so
    p00 to p11 are those of its sampler.
    """

    _KIND = "baseline"

    def exact_log_likelihood(self) -> float:
        return self.log_likelihood

    def summary(self) -> str:
        settings = self.settings
        is_crep = settings["method"] == "crep"
        name = (
            f"CRep{' (constrained)' if settings['constrained'] else ''}"
            if is_crep
            else "MultiTensor"
        )
        lines = [
            f"{name}, K = {self.k}, on {self.network.describe()}",
            f"{'Weights as counts' if settings['weighted'] else 'Each edge counted once'}, "
            f"{self._run_in_words()}",
            *(
                [f"η (eta) = {figure(self.eta or 0)}  (0 is no reciprocity)", _BEYOND]
                if is_crep
                else []
            ),
            f"{'pseudo-' if is_crep else ''}log-likelihood = {self.log_likelihood:.3f}",
        ]
        return "\n".join(lines + describe_communities(self.memberships(), self.network))

    def sample(self, seed: int = 0) -> Network:
        """A network whose weights are the counts drawn, with λ scaled to the observed total."""
        net, (a, b, eta) = self.network, self._factors
        if net.hidden_blocks:
            raise InputError("A fit to a fold of a large network cannot be sampled.")
        groups = members_by_group(group_codes(net))
        total = sum(a[g].sum(axis=0) @ b[g].sum(axis=0) for g in groups) - np.sum(a * b)
        total -= self._factors.rates(net.unobserved_sources, net.unobserved_targets).sum()
        total -= self._factors.rates(net.impossible_sources, net.impossible_targets).sum()
        a = a * self._ties(net, net.sources, net.targets).sum() * (1 - eta) / max(total, 1e-300)
        rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        ends = np.hstack([g[np.array(draw_counts(Factors(a[g], b[g], eta), rng))] for g in groups])
        sources, targets = ends[:, net.tie_states(*ends) != IMPOSSIBLE]
        return with_edges(net, sources, targets, np.ones(len(sources))).replace(notes=())

    def _ties(self, given: Network, sources: NDArray, targets: NDArray) -> NDArray:
        return (given.tie_weights if self.settings["weighted"] else given.tie_states)(
            sources, targets
        )

    def _marginal_mean(self, sources: NDArray, targets: NDArray) -> NDArray:
        rates, eta = self._factors.rates, self._factors.eta
        return (rates(sources, targets) + eta * rates(targets, sources)) / (1 - eta**2)

    def _tie_probabilities(
        self, sources: NDArray, targets: NDArray, joint: Joint, reverse: NDArray
    ) -> tuple[NDArray, NDArray]:
        mean = self._factors.rates(sources, targets) + self._factors.eta * np.maximum(reverse, 0)
        allowed = self.network.tie_states(sources, targets) != IMPOSSIBLE
        return -np.expm1(-self._marginal_mean(sources, targets)) * allowed, -np.expm1(
            -mean
        ) * allowed

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        def drawing_first(i: NDArray, j: NDArray) -> NDArray:
            mean, spontaneous = self._marginal_mean(i, j), self._factors.rates(j, i)
            p00 = np.exp(-mean - spontaneous)
            p10 = np.exp(mean * np.expm1(-self._factors.eta) - spontaneous) - p00
            p01 = -np.exp(-mean) * np.expm1(-spontaneous)
            return np.maximum([p00, p10, p01, -np.expm1(-mean) - p10], 0)

        mirrored = drawing_first(targets, sources)[[0, 2, 1, 3]]
        table = ((drawing_first(sources, targets) + mirrored) / 2).reshape(2, 2, -1)
        # As in `sample`, an impossible tie is struck out. The axes are j→i and i→j.
        for by_tie, ends in (
            (table, (targets, sources)),
            (table.swapaxes(0, 1), (sources, targets)),
        ):
            struck = self.network.tie_states(*ends) == IMPOSSIBLE
            by_tie[0] += by_tie[1] * struck
            by_tie[1] *= ~struck
        return Joint._make(table.reshape(4, -1))
