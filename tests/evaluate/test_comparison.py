import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
NET = jc.Network(range(8), [0, 1, 2, 4, 5, 6], [1, 0, 3, 5, 4, 7])


def posterior(net, draws=20):
    """Made-up draws, spread widely enough that many pairs have a large Pareto k."""
    rng = np.random.default_rng(0)
    shapes = {"u": (net.n_nodes, 1), "v": (net.n_nodes, 1), "w": (1, 1), "eta": ()}
    samples = {f"params.{x}": rng.lognormal(-0.5, 0.6, (2, draws, *shapes[x])) for x in shapes}
    trace = {name: rng.normal(size=(2, draws)) for name in ("log_likelihood", "log_mean_rate")}
    return jc.Posterior(
        net,
        samples=samples,
        trace=trace | {"params.eta": samples["params.eta"]},
        constants={},
        settings={"method": "nuts", "thin": 1, "effects": []},
    )


@pytest.mark.parametrize("draws", [20, 50])
def test_paretos_limit_follows_the_number_of_draws(draws):
    import arviz

    post = posterior(NET, draws)
    efficiency = min(post.diagnostics["ess"].mean() / post.n_kept, 1)
    with pytest.warns(UserWarning, match="Pareto"):
        loo = arviz.loo(post.to_arviz(log_likelihood=True), pointwise=True, reff=efficiency)
    shapes = np.asarray(loo.pareto_k)
    with pytest.warns(jc.ReliabilityWarning, match="Pareto"):
        found = jc.compare({"only": post}).at["only", "unreliable_pairs"]
    assert found == (shapes > 1 - 1 / np.log10(2 * draws)).sum() > (shapes > 0.7).sum()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (NET, NET.grouped(list("aaaabbbb"))),
        (NET.grouped([0, 0, 0, 0, 1, 1, 1, 1]), NET.grouped([0, 0, 1, 1, 0, 0, 1, 1])),
        (NET, NET.forbid([(0, 2)])),
        (NET.forbid([(0, 2)]), NET.forbid([(0, 3)])),
        (NET.forbid([(0, 2)]), NET.forbid([(1, 2)])),
    ],
)
def test_other_groups_or_impossible_ties_make_another_network(first, second):
    with pytest.raises(jc.InputError, match="same network"):
        jc.compare({"first": posterior(first), "second": posterior(second)})


def test_the_names_of_the_groups_do_not_matter():
    named = {x: posterior(NET.grouped(list(x))) for x in ("aaaabbbb", "zzzzyyyy")}
    with ref.without_advice():
        assert jc.compare(named)["difference"].tolist() == [0, 0]
