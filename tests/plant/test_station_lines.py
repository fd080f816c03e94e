"""The station on each kind of line: grades, several measurements, types and defect maps."""

import collections
import importlib
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating import plant
from type_mating.plant.station.alarm import Chart
from type_mating.plant.station.console import Console

EXAMPLES = Path(__file__).parents[2] / "examples" / "line"
SIZES = (("bores", 20.01), ("pins", 20.0))
simulated = importlib.import_module("alarm")  # in tools/
pytestmark = pytest.mark.usefixtures("brief_learning")


def line(name="line.toml", sides=SIZES, unit="mm", **terms):
    random = np.random.default_rng(0)
    for side, mean in sides:
        header = f"diameter ({unit})"
        np.savetxt(
            f"{side}.csv", random.normal(mean, 0.003, 300), "%.4f", header=header, comments=""
        )
    terms = {"clearance": (0.008, 0.012), "good": 10, "capacity": 3} | terms
    layout = plant.LogFormat(measurement="diameter")
    plant.fit([f"{side}.csv" for side, _ in sides], layout=layout, **terms).save(name)
    return name


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"sides": SIZES[::-1], "clearance": (-0.012, -0.008)}, "other way round"),
        ({"sides": (("a", 20.0), ("b", 20.01)), "clearance": (-0.012, -0.008)}, "other way round"),
        ({"sides": (("bores", 30.01), ("pins", 30.0))}, "no part of this line"),
        ({"unit": "in"}, "in mm, but this line in in"),
    ],
)
def test_a_rack_belongs_to_its_line(other, message):
    with plant.Station(line(), "rack.db") as station:
        station.arrive("bore", "B1", 20.004)
    with pytest.raises(tm.InputError, match=message):
        plant.Station(line("other.toml", **other), "rack.db")
    with pytest.raises(tm.InputError, match="known by diameter"):
        plant.Station("paper-11", "rack.db", "h2")


def test_a_station_refuses_parts_that_another_line_stored_while_it_ran(cli):
    larger = line("larger.toml", (("bores", 30.01), ("pins", 30.0)))
    with plant.Station(line(), "rack.db") as ours, plant.Station(larger, "rack.db") as theirs:
        theirs.arrive("left", "L1", 30.01)
        with pytest.raises(tm.InputError, match="no part of this line"):
            ours.arrive("left", "B1", 20.01)
    cli("station", "line.toml", "--rack", "rack.db", "--export", "history.csv")
    assert "L1,30.01" in Path("history.csv").read_text()


def test_waiting_parts_that_fit_after_a_new_fit_are_mated():
    with plant.Station(line(), "rack.db", "oldest-fit") as station:
        for k in range(3):
            station.arrive("left", f"B{k}", 20.018)
            station.arrive("right", f"P{k}", 19.995)
    with plant.Station(line("wide.toml", clearance=(0, 0.03), capacity=1), "rack.db") as station:
        answer = Console(station).enter("left B9 20.011")
    assert ([pair["clearances"] for pair in answer.data["pairs"]]) == [(0.023,)] * 3
    assert answer.text.count("from left slot") == 3
    assert (answer.data["scrap"], answer.data["slot"]) == ((), 1)


def test_units_are_converted_to_the_lines():
    with plant.Station(line(), "rack.db") as station:
        console = Console(station)
        for typed in ("left B1 20011 um", "left B2 +020.0102 mm", "left B3 DT10000+0000.78780I"):
            console.enter(typed)
        assert [part.readings for part in station.rack()] == [(20.011,), (20.0102,), (20.01012,)]
        assert "error" in console.enter("left B4 20.011 g").data


@pytest.mark.parametrize("policy", ["fitted", "densest-fit", "best-fit"])
def test_every_pair_is_inside_the_window_with_the_size_that_is_named(policy):
    sizes, sides = [7.935, 7.938, 7.941], (("outer", 35.885), ("inner", 20.0))
    name = line(sides=sides, clearance=(0.008, 0.010), grades=sizes, grade_factor=2, capacity=6)
    readings = np.random.default_rng(1).normal([35.885, 20.0], 0.004, (100, 2)).round(4).ravel()
    used = collections.Counter()
    with plant.Station(name, "rack.db", policy) as station:
        for k, reading in enumerate(readings):
            found = station.arrive("lr"[k % 2], k, reading)
            if found.mate is None:
                assert (found.grade, found.clearance) == (None, None)
                continue
            clearance = abs(reading - readings[int(found.mate)]) - 2 * found.grade
            assert 0.008 - 1e-9 <= clearance <= 0.010 + 1e-9
            assert found.clearance == pytest.approx(clearance, abs=1e-9)
            used[found.grade] += 1
        grades = [row.rsplit(",", 1)[1] for row in station.history_csv().splitlines()[1:]]
    assert (sorted(used), used.total() > 60) == (sizes, True)
    assert collections.Counter(map(float, filter(None, grades))) == used + used


