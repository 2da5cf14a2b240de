"""`analyze` on a survey that asked both sides."""

import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore::jcrep_jax.JCRepWarning")]


def survey(repeats):
    """Independent ties, of which people recall 70%."""
    n, rng = 60, np.random.default_rng(0)
    true = (rng.random((n, n)) < 0.12) & ~np.eye(n, dtype=bool)
    gives, gets = (x & (rng.random((n, n)) < 0.7) for x in (true, true.T))
    copied = (gives | gets) & (rng.random((n, n)) < repeats)
    return jc.as_network([gives | copied, gets | copied], questions=("gives", "gets"))


def test_repetition_is_named_and_is_no_reciprocity(tmp_path):
    analysis = jc.analyze(net := survey(0.4), tmp_path, k=1, method="svi")
    readings = analysis.readings
    assert analysis.verdict == "unclear"
    assert readings.at["union", "eta"] > 10 > 2.5 > readings.at["model", "eta"]
    assert readings.at["union", "reciprocity"] > 0.6 > 0.2 > readings.at["model", "reciprocity"]
    low, high = analysis.result.eta_interval(0.95)
    assert low < 1 < high
    assert "of the raw reciprocity is repetition" in analysis.answer()["reports"]
    assert "copied a name" in analysis.methods()
    assert "The most doubtful ties" in (tmp_path / "report.html").read_text("utf-8")
    assert len(pd.read_csv(tmp_path / "true_ties.csv")) == net.reading("union").n_edges


def test_where_every_name_is_repeated_nothing_is_claimed():
    analysis = jc.analyze(survey(1.0), k=1, method="svi")
    assert analysis.verdict == "unclear"
    assert analysis.answer()["reports"].startswith("These answers cannot tell")
