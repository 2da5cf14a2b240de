"""`jc.power`: how well a survey that is yet to be made could estimate η."""

import textwrap
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import checks, workers
from jcrep_jax.errors import InputError
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.summary import estimate
from jcrep_jax.simulate.planted import generate

_ACTIVITY_EXPONENT = 4.0
_LEFT_OUT = (
    "This is the best case. It supposes that the model is true, that K is known, that all classes "
    "have one η, and that everyone answers, with no cap on names and none forgotten. It leaves out "
    "closeness and small circles, which pass for reciprocity. The verdict of analyze allows for "
    "those, and so needs more data to say “more”."
)


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """What `jc.power` returns.

    Attributes:
        eta: the true one.
        estimates: the default fit's η in each simulated survey.
        estimates_without: the same where the true η is 1.
        design: the survey, in words.
    """

    eta: float
    estimates: NDArray
    estimates_without: NDArray
    design: str

    @property
    def range(self) -> tuple[float, float]:
        """Where nine estimates in ten lie."""
        low, high = np.quantile(self.estimates, [0.05, 0.95])
        return float(low), float(high)

    @property
    def power(self) -> float:
        """The share of surveys that tell η from 1, by a one-sided test at 5%."""
        sign = 1 if self.eta >= 1 else -1
        return float(
            np.mean(sign * self.estimates > np.quantile(sign * self.estimates_without, 0.95))
        )

    def __repr__(self) -> str:
        (low, high), median = map(estimate, self.range), estimate(np.median(self.estimates))
        found = (
            f"In {len(self.estimates):,} simulated surveys of {self.design} and a true η (eta) of "
            f"{self.eta:g}, the median estimate was {median}, and nine in ten lay between {low} "
            f"and {high}. A one-sided test at 5% told η from 1, which is no reciprocity, in "
            f"{self.power:.0%} of them."
        )
        if (lean := np.median(self.estimates) / self.eta) < 0.85 or lean > 1.2:
            side = "low" if lean < 1 else "high"
            found += f" Here the default fit leans {side}, so take η from a posterior."
        return "\n\n".join(textwrap.fill(text, 100) for text in (found, _LEFT_OUT))


def power(
    nodes: int,
    degree: float,
    *,
    classes: int = 1,
    eta: float = 4.0,
    k: int = 2,
    draws: int = 200,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Power:
    """Simulate a survey many times, with this η and with none, and estimate η by the default fit.

    Args:
        nodes: in each class.
        degree: how many others a node names, on average. Some name far more.
        classes: separate groups, with no ties between them.
        k: the communities in each class.
        draws: how many surveys of each kind.
    """
    nodes = checks.whole_number("nodes", nodes, 3)
    classes = checks.whole_number("classes", classes, 1)
    degree = checks.number("degree", degree, 0, nodes - 1, open_ends=True)
    eta = checks.number("eta", eta, 0, open_ends=True)
    draws = checks.whole_number("draws", draws, 20)
    seed, k = checks.whole_number("seed", seed, 0), checks.whole_number("k", k, 1)
    if k > nodes:
        raise InputError(f"A class of {nodes:,} cannot have {k:,} communities.")
    with workers.limited(threads):
        truths = (_truth(nodes, degree, classes, x, k, seed) for x in (eta, 1.0))
        found = [
            x.bootstrap(draws, seed=seed + at, progress=progress).eta for at, x in enumerate(truths)
        ]
    design = f"{nodes:,} nodes who name {degree:g} others each, with K = {k}"
    design = f"{classes:,} classes of {design}" if classes > 1 else design
    return Power(eta, np.asarray(found[0]), np.asarray(found[1]), design)


def _truth(nodes: int, degree: float, classes: int, eta: float, k: int, seed: int) -> Fit:
    each = [
        generate(
            nodes,
            k,
            avg_degree=2 * degree,
            eta=eta,
            degree_exponent=_ACTIVITY_EXPONENT,
            seed=seed * classes + number,
        )[1]
        for number in range(classes)
    ]
    # The classes' w differ only by a factor, which goes into u and v.
    u, v = (np.vstack([x[side] * np.sqrt(x.w[0, 0]) for x in each]) for side in (0, 1))
    groups = np.arange(classes).repeat(nodes) if classes > 1 else None
    net = Network(range(len(u)), [], [], groups=groups)
    return Fit(net, Params(u, v, each[0].w / each[0].w[0, 0], eta))
