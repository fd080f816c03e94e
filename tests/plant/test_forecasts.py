"""A real line: drift, trays, an imperfect gauge, and a third part from stock."""

import dataclasses
import html
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating import plant
from type_mating.plant.line.record import stored_record
from type_mating.plant.measured.learning import Learner
from type_mating.plant.measured.windows import Windows

import helpers
from kept import write

SIMULATED = runpy.run_path(str(helpers.LINE / "lines.py"))
LINES, Line, write_log = (SIMULATED[name] for name in ("LINES", "Line", "write_log"))
FLAGS = ["--measurement", "diameter", "--clearance", "-2..2", "--good", 10, "--capacity", 12]
brief = pytest.mark.usefixtures("brief_learning")


def logged(line, pairs, seed=0, name="log.csv"):
    return write_log(name, *line.draw(np.random.default_rng(seed), pairs)[:2])


def replayed(found, log):
    found.save("line.toml", force=True)
    result = plant.replay("line.toml", log)
    return {row.policy: row for row in result.earnings}, result


@brief
@pytest.mark.parametrize("line", [LINES["wear and lots"], Line(tray=50)], ids=["wear", "trays"])
def test_the_forecast_is_that_of_the_log_in_its_order(line):
    """On shuffled parts both lines would be forecast at over 90%."""
    found = line.fit(logged(line, 3000))
    rows, result = replayed(found, logged(line, 3000, 1, "later.csv"))
    forecast = found.forecasts["fitted"].assembled
    assert forecast.low < rows["fitted"].assembled / result.pairs < forecast.high < 0.93


def test_fitted_learns_the_wear():
    line = LINES["wear"]
    rows, _ = replayed(line.fit(logged(line, 2000)), logged(line, 20_000, 1, "later.csv"))
    assert rows["densest-fit"].behind.low > 0


@brief
def test_no_part_is_decided_by_a_rule_that_learned_from_it(monkeypatch):
    seen, line = [], Line(step=1e-9)
    monkeypatch.setattr(
        "type_mating.plant.measured.backtest.Learner",
        lambda own, *more: seen.append(own.history.readings) or Learner(own, *more),
    )
    found = line.fit(logged(line, 100))
    assert found.forecasts
    second, first = seen
    np.testing.assert_equal(np.vstack([first, second]), found.measured.history.readings)


@brief
def test_sides_that_take_turns_are_paced_whatever_their_times():
    rows = [f"08:{k // 2:02}:{30 * (k % 2):02},{'LR'[k % 2]},{k % 7}" for k in range(60)]
    found = Line().fit(write("log.csv", "\n".join(["time,side,diameter", *rows])))
    assert (found.problem.timing, found.periods_per_day) == ("paced", 1440)


@brief
def test_a_sorted_log_is_not_taken_for_drift():
    sides, readings, _ = Line().draw(np.random.default_rng(0), 1000)
    order = np.lexsort((readings[:, 0], sides))
    found = Line().fit(write_log("log.csv", sides[order], readings[order]))
    assert not found.measured.history.ordered
    assert found.forecasts["densest-fit"].assembled.value > 0.9


@brief
def test_the_rack_is_sized_on_the_log(cli):
    flags = [logged(LINES["wear"], 1500), *FLAGS[:-1], "8,32", "--holding-cost", 0.01]
    assert json.loads(cli("fit", *flags, "--json"))["enough"] == 32


