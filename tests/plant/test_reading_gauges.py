"""Files of a gauge's readings: their units, several measurements, and serial numbers."""

import pytest

import type_mating as tm
from type_mating.plant import LogFormat
from type_mating.plant.reading import read_log, read_shelves

from kept import RACES, races, write

BOTH = ["diameter", "length"]


def read(*files, measurement="diameter", **layout):
    paths = [write(f"{k}.csv", text) for k, text in enumerate(files)]
    return read_log(paths, LogFormat(measurement=measurement, **layout), None, serials=True)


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
def test_mixed_units_are_refused_wherever_they_are_stated(files):
    layout = {"left_column": "left diameter", "right_column": "right diameter"}
    with pytest.raises(tm.InputError, match=r"unit.*'(in|µm)'") as refusal:
        read(*files, **(layout if files[0].startswith("left") else {}))
    assert "--skip-bad-rows" not in str(refusal.value)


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
    with pytest.raises(tm.InputError, match="--measurement names a column twice"):
        read("side,diameter\nL,20\nR,19", measurement=["diameter", "Diameter"])


@pytest.mark.parametrize("name", ["S/N", "Part no.", "cell"])
def test_serial_numbers_stay_as_typed_and_with_their_parts(name):
    log = read(f"{name},diameter,date\n007 ,20,2025-01-03\nb1,21,2025-01-01", "diameter\n19")
    assert dict(zip(log.serials, log.marks, strict=True)) == {"007": 20, "b1": 21, "": 19}
    assert read("diameter\n20", "diameter\n19").serials is None


def test_a_file_of_one_side_may_list_no_part():
    layout = LogFormat(measurement=BOTH)
    rack = read_side(write("rack.csv", "serial,diameter,length\nP1,19,4"), layout, 1)
    assert (rack.right.tolist(), rack.serials.tolist()) == ([True], ["P1"])
    empty = read_side(write("rack.csv", "serial,diameter,length\n"), layout)
    assert empty.readings.shape == (0, 2)


def test_a_third_side_is_left_out_only_by_name():
    log = RACES + "6,cage,small\n7,cage,steel\n"
    with pytest.raises(tm.InputError, match=r"third kind.*--leave-out 'side=cage'") as refusal:
        races(log)
    assert "--skip-bad-rows" not in str(refusal.value)
    found = races(log, leave_out="side=cage")
    assert found.problem == races().problem
    assert "rows that --leave-out names: 2 (row 7, 8)" in found.ignored
