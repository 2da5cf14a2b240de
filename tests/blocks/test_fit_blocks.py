"""`fit_blocks` on networks that the model did not make, and with each kind of data."""

import json
import random
from dataclasses import replace
from itertools import pairwise

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest
import reference as ref
from sklearn.metrics import adjusted_mutual_info_score as ami

import jcrep_jax as jc
from experiments.planted_groups import nested_groups, planted_groups, reordered
from experiments.villages import village
from jcrep_jax.blocks import parameters, search
from jcrep_jax.cli import main
from jcrep_jax.evaluate.folds import make_folds
from jcrep_jax.fitting.blocks import BlocksJob, SearchSettings
from jcrep_jax.fitting.job import Dataset


def labels(fit):
    return fit.memberships()["community"].to_numpy(int)


def leiden(net):
    random.seed(0)
    graph = igraph.Graph(net.n_nodes, np.c_[net.sources, net.targets])
    return graph.community_leiden("modularity", n_iterations=-1).membership


@pytest.fixture(scope="module")
def clear():
    net, truth = planted_groups(240, 5, 2, at_large=0.2)
    return net, truth, jc.fit_blocks(net)


@pytest.mark.parametrize(("at_large", "least"), [(0.1, 0.98), (0.35, 0.9), (0.6, 0.45)])
def test_planted_groups_are_found_at_least_as_well_as_by_leiden(at_large, least):
    net, truth = planted_groups(800, 10, 5, at_large=at_large)
    found = ami(truth, labels(jc.fit_blocks(net, restarts=1)))
    assert found > max(least, ami(truth, leiden(net)) - 0.005)


@pytest.mark.parametrize("k", [2, 4, 5])
def test_groups_whose_ties_run_between_them_are_found(k):
    net, truth = planted_groups(400, k, 4, at_large=0.25, between=True)
    fit = jc.fit_blocks(net, restarts=1)
    assert fit.k == k and ami(truth, labels(fit)) > 0.85 > 0.3 > ami(truth, leiden(net))


@pytest.mark.parametrize("between", [False, True])
def test_two_faint_groups_are_not_cut_to_shreds(between):
    net, truth = planted_groups(1000, 2, 6, at_large=0.5, between=between)
    fit = jc.fit_blocks(net, restarts=1)
    assert fit.k == 2 and ami(truth, labels(fit)) > 0.4 > 0.2 > ami(truth, leiden(net))


