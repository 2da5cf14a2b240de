"""One short use of every runtime dependency. It runs in an empty folder, and needs no extras."""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import optax

import jcrep_jax as jc
from jcrep_jax import progress
from jcrep_jax.cache import cache_folder
from jcrep_jax.cli import app


def jcrep(*arguments: str, status: int = 0) -> str:
    command = [sys.executable, "-m", "jcrep_jax", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr


def check_the_command() -> None:
    assert "analyze" in jcrep("--help") and jc.__version__ in jcrep("--version")
    for command in app.registered_commands:
        assert "Usage:" in jcrep(command.callback.__name__.replace("_", "-"), "--help")
    assert "Missing argument" in jcrep("info", status=2)
    assert "Missing option" in jcrep("posterior", "net.csv", status=2)
    assert "Invalid value" in jcrep("fit", "net.csv", "-k", "two", status=2)
    assert '"n_nodes": 30' in jcrep("info", "net.csv", "--json")
    jcrep("analyze", "net.csv", "-k", "2", "--method", "map", "-o", "out")
    assert "reciprocity" in Path("out/report.html").read_text("utf-8")


def check_reading(net: jc.Network) -> None:
    assert np.array_equal(jc.read_network("net.csv").sources, net.sources)
    names = ["Анна", "Борис", "Виктор", "Галина", "Дмитрий", "Елена"]
    lines = [f"{a},{b}\n" for a in names for b in names if a < b]
    Path("old.csv").write_text("source,target\n" + "".join(lines), "cp1251")
    assert list(jc.read_network("old.csv").nodes) == names
    assert "one name reads 'Анна'" in jcrep("info", "old.csv")


def check_point_fits(net: jc.Network) -> None:
    with (  # So that the bar is drawn.
        mock.patch.object(progress, "_QUIET_SECONDS", 0),
        mock.patch.object(sys.stderr, "isatty", lambda: True),
    ):
        em = jc.fit(net, 2, prior=jc.Prior(), restarts=3, progress=True)
    for optimizer in ("lbfgs", optax.adam(0.001)):
        options = {"method": "gradient", "optimizer": optimizer, "init": em, "max_iter": 20}
        fit = jc.fit(net, 2, prior=jc.Prior(), checkpoint="run.npz", **options)
        assert np.isclose(fit.objective, em.objective, rtol=1e-3)
    em.save("fit.npz")
    assert np.array_equal(jc.load("fit.npz").u, em.u)
    em.save_theta("theta.npz")
    with np.load("theta.npz") as theta:
        assert set(theta) == {"u", "v", "w", "eta", "final_it", "maxL", "nodes"}, set(theta)
    for plot in (jc.plot.affinity, jc.plot.adjacency, jc.plot.network):
        np.ravel(plot(em))[0].figure.savefig("plot.png")
        assert Path("plot.png").stat().st_size > 5000


def check_posteriors(net: jc.Network) -> None:
    nuts = jc.sample_posterior(net, 2, method="nuts", chains=1, warmup=60, draws=40)
    svi = jc.sample_posterior(net, 2, method="svi", steps=300, draws=40)
    assert np.isfinite(nuts.diagnostics).all(axis=None)
    assert jc.fit_blocks(net, 2).coarse_communities().notna().all()
    assert nuts.prob_reciprocity > 0.9 and svi.prob_reciprocity > 0.9
    assert np.allclose(jc.BivariateBernoulli(1.0, 1.0, 1.0).expand((3,)).probs, 0.25)


os.environ["MPLBACKEND"] = "Agg"
# Runs this short rightly warn of their own answers.
warnings.simplefilter("ignore", jc.JCRepWarning)
network = jc.generate(30, 2, avg_degree=14, eta=10, seed=3)[0]
jc.write_network(network, "net.csv")
with mock.patch.dict(os.environ, JCREP_CACHE_DIR=""):
    assert "jcrep_jax" in cache_folder().parts
check_reading(network)
check_point_fits(network)
check_posteriors(network)
check_the_command()
print("The short check passed.")
