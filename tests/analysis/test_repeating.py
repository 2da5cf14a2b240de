"""The report's command gives the same network again, and its methods say how that was read."""

import shlex
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc
from jcrep_jax.analysis.telling.cautions import command_of
from jcrep_jax.analysis.telling.methods import data, likelihood
from jcrep_jax.api import analysis as api
from jcrep_jax.cli import main
from jcrep_jax.io.layout import Layout

FILES = {
    "ties.csv": "from,to,weight,hours,kind,room\na,b,3,2,x,1\nb,a,1,2,x,1\nb,c,9,1,y,1\n"
    "c,a,2,4,y,1\nd,e,2,3,x,2\nc,b,0,1,x,1\n",
    "-odd.txt": "Ł:é:1,500\né:b:2,250\nb:Ł:\n",
    "wide.csv": "name,f1,f2\na,b+c,d\nb,a,\nc,,\n",
    "log.csv": "from,to\na,b\n,c\nb,c\n",
    "dated.csv": "from,to,day\na,b,2020-01-05\nb,a,2020-02-05\na,b,2020-03-05\n",
    "../elsewhere/later.csv": "from,to\na,b\nc,b\n",
    "spells.csv": "from,to,on,off\na,b,1,2\nb,a,2,2\n",
    "margins.csv": "Title\nsex,a,b,c,Sum\na,f,0,1,1,2\nb,m,1,0,0,1\nc,f,0,0,0,0\n",
    "both.csv": "from,to,gives,gets\na,b,1,0\nb,a,0,1\nb,c,1,1\nc,a,1,0\n",
    "who.csv": "from,to,by\na,b,a\na,b,b\nb,c,c\nc,a,c\n",
    "square.csv": "0,1,1\n1,0,1\n2,1,0\n",
    "../elsewhere/nodes.csv": "id,watched\na,1\nb,2\nc,3\nd,1\ne,1\nf,2\n",
    "../elsewhere/never.csv": "from,to\na,c\n",
    "../elsewhere/hours.csv": ",a,b,c,d,e\n" + "".join(f"{x},1,2,3,4,5\n" for x in "abcde"),
}
# A file, its options, and what the methods must then say.
CASES = [
    ("ties.csv", "--source to --target from", ["column “to”", "from “from”"]),
    ("ties.csv", "--weight hours --min-weight 1.5", ["“hours”", "below 1.5", "that threshold"]),
    ("ties.csv", "--weight false --undirected", ["no weights were read", "both ways"]),
    ("ties.csv", "--code 9=unobserved --code -1=absent --code =2", ["“9” meant unobserved"]),
    ("ties.csv", "--layers kind --relation y --directed", ["relation “y”", "direction listed"]),
    ("ties.csv", "--layers weight --layers hours", ["“weight”, “hours”"]),
    ("ties.csv", "--groups room --impossible {}/never.csv", ["2 groups", "impossible"]),
    ("ties.csv", "--nodes {}/nodes.csv --exposure watched", ["roster", "exposure"]),
    ("ties.csv", "--nodes {}/nodes.csv --categories watched", ["“watched” were taken as categ"]),
    ("ties.csv", "--exposure {}/hours.csv --pair {}/hours.csv", ["exposure"]),
    (
        "-odd.txt",
        "--no-header --separator : --decimal , --encoding cp1250 --blank zero",
        ["header set to False", "“:”", "“,”", "“cp1250”", "taken as no tie"],
    ),
    ("wide.csv", "--header --source name --target f1 --target f2 --split +", ["names at “+”"]),
    ("wide.csv", "--target f* --split false --blank unobserved", ["No cell", "as unobserved"]),
    ("spells.csv", "--spells on,off --header-rows 1", ["from its start to its end"]),
    (
        "spells.csv",
        "--spells on --spells off --impossible {}/never.csv --impossible {}/never.csv "
        "--nodes {}/nodes.csv --node-column id",
        ["“on”, “off”"],
    ),
    ("margins.csv", "--skip-rows 1 --row-names --totals Sum --attributes sex", ["“Sum”", "“sex”"]),
    ("ties.csv", "--weight weight --pair hours --pair-fill 0", []),
    ("both.csv", "--questions gives,gets", ["those they received, in “gives”, “gets”"]),
    ("both.csv", "--reports gives,gets", ["sender and receiver came from “gives”, “gets”"]),
    ("who.csv", "--reporter by", ["Column “by” said"]),
    ("wide.csv", "--target f* --split + --cap 3", ["up to 3 names"]),
    ("square.csv", "--form edgelist", ["“edgelist”"]),
    ("log.csv", "--skip-incomplete", ["lacked a sender"]),
    ("book.xlsx", "--sheet late", ["“late”"]),
    (
        "dated.csv",
        "--waves day --period month --wave-order 2020-03 --wave-order 2020-01",
        ["“day”", "“month”", "“2020-03”, “2020-01”", "2 waves"],
    ),
    ("log.csv", "--skip-incomplete --waves {}/later.csv", ["file or object was a wave"]),
]


