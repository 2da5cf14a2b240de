"""A fit of CRep or MultiTensor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair import Joint
from jcrep_jax.network import Network
from jcrep_jax.results import summary
from jcrep_jax.results.fit import Fit
from jcrep_jax.simulate.poisson_sampler import draw_counts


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
        return summary.describe_baseline(self)

    def sample(self, seed: int = 0) -> Network:
        """A network whose weights are the counts drawn, with λ scaled to the observed total."""
        net, (a, b, eta) = self.network, self._factors
        if net.hidden_blocks:
            raise InputError("A fit to a fold of a large network cannot be sampled.")
        total = a.sum(axis=0) @ b.sum(axis=0) - np.sum(a * b)
        total -= self._factors.rates(net.unobserved_sources, net.unobserved_targets).sum()
        wanted = self._ties(net, net.sources, net.targets).sum() * (1 - eta)
        rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        sources, targets = draw_counts(
            self._factors._replace(a=a * wanted / max(total, 1e-300)), rng
        )
        drawn = Network(net.nodes, sources, targets, weights=np.ones(len(sources)))
        return drawn.replace(notes=(), attributes=net._attributes)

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
        return -np.expm1(-self._marginal_mean(sources, targets)), -np.expm1(-mean)

    def _joint(self, sources: NDArray, targets: NDArray) -> Joint:
        def drawing_first(i: NDArray, j: NDArray) -> NDArray:
            mean, spontaneous = self._marginal_mean(i, j), self._factors.rates(j, i)
            p00 = np.exp(-mean - spontaneous)
            p10 = np.exp(mean * np.expm1(-self._factors.eta) - spontaneous) - p00
            p01 = -np.exp(-mean) * np.expm1(-spontaneous)
            return np.maximum([p00, p10, p01, -np.expm1(-mean) - p10], 0)

        mirrored = drawing_first(targets, sources)[[0, 2, 1, 3]]
        return Joint._make((drawing_first(sources, targets) + mirrored) / 2)
