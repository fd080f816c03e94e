import contextlib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import type_mating as tm
from type_mating.plant import fit
from type_mating.plant.reading import tables

import helpers
from kept import PLATES, RACES, VALUES, plates, races, workbook, write

SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "semicolons, decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "capitals": lambda text: text.upper(),
    "stray spaces": lambda text: text.replace(",", " \xa0, "),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "spaces": lambda text: text.replace(",", "  ") if text[0] != "," else text,
    "a title": lambda text: "Line 4, left side,\nexported today\n\n" + text,
    "a margin": lambda text: "".join(f",{line}\n" for line in text.splitlines()),
    "an extra column": lambda text: text.replace("\n", ',"note, two\nlines"\n'),
    "decomposed accents": lambda text: text.replace("ö", "o\u0308"),
    "xlsx": lambda text: workbook("Read me", f"A title\n\n{text}"),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(how):
    found = races(SAVED[how](RACES), SAVED[how](VALUES))
    assert (found.left_counts, found.right_counts) == ((2, 1), (0, 2))
    assert found.problem.values.tolist() == [[10, 7.5], [6, 1010]]
    found = plates(SAVED[how](PLATES))
    assert (found.left_counts, found.right_counts) == ((0, 1, 0, 1), (1, 0, 1, 0))


def reworded(text, **words):
    for old, new in words.items():
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    ("log", "layout"),
    [
        (PLATES.replace("pass", "OK").replace("fail", "NG"), {}),
        (PLATES.replace("pass", "P").replace("fail", "F"), {}),
        (reworded(PLATES, left="Active", right="Passive", side="Layer"), {}),
        (reworded(PLATES, left="Inner ring", right="Outer ring", side="what"), {}),
        (reworded(PLATES, left="Bore", right="pin", side="part"), {}),
        (reworded(PLATES, left="bottom", right="top"), {"left_label": "bottom"}),
        (
            reworded(PLATES, left="A", right="B", side="x"),
            {"left_label": "a", "right_label": "b", "side_column": "X"},
        ),
        (PLATES.replace("pass", "0").replace("fail", "1"), {"pass_label": "0"}),
        (
            PLATES.replace("pass", "gut").replace("fail", "schlecht"),
            {"pass_label": "gut", "fail_label": "schlecht"},
        ),
        (PLATES.replace("pass", ""), {"empty": "pass"}),
        (PLATES.replace("\n", ",fail\n").replace("B,fail", "B,Overall result"), {}),
        (PLATES.replace("\n", ",D\n").replace("B,D", "B,shift"), {}),
        (PLATES.replace("\n", ",ok\n"), {"sites": ["a", "b"]}),
        (PLATES.replace("3,", "id,side,A,B\n3,"), {}),
    ],
)
def test_usual_words_and_flags(log, layout):
    assert plates(log, **layout).problem == plates().problem


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (PLATES.replace("pass", "1").replace("fail", "0"), "row 2, column 'A'.*--pass-label 1"),
        (PLATES.replace("pass,pass", "pass,"), "row 4, column 'B' is empty.*--empty pass"),
        (PLATES.replace("pass,pass", "pass,pas"), "row 4, column 'B' holds 'pas'.*--pass-label"),
        (PLATES.replace("pass\n", "gut\n") + "5,left,pass,gut\n", "row 4, column 'B' holds 'gut'"),
        (PLATES.replace("3,left", "3,top"), "row 4, column 'side' holds 'top'.*--left-label"),
        (PLATES + "Signed,Kim\n", "row 6, column 'side' holds 'Kim'"),
        (PLATES + "5,left,pass,pass,pass\n", "row 6, there are more cells"),
        (PLATES.replace("2,right", '"2,right'), "row 3 opens a quote"),
        (PLATES.replace("right", "left"), "no right part"),
        (PLATES.split("\n", 1)[1], "add a header row"),
        (reworded(PLATES, left="x", right="y", side="z"), "--side-column"),
        (PLATES.replace("\n", ",ok" * 5 + "\n"), "limit is 6.*--sites"),
        (workbook(PLATES, PLATES), "'S1', 'S2'.*--sheet"),
        (workbook(PLATES)[:300], "cannot be opened"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text in a known encoding"),
        ("", "empty"),
        (
            PLATES.replace("side", "what").replace("1,left", "1,lft"),
            "row 2, column 'what' holds 'lft'",
        ),
        (PLATES.replace("1,left", "1,lft"), "row 2, column 'side' holds 'lft'"),
    ],
    ids=range(18),
)
def test_doubts_name_the_row_the_column_and_the_flag(log, message):
    with pytest.raises(tm.InputError, match=f"log.csv: .*{message}"):
        plates(log)


