"""How far a point fit's η and predictions can be trusted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq

import jcrep_jax as jc
from experiments.study import Study

FIRST_SEED = 9000  # The default was tuned on seeds under 300, and on the real networks below.
FITS: dict[str, Callable[..., jc.Fit]] = {
    "Default": jc.fit,
    "Default, by gradients": partial(jc.fit, method="gradient"),
    "`fit_blocks`": lambda net, k, **options: jc.fit_blocks(net, **options),
    "`Prior()`": partial(jc.fit, prior=jc.Prior()),
    "Maximum likelihood": partial(jc.fit, prior=None),
}
REAL = {
    "High school": ("highschool_data.dat", 4),
    "Bats": ("bats_lick_matrix.csv", 2),
    "UK faculty": ("UKfaculty_edges.csv", 4),
    "Sorority": ("sorority_matrix_wmissingdata.csv", 4),
}
ENOUGH_MUTUAL = 50


def chances(rates: NDArray, eta: float) -> NDArray:
    """Of the four states, for each i < j."""
    i, j = np.triu_indices(len(rates), 1)
    there, back = rates[i, j], rates[j, i]
    weights = np.stack([np.ones(len(i)), there, back, eta * there * back])
    return weights / weights.sum(axis=0)


def planted(n: int, k: int, degree: float, eta: float, rng: np.random.Generator) -> NDArray:
    """λ. Activities are lognormal or Pareto, and in half of the networks some nodes overlap."""
    shared = rng.lognormal(0, rng.uniform(0.3, 0.7), n)
    if rng.random() < 1 / 3:
        shared = np.minimum(1 + rng.pareto(2.5, n), 15)
    sending, receiving = shared * rng.lognormal(0, 0.3, (2, n))
    shares = np.eye(k)[rng.integers(k, size=n)]
    mixed = rng.random(n) < rng.choice([0, 0.3])
    shares[mixed] = rng.dirichlet(np.ones(k), mixed.sum())
    between = np.where(np.eye(k), 1, rng.uniform(0.02, 0.15))
    rates = np.outer(sending, receiving) * (shares @ between @ shares.T)

    def excess(level: float) -> float:
        return np.dot([0, 1, 1, 2], chances(np.exp(level) * rates, eta)).sum() - degree * n / 2

    return np.exp(brentq(excess, -15, 10, xtol=1e-3)) * rates


def simulated(study: Study, number: int) -> dict[str, Any]:
    rng = np.random.default_rng(FIRST_SEED + number)
    n, k = study.size((100, 200, 450, 1000, 2000)[number % 5], 60), int(rng.integers(2, 6))
    degree, eta = np.exp(rng.uniform(np.log([8, 1]), np.log([40, 40])))
    truth = chances(planted(n, k, degree, eta, rng), eta)
    first, second = (rng.random((2, 1, truth.shape[1])) > np.cumsum(truth, axis=0)[:3]).sum(axis=1)
    (i, j), there, back = np.triu_indices(n, 1), first % 2 == 1, first >= 2
    net = jc.Network(range(n), np.r_[i[there], j[back]], np.r_[j[there], i[back]])

    def log_loss(predicted: NDArray) -> float:
        return -np.log(np.maximum(predicted[second, np.arange(len(i))], 1e-12)).sum()

    rows = []
    for name, fitter in FITS.items():
        fit = fitter(net, k, progress=False)
        predicted = chances(fit.u @ fit.w @ fit.v.T, fit.eta or 0)
        rows.append(
            {
                "Fit": name,
                "eta": (fit.eta or 0) / eta,
                "loss": log_loss(predicted) / log_loss(truth),
                "drawn": predicted[3].sum() / net.n_mutual,
                "mutual": net.n_mutual,
            }
        )
    return {"rows": rows}


def summary(table: pd.DataFrame) -> pd.Series:
    enough = table[table["mutual"] >= ENOUGH_MUTUAL]
    return pd.Series(
        {
            "η ÷ truth, median": table["eta"].median(),
            "Least": enough["eta"].min(),
            "Most": enough["eta"].max(),
            "Within 1.6": f"{enough['eta'].between(1 / 1.6, 1.6).sum()} of {len(enough)}",
            "Log loss ÷ truth's, median": table["loss"].median(),
            "Worst": table["loss"].max(),
            "Mutual pairs drawn ÷ seen, median": enough["drawn"].median(),
            "Fewest": enough["drawn"].min(),
        }
    )


def real(study: Study, name: str, prior: str) -> dict[str, Any]:
    file, k = REAL[name]
    net, options = study.network(file), {"Default": "auto", "`Prior()`": jc.Prior()}.get(prior)
    etas = [jc.fit(net, k, prior=options, seed=seed).eta for seed in range(study.size(5, 1))]
    scores = jc.cross_validate(net, k, prior=options, seed=FIRST_SEED).means.loc[k]
    return {
        "Network": name,
        "Fit": prior,
        "η over five seeds": f"{min(etas):.2g} to {max(etas):.2g}",
        "Held-out joint log loss": scores["log_loss_joint"],
    }


def run(study: Study) -> None:
    numbers = study.share(range(study.size(30, 1)))
    table = pd.DataFrame([row for x in numbers for row in study.once(simulated, x)["rows"]])
    study.table("point_fits", table.groupby("Fit", sort=False).apply(summary).reset_index(), ".2f")
    names = study.size(list(REAL), ["Bats"])
    priors = ("Default", "`Prior()`", "Maximum likelihood")
    study.table(
        "point_fits_real", pd.DataFrame([study.once(real, x, y) for x in names for y in priors])
    )
