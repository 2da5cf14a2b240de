"""The order of a panel's waves."""

import re

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.times import implied_order, respelled


def wave_order(draft: Draft, layout: Layout, log: Log) -> list[str]:
    names = list(draft.relations)
    if layout.wave_order is None and not layout.lists_waves and (twice := respelled(names)):
        raise InputError(
            f"The waves {listing(twice)} look like two spellings of one. Spell it one way or, if "
            f"they are two, list all the waves in {flag('wave_order')}."
        )
    implied = (np.arange(len(names)), "as declared") if draft.is_in_order else implied_order(names)
    if implied and not draft.is_in_order and _may_pass_new_year(names, implied[0]):
        implied = None
    natural = names if implied is None else [names[at] for at in implied[0]]
    if layout.wave_order is not None:
        chosen = [
            names[column_names.pick(names, x, "wave_order", "wave")] for x in layout.wave_order
        ]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{flag('wave_order')} names a wave twice.")
        if others := [name for name in names if name not in chosen]:
            log.note(f"Left out the waves {listing(others)}.")
        names, how = chosen, "as given"
    elif layout.lists_waves:
        how = "as given"
        if natural != names:
            log.warn(
                f"The waves were taken as given, {listing(names)}, although their names suggest "
                f"{listing(natural)}."
            )
    else:
        names, how = natural, "as they first appear" if implied is None else implied[1]
        if implied is None and len(names) > 1:
            log.warn(
                f"The waves' names do not say their order, so it is that of the data. If that is "
                f"wrong, change it in {advice(wave_order=names[:30])}."
            )
    if len(names) > 1:
        log.note(f"The waves are in order {how}: {listing(names)}.")
    else:
        log.warn(f"There is only one wave, {listing(names)}, so it was read as a plain network.")
    return names


def _may_pass_new_year(names: list[str], order: NDArray) -> bool:
    """As do weeks 50, 52 and 2, which the data have in that order."""
    is_cyclic = re.fullmatch(r"(?i)(week|wk|kw|month|quarter|q|term)\W*\d\d?", names[0])
    return bool(is_cyclic and order[0] and (np.diff(order) % len(order) == 1).all())
