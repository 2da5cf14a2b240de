"""A fit of CRep or MultiTensor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.model.factors import Factors
from jcrep_jax.model.pair import Joint
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.result import with_edges
from jcrep_jax.results.summary import describe_communities, figure
from jcrep_jax.simulate.poisson_sampler import draw_counts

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
        name = f"CRep{' (constrained)' * settings['constrained']}" if is_crep else "MultiTensor"
        lines = [
            f"{name}, K = {self.k}, on {self.network.describe()}",
            f"{'Weights as counts' if settings['weighted'] else 'Each edge counted once'}, "
            f"{self._run_in_words()}",
            *(
                [f"η (eta) = {figure(self.eta or 0)}  (0 is no reciprocity)", _BEYOND]
                if is_crep
                else []
            ),
            f"{'pseudo-' * is_crep}log-likelihood = {self.log_likelihood:.3f}",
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
