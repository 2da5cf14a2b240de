"""Models that users build from `jc.terms`."""

import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.covariates import absolute_difference, pair, receiver, same, sender
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.start import Start
from jcrep_jax.inference.target import Target

N = 12


def rebuilt(closeness=False, node_reciprocity=False, amounts=False, **_):
    def model(data, k):
        params = jc.hierarchical_params(data, k, sides=closeness)
        terms = [jc.terms.covariates(data)]
        if node_reciprocity:
            terms.append(jc.terms.node_reciprocity(data))
        if closeness:
            terms.append(jc.terms.closeness(data))
        terms += [jc.terms.groups(data), jc.terms.exposure(data)]
        if amounts:
            terms.append(jc.terms.amounts(data))
        jc.observe(data, params, terms=terms)

    return model


def study(groups=False, exposure=None, gaps=False):
    rng, codes = np.random.default_rng(0), np.arange(N) % (1 + groups)
    sources, targets = np.nonzero((rng.random((N, N)) < 0.4) & np.equal.outer(codes, codes))
    roster = pd.DataFrame({"sex": list("fmm") * 4, "age": rng.normal(size=N)})
    return jc.Network(
        range(N),
        sources,
        targets,
        weights=rng.integers(1, 9, len(sources)),
        attributes=roster.mask((np.arange(N) < 2 * gaps)[:, None] & [True, True]),
        groups=codes if groups else None,
        exposure=exposure and 1 + rng.random((N,) * exposure),
    )


COVARIATES = {
    "covariates": [
        same("sex"),
        absolute_difference("age"),
        sender("age"),
        receiver("sex"),
        pair(np.random.default_rng(1).random((N, N))),
    ],
    "eta_covariates": [same("sex")],
}
SWITCHES = {"closeness": True, "node_reciprocity": True, "amounts": True}


@pytest.mark.parametrize(
    ("network", "options"),
    [
        *(({}, {name: True}) for name in SWITCHES),
        ({}, COVARIATES),
        ({"groups": True}, {}),
        ({"exposure": 2}, {}),
        ({"groups": True, "exposure": 1, "gaps": True}, SWITCHES | COVARIATES | {"impute": True}),
    ],
    ids=[*SWITCHES, "covariates", "groups", "exposure", "all"],
)
def test_the_default_model_rebuilt_has_the_same_density_and_start(network, options):
    net, found = study(**network), []
    supplied = {x: y for x, y in options.items() if x not in ("closeness", "node_reciprocity")}
    for given in (options, supplied | {"model": rebuilt(**options)}):
        job = PosteriorJob.from_options(net, given | {"precision": "float64"})
        start = Start.of(job._start(net, 2, False))
        with jax.enable_x64(True):
            data = job._planner(net, start.guess)(start.guess, None)
            target = Target.of(job.model.function, 2, data)
            position = start.positions(target, net, 0.3, 0)[0]
            density = jax.jit(target.potential)(data, position)
        found.append((float(density), position, job._of_terms(target.declared)))
    assert np.isfinite(found[0][0]) and found[1][0] == pytest.approx(found[0][0], abs=1e-9)
    assert np.array_equal(found[0][1], found[1][1]) and found[0][2] == found[1][2]


def test_terms_with_constants_are_the_brute_force_likelihood():
    matrix, params = ref.random_matrix(9, 0, missing=0.1), ref.random_params(9, 2, 0)
    age, size = np.random.default_rng(0).normal(size=(2, 9))
    sex = np.array(list("fmmfmfmmf"))
    terms = [
        jc.terms.sender(age, 0.3),
        [jc.terms.receiver(size, -0.2), jc.terms.same(sex, 0.5, on="eta")],
        jc.terms.difference(age, -1.0),
        jc.terms.custom(lambda i, j: jnp.log(abs(i["a"] - j["s"])), {"a": age, "s": size}),
    ]
    lam = ref.rates(params) * np.exp(0.3 * age[:, None] - 0.2 * size - abs(age - age[:, None]))
    expected = ref.summed_log_likelihood(
        matrix, lam * abs(age[:, None] - size), params.eta * np.exp(0.5 * (sex == sex[:, None]))
    )
    found = jc.log_likelihood(ref.network_of(matrix), params, terms=terms)
    assert found == pytest.approx(expected, abs=1e-9)


