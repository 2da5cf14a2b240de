"""Results in a few lines of plain text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcrep_jax.characters import printable
from jcrep_jax.labels import counted
from jcrep_jax.network import Network

if TYPE_CHECKING:
    from jcrep_jax.results.baseline import BaselineFit
    from jcrep_jax.results.fit import Fit
    from jcrep_jax.results.posterior import Posterior

_MOST_NAMES, _MOST_GROUPS, _MOST_COMMUNITIES = 40, 12, 24
_NO_ETA = "η (eta): none, as the network is undirected"
_ALL_RETURNED = "η (eta): no estimate, as every tie is returned"
_SYMBOLS = {"lambda": "λ", "eta": "η", "amount": "amount"}


def figure(value: float) -> str:
    """At least three significant digits, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def estimate(value: float) -> str:
    """Two significant digits, which is as closely as η is ever known."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if 10 <= abs(rounded) < 1e9 else f"{rounded:#.2g}"


def describe_communities(memberships: pd.DataFrame, net: Network) -> list[str]:
    """Each community's members; of a large one, the best connected."""
    if len(net.group_names) > 1:
        return _describe_groups(memberships)
    main = memberships["community"].fillna(-1).to_numpy(int)
    degrees = net.in_degrees + net.out_degrees
    k = sum(str(column).startswith("share_") for column in memberships)
    lines = []
    largest = np.argsort(-np.bincount(main[main >= 0], minlength=k), kind="stable")
    for community in [*sorted(largest[:_MOST_COMMUNITIES]), *([-1] if (main < 0).any() else [])]:
        members = np.flatnonzero(main == community)
        shown = members
        if len(members) > _MOST_NAMES:
            shown = members[np.argsort(-degrees[members], kind="stable")[:10]]
        names = ", ".join(printable(net.nodes[i]) for i in shown) or "no node's main community"
        more = f" and {len(members) - len(shown):,} more" if len(shown) < len(members) else ""
        title = f"Community {community}" if community >= 0 else "No community"
        line = f"{title} ({len(members):,} node{'s' * (len(members) != 1)}): {names}{more}"
        lines.append(textwrap.fill(line, 100, subsequent_indent="    ", break_on_hyphens=False))
    rest = f"and {counted(k - _MOST_COMMUNITIES, 'smaller one')}, which are in memberships()"
    return lines + [rest] * (k > _MOST_COMMUNITIES)


def _describe_groups(memberships: pd.DataFrame) -> list[str]:
    groups = list(memberships.groupby("group", sort=False, observed=True)["community"])
    lines = ["Communities are found, and numbered, within each group. Their sizes:"]
    for name, main in groups[:_MOST_GROUPS]:
        sizes = ", ".join(f"{size:,}" for size in main.value_counts())
        lines.append(f"    {printable(name)} ({len(main):,} nodes): {sizes}")
    return lines + [f"and {len(groups) - _MOST_GROUPS:,} more groups"] * (
        len(groups) > _MOST_GROUPS
    )


def beyond(result: Fit | Posterior, closeness: bool = False) -> str:
    """What the model allows for, so that its η is the reciprocity left beyond these."""
    settings = result.settings
    if settings.get("model"):
        return "what the model allows for"
    causes = {
        "the groups": len(result.network.group_names) > 1,
        "communities": result.k > 1,
        "the nodes' activity": True,
        "the time watched": result.network.exposure is not None,
        "the covariates": any(acts_on == "lambda" for _, acts_on in settings.get("effects", ())),
        "the wave before": "bonds" in settings and result.network.is_panel,
        "bonds": settings.get("bonds"),
        "closeness": closeness or settings.get("closeness"),
    }
    *first, last = (cause for cause, is_allowed_for in causes.items() if is_allowed_for)
    return f"{', '.join(first)} and {last}" if first else last


def describe_eta(result: Fit | Posterior) -> list[str]:
    text = f"η is reciprocity beyond {beyond(result)}."
    has_pair_causes = result.settings.get("closeness") or result.settings.get("bonds")
    if not has_pair_causes and (excess := result._excess_clustering):
        text += (
            f" The network has more clustering than this model's draws ({excess[0]:.2g} against "
            f"{excess[1]:.2g}), so η may also hold closeness, which "
            "sample_posterior(closeness=True) (jcrep posterior --closeness) takes out."
        )
    return [textwrap.fill(text, 100, break_on_hyphens=False)]