def test_what_is_left_out_is_counted():
    found = plates(f"A title\n{PLATES}Signed,Kim\n", skip_bad_rows=True)
    assert found.ignored == (
        "rows above the header: 1 (row 1)",
        "rows that cannot be read: 1 (row 7)",
    )
    assert found.read[0] == "7 rows of text split at ',': a header, 4 with a part each, 2 ignored"


@pytest.mark.parametrize(
    ("values", "decimal"),
    [
        ("x,größer,small\nsmall,7.5,10\ngrößer,1010,6\n", None),
        ("right \\ left,small,größer\nsmall,10,6\ngrößer,7.5,1010\nin euros\n", None),
        (";small;größer\nsmall;10,00 €;7,50 €\ngrößer;6;1.010\n", None),
        (',small,größer\nsmall,$10,$7.5\ngrößer,$6,"$1,010"\n', None),
        (";small;größer\nsmall;10;7,500\ngrößer;6;1010\n", ","),
        (";small;größer\nsmall;CHF 10.-;7.5 chf\ngrößer;CHF 6;CHF 1'010\n", None),
        (",small,größer\n,EUR,EUR\nsmall,10 EUR,€7.5\ngrößer,6 euros,1010\n", None),
        (",small,größer,Sum\nsmall,10,7.5,17.5\ngrößer,6,1010,1016\nMean,8,509,\n", None),
        (VALUES.replace("\n", "\n,-,-\n", 1), None),
        ("x small größer\nsmall 10 7,5\ngrößer 6 1010\n", None),
    ],
)
def test_tables_of_values(values, decimal):
    assert races(values=values, decimal=decimal).problem == races().problem


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (";small;größer\nsmall;10;7\ngrößer;6;1.010\n", "row 3, column 'größer'.*--decimal"),
        (VALUES.replace("7.5", "n/a"), "row 2, column 'größer' holds 'n/a'"),
        (VALUES.replace("7.5", "7,5"), "row 2 has a number under no type"),
        (VALUES.replace(",7.5", ""), "row 2, column 'größer' is empty"),
        (VALUES + "Small,1,1\n", "more than one row"),
        (",small,größer\nsmall,0,2\ngrößer,3,0\n", "table of losses.*--model queue"),
        (VALUES.replace(",10,", ",10 EUR,").replace(",6", ",$6"), "one currency"),
        (VALUES.replace("7.5", "#DIV/0!"), "row 2, column 'größer' holds the error #DIV/0!"),
        (VALUES.replace("7.5", "- €"), "write 0, or X"),
        (VALUES.replace("7.5", "7.5k"), "holds '7.5k', which is no number"),
        (VALUES.replace("größer", "large"), "row 3, column 'type' holds 'größer'"),
        ("small,größer,inner\n10,7,small\n6,9,größer\n", "'inner'.*make it the first column"),
        ("10,7\n6,9\n", "no labelled table"),
        (VALUES.replace(",6,", ",,"), "one half of the table is blank"),
    ],
)
def test_faulty_tables_of_values(values, message):
    with pytest.raises(tm.InputError, match=message):
        races(values=values)


