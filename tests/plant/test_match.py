"""Pick lists, against trying every choice."""

import csv
import functools
import itertools
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import type_mating as tm
from type_mating import plant
from type_mating.plant.measured.pairing import most_pairs
from type_mating.plant.measured.windows import Windows

from kept import write


def parts(measurements, most=7, highest=12):
    return st.lists(st.tuples(*[st.integers(0, highest)] * measurements), max_size=most)


def in_mm(side):
    return [[20 + reading / 1000 for reading in part] for part in side]


def chosen(found):
    picks = [[int(part.serial) - 1 for part in pick.parts] for pick in found.picks]
    used = [part for pick in found.picks for part in pick.parts]
    listed = [*used, *(spare.part for spare in found.left_over)]
    assert len(set(listed)) == len(listed)
    return picks


def best_of(left, right, score):
    """The best sum of scores, by trying every choice. A score is a tuple, or None for no fit."""

    @functools.cache
    def best(j, free):
        if j == len(left):
            return 0, 0
        options = [best(j + 1, free)]
        for k in free:
            if (own := score(left[j], right[k])) is not None:
                options.append(tuple(np.add(own, best(j + 1, free - {k})).round(9)))
        return max(options)

    return best(0, frozenset(range(len(right))))


@pytest.mark.parametrize(
    ("clearance", "grades"),
    [
        ([(1, 4)], ()),
        ([(2, 2)], ()),
        ([(3, None)], ()),
        ([(None, -1)], ()),
        ([(0, 4), (-4, 4)], ()),
        ([(0, 1)], (-2, 0, 3)),  # the differences that fit have gaps
        ([(1, 4)], (0, 1)),
        ([(2, None)], (1, 2)),
        ([(0, 1), (-4, 4)], (0, 2)),
    ],
    ids=str,
)
@settings(max_examples=60)
@given(data=st.data())
def test_pairs_are_the_most_and_then_the_best_centred(clearance, grades, data):
    left, right = (data.draw(parts(len(clearance), 6)) for _ in range(2))

    def off(one, other, size):
        """None if they do not fit."""
        total, gaps = 0, np.subtract(one, other)
        gaps[0] -= 2 * size
        for gap, (low, high) in zip(gaps, clearance, strict=True):
            if (low is not None and gap < low) or (high is not None and gap > high):
                return None
            ends = [end for end in (low, high) if end is not None]
            total += abs(gap - np.mean(ends)) / (np.ptp(ends) or 1)
        return total

    @functools.cache
    def score(one, other):
        costs = [x for size in grades or [0] if (x := off(one, other, size)) is not None]
        return (1, -min(costs)) if costs else None

    window = [[end and end / 1000 for end in ends] for ends in clearance]
    stock = {"grades": [size / 1000 for size in grades], "grade_factor": 2} if grades else {}
    found = plant.match(in_mm(left), in_mm(right), clearance=window, **stock)
    pairs, sizes = chosen(found), [round(1000 * (pick.grade or 0)) for pick in found.picks]
    cost = sum(off(left[j], right[k], size) for (j, k), size in zip(pairs, sizes, strict=True))
    assert (len(pairs), -cost) == pytest.approx(best_of(left, right, score))
    assert len(found.left_over) == len(left) + len(right) - 2 * len(pairs)
    if left and right:
        readings = map(np.array, map(in_mm, (left, right)))
        assert most_pairs(Windows.of(window, **stock), *readings) == len(pairs)


@pytest.mark.parametrize("salvage", [0, -20])
@settings(max_examples=60)
@given(parts(1, 6), parts(1, 6))
def test_with_a_gauge_error_pairs_are_expected_to_earn_most(salvage, left, right):
    def chance(one, other):
        true = NormalDist(one[0] - other[0], 0.5 * 2**0.5)
        return true.cdf(4) - true.cdf(0)

    def score(one, other):
        worth = salvage + (10 - salvage) * chance(one, other)
        return (worth, 0) if 0 <= one[0] - other[0] <= 4 else None

    terms = {"clearance": (0, 0.004), "gauge_error": 0.0005, "good": 10, "salvage": salvage}
    found = plant.match(in_mm(left), in_mm(right), **terms)
    risks = [1 - chance(left[j], right[k]) for j, k in chosen(found)]
    assert found.earned == pytest.approx(best_of(left, right, score)[0], abs=1e-6)
    assert found.bad_share == pytest.approx(np.mean(risks or 0), abs=1e-9)


def test_the_expected_share_of_bad_pairs_is_the_true_one():
    random = np.random.default_rng(0)
    true = random.normal([[13], [0]], 3, (2, 3000))  # so the most pairs lie at the window's edge
    read = (true + random.normal(0, 0.5, true.shape)).round(1)
    shares = []
    for more in ({}, {"gauge_error": 0.5, "good": 10, "salvage": -20}):
        found = plant.match(*read, clearance=(8, 12), **more)
        j, k = np.transpose(chosen(found))
        bad = abs(true[0, j] - true[1, k] - 10) > 2
        shares.append((bad.mean(), (10 - 30 * bad).sum()))
    assert found.bad_share == pytest.approx(shares[1][0], abs=0.01)
    assert shares[1][1] > shares[0][1]


