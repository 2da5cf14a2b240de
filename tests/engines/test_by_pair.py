"""Closeness, covariates, groups and impossible ties on every engine, against brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.engines.data import network_data
from jcrep_jax.engines.likelihood import data_log_likelihood
from jcrep_jax.engines.planner import Planner, SamplePlanner
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.network import HiddenBlocks
from jcrep_jax.results import ranking
from jcrep_jax.simulate.sampler import draw_by_pair
from jcrep_jax.terms.closeness import Closeness, mean_nearness
from jcrep_jax.terms.exposure import exposure_term
from jcrep_jax.terms.groups import GroupEta
from jcrep_jax.terms.node_reciprocity import NodeReciprocity


def study(n, n_groups, seed=0):
    """A network with unobserved and one-way impossible ties, and which of its ties are possible."""
    rng = np.random.default_rng(seed)
    group = np.unique((n_groups * rng.random(n) ** 2).astype(int), return_inverse=True)[1]
    together = np.equal.outer(group, group)
    possible = together & (rng.random((n, n)) > 0.05) & ~np.eye(n, dtype=bool)
    matrix = np.where(possible, ref.random_matrix(n, seed, 0.1, missing=0.04), 0)
    net = ref.network_of(matrix).replace(
        groups=group if n_groups > 1 else None,
        impossible=np.nonzero(together & ~possible & ~np.eye(n, dtype=bool)),
    )
    return net, matrix, possible, group


def all_terms(group, seed=0):
    """Every term at once, and literally what they multiply λ and η by."""
    rng, n = np.random.default_rng(seed), len(group)
    places, kind, age = rng.normal(size=(n, 2)) * 2, rng.integers(3, size=n), rng.normal(size=n)
    matrix, r = rng.normal(size=(n, n)), rng.normal(size=n) / 3
    peak, shift = rng.uniform(2, 4, (2, group.max() + 1))
    levels, hours = rng.dirichlet([0.3] * 3, n), 4 * rng.random(n) * (rng.random(n) > 0.2)
    terms = [
        Closeness(values=places, background=0.1, edge=1.5, peak=peak, groups=group),
        jc.terms.same(kind, 0.7, centre=0.3),
        jc.terms.difference(age, -0.4, centre=1.0),
        jc.terms.matrix(matrix, 0.2),
        jc.terms.same(levels, 0.5, centre=0.3),
        exposure_term(hours, 0.8),
        jc.terms.custom(lambda i, j: 0.3 * jnp.tanh(j - i) - 0.2 * (i > 0) * j**2, age),
        jc.terms.difference(age, 0.3, centre=1.0, on="eta"),
        NodeReciprocity(values=r, on="eta"),
        GroupEta(values=group, shift=shift - 3, on="eta"),
    ]

    alike, gap = np.equal.outer(kind, kind) - 0.3, np.abs(np.subtract.outer(age, age)) - 1
    fall = np.log(2) + 1.5
    squared = ((places[:, None] - places[None]) ** 2).sum(axis=2) * (fall + fall**2 / 4)
    nearness = 1 / (1 + np.expm1(2 * (np.sqrt(1 + squared) - 1)) / np.expm1(fall))
    on_rate = np.exp(0.7 * alike - 0.4 * gap + 0.2 * matrix) * (0.1 + peak[group, None] * nearness)
    watched = np.add.outer(hours, hours)
    on_rate *= np.exp(0.5 * (levels @ levels.T - 0.3)) * (watched + (watched == 0)) ** 0.8
    on_rate *= np.exp(0.3 * np.tanh(age - age[:, None]) - 0.2 * np.outer(age > 0, age**2))
    return terms, on_rate, np.exp(0.3 * gap + np.add.outer(r, r) + shift[group, None] - 3)


def tiled(net, params, terms):
    with jax.enable_x64(True):
        return float(jax.jit(data_log_likelihood)(network_data(net, by_pair=True), params, terms))


@pytest.mark.parametrize(
    ("n", "n_groups", "cells"), [(9, 1, 10**6), (400, 1, 0), (150, 6, 10**6), (150, 6, 0)]
)
def test_the_tiled_sum_is_the_brute_force_one(n, n_groups, cells, monkeypatch):
    monkeypatch.setattr("jcrep_jax.engines.data._MOST_SPELLED_OUT", cells)
    (net, matrix, possible, group), params = study(n, n_groups), ref.random_params(n, 3, 0, 0.05)
    terms, on_rate, on_eta = all_terms(group)
    expected = ref.summed_log_likelihood(
        matrix, ref.rates(params) * on_rate * possible, params.eta * on_eta
    )
    assert tiled(net, params, terms) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("n", "n_groups", "cells"),
    [(9, 1, 10**6), (150, 6, 10**6), (150, 6, 0)],
    ids=["one tile", "several", "with the ties listed apart"],
)
def test_the_gradient_is_that_of_the_value(n, n_groups, cells, monkeypatch):
    monkeypatch.setattr("jcrep_jax.engines.data._MOST_SPELLED_OUT", cells)
    (net, _, _, group), params = study(n, n_groups), ref.random_params(n, 3, 0, 0.05)
    leaves, shape = jax.tree.flatten((params, all_terms(group)[0]))
    moving = [i for i, leaf in enumerate(leaves) if np.asarray(leaf).dtype == float]
    rng, data = np.random.default_rng(0), network_data(net, by_pair=True)
    ways = {i: leaves[i] * rng.normal(size=np.shape(leaves[i])) for i in moving}

    def moved(step):
        return shape.unflatten(
            [x + step * ways[i] if i in ways else x for i, x in enumerate(leaves)]
        )

    with jax.enable_x64(True):
        slope = float(jax.jit(jax.grad(lambda step: data_log_likelihood(data, *moved(step))))(0.0))
    assert slope == pytest.approx(
        (tiled(net, *moved(1e-6)) - tiled(net, *moved(-1e-6))) / 2e-6, rel=1e-5
    )


def test_an_undirected_gradient_is_that_of_the_plain_engine():
    matrix, (u, _, w, _) = ref.random_matrix(9, 0), ref.random_params(9, 2, 0)
    data = network_data(ref.network_of(np.maximum(matrix, matrix.T)), undirected=True, by_pair=True)

    def value(terms, u, w):
        return data_log_likelihood(data, jc.Params(u, u, w + w.T, None), terms)

    idle = [Closeness(values=np.zeros((9, 1)), background=0.5, edge=2.0, peak=0.5)]
    found, expected = (jax.jit(jax.grad(value, (1, 2)))(x, u, w) for x in (idle, []))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4)


def test_with_all_scales_at_0_closeness_is_the_plain_model():
    net, params = study(9, 1)[0], ref.random_params(9, 3, 0)
    near = Closeness(
        values=np.zeros((9, 6)), background=0.3, edge=2.0, peak=0.7 / mean_nearness(np.zeros(6), np)
    )
    assert tiled(net, params, [near]) == pytest.approx(jc.log_likelihood(net, params), abs=1e-9)


def test_the_mean_of_nearness_is_that_of_random_positions():
    scales = np.array([2.0, 1.0, 0.3])
    squared = ((np.random.default_rng(0).normal(size=(200_000, 3)) * scales) ** 2).sum(axis=1) * 2
    expected = np.exp(2 - 2 * np.sqrt(1 + 0.8133 * squared)).mean()
    assert mean_nearness(scales, np) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("n_groups", "by_blocks"), [(1, True), (3, True), (1, False)])
@pytest.mark.optimised
def test_the_sampled_sum_is_unbiased(n_groups, by_blocks):
    (net, _, _, group), params = study(150, n_groups), ref.random_params(150, 3, 0, 0.05)
    if by_blocks:
        hidden = np.add.outer(range(3), range(3)) % 3 == 0
        net = net.hide_blocks(HiddenBlocks(np.arange(150) % 3, hidden))
    else:
        net = net.hide(
            [(i, j) for i in range(150) for j in range(150) if (i + j) % 5 == 0 != i - j]
        )
    terms = all_terms(group)[0]
    seen = ref.matrix_of(net)
    on_rate, on_eta = all_terms(group)[1:]
    possible = study(150, n_groups)[2]
    expected = ref.summed_log_likelihood(
        np.where(possible, seen, 0), ref.rates(params) * on_rate * possible, params.eta * on_eta
    )
    with jax.enable_x64(True):
        data = SamplePlanner(net, net, False, None).data_for(terms[0].values)
        estimate = jax.jit(lambda key: data_log_likelihood(data.resampled(key), params, terms))
        found = np.array([estimate(key) for key in jax.random.split(jax.random.PRNGKey(0), 1500)])
    error = found.std() / np.sqrt(len(found))
    assert 0 < error < 1e-3 * abs(expected) and abs(found.mean() - expected) < 4 * error


@pytest.mark.parametrize(("n", "n_groups"), [(9, 1), (9, 3), (500, 5)])
def test_the_plain_likelihood_honours_groups_and_impossible_ties(n, n_groups):
    (net, matrix, possible, group), params = study(n, n_groups), ref.random_params(n, 3, 0, 0.05)
    found, lam = jc.log_likelihood(net, params), ref.rates(params) * possible
    brute_force = ref.enumerated_log_likelihood if n < 20 else ref.summed_log_likelihood
    assert found == pytest.approx(brute_force(matrix, lam, params.eta), abs=1e-9)
    cuts = (np.ix_(group == g, group == g) for g in set(group))
    assert found == pytest.approx(
        sum(brute_force(matrix[cut], lam[cut], params.eta) for cut in cuts), abs=1e-9
    )
    if n > 20:
        with jax.enable_x64(True):
            bound = jc.log_likelihood(Planner(net, 1e-3).data_for(params), params)
        assert found * (1 + 2e-3) < bound <= found + 1e-8


def test_the_work_follows_the_groups_and_not_the_square_of_the_nodes():
    net = jc.Network(range(20_000), [0], [1], groups=np.arange(20_000) // 25)
    engine = network_data(net).layers[0].engine
    assert engine.tiles.in_use.sum() * engine.slab_nodes.shape[1] ** 2 < 2 * 800 * 25**2


@pytest.mark.parametrize(("n_groups", "direct_below"), [(1, 0), (4, 0), (4, 200)])
def test_draws_have_each_pairs_probabilities(n_groups, direct_below):
    (net, _, possible, group), params = study(60, n_groups), ref.random_params(60, 3, 0, 0.03)
    terms, on_rate, on_eta = all_terms(group)
    lam = ref.rates(params) * on_rate * possible
    table = ref.pair_table(lam, lam.T, params.eta * on_eta)
    model = PairModel.of(params, terms)
    rng = np.random.default_rng(0)
    drawn = np.zeros((400, 60, 60))
    for matrix in drawn:
        matrix[draw_by_pair(model, net, rng, direct_below)] = 1
    assert not drawn[:, ~possible].any()
    for seen, p in ((drawn * (1 - drawn.mT), table[1, 0]), (drawn * drawn.mT, table[1, 1])):
        assert seen.mean(axis=0).sum() == pytest.approx(p.sum(), abs=4 * np.sqrt(p.sum() / 200))
        misfit = (seen.mean(axis=0) - p)[p > 0.01] ** 2 / (p * (1 - p) / 400)[p > 0.01]
        assert misfit.mean() == pytest.approx(1, abs=4 * np.sqrt(4 / len(misfit)))


@pytest.mark.parametrize("n_groups", [1, 4])
def test_the_shortlist_holds_the_highest_rates(n_groups):
    (net, matrix, possible, group), params = study(300, n_groups), ref.random_params(300, 3, 0)
    terms, on_rate, _ = all_terms(group)
    *_, (i, j) = ranking.shortlist(net, PairModel.of(params, terms), 50)
    lam = ref.rates(params) * on_rate * (possible & (matrix != 1) & (matrix.T == 0))
    np.testing.assert_allclose(lam[i, j], np.sort(lam, axis=None)[::-1][:50])