class Asked(Exception):
    pass


@pytest.fixture
def request_of(tmp_path, monkeypatch):
    """What a call or a command would have analysed."""
    (tmp_path / "data").mkdir(), (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "data")
    for name, text in FILES.items():
        Path(name).write_text(text, "cp1250")
    with pd.ExcelWriter("book.xlsx", engine="openpyxl") as book:
        for sheet, targets in (("early", "bca"), ("late", "cab")):
            table = pd.DataFrame({"from": list("abc"), "to": list(targets)})
            table.to_excel(book, sheet_name=sheet, index=False)

    def stop(request, cautions):
        raise Asked(request)

    def request_of(run, *arguments, **options):
        with pytest.raises(Asked) as asked:
            run(*arguments, **options)
        return asked.value.args[0]

    monkeypatch.setattr(api, "run_analysis", stop)
    return request_of


def facts(net):
    tables = net.edges(weights=True), net.unobserved(), net.impossible(), net.attributes
    arrays = [np.asarray(x).tolist() for x in (net.group_codes, net.exposure)]
    layers = {name: facts(layer) for name, layer in net.layers.items()}
    arrays += [net.cap, net.by_target and facts(net.by_target)]
    return net.nodes, [table.to_csv() for table in tables], arrays, layers


@pytest.mark.parametrize(("file", "options", "phrases"), CASES)
def test_every_reading_option(request_of, tmp_path, monkeypatch, file, options, phrases):
    monkeypatch.chdir(tmp_path)
    line = f"analyze data/{file} -o out {options.replace('{}', 'elsewhere')}"
    first = request_of(main, line.split())
    monkeypatch.chdir("data")
    program, *arguments = shlex.split(command_of(first.record()))
    again = request_of(main, arguments)
    assert program == "jcrep" and facts(again.data.net) == facts(first.data.net)
    assert [x.resolve() for x in again.inputs] == [x.resolve() for x in first.inputs]

    net = first.data.net
    ones = np.ones((net.n_nodes, 1))
    fit = jc.Fit(net, jc.Params(ones, ones, np.ones((len(net.layers), 1, 1)[not net.layers :]), 2))
    analysis = jc.Analysis(fit, None, None, None, (), (), {})
    methods = " ".join([*data(analysis), *likelihood(analysis)])
    assert all(phrase in methods for phrase in phrases), methods
    assert "--min-weight" not in options or "whatever their weights" not in methods


def test_the_cases_cover_every_option():
    used = " ".join(options for _, options, _ in CASES).replace("--code", "--codes").split()
    assert {f"--{option.name.replace('_', '-')}" for option in fields(Layout)} <= set(used)


@pytest.mark.filterwarnings("ignore::jcrep_jax.InputWarning")
@pytest.mark.parametrize("groups", ["room", dict(zip("abcd", "xxyy", strict=True)), False])
def test_groups_given_in_python(request_of, groups):
    Path("rooms.csv").write_text("name,room,friend1,friend2\na,1,b,\nb,1,a,\nc,2,d,\nd,2,,\n")
    first = request_of(jc.analyze, "rooms.csv", groups=groups, seed=3)
    if (command := command_of(first.record())).startswith("jcrep"):
        again = request_of(main, shlex.split(command)[1:])
    else:
        names = {"jc": jc, "net": "rooms.csv", "folder": None, "groups": groups}
        again = request_of(eval, command, names)
    assert (again.seed, again.seeks_groups) == (3, groups is not False)
    assert facts(again.data.net)[2] == facts(first.data.net)[2]
    assert len(again.data.net.group_names) == 2 * bool(groups)
