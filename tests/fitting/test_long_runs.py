import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import jcrep_jax as jc
from jcrep_jax import memory, progress
from jcrep_jax.fitting import pacing
from jcrep_jax.fitting.point import checkpoint


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(pacing, "_CHUNK_SECONDS", 0)


def test_ctrl_c_keeps_the_best_fit_so_far(planted, short_chunks, monkeypatch):
    updates = iter(range(10**6))
    monkeypatch.setattr(
        progress.Progress,
        "update",
        lambda *_: next(updates) == 5 and signal.raise_signal(signal.SIGINT),
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(jc.ConvergenceWarning, match="Interrupted"):
            fit = jc.fit(planted[0], 2, prior=jc.Prior(), restarts=50)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert fit.interrupted and not fit.converged and len(fit.history) == 7
    assert fit.objective == fit.history["objective"].max()
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())


@pytest.mark.parametrize("options", [{}, {"engine": "sparse"}, {"method": "gradient"}], ids=str)
def test_a_run_stopped_again_and_again_resumes_to_the_same_result(
    tmp_path, short_chunks, monkeypatch, options
):
    net = jc.generate(600, 2, avg_degree=20, eta=20, degree_exponent=2.5)[0].hide(
        [(0, 1), (5, 400)]
    )
    options |= {"prior": jc.Prior(), "restarts": 3, "trial_iter": 12, "max_iter": 35, "tol": 0}
    whole = jc.fit(net, 2, **options)
    save, saves = checkpoint.Checkpoint.save_if_due, iter(range(1, 10**6))

    def save_then_die(self, search):
        save(self, search)
        if next(saves) % 11 == 0 or len(search.position.records) == 13:
            raise SystemExit

    monkeypatch.setattr(checkpoint.Checkpoint, "save_if_due", save_then_die)
    path, deaths, resumed = tmp_path / "run.npz", 0, None
    while resumed is None and deaths < 30:
        try:
            resumed = jc.fit(net, 2, checkpoint=path, checkpoint_every=0, **options)
        except SystemExit:
            deaths += 1
            with pytest.raises(jc.InputError, match="not a checkpoint of this job"):
                jc.fit(net, 2, checkpoint=path, seed=1, **options)
    assert deaths >= 4 and not path.exists()
    assert np.array_equal(resumed.u, whole.u) and resumed.history.equals(whole.history)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["killed", "interrupted"])
def test_the_command_survives_a_signal(planted, tmp_path, number):
    jc.write_network(planted[0], tmp_path / "net.csv")
    command = [
        sys.executable,
        "-m",
        "jcrep_jax",
        "fit",
        "net.csv",
        "-k",
        "2",
        "--prior",
        "--restarts",
        "400",
    ]
    command += ["--checkpoint", "run.npz", "-o", "out"]
    # A child inherits an ignored SIGINT, as under a shell's `&`, but not a handled one.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, cwd=tmp_path)
    signal.signal(signal.SIGINT, previous)
    with process:
        while not (tmp_path / "run.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        os.kill(process.pid, number)
    assert process.returncode == (130 if number == signal.SIGINT else -number)
    if number == signal.SIGINT:
        assert jc.load(tmp_path / "out" / "fit.npz").interrupted
    subprocess.run(command, cwd=tmp_path, check=True)
    whole = jc.fit(tmp_path / "net.csv", 2, prior=jc.Prior(), restarts=400)
    assert jc.load(tmp_path / "out" / "fit.npz").history.equals(whole.history)


def test_a_job_too_large_for_memory_is_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    net = jc.Network(range(200_000), [0], [1])
    for run in (jc.fit, jc.sample_posterior):
        with pytest.raises(
            jc.InputError,
            match=r"needs about [\d,.]+ GB of memory, and 1.0 GB is free. Try a smaller k",
        ):
            run(net, 100)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_goes_to_stderr_once_a_run_is_long(planted, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    for show in (True, False):
        jc.fit(planted[0], 2, prior=jc.Prior(), restarts=2, progress=show)
        out, err = capsys.readouterr()
        assert not out and ("iteration" in err) == show


def test_a_notebook_without_widgets_gets_plain_lines(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.Progress("Fitting", None) as bar:
        bar.update(0.5, "half")
    assert capsys.readouterr().err == "Fitting: half\n"
