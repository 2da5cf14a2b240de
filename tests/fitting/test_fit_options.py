import warnings

import networkx as nx
import numpy as np
import pytest
import reference as ref
from reference import quiet_fit

import jcrep_jax as jc

# All on 8 nodes, so that they share compilations.
AWKWARD = {
    "no mutual pair": [(i, (i + 1) % 8) for i in range(8)],
    "only mutual pairs": [(i, (i + d) % 8) for i in range(8) for d in (1, 7)],
    "isolates": [(0, 1), (1, 0), (1, 2)],
    "sinks": [(i, j) for i in range(3) for j in range(3, 8)],
    "star": [(0, j) for j in range(1, 8)],
    "complete": [(i, j) for i in range(8) for j in range(8) if i != j],
    "complete but one": [(i, j) for i in range(8) for j in range(8) if i != j][1:],
    "components": [(0, 1), (1, 0), (1, 2), (2, 0), (4, 5), (5, 6), (6, 4), (6, 7), (7, 6)],
    "one edge": [(0, 1)],
}
METHODS = {
    "default": {},
    "paper": {"prior": None},
    "plain": {"prior": None, "accelerate": False},
    "map": {"prior": jc.Prior()},
    "gradient": {"method": "gradient", "prior": jc.Prior()},
    "sparse": {"prior": None, "engine": "sparse"},
    "k = 1": {"prior": None, "k": 1},
}


@pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)
def test_awkward_networks_give_finite_fits(options):
    for name, edges in AWKWARD.items():
        net = jc.Network(range(8), *np.transpose(edges))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.JCRepWarning)
            fit = jc.fit(net, **{"k": 2, "restarts": 2, "max_iter": 300} | options)
        assert all(np.isfinite(x).all() for x in fit.params if x is not None), name
        assert fit.log_likelihood <= 1e-9, name
        assert fit.exact_log_likelihood() == pytest.approx(
            fit.log_likelihood, rel=5e-3, abs=1e-5
        ), name
        assert (fit.eta is None) == net.is_undirected, name
        assert fit.sample().nodes == net.nodes and "Community 0" in fit.summary()
        assert fit.missing_links(3)["conditional"].between(0, 1).all(), name
        if not net.n_mutual and options.get("prior", "auto") is None:
            assert fit.eta < 1e-2, name


def test_nodes_without_weight_have_no_shares():
    fit = quiet_fit(jc.Network(range(8), *np.transpose(AWKWARD["isolates"])), 2, restarts=2)
    assert fit.memberships("out")["community"].notna().tolist() == [True] * 2 + [False] * 6
    assert fit.memberships()["share_0"].notna().tolist() == [True] * 3 + [False] * 5


def test_undirected_networks_get_the_undirected_model():
    graph = nx.karate_club_graph()
    with pytest.warns(jc.InputWarning, match="η cannot be estimated"):
        fit = jc.fit(graph, 2, prior=jc.Prior(), tol=1e-10)
    assert fit.eta is None and np.array_equal(fit.u, fit.v) and np.array_equal(fit.w, fit.w.T)
    assert fit.sample().is_undirected
    agree = (fit.memberships()["community"] == 0) == (fit.network.attributes["club"] == "Officer")
    assert max(agree.mean(), 1 - agree.mean()) > 0.9
    plain = jc.fit(
        graph, 2, prior=jc.Prior(), undirected=True, accelerate=False, init=fit, max_iter=50, tol=0
    )
    assert plain.objective == pytest.approx(fit.objective, rel=1e-7)
    row = fit.predict([(0, 1)]).iloc[0]
    assert row["conditional"] == pytest.approx(row["marginal"]) and row["p10"] == 0


def test_undirected_mirrors_a_directed_network_and_says_so(planted):
    fit = jc.fit(planted[0], 2, prior=jc.Prior(), undirected=True, restarts=1)
    assert fit.network.n_mutual == planted[0].n_edges - planted[0].n_mutual
    assert "Made undirected" in fit.network.notes[-1]


def test_assortative_keeps_w_diagonal(planted):
    fit = jc.fit(planted[0], 2, assortative=True, prior=jc.Prior(), restarts=2)
    assert fit.w[0, 1] == fit.w[1, 0] == 0 and jc.metrics.cosine_similarity(fit, planted[1]) > 0.9


