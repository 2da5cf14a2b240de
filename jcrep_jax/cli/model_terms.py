"""The flags for covariates and amounts, which several commands share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli.common import Names, with_shared_options

_MAKERS = {"difference": "absolute_difference"}


def _covariate_options(
    sender: Annotated[Names, Option(help="A node attribute that affects sending.")] = None,
    receiver: Annotated[Names, Option(help="A node attribute that affects receiving.")] = None,
    same: Annotated[Names, Option(help="An attribute whose equality affects ties.")] = None,
    difference: Annotated[Names, Option(help="An attribute whose difference affects ties.")] = None,
    pair: Annotated[
        Names,
        Option(help="A column of the pairs, or a matrix or list in a file, that affects ties."),
    ] = None,
    pair_fill: Annotated[
        float | None, Option(help="Its value for the pairs that have none.")
    ] = None,
) -> None:
    """Only its signature matters."""


def _posterior_options(
    eta_same: Annotated[Names, Option(help="As --same, for η.")] = None,
    eta_difference: Annotated[Names, Option(help="As --difference, for η.")] = None,
    eta_pair: Annotated[Names, Option(help="As --pair, for η. It must be symmetric.")] = None,
    impute: Annotated[
        bool, Option("--impute", help="Impute the missing values of node covariates.")
    ] = False,
    amounts: Annotated[
        bool, Option("--amounts", help="Also ask whether a pair's two weights match.")
    ] = False,
    amounts_as: Annotated[
        str | None, Option(help="--amounts, as counts or as continuous. By default, by the values.")
    ] = None,
) -> None:
    """Only its signature matters."""


def takes_model_terms(command: Callable[..., None]) -> Callable[..., None]:
    """The command receives the flags that were given as one dict, `terms`."""
    return with_shared_options(command, "terms", [_covariate_options, _posterior_options], dict)


def takes_covariates(command: Callable[..., None]) -> Callable[..., None]:
    """Likewise, with only those that act on λ."""
    return with_shared_options(command, "terms", [_covariate_options], dict)


def matrix_files(terms: Mapping[str, Any]) -> list[Path]:
    paths = (Path(x).expanduser() for x in (*terms.get("pair", ()), *terms.get("eta_pair", ())))
    return [path for path in paths if path.is_file()]


def model_options(terms: Mapping[str, Any]) -> dict[str, Any]:
    """As `sample_posterior` takes them."""

    filled = {"pair": {"fill": terms.get("pair_fill")}}

    def covariates(prefix: str) -> "list[jc.covariates.Covariate]":
        return [
            getattr(jc.covariates, _MAKERS.get(kind, kind))(name, **filled.get(kind, {}))
            for kind in ("sender", "receiver", "same", "difference", "pair")
            for name in terms.get(prefix + kind, ())
        ]

    options = {
        "covariates": covariates(""),
        "eta_covariates": covariates("eta_"),
        "impute": terms.get("impute"),
        "amounts": terms.get("amounts_as") or terms.get("amounts"),
    }
    return {name: value for name, value in options.items() if value}
