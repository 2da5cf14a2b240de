"""The terms that vary by pair, as the named arrays that a Posterior keeps, and back."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.model.closeness import Closeness
from jcrep_jax.model.effects import Covariates, Gap, PairEffects
from jcrep_jax.model.pair_terms import PairCovariate, PairTerms
from jcrep_jax.network import Network
from jcrep_jax.results.result import Record

_SIDES = {"pair": "x", "eta": "z"}
_KINDS = ("same", "difference", "shared", "matrix")


def pack_covariates(covariates: Covariates, gaps: Iterable[Gap] = ()) -> dict[str, NDArray]:
    arrays = {
        f"covariate.{_SIDES[use.place]}{use.number}.gaps": np.asarray(gap.rows)
        for gap in gaps
        for use in gap.uses
        if use.place in _SIDES
    }
    for side, listed in (("x", covariates.pair), ("z", covariates.eta)):
        for number, covariate in enumerate(listed or ()):
            arrays[f"covariate.{side}{number}.{covariate.kind}"] = covariate.values
            arrays[f"covariate.{side}{number}.moments"] = np.array(
                [covariate.mean, covariate.spread]
            )
    return arrays


def terms_of_draw(
    site: Callable[[str], NDArray | None], constants: Mapping[str, NDArray], net: Network
) -> PairTerms:
    """`site` gives a draw's value under a name, or None."""
    effects = PairEffects._make(site(f"effects.{name}") for name in PairEffects._fields)
    if effects.x is not None or effects.z is not None:
        return effects.as_terms(net.n_nodes)
    near = Closeness._make(site(f"closeness.{name}") for name in Closeness._fields)
    by_group, eta = site("group_eta"), site("params.eta")
    return PairTerms(
        _unpack("pair", site, constants),
        effects.beta,
        _unpack("eta", site, constants),
        effects.gamma,
        effects.r,
        None if near.positions is None else near,
        net.group_codes,
        None if by_group is None or eta is None else np.log(by_group / eta),
    )


def _unpack(
    place: str, site: Callable[[str], NDArray | None], constants: Mapping[str, NDArray]
) -> tuple[PairCovariate, ...]:
    found: list[PairCovariate] = []
    while f"{(stem := f'covariate.{_SIDES[place]}{len(found)}')}.moments" in constants:
        kind = next(kind for kind in _KINDS if f"{stem}.{kind}" in constants)
        values, (mean, spread) = constants[f"{stem}.{kind}"], constants[f"{stem}.moments"]
        if f"{stem}.gaps" in constants:
            values = values.copy()
            values[constants[f"{stem}.gaps"]] = site(f"imputed.{place}{len(found)}")
        found.append(PairCovariate(values, mean, spread, kind))
    return tuple(found)


def imputed_table(gaps: list[Record], samples: Mapping[str, NDArray], net: Network) -> pd.DataFrame:
    tables = []
    for number, gap in enumerate(gaps):
        drawn = np.concatenate(samples[f"imputed.{number}"])
        if gap["levels"] is None:
            found = {"value": drawn.mean(axis=(0, 2)), "sd": drawn.std(axis=(0, 2))}
        else:
            chances = np.eye(drawn.shape[2])[drawn.argmax(axis=2)].mean(axis=0)
            level = np.array(gap["levels"], object)[chances.argmax(axis=1)]
            found = {"value": level, "probability": chances.max(axis=1)}
        index = net.node_index.take(gap["rows"])
        tables.append(pd.DataFrame({"attribute": gap["attribute"], **found}, index))
    return pd.concat(tables)
