"""Logs of a gauge's readings."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating import plant

from kept import workbook, write

pytestmark = pytest.mark.usefixtures("brief_learning")

BORES, PINS = [8.03, 8.05, 8.04, 8.06], [8.03, 8.00, 8.01, 8.02]
FLAGS = ["--measurement", "size", "--clearance", "0,02..0,03", "--good", 6, "--holding-cost", 0.1]


def column(readings, name="size"):
    return "\n".join([name, *map(str, readings)]) + "\n"


def fitted(*files, bins=2, clearance=(0.02, 0.03), **layout):
    files = files or (column(BORES), column(PINS))
    paths = [write(name, own) for name, own in zip(("bores.csv", "pins.csv"), files, strict=False)]
    layout = plant.LogFormat(measurement="size", **layout)
    return plant.fit(paths, 0.1, good=6, clearance=clearance, bins=bins, layout=layout, capacity=3)


def test_classes_and_values_by_hand():
    """Of 8.03 and 8.04 with 8.00 and 8.01, three pairs of four fit: both limits count."""
    found = fitted()
    assert found.gauge.left_limits == (8.03, 8.045, 8.06)
    assert found.gauge.right_limits == (8.0, 8.015, 8.03)
    assert np.allclose(found.problem.values, [[4.5, 1.5], [np.nan, 4.5]], equal_nan=True)


@pytest.mark.parametrize(
    ("files", "layout"),
    [
        ([column(own).replace(".", ",") for own in (BORES, PINS)], {}),
        ([column(f"{x} mm" for x in own) for own in (BORES, PINS)], {}),
        (["Size report\n" + column(["[mm]", *own], "Bore size (mm)") for own in (BORES, PINS)], {}),
        ([workbook(column(own)) for own in (BORES, PINS)], {}),
        (
            [
                column([*(f"{k},{x}" for k, x in enumerate(own)), "Max,9"], "no,size")
                for own in (BORES, PINS)
            ],
            {},
        ),
        (
            [column([*(f"bore,{x}" for x in BORES), *(f"pin,{x}" for x in PINS)], "part,size")],
            {"left_label": "bore", "right_label": "pin"},
        ),
        ([column(map("{};{}".format, BORES, PINS), "left size;right size")], {}),
        ([column(BORES, "ID"), column(PINS, "OD")], {"left_column": "ID", "right_column": "OD"}),
    ],
    ids=range(8),
)
def test_readings_as_kept(files, layout):
    found, clean = fitted(*files, **layout), fitted()
    assert (found.problem, found.gauge) == (clean.problem, clean.gauge)


@pytest.mark.parametrize("typed", ["1,020.5", "1.020,5", "1\xa0020,5", "\uff11020\uff0e5 mm"])
def test_long_readings(typed):
    found = fitted(column([f"{typed};1"], "size;no"), column([1020]), bins=1, clearance=(0, 1))
    assert found.gauge.left_limits == (1020.5, 1020.5)


READINGS = st.lists(st.integers(0, 12), min_size=1, max_size=30)


@given(READINGS, READINGS, st.integers(1, 6))
def test_values_are_the_share_of_pairs_that_fit(left, right, bins):
    left, right = np.array([*left, 5]), np.array([*right, 3])
    readings = 20 + left / 1000, 20 + right / 1000
    gauge = plant.Gauge((0.001, 0.003), 10, 2).cut(*readings, bins)
    rows, columns = gauge.classes(0, readings[0]), gauge.classes(1, readings[1])
    assert set(rows) == set(range(min(bins, len(set(left)))))
    for (t, u), value in np.ndenumerate(gauge.values(*readings)):
        share = np.isin(np.subtract.outer(left[rows == t], right[columns == u]), [1, 2, 3]).mean()
        assert value == pytest.approx(2 + 8 * share if share else np.nan, nan_ok=True)


@pytest.mark.parametrize(
    ("files", "more", "message"),
    [
        ([column(PINS), column(BORES)], {}, "typically -0.03. Put the other side first"),
        ([], {"clearance": (20, 30)}, "in the readings' unit"),
        ([column([*BORES, "n/a"]), column(PINS)], {}, "row 6, column 'size' holds 'n/a'"),
        ([column(["8 mm", "0.3 in"]), column(PINS)], {}, "row 3, column .* unit in.* mm"),
        ([], {"bins": 0}, "from 1 to 26"),
        ([], {"bins": 27}, "from 1 to 26"),
        ([], {"clearance": None}, "--clearance"),
    ],
)
def test_faults_are_named(files, more, message):
    with pytest.raises(tm.InputError, match=message):
        fitted(*files, **more)


def test_a_gauges_limits_are_no_halves():
    limits = ["Nominal,8.04", "USL,8.1", "Lower tol.,-0.05"]
    found = fitted(
        column([*limits, *map("{},{}".format, range(4), BORES)], "no,size"), column(PINS)
    )
    assert found.gauge == fitted().gauge
    assert "rows of limits: 3 (row 2, 3, 4) (bores.csv)" in found.ignored


def test_readings_need_no_holding_cost(cli):
    files = write("bores.csv", column(BORES)), write("pins.csv", column(PINS))
    found = json.loads(cli("fit", *files, *FLAGS[:-2], "--bins", 3, "--json"))
    assert found["problem"]["holding_cost"] == 0
    assert "Holding is taken to be free" in " ".join(found["warnings"])
    assert "--holding-cost" in cli("fit", *files, "--good", 1, code=2)


def test_a_placeholder_is_named_and_sets_no_class():
    found = fitted(column([*BORES * 2, 0]), column(PINS))
    assert "cannot be used: 1 (row 10 of bores.csv" in " ".join(found.read)
    assert found.gauge == fitted().gauge


def test_replay_earns_by_each_pairs_own_clearance(cli):
    """In their order the clearances are 0, 0.05, 0.03 and 0.04: only the third fits."""
    fitted(bins=1).save("p.toml")
    arguments = ["mate-on-arrival", "--only", "--json", "--from-bins"]
    found = json.loads(cli("replay", "p.toml", "bores.csv", "pins.csv", *arguments))
    assert found["earnings"][0]["total"] == found["arrival_total"] == 6
    assert "give it first" in cli("replay", "p.toml", "pins.csv", "bores.csv", code=2)


def test_advice_takes_readings_and_names_parts_that_fit(cli):
    fitted().save("p.toml")
    arguments = ["advise", "p.toml", "-p", "mate-on-arrival", "--json"]
    for left in ("8.04,8.03,8.06", "8,04 8,03; 8,06"):
        found = json.loads(cli(*arguments, "--left", left, "--right", "8.00,8.01,8.02"))
        assert sorted(found["parts"]) == [[8.03, 8.0], [8.04, 8.01]]
        assert (found["hold_left"], found["revenue"]) == ({"B": 1}, 12)
    assert json.loads(cli(*arguments, "--left", "a=1", "--right", "A"))["revenue"] == 4.5
    assert "far from those" in cli(*arguments, "--left", "80.4", code=2)


def test_classes_are_tried_on_halves_that_did_not_set_them(cli):
    """The later pins have drifted so that none fits, which their own fit would not show."""
    random = np.random.default_rng(0)
    bores, pins = (random.normal(mean, 0.008, 400).round(3) for mean in (8.025, 8))
    write("bores.csv", column(bores))
    arguments = ["fit", "bores.csv", "pins.csv", *FLAGS, "--capacity", 3, "--bins", "2..3"]
    gains = []
    for drift in (0, 0.1):
        write("pins.csv", column(pins - drift * (np.arange(400) >= 200)))
        found = json.loads(cli(*arguments, "--json", "--force", "--out", "p.toml"))
        gains.append([own["gain"] for own in (found["unsorted"], *found["classes"])])
    unsorted = np.isin(np.rint(1000 * (bores - pins)[200:]), range(20, 31)).mean()
    assert gains[0][0] == pytest.approx(6 * unsorted)
    assert gains[0][0] < min(gains[0][1:])
    assert max(gains[1]) <= 0
    behind = [own["behind"] for own in found["classes"]]
    assert [own["value"] for own in behind] == pytest.approx(
        max(gains[1][1:]) - np.array(gains[1][1:])
    )
    assert min(own["high"] - own["low"] for own in behind) == 0  # the best is level with itself
    assert Path("p-classes.png").read_bytes().startswith(b"\x89PNG")