@brief
def test_centring_says_which_way_and_what_it_gains(cli):
    off, centred = Line(bores=2, pins=2, offset=-3), Line(bores=2, pins=2, offset=0)
    flags = [logged(off, 2000), *FLAGS, "--unit", "um", "--out", "p.toml", "--plot", "p.png"]
    found = json.loads(cli("fit", *flags, "--json"))
    assert found["forecast"]["low"] < found["forecast"]["yield"] < found["forecast"]["high"]
    (centring,) = found["centring"]
    assert centring["mean"] == pytest.approx(-3, abs=0.2)
    assert f"Make the right parts {-centring['mean']:.2f} µm smaller" in centring["advice"]
    later = json.loads(cli("replay", "p.toml", logged(centred, 2000, 0, "c.csv"), "--json"))
    assert "next to nothing" in later["centring"][0]["advice"]
    assert found["rules"][1]["assembled"]["value"] + centring["gain"] == pytest.approx(1, abs=0.02)
    assert "over time" in cli("replay", "p.toml", "log.csv", "--plot", "r.png")
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("p.png", "r.png"))


@brief
def test_a_part_that_cannot_be_used_is_scrap_and_counts_against_the_yield():
    rows = ["L,1", "R,1"] * 19 + ["L,9.9e37", "R,9.9e37"]
    log = write("log.csv", "\n".join(["side,diameter", *rows]))
    found = Line(terms={"scrap": -1, "bins": 1}).fit(log)
    found.save("p.toml")
    assert found.forecasts["fitted"].assembled.value == pytest.approx(0.95)
    for row in plant.replay("p.toml", log, {k: k for k in ("fitted", "max-weight")}).earnings:
        assert (row.assembled, row.scrapped, row.revenue) == (19, 2, 188)


def truly_bad(rule, line):
    """Of the pairs that a rule makes: the share that is truly bad, and the share it expects."""
    sides, readings, sizes = line.draw(np.random.default_rng(1), 30_000)
    pairs = rule.decide(sides, readings[:, :1]).pairs.T
    expected = 1 - rule.line.windows.chance(*readings[pairs, :1]).mean()
    return np.mean(np.abs(np.subtract(*sizes[pairs])) > 2), expected


@brief
@pytest.mark.parametrize("error", [0.5, 1.0])
def test_with_a_gauge_error_few_bad_pairs_are_shipped_and_their_share_is_known(error):
    line = dataclasses.replace(LINES["gauge error"], error=error)
    line.fit(logged(line, 2000)).save("p.toml")
    record = stored_record("p.toml")
    for name in ("fitted", "densest-fit", "best-fit"):
        true, expected = truly_bad(record.rule(name), line)
        assert expected == pytest.approx(true, abs=0.007)
        unguarded = dataclasses.replace(record.rule(name), guard=0, caution=0)
        assert true < 0.85 * truly_bad(unguarded, line)[0]


def test_with_no_error_given_fitted_still_keeps_away_from_the_edges():
    line = LINES["gauge error"]
    told_nothing = dataclasses.replace(line, error=0).fit(logged(line, 2000))
    rule = Learner(told_nothing.measured, 0.2).learned
    careless = dataclasses.replace(rule, caution=0)
    assert truly_bad(rule, line)[0] < 0.9 * truly_bad(careless, line)[0]


def test_the_gauge_error_is_estimated_from_parts_gauged_twice():
    random = np.random.default_rng(0)
    sizes = random.normal(0, 3, 400).repeat(2) + random.normal(0, 0.5, 800)
    sizes[10] += 9  # a slip, which was why that part was gauged again
    rows = [f"{'LR'[k // 2 % 2]},S{k // 2},{size:.2f}" for k, size in enumerate(sizes)]
    layout = plant.LogFormat(measurement="diameter", serial_column="serial")

    def error(count, **more):
        log = write("log.csv", "\n".join(["side,serial,diameter", *rows[:count]]))
        return plant.fit(log, good=10, clearance=(-2, 2), layout=layout, **more).gauge.gauge_error

    assert error(800) == pytest.approx((0.5,), rel=0.1)
    assert error(30) == error(800, gauge_error=0) == ()


