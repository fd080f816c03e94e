"""The published sweeps, which ship in the package, and setting them beside a user's."""

from __future__ import annotations

import dataclasses
import importlib.resources
import math
from collections.abc import Collection
from pathlib import Path

from type_mating.core.errors import notify, unknown
from type_mating.envs.problems.files import problem_from_dict

from .store import (
    PLAN_FILE,
    PolicyRecord,
    Results,
    RunResult,
    SweepPlan,
    class_of,
    load_results,
    read_plan,
)

Runs = list[RunResult]
PUBLISHED = "published "  # what the label of a published learner begins with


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


def _shared(ours: SweepPlan, theirs: SweepPlan) -> dict[str, str]:
    """By their names for the problems that two sweeps share, our names."""
    if ours == theirs or bool(ours.ladders) != bool(theirs.ladders):
        return {}
    if ours.ladders:  # some rungs differ in their budgets alone
        return {name: name for name in theirs.problems if name in ours.problems}
    names = {problem_from_dict(data): name for name, data in ours.problems.items()}
    found = {name: names.get(problem_from_dict(data)) for name, data in theirs.problems.items()}
    return {name: our_name for name, our_name in found.items() if our_name is not None}


def beside_published(results: Results, classes: Collection[str | None] | None = None) -> Results:
    """A sweep with the published runs on its problems, of all classes or of those given.

    Each policy is taken from one published sweep: one that has all those problems, then with the
    nearest budget, and then with the most runs.
    """
    offers: list[tuple[str, PolicyRecord, Runs]] = []
    bounds = dict(results.bounds)
    for sweep in _names():
        if not (shared := _shared(results.plan, read_plan(published_folder() / sweep))):
            continue
        other = published_results(sweep)
        bounds = {shared[n]: bound for n, bound in other.bounds.items() if n in shared} | bounds
        for policy, description in other.plan.policies.items():
            label = policy if description["kind"] == "baseline" else PUBLISHED + policy
            runs: Runs = [
                run | {"problem": shared[run["problem"]], "policy": label, "published": sweep}
                for run in other.runs
                if run["policy"] == policy and run["problem"] in shared and run["status"] == "ok"
            ]
            known = class_of(description["kind"], description["source"], runs)
            if (
                runs
                and label not in results.plan.policies
                and (classes is None or known in classes)
            ):
                offers.append((label, description, runs))
    if not offers and classes is None:
        notify(f"No published result adds to the problems of {results.name}.")

    def merit(runs: Runs) -> tuple[int, float, int]:
        distance = abs(math.log(runs[0]["settings"]["steps"] / results.plan.settings["steps"]))
        return len({run["problem"] for run in runs}), -distance, len(runs)

    offers.sort(key=lambda offer: merit(offer[2]))
    chosen = {
        label: (description, runs)
        for label, description, runs in offers
        if results.plan.ladders
        or description["kind"] == "baseline"
        or merit(runs)[0] == merit(offers[-1][2])[0]
    }
    policies = results.plan.policies | {label: chosen[label][0] for label in chosen}
    runs = results.runs + [run for _, theirs in chosen.values() for run in theirs]
    return Results(results.name, dataclasses.replace(results.plan, policies=policies), runs, bounds)
