import os
import signal
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pytest

import jcrep_jax as jc
from jcrep_jax import checks, cli, progress, workers
from jcrep_jax.fitting import checkpoints
from jcrep_jax.fitting.checkpoints import Checkpoint
from jcrep_jax.fitting.job import fingerprint
from jcrep_jax.inference.gradient import gradient_method


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(checkpoints, "_CHUNK_SECONDS", 0)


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


@pytest.mark.parametrize(
    "options",
    [{}, {"engine": "sparse"}, {"method": "gradient"}, {"engine": "sparse", "prior": "auto"}],
    ids=str,
)
def test_a_run_stopped_again_and_again_resumes_to_the_same_result(
    tmp_path, short_chunks, monkeypatch, options
):
    net = jc.generate(600, 2, avg_degree=20, eta=20, degree_exponent=2.5)[0].hide(
        [(0, 1), (5, 400)]
    )
    options = {"prior": jc.Prior(), **options}
    options |= {"restarts": 3, "trial_iter": 12, "max_iter": 35, "tol": 0}
    whole = jc.fit(net, 2, **options)
    save, saves = Checkpoint.save, iter(range(1, 10**6))

    def save_then_die(self, arrays, now):
        save(self, arrays, now=now)
        if next(saves) % 11 == 0 or len(arrays()["records"]) == 13:
            raise SystemExit

    monkeypatch.setattr(Checkpoint, "save", save_then_die)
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
def test_the_command_survives_a_signal(planted, tmp_path, monkeypatch, number):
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
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=r"^0$"):
        cli.main(command[3:])
    whole = jc.fit(tmp_path / "net.csv", 2, prior=jc.Prior(), restarts=400)
    assert jc.load(tmp_path / "out" / "fit.npz").history.equals(whole.history)


RANK = """
import sys
from pathlib import Path
import jax

rank, address = int(sys.argv[1]), f"127.0.0.1:{sys.argv[2]}"
jax.distributed.initialize(
    address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
import jcrep_jax as jc
from jcrep_jax.fitting.checkpoints import Checkpoint

net = jc.Network(range(6), [0, 1, 2, 3, 4], [1, 0, 3, 4, 5])
options = {"prior": jc.Prior(), "restarts": 1, "max_iter": 30, "tol": 0, "accelerate": False}
options |= {"devices": "all", "checkpoint": "run.npz", "checkpoint_every": 0}
save, saves = Checkpoint.save, []

def save_and_stop_once(self, arrays, now):
    save(self, arrays, now=now)
    saves.append(arrays()["records"][-1, 1])
    if len(saves) == 2:
        raise KeyboardInterrupt

def attempt(**changes):
    try:
        return jc.fit(net, 1, **options | changes)
    except (jc.InputError, KeyboardInterrupt) as error:
        print(repr(error))

whole = attempt(checkpoint=None)
Checkpoint.save = save_and_stop_once
attempt()
print(Path("run.npz").exists())
attempt(seed=1)
resumed = attempt()
print(saves[2] > saves[1], resumed.history.equals(whole.history), Path("run.npz").exists())
if rank == 0:
    Path("run.npz").write_text("cut off")
attempt()
attempt(checkpoint="nowhere/run.npz")
if rank == 0:
    import optax
    from jcrep_jax.inference.gradient import gradient_method

    Path("name").write_text(gradient_method(optax.adam(0.05)).name)
"""


def test_processes_resume_and_fail_together_when_only_the_first_sees_the_checkpoint(tmp_path):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = str(spare.getsockname()[1])
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    ranks = []
    try:
        for rank in "01":
            (tmp_path / rank).mkdir()
            command = [sys.executable, "-c", RANK, rank, port]
            options = {"env": environment, "stdout": subprocess.PIPE, "text": True}
            ranks.append(subprocess.Popen(command, cwd=tmp_path / rank, **options))
        outputs = [rank.communicate(timeout=180)[0] for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()
            rank.communicate()
    for rank, output in enumerate(outputs):
        lines = [line for line in output.splitlines() if line and "Gloo" not in line]
        stopped, saved, other_job, resumed, damaged, unwritable = lines[-6:]
        assert (stopped, saved) == ("KeyboardInterrupt()", str(rank == 0))
        assert "not a checkpoint of this job" in other_job and resumed == "True True False"
        assert "run.npz is damaged" in damaged and "Cannot write nowhere" in unwritable
    # Another process must give an optimiser the same name, or it could never resume.
    assert (tmp_path / "0" / "name").read_text() == gradient_method(optax.adam(0.05)).name


def by_block(rate):
    """An optimiser that suits only a fit whose free parameters are u and w."""
    return optax.multi_transform({"a": optax.sgd(rate), "b": optax.sgd(1)}, {"u": "a", "w": "b"})


def test_an_optimisers_name_follows_what_it_computes():
    def names():
        optimizers = [
            optax.adam(0.05),
            optax.adam(0.05000000001),
            optax.adam(0.05, b1=0.8),
            optax.sgd(0.05),
            *(optax.sgd(optax.linear_schedule(0.05, 0, steps)) for steps in (5000, 6000)),
            *(optax.inject_hyperparams(optax.sgd)(rate) for rate in (0.1, 0.2)),
            *map(by_block, (0.1, 0.2)),
        ]
        return [gradient_method(optimizer).name for optimizer in optimizers]

    first = names()
    assert len(set(first)) == len(first)
    with jax.enable_x64(True):
        assert names() == first


def test_an_optimiser_tied_to_the_networks_size_is_told_apart_too(tmp_path, monkeypatch):
    def job(rate):
        rates = np.full((3, 1), rate)
        by_node = optax.stateless(lambda grad, _: grad | {"u": rates * grad["u"]})
        options = {"method": "gradient", "optimizer": by_node, "checkpoint": tmp_path / "run.npz"}
        with pytest.raises(SystemExit) as stopped:
            jc.fit(jc.Network(range(3), [0], [1]), 1, **options)
        return stopped.value.code

    def stop(checkpoint):
        raise SystemExit(checkpoint._job)

    monkeypatch.setattr(Checkpoint, "load", stop)
    assert job(0.1) == job(0.1) != job(0.2)


def test_the_fingerprint_covers_groups_and_impossible_ties():
    net = jc.Network(range(4), [0], [1])
    nets = [net, net.grouped([0, 0, 1, 1]), net.grouped([0, 0, 0, 1])]
    nets += [net.forbid([pair]) for pair in ((0, 2), (0, 3), (1, 2))] + [net.hide([(0, 2)])]
    found = [fingerprint(x, {}, {}) for x in nets]
    assert len(set(found)) == len(nets)
    assert found == [fingerprint(x.replace(), {}, {}) for x in nets]


def test_a_job_too_large_for_memory_is_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 1e9)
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


def test_an_overview_names_the_steps_under_way_and_the_time_left(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def part_of_the_second():
        with progress.step("second"), progress.Progress("Sampling", False) as bar:
            clock.now = 60.0
            bar.update(1 / 3, "unseen")

    with progress.Overview("Analysing", True, {"first": 1, "second": 3}), progress.step("first"):
        workers.in_parallel([part_of_the_second])
    assert capsys.readouterr().err == "Analysing: first, second; about 3 min left\n"