def test_each_measurement_may_have_a_line_of_its_own():
    random = np.random.default_rng(0)
    for side, mean in SIZES:
        table = random.normal([mean, 30], [0.003, 0.03], (200, 2))
        np.savetxt(f"{side}.csv", table, "%.4f", ",", header="diameter,length", comments="")
    layout, windows = plant.LogFormat(measurement=["diameter", "length"]), [(0.008, 0.012), (-1, 1)]
    plant.fit(["bores.csv", "pins.csv"], layout=layout, clearance=windows, good=1).save("two.toml")
    with plant.Station("two.toml", "rack.db") as station:
        lines = "right P1 20.001 30.01", "bore", "B1", "30.02", "20.011", "30.02"
        answers = [answer.data for answer in map(Console(station).enter, lines)]
    assert [one.get("waiting") for one in answers[1:5]] == ["serial", "diameter", None, "length"]
    assert (answers[-1]["mate"], answers[-1]["clearance"]) == ("P1", (0.01, 0.01))


def test_fit_reads_the_history_as_it_is():
    random = np.random.default_rng(0)
    with plant.Station(line(), "rack.db") as station:
        for k, (bore, pin) in enumerate(random.normal([20.01, 20], 0.003, (40, 2)).round(4)):
            if k % 3 == 0:
                station.arrive("right", f"B{k}", pin)
                station.undo()
            if station.arrive("left", f"B{k}", bore).mate is None and k % 2:
                station.regauge(f"B{k}", bore + 0.0001)
            station.arrive("right", f"P{k}", pin)
        Path("history.csv").write_text(station.history_csv())
    layout = plant.LogFormat(measurement="diameter")
    found = plant.fit("history.csv", layout=layout, clearance=(0.008, 0.012), good=10)
    assert (sum(found.left_counts), sum(found.right_counts)) == (40, 40)


GERMAN = {"side_column": "Teil", "left_label": "Bohrung", "right_label": "Stift", "decimal": ","}


@pytest.mark.parametrize(
    ("header", "rows", "flags"),
    [
        ("Teil;Maß (mm)", "Bohrung;{}\nStift;{}", GERMAN | {"encoding": "cp1252"}),
        ("Teil;Maß (mm)", "Bohrung;{}\nStift;{}", GERMAN | {"encoding": "cp1252", "unit": "um"}),
        ("a;b", "{};{}", {"left_column": "a", "right_column": "b", "newest_first": True}),
    ],
)
def test_a_line_reads_its_stations_history_however_its_own_log_was_laid_out(
    header, rows, flags, cli
):
    pairs = np.random.default_rng(0).normal([20.01, 20], 0.003, (40, 2)).round(3)
    body = "\n".join(rows.format(*pair) for pair in pairs).replace(".", ",")
    Path("log.csv").write_text(f"{header}\n{body}\n", "cp1252")
    layout = plant.LogFormat(measurement="Maß (mm)", **{"unit": "mm"} | flags)
    terms = {"layout": layout, "clearance": ("8um", "12um")}
    plant.fit("log.csv", good=10, capacity=3, **terms).save("line.toml")
    with plant.Station("line.toml", "rack.db") as station:
        for k, (bore, pin) in enumerate(pairs):
            station.arrive("left", f"B{k}", f"{bore} mm")
            station.arrive("right", f"P{k}", f"{pin} mm")
        made, waiting = station.summary().pairs, {part.serial for part in station.rack()}
    cli("station", "line.toml", "--rack", "rack.db", "--export", "history.csv")
    replayed = plant.replay("line.toml", "history.csv", {"fitted": "fitted"})
    assert (replayed.pairs, replayed.earnings[0].assembled) == (40, made)
    held = plant.advise("line.toml", "history.csv", "history.csv").held
    assert {part.serial for part in held} == waiting
    name = "Maß (µm)" if "unit" in flags else "Maß (mm)"
    assert f",{name}," in Path("history.csv").read_text("utf-8")
    assert f"left {name}" in plant.match("log.csv", **terms).rows()[0]


