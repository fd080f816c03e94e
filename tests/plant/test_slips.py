"""Slips in readings and in the flags that describe them."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating import plant

from kept import write

pytestmark = pytest.mark.usefixtures("brief_learning")

RANDOM = np.random.default_rng(0)
BORES, PINS = (RANDOM.normal(mean, 5, 300).round().tolist() for mean in (40, 10))
FLAGS = ["--measurement", "size", "--good", 10, "--holding-cost", 0.02, "--capacity", 2]


def files(bores=BORES, pins=PINS):
    sides = {"bores.csv": bores, "pins.csv": pins}
    return [write(name, "\n".join(["size", *map(str, side)])) for name, side in sides.items()]


def fitted(bores=BORES, pins=PINS, clearance=(25, 35), **more):
    layout = plant.LogFormat(measurement="size")
    more = {"holding_cost": 0.02, "timing": "paced", "capacity": 2} | more
    return plant.fit(files(bores, pins), good=10, clearance=clearance, layout=layout, **more)


@pytest.mark.parametrize("slips", [[9.9e37], [-9.9e37] * 200, [400], [9999] * 40, [-999, 4000]])
def test_stray_readings_are_parts_that_cannot_be_used(slips):
    found, clean = fitted([*BORES, *slips]), fitted()
    assert (found.problem, found.gauge) == (clean.problem, clean.gauge)
    assert f"cannot be used: {len(slips)} (row 302 of bores.csv" in " ".join(found.read)
    assert len(found.log) == 600 + len(slips)


def test_a_long_tail_and_a_second_peak_are_kept():
    tail = RANDOM.lognormal(2, 0.7, 300).round(1)
    assert not fitted(tail + 30, tail[::-1]).log.faulty.any()
    peaks = fitted([*BORES, *np.add(BORES[:60], 300)], [*PINS, *np.add(PINS[:60], 300)])
    assert sum(peaks.left_counts) == 360


def test_a_peak_in_another_unit_is_asked_about():
    bores = np.add(BORES, 20_000)
    with pytest.raises(tm.InputError, match=r"row 302 of bores.csv.*another unit.*--keep far"):
        fitted([*bores, *bores[:60] / 1000], np.add(PINS, 20_000))


@pytest.mark.parametrize(
    ("bores", "pins", "clearance", "cause"),
    [
        ([*PINS, 28], [*BORES, 22], (5, 45), "Put the other side first: in that order, 98% would"),
        (BORES, PINS, (0.025, 0.035), "not in the readings' unit"),
        (np.subtract(BORES, 40), np.subtract(PINS, 10), (25, 35), "two nominal sizes(?!.*unit)"),
    ],
    ids=range(3),
)
def test_where_hardly_a_pair_fits_the_cause_is_named(bores, pins, clearance, cause):
    with pytest.raises(tm.InputError, match=f"{cause}.*--keep sides"):
        fitted(bores, pins, clearance)
    layout = plant.LogFormat(measurement="size")
    with pytest.raises(tm.InputError, match=cause):
        plant.match(*files(bores, pins), clearance=clearance, layout=layout)
    layout = plant.LogFormat(measurement="size", keep="sides")
    assert len(plant.match(*files(bores, pins), clearance=clearance, layout=layout).picks) < 9


def test_a_line_keeps_its_unit():
    def logs(unit, scale):
        sides = np.subtract(BORES, 35) * scale, np.subtract(PINS, 15) * scale
        return files(*([f"{x:.6g} {unit}" for x in side] for side in sides))

    terms = {"good": 10, "capacity": 2, "layout": plant.LogFormat(measurement="size")}
    plant.fit(logs("um", 1), clearance=("0.005mm", 15), **terms).save("p.toml")
    rules = {"best-fit": "best-fit"}
    earned = [plant.replay("p.toml", logs(*x), rules).earnings for x in (("um", 1), ("mm", 0.001))]
    assert earned[0] == earned[1]
    assert plant.advise("p.toml", ["0.005 mm"], [-5], "best-fit").parts == ((5, -5),)
    plant.fit(logs("", 1), clearance=(5, 15), **terms).save("bare.toml")
    with pytest.raises(tm.InputError, match="the line's unit is not known"):
        plant.replay("bare.toml", logs("mm", 0.001), rules)


@pytest.mark.parametrize("name", ["p.toml", "p.json"])
@pytest.mark.parametrize("typed", ["28..", "28..inf", "..28", "-inf .. 28"])
def test_a_clearance_may_be_one_sided(cli, typed, name):
    arguments = [*FLAGS, "--clearance", typed, "--bins", 1, "--json", "--out", name]
    found = json.loads(cli("fit", *files(), *arguments))
    gaps, upward = np.subtract.outer(BORES, PINS), typed.startswith("28")
    fits = gaps >= 28 if upward else gaps <= 28
    assert found["gauge"]["clearance"] == ([28, None] if upward else [None, 28])
    assert found["problem"]["values"] == [[pytest.approx(10 * fits.mean())]]
    assert plant.replay(name, files(), {}).arrival_total == 10 * fits.trace()


@pytest.mark.parametrize("typed", ["..", "28", "35..25", "a..", "1..2..3"])
def test_a_faulty_clearance_shows_the_forms(cli, typed):
    assert "one limit alone" in cli("fit", *files(), *FLAGS, "--clearance", typed, code=2)


def test_a_comma_between_whole_readings_is_not_guessed_at(cli):
    fitted(np.add(BORES, 1000), np.add(PINS, 1000), bins=1).save("large.toml")
    fitted(bins=1).save("p.toml")
    rule = ["-p", "mate-on-arrival", "--json"]
    assert "38.0,45.0 for two" in cli("advise", "p.toml", "--left", "38,45", *rule, code=2)
    found = json.loads(cli("advise", "p.toml", "--left", "38,5 45,5", "--right", "8 15", *rule))
    assert sorted(found["parts"]) == [[38.5, 8], [45.5, 15]]
    found = json.loads(cli("advise", "large.toml", "--left", "1038,5", "--right", "1008", *rule))
    assert found["parts"] == [[1038.5, 1008]]


def test_advice_takes_thousands_of_readings():
    found = fitted(bins=1)
    found.save("p.toml")
    rule = tm.baseline("mate-on-arrival", found.problem)
    assert len(plant.advise("p.toml", [40] * 2500, [10] * 2500, rule).parts) == 2500


@pytest.mark.parametrize("name", ["p.toml", "p.json"])
def test_a_fitted_file_shows_no_rounding_errors(name):
    costs = {"holding_cost": None, "cost_per_day": 2.2, "pairs_per_day": 10, "salvage": 0.1}
    fitted(BORES[:20], PINS[:20], **costs).save(name)
    text = Path(name).read_text()
    assert re.search(r"holding_cost\W+0.22\b", text)
    assert not re.search(r"0{8}[1-9]|9{8}", text)


def test_fit_shows_both_the_classes_and_the_rules_on_readings(cli):
    shown = cli("fit", *files(), *FLAGS, "--clearance", "28..", "--capacity", 1, "--bins", 3)
    assert "What a pair of classes earns" in shown
    assert "oldest-fit" in shown
