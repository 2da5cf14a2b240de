"""Recovery of known groups by normalised mutual information, beside Leiden and spectral clustering.

All but Leiden are told the true number of groups. Isolates are left out of the score.
"""

import random
from typing import Any

import igraph
import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import normalized_mutual_info_score
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

import jcrep_jax as jc
from experiments.study import Study, data_file

NETWORKS = {
    "UK faculty": ("UKfaculty_edges.csv", "UKfaculty_nodes.csv"),
    "polblogs": ("polblogs.gml", None),
    "email-Eu-core": ("email-Eu-core.txt.gz", "email-Eu-core-department-labels.txt"),
}


def leiden(net: jc.Network) -> np.ndarray:
    random.seed(0)
    graph = igraph.Graph(net.n_nodes, np.c_[net.sources, net.targets].tolist()).simplify()
    return np.array(graph.community_leiden("modularity", n_iterations=-1).membership)


def spectral(net: jc.Network, k: int) -> np.ndarray:
    """k-means on the regularised, normalised, symmetrised adjacency matrix's leading vectors."""
    matrix = net.to_scipy() + net.to_scipy().T
    scale = 1 / np.sqrt(matrix.sum(axis=1) + matrix.sum() / net.n_nodes)
    vectors = randomized_svd(
        (matrix * scale[:, None] * scale).tocsr(), k, n_iter=30, random_state=0
    )[0]
    return KMeans(k, n_init=10, random_state=0).fit_predict(normalize(vectors))


def scores(study: Study, name: str) -> dict[str, Any]:
    file, roster = NETWORKS[name]
    net = study.network(file, **{"nodes": data_file(roster)} if roster else {})
    truth = pd.factorize(net.attributes.iloc[:, -1] if roster else net.attributes["value"])[0]
    k, tied = int(truth.max()) + 1, net.in_degrees + net.out_degrees > 0
    options = {"restarts": 4, "tol": 1e-6, "max_iter": 400}
    fits = {
        "JointCRep": jc.fit(net, k, **options),
        "MAP": jc.fit(net, k, prior=jc.Prior(), **options),
        "MAP, assortative": jc.fit(net, k, prior=jc.Prior(), assortative=True, **options),
        "SVI": jc.sample_posterior(net, k, method="svi", draws=100, steps=800),
    }
    found = {
        model: fit.memberships()["community"].fillna(-1).to_numpy(int)
        for model, fit in fits.items()
    }
    found |= {"Leiden": leiden(net), "Spectral": spectral(net, k)}
    return {"Network": name, "Groups": k} | {
        method: normalized_mutual_info_score(truth[tied], x[tied]) for method, x in found.items()
    }


def run(study: Study) -> None:
    study.table(
        "known_groups",
        pd.DataFrame([study.once(scores, name) for name in study.size(NETWORKS, ["UK faculty"])]),
    )
