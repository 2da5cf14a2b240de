"""Small circles: their sampler against enumeration, and what a posterior with them gives."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference as ref
from matplotlib.figure import Figure
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

import jcrep_jax as jc
from jcrep_jax.fitting.posterior import circles as sampler
from jcrep_jax.network import HiddenBlocks
from jcrep_jax.results.convergence import faults

pytestmark = pytest.mark.optimised
QUICK = {"method": "svi", "steps": 300, "draws": 40, "circles": True}


def sampled(net, k=1, **options):
    with ref.without_advice():
        return jc.sample_posterior(net, k, **QUICK | options)


def village(n, eta, seed, at_home=1.5):
    """Households of five, and each node's household."""
    rng, home = np.random.default_rng(seed), np.arange(n) // 5
    odds = np.where(home[:, None] == home, at_home, 2 / n)
    i, j = np.triu_indices(n, 1)
    weights = np.cumsum([np.ones(len(i)), odds[i, j], odds[i, j], eta * odds[i, j] ** 2], axis=0)
    state = (rng.random(len(i)) * weights[3] > weights[:3]).sum(axis=0)
    there, back = state % 2 == 1, state >= 2
    ends = np.r_[i[there], j[back]], np.r_[j[there], i[back]]
    return jc.Network([f"p{x}" for x in range(n)], *ends), home


def partitions(nodes):
    if not nodes:
        yield []
        return
    for rest in partitions(nodes[1:]):
        yield [[nodes[0]], *rest]
        for at, circle in enumerate(rest):
            yield [*rest[:at], [nodes[0], *circle], *rest[at + 1 :]]


def enumerated(net, base, groups, community, count=60_000):
    """The mean of log η, and how often each two nodes share a circle, by weighing prior draws."""
    rng, n = np.random.default_rng(0), net.n_nodes
    level, eta = np.exp(rng.normal(0, [[2], [3]], (2, count)))
    tightness = stats.truncnorm(np.log(0.6) / 0.6, np.inf, scale=0.6).rvs(count, random_state=rng)
    spread, share = np.abs(rng.normal(0, 0.4, count)), rng.random(count)
    local = rng.random(count)
    beyond = stats.poisson(1 + np.exp(rng.normal(0.7, 0.6, count))).pmf(np.arange(11)[:, None])
    sizes = np.vstack([1 - share, share * beyond / (np.arange(2, 13) @ beyond)])
    sizes /= sizes.sum(axis=0)
    same_group = groups[:, None] == groups
    sends, receives = ((base * same_group).sum(axis=axis) for axis in (1, 0))
    mean = same_group @ sends / same_group.sum(axis=1)
    extra = np.outer(sends / mean, receives / mean)

    def chance(i, j, tight):
        states = net.tie_states(np.array([i, j]), np.array([j, i]))
        there, back = (
            (level * base[a, b] + tight * extra[a, b]) * (state != -2)
            for (a, b), state in zip([(i, j), (j, i)], states, strict=True)
        )
        table = {(0, 0): 1, (1, 0): there, (0, 1): back, (1, 1): eta * there * back}
        allowed = itertools.product(*([state] if state >= 0 else [0, 1] for state in states))
        return sum(table[state] for state in allowed) / sum(table.values())

    outside = {pair: chance(*pair, 0) for pair in itertools.combinations(range(n), 2)}
    common = np.prod(list(outside.values()), axis=0) * (np.arange(1, 13) @ sizes) ** (
        groups.max() + 1
    )
    total, together = 0, np.zeros((n, n))
    for circles in partitions(list(range(n))):
        if not all(same_group[np.ix_(x, x)].all() for x in circles):
            continue
        weight = common * special.factorial(np.bincount([groups[x[0]] for x in circles])).prod()
        for members in circles:
            weight = weight * sizes[len(members) - 1] * special.factorial(len(members))
            alike = same_group[members[0]] & (community == community[members[0]])
            by_chance = (alike.sum() / same_group[members[0]].sum()) ** (len(members) - 1)
            weight = weight * (1 - local + local * alike[members].all() / by_chance)
            tight = np.exp(tightness + spread * rng.normal(size=count))
            for pair in itertools.combinations(members, 2):
                weight = weight * chance(*pair, tight) / outside[pair]
        total += weight
        for members in circles:
            together[np.ix_(members, members)] += weight.sum()
    return total @ np.log(eta) / total.sum(), together / total.sum()


