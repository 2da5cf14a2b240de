"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pandas as pd
import pytest
import reference as ref

import jcrep_jax as jc
from jcrep_jax.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks, and lines of `sh` blocks that call jcrep. `console` blocks are not run."""
    text = page.read_text("utf-8")
    shell = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL), re.findall(
        r"^jcrep (.*)", shell, re.MULTILINE
    )


@pytest.fixture
def default_rank_promotion():
    """As a reader has it. NumPyro's Dirichlet needs it, and chains run in other threads."""
    previous = jax.config.jax_numpy_rank_promotion
    jax.config.update("jax_numpy_rank_promotion", "allow")
    yield
    jax.config.update("jax_numpy_rank_promotion", previous)


@pytest.mark.usefixtures("default_rank_promotion")
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.optimised(page == PAGES[0]))
        for page in PAGES
        if any(examples(page))
    ],
)
def test_the_examples_run(page, planted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net = planted[0]
    jc.write_network(net, "friends.csv")
    pupils = {"id": net.nodes, "age": [11 + i % 5 for i in net.nodes], "sex": list("fm" * 20)}
    pd.DataFrame(pupils).to_csv("pupils.csv", index=False)
    edges = net.edges().query("(source < 20) == (target < 20)")
    edges.assign(**{"class": edges["source"] // 20}).to_csv("classes.csv", index=False)
    later = jc.Fit(*planted).sample().edges().assign(year=2)
    pd.concat([net.edges().assign(year=1), later]).to_csv("waves.csv", index=False)
    asked = [
        net.edges().assign(question=x).sample(frac=0.7, random_state=len(x))
        for x in ("gives", "gets")
    ]
    pd.concat(asked).to_csv("survey.csv", index=False)
    (blocks, commands), names = examples(page), {}
    with ref.without_advice():
        for block in blocks:
            exec(compile(block, page.name, "exec"), names)
    for command in commands:
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command, comments=True))
        assert stop.value.code == 0, capsys.readouterr().err
    plt.close("all")
    assert "jc" in names or commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_reference_is_that_of_todays_docstrings():
    maker = runpy.run_path(ROOT / "docs" / "make_reference.py")
    text = maker["PAGE"].read_text("utf-8")
    assert text == maker["reference"](), "Run python docs/make_reference.py."
    assert [name for name in jc.__all__ if name[0] != "_" and f"{name}`" not in text] == []
