"""What a sweep's gains are measured against, problem by problem."""

from __future__ import annotations

from dataclasses import dataclass, replace

from type_mating.baselines.bounds.upper import Bound
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import problem_from_dict
from type_mating.evaluation.gaps import arrival_gain, excess_cost, gap_and_score

from ..store import Results
from .means import Mean

MEASURES = ("gap", "score", "excess_cost")


@dataclass(frozen=True)
class ReferenceGains:
    """A problem's tightest bound in the sweep, and the gain that has a score of 0."""

    problem: BaseProblem
    bound: Bound
    floor: float

    def measure(self, name: str, gain: float) -> float | None:
        """One of the `MEASURES` of a gain; None where it is undefined on this problem."""
        gap, score = gap_and_score(self.problem, gain, self.bound, self.floor)
        found = {"gap": gap, "score": score}.get(name, excess_cost(self.problem, gain, self.bound))
        return None if found is None else float(found)

    def with_noise(self, name: str, gain: Mean) -> Mean | None:
        """The same for a noisy gain. A measure is linear in it, so its slope scales the noise."""
        span = abs(self.bound.value) + self.problem.model.period_scale
        at = (gain.value, self.bound.value, self.bound.value - span)
        value, top, below = (self.measure(name, point) for point in at)
        if value is None or top is None or below is None:
            return None
        return replace(gain * ((top - below) / span), value=value)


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
