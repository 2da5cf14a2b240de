"""The methods, the level of the intervals and the table of odds ratios."""

import re
from importlib import metadata

import jax
import numpy as np
import numpyro
import pandas as pd
import panels
import pytest
from analyses import HOSTILE, analysis_of, posterior_of, two_classes

import jcrep_jax as jc

pytestmark = pytest.mark.filterwarnings("ignore::jcrep_jax.JCRepWarning")
OUR_WORDS = r"closeness|\bbonds?\b|circle|settle|hidden|ceiling|floor|amounts|roster|stray|claim"


@pytest.fixture(scope="module")
def net():
    net, rng = jc.generate(30, 2, avg_degree=8, eta=8, seed=3)[0], np.random.default_rng(0)
    roster = {"age": rng.normal(40, 10, 30), "a_b & 5%": rng.choice(["x", "y"], 30)}
    return net.replace(attributes=pd.DataFrame(roster))


@pytest.fixture(scope="module")
def analyses(net, tmp_path_factory):
    """At the default level, and at another."""
    covariates = [jc.covariates.sender("age"), jc.covariates.same("a_b & 5%")]
    folder = tmp_path_factory.mktemp("paper")
    usual = jc.analyze(net, k=2, method="svi", covariates=covariates)
    return (
        usual,
        jc.analyze(net, folder, k=2, method="svi", covariates=covariates, level=0.975),
        folder,
    )


def test_the_level_sets_every_interval_and_no_claim(analyses):
    usual, wide, folder = analyses
    eta = wide.result.eta
    assert np.array_equal(eta, usual.result.eta)
    table = pd.read_csv(folder / "reciprocity.csv", index_col="model")
    assert [*table.loc["communities", ["low", "high"]]] == pytest.approx(
        np.quantile(eta, [0.0125, 0.9875])
    )
    assert jc.load(folder / "closeness.npz").eta_interval() == wide.closeness.eta_interval(0.975)
    assert (wide.effects["low"] < usual.effects["low"]).all()
    assert (wide.check.table["high"] > usual.check.table["high"]).any()
    assert wide.check.table["reproduced"].equals(usual.check.table["reproduced"])
    assert wide.verdict == usual.verdict and wide.answer()["fit"] == usual.answer()["fit"]
    files = [folder / x for x in ("report.html", "methods.txt", "odds_ratios.tex")]
    files += [folder / "figures" / f"{x}.svg" for x in ("eta", "effects", "degrees")]
    for text in [repr(wide), *(file.read_text("utf-8").replace("\\%", "%") for file in files)]:
        assert "97.5%" in text and not re.search("90%(25)? (credible )?interval", text)
    assert "level=0.975" in files[0].read_text("utf-8")
    with pytest.raises(jc.InputError, match="level"):
        jc.analyze(wide.result.network, level=95)


def test_odds_ratios_come_per_unit_and_per_standard_deviation(analyses, net):
    _, analysis, folder = analyses
    table, values = pd.read_csv(folder / "odds_ratios.csv"), net.attributes["a_b & 5%"].to_numpy()
    same = (values[:, None] == values)[~np.eye(30, dtype=bool)]
    sds = [net.attributes["age"].std(ddof=0), same.std()]
    assert table["sd"].tolist() == pytest.approx(sds)
    for name, post in (("communities", analysis.result), ("closeness", analysis.closeness)):
        slopes = post.trace["effects"][0]
        assert table[f"{name}_per_unit"].tolist() == pytest.approx(np.exp(np.median(slopes, 0)))
        low = np.exp(np.quantile(slopes * sds, 0.0125, axis=0))
        assert table[f"{name}_per_sd_low"].tolist() == pytest.approx(low)
    assert r"same a\_b \& 5\%" in (folder / "odds_ratios.tex").read_text("utf-8")


def test_no_name_can_give_latex_an_order(tmp_path):
    effects = [(name, "eta", 0.5, 0.2) for name in (*HOSTILE, r"\input{x}", "[1]\n^~")]
    analysis_of(posterior_of(*two_classes(), effects)).save(tmp_path)
    rows = [x for x in (tmp_path / "odds_ratios.tex").read_text("utf-8").split("\n") if "&" in x]
    assert len(rows) == len(effects) + 1
    for row in rows[1:]:
        name = re.sub(r"\\[&%$#_{}]|\\text[a-z]+\{\}", "", row.split(" & ")[0].removeprefix("{}"))
        assert not set(name) & set("\\&%$#_{}^~")


