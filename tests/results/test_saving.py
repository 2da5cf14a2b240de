import io
import pickle
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc

SAVED = Path(__file__).parents[1] / "saved"


def test_a_fit_comes_back_whole(map_fit, tmp_path):
    map_fit.save(tmp_path / "fit.npz")
    loaded = jc.load(tmp_path / "fit.npz")
    assert all(np.array_equal(x, y) for x, y in zip(loaded.params, map_fit.params, strict=True))
    assert loaded.history.equals(map_fit.history) and loaded.settings == map_fit.settings
    assert loaded.summary() == map_fit.summary() and loaded.missing_links().equals(
        map_fit.missing_links()
    )
    with np.load(tmp_path / "fit.npz", allow_pickle=False) as plain:
        assert plain["nodes"].tolist() == list(map_fit.nodes) and plain["eta"] == map_fit.eta
    assert [path.name for path in tmp_path.iterdir()] == ["fit.npz"]


def test_labels_attributes_weights_and_unobserved_ties_survive(tmp_path):
    nodes = [1, "1", ("a", (2, 3.5)), "=李\0"]
    attributes = pd.DataFrame(
        {
            "size": [1.5, np.nan, 2, 3],
            "kind": pd.Categorical(["x", "y", "x", None]),
            "count": pd.array([1, None, 3, 4], "Int64"),
            "when": pd.to_datetime(["2020-01-01", None, "2021-05-05", "2022-01-01"]),
            "place": [(1, 2), [3], {"x": 1}, None],
        }
    )
    net = jc.Network(
        nodes,
        [0, 2],
        [1, 3],
        weights=[0.5, 2],
        unobserved=([3], [0]),
        attributes=attributes,
        notes=["A note."],
    )
    jc.Fit(net, ref.random_params(4, 2, 0)).save(tmp_path / "fit.npz")
    back = jc.load(tmp_path / "fit.npz").network
    assert (
        back.nodes == net.nodes
        and back.notes == net.notes
        and back.unobserved().equals(net.unobserved())
    )
    pd.testing.assert_frame_equal(back.attributes, net.attributes)
    pd.testing.assert_frame_equal(back.edges(weights=True), net.edges(weights=True))


@pytest.mark.parametrize("kind", ["fit", "undirected", "baseline", "posterior"])
def test_files_of_format_1_still_open(kind):
    result = jc.load(SAVED / f"format_1_{kind}.npz")
    expected = pd.read_csv(SAVED / "format_1_predictions.csv").query("kind == @kind")
    found = result.predict([("n0", "n1"), ("n9", "n3")])
    np.testing.assert_allclose(
        found[["marginal", "conditional"]], expected[["marginal", "conditional"]]
    )
    assert result.network.attributes["group"].tolist() == ["a"] * 6 + ["b"] * 6
    assert result.network.n_unobserved == 2 and "K = 2" in result.summary()


def test_damaged_files_give_an_input_error_or_the_same_fit(map_fit, tmp_path):
    path, rng, refused = tmp_path / "fit.npz", np.random.default_rng(0), 0
    map_fit.save(path)
    whole = path.read_bytes()
    for trial in range(300):
        data = bytearray(whole[: rng.integers(len(whole))] if trial % 3 == 0 else whole)
        for place in rng.integers(max(len(data), 1), size=3 * bool(data)):
            data[place] = rng.integers(256)
        path.write_bytes(data)
        try:
            assert np.array_equal(jc.load(path).u, map_fit.u)
        except jc.InputError:
            refused += 1
    assert refused > 250


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"u": np.ones((3, 2))}, "shape"),
        ({"eta": np.nan}, "finite"),
        ({"ties_edges": np.array([[0], [99]])}, "positions"),
        ({"description": np.zeros(3, np.uint8)}, "damaged"),
        ({"w": None}, "lacks 'w'"),
        ({"format_version": None}, "init="),
    ],
)
def test_a_foreign_or_inconsistent_file_is_refused(map_fit, tmp_path, change, message):
    map_fit.save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz") as saved:
        np.savez(
            tmp_path / "other.npz",
            **{name: x for name, x in (dict(saved) | change).items() if x is not None},
        )
    with pytest.raises(jc.InputError, match=message):
        jc.load(tmp_path / "other.npz")


