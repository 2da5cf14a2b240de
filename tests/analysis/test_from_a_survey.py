"""What of a survey tool's export reaches the outputs, and what must not."""

import csv
import zipfile

import numpy as np
import pandas as pd
import pytest
from analyses import analysis_of

import jcrep_jax as jc

SECRETS = [
    "198.51.100.",
    "52.5167894",
    "13.4049541",
    "R_secret",
    "@school.example",
    "my diagnosis",
    "Surname",
]


def export(net, path, layout):
    """As Qualtrics writes it, with a test and a spam response on top."""
    names = [f"P{node:02}" for node in net.nodes]

    def row(i, name, status="IP Address"):
        named = [names[j] for j in net.targets[net.sources == i]]
        own = {
            "StartDate": f"2026-03-04 10:{i:02}:00",
            "Status": status,
            "IPAddress": f"198.51.100.{i // 20}",
            "Progress": 100,
            "Finished": True,
            "ResponseId": f"R_secret{i}",
            "RecipientLastName": f"Surname{i % 4}",
            "RecipientEmail": f"p{i}@school.example",
            "LocationLatitude": f"52.5167894{i // 20}",
            "LocationLongitude": f"13.4049541{i // 20}",
            "name": name,
            "sex": "fm"[i % 2],
            "parent": f"parent{i // 4}@school.example",
            "remarks": f"it is about my diagnosis {i}" if i % 5 == 0 else "none",
        }
        if layout == "grid":
            return own | {f"Friends [{x}]": int(x in named) for x in names}
        return own | ({"friends": ",".join(named)} if layout == "cell" else {})

    rows = [row(0, "Tester", "Survey Test"), row(1, "Bot", "Spam"), *map(row, range(40), names)]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        captions = [x.replace("Status", "Response Type") for x in rows[0]]
        writer.writerows([rows[0], captions, [f'{{"ImportId":"{x}"}}' for x in rows[0]]])
        writer.writerows(x.values() for x in rows)
    return names


@pytest.mark.parametrize("layout", ["cell", "grid", "roster"])
def test_no_bookkeeping_is_kept_and_the_page_holds_no_free_text(planted, tmp_path, layout):
    (whole, truth), path = planted, tmp_path / "survey.csv"
    names = export(whole, path, layout)
    if layout == "roster":
        ties = [(names[i], names[j]) for i, j in zip(whole.sources, whole.targets, strict=True)]
        net = jc.as_network(ties, nodes=path)
    else:
        net = jc.read_network(path)
    assert list(net.nodes) == names and np.array_equal(net.targets, whole.targets)
    assert list(net.attributes) == ["sex", "parent", "remarks"]
    analysis_of(jc.Fit(net, truth)).save(out := tmp_path / "out")
    shown = "".join(x.read_text("utf-8") for x in out.iterdir() if x.suffix in (".html", ".csv"))
    assert [secret for secret in SECRETS if secret in shown] == []
    with zipfile.ZipFile(out / "fit.npz") as archive:
        assert b"198.51.100." not in archive.read("network.npy")


def test_an_export_reads_alike_as_a_dataframe_and_beside_a_question_called_status(
    planted, tmp_path
):
    names = export(planted[0], path := tmp_path / "survey.csv", "cell")
    assert list(jc.as_network(pd.read_csv(path)).nodes) == names
    path.write_text(path.read_text().replace(",sex,", ",Status,").replace(",f,", ",1,"))
    assert not jc.read_network(path).n_unobserved


def test_an_address_goes_whatever_else_was_deleted():
    table = pd.DataFrame({"name": list("abc"), "friend1": list("bca"), "friend2": list("cab")})
    assert not list(jc.as_network(table.assign(**{"IP Address": "198.51.100.7"})).attributes)


def test_declared_categories_serve_tests_covariates_and_saving(planted, tmp_path):
    (whole, truth), codes = planted, [np.nan, *(np.arange(1, 40) // 2 * 5)]
    jc.write_network(whole, tmp_path / "ties.csv")
    roster = pd.DataFrame({"id": range(40), "v1": codes, "village": np.arange(40) % 3})
    plain = jc.read_network(tmp_path / "ties.csv", nodes=roster)
    net = jc.read_network(tmp_path / "ties.csv", nodes=roster, categories="v1")
    jc.Fit(net, truth).save(tmp_path / "fit.npz")
    for each, kind in (
        (jc.Fit(plain, truth), "number"),
        (jc.load(tmp_path / "fit.npz"), "category"),
    ):
        assert analysis_of(each).attributes.set_index("attribute").at["v1", "kind"] == kind
    assert list(jc.covariates.sender("village").columns(net)) == [
        "sender village: 1 against 0",
        "sender village: 2 against 0",
    ]
    jc.write_network(net, tmp_path / "net.graphml")
    assert jc.read_network(tmp_path / "net.graphml").attributes.at["39", "v1"] == 95
    with pytest.raises(jc.InputError, match=r"categories=.*'v2'.*'v1', 'village'"):
        jc.read_network(tmp_path / "ties.csv", nodes=roster, categories=["v2"])


def test_the_readers_warnings_stay_with_the_network(planted, tmp_path):
    jc.write_network(planted[0], tmp_path / "ties.csv")
    with pytest.warns(jc.InputWarning, match="roster lacks"):
        net = jc.read_network(tmp_path / "ties.csv", nodes=range(39))
    (doubt,) = net.warnings
    analysis = jc.analyze(net.hide([(0, 1)]), k=1, method="map")
    assert analysis.warnings.count(doubt) == 1 and doubt.startswith("ties.csv: The roster lacks")
    analysis.result.save(tmp_path / "fit.npz")
    assert jc.load(tmp_path / "fit.npz").network.warnings == (doubt,)
    assert analysis.result.sample().warnings == ()
