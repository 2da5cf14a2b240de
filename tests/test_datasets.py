import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc
from jcrep_jax import datasets

CONTENT = b"source target\n1 2\n2 3\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder behind a local server that stands in for the real host, and the requests to it."""
    root, requests = tmp_path / "served", []
    (root / "repo").mkdir(parents=True)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *details):
            requests.append(self.path)

    server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=root))
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    source = datasets.Source("repo/school.dat", hashlib.sha256(CONTENT).hexdigest(), "a test")
    monkeypatch.setitem(datasets.SOURCES, "highschool", source)
    monkeypatch.setattr(datasets, "BASE_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("JCREP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("JCREP_DATA_DIR", raising=False)
    yield root / "repo", requests
    server.shutdown()
    server.server_close()
    thread.join()


def test_a_file_is_downloaded_once_and_credited(served):
    folder, requests = served
    (folder / "school.dat").write_bytes(CONTENT)
    for _ in range(2):
        net = datasets.highschool()
        assert net.n_edges == 2 and net.notes[-1] == "Data: a test."
    assert requests == ["/repo/school.dat"]


def test_the_data_folder_comes_first(served, monkeypatch):
    folder, requests = served
    monkeypatch.setenv("JCREP_DATA_DIR", str(folder))
    (folder / "school.dat").write_bytes(CONTENT)
    assert datasets.highschool().n_edges == 2
    (folder / "school.dat").write_bytes(CONTENT + b"3 4\n")
    with pytest.raises(jc.InputError, match="hash differs"):
        datasets.highschool()
    assert not requests


def test_a_wrong_download_is_discarded(served, tmp_path):
    (served[0] / "school.dat").write_bytes(b"something else")
    with pytest.raises(jc.InputError, match="wrong hash"):
        datasets.highschool()
    assert not list((tmp_path / "cache").rglob("school.dat"))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("download", [True, False])
def test_without_the_file_the_error_says_what_to_put_where(served, download):
    with pytest.raises(
        jc.InputError, match=r"repo/school.dat and put it in .*cache.*JCREP_DATA_DIR"
    ):
        datasets.highschool(download=download)
    assert len(served[1]) == download


def test_the_real_files(data_dir):
    for load, sizes in (
        (datasets.highschool, (31, 100)),
        (datasets.email_eu_core, (1005, 24929)),
        (datasets.slashdot, (82168, 870161)),
    ):
        net = load(download=False)
        assert (net.n_nodes, net.n_edges) == sizes
    net, relatedness, never_met = datasets.bats(download=False)
    assert net.edges().equals(jc.read_network(data_dir / "bats_lick_matrix.csv").edges())
    np.testing.assert_allclose(
        relatedness, pd.read_csv(data_dir / "bats_relatedness_matrix.csv", index_col=0), atol=1e-4
    )
    assert net.attributes["sex"].tolist() == pd.read_csv(data_dir / "bats_sex.csv")["Sex"].tolist()
    assert (net.n_edges, net.hide(never_met).n_edges) == (104, 101)
