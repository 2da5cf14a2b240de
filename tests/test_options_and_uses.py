"""Every two of the model's options meet in some row here, and every row meets every use."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.covariates import pair, same, sender
from jcrep_jax.network import IMPOSSIBLE

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
ROWS = [
    ("svi", "undirected unobserved layers groups covariates closeness exposure blocks"),
    ("svi", "unobserved groups covariates amounts exposure"),
    ("svi", "waves unobserved groups covariates closeness exposure blocks"),
    ("nuts", "groups closeness amounts"),
    ("svi", "undirected covariates amounts blocks"),
    ("svi", "reports unobserved groups covariates closeness exposure blocks"),
    ("svi", "cap unobserved groups covariates closeness amounts exposure"),
    ("em", "undirected unobserved layers"),
    ("gradient", "layers groups"),
    ("em", "unobserved groups"),
    ("search", "unobserved layers groups"),
    ("crep", "unobserved groups"),
]
N = 16


def network(options):
    """With groups come impossible ties within them too."""
    rng, group = np.random.default_rng(0), np.arange(N) // 9 * ("groups" in options)
    possible = np.equal.outer(group, group)
    possible[[0, 1, 2], [1, 0, 5]] = "groups" not in options
    possible[5, 2] &= "undirected" not in options or "groups" not in options
    layers, has_layers = {}, "layers" in options or "waves" in options
    for name in ("a", "b") if has_layers else ("a",):
        matrix = ((rng.random((N, N)) < 0.4) & possible).astype(float)
        matrix = np.maximum(matrix, matrix.T) if "undirected" in options else matrix
        matrix[3] = np.where(matrix[3] == 0, np.nan, 1) if "unobserved" in options else matrix[3]
        np.fill_diagonal(matrix, 0)
        layers[name] = matrix
    net = ref.network_of(np.fmax.reduce(list(layers.values())))
    if has_layers:
        parts = {name: ref.network_of(matrix) for name, matrix in layers.items()}
        net = net.replace(layers=parts, is_panel="waves" in options)
    if "groups" in options:
        net = net.grouped(group).forbid([(0, 1), (1, 0), (2, 5)])
    if "amounts" in options:
        net = net.replace(weights=rng.geometric(0.3, net.n_edges))
    if "exposure" in options:
        net = net.replace(exposure=rng.uniform(1, 5, N if has_layers else (N, N)))
    if "reports" in options:
        is_confirmed = rng.random(net.n_edges) < 0.7
        said = net.replace(
            sources=net.sources[is_confirmed], targets=net.targets[is_confirmed], weights=None
        )
        net = net.replace(by_target=said)
    return net.replace(cap=3) if "cap" in options else net, possible


@pytest.fixture(scope="module", params=ROWS, ids=" ".join)
def case(request):
    method, options = request.param[0], request.param[1].split()
    net, possible = network(options)
    shared = {"undirected": "undirected" in options}
    with ref.without_advice():
        if method == "crep":
            return jc.fit_crep(net, 2, restarts=1), possible
        if method == "search":
            return jc.fit_blocks(net, 2, restarts=1), possible
        if method in ("em", "gradient"):
            return jc.fit(net, 2, method=method, prior=jc.Prior(), restarts=1, **shared), possible
        kinship = np.where(possible, np.add.outer(range(N), range(N)) % 3, np.nan)
        covariates = [same(dict(enumerate([None, *"mf" * 7, "m"]))), pair(kinship)]
        if "undirected" not in options:
            covariates.append(sender(dict(enumerate([*range(N - 1), np.nan])), name="age"))
        shared |= (
            {"steps": 300} if method == "svi" else {"warmup": 60, "chains": 1, "max_tree_depth": 5}
        )
        post = jc.sample_posterior(
            net,
            2,
            method=method,
            draws=60,
            covariates=covariates * ("covariates" in options),
            impute=True,
            amounts="amounts" in options,
            closeness="closeness" in options,
            blocks="blocks" in options,
            bonds="waves" in options,
            **shared,
        )
    return post, possible


def layers(result):
    return [result.layer(name) for name in result.network.layers] or [result]


def test_predict(case):
    result, possible = case
    for layer in layers(result):
        ties = {name: layer.matrix(name).to_numpy() for name in ("marginal", "conditional")}
        for p in ties.values():
            real = p[possible & ~np.eye(N, dtype=bool)]
            assert ((real > 0) & (real <= 1)).all() and not p[~possible].any()
        listed = layer.missing_links(N * N)
        states = ref.matrix_of(layer.network)
        assert len(listed) == (possible & (states != 1)).sum() - N
        assert possible[listed["source"], listed["target"]].all()
    table = result.predict([(2, 5), (5, 2), (3, 4), (0, 15)])
    np.testing.assert_allclose(table[["p00", "p10", "p01", "p11"]].sum(axis=1), 1)
    if result.settings.get("amounts"):
        sizes = table[["amount", "amount_conditional"]].to_numpy()
        assert np.array_equal((sizes >= 1).all(axis=1), table["marginal"] > 0)


def test_sample(case):
    result, possible = case
    for seed in range(10):
        drawn = result.sample(seed)
        assert possible[drawn.sources, drawn.targets].all() and drawn.n_edges
        assert drawn.group_names == result.network.group_names
        assert drawn.weights is not None or not result.settings.get("amounts")
        assert drawn.is_undirected == (result.eta is None)


def test_check(case):
    table = jc.goodness_of_fit(case[0], draws=20).table
    assert table.at["edges", "mean"] == pytest.approx(table.at["edges", "observed"], rel=0.3)
    assert case[0].eta is not None or table.at["reciprocity", "low"] == 1


def test_save_and_load(case, tmp_path):
    result = case[0]
    result.save(tmp_path / "saved.npz")
    loaded = jc.load(tmp_path / "saved.npz")
    pd.testing.assert_frame_equal(loaded.missing_links(), result.missing_links())
    pd.testing.assert_frame_equal(loaded.memberships(), result.memberships())
    assert loaded.summary() == result.summary()


def test_arviz(case):
    result = case[0]
    if not isinstance(result, jc.Posterior):
        with pytest.raises(jc.InputError, match="Posteriors"):
            jc.compare({"point": result})
        return
    pairs = result.to_arviz(log_likelihood=True).log_likelihood["pairs"]
    np.testing.assert_allclose(pairs.sum("pair"), result.trace["log_likelihood"], rtol=1e-4)
    assert (pairs < 0).all()
    with ref.without_advice():
        assert np.isfinite(jc.compare({"only": result})["elpd"]).all()


def test_plots(case):
    result = case[0]
    is_posterior = isinstance(result, jc.Posterior)
    has_eta = is_posterior and result.eta is not None
    works = {
        jc.plot.network: True,
        jc.plot.affinity: True,
        jc.plot.eta_posterior: has_eta,
        jc.plot.positions: is_posterior and result.has_closeness,
        jc.plot.amounts: is_posterior and result.has_amounts,
        jc.plot.responses: is_posterior and result.network.is_panel,
        jc.plot.true_ties: result.network.has_reporting,
        jc.plot.groups: has_eta and bool(result.network.group_names),
    }
    for draw, should_work in works.items():
        if should_work:
            assert draw(result).has_data()
        else:
            with pytest.raises(
                jc.InputError, match=r"sample_posterior|undirected|closeness|no groups|waves=|cap="
            ):
                draw(result)
    assert np.array_equal(
        np.ma.count(jc.plot.adjacency(result)[1].images[0].get_array()), case[1].sum() - N
    )
    plt.close("all")


@pytest.mark.parametrize("by_blocks", [False, True])
def test_folds_neither_hide_nor_score_an_impossible_tie(by_blocks):
    from jcrep_jax.evaluate.folds import make_folds, score_fold

    net, possible = network(["groups"])
    params = ref.random_params(N, 2, 0)
    lam, everything = ref.rates(params) * possible, np.divmod(np.arange(N * N), N)
    for fold in make_folds(net, 3, 0, by_blocks):
        states = fold.training.tie_states(*everything).reshape(N, N)
        assert np.array_equal(states == IMPOSSIBLE, ~possible)
        held = ((states == -1) | (states.T == -1)) & ~np.eye(N, dtype=bool)
        seen = np.where(held, np.nan_to_num(ref.matrix_of(net)), np.nan)
        expected = -ref.summed_log_likelihood(seen, lam, params.eta) / (held.sum() / 2)
        found = score_fold(jc.Fit(fold.training, params), net, fold)["log_loss_joint"]
        assert found == pytest.approx(expected, rel=0.01 if by_blocks else 1e-10)


def without_terms(data, k):
    jc.observe(data, jc.hierarchical_params(data, k))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: jc.cross_validate(net, 2, closeness=True), "nuts"),
        (lambda net: jc.sample_posterior(net, 2, closeness=True, engine="sparse"), "sampled"),
        (lambda net: jc.sample_posterior(net, 2, engine="sampled"), "svi"),
        (lambda net: jc.fit(net, 2, engine="sampled"), "svi"),
        (lambda net: jc.sample_posterior(net, 2, closeness=True, model=print), "closeness"),
        (lambda net: jc.sample_posterior(net, 2, undirected=True, node_reciprocity=True), "no η"),
        (
            lambda net: jc.sample_posterior(network(["layers", "amounts"])[0], 2, amounts=True),
            "one layer",
        ),
        (lambda net: jc.analyze(net.replace(weights=None), amounts=True), "no weights"),
        (lambda net: jc.sample_posterior(net, 2, amounts="counts", model=without_terms), "amounts"),
        (lambda net: jc.cross_validate(net, 2, amounts=True), "nuts"),
        (lambda net: jc.cross_validate(net, 2, score="log_loss_amounts"), "amounts=True"),
        (lambda net: jc.fit(network(["exposure"])[0], 2), "Only a posterior"),
        (lambda net: jc.analyze(network(["exposure"])[0], method="map"), "need a posterior"),
        (lambda net: jc.analyze(net, covariates=[same(dict.fromkeys(range(N)))]), "--impute"),
        (
            lambda net: jc.analyze(net, covariates=[same(dict.fromkeys(range(N)))], impute=True),
            "a quarter",
        ),
        (lambda net: jc.fit_crep(network(["layers"])[0], 2), "one layer"),
    ],
)
def test_what_does_not_combine_is_refused(call, message):
    with pytest.raises(jc.InputError, match=message):
        call(network([])[0])