def test_classes_within_schools_are_found_at_both_levels():
    net, classes = nested_groups(400, 4, 4, 0)
    fit = jc.fit_blocks(net, restarts=1)
    assert ami(classes, labels(fit)) > 0.9
    assert ami(classes // 4, fit.coarse_communities()) > 0.98


def test_a_community_is_not_parted_into_its_inward_and_outward_looking_members():
    inward = np.arange(4) % 2 == 0
    w = np.where(np.equal.outer([0, 0, 1, 1], [0, 0, 1, 1]), 0.2, 0.08 * np.outer(~inward, ~inward))
    u = np.eye(4)[np.arange(300) % 4]
    net = jc.Fit(jc.Network(range(300), [0], [1]), jc.Params(u, u, w, 2.0)).sample()
    fit, strata = jc.fit_blocks(net, restarts=1), jc.fit_blocks(net, 4, restarts=1)
    assert strata.objective > fit.objective
    assert ami(np.arange(300) % 4 // 2, labels(fit)) == 1


@pytest.mark.parametrize("reciprocity", [0, 0.4, 0.8])
def test_no_communities_are_invented(reciprocity):
    returned = reciprocity / (2 - reciprocity)
    with_hubs = jc.generate(400, 1, avg_degree=10, reciprocity=reciprocity, degree_exponent=2.5)[0]
    for net in (planted_groups(400, 1, 1, returned=returned)[0], with_hubs):
        fit = jc.fit_blocks(net, restarts=1)
        assert (fit.k, fit.objective) == (1, 0)


def test_the_order_of_the_nodes_and_the_threads_do_not_matter(clear):
    net, truth, fit = clear
    assert fit.k == 5 and ami(truth, labels(fit)) > 0.95
    other = jc.fit_blocks(reordered(net, 1)).memberships().loc[list(net.nodes)]
    assert ami(labels(fit), other["community"]) > 0.97
    assert np.array_equal(jc.fit_blocks(net, threads=1).u, fit.u)


@pytest.mark.parametrize("k", [1, 2, 9])
def test_a_given_k_is_kept(clear, k):
    fit = jc.fit_blocks(clear[0], k, restarts=1)
    assert fit.k == k and "K given" in fit.summary()
    assert fit.objective < clear[2].objective


def test_it_is_a_fit_like_any_other(clear, tmp_path):
    net, _, fit = clear
    assert fit.converged and fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())
    assert fit.matrix().sum().sum() == pytest.approx(net.n_edges, rel=0.01)
    free = BlocksJob(Dataset(net, False), is_start=True).run(None, False).result
    assert free.matrix("p11").sum().sum() / 2 == pytest.approx(net.n_mutual, rel=0.02)
    # With η held below that fit's, somewhat fewer are expected.
    assert 0.9 * net.n_mutual < fit.matrix("p11").sum().sum() / 2 < net.n_mutual
    assert len(fit.missing_links(5)) == 5 and not jc.goodness_of_fit(fit, draws=20).table.empty
    assert jc.plot.affinity(fit).images[0].get_array().trace() > 60
    fit.save(tmp_path / "fit.npz")
    again = jc.load(tmp_path / "fit.npz")
    assert again.memberships().equals(fit.memberships()) and again.summary() == fit.summary()


def test_the_shares_are_the_searchs_probabilities(clear):
    net, _, fit = clear
    found = search.find_blocks(net, None, 0, 4, False).probabilities
    for direction in ("out", "in", "both"):
        shares = fit.memberships(direction).filter(like="share_").to_numpy()
        assert shares == pytest.approx(found, abs=0.01)


@pytest.mark.parametrize("most_pairs", [400_000, 3_000])
def test_eta_is_recovered_pair_by_pair_or_by_cells(most_pairs, monkeypatch):
    monkeypatch.setattr(parameters, "_MOST_PAIRS", most_pairs)
    net = jc.generate(400, 3, avg_degree=30, eta=12, overlap=0, degree_exponent=4, seed=1)[0]
    fit = jc.fit_blocks(net, restarts=1)
    assert fit.k == 3 and fit.eta == pytest.approx(12, rel=0.15)
    assert fit.matrix().sum().sum() == pytest.approx(net.n_edges, rel=0.02)


def test_unobserved_ties_are_not_taken_for_absent():
    net = jc.generate(200, 2, avg_degree=24, eta=8, overlap=0, seed=2)[0]
    answered = net.sources % 3 > 0
    silent = np.repeat(np.arange(0, 200, 3), 200), np.tile(np.arange(200), 67)
    survey = jc.Network(net.nodes, net.sources[answered], net.targets[answered], unobserved=silent)
    fit = jc.fit_blocks(survey)
    assert fit.k == 2 and fit.eta == pytest.approx(8, rel=0.25)
    assert fit.matrix().iloc[::3].sum().sum() == pytest.approx((~answered).sum(), rel=0.12)
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())


def test_impossible_ties_make_no_communities():
    net = jc.generate(160, 1, avg_degree=30, eta=4, seed=0)[0]
    across = (net.sources + net.targets) % 2 == 1
    two_sided = jc.Network(net.nodes, net.sources[across], net.targets[across])
    alike = np.nonzero(np.add.outer(range(160), range(160)) % 2 == 0)
    fit = jc.fit_blocks(two_sided.replace(impossible=alike), restarts=1)
    assert (jc.fit_blocks(two_sided, restarts=1).k, fit.k) == (2, 1)
    assert fit.matrix().sum().sum() == pytest.approx(across.sum(), rel=0.02)


def test_a_folds_hidden_blocks_make_no_communities():
    net = jc.generate(300, 1, avg_degree=60, eta=3, seed=0)[0]
    fold = next(make_folds(net, 2, 0, hide_blocks=True)).training
    fit = jc.fit_blocks(fold, restarts=1)
    assert fit.k == 1 < jc.fit_blocks(fold.replace(hidden_blocks=None), restarts=1).k
    assert fit.matrix().sum().sum() == pytest.approx(net.n_edges, rel=0.04)


