import threading
from functools import partial

import jax
import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax import workers
from jcrep_jax.engines import shares as sharing
from jcrep_jax.fitting import resources
from jcrep_jax.inference import em, svi


@pytest.fixture(scope="module")
def hubs():
    net = jc.generate(600, 2, avg_degree=20, eta=20, degree_exponent=2.5)[0]
    return net.hide([(0, 1), (5, 400)])


def share_finely(monkeypatch):
    monkeypatch.setattr(resources, "_WORTH_THREADS", 0)
    for name, value in (("_FEWEST_EDGES", 1), ("_PAIRS_PER_NODE", 5)):
        monkeypatch.setattr(sharing, name, value)


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "sparse"},
        {"accelerate": False, "engine": "sparse"},
        {"accelerate": False, "undirected": True, "engine": "exact"},
    ],
    ids=str,
)
def test_a_shared_sweep_gives_the_compiled_loops_fit_on_any_threads(hubs, monkeypatch, options):
    fit = partial(jc.fit, hubs, 2, prior=jc.Prior(), restarts=3, max_iter=20, tol=0, **options)
    compiled = fit()
    share_finely(monkeypatch)
    shares, cost = set(), sharing._cost
    monkeypatch.setattr(sharing, "_cost", lambda *x: shares.add(x[-2].number) or cost(*x))
    # Left to XLA's own threads too, each program would be compiled a second time.
    monkeypatch.setattr(workers, "has_every_core", lambda: True)
    one, many = fit(threads=1), fit(threads=5)
    assert len(shares) > 1
    np.testing.assert_allclose(one.u, compiled.u, rtol=1e-8)
    np.testing.assert_allclose(many.u, one.u, rtol=1e-11)
    np.testing.assert_allclose(many.history, compiled.history, rtol=1e-10)


def test_short_memory_in_pieces_reaches_the_same_optimum(planted, map_fit, monkeypatch):
    monkeypatch.setattr(em, "_MANY", 1)
    # Holding w makes this a program of its own, which no other test finds compiled.
    start = {"u": map_fit.u[::-1] + 1, "v": map_fit.v + 1, "w": map_fit.w, "eta": 1}
    fit = jc.fit(planted[0], 2, prior=jc.Prior(), init=start, fixed="w", tol=1e-11)
    assert fit.converged and fit.log_likelihood == pytest.approx(map_fit.log_likelihood, rel=1e-4)


@pytest.mark.parametrize("fitter", [ref.quiet_fit, jc.fit_multitensor])
def test_restarts_do_not_depend_on_the_threads(planted, fitter):
    one, many = (fitter(planted[0], 2, restarts=20, threads=n) for n in (1, 3))
    assert np.array_equal(one.u, many.u) and one.history.equals(many.history)
    with pytest.raises(jc.InputError, match="threads"):
        fitter(planted[0], 2, threads=0)


def test_helpers_keep_within_the_limit_at_any_depth_and_give_their_slots_back():
    busy, most, lock = set(), [], threading.Lock()

    def leaf(number):
        with lock:
            busy.add(number)
            most.append(len(busy))
        threading.Event().wait(0.002)
        with lock:
            busy.remove(number)
        return number, jax.enable_x64.value

    def branch(first):
        with jax.enable_x64(True):
            return workers.in_parallel([partial(leaf, first + i) for i in range(5)])

    with workers.limited(3):
        found = workers.in_parallel([partial(branch, first) for first in range(0, 20, 5)])
        assert [x for part in found for x in part] == [(i, True) for i in range(20)]
        assert max(most) <= 3
        # Only three at once can pass it.
        barrier = threading.Barrier(3, timeout=30)
        assert sorted(workers.in_parallel([barrier.wait] * 3)) == [0, 1, 2]
        with pytest.raises(ZeroDivisionError):
            workers.in_parallel([lambda: 1, lambda: 1 / 0, lambda: 2])


@pytest.mark.parametrize("threads", [1, 3])
def test_tasks_at_any_depth_join_in_batches_and_each_gets_its_own_result(threads):
    sizes = []

    def squares(numbers):
        sizes.append(len(numbers))
        return [x * x for x in numbers]

    def branch(first):
        tasks = [partial(workers.together, "key", 4, first + i, squares) for i in range(3)]
        return workers.in_parallel(tasks)

    with workers.limited(threads):
        found = workers.in_parallel([partial(branch, first) for first in (0, 3, 6)])
    assert np.ravel(found).tolist() == [x * x for x in range(9)] and sorted(sizes) == [1, 4, 4]


def test_a_task_that_waits_in_line_lends_its_thread_to_others():
    has_entered, other_has_run = threading.Event(), threading.Event()

    def first():
        with workers.one_at_a_time("compiling"):
            has_entered.set()
            return other_has_run.wait(60)

    def second():
        has_entered.wait(60)
        with workers.one_at_a_time("compiling"):
            return other_has_run.is_set()

    def pair():
        return workers.in_parallel([second, other_has_run.set])[0]

    with workers.limited(2):
        assert workers.in_parallel([first, pair]) == [True, True]


def test_only_a_task_with_two_cores_of_its_own_has_any_to_spare(monkeypatch):
    monkeypatch.setattr(workers, "_cores", lambda: 4)

    def among(count, task=workers.has_cores_to_spare):
        return workers.in_parallel([task] * count)[0]

    assert [among(count) for count in (1, 2, 3)] == [True, True, False]
    assert not among(2, partial(among, 2)) and workers.has_cores_to_spare()
    with workers.limited(3):
        assert not among(1)


def test_svi_on_all_cores_reaches_what_it_does_on_one(planted, monkeypatch):
    options = {"method": "svi", "engine": "sampled", "closeness": True, "steps": 10, "draws": 4}
    monkeypatch.setattr(svi, "_SHARED_FROM", 0)
    monkeypatch.setattr(workers, "_cores", lambda: 2)
    lengths, advance = [], svi.advance_guide

    def spy(target, data, *others):
        lengths.append(data.layers[0].engine.chunk)
        return advance(target, data, *others)

    monkeypatch.setattr(svi, "advance_guide", spy)
    with pytest.warns(jc.JCRepWarning):
        one, both = (jc.sample_posterior(planted[0], 2, threads=n, **options) for n in (1, 2))
    assert lengths[0] < lengths[-1]
    np.testing.assert_allclose(both.constants["elbo"], one.constants["elbo"], rtol=1e-3)
    np.testing.assert_allclose(both.eta, one.eta, rtol=1e-2)
