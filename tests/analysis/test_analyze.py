from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference as ref
from analyses import HOSTILE

import jcrep_jax as jc
from jcrep_jax.analysis import running
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.evaluate.cross_validation import choose_k
from jcrep_jax.fitting.job import Dataset, Finished
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import Extension
from jcrep_jax.io import read_node_table

# With the posterior's tests, whose compiled sampler these share.
pytestmark = [pytest.mark.optimised, pytest.mark.xdist_group("posterior")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("analysis")


@pytest.fixture(scope="module")
def analysis(folder):
    net = jc.generate(40, 2, avg_degree=16, eta=1, seed=0)[0]
    net = net.replace(
        nodes=[*HOSTILE, *(f"n{i}" for i in range(40 - len(HOSTILE)))], notes=["Read <i>x</i>."]
    )
    with ref.without_advice():
        return jc.analyze(net, folder)


def test_no_reciprocity_is_claimed_where_eta_is_1(analysis, folder):
    assert analysis.k == 2 and analysis.result.settings["method"] == "hmc"
    assert "no clear evidence of reciprocity" in (folder / "report.html").read_text()
    assert "There are 2 communities" in repr(analysis) and "HMC" in repr(analysis)
    assert list(read_node_table(folder / "memberships.csv").index[: len(HOSTILE)]) == HOSTILE
    tried = " and ".join(map(str, analysis.cv.means.index[-2:]))
    assert f"{tried} by cross-validation on" in (folder / "methods.txt").read_text("utf-8")
    assert jc.load(folder / "posterior.npz").nodes == analysis.result.nodes


@pytest.mark.optimised(False)
def test_a_network_without_communities_gets_k_1():
    analysis = jc.analyze(jc.generate(40, 1, avg_degree=16, eta=6)[0], method="map")
    assert analysis.k == 1 and "no sign of communities:" in analysis.answer()["communities"]
    assert "no interval" in analysis.answer()["reciprocity"]


@pytest.mark.optimised(False)
def test_a_thin_network_without_communities_gets_k_1_although_map_fits_favour_more():
    cv = jc.cross_validate(
        jc.generate(40, 1, avg_degree=6, eta=8, seed=0)[0], [1, 2, 3], prior=jc.Prior()
    )
    assert jc.cross_validate(cv.network, [1, 2, 3]).best_k == 1
    assert cv.best_k == 1 == cv.plausible_k[0]
    assert choose_k(cv.scores.drop(columns="log_loss_calibrated"), cv.score, "one_se") > 1


def test_plots_draw_on_the_axes_given_and_leave_dollars_alone(analysis, map_fit):
    axes = plt.subplots(3, 3)[1]
    calls = [
        (jc.plot.network, analysis.result),
        (jc.plot.affinity, map_fit),
        (jc.plot.convergence, map_fit),
        (jc.plot.scores_by_k, analysis.cv),
        (jc.plot.eta_posterior, analysis.result),
        (jc.plot.goodness_of_fit, analysis.check),
    ]
    for (draw, subject), ax in zip(calls, axes.flat, strict=False):
        assert draw(subject, ax=ax) is ax and ax.has_data()
    observed, model = (
        ax.images[0].get_array() for ax in jc.plot.adjacency(analysis.result, ax=axes[2, :2])
    )
    assert observed.sum() == analysis.result.network.n_edges and model.sum() == pytest.approx(
        observed.sum(), rel=0.05
    )
    dollars = [
        text
        for text in (*axes[0, 0].texts, *axes[2, 0].get_xticklabels())
        if text.get_text() == "$5_$"
    ]
    assert len(dollars) == 2 and not any(text.get_parse_math() for text in dollars)
    assert np.sum(jc.plot.affinity(map_fit).images[0].get_array()) == pytest.approx(100)
    assert "<b>" not in analysis.result._repr_html_()
    plt.close("all")


def test_an_unsettled_k_is_not_stated_as_fact(analysis):
    cv = SimpleNamespace(plausible_k=(2, 4), means=analysis.cv.means)
    words = replace(analysis, cv=cv).answer()["communities"]
    assert "about 2 communities" in words and "from 2 to 4" in words


@pytest.mark.parametrize("second_run_settles", [True, False])
def test_a_sampler_that_diverges_is_run_again(analysis, monkeypatch, second_run_settles):
    good, calls = analysis.result, []
    bad = replace(good, trace=good.trace | {"diverging": np.ones_like(good.trace["diverging"])})

    def run(job, *_):
        calls.append(job.sampler.target_accept)
        return Finished(good if len(calls) == 2 and second_run_settles else bad, [])

    monkeypatch.setattr(PosteriorJob, "run", run)
    model = running._sampled(make_plan(Request(Dataset(good.network, False))).plain.whole, 2)
    assert calls == [0.8, 0.95] and model.was_run_again
    assert replace(analysis, result=model.result).settled == second_run_settles


@pytest.mark.parametrize(("wanted", "rounds"), [(0, 1), (2, 3), (99, 4)])
def test_chains_go_on_for_as_long_as_is_needed_within_their_budget(analysis, wanted, rounds):
    asked = []

    def needs_more(post):
        asked.append(post.eta.size)
        return len(asked) <= wanted

    job = make_plan(Request(Dataset(analysis.result.network, False))).plain.whole.for_folds(2, True)
    sampler = replace(job.sampler, chains=2, warmup=20, draws=10)
    post = replace(job, sampler=sampler, extension=Extension(4, needs_more)).run(2, False).result
    assert post.eta.size == 20 * rounds and asked == [20, 40, 60][:rounds]
    assert post.settings["draws"] == 10 * rounds


@pytest.mark.optimised(False)
def test_a_tiny_undirected_network_is_reported_as_one(tmp_path):
    ring = [(i, (i + step) % 8) for i in range(8) for step in (1, 7)]
    with pytest.warns(jc.ReliabilityWarning, match="only 8 ties"):
        found = jc.analyze(ring, tmp_path, k=1, method="map", cautions=["Mind <this>."])
    pairs = {frozenset(pair) for pair in found.missing_links[["source", "target"]].to_numpy()}
    assert len(found.missing_links) == len(pairs) == 28 - 8
    page = (tmp_path / "report.html").read_text()
    assert "8 nodes and 8 undirected ties" in page and "<li>Mind &lt;this&gt;.</li>" in page


@pytest.mark.optimised(False)
def test_a_single_tie_gets_an_answer():
    with ref.without_advice():
        found = jc.analyze([("a", "b")], method="map")
    assert found.k == 1 and "too few nodes" in found.choices[0]
