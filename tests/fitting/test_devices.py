import os
import socket
import subprocess
import sys
from functools import partial

import jax
import jax.extend
import numpy as np
import pytest
import reference as ref
from numpyro.infer.util import log_density

import jcrep_jax as jc
from jcrep_jax import workers
from jcrep_jax.engines import engine, sums
from jcrep_jax.engines.compiling import known_options
from jcrep_jax.engines.planner import Planner
from jcrep_jax.evaluate.folds import make_folds
from jcrep_jax.fitting import resources
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.inference import loop, svi
from jcrep_jax.inference.em import AcceleratedEM, PlainEM
from jcrep_jax.inference.gradient import gradient_method
from jcrep_jax.inference.loop import Problem
from jcrep_jax.inference.observing import DefaultModel
from jcrep_jax.inference.target import Target
from jcrep_jax.model.pair import log_probability
from jcrep_jax.model.params import Structure

WORKER = """
import sys
import jax

folder, rank, port = sys.argv[1], int(sys.argv[2]), sys.argv[3]
if port != "none":
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
assert jax.device_count() == 2
import jcrep_jax as jc

net = jc.load(f"{folder}/single_exact.npz").network
for engine in ("exact", "sparse"):
    options = {"restarts": 2, "max_iter": 35, "tol": 0, "engine": engine}
    fit = jc.fit(net, 2, prior=jc.Prior(), devices="all", **options)
    fit.save(f"{folder}/{rank}_{engine}.npz")
if port != "none":
    from jcrep_jax.fitting import checkpoints

    checkpoints._CHUNK_SECONDS = 10 * rank  # Unchecked, the ranks would cut unequal chunks.
    small = jc.generate(12, 1, avg_degree=6)[0]
    post = jc.sample_posterior(small, 1, chains=1, warmup=10, draws=10, devices="all")
    post.save(f"{folder}/{rank}_nuts.npz")
else:
    small = jc.generate(12, 1, avg_degree=6)[0]
    options = {"method": "svi", "engine": "sampled", "steps": 100, "draws": 10}
    jc.sample_posterior(small, 1, devices="all", **options).save(f"{folder}/sampled.npz")
"""


@pytest.fixture(scope="module")
def hubs():
    return jc.generate(600, 2, avg_degree=20, eta=20, degree_exponent=2.5)[0].hide(
        [(0, 1), (5, 400)]
    )


@pytest.mark.parametrize("processes", [1, 2], ids=["two devices", "two processes"])
def test_sharded_fits_equal_the_one_device_fit(hubs, tmp_path, processes):
    single = {
        x: jc.fit(hubs, 2, prior=jc.Prior(), restarts=2, max_iter=35, tol=0, engine=x)
        for x in ("exact", "sparse")
    }
    single["exact"].save(tmp_path / "single_exact.npz")
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = str(spare.getsockname()[1]) if processes == 2 else "none"
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    environment["JAX_NUM_CPU_DEVICES"] = str(2 // processes)
    workers = [
        subprocess.Popen([sys.executable, "-c", WORKER, tmp_path, str(rank), port], env=environment)
        for rank in range(processes)
    ]
    try:
        assert [worker.wait(timeout=300) for worker in workers] == [0] * processes
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    if processes == 2:
        first, second = (jc.load(tmp_path / f"{rank}_nuts.npz") for rank in range(2))
        assert np.array_equal(first.eta, second.eta) and np.ptp(first.eta) > 0
    else:
        post = jc.load(tmp_path / "sampled.npz")
        i, j = np.triu_indices(12, 1)
        states = post.network.tie_states(i, j), post.network.tie_states(j, i)
        exact = [log_probability(*odds, *states, np).sum() for odds in post.pair_parameters(i, j)]
        assert post.trace["log_likelihood"].mean() == pytest.approx(np.mean(exact), rel=0.1)
    for rank in range(processes):
        for name, expected in single.items():
            found = jc.load(tmp_path / f"{rank}_{name}.npz")
            ref.assert_same_params(found.params, expected.params, 1e-8)
            assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-8)


@pytest.mark.parametrize("engine", ["exact", "sparse"])
def test_float32_agrees_with_float64(hubs, engine):
    low, high = (
        jc.fit(hubs, 2, prior=jc.Prior(), restarts=1, engine=engine, precision=x)
        for x in ("float32", "float64")
    )
    assert low.u.dtype == np.float64 and low.converged
    assert low.exact_log_likelihood() == pytest.approx(high.exact_log_likelihood(), rel=1e-4)
    assert low.eta == pytest.approx(high.eta, rel=0.01)


@pytest.mark.optimised
def test_a_float32_sum_over_ten_million_edges_stays_accurate():
    n, rng = 50_000, np.random.default_rng(0)
    i, j = rng.integers(n, size=(2, 10_000_000), dtype=np.int32)
    a, b = rng.uniform(1e-3, 2e-3, (2, n, 1)).astype(np.float32)
    pairs = jax.tree.map(lambda x: x[0], sums.pair_list((i, j), n, 1))
    found = jax.jit(partial(sums.sum_listed, term=sums.edge))(pairs, a, b, np.float32(1)).value
    expected = np.bincount(i) @ np.log(a[:, 0].astype(float)) + np.bincount(j) @ np.log(
        b[:, 0].astype(float)
    )
    assert found.dtype == np.float32 and float(found) == pytest.approx(expected, rel=2e-7)