def test_nothing_is_unpickled_and_a_false_size_is_refused(tmp_path, monkeypatch):
    np.savez(tmp_path / "objects.npz", u=np.array([{}], dtype=object), format_version=1)
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    )
    with zipfile.ZipFile(tmp_path / "liar.npz", "w") as archive:
        archive.writestr("u.npy", header.getvalue())
    for name in ("objects.npz", "liar.npz"):
        with pytest.raises(jc.InputError, match=name):
            jc.load(tmp_path / name)


def test_exports_for_gephi_and_probinet(map_fit, tmp_path):
    map_fit.save_graphml(tmp_path / "fit.graphml")
    shares = nx.get_node_attributes(nx.read_graphml(tmp_path / "fit.graphml"), "share_1")
    np.testing.assert_allclose(list(shares.values()), map_fit.memberships()["share_1"])
    map_fit.save_theta(tmp_path / "theta.npz")
    with np.load(tmp_path / "theta.npz") as theta:
        assert set(theta) == {"u", "v", "w", "eta", "final_it", "maxL", "nodes"}
        assert np.array_equal(theta["w"], map_fit.w[None])


def test_a_file_of_format_2_still_opens():
    post = jc.load(SAVED / "format_2_posterior.npz")
    expected = pd.read_csv(SAVED / "format_2_predictions.csv")
    found = post.predict(expected[["source", "target"]])
    np.testing.assert_allclose(
        found[["marginal", "conditional"]], expected[["marginal", "conditional"]]
    )
    assert (expected["marginal"] == 0).sum() == 2 and post.groups()["nodes"].tolist() == [6, 6]
    assert post.positions().shape == (12, 7) and len(post.effects()) == 3


def test_a_file_of_format_3_still_opens():
    post = jc.load(SAVED / "format_3_posterior.npz")
    expected = pd.read_csv(SAVED / "format_3_predictions.csv")
    found = post.predict(expected[["source", "target"]])
    pd.testing.assert_frame_equal(found[expected.columns], expected)
    assert post.network.exposure.shape == (10, 10) and post.imputed().index.tolist() == [0]


def test_a_file_of_format_4_still_opens():
    """An own model's, with every kind of term."""
    post = jc.load(SAVED / "format_4_posterior.npz")
    expected = pd.read_csv(SAVED / "format_4_predictions.csv")
    found = post.predict(expected[["source", "target"]])
    pd.testing.assert_frame_equal(found[expected.columns], expected)
    assert {"custom", "closeness", "group_eta"} < {term["kind"] for term in post.settings["terms"]}


def test_a_file_of_format_5_still_opens():
    """A panel's, with bonds, and a node that joins late."""
    post = jc.load(SAVED / "format_5_posterior.npz")
    expected = pd.read_csv(SAVED / "format_5_forecast.csv")
    pd.testing.assert_frame_equal(post.forecast(), expected)
    assert [len(x.impossible()) for x in post.network.layers.values()] == [14, 0, 0]
    assert post.has_bonds and post.network.waves == ("1", "2", "3") and len(post.responses()) == 3


def test_a_file_of_format_6_still_opens():
    """A default fit's, of a survey whose reading raised a doubt."""
    fit = jc.load(SAVED / "format_6_fit.npz")
    assert fit.log_likelihood == pytest.approx(fit.exact_log_likelihood())
    assert fit.settings["prior"] == "auto" and fit.network.nonrespondents.sum() == 1
    assert fit.network.attributes["home"].dtype == "category"
    assert fit.network.warnings[0].startswith("survey.csv: Some respondents have several rows")


def test_huge_draws_are_saved_in_a_quarter_of_the_room_and_come_back_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("jcrep_jax.fitting.posterior.chains._EXACT_UP_TO", 0)
    net = jc.generate(40, 2, avg_degree=8)[0]
    with pytest.warns(jc.JCRepWarning):
        post = jc.sample_posterior(net, 2, method="svi", steps=20, draws=30, progress=False)
    post.save(tmp_path / "posterior.npz")
    with np.load(tmp_path / "posterior.npz") as saved:
        assert saved["u"].nbytes == post.samples["params.u"].nbytes / 4
    loaded = jc.load(tmp_path / "posterior.npz")
    for name, draws in post.samples.items():
        np.testing.assert_array_equal(loaded.samples[name], draws, strict=True)
