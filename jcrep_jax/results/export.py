"""A result and its tables as files in a folder."""

import os
from pathlib import Path
from typing import Any

from jcrep_jax.errors import InputError
from jcrep_jax.io import write_table


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in the folder {folder}.")


def save_with_tables(result: Any, folder: Path) -> list[str]:
    """Returns the names of the files written."""
    is_posterior = hasattr(result, "samples")
    name = "posterior.npz" if is_posterior else "fit.npz"
    result.save(folder / name)
    tables = {
        "memberships.csv": result.memberships(**{"uncertainty": True} if is_posterior else {})
    }
    if result.settings.get("effects"):
        tables["effects.csv"] = result.effects()
    if result.settings.get("node_reciprocity"):
        tables["node_reciprocity.csv"] = result.node_reciprocity()
    for file, table in tables.items():
        write_table(table, folder / file, index=table.index.name is not None)
    return [name, *tables]
