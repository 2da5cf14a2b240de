import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc

TIES = [["ab", "ba", "bc", "cd"], ["ab", "cb", "bc", "da"], ["ab", "ad", "da", "bc"]]


def table(names=(1, 2, 3), column="wave"):
    rows = [(name, *tie) for name, ties in zip(names, TIES, strict=False) for tie in ties]
    return pd.DataFrame(rows, columns=[column, "source", "target"])


def ties_of(net):
    return [sorted(map("".join, net.wave(x).edges().to_numpy())) for x in net.waves]


EXPECTED = list(map(sorted, TIES))


def written(tmp_path, frame, name="ties.csv", **options):
    frame.to_csv(tmp_path / name, **{"index": False} | options)
    return tmp_path / name


def matrix(ties, nodes="abcd"):
    return pd.DataFrame([[int(a + b in ties) for b in nodes] for a in nodes], [*nodes], [*nodes])


@pytest.mark.parametrize(
    ("names", "how"),
    [
        ((-1, 2, 10), "by number"),
        (("0.25", "0.5", "1"), "by number"),
        (("w1", "w2", "w10"), "by number"),
        (("Q4 2019", "Q1 2020", "Q2 2020"), "by number"),
        (("Nov 2019", "February 2020", "Apr 2020"), "by number"),
        (("2019-12-01", "2020-01-15", "2020-10-01"), "by date"),
        (("28/11/2019", "03/01/2020", "01/02/2020"), "by date"),
        (("11/28/2019", "01/03/2020", "02/01/2020"), "by date"),
        (("pre", "post", "follow-up"), "by their names"),
        (("11.2019", "12.2019", "01.2020"), "by number"),
        (("2019.9", "2019.11", "2020.1"), "by number"),
        ((112019, 122019, 12020), "by number"),
        (("day -7", "day -1", "day 3"), "by number"),
        (("wave-1", "wave-2", "wave-10"), "by number"),
        (("v1.9", "v1.10", "v1.11"), "by number"),
        (("Fall 2019", "Spring 2020", "Fall 2021"), "by number"),
        (("2018/19", "2019/20", "2020/21"), "by number"),
        (("28nov2019", "03jan2020", "01feb2020"), "by date"),
    ],
)
def test_waves_go_in_the_order_that_their_names_imply(tmp_path, names, how):
    net = jc.read_network(written(tmp_path, table(names)[::-1]), waves="wave")
    assert net.waves == tuple(map(str, names))
    assert ties_of(net) == EXPECTED
    assert any(note.startswith(f"The waves are in order {how}") for note in net.notes)


@pytest.mark.parametrize(
    "names",
    [
        ("Sep", "Dec", "Mar"),
        ("01/03/2020", "02/02/2020", "03/01/2020"),
        ("Q3 19", "Q4 19", "Q1 20"),
        ("98/99", "99/00", "00/01"),
        ("Nov 19", "Dec 19", "Jan 20"),
        ("t-3", "t-2", "t-1"),
        ("3 years ago", "2 years ago", "1 years ago"),
        ("2 weeks", "1 month", "1 year"),
        ("Y1 T3", "Y2 T1", "Y2 T2"),
        ("Spring 2020", "Fall 2020", "Spring 2021"),
    ],
)
def test_names_that_imply_no_order_keep_the_datas_with_a_warning(names):
    with pytest.warns(jc.InputWarning, match="do not say their order.*wave_order="):
        assert jc.as_network(table(names), waves="wave").waves == names
    chosen = jc.as_network(table(names), waves="wave", wave_order=[names[2], names[0]])
    assert ties_of(chosen) == [EXPECTED[2], EXPECTED[0]]
    assert f"Left out the waves {names[1]!r}." in chosen.notes


