import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from analyses import HOSTILE, SIDE, analysis_of, posterior_of, two_classes
from matplotlib.figure import Figure

import jcrep_jax as jc
from jcrep_jax.analysis.planning import with_parts_as_groups
from jcrep_jax.analysis.telling.methods import methods_of
from jcrep_jax.analysis.telling.report import explorer
from jcrep_jax.analysis.telling.report.explorer import likely_ties

EFFECTS = [
    ("same <b>$x$</b>", "lambda", np.log(3), 0.2),
    ("sender sex: m against f", "lambda", np.log(0.5), 0.1),
    ("difference in age", "lambda", 0.002, 0.001),
    ("kin", "eta", 0.1, 1.0),
]


@pytest.fixture(scope="module")
def analysis():
    net, truth = two_classes()
    return analysis_of(*(posterior_of(net, truth, EFFECTS, near) for near in (False, True)))


@pytest.fixture(scope="module")
def folder(analysis, tmp_path_factory):
    analysis.save(folder := tmp_path_factory.mktemp("report"))
    return folder


def test_each_figure_is_an_svg_whose_labels_are_text(folder):
    texts = {
        file.stem: [x.text for x in ElementTree.parse(file).findall(".//{*}text")]
        for file in (folder / "figures").glob("*.svg")
    }
    assert len(texts) == (folder / "report.html").read_text("utf-8").count("<img ") == 9
    assert {*HOSTILE[:4], "Zoë Sø 李", "n39", "<u>A</u>"} <= set(texts["network"])
    assert {"same <b>$x$</b>", "kin, on η", "with closeness"} <= set(texts["effects"])


def test_every_file_is_listed_and_the_tables_hold_no_formulas(folder):
    listed = re.search(
        r"Saved beside this page: (.*)\.<", (folder / "report.html").read_text("utf-8")
    )
    names = [name.rstrip("/") for name in listed[1].split(", ")]
    assert sorted([*names, "report.html"]) == sorted(file.name for file in folder.iterdir())
    assert pd.read_csv(folder / "communities.csv")[SIDE][1].startswith("'=SUM")
    assert list(pd.read_csv(folder / "attributes.csv")["followed"]) == [True, False, False]


def test_effects_are_odds_ratios_and_are_claimed_only_where_both_models_agree(analysis, folder):
    table = pd.read_csv(folder / "effects.csv")
    assert list(table["model"]) == ["communities"] * 4 + ["closeness"] * 4
    ratios = table.loc[0, ["odds_ratio", "low", "high"]].to_numpy(float)
    np.testing.assert_allclose(ratios, 3 * np.exp([0, -0.18, 0.18]))
    words = analysis.answer()["effects"]
    assert "the same “<b>$x$</b>” multiplies the odds of a tie by 3.0 (90% interval 2.5 to" in words
    assert "sender whose “sex” is “m”, and not “f”, multiplies the odds of a tie by 0.50" in words
    assert "by 1.0020 (1.0011 to 1.0029)" in words and "for “kin” on η, at " in words
    doubtful = [(name, on, 0, 1) for name, on, *_ in EFFECTS]
    unsure = replace(analysis, closeness=posterior_of(*two_classes(), doubtful, True))
    assert unsure.answer()["effects"].startswith("No covariate has a clear effect.")


def test_the_methods_say_what_was_run_and_cite_only_that(analysis, folder, map_fit):
    text = (folder / "methods.txt").read_text("utf-8")
    for fact in ("2 chains of 20 draws after 33", "seed 7", "2 groups", "2 dimensions", "“kin”"):
        assert fact in text
    assert "Hoffman, M. D." in text and "Westfall, P." in text and "Kucukelbir" not in text
    text = analysis_of(map_fit).methods()
    assert "maximum a posteriori" in text and "3 starts" in text and "fixed at K = 2" in text
    assert "efficient ranking" in text
    assert text.partition("References")[2].count("\n\n") == 2
    assert "NUTS" not in text and "latent space" not in text
    svi = analysis.result.settings | {"method": "svi", "steps": 1234}
    text = analysis_of(
        replace(analysis.result, settings=svi, constants={"elbo": np.ones(40)})
    ).methods()
    assert "1,234 steps" in text and "Kucukelbir, A." in text


