"""Claims about reciprocity and groups, on networks that the model did not make."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference as ref
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_mutual_info_score

import jcrep_jax as jc
from experiments.everyday import drawn
from experiments.planted_groups import planted_groups
from experiments.structures import planted, planted_classes
from jcrep_jax.analysis.judging.verdict import direction
from jcrep_jax.analysis.planning import Request, make_plan, with_parts_as_groups
from jcrep_jax.analysis.running import Model, Outcome
from jcrep_jax.analysis.steps import with_converged_circles
from jcrep_jax.fitting.job import Dataset, Finished
from jcrep_jax.fitting.posterior.settings import Extension

# With the report's tests, whose compiled samplers these share.
pytestmark = [pytest.mark.optimised, pytest.mark.xdist_group("posterior")]


def analyze(*arguments, **options):
    with ref.without_advice():
        return jc.analyze(*arguments, **options)


@pytest.fixture(scope="module")
def in_a_plane():
    return analyze(planted("plane", 40, 1, seed=1), k=2)


def test_closeness_is_not_taken_for_reciprocity(in_a_plane):
    table = in_a_plane.reciprocity
    assert direction(in_a_plane.result) == "more" and in_a_plane.verdict == "unclear"
    assert table.at["closeness", "low"] < 1 < table.at["communities", "low"]
    assert table["held_out_loss"].idxmin() == "closeness"
    words = in_a_plane.answer()["reciprocity"]
    assert "closeness could explain" in words and "does not mean that there is none" in words
    assert "Among only 40 nodes" in words and "allowing for closeness too" in words
    assert in_a_plane.settled and not [x for x in in_a_plane.warnings if "settle" in x]
    assert in_a_plane.missing_links.equals(in_a_plane.closeness.missing_links(50))
    assert "a sign of closeness" in " ".join(in_a_plane.result.summary().split())
    assert "closeness=True" not in in_a_plane.closeness.summary()


@pytest.mark.parametrize(("kind", "eta", "claim"), [("plane", 30, "more"), ("none", 0.05, "less")])
def test_what_survives_closeness_is_claimed(kind, eta, claim, monkeypatch):
    ref.shorten_analyses(monkeypatch.setattr)
    found = analyze(planted(kind, 40, eta, seed=1, sent=8), k=2)
    words = found.answer()["reciprocity"]
    assert found.verdict == claim and f"returned {claim} often" in words
    assert ("no sign of a pecking order" in words) == (claim == "less") and found.ranks is None


def test_a_pecking_order_is_named_and_not_taken_for_a_lack_of_reciprocity(monkeypatch, tmp_path):
    ref.shorten_analyses(monkeypatch.setattr)
    found = analyze(drawn("pecking order", 40, seed=4), tmp_path, k=2)
    assert direction(found.result) == direction(found.closeness) == "less"
    assert (
        found.verdict == "unclear" and "because of the hierarchy" in found.answer()["reciprocity"]
    )
    net, rank = found.result.network, found.ranks["rank"]
    assert np.mean(rank[net.sources].to_numpy() < rank[net.targets].to_numpy()) > 0.9
    assert f"They run from {rank.index[0]}, " in found.answer()["hierarchy"]
    assert "Hierarchy</h2>" in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "ranks.csv")["node"].tolist() == rank.index.tolist()
    assert "A physical model for efficient ranking" in found.methods()


@pytest.fixture(scope="module")
def households(tmp_path_factory):
    """Of five, inside two communities, with every tie drawn alone."""
    rng, nodes = np.random.default_rng(0), np.arange(200)
    home, side = nodes // 5, nodes // 100
    chances = np.where(home[:, None] == home, 0.6, np.where(side[:, None] == side, 0.02, 0.001))
    np.fill_diagonal(chances, 0)
    roster = pd.DataFrame({"sex": nodes % 2, "side": side, "hearth": 100 + 3 * home})
    net = jc.Network(nodes, *np.nonzero(rng.random((200, 200)) < chances), attributes=roster)
    folder = tmp_path_factory.mktemp("households")
    return analyze(net, folder, k=2, method="svi"), folder


def test_households_are_named_and_not_taken_for_reciprocity(households):
    found, folder = households
    table, answer = found.reciprocity, found.answer()
    assert direction(found.result) == "more"
    assert found.verdict == "unclear" and table["eta"].idxmin() == "circles"
    assert "could explain the ties that are returned" in answer["reciprocity"]
    assert f", and {table.at['circles', 'eta']:#.2g} " in answer["reciprocity"]
    assert found.circles["circle"].nunique() == pytest.approx(40, abs=2)
    assert f"{found.circles['circle'].nunique()} small circles" in answer["circles"]
    assert "coincide with “hearth”" in answer["circles"]
    assert "Small circles</h2>" in (folder / "report.html").read_text("utf-8")
    assert pd.read_csv(folder / "circles.csv")["circle"].count() == found.circles["circle"].count()
    assert "microclustering tasks" in found.methods()


def test_circles_do_not_coincide_with_a_trait_or_with_what_holds_many(households):
    found, _ = households
    net = found.result.network
    net = net.replace(attributes=net.attributes.drop(columns="hearth"))
    words = replace(found, result=replace(found.result, network=net)).answer()["circles"]
    assert "small circles" in words and "coincide" not in words


def test_unsettled_circles_get_longer_only_where_the_answer_rests_on_them(households, in_a_plane):
    def after(found):
        brief = Finished(found.with_circles, ["unsettled"])
        plain, near = (Model(post, []) for post in (found.result, found.closeness))
        circles = with_converged_circles(Outcome(None, plain, found.check, brief, near)).circles
        assert circles.advice == []
        return circles.result is not brief.result

    assert after(households[0]) and not after(in_a_plane)


def test_where_few_ties_are_returned_a_claim_needs_the_triangles_explained():
    found = analyze(planted("none", 600, 16, seed=1, sent=4), k=1)
    assert found.verdict == "more"
    table = found.check.table.copy()
    table.loc["triad_030T", "observed"] += found.result.network.n_mutual
    clustered = replace(found, check=replace(found.check, table=table))
    assert clustered.verdict == "unclear"
    assert "overlapping clubs" in clustered.answer()["reciprocity"]


def test_households_among_other_causes_fool_each_model_but_not_the_two_together():
    found = analyze(drawn("village life", 300, seed=1), k=8)
    assert {direction(x) for x in (found.result, found.closeness, found.with_circles)} == {"more"}
    assert found.verdict == "unclear" and "circles together" in found.answer()["reciprocity"]
    assert "can miss small clusters" in found.methods()


def test_circles_that_closeness_finds_too_do_not_hide_reciprocity():
    found = analyze(planted("cliques", 300, 20, seed=1), k=1)
    plain, near, circles = found.reciprocity["eta"]
    assert plain / circles > near and found.verdict == "more"


def test_svi_keeps_the_many_dimensions_of_a_dense_network():
    with ref.without_advice():
        post = jc.sample_posterior(drawn("many interests", 110, 1), 2, closeness=True, method="svi")
    assert 1 / 1.5 < np.median(post.eta) < 1.5


@pytest.mark.optimised(False)
@pytest.mark.parametrize(("sent", "dimensions"), [(4, 4), (12, 12)])
def test_a_dense_network_gets_more_dimensions(sent, dimensions):
    options = {"closeness": True, "method": "svi", "steps": 8, "draws": 4}
    with ref.without_advice():
        post = jc.sample_posterior(planted("plane", 50, 1, seed=1, sent=sent), 1, **options)
    assert post.positions().shape == (50, dimensions)


def test_ties_between_two_sides_are_left_to_the_communities(monkeypatch):
    ref.shorten_analyses(monkeypatch.setattr)
    near = analyze(planted("two sides", 40, 1, seed=1, sent=8), k=2).second
    assert adjusted_mutual_info_score(np.arange(40) % 2, near.memberships()["community"]) > 0.8
    low, high = near.eta_interval(0.98)
    assert low < 1 < high


def test_without_closeness_nothing_is_claimed(in_a_plane):
    alone = replace(in_a_plane, closeness=None, losses=())
    assert alone.verdict == "unclear" and "several times lower" in alone.answer()["reciprocity"]


def test_positions_do_not_depend_on_how_each_draw_is_turned(in_a_plane):
    post = in_a_plane.closeness
    drawn = post.samples["closeness.positions"]
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(*drawn.shape[:2], 4, 4)))[0]
    turned = replace(post, samples=post.samples | {"closeness.positions": drawn @ turns + 3})
    np.testing.assert_allclose(turned.positions(), post.positions(), atol=1e-6)
    places, net = post.positions().to_numpy(), post.network
    apart = np.linalg.norm(places[:, None] - places[None], axis=2)
    assert apart[net.sources, net.targets].mean() < apart.mean() / 2


def test_no_name_covers_another_in_the_plot_of_positions(in_a_plane):
    ax = jc.plot.positions(in_a_plane.closeness, ax=Figure((5.2, 4.2)).subplots())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert 10 < len(boxes) < 40 and ax.get_title() == f"{len(boxes)} of 40 names fit"


def test_svi_finds_eta_in_a_plane_on_the_sampled_engine():
    options = {"method": "svi", "engine": "sampled", "closeness": True, "steps": 800, "draws": 30}
    with ref.without_advice():
        post = jc.sample_posterior(planted("plane", 400, 1, seed=1), 1, **options)
    assert 1 / 1.5 < np.median(post.eta) < 1.5 and direction(post) == "unclear"
    clustering = jc.goodness_of_fit(post, draws=10).table.loc["clustering"]
    assert clustering["mean"] == pytest.approx(clustering["observed"], rel=0.2)


@pytest.mark.parametrize(("wanted", "steps"), [(0, [30]), (1, [30, 60]), (9, [30, 60, 120])])
@pytest.mark.optimised(False)
def test_svi_goes_on_while_it_has_not_settled_within_its_budget(wanted, steps):
    net, asked = planted_groups(150, 6, 8, at_large=0.2, returned=0.6)[0], []

    def needs_more(post):
        asked.append(len(post.constants["elbo"]))
        return len(asked) <= wanted

    job = make_plan(Request(Dataset(net, False), method="svi")).second.whole
    sampler = replace(job.sampler, steps=30, draws=4)
    job = replace(job, sampler=sampler, extension=Extension(3, needs_more))
    post = job.run_after_fold(2, False, net, sampler)[1].result
    assert asked == steps and post.settings["steps"] == steps[-1]


@pytest.mark.optimised(False)
def test_separate_classes_become_groups_and_the_report_says_so(tmp_path, monkeypatch):
    ref.shorten_analyses(monkeypatch.setattr)
    net, _ = planted_classes([10, 10, 11, 11], np.ones(4), seed=0)
    with pytest.warns(jc.InputWarning, match="4 separate parts.*--no-groups"):
        found = analyze(net.grouped(None), tmp_path, k=1, method="svi")
    assert found.verdict == "unclear" and sorted(found.result.groups()["nodes"]) == [10, 10, 11, 11]
    assert "no clear sign that the 4 groups differ" in (tmp_path / "report.html").read_text()
    assert {"groups.csv", "closeness.npz", "positions.csv"} <= {x.name for x in tmp_path.iterdir()}
    assert not (tmp_path / "unfinished").exists()
    assert analyze(net.grouped(None), k=1, method="map", groups=False).result.network.groups is None


def test_a_giant_part_with_strays_is_one_network_and_strays_join_the_rest():
    giant = planted("none", 200, 1, seed=0)
    pairs = [
        *zip(giant.sources, giant.targets, strict=True),
        *((i, i + 1) for i in range(200, 240, 2)),
    ]
    chain = [(i, i + 1) for i in range(300, 320)]
    assert with_parts_as_groups(jc.as_network(pairs + chain))[1] is None
    clique = [(i, j) for i in range(400, 420) for j in range(400, i)]
    groups = with_parts_as_groups(jc.as_network(pairs + clique))[0].groups
    assert groups.value_counts().to_dict() == {"part 1": 200, "the rest": 40, "part 2": 20}


def test_svi_keeps_the_blocks_and_gives_closeness_two_sides(monkeypatch):
    ref.shorten_analyses(monkeypatch.setattr)
    net, truth = planted_groups(150, 6, 8, at_large=0.2, returned=0.6)
    found = analyze(net, method="svi")
    assert (found.k, found.closeness.k, found.verdict, found.cv) == (6, 2, "more", None)
    assert "It had 2 disassortative blocks" in found.methods()
    assert "latent positions had a weight of 0.8" in found.methods()
    assert "had a prior centred on their probabilities from that block model" in found.methods()
    blocks, posterior = (
        adjusted_mutual_info_score(truth, x.memberships()["community"])
        for x in (jc.fit_blocks(net), found.result)
    )
    assert posterior > blocks - 0.02 > 0.9 and np.isfinite(found.losses).all()
    table = found.result.memberships(uncertainty=True)
    assert (table["certainty"] <= table.filter(like="share_").max(axis=1)).all()