def test_each_group_has_communities_of_its_own():
    parts = [jc.generate(90, k, avg_degree=16, eta=5, overlap=0, mixing=0.03)[0] for k in (3, 1, 2)]
    ends = np.hstack([np.add([x.sources, x.targets], 90 * g) for g, x in enumerate(parts)])
    net = jc.Network(range(272), *ends, groups=np.arange(272) // 90)
    fit = jc.fit_blocks(net)
    assert fit.memberships().groupby("group")["community"].nunique().tolist() == [3, 1, 2, 1]
    assert ami(np.arange(90) // 30, labels(fit)[:90]) > 0.95
    expected = fit.matrix().sum(axis=1).groupby(net.groups).sum()
    assert expected[:3].tolist() == pytest.approx([x.n_edges for x in parts], rel=0.03)


def test_layers_that_would_cancel_if_merged_share_their_communities():
    layers = {
        kind: jc.generate(120, 2, avg_degree=8, eta=4, overlap=0, structure=kind, seed=seed)[0]
        for seed, kind in enumerate(("assortative", "disassortative"))
    }
    ends = np.hstack([[x.sources, x.targets] for x in layers.values()])
    merged = jc.Network(range(120), *ends)
    fit = jc.fit_blocks(merged.replace(layers=layers))
    assert jc.fit_blocks(merged).k == 1 and ami(np.arange(120) // 60, labels(fit)) > 0.9
    assert fit.w[0, 0, 0] > 4 * fit.w[0, 0, 1] and fit.w[1, 0, 1] > 4 * fit.w[1, 0, 0]
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())


def test_an_undirected_network(clear):
    fit = jc.fit_blocks(clear[0], undirected=True)
    assert fit.eta is None and fit.k == 5 and ami(clear[1], labels(fit)) > 0.95
    assert fit.matrix().sum().sum() == pytest.approx(fit.network.n_edges, rel=0.02)
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 1)],
        [(0, 1), (1, 0)],
        [(0, j) for j in range(1, 9)],
        [(i, j) for i in range(5) for j in range(5) if i != j],
        [(i, j) for i in range(6) for j in range(i)],
        [(2 * i, 2 * i + 1) for i in range(6)],
    ],
    ids=["a tie", "a mutual pair", "a star", "a clique", "a ranking", "couples"],
)
def test_degenerate_networks_get_a_finite_fit_at_any_k(edges):
    net = jc.Network(range(np.max(edges) + 2), *np.transpose(edges))  # The last has no tie.
    for k in (None, 2, net.n_nodes):
        with ref.without_advice():
            fit = jc.fit_blocks(net, k, restarts=1, undirected=net.is_undirected)
        assert fit.k == (k or 1) and np.isfinite(fit.log_likelihood)
        assert fit.coarse_communities().notna().all()


def test_reaching_the_limit_on_k_is_said(clear):
    job = BlocksJob(Dataset(clear[0], False), SearchSettings(restarts=1))
    fit, advice = replace(job, limit=3).run(None, False)
    assert fit.k == 3 and "limit of 3 communities" in advice[0].message
    assert replace(job, limit=6).run(None, False).advice == []


def test_bad_options_are_refused(clear):
    net = clear[0]
    for options, cause in (({"k": 0}, "from 1 to"), ({"restarts": 0}, "restarts must")):
        with pytest.raises(jc.InputError, match=cause):
            jc.fit_blocks(net, **options)
    with pytest.raises(jc.InputError, match="Make covariates with"):
        jc.fit_blocks(net, covariates=["age"])
    with pytest.raises(jc.InputError, match="cannot be assortative"):
        jc.cross_validate(net, 2, method="blocks", assortative=True)


def test_cross_validation_finds_k_by_blocks(clear):
    cv = jc.cross_validate(clear[0], [1, 3, 5, 8], method="blocks", max_folds=3, restarts=1)
    assert (cv.best_k, cv.method, cv.score) == (5, "blocks", "log_loss_joint")
    assert ami(labels(cv.refit()), clear[1]) > 0.95


def test_nodes_of_two_communities_make_no_third_and_can_have_shares_of_both():
    net, truth = jc.generate(600, 2, avg_degree=30, eta=20, overlap=0.4, seed=0)
    job = BlocksJob(Dataset(net, False), SearchSettings(restarts=1))
    hard, soft = (replace(job, overlap=x).run(None, False).result for x in (False, True))
    assert hard.k == 2
    cosine = jc.metrics.cosine_similarity
    assert cosine(soft, truth) > 0.97 > cosine(hard, truth)


def test_overlap_is_not_invented(clear):
    soft = BlocksJob(Dataset(clear[0], False), overlap=True).run(None, False).result
    assert jc.metrics.cosine_similarity(soft, clear[2].params) > 0.999


