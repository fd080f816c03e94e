"""Logs in the shapes that plants keep them: each gives the clean log, or says what to do."""

import re
import shlex

import numpy as np
import pytest

import type_mating as tm
from type_mating.plant import LogFormat, fit
from type_mating.plant.reading.intake import read_log

from kept import PLATES, RACES, VALUES, cell, plates, races, workbook, write

CLEAN = [[0, 0, 2], [1, 2, 2]]
HALVES = ["inner,S", "outer,M", "inner,S", "outer,L", "inner,L", "outer,L"]


def read(*files, **layout):
    paths = [write(f"{k}.csv", text) for k, text in enumerate(files)]
    return read_log(paths, LogFormat(**layout), ["S", "M", "L"])


def sides(log):
    return [side.tolist() for side in log.sides]


def with_column(name, cells, halves=HALVES):
    rows = (f"{own},{half}" for own, half in zip(cells, halves, strict=True))
    return "\n".join([f"{name},race,size", *rows]) + "\n"


@pytest.mark.parametrize(
    ("files", "layout"),
    [
        (["no,inner,outer\n1,S,M\n2,S,L\n3,L,L"], {}),
        (["Week 9\nOuter size,Inner size,by\nM,S,Al\nL,S,Al\nL,L,Al\nTotal,3"], {}),
        (["bores,pins\nS,M\nS,L\nL,L"], {"left_label": "bore", "right_label": "pin"}),
        (["a,b\nM,S\nL,S\nL,L"], {"left_column": "b", "right_column": "a"}),
        (["Gauge 1\nsn,size\n1,S\n2,S\n3,L", "size\nM\nL\nL"], {}),
        (["sn,Klasse\n1,S\n2,S\n3,L", "Klasse\nM\nL\nL"], {}),
        (["side,size\nL,S\nR,M\nL,S", "side,size\nR,L\nR,L\nL,L"], {"side_column": "side"}),
        (["side,size,Qty (pcs)\nL,S,2\nL,M,0\nL,L,1\nR,M,1\nR,L,2.0\nTotal,,6"], {}),
        (["side,size,qty\nL,S,2E+00\nL,L,1.0e0\nR,M,1E+00\nR,L,2E+00"], {}),
        (["side,size,n\nL,S,2\nL,L,1\nR,M,1\nR,L,2"], {"quantity_column": "n"}),
        ([with_column("count", range(1, 7))], {}),
        ([with_column("qty", [50] * 6)], {"quantity_column": "none"}),
        ([with_column("sn", range(6), HALVES[::-1])], {"newest_first": True}),
        ([with_column("sn", range(6)).replace("size\n", "size\n[-],,(class)\n")], {}),
        ([with_column("sn", range(6)) + "Subtotal,inner,L\nGrand total:,,6"], {}),
        (
            [with_column("state", "      ") + "void,inner,?\nScrap,outer,S"],
            {"leave_out": "state=scrap,void"},
        ),
        ([with_column("sn", [1, 1, 1, 2, 2, 3, 3], ["inner,M", *HALVES])], {"serial_column": "sn"}),
        ([with_column("by", ["Max", *'"""""'])], {"plain_quotes": True}),
        ([with_column("by", ["Max"] * 6)], {}),
    ],
    ids=range(19),
)
def test_shapes_of_a_log(files, layout):
    assert sides(read(*files, **layout)) == CLEAN


STAMPS = {
    "iso": [f"2025-03-0{k}T06:00:00" for k in range(1, 7)],
    "day first": [f"{k}/03/2025 6:00" for k in range(9, 15)],
    "month first": [f"3/{k}/25 6:00 PM" for k in range(9, 15)],
    "dotted": [f"0{k}.03.2025" for k in range(1, 7)],
    "named month": [f"{k}-Mar-25" for k in range(1, 7)],
    "compact": [f"2025030{k}" for k in range(1, 7)],
    "offsets": [f"2025-03-0{k} 0{k}:00+0{k}:00" for k in range(1, 7)],
}


@pytest.mark.parametrize("how", STAMPS)
@pytest.mark.parametrize("order", [range(6), range(5, -1, -1), [4, 0, 2, 1, 5, 3]])
def test_times_put_the_rows_in_order(how, order):
    log = read(with_column("time", *([own[k] for k in order] for own in (STAMPS[how], HALVES))))
    assert sides(log) == CLEAN
    assert np.diff(log.days) == pytest.approx([1] * 5)


