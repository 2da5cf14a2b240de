"""The model of a survey's answers, against literal sums over everything that is hidden."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpyro import handlers
from scipy.special import expit, logit

import jcrep_jax as jc
from jcrep_jax.network import HiddenBlocks

STATES = list(itertools.product((0, 1), repeat=2))
HABITS = ("recall", "false_names", "repetition", "kept")


def survey(n=12, seed=0):
    """Node 2 answers nothing, 3 only on ties sent, and there are gaps and impossible ties."""
    rng = np.random.default_rng(seed)
    gives, gets = (rng.random((2, n, n)) < 0.3) * (1.0 - np.eye(n))
    gives[2] = gets[2] = gets[3] = gives[0, 5] = gets[4, 1] = np.nan
    group = np.arange(n) >= 8
    possible = np.equal.outer(group, group)
    possible[[0, 6, 7], [1, 7, 6]] = False
    gives, gets = np.where(possible, gives, 0), np.where(possible.T, gets, 0)
    net = jc.as_network([gives, gets], questions=("gives", "gets"))
    return net.grouped(group).forbid([(0, 1), (6, 7), (7, 6)]).replace(cap=2)


def parameters(n, seed=1):
    rng = np.random.default_rng(seed)
    return jc.Params(*rng.uniform(0.1, 0.6, (2, n, 2)), rng.uniform(0.3, 1, (2, 2)), 3.0)


def answer_chance(said, true, recall, false, again, kept):
    """Sums over what came to mind for each question, and over the lists that each name reached."""
    total = 0
    first = [recall[q] if true[q] else false[q] for q in (0, 1)]
    chances = *first, *kept, again[0] * kept[1], again[1] * kept[0]
    for coins in itertools.product((0, 1), repeat=6):
        a, b, a_stays, b_stays, a_copied, b_copied = coins
        lists = a * a_stays or b * b_copied, b * b_stays or a * a_copied
        if all(x < 0 or x == y for x, y in zip(said, lists, strict=True)):
            total += math.prod(p if x else 1 - p for x, p in zip(coins, chances, strict=True))
    return total


def literal_weights(net, params, habits, i, j):
    """P(true state, answers) for one pair."""

    def state(side, a, b):
        return side.tie_states(np.array([a]), np.array([b]))[0]

    rates = params.u @ params.w @ params.v.T
    there, back = (rates[a, b] * (state(net, a, b) != -2) for a, b in ((i, j), (j, i)))
    weights = np.array([there**x * back**y * params.eta ** (x * y) for x, y in STATES])
    weights = weights / weights.sum()
    for (a, b), step in (((i, j), 1), ((j, i), -1)):
        said = state(net, a, b), state(net.by_target, b, a)
        weights *= [answer_chance(said, x[::step], *(h[a] for h in habits)) for x in STATES]
    return weights


def traced(net, params, values=None, **options):
    model = handlers.substitute(handlers.seed(jc.observe, 3), values or {})
    with jax.enable_x64(True):
        return jax.device_get(handlers.trace(model).get_trace(net, params, **options))


def log_factor(trace, name="network"):
    return float(trace[name]["fn"].log_factor)


@pytest.mark.parametrize("hidden", ["nothing", "pairs", "blocks", "no cap"])
def test_the_likelihood_of_both_sides_is_the_literal_sum(hidden):
    net, params = survey(), parameters(12)
    if hidden == "no cap":
        net = net.replace(cap=None)
    if hidden == "pairs":
        net = net.hide([(0, 3), (2, 4), (5, 6), (8, 9)])
    if hidden == "blocks":
        net = net.hide_blocks(HiddenBlocks(np.arange(12) % 3, np.eye(3, dtype=bool)[::-1]))
    trace = traced(net, params)
    habits = [trace.get(f"reports.{x}", {"value": np.ones((12, 2))})["value"] for x in HABITS]
    expected = sum(
        np.log(literal_weights(net, params, habits, i, j).sum())
        for i, j in itertools.combinations(range(12), 2)
    )
    assert log_factor(trace) == pytest.approx(expected, rel=1e-6)


def test_a_recall_for_those_at_the_cap_is_exactly_a_random_choice_of_their_ties():
    """Every true network on four nodes is summed, and the model's recalls are integrated out."""
    named = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 1], [0, 0, 0, 0]])
    net, params = jc.as_network(named, cap=2), parameters(4)
    rates, expected = params.u @ params.w @ params.v.T, 0
    for more in itertools.product((0, 1), repeat=2):
        true = named.copy()
        true[0, 3], true[2, 1] = more
        chance = 1 / math.prod(math.comb(2 + x, 2) for x in more)
        for i, j in itertools.combinations(range(4), 2):
            weights = [rates[i, j] ** x * rates[j, i] ** y * 3.0 ** (x * y) for x, y in STATES]
            chance *= weights[STATES.index((true[i, j], true[j, i]))] / sum(weights)
        expected += chance

    sends = params.u @ params.w @ params.v.mean(axis=0)
    points, weights = np.polynomial.legendre.leggauss(3)
    found = 0
    for chosen in itertools.product(range(3), repeat=2):
        recall = np.full(4, 0.5)
        recall[[0, 2]] = own = (points[list(chosen)] + 1) / 2
        noise = (logit(recall) + np.log(sends / sends.mean())) / 1.5
        trace = traced(net, params, {"_kept": noise[:, None]})
        # Its density over the two logits, less the prior on how much the cap hides in all.
        prior = log_factor(trace, "_cap") - np.sum(noise[[0, 2]] ** 2) / 2
        prior += (np.log(own.mean() / 0.6) / 0.3) ** 2 / 2
        density = np.exp(log_factor(trace) + prior) / np.prod(own * (1 - own))
        found += 4 * density * np.prod(weights[list(chosen)] / 2)
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_users_sparse_measurement_equals_the_dense_one():
    n, rng = 10, np.random.default_rng(0)
    seen = (rng.random((n, n)) < 0.15) & ~np.eye(n, dtype=bool)
    recall, net = rng.uniform(0.3, 0.9, n), jc.as_network(seen)

    def chances(i, j):
        there, back = (
            [1.0 - seen[a, b], np.where(seen[a, b], recall[a], 1 - recall[a])]
            for a, b in ((i, j), (j, i))
        )
        return [there[x] * back[y] for y, x in STATES]

    pairs = np.nonzero(np.triu(seen | seen.T))
    sparse = jc.SparseMeasurement(pairs, chances(*pairs), (1 - recall, np.ones(n)))
    values = [
        log_factor(traced(net, parameters(n), measurement=x))
        for x in (sparse, lambda i, j: jnp.log(jnp.stack(chances(i, j), axis=-1)))
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-8)
    with pytest.raises(jc.InputError, match="four of `chances`"):
        traced(net, parameters(n), measurement=sparse._replace(chances=np.ones((9, 4))))
    with pytest.raises(jc.InputError, match="needs `possible`"):
        traced(net.forbid([np.argwhere(~seen)[1].tolist()]), parameters(n), measurement=sparse)

    def model(data, k):
        jc.observe(data, jc.hierarchical_params(data, k), measurement=sparse)

    with ref.without_advice():
        post = jc.sample_posterior(net, 1, model=model, method="svi", steps=8, draws=4)
    expected = log_factor(traced(net, post.draw(0), measurement=sparse))
    assert post.trace["log_likelihood"][0, 0] == pytest.approx(expected, rel=1e-4)