@pytest.fixture
def pretend(monkeypatch):
    """Makes the package plan for an accelerator, though the CPU does the work."""

    def to_be(platform):
        jax.clear_caches()
        monkeypatch.setattr(jax, "default_backend", lambda: platform.replace("cuda", "gpu"))

    yield to_be
    jax.clear_caches()


def loops_of(jaxpr):
    """How deep each loop lies whose length the host must ask the device for."""
    for step in jaxpr.eqns:
        inner = [x for sub in jax.extend.core.jaxprs_in_params(step.params) for x in loops_of(sub)]
        yield from [1, *(x + 1 for x in inner)] if step.primitive.name == "while" else inner


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("error", [None, 1e-3], ids=["exact", "sparse"])
def test_em_map_svi_and_the_density_lower_for_accelerators(platform, error, pretend):
    pretend(platform)
    assert resources.choose_precision("auto") == "float32"
    net, params = jc.generate(9000, 2, eta=20)
    data, structure = Planner(net, error).data_for(params), Structure(2)
    problem = Problem(data, {}, jc.Prior().gammas(), structure)
    free = jax.tree.map(np.float32, structure.split(params))

    def density(free):
        return log_density(jc.network_model, (data, 2), {}, free | {"w": free["w"].reshape(2, 2)})[
            0
        ]

    def variational(free):
        target = Target.of(
            DefaultModel(closeness=error is None), 2, by_pair if error is None else data
        )
        state = svi.start_state(target, np.zeros(target.size, np.float32))
        key = jax.random.PRNGKey(free["eta"].astype(int))
        return svi.advance_guide(
            target, by_pair if error is None else data, state, key, 0, 9, 9, 0.2
        )[1]

    by_pair = jc.core.data(net)
    methods = (PlainEM(), AcceleratedEM(), gradient_method("adam"))
    for function in (
        *(partial(loop.run, x, problem, max_iter=10, tol=1e-6) for x in methods),
        jax.value_and_grad(density),
        variational,
    ):
        text = jax.export.export(jax.jit(function), platforms=[platform])(free).mlir_module()
        products = [
            line for line in text.splitlines() if "dot_general" in line and "stablehlo" in line
        ]
        assert "stablehlo.while" in text and "f64" not in text and "callback" not in text
        assert products and all("HIGHEST" in line for line in products)
    # Only the sparse engine's exact tiles, whose number follows its plan, loop within a step.
    loops = list(
        loops_of(jax.make_jaxpr(partial(loop.run, methods[1], problem))(free, 10, 0.0).jaxpr)
    )
    assert loops == ([1] if error is None else [1, 2, 2])


def test_an_accelerators_layout_and_batches_give_the_cpus_fits(planted, hubs, pretend, monkeypatch):
    options = {"prior": jc.Prior(), "max_iter": 12, "tol": 0, "precision": "float64"}

    def fits():
        folds = jc.cross_validate(planted[0], 2, folds=3, restarts=2, **options).scores
        large = jc.fit(hubs, 2, restarts=1, batch=1, **options)
        chains = jc.sample_posterior(
            planted[0], 1, chains=3, warmup=4, draws=4, precision="float64"
        )
        return folds["log_loss_joint"], large.u, chains.eta

    with ref.without_advice():
        expected, sizes, together = fits(), [], workers.together
        pretend("cuda")
        monkeypatch.setattr(resources, "_MOST_LANES", 6)
        monkeypatch.setattr(engine, "tile_side", lambda _: 128)
        monkeypatch.setattr(
            workers,
            "together",
            lambda key, most, item, work: together(
                key, most, item, lambda x: sizes.append(len(x)) or work(x)
            ),
        )
        for found, wanted in zip(fits(), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-6)
    assert {6, 3} <= set(sizes)  # All folds' restarts, and all chains.


def test_a_fold_on_an_accelerator_has_no_more_cells_than_its_network(pretend):
    pretend("cuda")
    net, params = jc.generate(2000, 2)
    tiled = Planner(next(make_folds(net, 5, 0)).training, None).data_for(params).layers[0].engine
    assert tiled.tiles.tiles.shape[1] * tiled.slab_nodes.shape[1] ** 2 < 2000**2


def test_the_default_device_decides_and_nuts_keeps_float64_where_it_needs_it(planted, pretend):
    pretend("cuda")
    large = jc.generate(2400, 2, avg_degree=20)[0]
    found = [PosteriorJob.from_options(x, {})._precision(2) for x in (planted[0], large)]
    assert found == ["float32", "float64"]
    with jax.default_device(jax.devices("cpu")[0]):
        assert resources.choose_precision("auto") == "float64" and resources.lanes(large) == 1


def test_stored_draws_are_charged_to_the_host_and_not_the_device(planted, monkeypatch):
    monkeypatch.setattr(resources, "_device_memory", lambda: 1e6)
    resources.require_room_to_fit(planted[0], 2, "exact", "float64", 10, "less", kept=100_000)
    with pytest.raises(jc.InputError, match="memory"):
        resources.require_room_to_fit(planted[0], 2, "exact", "float64", 100_000, "less")


def test_a_compiler_option_that_this_jax_lacks_is_left_out():
    real = ("xla_disable_hlo_passes", "cpu-parallel-task-assigner")
    assert known_options((("xla_no_such_option", True), real)) == (real,)
