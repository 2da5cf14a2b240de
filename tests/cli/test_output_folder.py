"""No command harms a user's file, and a folder holds one run."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analyses import analysis_of, posterior_of

import jcrep_jax as jc
from jcrep_jax.analysis import steps
from jcrep_jax.analysis.telling.report import page
from jcrep_jax.cli import main
from jcrep_jax.results.folder import new_run, result_in

pytestmark = pytest.mark.xdist_group("cli")


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def desk(map_fit, tmp_path, monkeypatch):
    """A user's folder, whose files are named as our outputs are. Any work fails."""
    monkeypatch.chdir(tmp_path)
    for name in ("ties.csv", "memberships.csv", "scores.csv", "memberships.graphml"):
        jc.write_network(map_fit.network, name)
    for name in ("attributes.csv", "groups.csv"):
        pd.DataFrame({"id": range(40), "room": "a"}).to_csv(name, index=False)
    pd.DataFrame(np.add.outer(range(40), range(40)) + 1).to_csv("effects.csv")
    Path("communities.csv").write_text("source,target\n0,39\n")
    map_fit.save("fit.npz")
    map_fit.save_theta("theta.npz")
    Path("sub").mkdir()
    Path("link").symlink_to(".")
    Path("alias.csv").symlink_to("memberships.csv")
    os.link("memberships.csv", "hard.csv")
    for owner, name in ((steps, "run_plan"), (jc, "fit"), (jc, "sample_posterior")):
        monkeypatch.setattr(owner, name, lambda *_, **__: 1 / 0)
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "analyze ties.csv --nodes attributes.csv -o .",
        "analyze ties.csv --nodes sub/../attributes.csv -o link",
        "analyze ties.csv --nodes attributes.csv -o new/..",
        "analyze ties.csv --nodes groups.csv --groups room -o .",
        "analyze ties.csv --impossible communities.csv -o .",
        "analyze ties.csv --pair effects.csv -o .",
        "analyze ties.csv --exposure effects.csv --nodes groups.csv --sender room -o .",
        "analyze alias.csv -o .",
        "fit hard.csv -k 2 -o .",
        "fit memberships.graphml -k 2 --graphml -o .",
        "fit ties.csv -k 2 --init fit.npz -o .",
        "fit ties.csv -k 2 --init theta.npz --theta -o .",
        "posterior ties.csv -k 2 --eta-pair effects.csv -o .",
        "cv scores.csv -o .",
        "predict . -o fit.npz",
        "predict fit.npz communities.csv -o ./communities.csv",
        "predict fit.npz --pair 0 1 --given ties.csv -o link/ties.csv",
        "sample fit.npz -o fit.npz",
    ],
)
def test_no_command_replaces_its_input(desk, capsys, monkeypatch, line):
    monkeypatch.setattr(steps, "make_plan", lambda request: type("Plan", (), {"plain": None}))
    before = contents(desk)
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    assert "would replace the input" in capsys.readouterr().err and contents(desk) == before


def test_nor_does_python_but_a_name_that_will_not_be_written_is_free(desk, map_fit):
    net = jc.read_network("ties.csv", nodes="attributes.csv").hide([(0, 1)])
    with pytest.raises(jc.InputError, match=r"attributes\.csv"):
        jc.analyze(net, ".")
    before = contents(desk)
    with pytest.raises(jc.InputError, match=r"attributes\.csv"):
        analysis_of(jc.Fit(net, map_fit.params)).save(".")
    assert contents(desk) == before
    with pytest.raises(ZeroDivisionError):
        jc.analyze(jc.read_network("ties.csv", nodes="groups.csv"), ".")


@pytest.fixture(scope="module")
def analyses(planted, map_fit):
    post = posterior_of(*planted)
    return analysis_of(post, posterior_of(*planted, closeness=True)), analysis_of(map_fit)


@pytest.fixture(scope="module")
def saved_alone(analyses, tmp_path_factory):
    folders = [tmp_path_factory.mktemp("alone") / "out" for _ in analyses]
    for analysis, folder in zip(analyses, folders, strict=True):
        analysis.save(folder)
    return folders


def test_a_second_run_leaves_nothing_of_the_first_and_all_of_the_users(
    analyses, saved_alone, tmp_path
):
    out, second = tmp_path / "out", analyses[1]
    shutil.copytree(saved_alone[0], out)
    own = {"notes.txt": b"a", "effects.csv": b"b", "figures/mine.svg": b"c", "positions.csv": b"d"}
    for name, content in own.items():
        (out / name).write_bytes(content)
    assert {"closeness.npz", "figures/eta.svg"} <= contents(out).keys()
    second.save(out)
    assert contents(out) == contents(saved_alone[1]) | own
    assert isinstance(jc.load(result_in(out)), jc.Fit)