def test_numbered_classes_match_however_they_are_written():
    log = reworded(RACES, small="-1.0", größer="+02")
    assert races(log, reworded(VALUES, small="-1", größer="2")).left_counts == (2, 1)


def log_of(left, right):
    names = np.array(["small", "größer"])
    return "side,type\n" + "".join(
        f"L,{t}\nR,{u}\n" for t, u in zip(names[left], names[right], strict=True)
    )


def test_warnings_of_thin_counts_and_dependence():
    one, two = np.random.default_rng(0).integers(2, size=(2, 2000))
    drifting = (np.random.default_rng(1).random(2000) < np.linspace(0.35, 0.65, 2000)).astype(int)
    assert races(log_of(one, two)).warnings == ()
    assert "fewer than 5 right parts of small (0)" in races(log_of(one, two | 1)).warnings[0]
    assert (
        "left parts are not independent: each"
        in races(log_of(one[:500].repeat(4), two)).warnings[0]
    )
    assert (
        "right parts are not independent: their mix drifts"
        in races(log_of(one, drifting)).warnings[0]
    )
    assert "sides are not independent" in races(log_of(one, one)).warnings[0]


def test_a_long_logs_rows_are_not_kept(monkeypatch):
    """Its bytes are held twice while their encoding is found, and then only what is read."""
    rows = (
        f"{k},{'LR'[k % 2]},pass,{('pass', 'fail')[k % 3 > 0]},{'note ' * 80}\n"
        for k in range(60_000)
    )
    write("long.csv", "id,side,A,B,note\n" + "".join(rows))
    plates()
    peaks, split_rows = [], tables._split_rows

    def once_decoded(*arguments):
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.reset_peak()
        return split_rows(*arguments)

    monkeypatch.setattr(tables, "_split_rows", once_decoded)
    tracemalloc.start()
    found = fit("long.csv", 0.1, good=10)
    peak, kept = peaks[0], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.left_counts == (0, 20_000, 0, 10_000)
    assert peak < 2.1 * Path("long.csv").stat().st_size
    assert kept < Path("long.csv").stat().st_size / 5


