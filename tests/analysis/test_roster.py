import numpy as np
import pandas as pd
import pytest
from analyses import LEFT, RIGHT, SIDE, analysis_of, two_classes
from scipy import stats

import jcrep_jax as jc
from jcrep_jax.analysis.judging.roster import Roster, _by_categories, _by_ranks


def roster_of(community, groups=None, **columns):
    """Of a ring in each group, whose nodes are wholly in these communities."""
    n, k = len(community), max(community) + 1
    home = np.zeros(n) if groups is None else np.asarray(groups)
    sources = np.flatnonzero(home[1:] == home[:-1])
    net = jc.Network(
        range(n), sources, sources + 1, attributes=pd.DataFrame(columns, range(n)), groups=groups
    )
    u = np.eye(k)[community] + 1e-9
    return Roster(jc.Fit(net, jc.Params(u, u, np.eye(k), 1.0)))


def followed(roster):
    return set(roster.tests.query("followed")["attribute"])


def test_the_scores_are_pearsons_and_kruskals_summed_over_groups():
    rng, group = np.random.default_rng(0), np.repeat([0, 1], [30, 50])
    labels, values = rng.integers(3, size=(2, 80)), rng.integers(4, size=80).astype(float)
    pearson, kruskal = np.zeros((2, 2))
    for row, inside in ((row, group == g) for row in range(2) for g in range(2)):
        own, x = labels[row, inside], values[inside]
        pearson[row] += stats.chi2_contingency(pd.crosstab(own, x)).statistic
        h = stats.kruskal(*(x[own == c] for c in range(3))).statistic
        kruskal[row] += h * len(x) / (len(x) - 1)
    np.testing.assert_allclose(_by_categories(values, labels, group)[0], pearson)
    np.testing.assert_allclose(_by_ranks(values, labels, group)[0], kruskal)


def test_planted_attributes_are_named_and_unrelated_ones_in_at_most_1_of_20_networks():
    mistakes = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        community = np.arange(60) % 3
        noise = {f"noise{i}": rng.choice(list("abcd"), 60) for i in range(4)}
        noise |= {f"noise{i}": rng.normal(size=60) for i in range(4, 8)}
        # Missing mostly in one community, which says nothing about the values.
        noise["noise8"] = np.where(rng.random(60) < 0.7 * (community == 0), np.nan, rng.random(60))
        house = np.where(rng.random(60) < 0.15, None, np.array(list("xyz"))[community])
        roster = roster_of(community, house=house, age=community + rng.normal(0, 0.5, 60), **noise)
        words = roster.in_words()
        assert "“house” closely" in words and "“age”" in words
        mistakes += "noise" in words
    assert mistakes <= 2


def test_a_numbers_example_sets_the_outlying_community_against_the_rest():
    community = np.arange(60) % 3
    age = np.random.default_rng(0).integers(20, 40, 60) + 30 * (community == 1)
    inside, outside = np.median(age[community == 1]), np.median(age[community != 1])
    assert (
        f"In community 1, for example, the median “age” is {inside:g}, "
        f"against {outside:g} elsewhere."
    ) in roster_of(community, age=age).in_words()


def test_a_difference_between_groups_is_not_taken_for_one_between_communities():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1, 2], 60)
    community = (rng.random(180) < np.array([0.1, 0.5, 0.9])[groups]).astype(int)
    columns = {
        "age": groups + rng.normal(0, 0.3, 180),
        "sex": (community + groups) % 2,  # Which community is whose differs by group.
        "class": np.array(list("abc"))[groups],
        "school": groups // 2,
    }
    within = roster_of(community, groups, **columns)
    assert followed(within) == {"sex"} and "age" in followed(roster_of(community, **columns))
    reasons = within.tests.set_index("attribute")["not_tested"]
    assert "class" not in reasons and "same throughout each group" in reasons["school"]


def test_among_many_nodes_a_trivial_association_is_not_named():
    rng, community = np.random.default_rng(0), np.arange(30_000) % 2
    roster = roster_of(
        community,
        trivial=rng.random(30_000) < 0.45 + 0.1 * community,
        real=rng.random(30_000) < 0.35 + 0.3 * community,
    )
    tests = roster.tests.set_index("attribute")
    assert tests.at["trivial", "p_value"] < 0.01 and followed(roster) == {"real"}
    assert tests.at["real", "strength"] == pytest.approx(0.3, abs=0.05)