def test_every_form_of_panel_gives_the_same_waves(tmp_path):
    frames = [matrix(ties) for ties in TIES]
    files = [written(tmp_path, x, f"w{n + 9}.csv", index=True) for n, x in enumerate(frames)]
    wide = pd.crosstab([table()["source"], table()["target"]], table(["t1", "t2", "t3"])["wave"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for number in (2, 0, 1):
            frames[number].to_excel(book, sheet_name=str(2020 + number))
    graphs = [nx.DiGraph(map(tuple, ties)) for ties in TIES]
    for net in (
        jc.read_network(files),
        jc.read_network(files[0], waves=files),
        jc.read_network(files[0], waves=list(map(str, files[1:]))),
        jc.read_network(files, waves=["x", "y", "z"]),
        jc.read_network(tmp_path / "book.xlsx", waves=True),
        jc.as_network(wide.reset_index(), waves=["t1", "t2", "t3"]),
        jc.as_network(table(), waves=True),
        jc.as_network(frames, waves=True),
        jc.as_network(dict(zip("xyz", graphs, strict=True)), waves=True),
        jc.as_network(list(map(jc.as_network, graphs)), waves=True),
        jc.as_network(np.dstack(frames), waves=True, nodes=list("abcd")),
        jc.as_network(np.stack(frames), waves=True, nodes=list("abcd")),
    ):
        assert ties_of(net) == EXPECTED
    assert jc.read_network(files).waves == ("w9", "w10", "w11")
    assert jc.read_network(files).origin.files == tuple(files)
    with pytest.warns(jc.InputWarning, match="taken as given.*names suggest"):
        assert ties_of(jc.read_network(files[::-1])) == EXPECTED[::-1]


@pytest.mark.parametrize("suffix", ["csv", "graphml"])
def test_a_written_panel_reads_back_with_each_waves_own_gaps(tmp_path, suffix):
    rows = table().assign(value=1)
    rows.loc[len(rows)], rows.loc[len(rows) + 1] = (1, "a", "d", 10), (2, "c", "a", 9)
    net = jc.as_network(rows, waves="wave", codes={9: "unobserved", 10: "impossible"})
    jc.write_network(net, tmp_path / f"panel.{suffix}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*blank or NA")
        again = jc.read_network(tmp_path / f"panel.{suffix}", waves="wave")
    for panel in (net, again):
        assert ties_of(panel) == EXPECTED
        assert [len(x.impossible()) for x in (panel, *panel.layers.values())] == [0, 1, 0, 0]
        assert [x.n_unobserved for x in panel.layers.values()] == [0, 1, 0]


@pytest.mark.parametrize(
    ("period", "times", "names"),
    [
        (
            "month",
            ["2020-11-30 23:10", "2020-12-01T08:00+02:00", "2021-01-31"],
            ("2020-11", "2020-12", "2021-01"),
        ),
        (
            "week",
            ["3 Jan 2021", "4 Jan 2021", "17 Jan 2021"],
            ("2020-12-28", "2021-01-04", "2021-01-11"),
        ),
        ("quarter", ["31.12.2020", "1.2.2021", "1.4.2021"], ("2020Q4", "2021Q1", "2021Q2")),
        ("year", [1577836799, 1577836800, 1620000000], ("2019", "2020", "2021")),
        (10, [3, 10, 29.5], ("0", "10", "20")),
    ],
)
def test_dated_events_are_cut_into_periods(tmp_path, period, times, names):
    events = table(times, "date")[["source", "target", "date"]]
    net = jc.read_network(
        written(tmp_path, pd.concat([events[::-1], events])), waves="date", period=period
    )
    assert (net.waves, ties_of(net)) == (names, EXPECTED)


def test_typed_dates_are_cut_too_and_idle_periods_are_told():
    events = table(pd.to_datetime(["2020-01-05", "2020-02-05", "2020-05-05"]), "date")
    with pytest.warns(jc.InputWarning, match="No row falls in 2 periods"):
        assert jc.as_network(events, waves="date", period="month").waves[-1] == "2020-05"


def test_whoever_a_waves_matrix_lacks_is_unobserved_in_it():
    net = jc.as_network([matrix(TIES[0]), matrix(["ab", "bc"], "abc")], waves=True)
    assert net.wave(1).n_unobserved == 0
    assert sorted(map("".join, net.wave(2).unobserved().to_numpy())) == [
        "ad",
        "bd",
        "cd",
        "da",
        "db",
        "dc",
    ]
    assert net.changes().iloc[0, 2:7].tolist() == [0, 2, 1, 1, 0]


def test_a_surveys_nonrespondents_go_by_wave():
    rows = [
        (1, "a", "b", "c"),
        (1, "b", "a", ""),
        (1, "c", "a", ""),
        (2, "a", "b", ""),
        (2, "b", "c", ""),
    ]
    survey = pd.DataFrame(rows, columns=["wave", "name", "friend1", "friend2"])
    net = jc.as_network(survey, source="name", target="friend*", waves="wave", blank="unobserved")
    assert [x.unobserved()["source"].tolist() for x in net.layers.values()] == [[], ["c", "c"]]


def test_one_kind_of_tie_can_be_picked_from_a_panel():
    both = pd.concat([table().assign(type="likes"), table()[:9].assign(type="avoids", source="e")])
    with pytest.warns(jc.InputWarning, match="Read one kind with relation='"):
        jc.as_network(both, waves="wave")
    assert ties_of(jc.as_network(both, waves="wave", relation="likes")) == EXPECTED


def test_the_warning_about_merged_waves_names_the_option():
    with pytest.warns(jc.InputWarning, match=r"waves='wave' \(--waves wave\)"):
        jc.as_network(table())


def test_changes_and_a_choice_of_waves():
    net = jc.as_network(table(), waves="wave")
    assert net.changes().to_numpy().tolist() == [
        ["1", "2", 2, 2, 2, 2, 1, 1 / 3],
        ["2", "3", 1, 3, 1, 2, 1, 3 / 5],
    ]
    earlier = net.with_waves([1, 2])
    assert (ties_of(earlier), earlier.n_edges, earlier.nodes) == (EXPECTED[:2], 6, net.nodes)


def test_one_wave_is_a_plain_network_and_an_empty_one_is_told():
    with pytest.warns(jc.InputWarning, match="only one wave"):
        assert not jc.as_network(table([1]), waves="wave").layers
    with pytest.warns(jc.InputWarning, match="Wave '2' has no edges"):
        assert ties_of(jc.as_network([matrix(TIES[0]), matrix([])], waves=True))[1] == []


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (table(), {"waves": "year"}, r"waves= \(--waves\)"),
        (table(), {"waves": "wave", "layers": "wave"}, "does not apply to a panel"),
        (table(), {"period": "month"}, "without waves="),
        (table(), {"waves": "wave", "period": "fortnight"}, "takes one of"),
        (table(), {"waves": "wave", "period": "month"}, "are no dates"),
        (table(), {"waves": "wave", "relation": "likes"}, "exactly one column"),
        (table(), {"waves": "wave", "wave_order": [1, 1]}, "twice"),
        (table(), {"waves": "wave", "wave_order": [1, 7]}, "'7'"),
        (table(["1/2/2020", "1/3/2020"]), {"waves": "wave", "period": "month"}, "first or second"),
        (table(["2020-01-01", "soon"]), {"waves": "wave", "period": "day"}, "'soon' is not a date"),
        (table([1, None]), {"waves": "wave"}, "names no wave on row 4"),
        ([matrix(["ab"], "abc"), matrix(["xy"], "xyz")], {"waves": True}, "no node in common"),
        ([np.eye(3, k=1), np.eye(4, k=1)], {"waves": True}, "cannot be matched"),
        ([matrix(["ab"])] * 2, {"waves": ["x"]}, "as many distinct names"),
        (np.zeros((3, 3, 3)), {"waves": True}, "Any axis"),
        (matrix(["ab"]), {"waves": True}, "waves=.* does not apply to a single matrix"),
    ],
)
def test_faulty_panels_are_refused_with_the_cause(data, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.as_network(data, **options)


def test_a_graph_for_each_wave_keeps_its_groups_and_loses_no_exposure():
    net = jc.Network(range(4), [0, 2], [1, 3]).grouped(list("aabb"))
    assert jc.as_network([net.to_networkx()] * 2, waves=True).group_names == net.group_names
    watched = net.replace(exposure=np.arange(1.0, 5)).to_networkx()
    with pytest.raises(jc.InputError, match="Waves share one exposure"):
        jc.as_network([watched] * 2, waves=True)


def test_an_order_that_the_file_declares_wins(tmp_path):
    names = ["3rd visit", "after", "1st return"]
    ties = table(names)[::-1].astype({"wave": pd.CategoricalDtype(names, ordered=True)})
    ties.to_parquet(tmp_path / "ties.parquet")
    ties.to_stata(tmp_path / "ties.dta", write_index=False)
    for given in (ties, tmp_path / "ties.parquet", tmp_path / "ties.dta"):
        assert ties_of(net := jc.as_network(given, waves="wave")) == EXPECTED
        assert net.waves == tuple(names)


@pytest.mark.parametrize("names", [("W1", "W2", "w2"), ("w 1", "w01", "w2")])
def test_two_spellings_of_a_wave_are_refused(names):
    with pytest.raises(jc.InputError, match="two spellings"):
        jc.as_network(table(names), waves="wave")


def test_a_cell_may_list_several_waves():
    ties = table().groupby(["source", "target"])["wave"].agg(lambda x: "; ".join(map(str, x)))
    assert ties_of(jc.as_network(ties.reset_index(), waves="wave")) == EXPECTED


@pytest.mark.parametrize(
    "dates",
    [
        (20200913, 20201001, 20201130),
        ("13sep2020", "01oct2020", "30nov2020"),
        (1_600_000_000_000, 1_602_000_000_000, 1_605_000_000_000),
    ],
)
def test_dates_as_programs_write_them_are_cut_into_periods(tmp_path, dates):
    net = jc.read_network(written(tmp_path, table(dates)), waves="wave", period="month")
    assert net.waves == ("2020-09", "2020-10", "2020-11") and ties_of(net) == EXPECTED


def test_a_wave_that_was_turned_or_renumbered_is_noticed():
    first = np.random.default_rng(0).random((30, 30)) < 0.1
    second = first ^ (np.random.default_rng(1).random((30, 30)) < 0.05)
    assert not jc.as_network([first, second], waves=True).warnings
    padded = pd.DataFrame(first, *2 * [[f"{x:02}" for x in range(30)]])
    for waves, words in (
        ([first, second.T], "turn round"),
        ([first, np.roll(second, 1, (0, 1))], "what chance"),
        ([padded, pd.DataFrame(second, *2 * [list(map(str, range(30)))])], "leading zeros"),
    ):
        with pytest.warns(jc.InputWarning, match=words):
            jc.as_network(waves, waves=True)
    with pytest.raises(jc.InputError, match="has no names"):
        jc.as_network([pd.DataFrame(first, range(1, 31), range(1, 31)), second], waves=True)


SPELLS = [("a", "b", 1, 3), ("b", "a", 1, 1), ("b", "c", 1, None), ("c", "d", 1, 1)]
SPELLS += [("c", "b", 2, 2), ("d", "a", 2, 3), ("a", "d", 3, 3)]


@pytest.mark.parametrize(
    ("times", "options", "names"),
    [
        ([1990, 1995, 2000], {}, ("1990", "1995", "2000")),
        (["w8", "w9", "w10"], {}, ("w8", "w9", "w10")),
        (
            ["2020-11-30", "2020-12-01", "2021-01-31"],
            {"period": "month"},
            ("2020-11", "2020-12", "2021-01"),
        ),
        ([0.5, 2.1, 5.9], {"period": 2}, ("0", "2", "4")),
    ],
)
def test_a_spell_is_in_every_wave_from_its_start_to_its_end(tmp_path, times, options, names):
    rows = [(i, j, times[start - 1], end and times[end - 1]) for i, j, start, end in SPELLS]
    frame = pd.DataFrame(rows, columns=["source", "target", "start", "end"])
    graph = nx.from_pandas_edgelist(frame, edge_attr=True, create_using=nx.DiGraph)
    for given in (frame, written(tmp_path, frame), graph):
        net = jc.as_network(given, spells=("start", "end"), **options)
        assert (net.waves, ties_of(net)) == (names, EXPECTED)
        assert ties_of(jc.as_network(given, **net.layout)) == EXPECTED


def test_a_wave_in_which_no_spell_starts_or_ends_is_still_there():
    rows = [("a", "b", "2020-01-15", "2020-04-02"), ("b", "a", "2020-01-01", "2020-01-20")]
    frame = pd.DataFrame(rows, columns=["from", "to", "on", "off"])
    net = jc.as_network(frame, spells="on,off", period="month")
    assert ties_of(net) == [["ab", "ba"], ["ab"], ["ab"], ["ab"]]


@pytest.mark.parametrize(
    ("start", "end", "options", "message"),
    [
        ([1, 3], [2, 2], {}, "row 1 .* ends before it starts"),
        ([1, None], [2, 2], {}, "no start on row 1"),
        ([1, 2], [2, 10**9], {}, "limit is 120"),
        (["2020-01-01"] * 2, ["2020-03-01"] * 2, {}, "period='month'"),
        (["spring"] * 2, ["autumn"] * 2, {}, "no certain order"),
        ([1, 1], [2, 2], {"waves": "start"}, "does not apply"),
    ],
)
def test_faulty_spells(start, end, options, message):
    frame = pd.DataFrame({"from": list("ab"), "to": list("ba"), "start": start, "end": end})
    with pytest.raises(jc.InputError, match=message):
        jc.as_network(frame, spells=("start", "end"), **options)


def wide_panel():
    columns = {
        f"friend{rank + 1}_w{wave + 1}": [
            [*(j for i, j in ties if i == x), None, None][rank] for x in "abcd"
        ]
        for wave, ties in enumerate(TIES)
        for rank in range(2)
    }
    return pd.DataFrame({"id": list("abcd"), "sex": list("fmfm"), **columns})


def test_a_row_per_respondent_with_each_waves_nominations(tmp_path):
    path, patterns = written(tmp_path, wide_panel()), [f"friend*_w{x}" for x in "123"]
    with pytest.raises(jc.InputError, match=r"a pattern for each, as in 'friend\*_w1'"):
        jc.read_network(path)
    net = jc.read_network(path, waves=patterns, blank="zero")
    assert (net.waves, ties_of(net), list(net.attributes)) == (
        ("w1", "w2", "w3"),
        EXPECTED,
        ["sex"],
    )
    with pytest.warns(jc.InputWarning, match="named nobody.*blank='unobserved'"):
        assert ties_of(jc.read_network(path, waves=",".join(patterns))) == EXPECTED
    away = jc.read_network(path, waves=patterns, blank="unobserved")
    assert [set(x.unobserved()["source"]) for x in away.layers.values()] == [{"d"}, set(), {"c"}]
    with pytest.raises(jc.InputError, match="fits several"):
        jc.read_network(path, waves=["friend1*", "*_w1"])


def long_roster():
    rows = [(x, wave, "fm"[at % 2], at + wave) for wave in (3, 1, 2) for at, x in enumerate("abcd")]
    return pd.DataFrame(rows, columns=["id", "wave", "sex", "mood"])


def test_what_changes_in_a_roster_is_kept_by_wave_and_saved(tmp_path):
    net = jc.as_network(table(), waves="wave", nodes=written(tmp_path, long_roster()))
    ones = np.ones((4, 1))
    jc.Fit(net, jc.Params(ones, ones, np.ones((3, 1, 1)), 1.0)).save(tmp_path / "fit.npz")
    for panel in (net, jc.load(tmp_path / "fit.npz").network, net.hide([("a", "b")])):
        assert (list(panel.attributes), panel.changing_attributes) == (["sex"], ["mood"])
        assert panel.wave(2).attributes.to_dict("list") == {
            "sex": list("fmfm"),
            "mood": [2, 3, 4, 5],
        }
    with pytest.raises(jc.InputError, match="changes between waves"):
        jc.as_network(table(), waves="wave", nodes=long_roster(), groups="mood")


def test_a_surveys_own_columns_are_kept_by_wave_too():
    survey = long_roster().assign(friend1=list("bcda") * 3, friend2=list("cdab") * 3)
    net = jc.as_network(survey, waves="wave")
    assert net.wave(3).attributes["mood"].tolist() == [3, 4, 5, 6] and "sex" in net.attributes


def test_impossible_ties_wave_by_wave(tmp_path):
    listed = pd.DataFrame({"wave": [1, 3], "from": list("ac"), "to": list("da")})
    masks = [matrix(["ad"]), matrix([]), matrix(["ca"])]
    files = [written(tmp_path, x, f"m{at}.csv", index=True) for at, x in enumerate(masks)]
    for given in (listed, masks, files, {3: [("c", "a")], 1: [("a", "d")]}):
        net = jc.as_network(table(), waves="wave", impossible=given)
        assert [list(map("".join, x.impossible().to_numpy())) for x in net.layers.values()] == [
            ["ad"],
            [],
            ["ca"],
        ]
    for given, message in ((masks[:2], "3 waves, and 2 masks"), (listed.assign(wave=7), "no wave")):
        with pytest.raises(jc.InputError, match=message):
            jc.as_network(table(), waves="wave", impossible=given)


def test_later_files_are_read_by_the_first_ones_names(tmp_path):
    first, second = (pd.DataFrame(map(list, x), columns=["p", "q"]) for x in TIES[:2])
    files = written(tmp_path, first, "1.csv"), written(tmp_path, second[["q", "p"]], "2.csv")
    assert ties_of(jc.read_network(files, header=True)) == EXPECTED[:2]


@pytest.mark.parametrize("key", ["id", "pupil"])
def test_graphs_that_number_their_nodes_anew(tmp_path, key):
    for number, order in enumerate(("abcd", "cdba")):
        graph = nx.DiGraph([[f"n{order.index(x)}" for x in tie] for tie in TIES[number]])
        nx.set_node_attributes(graph, {f"n{at}": x for at, x in enumerate(order)}, key)
        nx.write_graphml(graph, tmp_path / f"{number}.graphml")
    files = sorted(tmp_path.iterdir())
    if key == "id":
        assert ties_of(jc.read_network(files)) == EXPECTED[:2]
    else:
        with pytest.raises(jc.InputError, match="is the 'pupil' of node"):
            jc.read_network(files)


@pytest.mark.parametrize("code", [99, -99, "ongoing"])
def test_a_code_for_a_spell_that_goes_on(code):
    frame = pd.DataFrame([(*x[:3], x[3] or code) for x in SPELLS], columns=["i", "j", "on", "off"])
    with pytest.warns(jc.InputWarning, match="goes on"):
        assert ties_of(jc.as_network(frame, spells=("on", "off"))) == EXPECTED


def test_weeks_may_pass_the_new_year():
    with pytest.warns(jc.InputWarning, match="wave_order="):
        assert (
            ties_of(jc.as_network(table(["week 50", "week 52", "week 2"]), waves="wave"))
            == EXPECTED
        )


def test_a_rosters_waves_are_matched_by_their_numbers_or_refused():
    ties, roster = table(["t1", "t2", "t3"]), long_roster()
    net = jc.as_network(ties, waves="wave", nodes=roster.set_index(["id", "wave"]))
    assert net.wave("t3").attributes["mood"].tolist() == [3, 4, 5, 6]
    with pytest.raises(jc.InputError, match="but the ties' are 't1'"):
        jc.as_network(ties, waves="wave", nodes=roster.assign(wave=roster["wave"] + 2000))


def test_each_waves_nominations_where_ids_start_again_in_each_class():
    survey = pd.concat([wide_panel().assign(room=x) for x in "AB"], ignore_index=True)
    net = jc.as_network(survey, waves=["friend*_w1", "friend*_w2"], groups="room", blank="zero")
    assert [x.n_edges for x in net.layers.values()] == [8, 8]