def test_times_of_day_pass_midnight_and_may_have_a_column_of_dates():
    clocks = ["22:00", "23:00", "0:00", "1:00", "2:00", "3:00"]
    dated = [f"2025-03-0{1 + (k > 1)},{clock}" for k, clock in enumerate(clocks)]
    for log in (
        read(with_column("time", clocks)),
        read(with_column("time", clocks[::-1], HALVES[::-1])),
        read(with_column("date,time", dated)),
        read(with_column("t", range(0, 360, 60)), time_column="t", time_format="minutes"),
    ):
        assert sides(log) == CLEAN
        assert np.diff(log.days) == pytest.approx([1 / 24] * 5)


def test_lots_that_stand_newest_first_are_reversed_within_a_day_too():
    assert (
        sides(read(with_column("date", ["2025-01-02"] * 2 + ["2025-01-01"] * 4, HALVES[::-1])))
        == CLEAN
    )


DAYS = [f"2025-03-0{day}" for day in range(1, 7)]


def as_layout(flag):
    name, *value = shlex.split(flag)
    return {name[2:].replace("-", "_"): value[0] if value else True}


@pytest.mark.parametrize(
    ("name", "cells", "place", "flag"),
    [
        ("date", [f"0{k}/03/2025" for k in range(1, 7)], "row 3", "--time-format dmy"),
        ("date", [*DAYS[:4], "", "soon"], "row 6, 'date' is empty", "--time-column none"),
        ("time", ["6:00", "9:00", "14:00", "13:00", "7:00", "6:00"], "back", "--time-column none"),
        ("date", [f"25-03-1{k}" for k in range(1, 7)], "row 2", "--time-format ymd"),
        ("date", [f"25.03.0{k}" for k in range(1, 7)], "row 2", "--time-format ymd"),
        ("date", range(45_720, 45_726), "'date' holds '45720'", "--time-format days"),
        ("date", [f"KW 11/{k}" for k in range(6)], "'KW 11/0'", "--time-column none"),
        ("date", ["2000-01-01", "2000-01-02", "2000-01-03", *DAYS[3:]], "row 4", "--keep gaps"),
        ("remark", [*"     ", "re-gauged"], "row 7", "--keep 'remark=re-gauged'"),
        ("S/N", "123416", "row 2 .* row 6", "--serial-column none"),
        ("amount", "231111", "'amount'", "--quantity-column none"),
        ("qty", range(4, 10), "'qty'", "--quantity-column none"),
        ("lot size", [9, 5] * 3, "'lot size'", "--quantity-column none"),
        ("part", [f"P{k}" for k in range(12, 6, -1)], "'part' counts down", "--keep order"),
    ],
)
def test_a_doubt_stops_the_command_and_its_flag_settles_it(name, cells, place, flag):
    with pytest.raises(tm.InputError, match=f"{place}.*{re.escape(flag)}"):
        read(with_column(name, cells))
    assert sides(read(with_column(name, cells), **as_layout(flag))) == CLEAN


def test_a_scrapped_part_arrived_and_an_undone_entry_did_not():
    statuses = ["ok"] * 2998 + ["SCRAP", "undone"]
    log = read(with_column("status", statuses, HALVES * 500))
    assert len(log) == 2999
    assert "count since they arrived: 1 (row 3000: its 'status' is 'SCRAP')" in log.read[-1]
    assert "rows that 'status' marks as void or undone: 1 (row 3001)" in log.ignored


def test_a_due_date_orders_nothing():
    assert read(with_column("due date", STAMPS["iso"][::-1])).days is None


@pytest.mark.parametrize("bad", ["", "soon", "2025-02-30", "2052-03-04", "1970-01-01"])
def test_one_bad_time_is_that_of_the_row_before(bad):
    log = read(with_column("date", [*DAYS[:3], bad, *DAYS[4:]]))
    assert sides(log) == CLEAN
    assert (log.days - log.days[0]).tolist() == [0, 1, 2, 2, 4, 5]
    assert "missing or wild: 1 (row 5)" in log.read[-1]


