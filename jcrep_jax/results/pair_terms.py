"""The terms that vary by pair, as the named arrays that a Posterior keeps, and back."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.closeness import Closeness
from jcrep_jax.model.effects import Covariates, PairEffects
from jcrep_jax.model.pair_terms import PairCovariate, PairTerms
from jcrep_jax.network import Network


def pack_covariates(covariates: Covariates) -> dict[str, NDArray]:
    arrays = {}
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
        _unpack("x", constants),
        effects.beta,
        _unpack("z", constants),
        effects.gamma,
        effects.r,
        None if near.positions is None else near,
        net.group_codes,
        None if by_group is None or eta is None else np.log(by_group / eta),
    )


def _unpack(side: str, constants: Mapping[str, NDArray]) -> tuple[PairCovariate, ...]:
    found: list[PairCovariate] = []
    while f"{(stem := f'covariate.{side}{len(found)}')}.moments" in constants:
        kind = next(
            kind for kind in ("same", "difference", "matrix") if f"{stem}.{kind}" in constants
        )
        mean, spread = constants[f"{stem}.moments"]
        found.append(PairCovariate(constants[f"{stem}.{kind}"], mean, spread, kind))
    return tuple(found)
