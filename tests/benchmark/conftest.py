import sys
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines.simulation import estimate_mean
from type_mating.benchmark import Results, load_results
from type_mating.benchmark.store import RunKey, SweepPlan, upgraded, write_plan, write_result
from type_mating.envs.problems import problem_to_dict

import helpers

# Mating on arrival earns 5 here, and the fluid bound is 12.
_INVENTED = tm.Problem([[12, -2], [-2, 12]], [0.5, 0.5], [0.5, 0.5], 0.1, 3)
_BASELINES = ("h2", "optimal")


def _made_up(gains, folder=None, **more):
    """A sweep with an optimum of 10, from each problem's and policy's gains by seed.

    A gain may be "failed", "missing", a list of lanes' gains, or a dictionary of a run's figures.
    """
    runs = {}
    for (problem, policy), listed in gains.items():
        for seed, gain in listed.items() if isinstance(listed, dict) else enumerate(listed):
            runs[RunKey(problem, policy, None if policy in _BASELINES else seed)] = gain
    problems = {job.problem: problem_to_dict(_INVENTED.replace(name=job.problem)) for job in runs}
    policies = {
        job.policy: {
            "kind": "baseline" if job.seed is None else "entry",
            "source": job.policy,
            "fingerprint": "",
        }
        for job in runs
    }
    plan = SweepPlan("custom", {"steps": 100}, problems, policies, list(runs), [helpers.NASTY])
    outcomes = {job: _outcome(job, gain, more) for job, gain in runs.items()}
    if folder is None:
        common = {"settings": plan.settings}
        runs = [upgraded(plan, job._asdict() | common | o) for job, o in outcomes.items()]
        return Results("sweep", plan, runs)
    write_plan(folder, plan)
    for job, outcome in outcomes.items():
        if outcome["status"] != "missing":
            write_result(folder, plan, job, outcome)
    return load_results(folder)


def _outcome(job, gain, more):
    if isinstance(gain, str):
        return {"status": gain, "error": helpers.NASTY, "traceback": helpers.NASTY}
    given = gain if isinstance(gain, dict) else {"gain": gain}
    outcome = {"status": "ok", "bound": {"value": 10, "method": "optimum"}}
    if job.seed is not None:
        outcome |= {"track": "model-free", "steps_used": 100, "access": {}} | more
    outcome |= given | {"gain": float(np.mean(given["gain"])), "exact": np.ndim(given["gain"]) == 0}
    if not outcome["exact"]:
        own = estimate_mean(np.array(given["gain"], float))
        outcome = {"lane_gains": list(given["gain"]), "low": own.low, "high": own.high} | outcome
    return {"excess_cost_percent": 50 * (10 - outcome["gain"]), "score": None} | outcome


@pytest.fixture(scope="session")
def made_up():
    return _made_up


@pytest.fixture
def entries(monkeypatch):
    """The working folder holds the entries of `mine.py`, and the problem `small.toml`."""
    Path("mine.py").write_text(Path(__file__).with_name("mine.py").read_text())
    Path("levels.py").write_text("def level_of(seed):\n    return 2 + seed\n")
    tm.save_problem(helpers.small(), "small.toml")
    monkeypatch.setenv("ENTRIES_LOG", str(Path().resolve()))
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("mine", "levels"):
        sys.modules.pop(name, None)
