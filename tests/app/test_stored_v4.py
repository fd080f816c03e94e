"""Files that 0.4.0 wrote. Every later release must open them; never regenerate them."""

import shutil

import pytest

import type_mating as tm
from type_mating.agents import load_run
from type_mating.benchmark import load_results, verify

import helpers

STORED = helpers.STORED.with_name("v4")


def test_stored_policies_of_each_kind_give_their_figures():
    sweep = shutil.copytree(STORED / "sweep", "sweep", ignore=shutil.ignore_patterns("files"))
    runs = load_results(sweep).runs
    assert {run["method"] for run in runs} == {"exact", "simulated"}
    for run in runs:
        found = tm.evaluate(STORED / "small.toml", f"sweep:{run['policy']}")
        assert found.gain == pytest.approx(run["gain"], abs=1e-6)
    assert verify(sweep).agreeing == len(runs) == 4


def test_a_run_folder_of_afterstate():
    run = load_run(next((STORED / "sweep" / "files").iterdir()))
    assert tm.evaluate(run.problem, run).gain == pytest.approx(run.results["gain"], abs=1e-6)