@pytest.mark.parametrize("kind", ["closeness", "unobserved", "undirected", "layers"])
def test_each_nodes_likely_ties_are_those_of_missing_links(analysis, planted, kind):
    net, truth = planted
    truth = truth._replace(u=truth.u + np.random.default_rng(0).random((40, 2)))
    both = net.replace(
        sources=np.r_[net.sources, net.targets], targets=np.r_[net.targets, net.sources]
    )
    model = {
        "closeness": analysis.closeness,
        "unobserved": jc.Fit(net.replace(unobserved=(np.full(40, 3), np.arange(40))), truth),
        "undirected": jc.Fit(both, truth._replace(v=truth.u, eta=None)),
        "layers": jc.Fit(
            both.replace(layers={"a": net, "b": both}), truth._replace(w=np.stack([truth.w] * 2))
        ),
    }[kind]
    parts = np.split(np.arange(40), 2 if model.network.group_names else 1)
    found = likely_ties(model, parts, model.missing_links(1, node=model.nodes[0]))
    for node in (1, 3, 25):
        way = "out" if kind == "undirected" else "both"
        expected = model.missing_links(5, node=model.nodes[node], direction=way)["conditional"]
        np.testing.assert_allclose(found.query(f"node == {node}")["chance"], expected, rtol=1e-6)