def test_the_methods_use_the_fields_words(analyses):
    methods = analyses[1].methods()
    assert not re.search(OUR_WORDS, methods.partition("References")[0])
    for phrase in ("bivariate Bernoulli", "centred on their mean", "variational", "latent space"):
        assert phrase in methods
    assert f"JAX {jax.__version__}" in methods and metadata.version("jcrep_jax") in methods


def test_the_first_screen_explains_each_word_before_it_is_used(analyses):
    text = " ".join(analyses[0].answer().values())
    assert not re.search(r"ceiling|floor|K = |\w=True", text)
    assert text.index("η") == text.index("η (eta)")


def test_the_priors_in_the_methods_are_the_models_own():
    net = panels.panel_of(panels.random_states(12, 3, 0, (0, 0.05, 0.75, 0.2)))
    plain, bonds = (
        panels.posterior_of(net, panels.lasting(12), panels.waves_term(3, x)) for x in (None, 1.0)
    )
    methods = analysis_of(plain, bonds=bonds).methods().replace("−", "-")
    assert not re.search(OUR_WORDS, methods.partition("References")[0])

    def model():
        params, (waves,) = jc.hierarchical_params(net, 2), jc.terms.waves(net, bonds=True)
        for name, value in (vars(waves) | {"step": waves.levels[1]}).items():
            if isinstance(value, jax.Array):
                numpyro.deterministic(f"term.{name}", value)
        numpyro.deterministic("term.eta", params.eta)

    drawn = numpyro.infer.Predictive(model, num_samples=20_000)(jax.random.key(0))
    normals = {
        "log η was": np.log(drawn["term.eta"]),
        "typical λ was": drawn["log_rate"],
        "HN(1), plus": drawn["diagonal_bonus"],
        "Lagged reciprocity was": drawn["term.answer"],
        "absent tie, and": drawn["term.mutuality"],
        "stability coefficient was": np.log(drawn["term.persistence"]),
        "with steps": drawn["term.step"],
        "had a loading": drawn["term.tied_load"],
        "own intercept,": drawn["term.first_level"],
        "log loading,": np.log(drawn["term.load"]),
        "shift of log η,": drawn["term.first_eta"],
        "The large one was": drawn["term.strong_bond"],
        "logit of its share": jax.scipy.special.logit(drawn["term.strong_share"]),
    }
    for words, values in normals.items():
        stated = re.search(rf"{re.escape(words)} N\((.+?), (.+?)\)", methods).groups()
        found = [float(values.mean()), float(values.std())]
        assert [*map(float, stated)] == pytest.approx(found, abs=0.07), words
    half_normals = {
        "log was a random effect": "activity_spread",
        "A second random effect,": "imbalance_spread",
        "softmax of random effects": "sharpness",
        "affinities were random effects": "affinity_spread",
    }
    for words, site in half_normals.items():
        stated = re.search(rf"{words} with standard deviation HN\((.+?)\)", methods)[1]
        assert float(stated) == pytest.approx(np.sqrt(np.mean(drawn[site] ** 2)), rel=0.03), words


def test_a_pile_of_nodes_at_one_degree_is_no_match():
    rng = np.random.default_rng(0)
    sent = np.r_[np.full(60, 5), rng.integers(1, 10, 60)]
    targets = [
        rng.choice(np.delete(np.arange(120), i), n, replace=False) for i, n in enumerate(sent)
    ]
    net = jc.Network(range(120), np.repeat(np.arange(120), sent), np.concatenate(targets))
    ones = np.ones((120, 1))
    fit = jc.Fit(net, jc.Params(ones, ones, np.full((1, 1), 5 / 114), 1.0))
    check = jc.goodness_of_fit(fit, draws=100, progress=False)
    assert f"{(sent == 5).sum()} nodes send 5 ties" in " ".join(check.failures)
    assert "numbers of ties" in analysis_of(fit, check=check).answer()["fit"]
    own = jc.Fit(fit.sample(1), fit.params)
    assert jc.goodness_of_fit(own, draws=100, progress=False).degrees["reproduced"].all()
