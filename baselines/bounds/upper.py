"""Gains that no policy can pass."""

from __future__ import annotations

import re
from dataclasses import dataclass

from type_mating.core.errors import InputError, real_number, unknown, whole_number
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import ProblemLike, load_problem

from ..exact.optima import shipped_optimum
from ..exact.solver import at_hand, solve
from .belief import belief_fits, belief_values
from .hindsight.estimate import hindsight_estimate
from .sites import site_split_bound

METHODS = ("hindsight", "optimum", "iteration", "belief", "informed", "site split", "fluid")


@dataclass(frozen=True)
class Bound:
    """An upper bound on the gain, by one of `METHODS`.

    "iteration" is the upper value of a solver that reached its cap. "hindsight" alone is
    simulated: its `value` is the upper end of the 95% interval around its `estimate`.
    """

    value: float
    method: str
    estimate: float | None = None

    @property
    def exact(self) -> bool:
        """Whether the bound is the optimum itself."""
        return self.method == "optimum"

    @property
    def simulated(self) -> bool:
        """Whether the value is an estimate's upper 95% limit, and so not certain."""
        return self.method == "hindsight"

    @property
    def label(self) -> str:
        """What to call it in a table: "optimum", or such as "fluid bound"."""
        if self.exact:
            return self.method
        if self.simulated:
            return f"{self.method} bound (upper 95% limit of an estimate)"
        return f"{self.method} bound"


def upper_bound(
    problem: ProblemLike, method: str | None = None, *, effort: float = 1.0, seed: int = 0
) -> Bound:
    """A gain that no policy passes.

    Args:
        problem: a name, a problem file or a problem.
        method: one of `METHODS`. By default it is the optimum if that is at hand, else
            the site split, else the fluid bound. "hindsight" is far tighter on large problems,
            and takes a few minutes. With hidden regimes it is "belief" for two of them, and
            otherwise "informed", the optimum of a policy that sees the regime.
        effort: scales the work of "hindsight", from 0.01 to 100.
        seed: chooses the arrivals that "hindsight" draws.

    Returns:
        The bound, with its method.

    Raises:
        InputError: if the method is unknown, or the problem has no such bound.
        TooLargeError: if "optimum" is asked for, and does not fit the memory budget.

    Example:
        >>> round(upper_bound("paper-11", "fluid").value, 2)
        9.38
    """
    problem, (effort, seed) = load_problem(problem), check_work(effort, seed)
    if method is None:
        return _tightest_at_hand(problem)
    name = re.sub("[-_]", " ", str(method).strip().lower())
    if name == "hindsight":
        found = hindsight_estimate(problem, effort, seed)
        return Bound(found.high, name, found.value)
    if name in ("optimum", "iteration"):
        return _solved(problem)
    if name == "belief":
        return Bound(belief_values(problem).upper, name)
    if name == "informed":
        return Bound(solve(problem.informed).upper, name)
    if name == "fluid":
        return Bound(problem.model.fluid_bound, name)
    if name != "site split":
        raise unknown("method", method, METHODS)
    if (split := site_split_bound(problem)) is None:
        raise InputError(
            f"{problem.name} has no site split bound, which needs a panel of the paired model "
            "whose single sites fit the memory budget; use the method hindsight or fluid."
        )
    return Bound(split, name)


def check_work(effort: float, seed: int) -> tuple[float, int]:
    """The effort and the seed of a hindsight bound, if they are valid."""
    return real_number("effort", effort, 0.01, 100), whole_number("seed", seed, 0)


def _tightest_at_hand(problem: BaseProblem) -> Bound:
    bounds = [Bound(problem.model.fluid_bound, "fluid")]
    if problem.model.mechanics.hidden:
        if belief_fits(problem):
            bounds.append(upper_bound(problem, "belief"))
        if at_hand(problem.informed):
            bounds.append(upper_bound(problem, "informed"))
    elif (shipped := shipped_optimum(problem)) is not None:
        return Bound(shipped.upper, "optimum")
    elif at_hand(problem):
        if (solved := _solved(problem)).exact:
            return solved
        bounds.append(solved)
    elif (split := site_split_bound(problem)) is not None:
        bounds.append(Bound(split, "site split"))
    return min(bounds, key=lambda bound: bound.value)


def _solved(problem: BaseProblem) -> Bound:
    solution = solve(problem)
    return Bound(solution.upper, "optimum" if solution.converged else "iteration")
