"""What takes a little more computing once the models are fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jcrep_jax.analysis.planning.plan import Plan
from jcrep_jax.fitting.dataset import Dataset
from jcrep_jax.network.reports import READINGS
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior

_N_MISSING = 50


def at_face_value(plan: Plan, result: Posterior | Fit) -> pd.DataFrame | None:
    """A survey read as if its answers were the ties, by the search's own point fit."""
    if not isinstance(result, ReportedPosterior):
        return None
    net, rows = result.network, {}
    for whose in READINGS if net.by_target else ["source"]:
        read = net.reading(whose)
        job = replace(plan.search, data=Dataset(read, False), overlap=False, is_start=False)
        eta = job.run(result.k, False).result.eta if read.n_edges > 2 * read.n_mutual else np.nan
        rows[whose] = read.n_edges, read.reciprocity, eta
    return pd.DataFrame.from_dict(rows, "index", float, ["ties", "reciprocity", "eta"])


def likeliest_missing(result: Posterior | Fit) -> pd.DataFrame:
    if waves := result.network.waves:
        return result.layer(waves[-1]).missing_links(_N_MISSING).assign(wave=waves[-1])
    if result.eta is not None:
        return result.missing_links(_N_MISSING)
    table = result.missing_links(2 * _N_MISSING)
    pairs = table[["source", "target"]].itertuples(index=False)
    repeated = table.filter(["layer"]).assign(pair=list(map(frozenset, pairs))).duplicated()
    return table[~repeated].head(_N_MISSING).reset_index(drop=True)
