"""Files of a gauge's readings: their units, several measurements, and serial numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import type_mating as tm
from type_mating.plant import LogFormat
from type_mating.plant.reading.intake import read_log, read_shelves

from kept import RACES, races, workbook, write

BOTH = ["diameter", "length"]


def read(*files, measurement="diameter", **layout):
    paths = [write(f"{k}.csv", text) for k, text in enumerate(files)]
    return read_log(paths, LogFormat(measurement=measurement, **layout))


@pytest.mark.parametrize(
    "files",
    [
        ["side,diameter,unit\nL,20,mm\nR,0.78,in"],
        ["Einheit,side,diameter\nmm,L,20\nµm,R,20000"],
        ["diameter unit,side,diameter\nmm,L,20\ninch,R,0.78"],
        ["side,diameter,\nL,20,mm\nR,0.78,in"],
        ["side,diameter (mm)\nL,20\nR,0.78 in"],
        ["side,diameter\n,[mm]\nL,20\nR,0.78 in"],
        ["left diameter [mm],right diameter [in]\n20,0.78"],
        ["diameter_mm\n20", "diameter (inches)\n0.78"],
        ["diameter,unit\n20,mm", "diameter,unit\n0.78,in"],
    ],
    ids=range(9),
)
def test_mixed_units_are_converted_once_the_unit_is_named(files):
    layout = {"left_column": "left diameter", "right_column": "right diameter"}
    layout = layout if files[0].startswith("left") else {}
    with pytest.raises(tm.InputError, match=r"unit.*(in|µm).*--unit mm") as refusal:
        read(*files, **layout)
    assert "--skip-bad-rows" not in str(refusal.value)
    log = read(*files, unit="mm", **layout)
    assert (log.units, log.marks.tolist()) in ((("mm",), [20, 19.812]), (("mm",), [20, 20]))


def test_one_unit_may_have_several_spellings_and_other_columns_their_own():
    log = read("side,diameter (µm),unit,mass,mass unit\nL,20,um,1,kg\nR,21 µm,Microns,900,g")
    assert (log.units, log.marks.tolist()) == (("µm",), [20, 21])


@pytest.mark.parametrize(
    ("files", "layout"),
    [
        (["length (in),side,diameter (mm)\n3,L,20\n4,R,19\n5,L,21"], {}),
        (["diameter,length\n20,3\n21,5", "Length;Diameter\n4;19"], {}),
        (["left diameter,right diameter,left length,right length\n20,19,3,4\n21,,5,"], {}),
        (["a,b,c,d\n20,3,19,4\n21,5,,"], {"left_column": "a,b", "right_column": "c,d"}),
    ],
    ids=range(4),
)
def test_several_measurements(files, layout):
    log = read(*files, measurement=BOTH, **layout)
    assert log.readings[~log.right].tolist() == [[20, 3], [21, 5]]
    assert log.readings[log.right].tolist() == [[19, 4]]
    assert log.marks.tolist() == log.readings[:, 0].tolist()


def test_a_part_needs_every_measurement():
    with pytest.raises(tm.InputError, match="row 3, column 'length' is empty"):
        read("side,diameter,length\nL,20,3\nR,19,", measurement=BOTH)
    with pytest.raises(tm.InputError, match="a column is named twice"):
        read("side,diameter\nL,20\nR,19", measurement=["diameter", "Diameter"])


def shelf(*files, measurement="diameter", **layout):
    paths = [write(f"{k}.csv", text) for k, text in enumerate(files)]
    return read_shelves(paths, LogFormat(measurement=measurement, **layout))


def named(log):
    return {part.serial: part.readings for part in log.usable().parts()}


@pytest.mark.parametrize("name", ["S/N", "Part no.", "cell", "num", "Bore ID", "#"])
def test_a_part_is_named_as_its_file_shows_it_or_else_by_its_row(name):
    log = shelf(f"{name},diameter\n007 ,20\nb1,21\n'=2,22\n,23", "diameter\n19")
    assert list(named(log)) == ["007", "b1", "=2", "row 5", "row 2"]


@pytest.mark.parametrize("name", ["size (mAh)", "Size [M Ah]", "size_m_ah", "size in mAh"])
def test_a_unit_in_a_columns_name(name):
    log = shelf(f"sn;{name}\nA;2 965\nB2;\nC;NaN", measurement="size")
    assert (log.units, named(log), len(log)) == (("mAh",), {"A": (2965,)}, 3)


def test_a_file_of_one_side_may_list_no_part():
    assert shelf("serial,diameter,length\n", measurement=BOTH).readings.shape == (0, 2)


@pytest.mark.parametrize("header", ["serial,trial", "no,cell", "id,cell"])
@pytest.mark.parametrize("times", [2, 3, 40])
def test_repeats_of_a_serial_are_never_separate_parts(header, times):
    rows = [(f"C{k}", times * k + t, 3 + k + t / 100) for k in range(8) for t in range(times)]
    order = 1 if header.startswith("serial") else -1
    text = f"{header},diameter\n" + "".join(
        "{},{},{}\n".format(*x[:2][::order], x[2]) for x in rows
    )
    with pytest.raises(tm.InputError, match=r"'C0' stands in row 2 .* row 3 .*--serial-column"):
        shelf(text)
    log = shelf(text, serial_column=header.split(",")[::order][0])
    assert named(log) == {f"C{k}": (3 + k + (times - 1) / 100,) for k in range(8)}
    assert np.ravel(log.repeats) == pytest.approx([0.01] * 8 * (times - 1))


def test_a_stations_history_is_read_as_it_is():
    history = (
        "side,serial,diameter (mm),fate\nright,B1,20.1,undone\nleft,B1,20.9,removed\n"
        "left,B1,20.1,mated\nright,P1,20,mated\nleft,B2,20.2,scrapped\nleft,B3,20.3,waiting"
    )
    assert read(history).marks.tolist() == [20.1, 20, 20.2, 20.3]
    assert named(shelf(history, side_column="side")) == {"B3": (20.3,)}


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("status", "ok", "Scrapped"),
        ("status", "", "on hold"),
        ("leak test", "OK", "NG"),
        ("remarks", "re-gauged", "MRB reject"),
        ("error code", "0", "17"),
        ("scrap", "", "x"),
    ],
)
def test_a_rejected_part_cannot_be_used_unless_it_is_kept(column, good, bad):
    text = f"sn,diameter,{column}\nA,20,{good}\nB,21,{bad}\nC3,,{bad}"
    assert shelf(text).faults.tolist() == ["", *[f"its {column!r} is {bad!r}"] * 2]
    assert list(named(shelf(text, keep=f"{column}={bad}"))) == ["A", "B"]


def test_a_status_that_is_not_known_is_asked_about_on_a_shelf():
    text = "sn,diameter,status\nA,20,ok\nB,21,gesperrt"
    with pytest.raises(tm.InputError, match=r"row 3.*--leave-out 'status=gesperrt'"):
        shelf(text)
    assert list(named(shelf(text, leave_out="status=gesperrt"))) == ["A"]


CMM = "part,characteristic,actual,unit,result\n" + "".join(
    f"B{k},Length,3{k},mm,OK\nB{k},Diameter 1,2{k},mm,OK\nB{k},Roundness,3,um,{'N' * (k > 4)}OK\n"
    for k in range(6)
)


def test_a_cmms_long_form():
    assert named(shelf(CMM)) == {f"B{k}": (20 + k,) for k in range(5)}
    assert named(shelf(CMM, measurement=BOTH)) == {f"B{k}": (20 + k, 30 + k) for k in range(5)}
    for layout in ({}, {"serial_column": "part"}):
        with pytest.raises(tm.InputError, match="--leave-out 'characteristic=Diameter 1,Round"):
            shelf(CMM, measurement="actual", **layout)
    log = shelf(CMM, measurement="actual", leave_out="characteristic=Diameter 1,Roundness")
    assert named(log) == {f"B{k}": (30 + k,) for k in range(6)}
    unnamed = "sn,what,size\n" + "".join(f"B{k},a,30.{k}\nB{k},b,20.{k}\n" for k in range(6))
    with pytest.raises(tm.InputError, match="measure different things"):
        shelf(unnamed, measurement="size", serial_column="sn")


def test_a_cmms_nominal_value_is_no_reading():
    text = "part,feature,nominal value,measured value\nB1,Diameter,20,20.1\nB2,Diameter,20,20.2"
    assert named(shelf(text)) == {"B1": (20.1,), "B2": (20.2,)}
    with pytest.raises(tm.InputError, match=r"'result', 'measured value'.*--measurement"):
        shelf(text.replace("nominal value", "result"))


def test_each_characteristic_in_a_long_form_belongs_to_a_part():
    log = shelf(CMM.replace("B1,Diameter 1,21,mm,OK\n", ""), measurement=BOTH)
    assert log.serials[log.faulty].tolist() == ["B1", "B5"]
    with pytest.raises(
        tm.InputError, match="row 5 has one characteristic of a part, and no serial"
    ):
        shelf(CMM.replace("B1,", ","), measurement=BOTH)


def test_limits_and_extremes_under_a_column_of_lots_are_no_parts():
    rows = ["lot,diameter", "Nominal,20", *["A,20.1"] * 8, "Min,20.1", "Max,20.1"]
    assert shelf("\n".join(rows)).rows.tolist() == list(range(3, 11))


def test_a_typed_reading_is_converted_to_the_unit_of_the_other_sides_file():
    layout = LogFormat(measurement="size")
    log = read_shelves([["20000 um", 21], write("a.csv", "size (mm)\n19")], layout)
    assert log.marks.tolist() == [20, 21, 19]
    with pytest.raises(tm.InputError, match="--unit"):
        read_shelves([["20 mm"], ["0.78 in"]], layout)


def test_a_workbooks_number_keeps_its_point_beside_a_column_of_units():
    assert shelf(workbook("diameter,unit\n20.011,mm"), decimal=",").marks.tolist() == [20.011]


@pytest.mark.parametrize(
    ("text", "measurement", "message"),
    [
        ("K0100 1\r\nK2002/1 Diameter\r\n20.001\x140", "diameter", "Q-DAS"),
        ("".join(f"{k},17/03/25,100,22{k}0,blue\n" for k in range(1, 9)), "4", "add a header row"),
        ('sn,size\nA,"2,600"\nB,"2,700"', "size", "2,600.*--decimal"),
        ("sn;size\nA;1.020\nB;980", "size", "1.020.*--decimal"),
        ("sn;size;temperature\nA;1.020;21,5", "size", "1.020.*--decimal"),
        ("sn\tsize (mAh)\nA\t2,600", "size", "2,600.*--decimal"),
        ("sn,size\nA1,20.01\nEnd of report,", "size", "row 3.*is empty.*--skip-bad-rows"),
        ("sn,size\nA,20.01\nB,20.01O", "size", "row 3.*no reading"),
        ("sn,size,count\nA,20,1\nB,20,3", "size", "--quantity-column"),
    ],
    ids=range(9),
)
def test_what_could_be_misread_is_refused(text, measurement, message):
    with pytest.raises(tm.InputError, match=message):
        shelf(text, measurement=measurement)


@pytest.mark.parametrize(("decimal", "reading"), [(".", 2600), (",", 2.6)])
def test_the_decimal_mark_settles_a_thousand(decimal, reading):
    assert named(shelf('sn,diameter\nA,"2,600"', decimal=decimal)) == {"A": (reading,)}
    assert named(shelf("sn;diameter\nA;2,600")) == {"A": (2.6,)}


KINDS = ["part", "again", "scrap", "void", "cage", "typo", "code", "header", "total", "blank"]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.sampled_from(KINDS), st.sampled_from("LR")), max_size=25),
    st.integers(0, 3),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_every_row_of_a_messy_log_is_a_part_or_has_one_reason(rows, titles, mark, on_shelf):
    header = ["serial", "side", "diameter", "status"]
    table, parts = [["A title"]] * titles + [header], {}
    for kind, side in [("part", "L"), ("part", "R")] * 2 + rows:
        row = len(table) + 1
        serial = "first" if kind == "again" else f"S{row}"
        reading = {"typo": "2O.1", "code": "OL"}.get(kind, f"20.{row % 7}1")
        status = kind if kind in ("scrap", "void") else "ok"
        cells = [serial, "cage" if kind == "cage" else side, reading, status]
        table.append(
            {"header": header, "total": ["Total", "", "9"], "blank": [""]}.get(kind, cells)
        )
        if kind in ("part", "again", "scrap", "code"):
            parts[side, serial] = row, kind == "code" or (on_shelf and kind == "scrap")
    path = write("log.csv", "\n".join(map(mark.join, table)))
    layout = LogFormat(
        measurement="diameter", serial_column="serial", leave_out="side=cage", skip_bad_rows=True
    )
    log = read_shelves([path], layout, both=True) if on_shelf else read_log(path, layout)
    (account,) = log.accounts
    others = [row for reason in account.left_out.values() for row in reason]
    filled = [number for number, cells in enumerate(table, 1) if any(cells)]
    assert sorted(zip(log.rows.tolist(), log.faulty.tolist(), strict=True)) == sorted(
        parts.values()
    )
    assert sorted([titles + 1, *log.rows, *others]) == filled
    assert (account.rows, account.used, account.parts) == (len(filled), len(parts), len(parts))


def test_a_third_side_is_left_out_only_by_name():
    log = RACES + "6,cage,small\n7,cage,steel\n"
    with pytest.raises(tm.InputError, match=r"third kind.*--leave-out 'side=cage'") as refusal:
        races(log)
    assert "--skip-bad-rows" not in str(refusal.value)
    found = races(log, leave_out="side=cage")
    assert found.problem == races().problem
    assert "rows that --leave-out names: 2 (row 7, 8)" in found.ignored
