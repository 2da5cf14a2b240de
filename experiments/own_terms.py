"""Models built from `jc.terms`: a latent scale on a large network, and a pecking order."""

import json
import sys
import warnings
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpy.typing import NDArray

import jcrep_jax as jc
from experiments.study import Study, in_fresh_process

FIRST_SEED = 7000  # Nothing was tuned on these.
SLOPE = -3.0


def on_a_line(n: int, seed: int) -> tuple[jc.Network, NDArray, float]:
    """Pairs are proposed at the odds of distance 0, and thinned. Also gives the scale, and η."""
    rng, top, eta = np.random.default_rng(seed), 30 / n, n / 20
    scale, most = rng.normal(size=n), 2 * top + eta * top**2
    pairs = np.sort(rng.integers(n, size=(2, rng.poisson(most * n * n / 2))), axis=0)
    i, j = pairs[:, pairs[0] < pairs[1]]
    rate = top * np.exp(SLOPE * np.abs(scale[i] - scale[j]))
    odds = 2 * rate + eta * rate**2
    is_tied, spot = rng.random(len(i)) * most < np.log1p(odds), rng.random(len(i)) * odds
    there, back = is_tied & (spot > rate), is_tied & (spot < odds - rate)
    return jc.Network(range(n), np.r_[i[there], j[back]], np.r_[j[there], i[back]]), scale, eta


def _latent(name: str, data: jc.NetworkData) -> Any:
    return numpyro.sample(name, dist.Normal().expand((data.n_nodes,)).to_event())


def latent_scale(data: jc.NetworkData, k: int) -> None:
    slope = numpyro.sample("slope", dist.Normal(0, 3))
    terms = [jc.terms.difference(_latent("scale", data), slope)]
    jc.observe(data, jc.hierarchical_params(data, k), terms=terms)


def recovered(n: int, steps: int) -> dict[str, Any]:
    net, scale, eta = on_a_line(n, FIRST_SEED)
    post = jc.sample_posterior(net, 1, model=latent_scale, method="svi", steps=steps, draws=100)
    return {
        "Edges": net.n_edges,
        "Slope": post.effects().at[0, "median"],
        "Correlation": abs(np.corrcoef(post.samples["scale"].mean(axis=(0, 1)), scale)[0, 1]),
        "η over the truth": np.median(post.eta) / eta,
        "Drawn edges": post.sample().n_edges,
        "Settled": len(post.warnings) == 1,  # SVI always gives one.
    }


def large(study: Study, n: int) -> dict[str, Any]:
    return in_fresh_process("-m", __name__, n, study.size(1500, 20))


def pecking_order(data: jc.NetworkData, k: int) -> None:
    steepness = numpyro.sample("steepness", dist.HalfNormal(2.0))
    rank = _latent("rank", data)
    upwards = jc.terms.custom(lambda i, j: jax.nn.log_sigmoid(steepness * (j - i)), rank)
    params = jc.hierarchical_params(data, k, sides=True)
    jc.observe(data, params, terms=[jc.terms.closeness(data), upwards])


def hierarchy(study: Study, seed: int) -> dict[str, Any]:
    """Among 60 nodes, ties go to the next 15 up at ten times the usual chance. None responds."""
    above = np.arange(60) - np.arange(60)[:, None]
    chances = np.where((above > 0) & (above <= 15), 0.4, 0.04)
    net = jc.as_network(np.random.default_rng(seed).random((60, 60)) < chances)
    row, options = {}, {"seed": seed, "warmup": 150, "draws": 400, "max_tree_depth": 6}
    for name, model in (("Closeness", {"closeness": True}), ("Order", {"model": pecking_order})):
        post = jc.sample_posterior(net, 2, **options, **model)
        row[f"{name}: η"] = np.median(post.eta)
        row[f"{name}: its top"] = post.eta_interval()[1]
        row[f"{name}: R-hat"] = post.diagnostics.at["log_eta", "r_hat"]
    return row


def run(study: Study) -> None:
    study.table("own_terms_large", pd.DataFrame([study.once(large, study.size(50_000, 100))]))
    if not study.quick:
        rows = [study.once(hierarchy, FIRST_SEED + number) for number in range(3)]
        study.table("own_terms_hierarchy", pd.DataFrame(rows), ".2f")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.JCRepWarning)
    print(json.dumps(recovered(*map(int, sys.argv[1:])), default=float))
