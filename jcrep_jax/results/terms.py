"""Terms, from the named arrays that a result keeps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise
from jcrep_jax.errors import InputError
from jcrep_jax.model.term import KINDS, Term
from jcrep_jax.network import Network
from jcrep_jax.results.result import Record
from jcrep_jax.results.saving import from_json_array, json_array
from jcrep_jax.terms.closeness import Closeness
from jcrep_jax.terms.exposure import exposure_term, relative_exposure
from jcrep_jax.terms.groups import GroupEta
from jcrep_jax.terms.linear import Matrix
from jcrep_jax.terms.node_reciprocity import NodeReciprocity

Site = Callable[[str], Elementwise]
"""A draw's value under a name, or None."""


def terms_of_draw(site: Site, settings: Record, net: Network) -> list[Term]:
    if "terms" not in settings:
        return list(_before_version_4(site, bool(settings.get("model")), net))
    terms: list[Term] = []
    for about in settings["terms"]:
        saved = {name: site(place) for name, place in about["sites"].items()}
        if about["kind"] == "pair_effects":
            terms += _of_stacks(saved)
        elif about["kind"] in KINDS:
            terms.append(KINDS[about["kind"]].restored(net, **about["plain"], **saved))
        else:
            raise InputError(f"This release has no term {about['kind']!r}. Upgrade jcrep_jax.")
    return terms


def packed_terms(terms: Sequence[Term]) -> dict[str, NDArray]:
    """A point fit's, described as a posterior's are."""
    arrays, about = dict[str, NDArray](), []
    for number, term in enumerate(terms):
        own = term.own_fields(static=False)
        sites = {x: f"terms/{number}.{x}" for x in own if term.sites.get(x, x) is not None}
        arrays |= {site: np.asarray(own[name]) for name, site in sites.items()}
        about.append({"kind": term.kind, "plain": {"on": term.on}, "sites": sites})
    return arrays | {"terms": json_array(about)} if about else {}


def unpacked_terms(arrays: Mapping[str, NDArray], net: Network) -> tuple[Term, ...]:
    about = from_json_array(arrays["terms"]) if "terms" in arrays else []
    return tuple(terms_of_draw(lambda site: arrays[site][()], {"terms": about}, net))


def _of_stacks(saved: Record) -> Iterator[Term]:
    """Up to version 5, a user's model could give stacks of matrices, x on λ and z on η."""
    for on, stack, slopes in (("lambda", "x", "beta"), ("eta", "z", "gamma")):
        if saved.get(stack) is not None and saved.get(slopes) is not None:
            each = zip(saved[stack], saved[slopes], strict=True)
            yield from (Matrix(cells=cells, slope=slope, on=on) for cells, slope in each)
    if saved.get("r") is not None:
        yield NodeReciprocity(values=saved["r"], on="eta")


def _before_version_4(site: Site, is_own_model: bool, net: Network) -> Iterator[Term]:
    """Earlier files list no terms. Each had names of its own."""
    effects = {name: site(f"effects.{name}") for name in ("x", "beta", "z", "gamma", "r")}
    if effects["x"] is None and effects["z"] is None:
        on_amounts = site("amounts.slopes")
        for on, side, place, slopes in (
            ("lambda", "x", "pair", effects["beta"]),
            ("eta", "z", "eta", effects["gamma"]),
            ("amount", "x", "pair", on_amounts),
        ):
            if slopes is not None:
                each = zip(_covariates(site, side, place), slopes, strict=False)
                yield from (replace(term, slope=slope, on=on) for term, slope in each)
    yield from _of_stacks(effects)
    if (relative := relative_exposure(net)) is not None:
        power = None if is_own_model else site("exposure_power")
        yield exposure_term(relative, 1.0 if power is None else power)
        if (slopes := site("amounts.slopes")) is not None:
            yield exposure_term(relative, slopes[-1], "amount")
    if (positions := site("closeness.positions")) is not None:
        parts = {name: site(f"closeness.{name}") for name in ("background", "edge", "peak")}
        yield Closeness.restored(net, values=positions, **parts)
    if not is_own_model and (by_group := site("group_eta")) is not None:
        yield GroupEta.restored(net, shift=np.log(by_group / site("params.eta")), on="eta")


def _covariates(site: Site, side: str, place: str) -> Iterator[Any]:
    stems = (f"covariate.{side}{number}" for number in count())
    for number, stem in enumerate(takewhile(lambda x: site(f"{x}.moments") is not None, stems)):
        kinds = ("same", "difference", "shared", "matrix")
        kind = next(kind for kind in kinds if site(f"{stem}.{kind}") is not None)
        values, (mean, _) = site(f"{stem}.{kind}"), site(f"{stem}.moments")
        if (gaps := site(f"{stem}.gaps")) is not None:
            values = values.copy()
            values[gaps] = site(f"imputed.{place}{number}")
        own = {"cells": values} if kind == "matrix" else {"values": values, "centre": mean}
        yield KINDS["same" if kind == "shared" else kind](slope=1.0, **own)  # type: ignore[call-arg]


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
