"""Sweeps in one table: a user's own, and the published ones, which ship in the package."""

from __future__ import annotations

import dataclasses
import importlib.resources
import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from type_mating.baselines.bounds.upper import Bound
from type_mating.core.errors import InputError, notify, unknown
from type_mating.envs.problems import problem_from_dict

from .store import (
    PolicyRecord,
    Results,
    RunKey,
    RunResult,
    SweepPlan,
    class_of,
    load_results,
    read_plan,
    sweep_folders,
)

Runs = list[RunResult]
PUBLISHED = "published "  # what the label of a published learner begins with


def published_folder() -> Path:
    """The folder of the published sweeps."""
    return Path(str(importlib.resources.files("type_mating.published")))


def _names() -> list[str]:
    return [folder.name for folder in sweep_folders(published_folder())]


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


def _identities(plan: SweepPlan) -> dict[str, object]:
    """By name, what makes a problem that of another sweep. Rungs may differ in budget alone."""
    problems = {name: problem_from_dict(record) for name, record in plan.problems.items()}
    return {name: (it, name) if plan.ladders else it for name, it in problems.items()}


def _shared(ours: SweepPlan, theirs: SweepPlan) -> dict[str, str]:
    """By their names for the problems that two sweeps share, our names."""
    if bool(ours.ladders) != bool(theirs.ladders):
        return {}
    names = {identity: name for name, identity in _identities(ours).items()}
    return {name: names[key] for name, key in _identities(theirs).items() if key in names}


def _ambiguous(sweeps: Sequence[Results]) -> set[str]:
    """The labels that stand for other code, files or budgets, or gave other results, by sweep."""
    first: dict[object, Any] = {}
    found = set()
    for sweep in sweeps:
        plan, problems = sweep.plan, _identities(sweep.plan)
        meanings = {
            label: (
                plan.definition_of(label),
                about["kind"] == "baseline" or plan.settings["steps"],
            )
            for label, about in plan.policies.items()
        }
        found |= {label for label, it in meanings.items() if first.setdefault(label, it) != it}
        for run in (run for run in sweep.runs if run["status"] != "missing"):
            label, gain = run["policy"], run.get("gain", math.inf)
            before = first.setdefault((label, problems[run["problem"]], run["seed"]), gain)
            files = run.get("read", {}).items()
            changed = any(first.setdefault((label, name), it) != it for name, it in files)
            if changed or not math.isclose(gain, before, rel_tol=1e-6):
                found.add(label)
    return found


def merged(sweeps: Sequence[Results]) -> Results:
    """Sweeps as one. Equal problems are one problem, whatever their names.

    A label that stands for the same policy and budget in several sweeps is one row, with the runs
    of all. If it stands for different ones, it gets each sweep's name before it; but a baseline
    keeps its own in the first sweep that has it, so that there is still a reference rule.

    Raises:
        InputError: if only some are sweeps of ladders.
    """
    if len({bool(sweep.plan.ladders) for sweep in sweeps}) > 1:
        raise InputError("Ladders cannot share a table with other suites; report them apart.")
    ambiguous = _ambiguous(sweeps)
    whole = dataclasses.replace(sweeps[0].plan, problems={}, policies={}, jobs=[], commands=[])
    runs: dict[RunKey, RunResult] = {}
    bounds: dict[str, Bound] = {}
    for sweep in sweeps:
        plan, shared = sweep.plan, _shared(whole, sweep.plan)
        names = {n: f"{n} ({sweep.name})" if n in whole.problems else n for n in plan.problems}
        names |= shared
        baselines = {p for p, about in plan.policies.items() if about["kind"] == "baseline"}
        renamed = ambiguous - (baselines - whole.policies.keys())
        labels = {p: f"{sweep.name}: {p}" if p in renamed else p for p in plan.policies}
        whole = dataclasses.replace(
            plan,
            settings=whole.settings,
            problems={names[n]: whole.problems.get(names[n], p) for n, p in plan.problems.items()},
            policies={labels[p]: record for p, record in plan.policies.items()},
            budgets={names[n]: steps for n, steps in plan.budgets.items()} | whole.budgets,
        ).added_to(whole)
        for run in sweep.runs:
            key = RunKey(names[run["problem"]], labels[run["policy"]], run["seed"])
            if key not in runs or runs[key]["status"] == "missing":
                runs[key] = run | {"problem": key.problem, "policy": key.policy}
        bounds = {names[name]: bound for name, bound in sweep.bounds.items()} | bounds
    name = " + ".join(sweep.name for sweep in sweeps)
    return Results(name, dataclasses.replace(whole, jobs=list(runs)), list(runs.values()), bounds)


def beside_published(results: Results, classes: Collection[str | None] | None = None) -> Results:
    """A sweep with the published runs on its problems, of all classes or of those given.

    Each policy is taken from one published sweep: one that has all those problems, then with the
    nearest budget, and then with the most runs.
    """
    offers: list[tuple[str, PolicyRecord, Runs]] = []
    bounds = dict(results.bounds)
    for sweep in _names():
        plan = read_plan(published_folder() / sweep)
        if plan == results.plan or not (shared := _shared(results.plan, plan)):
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
