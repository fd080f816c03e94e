"""Pick lists, against trying every choice."""

import csv
import functools
import itertools
from pathlib import Path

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


@pytest.mark.parametrize(
    "clearance", [[(1, 4)], [(2, 2)], [(3, None)], [(None, -1)], [(0, 4), (-4, 4)]], ids=str
)
@settings(max_examples=100)
@given(data=st.data())
def test_pairs_are_the_most_and_then_the_best_centred(clearance, data):
    left, right = (data.draw(parts(len(clearance))) for _ in range(2))

    def off(one, other):
        """None if they do not fit."""
        total = 0
        for a, b, (low, high) in zip(one, other, clearance, strict=True):
            if (low is not None and a - b < low) or (high is not None and a - b > high):
                return None
            ends = [end for end in (low, high) if end is not None]
            total += abs(a - b - np.mean(ends)) / (np.ptp(ends) or 1)
        return total

    @functools.cache
    def best(j, free):
        if j == len(left):
            return 0, 0
        options = [best(j + 1, free)]
        for k in free:
            if (cost := off(left[j], right[k])) is not None:
                count, score = best(j + 1, free - {k})
                options.append((count + 1, score - cost))
        return max(options)

    window = [[end and end / 1000 for end in ends] for ends in clearance]
    found = plant.match(in_mm(left), in_mm(right), clearance=window)
    pairs = chosen(found)
    score = -sum(off(left[j], right[k]) for j, k in pairs)
    assert (len(pairs), score) == pytest.approx(best(0, frozenset(range(len(right)))))
    assert len(found.left_over) == len(left) + len(right) - 2 * len(pairs)
    if left and right:
        assert most_pairs(Windows.of(window), *map(np.array, map(in_mm, (left, right)))) == len(
            pairs
        )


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
    monkeypatch.setattr("type_mating.plant.measured.packs._MOST_SEARCHED", 0)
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
        ["'=B1", "2", "10.0", "0.0", "10.0"],
        ["Bø2", "3", "10.5", "0.4", "10.1"],
    ]
    assert {row[1]: row[3] for row in table("p-left-over.csv")[1:]} == {
        "B3": "it is too large for every right part",
        "B4": "its reading is a gauge's overload code; gauge it again",
        "B5": "every right part that fits it is taken (2 in all)",
        "4": "no left part fits it",
    }
    assert Path("p.csv").read_bytes().startswith(b"\xef\xbb\xbf")  # or Excel misreads the ø
    assert "--force" in cli("match", *flags, code=2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["a.csv", "--clearance", "1..2"], "For pairs, give the left and the right"),
        (["a.csv", "--pack", 4], "--pack and --spread"),
        (["a.csv", "--pack", 1, "--spread", 1], "from 2"),
        (["a.csv", "a.csv", "--clearance", "1..2"], "named twice"),
        (["a.csv", "b.csv", "--clearance", "1..2", "--clearance", "1..2"], "are 1 and 2"),
        (["a.csv", "b.csv", "--clearance", "1..2"], "differ in their unit"),
    ],
)
def test_faults_are_named(cli, flags, message):
    write("a.csv", "size\n2 mm\n")
    write("b.csv", "size\n1 in\n")
    assert message in cli("match", *flags, "--measurement", "size", code=2)


def test_swapped_files_and_too_many_parts_are_named():
    with pytest.warns(tm.Notice, match="other side first"):
        assert not plant.match([0, 1], [10, 11], clearance=(9, 11)).picks
    with pytest.raises(tm.InputError, match="at most 5,000"):
        plant.match(np.zeros((5001, 2)), [[0, 0]], clearance=[(0, 1), (0, 1)])