@pytest.fixture(scope="module")
def post():
    with ref.without_advice():
        return jc.sample_posterior(survey(), 2, method="svi", steps=200, draws=4)


def test_true_ties_and_each_pairs_likelihood_are_the_literal_ones(post):
    def weights(i, j):
        habits = (post.samples[f"reports.{name}"][0] for name in HABITS)
        for number, own in enumerate(zip(*habits, strict=True)):
            params = post.draw(number)
            group_eta = post.samples["group_eta"][0, number, post.network.group_codes[i]]
            yield literal_weights(post.network, params._replace(eta=group_eta), own, i, j)

    table = post.true_ties()
    assert list(table) == ["source", "target", "by_source", "by_target", "probability"]
    assert table.query("source == 2")["by_source"].isna().all()
    for row in table.iloc[::4].itertuples():
        expected = np.mean([x[2:].sum() / x.sum() for x in weights(row.source, row.target)])
        assert row.probability == pytest.approx(expected, rel=1e-4)
    by_pair = post._pointwise_log_likelihood().sum(axis=-1)
    np.testing.assert_allclose(by_pair, post.trace["log_likelihood"], rtol=1e-4)
    assert post.reporters().loc[2].isna().all()
    assert post.reporters().drop(2).eval("recall_low <= recall <= recall_high").all()


