"""The groups, by the user's own word for them, and whether they differ in η."""

import numpy as np
import pandas as pd

from jcrep_jax.analysis.judging import verdict
from jcrep_jax.analysis.planning import real_groups
from jcrep_jax.analysis.wording import GroupWord, allowed_for
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, layers_of
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import estimate


def groups_in_words(post: Posterior) -> str:
    """From the model with closeness, where there is one."""
    table, word = post.groups()[real_groups(post.network)], GroupWord.of(post.network)
    etas = table.loc[table["edges"] > 0, "eta"]
    causes = "closeness" if post.has_closeness else allowed_for(post)
    span = f"Beyond {causes}, their η run from {estimate(etas.min())} to {estimate(etas.max())}."
    if verdict.groups_differ(post):
        return (
            f"The {len(etas):,} {word.many} differ in reciprocity. {span} A larger {word.one} is "
            "sparser, which alone raises η, and each estimate is drawn towards those of "
            f"{word.many} of like size."
        )
    most = np.exp(np.quantile(verdict.group_spread(post), 0.95))
    return (
        f"There is no clear sign that the {len(etas):,} {word.many} differ in reciprocity. {span} "
        f"Each is probably within a factor of {most:.1f} of the typical one."
    )


def shares_returned(net: Network) -> pd.Series:
    """By group: of the ties whose reverse was observed, within their layer or wave."""
    returned, observed = np.zeros((2, len(net.group_names)))
    for layer in layers_of(net):
        back = layer.tie_states(layer.targets, layer.sources)
        group = group_codes(net)[layer.sources]
        returned += np.bincount(group, back == 1, len(returned))
        observed += np.bincount(group, back >= 0, len(returned))
    return pd.Series(returned) / pd.Series(observed).replace(0, np.nan)