def on_a_line(n, slope, seed):
    """Drawn in NumPy, with η = 4."""
    rng = np.random.default_rng(seed)
    rank = rng.normal(size=n)
    lam = 0.5 * np.exp(slope * abs(rank - rank[:, None]))
    table = ref.pair_table(lam, lam.T, 4.0)
    table = [table[there, back] for there in (0, 1) for back in (0, 1)]
    state = np.triu((rng.random((n, n)) > np.cumsum(table, axis=0)).sum(axis=0), 1)
    return ref.network_of(state // 2 + (state % 2).T), rank


def latent_line(data, k):
    params = jc.hierarchical_params(data, k)
    rank = numpyro.sample("rank", dist.Normal().expand((data.n_nodes,)).to_event())
    slope, upward = (numpyro.sample(name, dist.Normal(0, 3)) for name in ("slope", "upward"))
    up = jc.terms.custom(lambda i, j: upward * jnp.tanh(5 * (j - i)), rank)
    jc.observe(data, params, terms=[jc.terms.difference(rank, slope, name="rank"), up])


@pytest.fixture(scope="module")
def line():
    net, rank = on_a_line(240, -3.0, 0)
    with ref.without_advice():
        options = {"method": "svi", "steps": 500, "draws": 30, "engine": "sampled"}
        return jc.sample_posterior(net, 1, model=latent_line, **options), rank


def test_a_latent_difference_recovers_its_slope(line):
    post, rank = line
    assert abs(np.corrcoef(post.samples["rank"].mean(axis=(0, 1)), rank)[0, 1]) > 0.95
    assert post.effects().set_index("effect").at["rank", "median"] == pytest.approx(-3, abs=0.6)
    assert "rank on lambda" in post.diagnostics.index
    assert np.median(post.eta) == pytest.approx(4, rel=0.3)


def test_it_predicts_and_draws_by_its_formula_and_opens_without_its_code(line, tmp_path):
    post = line[0]
    one = replace(post, samples={name: x[:, :1] for name, x in post.samples.items()})
    rank, slope, upward = (one.samples[name][0, 0] for name in ("rank", "slope", "upward"))
    apart = rank - rank[:, None]
    lam = ref.rates(one.draw(0)) * np.exp(slope * abs(apart) + upward * np.tanh(5 * apart))
    table = ref.pair_table(lam, lam.T, one.draw(0).eta)
    expected = (table[1, 0] + table[1, 1]) * (1 - np.eye(240))
    np.testing.assert_allclose(one.matrix().fillna(0), expected, atol=1e-5)
    assert np.mean([one.sample(seed).n_edges for seed in range(8)]) == pytest.approx(
        expected.sum(), rel=0.02
    )
    post.save(tmp_path / "line.npz")
    script = "import jcrep_jax as jc; print(jc.load('line.npz').predict([(0, 1)])['p11'][0])"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert float(done.stdout) == post.predict([(0, 1)])["p11"][0]


def test_a_large_network_gets_the_sampled_engine_and_no_matrix():
    n = 200_000
    net = jc.Network(range(n), range(n - 1), range(1, n))
    options = {"covariates": [same(dict(enumerate(np.arange(n) % 2)))], "method": "svi"}
    job = PosteriorJob.from_options(net, options | {"model": rebuilt(closeness=True)})
    assert (job._engine(2), job._precision(2)) == ("sampled", "float32")


ONES = np.ones(N)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (lambda _: [jc.terms.difference(ONES[1:], 1.0)], {}, "each of 12 nodes"),
        (lambda _: [jc.terms.difference(ONES, ONES)], {}, "one number"),
        (lambda _: [jc.terms.difference(["a"] * N, 1.0)], {}, "finite numbers"),
        (lambda _: [jc.terms.same(ONES * np.nan, 1.0)], {}, "gaps"),
        (lambda _: [jc.terms.same(ONES, 1.0, on="rho")], {}, "on"),
        (lambda _: [jc.terms.same(pd.Series(ONES)[::-1], 1.0)], {}, "not in the order"),
        (lambda _: [jc.terms.matrix(np.tri(N), 1.0, on="eta")], {}, "symmetric"),
        (lambda _: [jc.terms.custom(lambda i, j: i > j, ONES, on="eta")], {}, "symmetric"),
        (lambda _: [jc.terms.sender(ONES, 1.0)], {"undirected": True}, "symmetric"),
        (jc.terms.node_reciprocity, {"undirected": True}, "no η"),
        (lambda _: [jc.terms.closeness], {}, "functions of jc.terms"),
        (jc.terms.amounts, {}, "amounts=True"),
        (lambda _: [], {"amounts": "counts"}, "jc.terms.amounts"),
        (lambda _: [jc.terms.custom(lambda i, j: np.exp(i), ONES)], {}, "NumPy"),
        (
            lambda _: [jc.terms.custom(lambda i, j: jnp.log(i - j), np.arange(N))],
            {"method": "svi", "steps": 8},
            "not finite",
        ),
        (jc.terms.closeness, {"engine": "sparse"}, "exact engine"),
    ],
)
def test_a_faulty_term_is_refused(terms, options, message):
    def model(data, k):
        jc.observe(data, jc.hierarchical_params(data, k), terms=terms(data))

    with pytest.raises(jc.InputError, match=message), ref.without_advice():
        jc.sample_posterior(study(), 1, model=model, **options)