@brief
def test_a_bearing(cli):
    random = np.random.default_rng(0)
    for name, mean in (("outer", 35.885), ("inner", 20.0)):
        readings = random.normal(mean, 0.004, 300).round(4)
        write(f"{name}.csv", "\n".join(["raceway (mm)", *map(str, readings)]))
    flags = ["outer.csv", "inner.csv", "--measurement", "raceway", "--clearance", "8..10um"]
    flags += ["--grades", "7.936,7.938,7.940", "--grade-factor", 2, "--good", 10]
    found = json.loads(cli("fit", *flags, "--out", "p.toml", "--json"))
    used = {each["size"]: each["per_pair"] for each in found["grades"]}
    assert list(used) == [7.936, 7.938, 7.94]
    assert sum(used.values()) == pytest.approx(found["forecast"]["yield"], abs=0.03)
    assert "to order" in cli("fit", *flags)
    advice = plant.advise("p.toml", [35.889], [20.0])
    assert (advice.grades, advice.clearances) == ((7.94,), ((0.009,),))
    assert not plant.advise("p.toml", [35.887], [20.0]).mated  # it falls between two sizes
    assert "size 7.936" in cli("advise", "p.toml", "--left", 35.881, "--right", "20.000")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"grade_factor": 2}, "give it with --grades"),
        ({"grades": [1, "x"]}, "--grades"),
        ({"grades": range(101)}, "at most 100"),
        ({"gauge_error": -1}, "at least 0"),
        ({"gauge_error": [1, 2]}, "one --gauge-error for each"),
    ],
)
def test_faults_are_named(more, message):
    with pytest.raises(tm.InputError, match=message):
        Windows.of((0, 1), **more)


@brief
def test_a_line_has_classes_only_if_they_are_asked_for(cli):
    shown = cli("fit", logged(Line(), 100), *FLAGS, "--out", "p.toml")
    assert "class" not in shown
    assert "perfect gauge is assumed" in shown
    rules = {row.policy for row in plant.replay("p.toml", "log.csv").earnings}
    assert rules == {"fitted", "densest-fit", "oldest-fit", "best-fit"}
    assert "class" in cli("fit", "log.csv", *FLAGS, "--bins", 2)


@brief
def test_the_sheet_opens_with_the_recommended_rule_and_takes_a_later_log(cli):
    log = Path(logged(LINES["wear"], 400))
    log.write_text(log.read_text().replace("\nL,", "\n<b>$a$,").replace("\nR,", "\npins,"))
    labels = ["--left-label", "<b>$a$", "--right-label", "pins"]
    flags = [*FLAGS, *labels, "--pairs-per-day", 200, "--first", "50%", "--out", "p.toml"]
    forecast = json.loads(cli("fit", log, *flags, "--json"))["forecast"]
    found = json.loads(cli("report", "p.toml", "--log", log, "--after", "50%", "--json"))
    own = found["outlook"]["forecasts"]["fitted"]
    assert (found["chosen"], found["later"]["pairs"]) == ("fitted", 200)
    assert own["assembled"]["value"] == pytest.approx(forecast["yield"])
    page = Path("p.html").read_text("utf-8")
    assert "<b>$a$" not in page
    opening = html.unescape(page[page.index("<h1>") : page.index("<h2>")])
    for text in (f"{forecast['yield']:.1%}", f"{200 * own['gain']['value']:,.0f}", "a day"):
        assert text in opening
    assert "optimal" not in page
    assert "later log of 200 pairs" in page


@brief
def test_a_long_log_of_long_readings_fits_in_a_lines_file():
    readings = np.random.default_rng(0).normal(0, 1e-5, (40_000, 2))
    rows = (
        f"{'LR'[k >= 25_000 or k % 2]},{a!r},{b!r}" for k, (a, b) in enumerate(readings.tolist())
    )
    layout = plant.LogFormat(measurement=["a", "b"])
    log = write("log.csv", "\n".join(["side,a,b", *rows]))
    plant.fit(log, good=1, clearance=[(-1e-5, 1e-5)] * 2, capacity=2, layout=layout).save("p.json")
    history = stored_record("p.json").measured.history
    assert history.of(0) == pytest.approx(readings[:25_000:2][-len(history.of(0)) :], rel=1e-11)
