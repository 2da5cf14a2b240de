"""Posteriors ranked by PSIS-LOO over pairs."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jcrep_jax.errors import Advice, InputError, Note, ReliabilityWarning, import_extra
from jcrep_jax.network.views import group_codes, layers_of
from jcrep_jax.results.posterior import Posterior


def rank_by_loo(posteriors: Mapping[str, Posterior]) -> tuple[pd.DataFrame, Advice]:
    if len({_identity(post) for post in posteriors.values()}) > 1:
        raise InputError(
            "Posteriors can be compared only on the same network and observed pairs, with the "
            "same groups, impossible ties and cap, and all with amounts or all without."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.0 on import.
        arviz = import_extra("arviz", "arviz", "compare")

    pointwise, unreliable, advice = {}, {}, []
    for name, post in posteriors.items():
        draws = post.to_arviz(log_likelihood=True)
        efficiency = float(np.fmin(post.diagnostics["ess"].mean() / post.n_kept, 1))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            loo = arviz.loo(draws, pointwise=True, reff=efficiency)
        for message in dict.fromkeys(
            str(item.message) for item in caught if item.category is UserWarning
        ):
            advice.append(Note(f"ArviZ on {name!r}: {message}", ReliabilityWarning))
        pointwise[name] = np.asarray(loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i)
        unreliable[name] = int((np.asarray(loo.pareto_k) > float(loo.good_k)).sum())

    by_pair = pd.DataFrame(pointwise)
    shortfall = by_pair.rsub(by_pair[by_pair.sum().idxmax()], axis=0)
    table = {
        "elpd": by_pair.sum(),
        "elpd_se": by_pair.std() * np.sqrt(len(by_pair)),
        "difference": shortfall.sum(),
        "difference_se": shortfall.std() * np.sqrt(len(by_pair)),
        "unreliable_pairs": pd.Series(unreliable),
    }
    return pd.DataFrame(table).sort_values("difference").rename_axis("model"), advice


def _identity(post: Posterior) -> tuple[object, ...]:
    net = post.network
    # Numbered by first appearance, since it matters who is together and not under what name.
    arrays = [pd.factorize(group_codes(net))[0], net.impossible_sources, net.impossible_targets]
    arrays.append(net.at_cap)
    for layer in filter(None, [*layers_of(net), net.by_target]):
        arrays += [layer.sources, layer.targets, layer.unobserved_sources, layer.unobserved_targets]
        arrays += layer.hidden_blocks or ()
    if post.has_amounts and net.weights is not None:
        arrays.append(net.weights)
    return post.nodes, post.settings.get("amounts") or False, *(array.tobytes() for array in arrays)
