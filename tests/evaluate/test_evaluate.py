import numpy as np
import pandas as pd
import pytest
import reference as ref
from sklearn import metrics as sk

import jcrep_jax as jc
from jcrep_jax.evaluate.cross_validation import CrossValidation, choose_k
from jcrep_jax.evaluate.folds import make_folds, score_fold
from jcrep_jax.fitting.point.job import PointJob


@pytest.mark.parametrize("hide_blocks", [False, True])
def test_folds_are_symmetric_and_hide_each_pair_once(planted, hide_blocks):
    hidden = [
        np.isnan(ref.matrix_of(fold.training)) for fold in make_folds(planted[0], 5, 0, hide_blocks)
    ]
    assert all(np.array_equal(mask, mask.T) for mask in hidden)
    assert np.array_equal(sum(hidden), 1 - np.eye(40))


@pytest.mark.parametrize("hide_blocks", [False, True])
def test_held_out_ties_do_not_reach_the_fit(planted, hide_blocks):
    matrix, fits = ref.matrix_of(planted[0]), []
    held = np.isnan(ref.matrix_of(next(make_folds(planted[0], 5, 0, hide_blocks)).training))
    for ties in (matrix, np.where(held, 1 - matrix, matrix)):
        whole = ref.network_of(ties)
        training = next(make_folds(whole, 5, 0, hide_blocks)).training
        fits.append(
            PointJob.from_options(whole, {"prior": jc.Prior(), "restarts": 2})
            .run(2, False, training)
            .result
        )
    assert all(np.array_equal(x, y) for x, y in zip(fits[0].params, fits[1].params, strict=True))


@pytest.mark.parametrize(("hide_blocks", "tolerance"), [(False, 1e-10), (True, 0.01)])
def test_a_folds_scores_are_those_of_all_its_observed_ties(hide_blocks, tolerance):
    net, params = jc.generate(120, 2, avg_degree=12, eta=10, degree_exponent=2.5)
    net = net.replace(unobserved=(np.zeros(60, int), np.arange(60)))
    fold = next(make_folds(net, 5, 0, hide_blocks))
    fit, matrix = jc.Fit(fold.training, params), ref.matrix_of(net)
    held = np.isnan(ref.matrix_of(fold.training)) & ~np.isnan(matrix)
    scores = score_fold(fit, net, fold)
    for kind in ("marginal", "conditional"):
        p = fit.matrix(kind, given=net).to_numpy()[held]
        assert scores[f"auc_{kind}"] == pytest.approx(
            sk.roc_auc_score(matrix[held], p), rel=tolerance
        )
        assert scores[f"log_loss_{kind}"] == pytest.approx(
            sk.log_loss(matrix[held], p), rel=tolerance
        )
    both = held & held.T
    expected = -ref.dense_log_likelihood(np.where(both, matrix, np.nan), params) / (both.sum() / 2)
    assert scores["log_loss_joint"] == pytest.approx(expected, rel=tolerance)


def test_the_planted_k_is_found_with_one_compilation_for_each_k():
    net = jc.generate(90, 3, avg_degree=24, eta=5)[0]
    with ref.counting_traces() as lowered:
        cv = jc.cross_validate(net)
    assert cv.best_k == 3 and cv.scores["k"].unique().tolist() == [1, 2, 3, 4, 5]
    assert sum("advance" in name for name in lowered) == 5
    assert len(cv.scores) == 25 and "Best K: 3" in repr(cv)
    refit = cv.refit()
    assert (refit.k, refit.network.n_unobserved) == (3, 0) and refit.settings["prior"]


def test_a_fold_without_edges_does_not_poison_the_mean():
    cv = jc.cross_validate(jc.Network(range(8), [0, 1, 2, 4], [1, 0, 3, 5]), iter([1, 2]), folds=7)
    assert (cv.scores["n_edges"] == 0).any() and cv.scores["auc_marginal"].isna().any()
    assert cv.means.filter(regex="auc|loss").notna().all().all()


@pytest.mark.parametrize("third", [[1.3, 1.5, 3.1], [0.999, 1.999, 2.999]], ids=["noisy", "tiny"])
def test_the_rules_differ_on_a_doubtful_gain(third):
    losses = {1: [3, 4, 5], 2: [1, 2, 3], 3: third}
    table = pd.DataFrame(
        [(k, f, x, -x) for k in losses for f, x in enumerate(losses[k])],
        columns=["k", "fold", "log_loss_joint", "auc_marginal"],
    )
    for score in ("log_loss_joint", "auc_marginal"):
        assert (choose_k(table, score, "one_se"), choose_k(table, score, "best")) == (2, 3)


