import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.cli import main

pytestmark = pytest.mark.xdist_group("cli")


@pytest.fixture
def jcrep(planted, tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds net.csv, and returns its stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    jc.write_network(planted[0], "net.csv")

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return out, err

    return run


def test_help_and_info_do_not_import_jax(planted, tmp_path):
    jc.write_network(planted[0], tmp_path / "net.csv")
    for arguments in (["--help"], ["fit", "--help"], ["info", str(tmp_path / "net.csv")]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "jcrep_jax", *arguments],
            capture_output=True,
            text=True,
            check=True,
        )
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "typer" in imported and not imported & {"jax", "numpyro", "matplotlib", "networkx"}


def test_fit_prints_saves_and_feeds_predict_and_sample(jcrep, tmp_path):
    out, err = jcrep("fit net.csv -k 2 --prior --restarts 3 -o out --graphml --theta")
    fit = jc.load("out/fit.npz")
    assert f"{fit.log_likelihood:.3f}" in out and "η" in out and "Community 1 (" in out
    assert "Edges run from" in err and "Edges run from" not in out
    assert {x.name for x in (tmp_path / "out").iterdir()} == {
        "fit.npz",
        "memberships.csv",
        "memberships.graphml",
        "theta.npz",
    }
    np.testing.assert_allclose(
        pd.read_csv("out/memberships.csv", index_col="node"), fit.memberships().astype(float)
    )

    (tmp_path / "pairs.csv").write_text("from,to\n3,4\n4,3\n")
    for line, expected in (
        ("out pairs.csv", fit.predict([(3, 4), (4, 3)])),
        ("out/fit.npz --pair 3 4 --given net.csv", fit.predict([(3, 4)])),
        ("out --top 4 --node 7", fit.missing_links(4, node=7)),
    ):
        np.testing.assert_allclose(
            pd.read_csv(io.StringIO(jcrep(f"predict {line}")[0]))["conditional"],
            expected["conditional"],
        )
    jcrep("sample out --seed 2 -o drawn.csv")
    assert jc.read_network("drawn.csv").edges().equals(fit.sample(2).edges())
    assert jcrep("sample out --seed 2")[0] == (tmp_path / "drawn.csv").read_text()
    assert "'nobody'" in jcrep("predict out --pair 3 nobody", 2)[1]

    held = json.loads(
        jcrep("fit net.csv -k 2 --prior --method gradient --init out/theta.npz --eta 2 --json")[0]
    )
    assert (
        held["eta"] == 2
        and held["settings"]["optimizer"] == "lbfgs"
        and len(held["memberships"]) == 40
    )


def test_info_takes_the_reading_options(jcrep, tmp_path):
    (tmp_path / "waves.txt").write_text("wave;b;a;score\n1;x;y;5\n2;y;x;1\n2;y;z;3\n")
    line = "info waves.txt --source a --target b --weight score --min-weight 2 --layers wave"
    facts = json.loads(jcrep(f"{line} --json")[0])
    assert (facts["n_edges"], facts["layers"]) == (2, ["1", "2"])
    assert "reciprocity     0.000" in jcrep(line)[0]


def test_info_tells_a_panels_waves_and_changes(jcrep, tmp_path):
    (tmp_path / "panel.csv").write_text(
        "source,target,wave\na,b,1\nb,c,1\nc,a,1\na,b,2\nb,a,2\nc,b,2\nc,a,2\n"
    )
    facts = json.loads(jcrep("info panel.csv --waves wave --json")[0])
    assert [(x["edges"], x["reciprocity"]) for x in facts["by_wave"]] == [(3, 0), (4, 0.5)]
    assert [facts["changes"][0][x] for x in ("formed", "kept", "dropped")] == [2, 2, 1]
    header, row = (x.split() for x in jcrep("info panel.csv --waves wave")[0].splitlines()[-2:])
    assert (header[-1], row[-1]) == ("jaccard", "0.40")


def test_generate_and_cv(jcrep):
    jcrep("generate -n 40 -k 2 --avg-degree 16 --reciprocity 0.6 -o made.csv --truth truth.npz")
    assert jc.load("truth.npz").network.n_edges == jc.read_network("made.csv").n_edges
    found = json.loads(jcrep("cv made.csv -k 1-2 -o cv --json")[0])
    assert found["best_k"] == 2 and len(found["scores"]) == len(pd.read_csv("cv/scores.csv")) == 10


def test_posterior_with_covariates(jcrep, tmp_path):
    (tmp_path / "nodes.csv").write_text(
        "id,half\n" + "".join(f"{i},{'ab'[i // 20]}\n" for i in range(40))
    )
    out, err = jcrep("posterior net.csv -k 1 --method svi --nodes nodes.csv --same half -o out")
    assert "P(η > 1)" in out and "Effect of same half" in out and "is approximate" in err
    assert pd.read_csv("out/effects.csv")["low"][0] > 1 and "certainty" in pd.read_csv(
        "out/memberships.csv"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv -k 2", "nowhere.csv"),
        ("fit net.csv -k 0", "from 1 to"),
        ("fit net.csv -k two", "'-k'"),
        ("fit net.csv -k 2 -o net.csv/out", "folder"),
        ("fit net.csv -k 2 --fixed w", "--init"),
        ("cv net.csv -k 5-2", "2-6"),
        ("predict net.csv", "not a saved result"),
        ("predict . --top 3", "neither"),
        ("generate -n 10 -k 2", "avg_degree"),
        ("posterior net.csv -k 2 --sender age", "--nodes"),
        ("analyze net.csv -o out --method magic", "'map'"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(jcrep, line, message):
    out, err = jcrep(line, 2)
    assert message in err and not out and "Traceback" not in err


@pytest.mark.optimised
def test_the_demo_finds_what_it_planted(jcrep, tmp_path, monkeypatch):
    ref.shorten_analyses(monkeypatch.setattr)
    found = json.loads(jcrep("demo --json")[0])
    assert found["k"] == 3 and found["eta_interval"][0] < 8 < found["eta_interval"][1]
    assert "more often" in found["answer"]["reciprocity"]
    assert "jcrep analyze network.csv" in (tmp_path / "jcrep_demo" / "report.html").read_text()


def test_a_doubtful_reading_heads_the_report(jcrep, tmp_path):
    text = (tmp_path / "net.csv").read_text("utf-8-sig").splitlines()[1:]
    (tmp_path / "log.csv").write_text("site,q,m\n" + "".join(f"north,{row}\n" for row in text))
    out = jcrep("analyze log.csv -k 1 --method map -o out --json")[0]
    assert "which of the columns 'q' and 'm' sends" in json.loads(out)["warnings"][0]
