"""A result and its tables as files in a folder."""

from pathlib import Path

import pandas as pd

from jcrep_jax.io import write_table
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior


def full_memberships(result: Fit | Posterior) -> pd.DataFrame:
    """With their uncertainty, where the result has any, and the coarse level, where it differs."""
    table = (
        result.memberships() if isinstance(result, Fit) else result.memberships(uncertainty=True)
    )
    coarse, groups = result.coarse_communities().array, group_codes(result.network)
    n_fine, n_coarse = (
        pd.Series(x).groupby(groups).nunique().sum() for x in (table["community"].array, coarse)
    )
    if n_coarse < n_fine:
        table["coarse_community"] = coarse
    return table


def posterior_files(
    *,
    effects: bool,
    node_reciprocity: bool,
    imputed: bool,
    positions: bool,
    circles: bool,
    groups: bool,
    responses: bool,
    true_ties: bool,
    reporters: bool,
) -> list[str]:
    """What `save_with_tables` may write for a posterior that is yet to be sampled."""
    tables = [f"{name}.csv" for name, is_written in locals().items() if is_written]
    return ["posterior.npz", "memberships.csv", *tables]


def save_with_tables(result: Fit | Posterior, folder: Path) -> list[str]:
    """Returns the names of the files written."""
    name = "fit.npz" if isinstance(result, Fit) else "posterior.npz"
    result.save(folder / name)
    tables = {"memberships.csv": full_memberships(result)}
    if isinstance(result, Posterior):
        if result.settings["effects"]:
            tables["effects.csv"] = result.effects()
        if result.settings.get("node_reciprocity"):
            tables["node_reciprocity.csv"] = result.node_reciprocity()
        if result.settings.get("imputed"):
            tables["imputed.csv"] = result.imputed()
        if result.has_closeness:
            tables["positions.csv"] = result.positions()
        if result.has_circles:
            tables["circles.csv"] = result.circles()
        if result.network.is_panel:
            tables["responses.csv"] = result.responses()
        if isinstance(result, ReportedPosterior):
            tables |= {"true_ties.csv": result.true_ties()} if result.network.by_target else {}
            tables["reporters.csv"] = result.reporters()
        if result.network.group_names:
            tables["groups.csv"] = result.groups()
    for file, table in tables.items():
        write_table(table, folder / file, index=table.index.name is not None)
    return [name, *tables]
