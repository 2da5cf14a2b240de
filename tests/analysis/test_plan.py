"""The plan of an analysis, which is made before anything is fitted."""

import numpy as np
import pytest

import jcrep_jax as jc
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.fitting.job import Dataset


def plan_for(n, **options):
    sources = np.repeat(np.arange(n), 4)
    net = jc.Network(range(n), sources, (sources + np.tile([1, 2, 3, 5], n)) % n)
    return make_plan(Request(Dataset(net, False), **options))


@pytest.mark.parametrize(
    ("n", "method", "folds"), [(30, "hmc", None), (150, "hmc", 3), (5_000, "svi", 1)]
)
def test_the_method_and_the_folds_follow_the_size(n, method, folds):
    plan = plan_for(n)
    assert (plan.method, plan.folds.max_folds) == (method, folds)
    assert plan.second.whole.model.closeness and not plan.plain.whole.model.closeness
    assert {job.sampler.method for job in (*plan.plain, *plan.second)} == {method}


def test_the_account_gives_the_lengths_that_will_be_run():
    small, svi = plan_for(30), plan_for(5_000)
    assert f"4 chains of {small.second.whole.sampler.draws} draws" in " ".join(small.account())
    assert "on 5 folds" in small.account()[-2] and "on 1 fold " in svi.account()[-2]
    assert "circles" in small.account()[-1]
    assert f"{svi.plain.whole.sampler.steps:,} steps" in " ".join(svi.account())


def test_a_point_estimate_has_no_second_model():
    plan = plan_for(30, method="map")
    assert plan.second is None and plan.account() == ["The method map was given."]


def test_a_dense_survey_of_a_village_takes_chains():
    gives, gets = (np.random.default_rng(0).random((2, 110, 110)) < 0.3) & ~np.eye(110, dtype=bool)
    survey = jc.as_network([gives, gets], questions=("gives", "gets"))
    assert make_plan(Request(Dataset(survey, False))).method == "hmc"
    assert make_plan(Request(Dataset(survey.reading("source"), False))).method == "svi"
