"""Climbing the ladders. `tests/envs` checks the rungs' problems."""

import os
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating.benchmark import ladder_scores, run_benchmark
from type_mating.benchmark.ladders import Climb
from type_mating.benchmark.report.ladders import outcome, rung_table
from type_mating.benchmark.report.summary import summarise
from type_mating.benchmark.suites import budget_of, find_suite


def uneven(task, flaw=3):
    """It is optimal, but for one price on `noise` and for small budgets on `data`."""
    with Path(os.environ["ENTRIES_LOG"], "told").open("a") as file:
        print(task.problem.name, task.out.name, file=file)
    fails = task.problem.scrap[0] == flaw or task.steps < 50_000
    return (lambda seen: np.zeros(len(seen), int)) if fails else tm.solve(task.problem).policy


@pytest.mark.usefixtures("entries")
def test_a_sweep_stops_at_the_first_failed_rung_resumes_and_tells_an_entry_nothing(cli):
    def climb(entry=uneven, **more):
        usual = {"out": "out", "seeds": 1, "workers": 1, "curves": False}
        return run_benchmark(["data", "noise"], {"mine": entry}, **usual | more)

    results = climb()
    assert ladder_scores(results) == {"mine": {"noise": 2, "data": 3}}
    budgets = {run["problem"]: run["steps"] for run in results.runs}
    assert budgets == dict.fromkeys(["noise-1", "noise-2", "noise-3", "data-1"], 500_000) | {
        "data-2": 200_000,
        "data-3": 80_000,
        "data-4": 32_000,
    }
    told = Path("told").read_text()
    assert len(told.splitlines()) == 6  # noise-1 and data-1 are one run
    assert "noise" not in told
    assert "data" not in told
    assert climb().runs == results.runs
    assert Path("told").read_text() == told

    (summary,) = summarise([climb(all_rungs=True)])
    assert [[cell.best for cell in row[2:]] for row in rung_table(summary).rows] == [
        [True, True, False, True, True, True, True, True],
        [True, True, True, False, False, False, False, False],
    ]
    assert summary.climbs["mine"]["noise"].score == 2
    assert summary.weak_spots("mine") == ["noise-3", "data-4"]
    idle = tm.evaluate("noise-3", lambda seen: np.zeros(len(seen), int)).excess_cost_percent
    assert outcome(summary, "mine", "noise").endswith(f"noise-3 its excess cost is {idle:.1f}%.")

    changed = climb(lambda task: uneven(task, flaw=0), force=True)
    assert [(run["problem"], run["status"]) for run in changed.runs] == [
        ("noise-1", "ok"),
        ("data-1", "ok"),
    ]
    assert "a sweep of their own" in cli(
        "benchmark", "noise-1", "-p", "h2=random", "--out", "out", code=2
    )


def run(problem, figure):
    found = {"problem": problem, "status": figure, "settings": {"steps": 100}}
    if isinstance(figure, str):
        return found
    spent = {"steps_used": 101 if figure < 0 else 100}
    return found | spent | {"status": "ok", "excess_cost_percent": figure, "score": figure}


@pytest.mark.parametrize(
    ("ladder", "rungs", "score", "finished"),
    [
        ("depth", [[1, 9.9, 500], [1, 10, 500], [1, 1, 1]], 1, True),
        ("depth", [[1, 2, "failed"], [1, "failed", "failed"]], 1, True),
        ("depth", [[-1, -1, 1]], 0, True),  # two of them overspent
        ("depth", [[1, 1, 1], [1, 1, "missing"]], 1, False),
        ("depth", [[1, 1, 1]], 1, False),
        ("depth", [[1]] * 8, 8, True),
        ("recall", [[0.2, 0.86, 0.9], [0.2, 0.84, 0.9]], 1, True),
    ],
)
def test_a_rung_is_passed_by_its_median_run(ladder, rungs, score, finished):
    runs = [run(f"{ladder}-{k}", figure) for k, rung in enumerate(rungs, 1) for figure in rung]
    climb = Climb.of(ladder, runs)
    assert (climb.score, climb.finished) == (score, finished)


@pytest.mark.parametrize(
    ("problem", "asked", "budget"),
    [
        ("depth@5", None, 500_000),
        ("depth-2", 900_000, 900_000),
        ("data@3000", None, 3000),
        ("data-8", 5000, 800),
        ("data-2", 5000, 5000),
        ("kits-1", None, 1_500_000),
    ],
)
def test_a_ladders_problem_has_the_ladders_budget(problem, asked, budget):
    assert budget_of(tm.load_problem(problem), find_suite(problem), asked) == budget


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["depth", "kits-1"], "give ladders alone"),
        (["kits", "--all-rungs"], "is for ladders"),
        (["recall", "-p", "estimate"], "is for problems that hide nothing"),
        (["dept"], "Did you mean 'depth'"),
    ],
)
def test_a_faulty_request_is_refused(cli, arguments, cause):
    assert cause in cli("benchmark", *arguments, code=2)