def test_ids_and_free_text_are_not_tested_and_odd_columns_are_read():
    community = np.repeat([0, 1], 20)
    roster = roster_of(
        community,
        row=np.arange(40),
        pupil_id=np.arange(40) * 37,
        remark=[f"said {i}" if i % 3 else None for i in range(40)],
        blank=[None] * 40,
        same="x",
        born=pd.date_range("2001-01-01", periods=40, freq="37D"),
        nullable=pd.array([None, *community[1:]], "Int64"),
        lists=[[c] for c in community],
        endless=[np.inf, *np.arange(39) / 7],
    )
    assert followed(roster) == {"born", "nullable", "lists", "endless"}
    assert "5 more columns that could not be tested" in roster.in_words()
    assert "not compared" in roster_of(community, row=np.arange(40)).in_words()
    assert roster_of(community).in_words() is None
    assert roster_of(0 * community, sex=community).in_words() is None


def test_the_table_gives_each_communitys_size_make_up_and_central_members():
    net, truth = two_classes()
    analysis = analysis_of(jc.Fit(net, truth))
    table, words = analysis.communities, analysis.answer()["roster"]
    assert f"“{SIDE}” closely" in words and "age" not in words and "email" not in words
    assert list(table) == [
        "group",
        "community",
        "nodes",
        "central_members",
        SIDE,
        "age",
        "stability",
        "firm",
    ]
    assert list(table["nodes"]) == [10] * 4
    assert list(table[SIDE]) == [f"{LEFT} (100%)", f"{RIGHT} (100%)"] * 2
    assert table.at[0, "age"].startswith(f"median {net.attributes['age'][:10].median()} ")
    assert table.at[0, "age"].endswith("1 unknown")
    inner = net.to_networkx().subgraph(net.nodes[30:]).degree
    central = [inner[name] for name in table.at[3, "central_members"].split("; ")]
    assert central == sorted(dict(inner).values(), reverse=True)[:5]


@pytest.mark.parametrize(
    ("first", "mixing"),
    [
        ([1, 0], "Every node with ties belongs mainly to one community."),
        ([3, 2], "For 1 node, the ties leave the main community in doubt."),
    ],
)
def test_isolates_are_neither_split_nor_part_of_a_communitys_make_up(first, mixing):
    u = np.array([first, *[[1, 0]] * 3, *[[0, 1]] * 4, *[[1, 0.9]] * 4]) + 1e-9
    sides = pd.DataFrame({"side": list("aaaabbbbbbbb")})
    net = jc.Network(range(12), [0, 1, 2, 4, 5, 6], [1, 2, 3, 5, 6, 7], attributes=sides)
    fit = jc.Fit(net, jc.Params(u, u, np.eye(2), 1.0))
    words = analysis_of(fit).answer()["communities"]
    assert f"{mixing} The counts leave out 4 nodes with no ties." in words
    table = Roster(fit).communities
    assert table["nodes"].tolist() == [4, 4] and table["side"].tolist() == ["a (100%)", "b (100%)"]
    assert set("; ".join(table["central_members"]).split("; ")) == set("01234567")


@pytest.mark.parametrize(
    ("name", "numbering"),
    [
        ("household", lambda x: x * 5),
        ("hhid", lambda x: x * 5),
        ("v17", lambda x: x + 1),
        ("v18", lambda x: x * 977 % 8191),
    ],
)
def test_numbered_households_are_judged_as_their_names_would_be(name, numbering):
    rng = np.random.default_rng(0)
    home = rng.permutation(60).repeat(5)
    community = np.arange(300) // 75
    columns = {name: numbering(home), "text": [f"h{x}" for x in home]}
    roster = roster_of(community, **columns)
    tests = roster.tests.set_index("attribute")
    assert tests.at[name, "strength"] == pytest.approx(tests.at["text", "strength"])
    assert tests.at[name, "strength"] > 0.9 and len(roster.attributes[0].levels) == 60


def test_quantities_stay_numbers():
    rng, n = np.random.default_rng(0), 600
    columns = {
        "age": rng.integers(1, 80, n),
        "v1": rng.integers(18, 80, n),
        "v2": rng.poisson(8, n),
        "v3": rng.geometric(0.15, n),
        "v4": rng.normal(50, 15, n).round(),
        "v5": 500 * rng.integers(1, 90, n),
        "income": rng.integers(10_000, 90_000, 100).repeat(6),
        "household_size": rng.integers(1, 20, n),
        "years_in_village": rng.geometric(0.1, n),
        "distance_to_school": rng.geometric(0.1, n),
        "class": rng.random(n),
    }
    assert set(roster_of(np.arange(n) % 2, **columns).tests["kind"]) == {"number"}
