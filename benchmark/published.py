"""The published sweeps, which ship in the package, and setting them beside a user's."""

from __future__ import annotations

import dataclasses
import importlib.resources
import math
from pathlib import Path

from type_mating.core.errors import notify, unknown
from type_mating.envs.problems.files import problem_from_dict

from .store import PLAN_FILE, PolicyRecord, Results, RunResult, load_results, read_plan

Runs = list[RunResult]


def published_folder() -> Path:
    """The folder of the published sweeps."""
    return Path(str(importlib.resources.files("type_mating.published")))


def _names() -> list[str]:
    return sorted(path.parent.name for path in published_folder().glob(f"*/{PLAN_FILE}"))


def published_results(name: str) -> Results:
    """A sweep that comes with the package, by its suite's name, such as "paper" or "hard".

    Raises:
        InputError: if there is none of that name.

    Examples:
        >>> from type_mating.benchmark import published_results
        >>> list(published_results("quick").plan.problems)
        ['paper-02', 'paper-11', 'paper-27']
    """
    if name not in _names():
        raise unknown("published sweep", name, _names())
    return load_results(published_folder() / name)


def beside_published(results: Results) -> Results:
    """A sweep with the published runs on its problems; a learner's label begins "published".

    Each policy is taken from one published sweep: one that has all those problems, then with the
    nearest budget, and then with the most runs.
    """
    names = {problem_from_dict(data): name for name, data in results.plan.problems.items()}
    offers: list[tuple[str, PolicyRecord, Runs]] = []
    bounds = dict(results.bounds)
    for sweep in _names():
        theirs = read_plan(published_folder() / sweep).problems.items()
        shared = {n: names[p] for n, data in theirs if (p := problem_from_dict(data)) in names}
        if not shared:
            continue
        other = published_results(sweep)
        bounds = {shared[n]: bound for n, bound in other.bounds.items() if n in shared} | bounds
        for policy, description in other.plan.policies.items():
            label = policy if description["kind"] == "baseline" else f"published {policy}"
            runs: Runs = [
                run | {"problem": shared[run["problem"]], "policy": label, "published": sweep}
                for run in other.runs
                if run["policy"] == policy and run["problem"] in shared and run["status"] == "ok"
            ]
            if runs and label not in results.plan.policies:
                offers.append((label, description, runs))
    if not offers:
        notify(f"No published result adds to the problems of {results.name}.")

    def merit(runs: Runs) -> tuple[int, float, int]:
        distance = abs(math.log(runs[0]["settings"]["steps"] / results.plan.settings["steps"]))
        return len({run["problem"] for run in runs}), -distance, len(runs)

    offers.sort(key=lambda offer: merit(offer[2]))
    chosen = {
        label: (description, runs)
        for label, description, runs in offers
        if description["kind"] == "baseline" or merit(runs)[0] == merit(offers[-1][2])[0]
    }
    policies = results.plan.policies | {label: chosen[label][0] for label in chosen}
    runs = results.runs + [run for _, theirs in chosen.values() for run in theirs]
    return Results(results.name, dataclasses.replace(results.plan, policies=policies), runs, bounds)