@pytest.mark.parametrize("more", [{"grades": [0, 5]}, {"gauge_error": 0.5, "good": 1}], ids=str)
def test_parts_with_equal_readings_are_paired_as_well_in_bulk(more):
    """Readings that differ in the tenth decimal are assigned one by one."""
    random = np.random.default_rng(0)
    coarse = random.normal([[12], [0]], 4, (2, 400)).round()
    found, fine = (
        plant.match(*readings, clearance=(8.5, 11.5), **more)
        for readings in (coarse, coarse + 1e-10 * random.random(coarse.shape))
    )
    costs = [sum(abs(pick.gaps[0] - 10) for pick in each.picks) for each in (found, fine)]
    assert len(chosen(found)) == len(fine.picks)
    assert (found.earned or costs[0]) == pytest.approx(fine.earned or costs[1])


MAPS = st.lists(st.text("01", min_size=5, max_size=5), min_size=1, max_size=5)


@given(MAPS, MAPS)
def test_defect_maps_give_the_most_good_sites(left, right):
    def score(one, other):
        return (int(one, 2) & int(other, 2)).bit_count(), 0

    found = plant.match(left, right)
    assert found.good_sites == sum(score(left[j], right[k])[0] for j, k in chosen(found))
    assert found.good_sites == best_of(left, right, score)[0]


def test_maps_of_thousands_of_sites_in_one_column_or_many(cli):
    good = np.random.default_rng(0).random((12, 2000)) < 0.8
    maps = ["".join(map(str, row)) for row in good.astype(int)]
    rows = [f"W{k},{'LR'[k % 2]}" for k in range(12)]
    write("one.csv", "\n".join(["wafer,side,map", *map(",".join, zip(rows, maps, strict=True))]))
    header = ",".join(["wafer,side", *(f"die {k}" for k in range(2000))])
    write(
        "many.csv", "\n".join([header, *map(",".join, zip(rows, map(",".join, maps), strict=True))])
    )
    assert "--pass-label 1" in cli("match", "one.csv", code=2)
    best = best_of(good[::2], good[1::2], lambda one, other: ((one & other).sum(), 0))[0]
    for name in ("one.csv", "many.csv"):
        shown = cli("match", name, "--pass-label", 1)
        assert f"Good sites: {best:,} of 12,000" in shown
        assert f"would give {(good[::2] & good[1::2]).sum():,}" in shown


@pytest.mark.parametrize("first", ["10", "01"])
def test_a_doubt_about_a_map_names_its_first_letter_in_every_run(cli, first):
    write("maps.csv", f"wafer,side,map\nW1,L,{first}\nW2,R,11\n")
    assert f"holds '{first[0]}'" in cli("match", "maps.csv", code=2)


def test_the_search_for_packs_is_limited_by_parts_and_time_alone():
    cells = np.random.RandomState(0).normal(0, 40, (350, 2)).round().tolist()
    found = plant.match(cells, pack=4, spread=[20, 20])
    assert len(found.picks) == found.most == 83


def test_hundreds_of_parts_against_the_assignment_solver():
    random = np.random.default_rng(0)
    left, right = random.normal(11, 4, 300), random.normal(0, 3, 280)
    off = np.abs(np.subtract.outer(left, right) - 10)
    best = off[optimize.linear_sum_assignment(np.where(off <= 2, off, 1e4))]
    gaps = np.array([pick.gaps[0] for pick in plant.match(left, right, clearance=(8, 12)).picks])
    assert (len(gaps), np.abs(gaps - 10).sum()) == pytest.approx(
        ((best <= 2).sum(), best[best <= 2].sum())
    )


@pytest.mark.parametrize("spreads", [[3], [0], [3, 4]], ids=str)
@settings(max_examples=100)
@given(data=st.data(), size=st.integers(2, 3))
def test_packs_are_the_most(spreads, data, size):
    cells = np.array(data.draw(parts(len(spreads), 10, 8))).reshape(-1, len(spreads))

    @functools.cache
    def best(free):
        if len(free) < size:
            return 0, 0
        first, *rest = free
        options = [best(tuple(rest))]
        for others in itertools.combinations(rest, size - 1):
            if ((spread := np.ptp(cells[[first, *others]], axis=0)) <= spreads).all():
                count, score = best(tuple(k for k in rest if k not in others))
                options.append((count + 1, score - spread[0]))
        return max(options)

    found = plant.match(in_mm(cells), pack=size, spread=[each / 1000 for each in spreads])
    widths = [np.ptp(cells[pack], axis=0) for pack in chosen(found)]
    count, score = best(tuple(range(len(cells))))
    assert all((width <= spreads).all() for width in widths)
    assert len(widths) == found.most == count
    assert len(spreads) > 1 or -np.sum(widths) == score