def describe_fit(fit: Fit) -> str:
    settings = fit.settings
    lines = [f"JointCRep, K = {fit.k}, on {fit.network.describe()}"]
    if settings.get("method") == "blocks":
        how = "found by search" if settings["k_was_found"] else "given"
        lines.append(
            f"Each node in one community, K {how}: log evidence {fit.objective:,.1f} against K = 1"
        )
    elif "method" in settings:
        method = "EM" if settings["method"] == "em" else f"gradients ({settings['optimizer']})"
        lines.append(
            f"{'MAP' if settings['prior'] else 'Maximum likelihood'} by {method}, "
            f"{fit.engine} engine, {describe_run(fit)}"
        )
    if fit.eta is None:
        lines.append(_NO_ETA)
    else:
        fixed = ", fixed" if "eta" in settings.get("fixed", ()) else ""
        lines.append(
            f"η (eta) = {figure(fit.eta)}{fixed}  (1 is none; for a sound "
            "value and interval, use the posterior)"
        )
        lines += describe_eta(fit)
    if not fit.log_likelihood_is_exact:
        lines.append(
            f"log-likelihood ≥ {fit.log_likelihood:.3f}  (a lower bound; the exact value is about "
            f"{figure(fit.log_likelihood_gap)} higher)"
        )
    elif np.isfinite(fit.log_likelihood):
        lines.append(f"log-likelihood = {fit.log_likelihood:.3f}")
    return "\n".join(lines + describe_communities(fit.memberships(), fit.network))


def describe_baseline(fit: BaselineFit) -> str:
    settings = fit.settings
    is_crep = settings["method"] == "crep"
    name = f"CRep{' (constrained)' * settings['constrained']}" if is_crep else "MultiTensor"
    lines = [
        f"{name}, K = {fit.k}, on {fit.network.describe()}",
        f"{'Weights as counts' if settings['weighted'] else 'Each edge counted once'}, "
        f"{describe_run(fit)}",
        *([f"η (eta) = {figure(fit.eta or 0)}  (0 is no reciprocity)"] if is_crep else []),
        f"{'pseudo-' * is_crep}log-likelihood = {fit.log_likelihood:.3f}",
    ]
    return "\n".join(lines + describe_communities(fit.memberships(), fit.network))


def describe_run(fit: Fit) -> str:
    restarts = fit.settings["restarts"]
    ending = "interrupted" if fit.interrupted else "converged" if fit.converged else "not converged"
    return (
        f"{f'best of {restarts} restarts, ' * (restarts > 1)}{ending} after {fit.n_iter} iterations"
    )


def describe_posterior(post: Posterior) -> str:
    settings = post.settings
    terms = ["closeness"] * post.has_closeness + ["bonds"] * post.has_bonds
    name = "JointCRep posterior" + f" with {' and '.join(terms)}" * bool(terms)
    lines = [f"{name}, K = {post.k}, on {post.network.describe()}"]
    if settings["method"] == "nuts":
        table = post.diagnostics
        lines.append(
            f"NUTS, {settings['chains']} chains of {settings['draws']:,} draws: R-hat at most "
            f"{table['r_hat'].max():.3f}, at least {table['ess'].min():,.0f} effective draws, "
            f"{post.divergences} divergences"
        )
    else:
        lines.append(f"SVI, {settings['steps']:,} steps, {settings['engine']} engine")
    for row in post.responses().itertuples() if "responses" in post.trace else ():
        lines.append(
            f"Odds ratio after being named, {row.Index}: median {estimate(row.odds_ratio)}, 90% "
            f"interval {estimate(row.low)} to {estimate(row.high)}"
        )
    if post.rho is not None:
        low_rho, high_rho = post.rho_interval(0.9)
        lines.append(
            f"ρ (rho), how far a pair's amounts match: median {np.median(post.rho):.2f}, 90% "
            f"interval {low_rho:.2f} to {high_rho:.2f}"
            if post.network.n_mutual
            else "ρ (rho): no estimate, as no pair has a tie each way"
        )
    if post.eta is None:
        lines.append(_ALL_RETURNED if post.has_amounts else _NO_ETA)
    else:
        low, high = map(estimate, post.eta_interval(0.9))
        lines.append(
            f"η (eta): median {estimate(np.median(post.eta))}, 90% interval {low} to {high}, "
            f"P(η > 1) = {post.prob_reciprocity:.3f}"
        )
        lines += describe_eta(post)
        if "group_eta" in post.trace:
            lowest, highest = map(estimate, post.groups()["eta"].agg(["min", "max"]))
            lines.append(
                f"That is a typical group's. The groups' own run from {lowest} to {highest}."
            )
    for row in post.effects().itertuples() if settings["effects"] else ():
        lines.append(
            f"Effect of {printable(row.effect)} on log {_SYMBOLS[row.acts_on]}: "
            f"{row.median:.3g}, 90% interval {row.low:.3g} to {row.high:.3g}"
        )
    for gap in settings.get("imputed", ()):
        lines.append(
            f"Imputed {printable(gap['attribute'])} for {counted(len(gap['rows']), 'node')}"
        )
    return "\n".join(lines + describe_communities(post.memberships(), post.network))