def test_a_log_past_the_limit_is_refused_at_once():
    with Path("huge.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(tm.InputError, match="limit is 1,000,000,000"):
        fit("huge.csv", 0.1, good=10)


@settings(max_examples=400)
@given(
    helpers.mutated(PLATES.encode())
    | helpers.mutated(PLATES.encode("utf-16"))
    | helpers.mutated(workbook(PLATES))
)
def test_fuzzed_logs_are_read_or_refused(data):
    with contextlib.suppress(tm.InputError):
        found = plates(data)
        assert 2 <= sum(found.left_counts + found.right_counts) <= 4


@settings(max_examples=400)
@given(helpers.mutated(RACES.encode()), helpers.mutated(VALUES.encode()))
def test_fuzzed_type_logs_and_values_are_read_or_refused(log, values):
    for arguments in ({"log": log}, {"values": values}):
        with contextlib.suppress(tm.InputError):
            assert not np.isinf(races(**arguments).problem.values).any()


def long_log(header, row):
    """1,200 parts, whose cells `row` makes from three sites' marks and the row's number."""
    marks = np.where(np.random.default_rng(0).random((1200, 3)) < 0.3, "NG", "OK").tolist()
    return f"side,{header}\n" + "".join(
        f"{'LR'[k % 2]},{row(*m, k)}\n" for k, m in enumerate(marks)
    )


def late_defects_alone(a, b, c, k):
    return f"{a},{b if k > 1100 else 'OK'}".replace("OK", "")


def defect_codes(a, b, c, k):
    return f"{a},{('OK', 'crack', 'void')[k % 3]}"


@pytest.mark.parametrize(
    ("header", "row", "layout", "sites"),
    [
        ("NW,SE,Gesamt", lambda a, b, c, k: f"{a},{b},{min(a, b)}", {}, "NW SE"),
        ("s1,s2,Test result", lambda a, b, c, k: f"{a},{b},{c}", {}, "s1 s2"),
        ("s1,s2,QC", lambda a, b, c, k: reworded(f"{a},{b},", OK="P", NG="F") + c, {}, "s1 s2"),
        ("NW result,SE result", lambda a, b, c, k: f"{a},{b}", {}, "NW result SE result"),
        ("NW,SE,remarks", lambda a, b, c, k: f"{a},{b},{'ok' * (k % 9 == 0)}", {}, "NW SE"),
        ("NW,SE,rework", lambda a, b, c, k: f"{a},{b},{k % 2}", {}, "NW SE"),
        ("s1,s2", late_defects_alone, {"empty": "pass"}, "s1 s2"),
        ("s1,s2", defect_codes, {"fail_label": "crack,void"}, "s1 s2"),
    ],
)
def test_sites_are_told_from_other_columns(header, row, layout, sites):
    assert " ".join(plates(long_log(header, row), **layout).layout.sites) == sites


@pytest.mark.parametrize(
    ("header", "row", "layout", "message"),
    [
        ("site 1,site 2,gauge", lambda a, b, c, k: f"{a},{b},{c}", {}, "'gauge' may or may not"),
        (
            "NW,SE,rework",
            lambda a, b, c, k: reworded(f"{a},{b},{c}", OK="1", NG="0"),
            {"pass_label": "1"},
            "'rework' may",
        ),
        ("NW,SE", late_defects_alone, {"empty": "pass"}, "'SE' may"),
        ("s1,s2,result", lambda a, b, c, k: f"{k % 2},{k % 3 % 2},{c}", {}, "--pass-label 1"),
        ("s1,s2", defect_codes, {}, "holds 'crack'"),
        ("site,result", lambda a, b, c, k: f"{k % 4},{a}", {}, "a row for each site"),
    ],
)
def test_doubtful_sites_are_asked_about(header, row, layout, message):
    with pytest.raises(tm.InputError, match=message):
        plates(long_log(header, row), **layout)


def test_doubtful_side_and_type_columns_are_asked_about():
    with pytest.raises(tm.InputError, match="column 'side' holds 'A'"):
        races("side,position,type\nA,front,small\nB,back,small\n")
    with pytest.raises(tm.InputError, match="'station', 'ring' could each"):
        races("ring,station,type\nx,L,small\ny,R,small\n")
    with pytest.raises(tm.InputError, match="'group', 'Klasse', each could"):
        races("side,group,Klasse\nL,1,1\nR,1,2\n", reworded(VALUES, small="1", größer="2"))


def test_a_column_that_never_varies_is_asked_about():
    with pytest.raises(tm.InputError, match=r"'gauge' may or may not be for a site.*--sites"):
        plates(long_log("NW,gauge", lambda a, *_: f"{a},OK"))


def test_the_corner_of_the_values_is_read_with_the_logs_own_sides():
    log, values = reworded(RACES, left="inner", right="outer"), f"outer/inner{VALUES}"
    assert races(log, values).problem.values[0, 1] == 6
    assert races(log, values).read[-1] == "values with a row for each right type"
    assert races(log, values, left_label="outer").problem.values[0, 1] == 7.5
    with pytest.raises(tm.InputError, match="--value-rows"):
        races(log, f"inner → / outer ↓{VALUES}")
    assert fit("log.csv", 0.1, values="values.csv", value_rows="right").problem.values[0, 1] == 6


def test_a_share_is_taken_of_each_side():
    write("log.csv", "side,A\n" + "L,ok\n" * 10 + "R,ng\n" * 20)
    found = fit("log.csv", 0.1, good=10, first="70%")
    assert (found.left_counts, found.right_counts) == ((0, 7), (14, 0))