def test_the_sampler_agrees_with_an_enumeration_of_every_division(monkeypatch):
    groups = np.array([0, 0, 0, 0, 1, 1, 1])
    net = jc.Network(
        range(7),
        [0, 1, 1, 2, 0, 4, 5],
        [1, 0, 2, 1, 2, 5, 4],
        unobserved=([2, 3], [0, 1]),
        impossible=([6], [4]),
        hidden_blocks=HiddenBlocks(
            np.array([0, 0, 0, 0, 0, 1, 2]), np.eye(3, k=1, dtype=bool) & [False, False, True]
        ),
        groups=groups,
    )
    params = ref.random_params(7, 2, seed=1, scale=0.12)._replace(eta=2.0)
    n_draws = 1200
    samples = {
        f"params.{x}": np.tile(y, (1, n_draws, *[1] * np.ndim(y)))
        for x, y in params._asdict().items()
    }
    trace = {"params.eta": samples["params.eta"], "log_mean_rate": np.zeros((1, n_draws))}
    settings = {"seed": 0, "terms": [], "effects": []}
    first = jc.Posterior(net, samples=samples, trace=trace, constants={}, settings=settings)
    monkeypatch.setattr(sampler, "_KEPT_BY_A_CHAIN", n_draws)
    monkeypatch.setattr(sampler, "_SWEEPS", (3000, 3000))
    post = sampler.with_circles(first, False).result

    community = first.memberships()["community"].to_numpy(int)
    assert len(set(community[:4])) == 2
    log_eta, together = enumerated(net, ref.rates(params), groups, community)
    labels = np.concatenate(post.samples["circles.labels"])
    assert 0.4 < together[4, 5] < 0.6
    np.testing.assert_allclose(
        (labels[:, None] == labels[..., None]).mean(axis=0), together, atol=0.04
    )
    assert np.log(post.eta).mean() == pytest.approx(log_eta, abs=0.1)


@pytest.fixture(scope="module")
def households():
    net, home = village(200, 1, seed=0)
    return sampled(net), home


def test_households_are_found_and_not_taken_for_reciprocity(households):
    post, home = households
    assert sampled(post.network, circles=False).eta_interval()[0] > 10
    low, high = post.eta_interval(0.98)
    assert low < 1 < high < 2.5
    table = post.circles()
    assert table.index.tolist() == list(post.nodes) and table["circle"].count() > 185
    inside = table["circle"].notna().to_numpy()
    assert adjusted_rand_score(home[inside], table["circle"].dropna()) > 0.93
    assert table["circle"].value_counts().sort_index().is_monotonic_decreasing
    assert table["certainty"].isna().equals(table["circle"].isna())
    assert f"{table['circle'].nunique()} circles of three or more" in post.summary()


@pytest.mark.parametrize(("at_home", "n_circles"), [(1.0, 40), (0.01, 0)])
def test_reciprocity_survives_with_households_or_without(at_home, n_circles):
    post = sampled(village(200, 20, seed=1, at_home=at_home)[0])
    low, high = post.eta_interval(0.98)
    assert 4 < low < 20 < high
    assert post.circles()["circle"].nunique() == pytest.approx(n_circles, abs=2)


def literal_odds(post, number, layer=()):
    u, v, w, eta = post.draw(number)
    label, sending, receiving = (
        np.concatenate(post.samples[f"circles.{x}"])[number]
        for x in ("labels", "sending", "receiving")
    )
    return u @ w[layer] @ v.T, (label[:, None] == label) * np.outer(sending, receiving), eta


def test_predictions_draws_and_the_likelihood_follow_the_formula(households):
    post, home = households
    matrix, chances, totals = ref.matrix_of(post.network), 0, []
    for number in range(post.n_kept):
        base, added, eta = literal_odds(post, number)
        odds = base + added
        mutual = eta * odds * odds.T
        chances += (odds + mutual) / (1 + odds + odds.T + mutual) / post.n_kept
        totals.append(ref.enumerated_log_likelihood(matrix, odds, eta) if number % 10 == 0 else 0)
    np.fill_diagonal(chances, np.nan)
    np.testing.assert_allclose(post.matrix(), chances, rtol=1e-6)
    # The sampler estimates it from a sample of the empty pairs.
    np.testing.assert_allclose(
        post.samples["log_likelihood"].ravel()[::10], totals[::10], rtol=5e-3
    )
    drawn = np.mean([ref.matrix_of(post.sample(seed)) for seed in range(40)], axis=0)
    for pairs in (home[:, None] == home, home[:, None] != home):
        assert np.nansum(drawn[pairs]) == pytest.approx(np.nansum(chances[pairs]), rel=0.04)


def test_a_large_networks_shortlist_has_the_missing_ties_within_circles(households, monkeypatch):
    post, _ = households
    everywhere = post.missing_links(200)
    monkeypatch.setattr("jcrep_jax.results.posterior._MOST_SCORED", 0)
    pd.testing.assert_frame_equal(post.missing_links(200), everywhere)