@pytest.mark.parametrize(
    ("files", "layout", "message"),
    [
        ([with_column("by", ["Al", *'"""""'])], {}, "row 3 opens a quote.*--plain-quotes"),
        (['side,size,note\nL,S,"5 in\nR,M\nL,S\n'], {}, "row 2 opens a quote"),
        (['side,by,size\nL,"Al,S\nR,Jo",M\nR,Jo,M\n'], {}, "row 2 opens a quote"),
        (["side,size,qty\nL,S,1.000\nR,S,2.000"], {}, "row 2, column 'qty' holds '1.000'"),
        (["side,size,qty\nL,S,900000000\nR,S,2"], {}, "limit is 20,000,000"),
        (["side,size\nL,2.5\nR,2.6"], {"skip_bad_rows": True}, "every row was skipped. In row 2"),
        (["side,size\nL,S\nR,S"] * 2, {}, "holds both sides.*--side-column"),
        (["size\nS\nS"], {}, "give the other side's file"),
        (["S\nS", "size\nS"], {}, "add a header row"),
        ([with_column("date", ["1/2/25", "2/2/25"] * 3)], {"time_column": "date"}, "dmy"),
    ],
    ids=range(10),
)
def test_what_could_be_misread_is_refused(files, layout, message):
    with pytest.raises(tm.InputError, match=message):
        read(*files, **layout)


def test_every_other_bin_may_fail():
    log = "side,pad 1,pad 2\nL,1,3\nL,9,1\nL,0,5\nR,1,1\n"
    with pytest.raises(tm.InputError, match="--other fail") as refusal:
        plates(log, pass_label="1")
    assert "--skip-bad-rows" not in str(refusal.value)
    assert plates(log, pass_label="1", other="fail").left_counts == (1, 1, 1, 0)


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("#REF!", "", "the error #REF!"),
        ("<c><f>A1</f></c>", "", "a formula that was never calculated"),
        ('<c s="1"><f t="shared" si="0"/><v></v></c>', "", "a formula that was never"),
        ("<c><f>A1</f><v>0</v></c>", '<calcPr fullCalcOnLoad="true"/>', "a formula that was never"),
    ],
)
def test_cells_that_only_look_empty_or_zero(content, settings, message):
    log = workbook(PLATES.replace("pass,pass", f"{content},pass"), settings=settings)
    with pytest.raises(tm.InputError, match=f"row 4, column 'A' holds {message}"):
        plates(log, empty="pass", other="fail")
    with pytest.raises(tm.InputError, match=f"row 2, column 'größer' holds {message}"):
        races(values=workbook(VALUES.replace("7.5", content), settings=settings))


def test_calculated_formulas_are_read():
    values = workbook(VALUES.replace("7.5", "<c><f>A1</f><v>0</v></c>"))
    assert races(values=values).problem.values[0, 1] == 0
    log = workbook(PLATES.replace("pass", '<c t="str"><f>A1</f><v></v></c>'))
    assert plates(log, empty="pass").problem == plates().problem


def test_a_workbooks_numbers_keep_their_point_beside_decimal_commas():
    typed = cell("x").replace(">x<", ">7&#44;5<")
    values = workbook(VALUES.replace("7.5", typed).replace(",6,", ",6.125,"))
    assert races(values=values).problem.values.tolist() == [[10, 7.5], [6.125, 1010]]


def stray(reference, row):
    return f'<row r="{row}"><c r="{reference}{row}"><v>1</v></c></row>'


def placed(text):
    """Rows whose cells say where they are, as Excel's do."""
    return "".join(
        f'<row r="{n}">'
        + "".join(
            cell(own).replace("<c", f'<c r="{letter}{n}"', 1)
            for letter, own in zip("ABCDEFGHIJKL", line.split(","), strict=False)
        )
        + "</row>\n"
        for n, line in enumerate(text.splitlines(), 1)
    )


def test_a_stray_cell_is_passed_over_unless_it_would_fill_the_memory():
    found = races(*(workbook(placed(own) + stray("AZ", 3000)) for own in (RACES, VALUES)))
    assert found.problem == races().problem
    assert "rows with nothing in the columns that are read: 1 (row 3000)" in found.ignored
    with pytest.raises(tm.InputError, match="column XFD and row 3000, far from most"):
        races(workbook(placed(RACES) + stray("XFD", 3000)))


@pytest.mark.parametrize(
    ("corner", "value"),
    [("Pins \\ Bores", 6), ("bores/pins", 7.5), ("pin class vs. bore class", 6)],
)
def test_the_corner_may_name_the_sides_in_other_forms(corner, value):
    log = RACES.replace("left", "bore").replace("right", "pin")
    assert races(log, corner + VALUES).problem.values[0, 1] == value
    with pytest.raises(tm.InputError, match=r"--value-rows left \(bore\)"):
        races(log, "Bolzen \\ Bohrung" + VALUES)


def test_the_names_of_two_files_tell_the_corner_their_sides():
    files = write("l4-outer.csv", "type\nsmall"), write("l4-inner.csv", "type\nsmall")
    found = fit(files, 0.1, values=write("values.csv", f"inner \\ outer{VALUES}"))
    assert found.problem.values[0, 1] == 6