def test_edits_outlast_a_rerun_once_the_results_are_deleted(analyses, saved_alone, tmp_path):
    shutil.copytree(saved_alone[0], out := tmp_path / "out")
    edited = {}
    for name in ("memberships.csv", "report.html"):
        (out / name).write_bytes(text := (out / name).read_bytes() + b"mine")
        edited[name.replace(".", "_old.")] = text
    for path in out.glob("*.npz"):
        path.unlink()
    with pytest.warns(jc.JCRepWarning, match="is kept as"):
        analyses[0].save(out)
    assert contents(out) == contents(saved_alone[0]) | edited


@pytest.mark.parametrize("held", ["a.csv", "stale.csv", "edited.csv", "posterior.npz"])
def test_a_file_held_open_leaves_the_old_run_whole_and_loses_nothing(
    map_fit, tmp_path, monkeypatch, held
):
    run(tmp_path, map_fit, "posterior.npz", "a.csv", "edited.csv", "stale.csv")
    (tmp_path / "edited.csv").write_text("mine")
    before, move = contents(tmp_path), os.replace

    def as_on_windows(source, target):
        if tmp_path / held in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied")
        move(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(jc.InputError, match=f"Cannot replace {held}.*kept in .*new_run"):
        run(tmp_path, map_fit, "fit.npz", "a.csv", "edited.csv")
    new = {f"new_run/{name}": x for name, x in contents(tmp_path / "new_run").items()}
    assert contents(tmp_path) == before | new and len(new) == 3
    assert len(list(tmp_path.iterdir())) == len(before) + 1
    assert np.array_equal(jc.load(result_in(tmp_path / "new_run")).u, map_fit.u)


def test_a_checkpoint_stays_until_the_result_is_saved(map_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jc.write_network(map_fit.network, "ties.csv")
    command = [
        "fit",
        "ties.csv",
        "-k",
        "2",
        "--restarts",
        "2",
        "--checkpoint",
        "run.npz",
        "-o",
        "out",
    ]
    with monkeypatch.context() as full_disk, pytest.raises(ZeroDivisionError):
        full_disk.setattr(jc.Fit, "save", lambda *_: 1 / 0)
        main(command)
    assert Path("run.npz").exists()
    with pytest.raises(SystemExit, match="0"):
        main(command)
    assert not Path("run.npz").exists()
    resumed, whole = jc.load("out/fit.npz"), jc.fit("ties.csv", 2, restarts=2)
    assert resumed.eta == whole.eta and resumed.log_likelihood == whole.log_likelihood


def test_cv_keeps_scores_that_are_in_its_way(map_fit, tmp_path):
    jc.write_network(map_fit.network, tmp_path / "ties.csv")
    (tmp_path / "scores.csv").write_text("mine")
    with pytest.raises(SystemExit, match="0"):
        main(
            ["cv", str(tmp_path / "ties.csv"), "-k", "1", "--method", "blocks", "-o", str(tmp_path)]
        )
    assert (tmp_path / "scores_old.csv").read_text() == "mine"
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 5


def test_a_failed_run_leaves_the_earlier_one_whole(analyses, map_fit, tmp_path, monkeypatch):
    run(tmp_path, map_fit, "posterior.npz", "memberships.csv")
    before = contents(tmp_path)
    monkeypatch.setattr(page, "write_report", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        analyses[1].save(tmp_path)
    assert contents(tmp_path) == before and len(list(tmp_path.iterdir())) == 2


def run(folder, fit, result, *tables, inputs=()):
    with new_run(folder, inputs) as staged:
        fit.save(staged / result)
        for name in tables:
            (staged / name).write_text(result)


def test_a_file_in_the_way_is_kept_under_another_name(map_fit, tmp_path):
    for text in ("mine", "edited"):
        (tmp_path / "a.csv").write_text(text)
        with pytest.warns(jc.JCRepWarning, match="kept as a_old"):
            run(tmp_path, map_fit, "fit.npz", "a.csv")
    texts = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    assert texts == {"a.csv": "fit.npz", "a_old.csv": "mine", "a_old1.csv": "edited"}


def test_an_input_or_a_result_saved_by_hand_stays(map_fit, tmp_path):
    run(tmp_path, map_fit, "posterior.npz", "a.csv", "b.csv")
    run(tmp_path, map_fit, "fit.npz", "c.csv", inputs=[tmp_path / "b.csv"])
    map_fit.save(tmp_path / "posterior.npz")
    run(tmp_path, map_fit, "fit.npz", "c.csv")
    assert contents(tmp_path).keys() == {"fit.npz", "posterior.npz", "b.csv", "c.csv"}
    assert result_in(tmp_path).name == "fit.npz"


def test_a_list_of_files_reaches_nothing_outside_its_folder(map_fit, tmp_path):
    run(out := tmp_path / "out", map_fit, "fit.npz", "a.csv")
    (tmp_path / "a.csv").write_bytes((out / "a.csv").read_bytes())
    with zipfile.ZipFile(out / "fit.npz", "a") as archive:
        ((mark, listed),) = json.loads(archive.comment).items()
        archive.comment = json.dumps({mark: listed | {"../a.csv": listed["a.csv"]}}).encode()
    run(out, map_fit, "fit.npz", "b.csv")
    assert contents(tmp_path).keys() == {"a.csv", "out/fit.npz", "out/b.csv"}