def test_it_is_saved_and_exported_whole(households, tmp_path):
    post, _ = households
    post.save(tmp_path / "post.npz")
    again = jc.load(tmp_path / "post.npz")
    assert again.circles().equals(post.circles()) and again.summary() == post.summary()
    assert again.matrix().equals(post.matrix())
    pytest.importorskip("arviz")
    exported = post.to_arviz(log_likelihood=True).posterior
    np.testing.assert_array_equal(exported["eta"], post.samples["params.eta"])


def test_the_plot_has_each_member_and_each_tie_within_a_circle(households):
    post, _ = households
    circle, net = post.circles()["circle"].fillna(-1).to_numpy(int), post.network
    ax = jc.plot.circles(post, ax=Figure().subplots())
    within = (circle[net.sources] == circle[net.targets]) & (circle[net.sources] >= 0)
    one_way, mutual, *dots = (np.isfinite(line.get_xdata()).sum() for line in ax.lines)
    assert len(dots) == (circle >= 0).sum() and one_way / 2 + mutual == within.sum()


def test_circles_work_with_groups_covariates_and_people_who_gave_no_answer():
    net, home = village(200, 1, seed=2)
    group, silent = home // 20, np.arange(200) % 10 == 0
    kept = (group[net.sources] == group[net.targets]) & ~silent[net.sources]
    net = jc.Network(
        net.nodes,
        net.sources[kept],
        net.targets[kept],
        unobserved=np.nonzero(
            silent[:, None] & (group[:, None] == group) & ~np.eye(200, dtype=bool)
        ),
        attributes=pd.DataFrame({"sex": np.arange(200) % 2}),
        groups=group,
    )
    post = sampled(net, covariates=[jc.covariates.same("sex")])
    assert post.eta_interval(0.98)[0] < 1.2 and post.groups(0.98)["low"].max() < 1.5
    circle = post.circles()["circle"]
    assert pd.Series(group).groupby(circle.to_numpy()).nunique().max() == 1
    assert circle[silent].count() > 10 and circle.nunique() == pytest.approx(40, abs=4)
    assert abs(post.effects()["median"].item()) < 0.4


def test_layers_share_their_circles():
    (first, _), (second, _) = village(100, 1, seed=3), village(100, 1, seed=4, at_home=0.7)
    ends = np.hstack([(x.sources, x.targets) for x in (first, second)])
    post = sampled(jc.Network(first.nodes, *ends, layers={"help": first, "loans": second}))
    assert post.circles()["circle"].nunique() == 20 and post.eta_interval(0.98)[0] < 1.2
    drawn = [post.sample(seed).layers for seed in range(10)]
    for name, layer in post.network.layers.items():
        assert np.mean([x[name].n_edges for x in drawn]) == pytest.approx(layer.n_edges, rel=0.12)


def test_circles_lower_the_loss_on_hidden_pairs(households):
    options = {"method": "svi", "steps": 300, "draws": 40, "max_folds": 1}
    with ref.without_advice():
        plain, better = (
            jc.cross_validate(households[0].network, [1], circles=x, **options).means
            for x in (False, True)
        )
    assert better.at[1, "log_loss_joint"] < 0.8 * plain.at[1, "log_loss_joint"]


def test_a_circle_is_listed_only_if_every_chain_has_it(households):
    post, _ = households
    labels = np.tile(np.arange(200), (2, 25, 1))
    labels[:, :, :4], labels[:, 5:, 4:7], labels[0, :, 7:10], labels[:, :, 10:12] = 0, 4, 7, 10
    labels[1, :10, 7:10] = 7
    table = replace(post, samples=post.samples | {"circles.labels": labels}).circles().dropna()
    assert table["circle"].tolist() == [0] * 4 + [1] * 3
    np.testing.assert_allclose(table["certainty"], [1] * 4 + [0.8] * 3)


def test_chains_that_disagree_are_reported(households):
    post, _ = households
    apart = post.trace["params.eta"] * [[1], [3]]
    assert not post.warnings[1:] and not faults(post)
    assert faults(replace(post, trace=post.trace | {"params.eta": apart}))


@pytest.mark.parametrize("options", [{"undirected": True}, {"amounts": True}])
def test_what_circles_cannot_join_is_refused(options):
    net = village(20, 1, seed=0)[0]
    with pytest.raises(jc.InputError, match="one directed snapshot"):
        sampled(net.replace(weights=np.arange(net.n_edges) + 1.0), **options)


def test_few_kept_draws_serve_and_a_single_one_is_refused(households):
    net = households[0].network
    assert np.ptp(sampled(net, thin=20).eta) > 0
    with pytest.raises(jc.InputError, match="lower thin"):
        sampled(net, thin=40)


def test_a_posterior_without_circles_says_how_to_get_them(households):
    with pytest.raises(jc.InputError, match="circles=True"):
        sampled(households[0].network, circles=False).circles()
