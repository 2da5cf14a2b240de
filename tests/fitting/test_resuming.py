"""Posteriors, cross-validations and analyses keep their finished parts, and resume exactly."""

import os
import signal
import subprocess
import sys
import threading
import time
from importlib import metadata

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax import cli, workers
from jcrep_jax.fitting import checkpoints
from jcrep_jax.fitting import job as fingerprints
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.inference import hamiltonian, svi

pytestmark = [pytest.mark.optimised, pytest.mark.xdist_group("posterior")]
SHORT_JCREP = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits none.
from jcrep_jax import cli
cli._keep_compiled_programs()
import reference
reference.shorten_analyses()
cli.run()
"""


def dying_after(monkeypatch, owner, name, count):
    """Returns the list of calls made."""
    real, calls = getattr(owner, name), []

    def mortal(*arguments, **options):
        calls.append(1)
        if len(calls) > count:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, mortal)
    return calls


@pytest.mark.parametrize(
    ("options", "owner", "step"),
    [
        ({"chains": 2, "warmup": 30, "draws": 20}, hamiltonian, "advance_chain"),
        ({"method": "svi", "steps": 60, "draws": 10}, svi, "advance_guide"),
    ],
    ids=["nuts", "svi"],
)
def test_a_posterior_stopped_again_and_again_is_the_same(
    planted, tmp_path, monkeypatch, options, owner, step
):
    monkeypatch.setattr(checkpoints, "_CHUNK_SECONDS", 0)
    monkeypatch.setattr(checkpoints, "_SECONDS_BETWEEN_SAVES", 0)
    with ref.without_advice():
        whole = jc.sample_posterior(planted[0], 2, threads=2, **options)
        calls, stops = dying_after(monkeypatch, owner, step, 23), 0
        for _ in range(10):
            try:
                found = jc.sample_posterior(
                    planted[0], 2, checkpoint=tmp_path / "parts", threads=1, **options
                )
                break
            except KeyboardInterrupt:
                stops += 1
                calls.clear()
    assert stops >= 2 and not (tmp_path / "parts").exists()
    assert all(np.array_equal(found.samples[name], x) for name, x in whole.samples.items())


def test_a_cross_validation_resumes_but_not_from_another_jobs_folds(planted, tmp_path, monkeypatch):
    from jcrep_jax.evaluate import cross_validation

    options = {"k": 2, "checkpoint": tmp_path, "threads": 1}
    whole = jc.cross_validate(planted[0], 2)
    calls = dying_after(monkeypatch, cross_validation, "score_fold", 3)
    for seed in (0, 1):
        with pytest.raises(KeyboardInterrupt):
            jc.cross_validate(planted[0], seed=seed, **options)
        calls.clear()
    pd.testing.assert_frame_equal(jc.cross_validate(planted[0], **options).scores, whole.scores)
    assert len(calls) == 2


def model_around(centre):
    def model(data, k):
        params = jc.Params(np.ones((40, k)), np.ones((40, k)), np.full((k, k), 0.1), 1.0)
        log_eta = numpyro.sample("own", numpyro.distributions.Normal(centre.mean(), 0.01))
        jc.observe(data, params._replace(eta=jax.numpy.exp(log_eta)))

    return model


@pytest.mark.optimised(False)
def test_a_model_whose_closure_changed_resumes_nothing_and_compiles_anew(
    planted, tmp_path, monkeypatch
):
    centre = np.zeros(3)
    options = {"model": model_around(centre), "method": "svi", "steps": 200, "draws": 10}
    monkeypatch.setattr(PosteriorJob, "tidy_up", lambda *_: None)  # As if killed at the very end.
    with ref.without_advice():
        first = jc.sample_posterior(planted[0], 1, checkpoint=tmp_path, **options)
        with monkeypatch.context() as patch:
            dying_after(patch, svi, "advance_guide", 0)
            again = jc.sample_posterior(planted[0], 1, checkpoint=tmp_path, **options)
        centre += 1
        changed = jc.sample_posterior(planted[0], 1, checkpoint=tmp_path, **options)
    assert np.array_equal(again.eta, first.eta)
    assert np.log([first.eta.mean(), changed.eta.mean()]) == pytest.approx([0, 1], abs=0.1)


def test_an_array_in_a_closure_counts_to_its_last_number(planted):
    def fingerprint(weights):
        def model(data, k):
            params = jc.hierarchical_params(data, k)
            jc.observe(data, params._replace(u=params.u * weights))

        return PosteriorJob.from_options(planted[0], {"model": model}).fingerprint(3)

    weights = np.random.default_rng(0).random((40, 3))
    same, other = weights.copy(), weights.copy()
    other[20, 1] += 1e-9
    assert fingerprint(weights) == fingerprint(same) != fingerprint(other)


@pytest.mark.parametrize("package", ["jax", "jaxlib", "numpyro"])
def test_another_version_of_a_library_resumes_nothing(planted, monkeypatch, package):
    job, real = PosteriorJob.from_options(planted[0], {}), metadata.version
    before = job.fingerprint(2)
    monkeypatch.setattr(fingerprints, "_versions", fingerprints._versions.__wrapped__)
    assert job.fingerprint(2) == before
    monkeypatch.setattr(metadata, "version", lambda name: real(name) + "+1" * (name == package))
    assert job.fingerprint(2) != before


def test_the_callers_thread_never_waits_without_end(monkeypatch):
    """On Windows, Ctrl-C cannot interrupt such a wait."""
    real, timeouts, caller = threading.Event.wait, [], threading.current_thread()

    def wait(event, timeout=None):
        timeouts.extend([timeout] * (threading.current_thread() is caller and slow.is_set()))
        return real(event, timeout and 0.001)

    slow = threading.Event()
    monkeypatch.setattr(threading.Event, "wait", wait)
    assert workers.in_parallel([lambda: slow.set() or time.sleep(0.1) or 1]) == [1]
    assert len(timeouts) > 2 and all(0 < timeout < 1 for timeout in timeouts[2:])


def test_analyze_resumes_after_ctrl_c_and_after_a_kill(planted, tmp_path, monkeypatch):
    ref.shorten_analyses(monkeypatch.setattr)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    jc.write_network(planted[0], tmp_path / "net.csv")
    with ref.without_advice():
        whole = jc.analyze(tmp_path / "net.csv", k=2)
    command = [sys.executable, "-c", SHORT_JCREP, "analyze", "net.csv", "-k", "2", "-o", "out"]

    def kept():
        return {
            path: path.stat().st_ino for path in (tmp_path / "out/unfinished").glob("[cf]*.npz")
        }

    for number, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = len(kept())
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
            while len(kept()) < before + 1 and process.poll() is None:
                time.sleep(0.02)
            process.send_signal(number)
        assert process.returncode == code and not (tmp_path / "out/report.html").exists()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=r"^0$"):
        cli.main(command[3:])
    assert np.array_equal(jc.load(tmp_path / "out/closeness.npz").eta, whole.closeness.eta)
    assert np.array_equal(jc.load(tmp_path / "out/posterior.npz").eta, whole.result.eta)


def test_nested_tasks_keep_to_the_limit_and_a_failure_stops_the_rest():
    running, most, lock = [], [], threading.Lock()

    def leaf():
        with lock:
            running.append(1)
            most.append(len(running))
        time.sleep(0.01)
        return running.pop()

    with workers.limited(3):
        found = workers.in_parallel([lambda: sum(workers.in_parallel([leaf] * 4))] * 4)
    assert found == [4] * 4 and max(most) <= 3

    def patient():
        while not workers.should_stop():
            time.sleep(0.01)
        raise KeyboardInterrupt

    with workers.limited(2), pytest.raises(ZeroDivisionError):
        workers.in_parallel([patient, lambda: 1 / 0])
