"""Names in any script are shown as written, and none can drive a terminal."""

import os
import re
import subprocess
import sys

import pytest
from analyses import analysis_of

import jcrep_jax as jc
from jcrep_jax.characters import printable, readable
from jcrep_jax.cli import main

NAMES = [
    "山田\u3000太郎",
    "Jean\xa0Dupont",
    "علی\u200cرضا",
    "👩\u200d🔬",
    "辻\U000e0100",
    "\ue000子",
]
CONTROLS = ["\x1b[2J", "\x9b2J", "\x07", "\u202e", "\u2066", "\r", "\udc80"]


def renamed(fit, names):
    nodes = [*names, *(f"n{i}" for i in range(len(names), fit.network.n_nodes))]
    return jc.Fit(fit.network.replace(nodes=nodes), fit.params)


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_whole_in_messages(name, tmp_path, capsys):
    (file := tmp_path / "ties.csv").write_text(f"from,to,{name}\n{name},b,x\nb,c,y\n", "utf-8")
    net = jc.read_network(file)
    assert f"Ignored columns: '{name}'." in net.notes
    with pytest.raises(jc.InputError, match=re.escape(f"'{name}?'")):
        net.hide([(f"{name}?", "b")])
    with pytest.raises(SystemExit):
        main(["info", str(file)])
    assert f"{name} → b" in capsys.readouterr().out


def test_names_stay_whole_in_the_report(map_fit, tmp_path):
    fit = renamed(map_fit, [f"{NAMES[i % 3]}{i}" for i in range(40)])
    analysis_of(fit).save(tmp_path)
    shown = (tmp_path / "report.html").read_text("utf-8").split("<script")[0] + str(fit)
    assert all(name in shown for name in NAMES[:3]) and not re.search(r"\\(u3000|xa0|u200c)", shown)


@pytest.mark.parametrize("control", CONTROLS, ids=ascii)
def test_controls_are_spelled_out(control):
    assert printable(f"a{control}b") == ascii(f"a{control}b")[1:-1]
    assert readable(repr(control)) == repr(control)


def test_a_backslash_in_a_name_is_no_escape():
    assert readable(repr("a\\xa0b")) == repr("a\\xa0b")


def test_twins_that_differ_in_their_spaces_can_be_told_apart():
    with pytest.warns(jc.InputWarning, match=r"'a b' and 'a<U\+00A0>b'"):
        jc.as_network([("a b", "c"), ("c", "a\xa0b")])


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("command", ["predict", "sample"])
def test_a_terminal_gets_no_escape_but_a_pipe_gets_the_label(
    map_fit, tmp_path, capsys, monkeypatch, command
):
    renamed(map_fit, [f"\x1b[31m{i}" for i in range(40)]).save(tmp_path / "fit.npz")
    with pytest.raises(SystemExit):
        main([command, str(tmp_path)])
    assert "\x1b[31m" in capsys.readouterr().out
    screen, terminal = os.openpty()
    with subprocess.Popen(["cat"], stdin=screen, stdout=subprocess.PIPE) as reader:
        with open(terminal, "w") as stream, pytest.raises(SystemExit):
            monkeypatch.setattr(sys, "stdout", stream)
            main([command, str(tmp_path)])
        shown = reader.stdout.read()
    os.close(screen)
    assert b"\\x1b[31m" in shown and b"\x1b" not in shown
