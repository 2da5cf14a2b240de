"""What is claimed when chains disagree, and how the answer words it."""

import html
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
import reference as ref
from analyses import analysis_of, posterior_of

import jcrep_jax as jc
from jcrep_jax.analysis.telling.answer import fit_in_words
from jcrep_jax.analysis.telling.report.page import with_code
from jcrep_jax.cli import main
from jcrep_jax.results import convergence
from jcrep_jax.results.convergence import needs_more_draws
from jcrep_jax.results.summary import estimate

SHAPE = (4, 200)
AGREEING, ONE_DOUBTS, ALL_ABOVE = [4, 4, 4, 4], [1.6, 6, 6, 6], [4, 6, 8, 10]


def with_chains(planted, centres, closeness):
    """Each chain's log η, and its one effect, are normal around its centre."""
    post = posterior_of(*planted, [("kin", "lambda", 0, 1)], closeness)
    rng = np.random.default_rng(0)
    drawn = rng.normal(np.array(centres)[:, None], 1, SHAPE)
    trace = {name: rng.normal(size=SHAPE) for name in ("log_likelihood", "log_mean_rate")}
    return replace(post, trace=trace | {"params.eta": np.exp(drawn), "effects": drawn[..., None]})


@pytest.mark.parametrize(
    ("centres", "settled", "verdict"),
    [(AGREEING, True, "more"), (ONE_DOUBTS, False, "unclear"), (ALL_ABOVE, False, "more")],
)
def test_unsettled_chains_claim_only_what_each_supports_alone(planted, centres, settled, verdict):
    near = with_chains(planted, centres, True)
    assert np.mean(near.trace["params.eta"] > 1) > 0.975  # Pooled, they would always claim it.
    found = replace(
        analysis_of(posterior_of(*planted)),
        result=with_chains(planted, AGREEING, False),
        closeness=near,
    )
    assert (found.settled, found.verdict) == (settled, verdict)
    assert found.answer()["effects"].startswith("No covariate") == (verdict == "unclear")
    assert ("did not pass its checks" in found.methods()) == (not settled)
    assert convergence.needs_more_draws(near) == (not settled)


@pytest.mark.parametrize(("eta", "verdict"), [(1.15, "unclear"), (1.4, "more")])
def test_with_closeness_eta_must_clear_1_by_a_margin(planted, eta, verdict):
    near = with_chains(planted, [0] * 4, True)
    narrow = eta * near.trace["params.eta"] ** 0.02
    near = replace(near, trace=near.trace | {"params.eta": narrow})
    plain = with_chains(planted, AGREEING, False)
    found = replace(analysis_of(posterior_of(*planted)), result=plain, closeness=near)
    assert narrow.min() > 1 and found.verdict == verdict
    assert ("not firmly enough" in found.answer()["reciprocity"]) == (verdict == "unclear")


def test_an_effect_alone_can_keep_chains_from_settling(planted):
    good, bad = (with_chains(planted, x, False) for x in (AGREEING, ALL_ABOVE))
    mixed = replace(good, trace=good.trace | {"effects": bad.trace["effects"]})
    (fault,) = convergence.faults(mixed)
    assert "kin" in fault and "R-hat is 2." in fault


@pytest.mark.xdist_group("posterior")
@pytest.mark.optimised
def test_the_command_in_a_caution_is_set_as_code_and_runs_as_printed(
    planted, tmp_path, monkeypatch
):
    ref.shorten_analyses(monkeypatch.setattr, draws=20)  # Too few to settle.
    monkeypatch.chdir(tmp_path)
    jc.write_network(planted[0], "it's <a> net.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", "it's <a> net.csv", "-k", "2", "-o", "first", "--quiet"])
    page = (tmp_path / "first" / "report.html").read_text("utf-8")
    command = re.search(r"both agree on: <code>(.*?)</code>", page)[1]
    program, *arguments = shlex.split(html.unescape(command))
    assert program == "jcrep" and "<a>" not in command
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert jc.load(tmp_path / "repeated" / "posterior.npz").settings["seed"] == 1


def test_only_commands_and_options_are_code_and_all_is_escaped():
    text = with_code("Pass groups=False (--no-groups) for <b>`x`</b>.")
    assert text == (
        "Pass <code>groups=False</code> (<code>--no-groups</code>) for &lt;b&gt;`x`&lt;/b&gt;."
    )


def test_eta_has_two_digits():
    shown = [estimate(x) for x in (0.7449, 1, 3.96, 9.97, 17.3, 5249)]
    assert shown == ["0.74", "1.0", "4.0", "10", "17", "5,200"]


def test_a_misfit_is_told_by_what_it_means_for_the_answer(map_fit):
    check = jc.goodness_of_fit(map_fit, draws=20, progress=False)
    table = check.table.assign(reproduced=check.table.index != "clustering", mean=0.0)
    check = replace(check, table=table)
    words = fit_in_words(check, True, True)
    assert "hide closer circles" in words and "the verdict allows for them too" in words
    assert "reciprocity" not in fit_in_words(check, False, True)


def test_chains_that_are_stuck_apart_get_no_more_draws_than_could_help(planted):
    post = posterior_of(*planted)
    stuck = replace(post, trace=post.trace | {"params.eta": post.trace["params.eta"] * [[1], [9]]})
    assert needs_more_draws(stuck, most_draws=2000) and not needs_more_draws(stuck, most_draws=40)
