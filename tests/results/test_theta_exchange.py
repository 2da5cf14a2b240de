"""`theta.npz`, to ProbINet and back."""

import json
import os
import subprocess

import numpy as np
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.fitting.point.settings import read_init

N, K = 12, 2
IDS = {
    "integers": [str(5 * i - 10) for i in range(N)],
    "padded": [f"{9 * i:03}" for i in range(N)],
    "decimals": [str(1.5 * i) for i in range(N)],
    "text": ["b", "C", "a10", "a9", "Z", "é", "10", "9", "_x", "a", "Ab", "aC"],
}
# The ids, the number of layers, and whether w is diagonal.
CASES = {name: (name, 1, False) for name in IDS} | {
    "assortative": ("text", 1, True),
    "layers": ("integers", 2, False),
    "as many layers as K": ("text", K, True),
}

# ProbINet holds the u, v and w of each file fixed, fits η, and saves them in its own way.
PEER = """
import json, sys
from pathlib import Path
from probinet.input.loader import build_adjacency_from_file
from probinet.models.jointcrep import JointCRep

for folder, assortative in json.loads(sys.argv[1]).items():
    folder = Path(folder)
    JointCRep(num_realizations=1, err=0.0, decision=1).fit(
        build_adjacency_from_file(folder / "edges.txt"),
        K=2, assortative=assortative, initialization=1, files=folder / "ours.npz", eta0=3.0,
        fix_w=True, fix_communities=True, out_folder=folder, end_file="_theirs",
    )
"""


def saved_fit(folder, ids, n_layers, assortative):
    rng, layers = np.random.default_rng(0), [f"L{i}" for i in range(n_layers)]
    lines = [" ".join(["source", "target", *layers])]
    for i in rng.permutation(N):
        for step in (1, 3, N - 1):
            weights = [1, int(step == 1)][:n_layers]
            lines.append(" ".join(map(str, [IDS[ids][i], IDS[ids][(i + step) % N], *weights])))
    (folder / "edges.txt").write_text("\n".join(lines) + "\n", "utf-8")
    net = jc.read_network(folder / "edges.txt", **({"layers": layers} if n_layers > 1 else {}))
    u, v = rng.uniform(0.1, 1, (2, N, K))
    w = rng.uniform(0.1, 1, (n_layers, K, K)) * (np.eye(K) if assortative else 1)
    params = jc.Params(u, v, w if n_layers > 1 else w[0], 3.0)
    fit = jc.Fit(net, params, settings={"assortative": assortative})
    fit.save_theta(folder / "ours.npz")
    return fit


def assert_holds(path, fit):
    given, advice = read_init(path, fit.network)
    assert not advice
    for name, block in fit.params._asdict().items():
        assert given[name].size == np.size(block)
        np.testing.assert_allclose(given[name].ravel(), np.ravel(block))


@pytest.mark.parametrize("case", CASES)
def test_our_own_file_loads_again(tmp_path, case):
    assert_holds(tmp_path / "ours.npz", saved_fit(tmp_path, *CASES[case]))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        ([10, 9, -1], [-1, 9, 10]),
        (["010", "9", "001"], [1, 9, 10]),
        (["10", "9.5", "1"], [1.0, 9.5, 10.0]),
        (["a9", "a10", "B"], ["B", "a10", "a9"]),
        (["1", "01", "2"], ["01", "1", "2"]),
        (["nan", "2", "1"], ["1", "2", "nan"]),
    ],
)
def test_nodes_have_probinets_type_and_order(tmp_path, labels, expected):
    fit = jc.Fit(jc.Network(labels, [0], [1]), ref.random_params(3, K, 0))
    fit.save_theta(tmp_path / "theta.npz")
    with np.load(tmp_path / "theta.npz") as theta:
        assert repr(theta["nodes"].tolist()) == repr(expected)
    assert_holds(tmp_path / "theta.npz", fit)


def test_a_square_w_in_a_file_made_by_hand_is_one_whole_matrix(tmp_path):
    fit = jc.Fit(jc.Network(range(3), [0], [1]), ref.random_params(3, K, 0))
    np.savez(tmp_path / "theta.npz", **fit.params._asdict())
    assert_holds(tmp_path / "theta.npz", fit)


def test_probinet_takes_our_files_and_we_take_its(tmp_path):
    if not (python := os.environ.get("JCREP_PEER_PYTHON")):
        pytest.skip("set JCREP_PEER_PYTHON to a Python that has ProbINet 1.1")
    fits = {}
    for name, case in CASES.items():
        (tmp_path / name).mkdir()
        fits[name] = saved_fit(tmp_path / name, *case)
    jobs = json.dumps({str(tmp_path / name): case[2] for name, case in CASES.items()})
    subprocess.run([python, "-c", PEER, jobs], check=True)
    for name, fit in fits.items():
        theirs = tmp_path / name / "theta_theirs.npz"
        with np.load(theirs) as theta:
            params = fit.params._replace(eta=theta["eta"])
        net = fit.network
        if name in ("padded", "decimals"):
            # ProbINet keeps the numbers and forgets how they were spelled.
            net = net.replace(nodes=map(float, net.nodes))
        assert_holds(theirs, jc.Fit(net, params))
