import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc


@pytest.fixture(scope="module")
def case():
    matrix, params = ref.random_matrix(9, 4, missing=0.2), ref.random_params(9, 2, 4)
    return matrix, params, jc.Fit(ref.network_of(matrix), params)


def test_every_column_follows_from_the_four_states(case):
    matrix, params, fit = case
    lam = ref.rates(params)
    table = fit.predict([(str(i), j) for i in range(9) for j in range(9) if i != j], moments=True)
    for row in table.itertuples():
        i, j = row.source, row.target
        p = ref.pair_table(lam[i, j], lam[j, i], params.eta)
        there, back, seen = p[1, 0] + p[1, 1], p[0, 1] + p[1, 1], matrix[j, i]
        conditional = there if np.isnan(seen) else p[1, seen] / (p[1, seen] + p[0, seen])
        expected = (
            there,
            conditional,
            p[0, 0],
            p[1, 0],
            p[0, 1],
            p[1, 1],
            there * (1 - there),
            p[1, 1] - there * back,
        )
        np.testing.assert_allclose(row[3:], expected, rtol=1e-10)
        assert fit.matrix("conditional").loc[i, j] == pytest.approx(conditional)
    assert list(fit.predict([]).columns) == [
        "source",
        "target",
        "marginal",
        "conditional",
        "p00",
        "p10",
        "p01",
        "p11",
    ]


def test_the_reverse_tie_is_read_from_given_by_label(case):
    _, params, fit = case
    odds = ref.rates(params)[2, 5] * np.array([params.eta, 1])
    found = [
        fit.predict([(2, 5)], given=[edge])["conditional"][0] for edge in (("5", "2"), ("2", "5"))
    ]
    np.testing.assert_allclose(found, odds / (1 + odds))


def test_an_unknown_label_is_named(case):
    with pytest.raises(jc.InputError, match="'ghost'"):
        case[2].predict([(0, "ghost")])
    with pytest.raises(jc.InputError, match="'ghost'"):
        case[2].missing_links(node="ghost")


@pytest.mark.parametrize("eta", [0.2, 1.0, 30.0])
def test_missing_links_equal_a_full_ranking(eta):
    matrix = ref.random_matrix(700, 0, density=0.01, missing=0.002)
    u, v, w, _ = ref.random_params(700, 3, 0, 0.01)
    fit = jc.Fit(ref.network_of(matrix), jc.Params(u**4, v**4, w, eta))
    scores = fit.matrix("conditional").to_numpy().copy()
    scores[(matrix == 1) | np.isnan(scores)] = -1
    for options, among in (
        ({}, scores),
        ({"node": 7, "direction": "out"}, scores[7]),
        ({"node": 7}, [scores[7], scores[:, 7]]),
    ):
        found = fit.missing_links(300, **options)
        np.testing.assert_allclose(found["conditional"], np.sort(among, axis=None)[::-1][:300])
        assert (found["state"] == "unobserved").tolist() == np.isnan(
            matrix[found["source"], found["target"]]
        ).tolist()


def test_a_full_matrix_of_a_huge_network_is_refused():
    n = 1_000_000
    fit = jc.Fit(
        jc.Network(range(n), [0], [1]),
        jc.Params(np.ones((n, 1)), np.ones((n, 1)), np.eye(1) / n, 2.0),
    )
    with pytest.raises(jc.InputError, match=r"8,000.0 GB.*missing_links"):
        fit.matrix()
    assert fit.missing_links(2)[["source", "target"]].values.tolist()[0] == [1, 0]


def test_memberships_follow_their_formula_whatever_the_scale_and_column_order(map_fit):
    u, v, w, eta = map_fit.params
    sent = np.einsum("ik,kq,jq->ik", u, w, v)
    np.testing.assert_allclose(
        map_fit.memberships("out").iloc[:, :2], sent / sent.sum(axis=1, keepdims=True)
    )
    c, d = np.array([100, 0.1]), np.array([0.01, 7])
    other = jc.Fit(
        map_fit.network, jc.Params(u * c, (v * d)[:, ::-1], (w / np.outer(c, d))[:, ::-1], eta)
    )
    for direction in ("both", "out", "in"):
        np.testing.assert_allclose(
            other.memberships(direction).astype(float), map_fit.memberships(direction).astype(float)
        )


def test_non_respondents_ties_are_filled_in_from_what_others_said(data_dir):
    net = jc.read_network(data_dir / "sorority_matrix_wmissingdata.csv")
    unknown = net.unobserved()
    assert unknown["source"].nunique() == 14
    table = jc.fit(net, 4, prior=jc.Prior()).predict(unknown)
    reverse = net.tie_states(*net.pair_positions(unknown)[::-1])
    assert (
        table["conditional"][reverse == 1].mean()
        > 10 * table["conditional"][reverse == 0].mean()
        > 0
    )


def test_no_probability_exceeds_1_however_large_the_odds():
    u, v = np.random.default_rng(0).lognormal(15, 8, (2, 60, 1))
    fit = jc.Fit(jc.Network(range(60), [0], [1]), jc.Params(u, v, np.ones((1, 1)), 3.0))
    for name in ("marginal", "conditional", "p10", "p11"):
        assert np.nanmax(fit.matrix(name)) <= 1
