"""Whether the communities that `analyze` calls firm come back under other seeds and node orders,
and whether it tells slices of a continuum from communities."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.planted_groups import nested_groups, planted_groups
from experiments.structures import planted
from experiments.study import Study, data_file
from jcrep_jax.analysis import running
from jcrep_jax.analysis.judging.communities import FIRM_FROM, gap_filling
from jcrep_jax.analysis.judging.roster import Roster
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.analysis.running import choose_k, repeats_of
from jcrep_jax.fitting.job import Dataset
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 200  # The rules were tuned on lower seeds, and that of firmness on five more.
NETWORKS = {
    "s50": ("s50_waves.csv", "s50_nodes.csv", {"waves": "wave"}),
    "High school": ("highschool_data.dat", None, {}),
    "Prison": ("PRISON.DAT", None, {}),
    "Polish classes": ("polish_classes_edges.csv", "polish_classes_nodes.csv", {"groups": "class"}),
}
SHAPES = {
    "Plane, 1,200 nodes": lambda seed: planted("plane", 1200, 3, seed),
    "Plane, 150": lambda seed: planted("plane", 150, 3, seed),
    "Five dimensions, 500": lambda seed: planted("five dimensions", 500, 3, seed),
    "Cliques, 500": lambda seed: planted("cliques", 500, 3, seed),
    "25 communities, 1,000": lambda seed: planted_groups(1000, 25, seed)[0],
    "3 faint ones, 600": lambda seed: planted_groups(600, 3, seed, at_large=0.5)[0],
    "Classes in schools, 600": lambda seed: nested_groups(600, 3, 4, seed)[0],
}


def shuffled(name: str, seed: int) -> tuple[jc.Network, np.ndarray]:
    """The network with its nodes renumbered at random, and where each of the original's went."""
    file, roster, options = NETWORKS[name]
    net = jc.read_network(data_file(file), nodes=roster and data_file(roster), **options)
    place = np.random.default_rng(seed).permutation(net.n_nodes)
    ties = pd.concat(
        pd.DataFrame({"source": place[x.sources], "target": place[x.targets], "wave": wave})
        for wave, x in enumerate(net.layers.values() or [net], 1)
    )
    roster = pd.DataFrame({"node": range(net.n_nodes)})
    if net.group_names:
        roster["class"] = net.groups.to_numpy()[np.argsort(place)]
    ties = ties if net.is_panel else ties.drop(columns="wave")
    return jc.as_network(ties.sort_values(list(ties.columns[::-1])), nodes=roster, **options), place


def communities(study: Study, name: str, seed: int) -> dict[str, Any]:
    """By `analyze`'s own steps for its first model."""
    net, place = shuffled(name, seed)
    plan = make_plan(Request(Dataset.of(net, False), seed=seed, progress=False))
    choice = choose_k(plan)
    post = running.of_communities(plan, choice).result
    roster = Roster(post, repeats=repeats_of(plan, choice))
    groups, main = group_codes(net)[place], roster.judged[place]
    found = [
        (np.flatnonzero((groups == group) & (main == number)), stability)
        for (group, number), stability in np.ndenumerate(roster.stability)
        if stability > 0
    ]
    return {"K": post.k, "settled": has_converged(post), "communities": found}


def comebacks(study: Study, name: str) -> dict[str, Any]:
    """Each community against its best match in each of the four other runs."""
    runs = [study.once(communities, name, FIRST_SEED + number) for number in range(5, 10)]
    is_back: dict[bool, list[bool]] = {True: [], False: []}
    for run, other in permutations(runs, 2):
        rivals = [set(members) for members, _ in other["communities"]]
        for members, stability in run["communities"]:
            best = max(len(x & set(members)) / len(x | set(members)) for x in rivals)
            is_back[stability >= FIRM_FROM].append(best >= 0.8)
    return {
        "Network": name,
        "K": ", ".join(str(run["K"]) for run in runs),
        "Settled": sum(run["settled"] for run in runs),
        "Firm ones came back": f"{sum(is_back[True])} of {len(is_back[True])}",
        "The others": f"{sum(is_back[False])} of {len(is_back[False])}",
    }


def continuum(study: Study, shape: str, seed: int) -> dict[str, Any]:
    found = jc.analyze(SHAPES[shape](seed), seed=seed, progress=False)
    assert found.closeness
    return {
        "Network": shape,
        "K": found.k,
        "Settled": found.settled,
        "Loss of positions over communities": found.losses[1] / found.losses[0],
        "Density midway": gap_filling(found.result, found.roster.judged, found.closeness),
        "Called slices": found.is_continuum,
    }


def run(study: Study) -> None:
    if not study.quick:
        rows = [study.once(continuum, shape, FIRST_SEED) for shape in study.share(SHAPES)]
        study.table("continuum", pd.DataFrame(rows), ".2f")
        study.table("firmness", pd.DataFrame([comebacks(study, x) for x in study.share(NETWORKS)]))
