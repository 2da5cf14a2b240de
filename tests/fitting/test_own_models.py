"""What a user's own NumPyro model may and may not do."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import reference as ref

import jcrep_jax as jc

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def test_covariates_that_depend_on_a_site_are_kept_with_each_draw(planted):
    net, truth = planted

    def model(data, k):
        # A site of the user's own that shares a parameter's name.
        place = numpyro.sample("u", dist.Normal().expand([40]).to_event())
        x = -((place[:, None] - place[None]) ** 2)
        terms = [jc.terms.matrix(x, 1.0), jc.terms.same(sex, 1.0, on="eta", centre=19 / 39)]
        jc.observe(data, ref.fresh_copy(truth), terms=terms)

    sex = np.arange(40) % 2
    with ref.without_advice():
        post = jc.sample_posterior(
            net,
            2,
            model=model,
            method="svi",
            steps=100,
            draws=20,
        )
    places = post.samples["u"][0]
    lam = ref.rates(truth) * np.exp(-((places[:, :, None] - places[:, None]) ** 2))
    table = ref.pair_table(lam[:, 0, 2], lam[:, 2, 0], truth.eta * np.exp(1 - 19 / 39))
    assert post.predict([(0, 2)])["p11"][0] == pytest.approx(table[1, 1].mean())
    draws = post.to_arviz(log_likelihood=True)
    np.testing.assert_allclose(
        draws.log_likelihood["pairs"].sum("pair"), post.trace["log_likelihood"]
    )
    assert draws.posterior["site.u"].shape == (1, 20, 40) and "same.values" in post.constants


def subsampled():
    with numpyro.plate("nodes", 40, subsample_size=10):
        return numpyro.sample("x", dist.HalfNormal()).sum()


@pytest.mark.parametrize(
    ("eta", "message"),
    [
        (lambda: numpyro.param("eta", 2.0), "never be optimised"),
        (subsampled, "'nodes' is subsampled"),
        (lambda: None, "network is directed"),
    ],
)
def test_what_would_go_wrong_in_silence_is_refused(planted, eta, message):
    def model(data, k):
        jc.observe(data, ref.fresh_copy(planted[1])._replace(eta=eta()))

    with pytest.raises(jc.InputError, match=message):
        jc.sample_posterior(planted[0], 2, model=model)
