"""The additive and multiplicative effects model of Hoff (2021), as in R's amen, on the logit
scale. η takes the place of its correlation within a pair."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import jcrep_jax as jc


def amen(data: jc.NetworkData, k: int, rank: int = 2) -> None:
    n = data.n_nodes
    spread = numpyro.sample("spread", dist.HalfNormal().expand((3,)).to_event())
    rho = numpyro.sample("sender_with_receiver", dist.Uniform(-1, 1))
    a, noise = numpyro.sample("_additive", dist.Normal().expand((2, n)).to_event())
    b = rho * a + jnp.sqrt(1 - rho**2) * noise
    u, v = spread[2] * numpyro.sample("_factors", dist.Normal().expand((2, n, rank)).to_event())
    level = numpyro.sample("level", dist.Normal(data.log_odds, 3))
    eta = jnp.exp(numpyro.sample("log_eta", dist.Normal(0, 3)))
    sending, receiving = jnp.exp(spread[0] * a)[:, None], jnp.exp(spread[1] * b)[:, None]
    product = jc.terms.custom(lambda i, j: jnp.dot(i["u"], j["v"]), {"u": u, "v": v})
    jc.observe(data, jc.Params(sending, receiving, jnp.exp(level)[None, None], eta), terms=product)
