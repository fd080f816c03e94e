"""What a sweep's gains are measured against, problem by problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from type_mating.baselines.bounds.upper import Bound
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import problem_from_dict
from type_mating.evaluation.gain import arrival_gain, excess_cost, gap_and_score

from ..store import Results
from .means import Mean


@dataclass(frozen=True)
class ReferenceGains:
    """A problem's tightest bound in the sweep, and its gain of mating on arrival."""

    problem: BaseProblem
    bound: Bound
    floor: float

    def gap(self, gain: Mean) -> Mean | None:
        """A gain's gap in percent; None where that is undefined."""
        return self._measured(gain, lambda own: self._gap_and_score(own)[0])

    def score(self, gain: Mean) -> Mean | None:
        """A gain's score; None where that is undefined."""
        return self._measured(gain, lambda own: self._gap_and_score(own)[1])

    def excess_cost(self, gain: Mean) -> Mean | None:
        """A gain's excess cost in percent; None where that is undefined."""
        return self._measured(gain, lambda own: excess_cost(self.problem, own, self.bound))

    def _gap_and_score(self, gain: float) -> tuple[Any, Any]:
        return gap_and_score(self.problem, gain, self.bound, self.floor)

    def _measured(self, gain: Mean, measure: Callable[[float], Any]) -> Mean | None:
        """Every measure is a straight line in the gain, so its slope carries the noise over."""
        if (value := measure(gain.value)) is None:
            return None
        top = self.bound.value
        span = abs(top) + self.problem.model.period_scale
        slope = float(measure(top) - measure(top - span)) / span
        return replace(gain * slope, value=float(value))


def references_of(results: Results) -> dict[str, ReferenceGains]:
    """By name, for each problem that has a run with figures."""
    found = {}
    for name, record in results.plan.problems.items():
        done = [run for run in results.runs if run["problem"] == name and run["status"] == "ok"]
        if not done:
            continue
        problem, bounds = problem_from_dict(record), [Bound(**run["bound"]) for run in done]
        bounds += [results.bounds[name]] if name in results.bounds else []
        floors = [run["floor"] for run in done if "floor" in run]  # 0.1.0 stored none
        found[name] = ReferenceGains(
            problem,
            min(bounds, key=lambda bound: (not bound.exact, bound.value)),
            floors[0] if floors else arrival_gain(problem),
        )
    return found
