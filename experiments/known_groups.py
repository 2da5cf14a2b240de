"""The search's nested family against pupils' grades in Add Health, beside Leiden and Infomap.

Its rules were tuned on some of the odd-numbered sites. These are the even-numbered ones.
"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score

import jcrep_jax as jc
from experiments import community_peers
from experiments.study import Study, data_file


def at_site(study: Study, site: int) -> dict[str, Any]:
    edges, pupils = (
        pd.read_csv(data_file(f"addhealth_{part}.csv.gz")).query(f"site == {site}")
        for part in ("edges", "nodes")
    )
    ends = (pd.Index(pupils["id"]).get_indexer(edges[end]) for end in ("source", "target"))
    net, grades = jc.Network(range(len(pupils)), *ends), pupils["grade"].to_numpy()
    is_scored = (grades > 0) & (net.in_degrees + net.out_degrees > 0)
    fit = jc.fit_blocks(net, progress=False)
    found = {
        "`fit_blocks`": fit.memberships()["community"],
        "Its coarse level": fit.coarse_communities(),
        "`communities(grades)`": fit.communities(len(set(grades[is_scored]))).fillna(-1),
        "Leiden": community_peers.leiden(net)["found"],
        "Infomap": community_peers.infomap(net)["found"],
    }
    return {
        name: adjusted_mutual_info_score(grades[is_scored], np.array(labels, int)[is_scored])
        for name, labels in found.items()
    }


def run(study: Study) -> None:
    pupils = pd.read_csv(data_file("addhealth_nodes.csv.gz")).query("grade > 0 and site % 2 == 0")
    grades = pupils.groupby("site")["grade"].nunique()
    sites = grades.index[grades > 1].tolist()[: study.size(None, 1)]
    scores = pd.DataFrame([study.once(at_site, site) for site in study.share(sites)])
    scores["The better of our two levels"] = scores.iloc[:, :2].max(axis=1)
    leads = scores.gt(scores[["Leiden", "Infomap"]].max(axis=1), axis=0).sum()
    table = pd.DataFrame(
        {"Mean score": scores.mean(), f"Leads both peers, of {len(scores)}": leads}
    )
    study.table("known_groups", table.rename_axis("Division").reset_index())