def test_drawn_surveys_have_the_predicted_answers_and_the_same_gaps(post):
    net = post.network.replace(cap=None)  # A drawn list is cut anew, and not by the fitted share.
    samples = {name: x for name, x in post.samples.items() if name != "reports.kept"}
    model = replace(post, network=net, samples=samples).as_reported()
    drawn = [model.sample(seed) for seed in range(400)]
    for side in ("source", "target"):
        assert drawn[0].reading(side).unobserved().equals(net.reading(side).unobserved())
    said = np.mean([x.to_scipy().toarray() for x in drawn], axis=0)
    is_asked = (net.tie_states(*np.divmod(np.arange(144), 12)) >= 0).reshape(12, 12)
    is_asked &= ~np.eye(12, dtype=bool)
    expected = model.matrix().to_numpy()[is_asked]
    scores = (said[is_asked] - expected) / np.sqrt(expected * (1 - expected) / 400)
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.3
    assert post.sample().by_target is None
    lengths = np.max([post.as_reported().sample(seed).names_given for seed in range(20)], axis=0)
    assert lengths[net.names_given <= 2].max() == 2


def test_missing_links_leave_out_what_either_side_reported(post):
    both = pd.concat([post.missing_links(200), post.true_ties()])
    assert not both.duplicated(["source", "target"]).any()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_it_is_saved_whole_checked_and_compared(post, tmp_path):
    post.save(tmp_path / "post.npz")
    again = jc.load(tmp_path / "post.npz")
    pd.testing.assert_frame_equal(again.true_ties(), post.true_ties())
    assert {"agreement", "repetition"} < set(jc.goodness_of_fit(again, draws=5).table.index)
    with ref.without_advice():
        plain = jc.fit_blocks(post.network, 1)
        assert "took each sender's word" in " ".join(plain.summary().split())
        assert "agreement" not in jc.goodness_of_fit(plain, draws=2).table.index
    other = type(post)(post.network.reading("source"), samples=post.samples, trace={}, constants={})
    with pytest.raises(jc.InputError, match="same network"):
        jc.compare({"reports": post, "plain": other})


def test_a_saved_survey_of_format_6_still_opens():
    saved = Path(__file__).parents[1] / "saved"
    table = jc.load(saved / "format_6_reports.npz").true_ties()
    np.testing.assert_allclose(table["probability"], np.loadtxt(saved / "format_6_true_ties.csv"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"amounts": True}, "amount"),
        ({"undirected": True}, "directed"),
        ({"engine": "sparse"}, "cap"),
    ],
)
def test_what_reports_cannot_combine_with_is_refused(options, words):
    with pytest.raises(jc.InputError, match=words):
        jc.sample_posterior(survey(), 1, **options)


def independent_ties(n, rng, degree=8):
    activity = rng.normal(0, 0.3, (2, n))
    chance = expit(logit(degree / n) + activity[0, :, None] + activity[1])
    return (rng.random((n, n)) < chance) & ~np.eye(n, dtype=bool)


@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jcrep_jax.JCRepWarning")
def test_repetition_is_not_taken_for_reciprocity_on_the_sampled_engine():
    n, rng = 300, np.random.default_rng(0)
    true = independent_ties(n, rng, 15)
    gives, gets = (x & (rng.random((n, n)) < 0.7) for x in (true, true.T))
    gives |= gets & (rng.random((n, n)) < 0.5)
    net = jc.as_network([gives, gets], questions=("gives", "gets"))
    post = jc.sample_posterior(net, 1, method="svi", engine="sampled", draws=40, circles=True)
    assert jc.fit_blocks(net, 1).eta > 5
    assert 0.6 < np.median(post.eta) < 1.5
    means = post.reporters().mean()
    assert (means["recall"], means["repetition"]) == pytest.approx((0.7, 0.25), abs=0.05)


@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jcrep_jax.JCRepWarning")
def test_a_cap_is_recognised_and_its_eta_recovered(tmp_path):
    n, rng = 400, np.random.default_rng(0)
    weights = np.array([1, 0.01, 0.01, 0.006])  # η = 60
    state = np.triu(rng.choice(4, (n, n), p=weights / weights.sum()), 1)
    true = (state % 2 == 1) | (state >= 2).T
    named = true & (np.where(true, rng.random((n, n)), 2).argsort(1).argsort(1) < 4)
    net = jc.as_network(named)
    assert net.cap == net.layout["cap"] == 4
    post = jc.sample_posterior(net, 1, method="svi", draws=40)
    assert jc.fit_blocks(net, 1).eta < 42 < np.median(post.eta) < 85
    assert post.sample().n_edges == pytest.approx(true.sum(), rel=0.15)
    assert post.as_reported().sample().out_degrees.max() == 4
    post.save(tmp_path / "post.npz")
    assert jc.load(tmp_path / "post.npz").network.cap == 4
    fold = net.hide_positions(net.sources[:50], net.targets[:50])
    assert np.array_equal(fold.at_cap, net.at_cap)