@pytest.mark.parametrize(
    ("method", "options"),
    [("gradient", {}), ("svi", {"steps": 400, "draws": 50}), ("crep", {}), ("multitensor", {})],
)
def test_every_method_can_be_cross_validated_and_checked(planted, method, options):
    with ref.without_advice():
        cv = jc.cross_validate(planted[0], 2, method=method, max_folds=2, **options)
        check = jc.goodness_of_fit(cv.refit(threads=1), draws=30)
    assert cv.means.at[2, "auc_conditional"] > 0.65
    assert check.table.at["edges", "mean"] == pytest.approx(planted[0].n_edges, rel=0.35)


def test_the_map_fit_beats_a_constant_on_real_networks(data_dir):
    for name, k in (
        ("highschool_data.dat", 4),
        ("bats_lick_matrix.csv", 2),
        ("UKfaculty_edges.csv", 4),
    ):
        net = jc.read_network(data_dir / name)
        p = net.n_edges / (net.n_nodes * (net.n_nodes - 1))
        assert jc.cross_validate(net, k).means.at[k, "log_loss_conditional"] < -p * np.log(p) - (
            1 - p
        ) * np.log(1 - p)


def test_goodness_of_fit_passes_the_true_model_and_names_a_wrong_one():
    net, truth = jc.generate(300, 2, avg_degree=14, eta=40)
    i, j = np.triu_indices(300, 1)
    right = jc.goodness_of_fit(jc.Fit(net.hide_positions(i[::3], j[::3]), truth), level=0.99)
    assert right.table["reproduced"].all() and "reproduces every" in right.summary()
    assert right.degrees.loc["out", "observed"].sum() == 300
    wrong = jc.goodness_of_fit(jc.Fit(net, truth._replace(eta=1.0)), draws=99)
    assert any("understates reciprocity" in line for line in wrong.failures)
    assert wrong.table.at["reciprocity", "p_value"] == pytest.approx(0.02)


def test_the_high_schools_clustering_is_not_reproduced(data_dir):
    check = jc.goodness_of_fit(ref.quiet_fit(data_dir / "highschool_data.dat", 4))
    assert check.table.at["clustering", "observed"] == pytest.approx(0.38, abs=0.005)
    assert any("understates clustering" in line for line in check.failures)


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ({1: [5, 6, 7], 2: [1, 2, 3], 3: [0.999, 1.999, 2.999]}, (2, 2)),
        ({1: [5, 6, 7], 2: [1.1, 2, 3.5], 3: [1.3, 1.9, 3], 4: [1, 2, 3]}, (2, 4)),
    ],
    ids=["clear", "within the noise"],
)
def test_the_plausible_k(planted, losses, expected):
    rows = [(k, fold, 1, x) for k in losses for fold, x in enumerate(losses[k])]
    table = pd.DataFrame(rows, columns=["k", "fold", "n_edges", "log_loss"])
    best = choose_k(table, "log_loss", "one_se")
    cv = CrossValidation(planted[0], table, best, "log_loss", "one_se", "em", None)
    assert cv.plausible_k == expected


def test_two_folds_of_blocks_tie_all_communities_together():
    net = jc.generate(1600, 3, avg_degree=30, eta=5, overlap=0)[0]
    hidden = [fold.training.hidden_blocks.hidden for fold in make_folds(net, 2, 0)]
    assert (sum(hidden) == 1).all()
    assert jc.cross_validate(net, 3, folds=2, max_folds=1).means.at[3, "auc_marginal"] > 0.68


@pytest.mark.parametrize(
    "options", [{"prior": None}, {"method": "crep"}, {"method": "multitensor"}], ids=str
)
def test_fits_without_a_prior_find_k_by_default(options):
    net = jc.generate(200, 2, avg_degree=30, overlap=0)[0]
    with ref.without_advice():
        cv = jc.cross_validate(net, [1, 2], **options)
        asked = jc.cross_validate(net, 1, score="log_loss_joint", max_folds=1, **options)
    assert (cv.best_k, cv.score, asked.score) == (2, "auc_marginal", "log_loss_joint")
