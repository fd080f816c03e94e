"""The rules on readings: each is what it says, and is the same in replay, advise and station."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating import plant
from type_mating.baselines.rules.tuned import MaxWeight
from type_mating.plant.line.record import stored_record
from type_mating.plant.measured.backtest import backtest
from type_mating.plant.measured.learning import Learner
from type_mating.plant.measured.line import Histogram, History, MeasuredLine
from type_mating.plant.measured.pairing import best_pairs
from type_mating.plant.measured.rules import RULES, RULES_OF_THUMB, ReadingRule
from type_mating.plant.measured.windows import Windows

from kept import write

STORED = Path(__file__).parent / "stored"
SIDES = ("left", "right")


def line_of(past, clearance, capacity, holding=0.0, rates=(1.0, 1.0), paced=True, **fitting):
    windows = Windows.of(clearance, **fitting)
    past = tuple(Histogram.of(np.array(side, float)) for side in past)
    names, history = ("size", "length")[: len(windows)], History.shuffled(past, rates, paced)
    costs = (0, 0), (holding,) * 2
    return MeasuredLine(names, windows, history, past, 10, -20, *costs, capacity, rates, paced)


def in_words(name, past, arrivals, capacity):
    """The classical rules in whole numbers, for a clearance of 2 to 6: partners, and scrap."""

    def gap(side, mine, other):
        return other - mine if side else mine - other

    racks, partners, scrapped = ([], []), {}, set()
    for part, (side, reading) in enumerate(arrivals):
        others = {k: arrivals[k][1] for k in racks[1 - side]}
        score = {
            k: {
                "best-fit": abs(gap(side, reading, x) - 4),
                "oldest-fit": 0,
                "densest-fit": -sum(max(0, 4 - abs(x - y)) for y in others.values()),
            }[name]
            for k, x in others.items()
            if 2 <= gap(side, reading, x) <= 6
        }
        if score:
            racks[1 - side].remove(mate := min(score, key=score.get))
            partners |= {part: mate, mate: part}
            continue
        racks[side].append(part)
        if len(racks[side]) > capacity:
            fitting = {
                k: sum(2 <= gap(side, arrivals[k][1], x) <= 6 for x in past[1 - side])
                for k in racks[side]
            }
            racks[side].remove(worst := min(fitting, key=fitting.get))
            scrapped.add(worst)
    return partners, scrapped


WHOLE = st.integers(0, 24)


@pytest.mark.parametrize("name", RULES_OF_THUMB)
@given(
    st.tuples(*[st.lists(WHOLE, min_size=1, max_size=20)] * 2),
    st.lists(st.tuples(st.integers(0, 1), WHOLE), min_size=30, max_size=80),
    st.integers(0, 6),
)
def test_the_classical_rules_are_as_described(name, past, arrivals, capacity):
    """In millimetres, so that rounding would break the ties and the limits."""
    line = line_of([20 + np.c_[side] / 1e4 for side in past], (0.0002, 0.0006), capacity)
    sides, readings = np.transpose(arrivals)
    fates = ReadingRule(line, name).decide(sides, 20 + readings[:, None] / 1e4)
    partners, scrapped = in_words(name, past, arrivals, capacity)
    assert {k: mate for k, mate in enumerate(fates.partner) if mate >= 0} == partners
    assert set(np.flatnonzero(fates.scrapped)) == scrapped


def drawn(count, seed=0, measurements=1):
    random = np.random.default_rng(seed)
    shape = count, measurements
    return random.normal(11, 4, shape).round(1), random.normal(0, 3, shape).round(1)


def test_fitted_scraps_less_than_densest_fit_on_parts_that_it_has_not_seen():
    line = line_of(drawn(5000), (8, 12), 8)
    sides, readings = np.arange(60_000) % 2, np.hstack(drawn(30_000, 1)).reshape(-1, 1)
    fitted, densest = (
        rule.decide(sides, readings).scrapped.sum()
        for rule in (Learner(line).learned, ReadingRule(line, "densest-fit"))
    )
    assert fitted < 0.87 * densest


def test_fitted_scraps_a_surplus_early_where_holding_is_dear():
    line = line_of(drawn(300), (8, 12), 12, 0.3, (1.0, 1.6), paced=False)
    fitted, densest, *_ = backtest(line).forecasts.values()
    assert fitted.gain.value > densest.gain.value + 1
    assert fitted.mean_stock < densest.mean_stock / 1.5


@pytest.mark.parametrize("paced", [True, False])
@pytest.mark.usefixtures("brief_learning")
def test_a_forecast_by_hand(paced):
    """Everything fits. With one slot and random sides, the rack is empty a third of the time."""
    line = line_of([[[10]] * 15_000, [[0]] * 15_000], (8, 12), 1, 0.3, paced=paced)
    found = backtest(line).forecasts["best-fit"]
    share, gain = (1, 10) if paced else (2 / 3, 10 * 2 / 3 - 0.3 * 2 / 3)
    assert (found.assembled.value, found.gain.value) == pytest.approx((share, gain), rel=0.01)


@given(st.lists(WHOLE, min_size=2, max_size=8), WHOLE, st.sampled_from([0, 0.7]))
def test_the_kernel_and_the_windows_agree_on_grades_and_risk(lefts, right, error):
    """A rule that minds risk alone takes, of the parts that fit, the likeliest to be good."""
    fitting = {"grades": [-3, 0, 4], "grade_factor": 2, "gauge_error": error}
    line = line_of(drawn(40), (1, 4), 9, **fitting)
    line = line.having_seen(line.history)
    readings, windows = np.c_[[*lefts, right]] * 1.0, line.windows
    rule = ReadingRule(line, "oldest-fit", caution=float(error > 0))
    mate = rule.decide(np.arange(len(readings)) == len(lefts), readings).partner[-1]
    fits = [any(1 <= left - right - 2 * size <= 4 for size in (-3, 0, 4)) for left in lefts]
    assert windows.fits(readings[:-1], readings[-1]).tolist() == fits
    assert fits[mate] if mate >= 0 else not any(fits)
    if mate >= 0:
        assert 1 <= lefts[mate] - right - 2 * windows.grade(readings[mate], readings[-1]) <= 4
        chances = windows.chance(readings[:-1], readings[-1]) * fits
        assert chances[mate] == pytest.approx(chances.max())


def logged(sides, readings, name="log.csv"):
    names = ["size", "length"][: readings.shape[1]]
    rows = [[SIDES[side], f"S{k}", *readings[k]] for k, side in enumerate(sides)]
    return write(
        name, "\n".join(",".join(map(str, row)) for row in [["side", "sn", *names], *rows])
    )


@pytest.fixture(scope="module", params=["paced", "random", "two measurements", "grades and error"])
def line(request, tmp_path_factory):
    """A line's file, its log, and the log's sides and readings."""
    folder, count = tmp_path_factory.mktemp("line"), 1 + (request.param == "two measurements")
    sides = np.arange(80) % 2
    sides = np.random.default_rng(1).permutation(sides) if request.param == "random" else sides
    readings = np.where(sides[:, None], *drawn(80, 2, count)[::-1])
    log = logged(sides, readings, folder / "log.csv")
    layout = plant.LogFormat(measurement=["size", "length"][:count])
    terms = {"good": 10, "capacity": 3, "scrap": 0.5, "clearance": [(8, 12), (5, 17)][:count]}
    if request.param == "grades and error":
        terms |= {"grades": [0, 5], "gauge_error": 0.4, "salvage": -20}
    found = plant.fit(log, 0.5, layout=layout, bins=3, **terms)
    assert found.problem.timing == ("random" if request.param == "random" else "paced")
    found.save(folder / "line.toml")
    return folder / "line.toml", log, sides, readings


def by_advice(path, sides, readings, policy, together=1):
    """Ask after every `together` arrivals, and keep what is held."""
    held, pairs, scrapped = [], [], []
    for k, side in enumerate(sides):
        held.append(plant.Part(SIDES[side], f"S{k}", tuple(readings[k])))
        if (k + 1) % together == 0:
            racks = ([part for part in held if part.side == word] for word in SIDES)
            newest = "right" if together == 2 else None
            advice = plant.advise(path, *racks, policy, newest=newest)
            pairs += [{part.serial for part in pair} for pair in advice.mated]
            scrapped += [part.serial for part in advice.scrapped]
            held = list(advice.held)
            assert max(sum(advice.hold_left.values()), sum(advice.hold_right.values())) <= 3
    return pairs, scrapped, held


@pytest.mark.parametrize("name", RULES)
def test_one_truth(line, name):
    path, log, sides, readings = line
    fates = stored_record(path).rule(name).decide(sides, readings)
    pairs = [{f"S{k}", f"S{mate}"} for k, mate in enumerate(fates.partner) if 0 <= mate < k]
    scrapped = {f"S{k}" for k in np.flatnonzero(fates.scrapped)}
    assert min(len(pairs), len(scrapped)) > 2
    with plant.Station(path, "rack.db", name) as station:
        answers = [station.arrive(SIDES[s], f"S{k}", readings[k]) for k, s in enumerate(sides)]
    assert [{one.serial, one.mate} for one in answers if one.mate] == pairs
    assert {serial for one in answers for serial in one.scrap} == scrapped
    advised, thrown, _ = by_advice(path, sides, readings, name)
    assert (advised, set(thrown)) == (pairs, scrapped)
    (row,) = plant.replay(path, log, {name: name}).earnings
    assert (row.assembled, row.scrapped) == (len(pairs), len(sides) - 2 * len(pairs))
    assert row.revenue == pytest.approx((10 - 30 * row.bad) * row.assembled + 0.5 * row.scrapped)


def test_one_truth_a_pair_at_a_time(line):
    path, _, _, readings = line
    sides = np.arange(60) % 2
    readings = np.where(sides[:, None], *drawn(60, 3, readings.shape[1])[::-1])
    single, double = (by_advice(path, sides, readings, "fitted", count) for count in (1, 2))
    assert sorted(map(sorted, single[0])) == sorted(map(sorted, double[0]))
    assert sorted(single[1]) == sorted(double[1])


def test_one_truth_for_a_rule_on_classes(line):
    path, log, sides, readings = line
    problem = tm.load_problem(path)
    rule = MaxWeight(problem, 1.0)
    pairs, _, held = by_advice(path, sides, readings, rule, 2 if problem.timing == "paced" else 1)
    racks = ([part for part in held if part.side == word] for word in SIDES)
    racks = (
        np.reshape([part.readings for part in rack], (-1, readings.shape[1])) for rack in racks
    )
    last = best_pairs(stored_record(path).gauge.windows, *racks)
    seen, unseen = (
        plant.replay(path, log, {"": rule}, from_bins=blind).earnings[0] for blind in (False, True)
    )
    assert seen.assembled == len(pairs) + len(last) > unseen.assembled


def test_a_pair_fits_only_if_every_measurement_does(cli):
    write("a.csv", "size,length\n10,5\n10,9\n10,5\n")
    write("b.csv", "size,length\n0,5\n0,5\n1,5\n")
    flags = ["a.csv", "b.csv", "--good", 6, "--measurement", "size", "--measurement", "length"]
    flags += ["--clearance", "10..11"]
    assert "one --clearance for each" in cli("fit", *flags, code=2)
    flags += ["--clearance", "-1..1", "--bins", 1, "--capacity", 1, "--out", "p.json"]
    found = json.loads(cli("fit", *flags, "--json"))
    assert found["problem"]["values"] == [[pytest.approx(6 * 4 / 9)]]
    replay = json.loads(cli("replay", "p.json", "a.csv", "b.csv", "best-fit", "--only", "--json"))
    assert (replay["arrival_total"], replay["ceiling"]) == (6, 2)
    advice = cli("advise", "p.json", "--left", "10/9,10/5", "--right", "0/5")
    assert "Mate:  left 2 (10/5) with right 1 (0/5)" in advice
    assert "2 in all" in cli("advise", "p.json", "--left", "10", code=2)


@pytest.fixture
def stored():
    """Files of format 1, which every later release must read. Never regenerate them."""
    return shutil.copy(STORED / "line.toml", "line.toml")


def test_a_stored_line_is_not_learned_again_until_it_is_edited(stored, brief_learning):
    kept = stored_record(stored).rule("fitted")
    assert kept.valuation.crowding.tolist() == [-0.179651, -0.179993]
    assert not kept.line.history.ordered
    Path(stored).write_text(Path(stored).read_text().replace("capacity = 3", "capacity = 5"))
    with pytest.warns(tm.Notice, match="learned again"):
        assert stored_record(stored).rule("fitted").line.capacity == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("linear = [", "linear = [1,", "linear in .* damaged"),
        ("left_counts = [", "left_counts = ['a',", "left_counts in .* damaged"),
        ("[log.readings]\nformat_version = 1", "[log.readings]\nformat_version = 3", "upgrade"),
    ],
)
def test_damage_to_the_stored_rule_is_named(stored, old, new, message):
    Path(stored).write_text(Path(stored).read_text().replace(old, new))
    with pytest.raises(tm.InputError, match=message):
        plant.advise(stored, [20.01], [20.0])


def test_advice_names_parts_from_files_and_leaves_no_rack_over_capacity(stored, cli):
    write("l.csv", "Serial;Diameter\nB1;20,004\nB2;20,005\nB3;20,024\nB4;20,0045\nB5;20,012\n")
    write("r.csv", "serial,diameter\nP1,20.002\n")
    for rule in ([], ["-p", "oldest-fit"], ["-p", "mate-on-arrival"]):
        found = json.loads(
            cli("advise", stored, "--left", "l.csv", "--right", "r.csv", *rule, "--json")
        )
        assert [[part["serial"] for part in pair] for pair in found["mated"]] == [["B5", "P1"]]
        assert ([part["serial"] for part in found["scrapped"]], len(found["held"])) == (["B3"], 3)
    write("r.csv", "serial,diameter\n")
    assert "nothing" in cli("advise", stored, "--right", "r.csv")
    write("r.csv", "serial,diameter\nP1,20.002\np1,20.003\n")
    assert "row 2 of r.csv and again in row 3" in cli("advise", stored, "--right", "r.csv", code=2)
    assert "in place of counts" in cli("advise", stored, "--left", "A=1", "-p", "fitted", code=2)


def test_replay_gives_the_intervals_of_differences_and_the_ceiling(stored):
    sides = [(20 + side[:, 0] / 1000).round(4) for side in drawn(200)]
    bores, pins = ("\n".join(["diameter", *map(str, side)]) for side in sides)
    logs = write("bores.csv", bores + "\n20.9"), write("pins.csv", pins)
    found = plant.replay(stored, logs, {name: name for name in RULES})
    assert (found.pairs, found.unpartnered_left) == (200, 1)
    assert found.ceiling == len(plant.match(*sides, clearance=(0.008, 0.012)).picks)
    best = found.earnings[0]
    for row in found.earnings:
        assert row.behind.value == pytest.approx(best.per_pair - row.per_pair)
        assert row.yield_behind.value == pytest.approx((best.assembled - row.assembled) / 200)
    assert best.behind.low == best.behind.high == 0
    assert row.behind.low < row.behind.value < row.behind.high


def test_the_sheet_ranks_the_rules_on_readings(stored, monkeypatch):
    monkeypatch.setattr("type_mating.plant.sheet._CAPACITY_FACTORS", (1,))
    monkeypatch.setattr("type_mating.plant.sheet._COST_FACTORS", ())
    found = plant.assess(stored)
    assert [standing.rule for standing in found.ranking][:2] == ["fitted", "densest-fit"]
    plant.write_sheet(found, "sheet.html")
    assert "type-mating station" in Path("sheet.html").read_text("utf-8")


def test_how_many_slots(cli, brief_learning):
    for name, side in zip(("a.csv", "b.csv"), drawn(1000), strict=True):
        write(name, "\n".join(["size", *map(str, side[:, 0])]))
    flags = ["a.csv", "b.csv", "--measurement", "size", "--clearance", "6..16", "--good", 10]
    found = json.loads(cli("fit", *flags, "--capacity", "1,4", "--out", "p.toml", "--json"))
    small, large = (trial["fitted"]["assembled"] for trial in found["capacities"])
    assert small["high"] < large["low"]
    assert found["enough"] == tm.load_problem("p.toml").capacity == 4
    assert Path("p-capacity.png").read_bytes().startswith(b"\x89PNG")
    assert "not for both" in cli("fit", *flags, "--capacity", "1..2", "--bins", "2..3", code=2)