def test_packs_past_the_exact_search_say_how_many_there_could_be(monkeypatch):
    cells = np.random.default_rng(1).normal(0, 1, (60, 2))
    exact = plant.match(cells, pack=4, spread=[0.8, 0.8])
    monkeypatch.setattr("type_mating.plant.matching._MOST_SEARCHED", 0)
    rough = plant.match(cells, pack=4, spread=[0.8, 0.8])
    assert len(rough.picks) <= len(exact.picks) == exact.most < rough.most


def table(name):
    return list(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))


def test_the_pick_list_and_what_is_left_over(cli):
    write("a.csv", "S/N;Size\n=B1;10,0\nBø2;10,5\nB3;30\nB4;9.9E+37\nB5;11,0\n")
    write("b.csv", "size\n0\n0.4\n5\n")
    flags = ["a.csv", "b.csv", "--measurement", "size", "--clearance", "9,5..11", "--out", "p.csv"]
    assert "Pairs: 2, the most possible" in cli("match", *flags)
    assert table("p.csv") == [
        ["left", "right", "left size", "right size", "clearance"],
        ["'=B1", "row 2", "10.0", "0.0", "10.0"],
        ["Bø2", "row 3", "10.5", "0.4", "10.1"],
    ]
    assert {row[1]: row[3] for row in table("p-left-over.csv")[1:]} == {
        "B3": "it is too large for every right part",
        "B4": "its reading is missing, or an overload code; gauge it again",
        "B5": "every right part that fits it is taken (2 in all)",
        "row 4": "no left part fits it",
    }
    assert Path("p.csv").read_bytes().startswith(b"\xef\xbb\xbf")  # or Excel misreads the ø
    assert "--force" in cli("match", *flags, code=2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["a.csv", "--clearance", "1..2"], "give the other side's file"),
        (["a.csv", "b.csv"], "For pairs, give the left and the right"),
        (["a.csv", "--pack", 2, "--spread", "5g"], "cannot be converted to the unit mm"),
        (["a.csv", "--pack", 2, "--spread", "1,500"], "decimals or for thousands"),
        (["a.csv", "--pack", 2, "--spread", 1, "--grades", "1,2"], "go with --clearance"),
        (["c.csv", "--pack", 2, "--spread", "5um"], "give theirs with --unit"),
        (["a.csv", "c.csv", "--clearance", "1..2", "--salvage", -1], "give --good too"),
        (["a.csv", "--pack", 4], "--pack and --spread"),
        (["a.csv", "--pack", 1, "--spread", 1], "from 2"),
        (["a.csv", "a.csv", "--clearance", "1..2"], "named twice"),
        (["a.csv", "b.csv", "--clearance", "1..2", "--clearance", "1..2"], "are 1 and 2"),
        (
            ["a.csv", "b.csv", "--clearance", "1..2"],
            "b.csv: in row 2, column 'size' has the unit in",
        ),
    ],
)
def test_faults_are_named(cli, flags, message):
    write("a.csv", "size\n2 mm\n")
    write("b.csv", "size\n1 in\n")
    write("c.csv", "size\n1\n")
    assert message in cli("match", *flags, "--measurement", "size", code=2)


def test_a_pick_list_names_each_pairs_grade_in_the_logs_unit(cli):
    write("outer.csv", "serial,raceway (mm)\nO1,45.881\nO2,45.885\nO3,45.9")
    write("inner.csv", "serial,raceway (mm)\nI1,30.004")
    flags = ["--clearance", "6..12um", "--grades", "7934,7936um", "--grade-factor", 2]
    shown = cli(
        "match", "outer.csv", "inner.csv", "--measurement", "raceway", *flags, "--out", "p.csv"
    )
    assert table("p.csv")[0][-2:] == ["clearance", "grade"]
    assert table("p.csv")[1][-2:] in (["0.009", "7.934"], ["0.009", "7.936"])
    assert "too large for every right part" in shown


@pytest.mark.parametrize("code", [0, -1, -9999, 999.9, 9.9e37, 31])
def test_codes_and_typos_make_no_pack(code):
    cells = [3.1, 3.2, 3.15, 3.12, 3.14, 3.3, *[code] * 4] + [3.13] * 20 * (code == 31)
    found = plant.match(cells, pack=4, spread=0.05)
    assert code not in [part.readings[0] for pick in found.picks for part in pick.parts]
    assert sum("its reading is" in spare.reason for spare in found.left_over) == 4


def test_too_many_parts_are_refused():
    with pytest.raises(tm.InputError, match="at most 5,000 distinct"):
        plant.match(np.arange(10_002).reshape(-1, 2), [[0, 0]], clearance=[(0, 1), (0, 1)])