def test_a_line_with_no_classes_refuses_counts():
    with pytest.raises(tm.InputError, match="has no classes"):
        plant.advise(line(), {"A": 2}, {"A": 1})


@pytest.mark.parametrize(
    ("log", "terms", "marks"),
    [
        ("plates", {"good": 10, "salvage": 2}, ["11", "10", "dg", "00"]),
        ("races", {"values": EXAMPLES / "synthetic-values.csv"}, ["small", "Medium", "large"]),
    ],
)
@pytest.mark.parametrize("model", ["paired", "queue"])
def test_an_operator_who_follows_the_answers_has_the_stations_rack(log, terms, marks, model):
    fitted = plant.fit(EXAMPLES / f"synthetic-{log}.csv", 0.3, capacity=3, model=model, **terms)
    fitted.save("line.toml")
    random, slots, entered = np.random.default_rng(0), {}, collections.Counter()
    with plant.Station("line.toml", "rack.db") as station:
        for k in range(80):
            side = ("left", "right")[random.integers(2)]
            if model == "paired" and len(slots) == 3 and all(key[0] == side for key in slots):
                with pytest.raises(tm.InputError, match=r"is full|after a part of the other side"):
                    station.arrive(side, k, marks[0])
                continue
            found = station.arrive(side, k, random.choice(marks))
            mated = [part for pair in found.pairs for part in (pair.left, pair.right)]
            for part in (*mated, *found.scrap_from):
                assert part.serial == (slots.pop((part.side, part.slot)) if part.slot else str(k))
            if found.slot and not found.mate:
                assert (found.slot <= 3, (side, found.slot) in slots) == (True, False)
                slots[side, found.slot] = str(k)
            assert {(part.side, part.slot): part.serial for part in station.rack()} == slots
            entered[side] += 1
        assert station.summary().pairs > 15
        Path("history.csv").write_text(station.history_csv())
    again = plant.fit("history.csv", 0.3, **terms)
    assert [sum(again.left_counts), sum(again.right_counts)] == [entered["left"], entered["right"]]


def test_a_defect_map_has_its_first_site_first():
    with plant.Station("panel8", "rack.db", "h2") as station:
        console = Console(station)
        assert "give 3 digits" in console.enter("left A16 1011").text
        console.enter("left A17 110")
        assert console.enter("rack").text == "left slot 1: A17  GGD"
        lines = "right", "111", "11", "GGD"  # a serial may look like a map
        *_, second_scan, last = (console.enter(line).data for line in lines)
        assert (second_scan["serial"], last["serial"], last["mate"]) == ("11", "11", "A17")


def test_the_alarm_says_which_side_moved_and_how_far():
    random = np.random.default_rng(1)
    with plant.Station(line(), "rack.db") as station:
        for k in range(80):
            bore, pin = random.normal([20.01, 20 + 0.006 * (k >= 30)], 0.003)
            assert station.arrive("left", f"B{k}", bore).alarm is None
            alarm = station.arrive("right", f"P{k}", pin).alarm
            assert alarm is None or k >= 30
    start, size, rest = alarm.partition(next(word for word in alarm.split() if word[0] == "0"))
    assert start == "The right side (pins) has moved: diameter is "
    assert (float(size), rest[:9]) == (pytest.approx(0.006, abs=0.001), " mm above")
    with plant.Station("line.toml", "rack.db") as station:
        assert station.alarm("pins") == alarm
    with plant.Station(line("new.toml", (SIZES[0], ("pins", 20.006))), "rack.db") as station:
        assert station.alarm("pins") is None


@pytest.mark.parametrize(("side", "within"), [("steady", 50), ("wear", 300)])
def test_the_chart_notices_a_shift_and_lets_the_usual_pass(side, within):
    trials = [simulated.trial(getattr(simulated, side), simulated.ewma, k, 2000) for k in range(10)]
    false, delays = np.transpose(trials)
    assert (false.mean() < 1 / 5000, delays.max() <= within) == (True, True)


def test_one_slip_raises_no_alarm_and_a_constant_side_has_no_chart():
    past = np.random.default_rng(0).normal(size=500)
    assert Chart.fit(past).shift(np.append(past[:50], 60)) is None
    assert Chart.fit(np.ones(500)) is None
