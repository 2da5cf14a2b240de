"""The words and figures that the summaries of all results share."""

import textwrap

import numpy as np
import pandas as pd

from jcrep_jax.characters import printable
from jcrep_jax.labels import counted, listed
from jcrep_jax.network import Network
from jcrep_jax.results.result import Result

_MOST_NAMES, _MOST_GROUPS, _MOST_COMMUNITIES = 40, 12, 24
NO_ETA = "η (eta): none, as the network is undirected"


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
        line = f"{title} ({counted(len(members), 'node')}): {names}{more}"
        lines.append(textwrap.fill(line, 100, subsequent_indent="    ", break_on_hyphens=False))
    rest = f"and {counted(k - _MOST_COMMUNITIES, 'smaller one')}, which are in memberships()"
    return lines + ([rest] if k > _MOST_COMMUNITIES else [])


def _describe_groups(memberships: pd.DataFrame) -> list[str]:
    groups = list(memberships.groupby("group", sort=False, observed=True)["community"])
    lines = ["Communities are found, and numbered, within each group. Their sizes:"]
    for name, main in groups[:_MOST_GROUPS]:
        sizes = ", ".join(f"{size:,}" for size in main.value_counts())
        lines.append(f"    {printable(name)} ({len(main):,} nodes): {sizes}")
    return lines + (
        [f"and {len(groups) - _MOST_GROUPS:,} more groups"] if len(groups) > _MOST_GROUPS else []
    )


def beyond(result: Result, closeness: bool = False, groups: str = "groups") -> str:
    """What the model allows for, so that its η is the reciprocity left beyond these."""
    settings = result.settings
    if settings.get("model"):
        return "what the model allows for"
    causes = {
        f"the {groups}": len(result.network.group_names) > 1,
        "communities": result.k > 1,
        "the nodes' activity": True,
        **_given(result),
        "the wave before": "bonds" in settings and result.network.is_panel,
        "bonds": settings.get("bonds"),
        "closeness": closeness or settings.get("closeness"),
        "circles": settings.get("circles"),
    }
    return listed([cause for cause, is_allowed_for in causes.items() if is_allowed_for])


def remainder(result: Result) -> str:
    """That the communities are what remains, where anything else was given to explain the ties."""
    given = [cause for cause, is_given in _given(result).items() if is_given]
    return f"beyond {listed(given)}" if given else ""


def _given(result: Result) -> dict[str, bool]:
    settings = result.settings
    effects = [name for name, acts_on in settings.get("effects", ()) if acts_on == "lambda"]
    has_terms = "effects" in settings or "covariates" in settings
    return {
        "the time watched": has_terms and result.network.exposure is not None,
        "the covariates": bool(effects or settings.get("covariates")),
    }


def describe_eta(result: Result) -> list[str]:
    """What η allows for, and what it does not."""
    settings, text = result.settings, f"η is reciprocity beyond {beyond(result)}."
    if not (settings.get("closeness") or settings.get("bonds")):
        cause = "a lasting bond" if result.network.is_panel else "closeness"
        if not settings.get("model"):
            text += (
                f" It does not allow for {cause}, which makes ties likelier both ways without "
                "either being a response. The verdict of analyze does."
            )
        if excess := result._excess_clustering:
            text += (
                f" The network has more clustering than this model's draws ({excess[0]:.2g} "
                f"against {excess[1]:.2g}), which is a sign of closeness."
            )
    return [textwrap.fill(f"{text} {reading_taken(result)}", 100, break_on_hyphens=False)]


def reading_taken(result: Result) -> str:
    """What a fit made of a survey's reports or cap."""
    net = result.network
    if not net.has_reporting or result.settings.get("measured"):
        return ""
    if result.as_reported() is not result:
        allowed_for = (
            f"the cap of {counted(net.cap or 0, 'name')}"
            if not net.by_target
            else "how people report"
        )
        return f"It is that of the true ties, allowing for {allowed_for}."
    if not net.by_target:
        return (
            f"This fit took every list as complete, despite the cap of {net.cap}, which "
            "tends to lower η. A posterior allows for it."
        )
    return (
        "This fit took each sender's word for a tie, and ignored the receiver's. A posterior uses "
        "both, and allows for names that are forgotten or repeated."
    )
