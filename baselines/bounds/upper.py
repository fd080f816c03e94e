"""Upper bounds on the gain by name, and the one from splitting a panel's sites."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from type_mating.core.errors import InputError, real_number, unknown, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Panel, Problem
from type_mating.envs.problems import ProblemLike, load_problem

from ..exact.budget import fits
from ..exact.solver import is_affordable, shipped_optimum, solve
from .belief import belief_fits, belief_values
from .hindsight import hindsight_estimate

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
        method: one of `METHODS`. By default it is the optimum if that is quick or known, else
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
        return _tightest(problem)
    name = re.sub("[-_]", " ", str(method).strip().lower())
    if name == "hindsight":
        found = hindsight_estimate(problem, effort, seed)
        return Bound(found.high, name, found.value)
    if name in ("optimum", "iteration"):
        return _solved(problem)
    if name == "belief":
        return _belief_bound(problem)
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


def _tightest(problem: BaseProblem) -> Bound:
    bounds = [Bound(problem.model.fluid_bound, "fluid")]
    if problem.mechanics.hidden:
        if belief_fits(problem):
            bounds.append(_belief_bound(problem))
        if is_affordable(problem.informed):
            bounds.append(upper_bound(problem, "informed"))
    elif (shipped := shipped_optimum(problem)) is not None:
        return Bound(shipped[1], "optimum")
    elif is_affordable(problem):
        if (solved := _solved(problem)).exact:
            return solved
        bounds.append(solved)
    elif (split := site_split_bound(problem)) is not None:
        bounds.append(Bound(split, "site split"))
    return min(bounds, key=lambda bound: bound.value)


def _belief_bound(problem: BaseProblem) -> Bound:
    """Seeing the regime is worth more than any belief, so that bound caps a loose one."""
    found = belief_values(problem)
    bounds = [Bound(found.upper, "belief")]
    if not found.converged and is_affordable(problem.informed):
        bounds.append(upper_bound(problem, "informed"))
    return min(bounds, key=lambda bound: bound.value)


def _solved(problem: BaseProblem) -> Bound:
    solution = solve(problem)
    return Bound(solution.upper, "optimum" if solution.converged else "iteration")


def site_split_bound(problem: BaseProblem) -> float | None:
    """A panel's bound from smaller panels; None if it is no panel, or no smaller one fits.

    Value adds over sites, and the stock is at least the stock seen on any group of sites. So the
    gain is at most the sum of the groups' optima, when they share the holding cost and each may
    mate any number of pairs a period at the panel's capacity. Groups are as large as fits, up to
    half the sites, and every way to form them is tried.
    """
    if not isinstance(problem, Problem) or problem.panel is None:
        return None
    sites = problem.panel.sites
    for size in range((sites + 1) // 2, 0, -1):
        if fits(_group_problem(problem, problem.panel, tuple(range(size))), "any"):
            splits, bounds = list(_partitions(tuple(range(sites)), size)), {}
            groups = sorted(set(itertools.chain(*splits)))
            with progress_bar(f"Bounding {problem.name} by its sites") as update:
                for done, group in enumerate(groups):
                    update(done / len(groups), "")
                    bounds[group] = _group_bound(_group_problem(problem, problem.panel, group))
            return min(sum(bounds[group] for group in split) for split in splits)
    return None


@functools.lru_cache(maxsize=256)
def _group_bound(group: Problem) -> float:
    return solve(group, "any").upper


def _group_problem(problem: Problem, panel: Panel, sites: tuple[int, ...]) -> Problem:
    """The panel as seen on some of its sites, with their share of the holding cost."""
    part = Panel(len(sites), panel.good, panel.salvage)
    seen = (panel.bits[:, sites] @ 2 ** np.arange(len(sites))).astype(int)
    # Rounding lets alike groups be solved once; it moves the bound far less than the tolerance.
    left, right = (np.bincount(seen, side).round(14) for side in (problem.left, problem.right))
    cost = problem.holding_cost * len(sites) / panel.sites
    return Problem(
        part.values, left, right, cost, problem.capacity, name="a site group", panel=part
    )


def _partitions(sites: tuple[int, ...], size: int) -> Iterator[list[tuple[int, ...]]]:
    """Every split into groups of `size`, with one smaller group if sites are left over."""
    if not sites:
        yield []
        return
    for length in {size, len(sites) % size} - {0}:
        for others in itertools.combinations(sites[1:], length - 1):
            rest = tuple(site for site in sites[1:] if site not in others)
            for groups in _partitions(rest, size):
                yield [(sites[0], *others), *groups]