def test_the_page_stays_small_on_a_large_network_with_long_labels(analysis, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_DRAWN", 300)
    net, truth = jc.generate(6_000, 12, avg_degree=10, reciprocity=0.3, overlap=1, alpha=1)
    long = [f"{i}{'<😀' * 100}" for i in range(6_000)]
    roster = pd.DataFrame({f"{c}{long[0]}": long[c : c + 1500] * 4 for c in range(3)})
    fit = jc.Fit(net.replace(nodes=long, attributes=roster, notes=long), truth)
    analysis_of(fit, check=analysis.check, warnings=tuple(long)).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert max(file.stat().st_size for file in (tmp_path / "figures").iterdir()) < 1e6


@pytest.mark.parametrize("room", [6_000, 3_000])
def test_the_network_fits_the_room_left_and_keeps_every_tie_among_those_drawn(planted, room):
    text = explorer.explorer_json(analysis_of(jc.Fit(*planted)), room)
    data = json.loads(text)
    drawn = [int(name) for name in data["names"][: data["groups"][0]["drawn"]]]
    assert len(text) <= room and 5 < len(drawn) < data["total"] == 40
    ties = {(drawn[i], drawn[j]) for i, targets in enumerate(data["ties"]) for j in targets}
    assert ties == set(planted[0].to_networkx().subgraph(drawn).edges)


@pytest.mark.parametrize(("most", "listed"), [(215, [10, 45, 80, 80]), (100, [10, 40, 40])])
def test_groups_share_the_page_evenly_until_each_would_have_too_few(most, listed):
    net = jc.Network(range(555), [60], [61], groups=np.repeat(range(4), [10, 45, 200, 300]))
    parts = explorer._listed(net, np.zeros(555, int), most)
    assert [len(part) for part in parts] == listed and list(parts[2][:2]) == [60, 61]


def test_idle_communities_are_not_counted(planted):
    net, (u, v, w, eta) = planted
    u, v = (np.pad(side, ((0, 0), (0, 1)), constant_values=1e-6) for side in (u, v))
    fit = jc.Fit(net, jc.Params(u, v, np.pad(w, (0, 1), constant_values=1e-6), eta))
    idle = analysis_of(fit)
    assert idle.answer()["communities"].startswith(
        "Of the 3 communities fitted, 2 are in real use."
    )
    assert "in real use" not in analysis_of(jc.Fit(*planted)).answer()["communities"]


def test_the_answer_calls_the_groups_by_the_users_word(analysis):
    answer = " ".join(analysis.answer().values())
    assert "within classes" in answer and "of that class" in answer and "the classes," in answer
    assert "group" not in answer


def test_stray_nodes_are_no_group():
    net, (u, v, w, eta) = two_classes()
    net = with_parts_as_groups(jc.Network(range(42), [*net.sources, 40], [*net.targets, 41]))[0]
    post = posterior_of(net, jc.Params(np.r_[u, u[:2]], np.r_[v, v[:2]], w, eta))
    post.trace["group_eta"] = post.trace["params.eta"][..., None] * np.array([[[1, 1, 50]]])
    answer = analysis_of(post).answer()
    assert answer["communities"].startswith(
        "There are 2 separate groups of 20 nodes, with 2 communities in each. They leave out "
        "2 stray nodes."
    )
    assert answer["groups"].startswith("There is no clear sign that the 2 groups differ")


def test_a_tie_to_a_non_respondent_is_not_counted_as_unreturned(planted):
    net = jc.Network(range(40), [0, 1, 0, 0], [1, 0, 2, 3], unobserved=([3], [0]))
    words = analysis_of(jc.Fit(net, planted[1])).answer()["reciprocity"]
    assert "67% of the ties whose reverse was observed" in words


def test_an_undirected_networks_ties_are_counted_once_unless_their_amounts_differ():
    net = jc.Network(range(5), [0, 1, 2, 1, 2, 3], [1, 2, 3, 0, 1, 2]).forbid([(0, 4), (4, 0)])
    post = posterior_of(net, jc.Params(np.ones((5, 1)), np.ones((5, 1)), np.ones((1, 1)), None))
    found = analysis_of(post)
    said = methods_of(found).as_text()
    assert "3 undirected ties" in said and "treated 1 tie " in said and "had one tie" in said
    trace = post.trace | {"rho": post.trace["log_likelihood"] / 10}
    weighted = replace(post, settings=post.settings | {"amounts": "counts"}, trace=trace)
    said = methods_of(replace(found, result=weighted)).as_text()
    assert "6 directed ties" in said and "Every tie was reciprocated" in said


def _layered(*edges, n=4):
    layers = {
        str(number): jc.Network(range(n), *np.array(own, int).reshape(-1, 2).T)
        for number, own in enumerate(edges)
    }
    net = jc.Network(range(n), *np.array([tie for own in edges for tie in own]).T, layers=layers)
    w = np.full((len(edges), 1, 1), 0.05)
    return jc.Fit(net, jc.Params(np.ones((n, 1)), np.ones((n, 1)), w, 2.0))


def test_a_tie_is_returned_only_within_its_layer():
    fit = _layered([(0, 1), (2, 3), (3, 2)], [(1, 0)])
    assert "50% of ties are returned within their layer" in analysis_of(fit).answer()["reciprocity"]


def test_the_matrices_show_the_first_layer_that_has_ties():
    fit = _layered([], [(0, 1), (2, 3)], n=160)
    figure = Figure()
    assert jc.plot.adjacency(fit, ax=figure.subplots(1, 2))[0].get_title() == "Observed (layer 1)"
    assert "layer 1" in jc.plot.affinity(fit, ax=Figure().subplots()).get_title()


def test_no_affinity_is_shown_between_groups():
    net = jc.Network(range(4), [0, 2], [1, 3]).grouped(list("aabb"))
    u = np.repeat(np.eye(2), 2, axis=0)
    ax = jc.plot.affinity(jc.Fit(net, jc.Params(u, u, 1 + np.eye(2), 2.0)), ax=Figure().subplots())
    np.testing.assert_allclose(ax.images[0].get_array(), 50 * np.eye(2))
