"""Surveys that asked both sides, in each of their layouts, and caps on names."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jcrep_jax as jc
from jcrep_jax.cli import main

# Who says that they give to whom, and get from whom. Eve is named, but did not answer.
GIVES = {"ann": ["bob", "cat"], "bob": ["ann"], "cat": ["dan", "eve"], "dan": ["ann"]}
GETS = {"ann": ["bob", "cat"], "bob": ["ann", "eve"], "cat": ["bob"], "dan": ["cat"]}
NAMES = [*GIVES, "eve"]
BY_SOURCE = {(x, y) for x, named in GIVES.items() for y in named}
BY_TARGET = {(y, x) for x, named in GETS.items() for y in named}
QUESTIONS = {"questions": ("gives", "gets")}


def rows(answers):
    return pd.DataFrame([(x, y) for x in answers for y in answers[x]], columns=["ego", "alter"])


def matrix(answers):
    cells = [[float(y in answers[x]) if x in answers else np.nan for y in NAMES] for x in NAMES]
    return pd.DataFrame(cells, NAMES, NAMES)


def pairs(first, second):
    table = pd.DataFrame({"gives": first.stack(), "gets": second.stack()})
    table = table.reindex(pd.MultiIndex.from_product([NAMES, NAMES], names=["source", "target"]))
    return table.reset_index().query("source != target")


def long():
    return pd.concat([rows(GIVES).assign(question="gives"), rows(GETS).assign(question="gets")])


def by_reporter():
    told = [(*x, x[0]) for x in sorted(BY_SOURCE)] + [(*x, x[1]) for x in sorted(BY_TARGET)]
    return pd.DataFrame(told, columns=["source", "target", "who"])


def wide():
    parts = {"gives": GIVES, "gets": GETS}
    numbered = [
        pd.DataFrame([[*y, ""][:2] for y in x.values()], columns=[f"{name}1", f"{name}2"])
        for name, x in parts.items()
    ]
    return pd.concat([pd.DataFrame({"name": list(GIVES)}), *numbered], axis=1)


def cells():
    joined = ([";".join(x) for x in part.values()] for part in (GIVES, GETS))
    return pd.DataFrame(dict(zip(["name", "gives", "gets"], [list(GIVES), *joined], strict=True)))


def assert_is_the_survey(net):
    for whose, ties in (("source", BY_SOURCE), ("target", BY_TARGET)):
        side = net.reading(whose)
        assert set(map(tuple, side.edges().to_numpy())) == ties
        assert list(side.unobserved()[whose]) == ["eve"] * 4


TABLES = {
    "a column for each question": (lambda: pairs(matrix(GIVES), matrix(GETS)), QUESTIONS),
    "as the tie runs": (lambda: pairs(matrix(GIVES), matrix(GETS).T), {"reports": "gives,gets"}),
    "a column that names the question": (long, QUESTIONS),
    "a row for each report": (by_reporter, {"reporter": "who"}),
    "numbered columns": (wide, {"questions": ("gives*", "gets*")}),
    "several names in a cell": (cells, QUESTIONS),
}


@pytest.mark.filterwarnings("ignore:.*blank or NA")
@pytest.mark.parametrize("layout", TABLES)
def test_each_layout_of_one_table(layout, tmp_path):
    table, options = TABLES[layout]
    table().to_csv(path := tmp_path / "survey.csv", index=False)
    assert_is_the_survey(net := jc.read_network(path, **options))
    assert_is_the_survey(jc.read_network(path, **net.layout))
    assert_is_the_survey(jc.as_network(table(), **options))


@pytest.mark.filterwarnings("ignore:.*unobserved")
@pytest.mark.parametrize("form", [rows, matrix])
def test_files_sheets_and_objects(form, tmp_path):
    parts, index = {"gets": form(GETS), "gives": form(GIVES)}, form is matrix
    with pd.ExcelWriter(tmp_path / "survey.xlsx") as book:
        for name, part in parts.items():
            part.to_excel(book, sheet_name=name, index=index, na_rep="NA")
            part.to_csv(tmp_path / f"{name}.csv", index=index, na_rep="NA")
    files = [tmp_path / "gives.csv", tmp_path / "gets.csv"]
    assert_is_the_survey(jc.read_network(tmp_path / "survey.xlsx", **QUESTIONS))
    assert_is_the_survey(jc.read_network(files, **QUESTIONS))
    assert_is_the_survey(jc.read_network(files[0], questions=files))
    assert_is_the_survey(jc.as_network(parts, **QUESTIONS))
    with pytest.raises(jc.InputError, match=r"questions=\['gives', 'gets'\]"):
        jc.read_network(tmp_path / "survey.xlsx")


def test_the_readings_and_a_written_file(tmp_path):
    net = jc.as_network(long(), **QUESTIONS)
    assert set(map(tuple, net.reading("union").edges().to_numpy())) == BY_SOURCE | BY_TARGET
    confirmed = (BY_SOURCE & BY_TARGET) | {("cat", "eve"), ("eve", "bob")}
    assert set(map(tuple, net.reading("intersection").edges().to_numpy())) == confirmed
    assert not jc.as_network(long(), blank="zero", **QUESTIONS).n_unobserved
    jc.write_network(net, path := tmp_path / "net.csv")
    again = jc.read_network(path, reports="by_source,by_target", codes={"NA": "unobserved"})
    assert_is_the_survey(again)


def test_info_gives_the_agreement_and_the_repetition(tmp_path, capsys):
    long().to_csv(path := tmp_path / "survey.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(["info", str(path), "--questions", "gives,gets", "--json"])
    counts = json.loads(capsys.readouterr().out)["reports"]
    assert (counts["agreement"], counts["repetition"]) == pytest.approx((3 / 7, 3 / 9))


@pytest.mark.parametrize(
    ("table", "hint"),
    [
        (long, "questions="),
        (wide, "questions="),
        (cells, "questions="),
        (lambda: pairs(matrix(GIVES), matrix(GETS)).fillna(0), "questions="),
        (lambda: by_reporter().rename(columns={"who": "reporter"}), "reporter="),
    ],
)
def test_a_pair_of_questions_is_pointed_out(table, hint, recwarn):
    try:
        told = " ".join(jc.as_network(table()).warnings)
    except jc.InputError as error:
        told = str(error)
    assert hint in told


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (lambda: by_reporter().assign(who="dan"), {"reporter": "who"}, "third parties"),
        (long, {"layers": "question", "cap": 2}, "without layers"),
        (long, QUESTIONS | {"waves": "question"}, "does not apply"),
        (long, QUESTIONS | {"reporter": "ego"}, "does not apply"),
        (long, {"questions": "gives"}, "two names"),
        (long, {"questions": "gives,takes"}, "questions="),
        (wide, {"reports": "gives*,gets*"}, "Use questions="),
        (long, {"cap": 0}, "from 1 up"),
    ],
)
def test_what_makes_no_sense_is_refused(table, options, words):
    with pytest.raises(jc.InputError, match=words):
        jc.as_network(table(), **options)


def drawn(n, degrees, rng):
    order = (rng.random((n, n)) + np.eye(n)).argsort(axis=1).argsort(axis=1)
    return order < np.asarray(degrees)[:, None]


def test_a_cap_is_recognised_only_where_respondents_pile_up():
    rng = np.random.default_rng(0)
    for n, mean in ((25, 3), (25, 15), (60, 6), (400, 2), (400, 6)) * 8:
        degrees = rng.binomial(n - 1, mean / n, n)
        assert jc.as_network(drawn(n, degrees, rng)).cap is None
    for n, mean, cap in ((30, 6, 3), (60, 6, 5), (400, 6, 8)):
        named = drawn(n, np.minimum(rng.poisson(mean, n), cap), rng)
        assert jc.as_network(named).cap == cap
        assert jc.as_network(named, cap=False).cap is None
    cliques = np.kron(np.eye(20), 1 - np.eye(5)) * (rng.random((100, 100)) < 0.9)
    assert jc.as_network(cliques).cap is None
    with pytest.warns(jc.InputWarning, match="pile up on 8 names"):
        assert jc.as_network([named, named], waves=True).cap is None


@pytest.mark.filterwarnings("ignore:.*blank or NA")
def test_real_surveys():
    if not (folder := os.environ.get("JCREP_DATA_DIR")):
        pytest.skip("JCREP_DATA_DIR is not set.")
    data = Path(folder)
    net = jc.read_network(data / "nicaragua_pairs.csv.gz", reports=("y.donor.oriented", "y"))
    table = net.reports()
    assert (net.n_edges, net.by_target.n_edges, net.by_target.n_unobserved) == (2958, 2595, 214)
    assert (table["by_source"] & table["by_target"]).sum() == 1422
    with pytest.raises(jc.InputError, match=r"reports=\['y.donor.oriented', 'y'\]"):
        jc.read_network(data / "nicaragua_pairs.csv.gz")
    assert jc.read_network(data / "polish_classes_edges.csv", groups="class").cap == 5
    assert jc.read_network(data / "addhealth_edges.csv.gz", groups="site").cap == 10
    assert jc.read_network(data / "UKfaculty_edges.csv").cap is None


def test_names_repeated_between_questions_do_not_make_an_attribute_the_respondent():
    rows = [[1, 2, 3, 2, 4, 30], [2, 1, 3, 1, 3, 41], [3, 4, 1, 1, 2, 52], [4, 1, 2, 1, 3, 63]]
    table = pd.DataFrame(rows, columns=["id", "gives1", "gives2", "gets1", "gets2", "age"])
    for option in ("questions", "waves"):
        assert jc.as_network(table, **{option: ("gives*", "gets*")}).nodes == (1, 2, 3, 4)


def test_parts_go_by_their_own_names_and_not_by_their_order(tmp_path):
    for name, answers in (("gets", GETS), ("gives", GIVES)):
        rows(answers).to_csv(tmp_path / f"{name}.csv", index=False)
    assert_is_the_survey(jc.read_network(sorted(tmp_path.iterdir()), **QUESTIONS))
    assert_is_the_survey(jc.as_network({"Gets": rows(GETS), "Gives": rows(GIVES)}, **QUESTIONS))
    with pytest.raises(jc.InputError, match="but there are 'a', 'b'"):
        jc.as_network({"a": rows(GETS), "b": rows(GIVES)}, **QUESTIONS)
    with pytest.raises(jc.InputError, match="one list"):
        jc.read_network(sorted(tmp_path.iterdir()), reporter="who")


@pytest.mark.parametrize(
    ("table", "options"), [(long, QUESTIONS), (by_reporter, {"reporter": "who"})]
)
def test_kinds_of_tie_are_not_merged_in_silence(table, options):
    both = pd.concat([table().assign(relation="food"), table()[::2].assign(relation="money")])
    with pytest.warns(jc.InputWarning, match="relation='food'"):
        jc.as_network(both, **options)
    assert_is_the_survey(jc.as_network(both, relation="food", **options))


def test_codes_of_questions_are_no_positions_and_other_codes_are_counted():
    table = long().assign(question=lambda x: x["question"].map({"gives": 2, "gets": 3}))
    assert_is_the_survey(jc.as_network(table.assign(rank=[2, 3] * 6), questions=(2, 3)))
    with pytest.warns(jc.InputWarning, match="Left out 1 row with 'Gives'"):
        jc.as_network(pd.concat([long(), long()[:1].assign(question="Gives")]), **QUESTIONS)


def test_whoever_named_nobody_is_still_a_respondent_in_a_written_file(tmp_path):
    net = jc.as_network(long(), blank="zero", **QUESTIONS)
    jc.write_network(net, path := tmp_path / "net.csv")
    assert not jc.read_network(path, reports="by_source,by_target").n_unobserved


def test_whoever_lacks_a_row_in_one_table_of_respondents_skipped_that_question():
    parts = [cells()[["name", "gives"]], cells()[["name", "gets"]][:3]]
    net = jc.as_network([x.set_axis(["name", "friends"], axis=1) for x in parts], **QUESTIONS)
    assert set(net.unobserved()["source"]) == {"eve"}
    assert set(net.by_target.unobserved()["target"]) == {"dan", "eve"}
