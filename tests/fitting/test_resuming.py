"""Posteriors, cross-validations and analyses keep their finished parts, and resume exactly."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax import workers
from jcrep_jax.fitting import pacing, parts
from jcrep_jax.inference import nuts, svi

pytestmark = pytest.mark.xdist_group("posterior")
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
        ({"chains": 2, "warmup": 30, "draws": 20}, nuts, "advance_chain"),
        ({"method": "svi", "steps": 60, "draws": 10}, svi, "advance_guide"),
    ],
    ids=["nuts", "svi"],
)
def test_a_posterior_stopped_again_and_again_is_the_same(
    planted, tmp_path, monkeypatch, options, owner, step
):
    monkeypatch.setattr(pacing, "_CHUNK_SECONDS", 0)
    monkeypatch.setattr(parts, "_SECONDS_BETWEEN_SAVES", 0)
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
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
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
