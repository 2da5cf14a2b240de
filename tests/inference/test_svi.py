from types import SimpleNamespace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import reference as ref
from numpyro import handlers

import jcrep_jax as jc
from jcrep_jax.fitting.posterior.chains import posterior_advice
from jcrep_jax.fitting.posterior.start import hierarchical_start
from jcrep_jax.model.model_data import ModelData
from jcrep_jax.model.params import Structure


def svi(*arguments, **options):
    with ref.without_advice():
        return jc.sample_posterior(*arguments, method="svi", **options)


@pytest.mark.parametrize(
    "structure",
    [
        Structure(3),
        Structure(1),
        Structure(3, assortative=True),
        Structure(3, undirected=True),
        Structure(3, n_layers=2),
    ],
    ids=["plain", "k = 1", "assortative", "undirected", "layers"],
)
def test_the_start_has_the_rates_of_the_guess(structure):
    rng, n, k = np.random.default_rng(0), 60, structure.k
    shares = 0.1 + np.eye(k)[np.arange(n) % k]
    u, v = (shares * rng.lognormal(size=(n, 1)) * rng.uniform(1, 9, k) for _ in "uv")
    w = rng.lognormal(-7, 2, len(structure.w_entries[0]))
    blocks = {"u": u, "v": v, "w": w, "eta": 30.0}
    guess = structure.assemble({name: blocks[name] for name in structure.names})
    values = hierarchical_start(guess, structure) | {"_role": np.zeros((n, k))}
    data = ModelData(n_nodes=n, undirected=structure.undirected, n_layers=structure.n_layers)

    def rates(params):
        return np.einsum("ik,...kq,jq->...ij", *map(np.asarray, (params.u, params.w, params.v)))

    model = handlers.substitute(jc.hierarchical_params, values)
    found = jax.jit(lambda: model(data, k, assortative=structure.assortative))()
    assert np.corrcoef(np.log(rates(found)).ravel(), np.log(rates(guess)).ravel())[0, 1] > 0.99
    assert rates(found).sum() == pytest.approx(rates(guess).sum(), rel=1e-4)
    if not structure.undirected:
        mutual = [float(p.eta) * np.sum(rates(p) * rates(p).mT) for p in (found, guess)]
        assert mutual[0] == pytest.approx(mutual[1], rel=1e-3)


def test_a_narrow_ridge_is_followed_to_its_top(planted):
    seen = np.random.default_rng(0).normal(3, 1, 2000)

    def model(data, k):
        level = numpyro.sample("level", dist.Normal(0.0, 100.0))
        own = numpyro.sample("_own", dist.Normal().expand(seen.shape).to_event())
        numpyro.sample("seen", dist.Normal(level + own, 0.02), obs=seen)
        jc.observe(data, ref.fresh_copy(planted[1]))

    # With `_own` summed out, the values seen are independent and normal around the level.
    found = svi(planted[0], 2, model=model, draws=50).samples["level"]
    assert found.mean() == pytest.approx(seen.mean(), abs=0.02)


def test_communities_that_show_only_off_the_diagonal_are_kept():
    net, truth = jc.generate(400, 4, avg_degree=10, eta=5, overlap=0, mixing=0.02)
    truth = truth._replace(w=truth.w[:, [1, 0, 3, 2]])
    post = svi(jc.Fit(net, truth).sample(), 4, steps=500, draws=20)
    assert jc.metrics.cosine_similarity(post, truth) > 0.95 and 3 < np.median(post.eta) < 8


def advice(sharpness=2.0, rise=0.0, drift=0.0):
    ramp = np.linspace(0, 1, 400)
    post = SimpleNamespace(
        settings={"method": "svi"},
        has_circles=False,
        constants={"elbo": -1000 + rise * ramp, "log_eta_path": drift * ramp},
        samples={"sharpness": np.full((1, 9), sharpness)},
        trace={"params.eta": np.exp([-0.05, 0.05])},
    )
    return [text for text, _ in posterior_advice(post)[1:]]


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"sharpness": 0.02}, "same position"), ({"rise": 500}, "settled"), ({"drift": 1}, "moving")],
)
def test_each_fault_gets_its_own_warning(fault, words):
    (warning,) = advice(**fault)
    assert words in warning and not advice(drift=0.1)


def test_correlated_effects_get_the_spread_of_the_closed_form(planted):
    rng, n = np.random.default_rng(0), planted[0].n_nodes
    x = rng.normal(size=(200, 3)) + [3, 3, 3] * rng.normal(size=(200, 1))
    seen = x.sum(axis=1) + rng.normal(size=200)

    def model(data, k):
        slopes = [numpyro.sample(name, dist.Normal()) for name in "abc"]
        numpyro.sample("seen", dist.Normal(x @ jax.numpy.stack(slopes)), obs=seen)
        terms = [jc.terms.sender(np.zeros(n), slope) for slope in slopes[:2]]
        jc.observe(data, ref.fresh_copy(planted[1]), terms=terms)

    post, precision = svi(planted[0], 2, model=model), x.T @ x + np.eye(3)
    exact = np.sqrt(np.diag(np.linalg.inv(precision)))
    assert [post.samples[name].std() for name in "ab"] == pytest.approx(exact[:2], rel=0.15)
    assert exact[0] > 2 / np.sqrt(precision[0, 0])  # A mean-field guide would fail.
