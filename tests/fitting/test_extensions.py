import numpy as np
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.covariates import absolute_difference, pair, receiver, same, sender
from jcrep_jax.design import build
from jcrep_jax.simulate.sampler import draw_layer

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def layered(matrices):
    layers = {f"layer {i}": ref.network_of(matrix) for i, matrix in enumerate(matrices)}
    return ref.network_of(np.nansum(matrices, axis=0)).replace(layers=layers)


@pytest.mark.parametrize("seed", range(3))
def test_effects_match_enumeration_and_vanish_at_zero(seed):
    matrix, params = ref.random_matrix(7, seed, missing=0.25), ref.random_params(7, 3, seed)
    net, rng = ref.network_of(matrix), np.random.default_rng(seed)
    (x, z), (beta, gamma), r = rng.normal(size=(2, 7, 7)), rng.normal(size=2), rng.normal(size=7)
    for size in (1, 0):
        lam = ref.rates(params) * np.exp(size * beta * x)
        eta = params.eta * np.exp(size * (gamma * (z + z.T) + np.add.outer(r, r)))
        terms = [jc.terms.matrix(x, size * beta), jc.terms.matrix(z + z.T, size * gamma, on="eta")]
        terms.append(jc.terms.node_reciprocity(net, values=size * r))
        assert jc.log_likelihood(net, params, terms=terms) == pytest.approx(
            ref.enumerated_log_likelihood(matrix, lam, eta), abs=1e-9
        )


def test_layers_match_enumeration_and_one_layer_is_the_plain_model():
    matrices = [ref.random_matrix(7, seed, missing=0.2) for seed in range(2)]
    params = ref.random_params(7, 3, 0)
    w = np.stack([params.w, params.w.T * 2])
    parts = [
        ref.enumerated_log_likelihood(m, params.u @ x @ params.v.T, params.eta)
        for m, x in zip(matrices, w, strict=True)
    ]
    assert jc.log_likelihood(layered(matrices), params._replace(w=w)) == pytest.approx(
        sum(parts), abs=1e-9
    )
    assert jc.log_likelihood(layered(matrices[:1]), params._replace(w=w[:1])) == pytest.approx(
        parts[0], abs=1e-9
    )


def test_layers_are_fitted_predicted_sampled_and_saved(planted, tmp_path):
    net, truth = planted
    other = jc.Fit(net, truth._replace(w=truth.w[::-1])).sample()
    both = layered([ref.matrix_of(net), ref.matrix_of(other)])
    em = jc.fit(both, 2, prior=jc.Prior(), restarts=4, tol=1e-10)
    gradient = jc.fit(
        both, 2, prior=jc.Prior(), method="gradient", init=em.params._replace(eta=2.0), tol=1e-10
    )
    assert gradient.objective == pytest.approx(em.objective, rel=1e-6)
    with ref.without_advice():
        post = jc.sample_posterior(both, 2, method="svi", draws=50)
    for result in (em, post):
        result.save(tmp_path / "saved.npz")
        result = jc.load(tmp_path / "saved.npz")
        assert (
            result.params.w.shape == (2, 2, 2)
            and jc.metrics.cosine_similarity(result, truth) > 0.95
        )
        within = result.predict([(i, i + 1) for i in range(15)]).groupby("layer")["marginal"].mean()
        assert within["layer 0"] > 3 * within["layer 1"]
        assert list(result.sample().layers) == list(
            both.layers
        ) and "layer" in result.missing_links(3)
        assert jc.goodness_of_fit(result, draws=40).table.at["edges", "reproduced"]
    assert jc.cross_validate(both, 2, max_folds=1).means.at[2, "auc_conditional"] > 0.7


@pytest.fixture(scope="module")
def with_effects():
    n, rng = 50, np.random.default_rng(0)
    net, params = jc.generate(n, 1, avg_degree=14, eta=3)
    nodes = pd.DataFrame({"age": rng.normal(size=n), "sex": rng.choice(["f", "m"], n)})
    alike = np.equal.outer(*[nodes["sex"].to_numpy(str)] * 2) - 0.5
    r = rng.normal(size=n)
    params = params._replace(u=params.u * np.exp(0.6 * nodes[["age"]].to_numpy()))
    edges = draw_layer(
        params,
        [
            jc.terms.matrix(alike, 1.0),
            jc.terms.matrix(alike, -1.5, on="eta"),
            jc.terms.node_reciprocity(net, values=r),
        ],
        net,
        rng,
    )
    net = jc.Network(net.nodes, *edges, attributes=nodes)
    options = {"chains": 2, "draws": 300, "warmup": 200}
    with ref.without_advice():
        full = jc.sample_posterior(
            net,
            1,
            covariates=[same("sex"), receiver("sex"), sender("age")],
            eta_covariates=[same("sex")],
            node_reciprocity=True,
            **options,
        )
        return full, jc.sample_posterior(net, 1, **options), r