@pytest.mark.parametrize(
    ("fixed", "options"),
    [
        (["eta"], {"prior": jc.Prior()}),
        (["u", "v"], {}),
        (["w"], {"accelerate": False}),
        (["v"], {"method": "gradient"}),
    ],
)
def test_fixed_parameters_stay_and_the_others_move(planted, fixed, options):
    net, truth = planted
    fit = quiet_fit(net, 2, init=truth, fixed=fixed, **options)
    for name in truth._fields:
        assert np.array_equal(getattr(fit, name), getattr(truth, name)) == (name in fixed)
    assert fit.log_likelihood > jc.log_likelihood(net, truth)


def test_eta_alone_can_be_given(planted):
    assert (
        jc.fit(planted[0], 2, init={"eta": 1}, fixed="eta", prior=jc.Prior(), restarts=2).eta == 1
    )


def test_a_warm_start_matches_rows_by_label(map_fit, tmp_path):
    net = map_fit.network
    backwards = jc.Network([str(x) for x in net.nodes[::-1]], 39 - net.sources, 39 - net.targets)
    map_fit.save(tmp_path / "fit.npz")
    map_fit.save_theta(tmp_path / "theta.npz")
    for init in (map_fit, tmp_path / "fit.npz", tmp_path / "theta.npz"):
        np.testing.assert_allclose(
            quiet_fit(backwards, 2, init=init, max_iter=0).u, map_fit.u[::-1]
        )
    with pytest.raises(jc.InputError, match="'new'"):
        jc.fit([("new", 1)], 2, init=map_fit)


def test_an_assortative_theta_file_holds_only_the_diagonal(planted, tmp_path):
    net, (u, v, _, _) = planted
    np.savez(tmp_path / "theta.npz", u=u + 0.1, v=v + 0.1, w=[[0.2, 0.3]], eta=4.0, nodes=net.nodes)
    fit = quiet_fit(net, 2, init=tmp_path / "theta.npz", max_iter=0)
    np.testing.assert_allclose(fit.w, np.diag([0.2, 0.3]), atol=1e-9)


def test_an_unconverged_run_warns_and_returns_its_best(planted):
    with pytest.warns(jc.ConvergenceWarning, match="max_iter"):
        fit = jc.fit(planted[0], 2, prior=jc.Prior(), max_iter=3, restarts=2)
    assert not fit.converged and fit.objective == fit.history["objective"].max()


def test_runaway_rates_are_reported():
    with pytest.warns(jc.ReliabilityWarning, match="run off"):
        jc.fit(
            jc.Network(range(8), *np.transpose(AWKWARD["complete but one"])),
            2,
            prior=None,
            restarts=2,
            tol=0,
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "from 1 to the 40 nodes"),
        ({"k": 41}, "cross_validate"),
        ({"k": 2.5}, "whole number"),
        ({"method": "nuts"}, "'em', 'gradient'"),
        ({"restarts": 0}, "restarts"),
        ({"seed": -1}, "seed"),
        ({"tol": float("nan")}, "tol"),
        ({"prior": True}, "Prior"),
        ({"engine": "fast"}, "engine"),
        ({"fixed": ["eta"]}, "give its value"),
        ({"fixed": ["x"]}, "fixed"),
        ({"init": ref.random_params(40, 3, 0)}, "shape"),
        ({"init": {"eta": -1}}, "negative"),
        ({"init": "nowhere.npz"}, "nowhere.npz"),
        ({"init": {"w": np.zeros((2, 2))}, "fixed": "w", "accelerate": False}, "probability 0"),
        ({"init": ref.random_params(40, 2, 0), "fixed": ["u", "v", "w", "eta"]}, "log_likelihood"),
        ({"optimizer": "adam"}, "gradient"),
        ({"devices": 99}, "devices"),
    ],
)
def test_bad_options_are_named(planted, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit(planted[0], **{"k": 2} | options)


def test_an_empty_network_and_an_improper_prior_are_refused():
    with pytest.raises(jc.InputError, match="no edges"):
        jc.fit(jc.Network("abc", [], []), 1)
    with pytest.raises(jc.InputError, match="at least 1"):
        jc.Prior(membership_shape=0.5)
