import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import type_mating as tm

import helpers

TOML = """holding_cost = 0.05
types = ["klein", "groß"]
left = [0.3, 0.7]
right = [0.4, 0.6]
values = [[10, 7], [6, 10]]
"""
PANEL = (
    b"holding_cost = 0.1\n[panel]\nsites = 4\ngood = 10\nsalvage = 0\ndefect_probability = 0.3\n"
)
GOOD = {"values": [[10, 7], [6, 10]], "left": [0.3, 0.7], "right": [0.4, 0.6], "holding_cost": 0.05}


def load(content, name="line.toml"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tm.load_problem(name)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    expected = tm.Problem(**GOOD, types=["klein", "groß"])
    assert load(TOML.replace("\n", newline).encode(encoding)) == expected


def test_a_panel_file_is_the_named_panel():
    assert load(PANEL) == tm.load_problem("panel16-h0.1")


@pytest.mark.parametrize("name", ["p.toml", "p.json"])
@given(problem=helpers.problems())
def test_saving_and_loading_gives_the_same_problem(name, problem):
    tm.save_problem(problem, name, force=True)
    assert tm.load_problem(name) == problem
    with pytest.raises(tm.InputError, match="--force"):
        tm.save_problem(problem, name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"left": [0.3, float("nan")]}, r"left\[1\] is nan"),
        ({"left": [-0.3, 1.3]}, r"left\[0\] is -0.3"),
        ({"right": [40, 60]}, "sum to 100"),
        ({"right": [0.4, 0.5]}, "sum to 0.9"),
        ({"values": [[10, 7], [6]]}, r"values\[1\] has 1 entries"),
        (
            {"values": [[0, 2], [2, 0]], "types": ["a", "b"]},
            r"values\[a\]\[b\] = 2 exceeds.*losses",
        ),
        ({"values": np.eye(65).tolist()}, "1 to 64"),
        ({"types": ["Small", "small "]}, "twice"),
        ({"holding_cost": -1}, "at least 0"),
        ({"holding_cost": "0.05"}, "give a number"),
        ({"capacity": 1001}, "0 to 1,000"),
        ({"capacity": 2.5}, "whole number"),
        ({"holding_costs": 1}, "Did you mean 'holding_cost'"),
        ({"log": 3}, "log is 3; give a table"),
        ({"format_version": 2}, "upgrade"),
        ({"panel": {"sites": 1}}, "beside a"),
    ],
)
def test_faults_are_named(change, cause):
    with pytest.raises(tm.InputError, match=f"p.json: .*{cause}"):
        load(json.dumps(GOOD | change), "p.json")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TOML.replace("0.05", "0,05"), "with a point"),
        ('{"left": 1, "left": 2}', "twice"),
        (TOML + "#" * 10**6, "1 MB"),
        ("a = " + "[" * 10**5, "not valid"),
    ],
    ids=range(4),
)
def test_faulty_text_is_named(text, cause):
    with pytest.raises(tm.InputError, match=cause):
        load(text)


def test_rounded_probabilities_are_normalised_with_a_notice():
    with pytest.warns(tm.Notice, match="sum to 0.999"):
        assert helpers.tolerance([0.333] * 3, [0.2, 0.3, 0.5]).left == pytest.approx([1 / 3] * 3)


def test_a_table_that_breaks_the_third_condition_gets_a_notice():
    with pytest.warns(tm.Notice, match="Matching equal types at once may not be best"):
        tm.Problem([[9, 8, 5], [8, 9, 8], [5, 8, 9]], [0.2, 0.3, 0.5], [0.2, 0.3, 0.5], 0.1)


def test_a_problem_is_frozen():
    problem = tm.load_problem("paper-11")
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.capacity = 3
    with pytest.raises(ValueError, match="read-only"):
        problem.values[0, 0] = 3


def test_unknown_names_get_the_nearest():
    with pytest.raises(tm.InputError, match="Did you mean 'panel8'"):
        tm.load_problem("panel-8")


@settings(max_examples=400)
@given(
    helpers.mutated(TOML.encode())
    | helpers.mutated(PANEL)
    | helpers.mutated(json.dumps(GOOD).encode())
)
def test_fuzzed_files_load_or_are_refused(data):
    try:
        problem = load(data)
    except tm.InputError:
        return
    assert problem.left.sum() == pytest.approx(1)
    assert np.isfinite(problem.values).all()