@pytest.mark.optimised
def test_planted_effects_are_recovered_under_their_names(with_effects):
    full, _, r = with_effects
    table = full.effects(0.995)
    assert table["effect"].tolist() == [
        "sender age",
        "receiver sex: m against f",
        "same sex",
        "same sex",
    ]
    assert table["acts_on"].tolist() == ["lambda"] * 3 + ["eta"]
    assert ((table["low"] < [0.6, 0, 1, -1.5]) & (table["high"] > [0.6, 0, 1, -1.5])).all()
    assert (table["low"][[0, 2]] > 0).all()
    assert np.corrcoef(full.node_reciprocity()["median"].sort_index(), r)[0, 1] > 0.5


def test_effects_reach_predictions_draws_files_and_loo(with_effects, tmp_path):
    full, plain, _ = with_effects
    full.save(tmp_path / "full.npz")
    loaded = jc.load(tmp_path / "full.npz")
    pairs = loaded.to_arviz(log_likelihood=True).log_likelihood["pairs"]
    np.testing.assert_allclose(pairs.sum("pair"), full.trace["log_likelihood"])
    assert loaded.effects().equals(full.effects())
    assert jc.goodness_of_fit(loaded).table.loc[["edges", "reciprocity"], "reproduced"].all()
    with ref.without_advice():
        table = jc.compare({"plain": plain, "full": loaded})
    assert (
        table.index[0] == "full"
        and table.at["plain", "difference"] > 2 * table.at["plain", "difference_se"]
    )


def test_arvizs_warnings_are_passed_on(with_effects, monkeypatch):
    import warnings

    import arviz

    def complaining(*arguments, loo=arviz.loo, **options):
        warnings.warn("a large Pareto k", UserWarning, stacklevel=1)
        return loo(*arguments, **options)

    monkeypatch.setattr(arviz, "loo", complaining)
    with pytest.warns(jc.ReliabilityWarning, match="'plain': a large Pareto k"):
        jc.compare({"plain": with_effects[1]})


def test_covariates_may_come_from_a_generator(planted):
    net = planted[0].replace(attributes=pd.DataFrame({"sex": np.arange(40) % 2}))
    given = (same(name) for name in ["sex"])
    with ref.without_advice():
        post = jc.sample_posterior(net, 1, covariates=given, method="svi", steps=8, draws=4)
    assert post.effects()["effect"].tolist() == ["same sex"]


def test_covariates_are_matched_by_label():
    net = jc.as_network([(1, 2), (2, 3)])
    table = pd.DataFrame(
        [[0, 1, 2], [3, 0, 4], [5, 6, 0]], index=["3", "2", "1"], columns=["3", "2", "1"]
    )
    design = build(net, [pair(table), absolute_difference({"3": 10, "1": 0, "2": 4})], [], False)
    matrix, difference = design.of_pairs
    np.testing.assert_allclose(matrix.cells[0, 1:] + 3.5, [6, 5])
    np.testing.assert_allclose(difference.values - difference.values[0], [0, 4, 10])
    assert difference.centre == pytest.approx(20 / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": [sender("height")]}, "no attribute 'height'"),
        ({"covariates": [sender({1: 1, 2: np.nan, 3: 2})]}, "missing for 1 node: 2"),
        ({"covariates": [sender({1: 1, 2: 2})]}, "No node 3"),
        ({"covariates": [same({1: "a", 2: "a", 3: "a"})]}, "same everywhere"),
        ({"covariates": [absolute_difference({1: "a", 2: "b", 3: "a"})]}, "not numeric"),
        ({"covariates": [pair(np.array([[0, 1, np.nan], [1, 0, 2], [1, 2, 0]]))]}, r"\(1, 3\)"),
        ({"eta_covariates": [pair(np.arange(9).reshape(3, 3))]}, "symmetric"),
        ({"covariates": ["age"]}, "jc.covariates"),
        ({"node_reciprocity": True, "engine": "sparse"}, "exact engine"),
    ],
)
def test_bad_covariates_are_named(options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.sample_posterior([(1, 2), (2, 3)], 1, **options)


def test_effects_by_pair_run_on_a_large_network_without_a_matrix():
    net, rng = jc.generate(5000, 1, avg_degree=8, eta=100)[0], np.random.default_rng(0)
    side = rng.integers(2, size=5000)
    kept = (side[net.sources] == side[net.targets]) | (
        np.minimum(net.sources, net.targets) % 4 == 0
    )
    net = jc.Network(net.nodes, net.sources[kept], net.targets[kept])
    options = {"method": "svi", "steps": 300, "draws": 10, "node_reciprocity": True}
    with ref.without_advice():
        post = jc.sample_posterior(net, 1, covariates=[same(dict(enumerate(side)))], **options)
    assert post.settings["engine"] == "sampled" and post.effects()["low"][0] > 0.5
    assert max(x.size for x in post.constants.values()) == 5000
    drawn = post.sample()
    assert np.mean(side[drawn.sources] == side[drawn.targets]) == pytest.approx(0.8, abs=0.03)
    assert len(post.missing_links(5)) == 5