def test_the_coarse_level_joins_communities_that_belong_together():
    camp = np.arange(6) // 3
    w = np.where(np.eye(6), 0.5, np.where(camp[:, None] == camp, 0.25, 0.005))
    u = np.eye(6)[np.arange(120) % 6]
    u[-1] = 0
    empty = jc.Network(range(120), [0], [1])
    net = jc.Fit(empty, jc.Params(u, u, w, 2.0)).sample()
    fit = jc.Fit(net, jc.Params(u, u, w, 2.0))
    coarse = fit.coarse_communities()
    assert coarse.index.equals(net.node_index) and pd.isna(coarse[119])
    assert coarse[:119].tolist() == camp[np.arange(119) % 6].tolist()
    graph = net.to_networkx().to_undirected().subgraph(range(119))
    fine, joined = (
        networkx.community.modularity(graph, [set(x) for x in by.groupby(by).groups.values()])
        for by in (fit.memberships()["community"][:119], coarse[:119])
    )
    assert joined > fine


def test_communities_of_equal_standing_have_no_coarse_level():
    fit = jc.fit_blocks(planted_groups(2000, 25, 1)[0], restarts=1)
    assert fit.coarse_communities().nunique() == fit.k == 25


def test_communities_at_any_k_are_nested_and_find_the_levels_on_both_sides():
    net, classes = nested_groups(480, 4, 4, 0)
    net = jc.Network(range(481), net.sources, net.targets)  # The last has no tie.
    fit = jc.fit_blocks(net, 8, restarts=1)
    family = {k: fit.communities(k) for k in (1, 2, 4, 7, 8, 9, 13, 16, 40)}
    assert all(x.nunique() == k and pd.isna(x[480]) for k, x in family.items())
    assert all(x.value_counts().sort_index().is_monotonic_decreasing for x in family.values())
    for coarser, finer in pairwise(family.values()):
        assert (coarser.groupby(finer).nunique() == 1).all()
    assert ami(family[8][:480], labels(fit)[:480]) == pytest.approx(1)
    assert ami(family[4][:480], classes // 4) > 0.98 and ami(family[16][:480], classes) > 0.85
    with pytest.raises(jc.InputError, match="from 1 to"):
        fit.communities(0)


def test_communities_at_k_are_within_each_group_as_far_as_its_nodes_go():
    part = planted_groups(60, 2, 1, at_large=0.1)[0]
    ends = np.hstack([[part.sources, part.targets], [[60, 61], [61, 62]]])
    fit = jc.fit_blocks(jc.Network(range(65), *ends, groups=[0] * 60 + [1] * 3 + [2] * 2))
    for k, counts in ((1, [1, 1, 0]), (5, [5, 3, 0])):
        assert fit.communities(k).groupby(fit.network.groups).nunique().tolist() == counts


def test_many_faint_communities_are_found_about_as_well_as_when_their_number_is_given():
    net, truth = jc.generate(1000, 22, avg_degree=18, eta=6, overlap=0, seed=11)
    fits = (jc.fit_blocks(net, k, restarts=1) for k in (None, 22))
    unasked, told = (ami(truth.u.argmax(axis=1), labels(fit)) for fit in fits)
    assert unasked > told - 0.05 > 0.55


@pytest.mark.parametrize("n", [110, 700], ids=["every pair", "a sample of pairs"])
def test_communities_are_what_remains_beyond_the_covariates(n):
    net, covariates, _ = village(n, 200)
    fit = jc.fit_blocks(net, covariates=covariates, restarts=1)
    assert fit.k == 1 < jc.fit_blocks(net, restarts=1).k
    assert "what remains beyond the covariates" in fit.summary()
    net, covariates, truth = village(n, 200, communities=3)
    assert ami(truth, labels(jc.fit_blocks(net, covariates=covariates, restarts=1))) > 0.8


@pytest.mark.parametrize("n", [300, 700], ids=["every pair", "a sample of pairs"])
def test_eta_and_predictions_allow_for_the_covariates_and_are_saved(n, tmp_path):
    net, covariates, _ = village(n, 201)
    fit = jc.fit_blocks(net, 1, covariates=covariates)
    assert fit.eta == pytest.approx(3, rel=0.15) and jc.fit_blocks(net, 1).eta > 6
    assert [term.slope for term in fit.terms] == pytest.approx([9, -0.7], rel=0.1)
    assert fit.sample(0).n_edges == pytest.approx(net.n_edges, rel=0.04)
    fit.save(tmp_path / "fit.npz")
    opened = jc.load(tmp_path / "fit.npz")
    assert opened.exact_log_likelihood() == pytest.approx(fit.log_likelihood, rel=1e-6)
    assert opened.missing_links().equals(fit.missing_links())
    with pytest.raises(jc.InputError, match="no place for covariates"):
        fit.save_theta(tmp_path / "theta.npz")


def test_the_noise_in_a_large_networks_sample_of_pairs_makes_no_communities():
    net, team = planted_groups(1500, 40, 1)
    same = [jc.covariates.same(pd.Series(team), name="team")]
    assert jc.fit_blocks(net, covariates=same, restarts=1).k == 1


@pytest.mark.parametrize("k", [None, 2])
def test_a_covariate_that_gives_every_tie_away_leaves_a_finite_fit(k):
    kind = pd.Series(np.arange(18) % 3)
    net = jc.Network(range(18), *np.equal.outer(kind.values, kind.values).nonzero())
    same = [jc.covariates.same(kind, name="kind")]
    fit = jc.fit_blocks(net, k, covariates=same, undirected=True)
    assert fit.k == (k or 1) and np.isfinite(fit.log_likelihood)


def test_pairs_that_were_watched_together_are_no_community():
    rng, site = np.random.default_rng(0), np.arange(120) % 3
    watched = np.where(site[:, None] == site, 10.0, 1.0)
    net = jc.Network(range(120), *np.nonzero(rng.random((120, 120)) < 0.025 * watched))
    fit = jc.fit_blocks(net.replace(exposure=watched), restarts=1)
    assert (fit.k, jc.fit_blocks(net, restarts=1).k) == (1, 3)
    assert "what remains beyond the time watched" in fit.summary()
    assert "beyond the nodes' activity and the time watched" in fit.summary()
    assert fit.matrix().to_numpy()[0, 1:] == pytest.approx(0.025 * watched[0, 1:], rel=0.4)


@pytest.mark.parametrize("undirected", [False, True])
def test_covariates_work_with_groups_layers_and_unobserved_ties(undirected):
    kind, rng = np.arange(160) % 4, np.random.default_rng(0)
    chances = np.where(kind[:, None] == kind, 0.3, 0.03) * np.kron(np.eye(2), np.ones((80, 80)))
    chances[:8] = 0
    layers = {
        x: jc.Network(range(160), *np.nonzero(rng.random((160, 160)) < chances)) for x in "ab"
    }
    ends = np.hstack([[x.sources, x.targets] for x in layers.values()])
    silent = np.repeat(np.arange(8), 80), np.tile(np.arange(80), 8)
    net = jc.Network(
        range(160), *ends, layers=layers, unobserved=silent, groups=np.arange(160) // 80
    )
    found = [
        jc.fit_blocks(net, covariates=x, restarts=1, undirected=undirected).k
        for x in ([], [jc.covariates.same(pd.Series(kind), name="kind")])
    ]
    assert found == [4, 1]


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


def test_the_command(clear, tmp_path, capsys):
    jc.write_network(clear[0], file := tmp_path / "ties.csv")
    assert run("fit", file, "--blocks", "-o", tmp_path / "out", "--json") == 0
    assert json.loads(capsys.readouterr().out)["k"] == 5
    table = pd.read_csv(tmp_path / "out" / "memberships.csv")
    assert table["community"].nunique() == 5 and "coarse_community" not in table
    assert run("predict", tmp_path / "out", "--top", 2) == 0
    assert run("cv", file, "--method", "blocks", "-k", "1,5", "--max-folds", 2) == 0
    assert "Best K: 5" in capsys.readouterr().out
    for words, cause in (
        ([], "-k K"),
        (["-k", 2, "--same", "age"], "--same needs --blocks"),
        (["--blocks", "--prior"], "--prior is for"),
        (["--blocks", "--fixed", "w"], "--fixed is for"),
        (["--blocks", "--no-accelerate"], "--no-accelerate is for"),
    ):
        assert run("fit", file, *words) == 2 and cause in capsys.readouterr().err


def test_the_command_takes_covariates(clear, tmp_path, capsys):
    net, truth, _ = clear
    jc.write_network(net, file := tmp_path / "ties.csv")
    pd.DataFrame({"id": net.nodes, "team": truth}).to_csv(roster := tmp_path / "r.csv", index=False)
    assert run("fit", file, "--nodes", roster, "--blocks", "--same", "team", "--json") == 0
    assert json.loads(capsys.readouterr().out)["k"] == 1


def test_the_search_ends_where_faint_blocks_form_and_fade_by_turns():
    from experiments.verdicts import network

    assert jc.fit_blocks(network(25, 8, "plane", 9001), seed=9001).k <= 8
