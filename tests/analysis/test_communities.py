"""How `analyze` takes K from the search, and tells both levels of communities."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analyses import analysis_of
from sklearn.metrics import adjusted_mutual_info_score as ami
from sklearn.metrics import silhouette_score

import jcrep_jax as jc
from experiments.planted_groups import planted_groups, reordered
from experiments.villages import village
from jcrep_jax.analysis import planning, running
from jcrep_jax.analysis.planning import Request
from jcrep_jax.fitting.job import Dataset
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.inference.starts import Starts
from jcrep_jax.model.params import Structure
from jcrep_jax.plot import graph
from jcrep_jax.plot.style import community_colours

FINE = np.arange(180) % 6
CAMP = FINE // 3


def proposed(net):
    return running._proposed(Request(Dataset(net, False)), jc.fit_blocks(net))


@pytest.fixture(scope="module")
def two_camps():
    """Six communities in two camps, with a roster that names the camp."""
    same_camp = np.equal.outer(CAMP[:6], CAMP[:6])
    w, u = np.where(np.eye(6), 0.8, np.where(same_camp, 0.14, 0.002)), np.eye(6)[FINE]
    roster = pd.DataFrame(
        {"camp": np.take(["left", "right"], CAMP), "coin": np.arange(180) % 7 % 2}
    )
    empty = jc.Network(range(180), [0], [1], attributes=roster)
    return jc.Fit(empty, jc.Params(u, u, w, 2.0)).sample()


def test_both_levels_are_in_the_answer_the_tables_and_the_page(two_camps, tmp_path):
    found = jc.analyze(two_camps, tmp_path, method="map")
    assert found.cv is None and "The search found K = 6" in found.choices[0]
    answer = found.answer()
    assert answer["communities"].startswith(
        "There are 6 communities, which fall into 2 larger ones"
    )
    assert answer["roster"].endswith("The larger communities follow “camp” closely.")
    assert "All are firm" in answer["communities"] and found.communities["firm"].all()
    assert "K = 6 came from the partition" in found.methods() and "Karrer, B." in found.methods()
    members = pd.read_csv(tmp_path / "memberships.csv")
    assert ami(FINE, members["community"]) > 0.95 and ami(CAMP, members["coarse_community"]) == 1
    assert found.communities["coarse_community"].tolist() == [0, 0, 0, 1, 1, 1]
    assert pd.read_csv(tmp_path / "coarse_communities.csv")["nodes"].tolist() == [90, 90]
    tests = found.attributes.set_index("attribute")
    assert tests["coarse_followed"].to_dict() == {"camp": True, "coin": False}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="coarse_communities"' in page and '"name":"Larger community"' in page


def test_one_level_is_told_where_merging_changes_nothing(planted, tmp_path):
    found = analysis_of(jc.Fit(*planted))
    found.save(tmp_path)
    assert "larger" not in found.answer()["communities"]
    assert "coarse_community" not in pd.read_csv(tmp_path / "memberships.csv")
    assert not (tmp_path / "coarse_communities.csv").exists()


def test_k_1_by_search_is_not_said_to_be_given():
    given = analysis_of(jc.fit_blocks(planted_groups(100, 1, 0)[0], restarts=1))
    sought = replace(given, settings=given.settings | {"k": None})
    assert given.answer()["communities"].startswith("No communities were looked for")
    assert sought.answer()["communities"].startswith("There is no sign of communities")


def test_a_hundred_communities_make_a_short_answer_and_neighbours_differ_in_colour():
    u = np.eye(100)[np.arange(500) % 100]
    params = jc.Params(u, u, 0.001 + 3 * np.eye(100), 2.0)
    fit = jc.Fit(jc.Fit(jc.Network(range(500), [0], [1]), params).sample(), params)
    assert len(analysis_of(fit).answer()["communities"]) < 300
    assert fit.summary().count("Community") == 24 and "76 smaller ones" in fit.summary()
    colours = np.array([list(bytes.fromhex(x[1:])) for x in community_colours(100)])
    assert np.abs(np.diff(colours, axis=0)).sum(axis=1).min() > 100


def test_folds_are_run_only_where_the_search_leaves_doubt(two_camps):
    assert proposed(two_camps) == []
    few = jc.Network(range(60), *two_camps.to_scipy()[:60, :60].nonzero())
    assert proposed(few) == []
    none = proposed(jc.generate(40, 1, avg_degree=7, reciprocity=0.4)[0])
    assert none[:3] == [1, 2, 3] and len(none) <= 5


def test_covariates_are_not_taken_for_communities():
    net, covariates, _ = village(300, 200)
    request = Request(Dataset(net, False), model=PosteriorModel(covariates=covariates))
    assert running.choose_k(planning.make_plan(request)).k == 1


def test_the_search_is_held_to_what_a_posterior_can_afford(two_camps, monkeypatch):
    request = Request(Dataset(two_camps, False))
    assert planning.make_plan(request).search.limit == 256
    monkeypatch.setattr(planning, "_SVI_UP_TO", planning._svi_cost(request, 20))
    assert planning.make_plan(request).search.limit == 20
    assert planning.make_plan(replace(request, method="map")).search.limit == 256


def test_the_high_school_is_offered_no_fewer_than_three_communities(data_dir):
    offered = proposed(jc.read_network(data_dir / "highschool_data.dat"))
    assert min(offered) >= 3 and {5, 6} <= set(offered) and len(offered) <= 5


def test_the_uk_facultys_k_does_not_depend_on_the_order_of_its_nodes(data_dir):
    net = jc.read_network(data_dir / "UKfaculty_edges.csv", nodes=data_dir / "UKfaculty_nodes.csv")
    school = net.attributes.iloc[:, -1]
    for seed in range(3):
        choice = running.choose_k(planning.make_plan(Request(Dataset(reordered(net, seed), False))))
        main = choice.blocks.memberships()["community"]
        assert (choice.k, choice.cv) == (4, None) and ami(school[main.index], main) > 0.81


@pytest.mark.parametrize(("has_prior", "calls"), [(True, 1), (False, 0)])
def test_maximum_likelihood_keeps_its_own_start(two_camps, has_prior, calls, monkeypatch):
    made, blocks = [], Starts._blocks
    monkeypatch.setattr(Starts, "_blocks", lambda self: made.append(1) or blocks(self))
    start = Starts(two_camps, Structure(6), 0, has_prior).draw(0)
    assert len(made) == calls and ami(FINE, start.u.argmax(axis=1)) > 0.95 * calls


@pytest.mark.parametrize("k", [6, 30], ids=["on a circle", "in rows"])
def test_a_layout_keeps_communities_apart_despite_ties_between_them(k):
    community = np.arange(180) % k
    ties = (
        np.random.default_rng(0).random((180, 180))
        < 0.02 + 0.5 * np.eye(k)[community][:, community]
    )
    places = graph.by_communities(1.0 * (ties | ties.T), np.eye(k)[community])
    assert np.abs(places).max() == pytest.approx(1) and silhouette_score(places, community) > 0.5
