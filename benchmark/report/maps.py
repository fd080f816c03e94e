"""The report's policy maps. The optimum is among them wherever it is known."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from type_mating.baselines.exact.solver import at_hand
from type_mating.baselines.registry import baseline
from type_mating.evaluation.maps import PolicyMap, policy_map

from .map_figure import map_figure
from .styles import Picture
from .summary import Summary

_MOST_PROBLEMS, _MOST_PANELS = 3, 6


def map_pictures(summary: Summary) -> Iterator[Picture]:
    """A picture for each of the problems where the reference baseline loses most."""

    def loss(name: str) -> float:
        return float(summary.figure(name, summary.scores.rival(name, None), "gap") or 0)

    stored = {name: maps for name in summary.references if (maps := _stored(summary, name))}
    for number, name in enumerate(sorted(stored, key=loss, reverse=True)[:_MOST_PROBLEMS], start=1):
        note = "The action taken on a slice of the states; learners at their first seed."
        if len(stored) > _MOST_PROBLEMS:
            reference = summary.scores.rival(name, None)
            note += f" Maps are drawn for the problems where {reference} loses most."
        figure = map_figure(_panels(summary, name, stored[name]))
        yield Picture(f"map-{number}", f"Policy maps: {name}", figure, note)


def _stored(summary: Summary, name: str) -> dict[str, PolicyMap]:
    """By policy, the map of its first run that has one."""
    problem, found = summary.references[name].problem, {}
    for policy, runs in summary.scores.runs.items():
        for run in [run for run in runs.get(name, ()) if "map" in run][:1]:
            actions = np.array([row.split() for row in run["map"]], np.int64)
            # 0.1.0 mapped the first three types, and did not say so.
            part = run.get("map_slice") or {"types": range(min(len(problem.model.axes), 3))}
            stochastic = part.get("stochastic", False)
            found[policy] = PolicyMap(problem, tuple(part["types"]), {}, actions, stochastic)
    return found


def _panels(summary: Summary, name: str, stored: dict[str, PolicyMap]) -> dict[str, PolicyMap]:
    """The optimum, the reference and the first rows, on the slice of the first of those rows."""
    gains, reference = summary.references[name], summary.scores.rival(name, None)
    optimal = [policy for policy in stored if summary.is_optimum(policy)]
    rows = [p for p in summary.labels if p in stored and p not in (*optimal, reference)]
    first = stored[next(iter([*rows, *stored]))]
    alike = [p for p in (*optimal[:1], reference, *rows) if p in stored]
    alike = [policy for policy in alike if stored[policy].types == first.types]
    panels = {}
    if not set(optimal) & set(alike) and gains.bound.exact and at_hand(gains.problem):
        best = baseline("optimal", gains.problem)
        panels["optimal"] = policy_map(gains.problem, best, first.types, reach=first.reach)
    panels |= {summary.labels.get(policy, policy): stored[policy] for policy in alike}
    return dict(list(panels.items())[:_MOST_PANELS])
