"""The two models that describe a line, how they differ, and the rules that a plant can run."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from type_mating.baselines.exact.budget import count_states, tables_fit
from type_mating.baselines.registry import baseline, baselines_for
from type_mating.baselines.rules.batch import batch_rule
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.envs.flows.transport import best_plan
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Panel, Problem, better_than_matching
from type_mating.envs.problems.files import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem

from .reading.cells import spelling

Line = Problem | QueueProblem

# The rules that can be run without a computer, from the simplest on.
HAND_RULES = ("mate-on-arrival", "batch", "h1", "h2", "max-weight")
_QUICK_STATES = 400_000


@dataclass(frozen=True)
class Traits:
    """What a line's model decides, beyond what `problem.model` tells.

    Attributes:
        types: the names of the left types and of the right types; none if it is no line.
        scrap: (m + n,), what scrapping a half earns; None if halves cannot be scrapped.
        panel: the sites, if the types are made of passes and fails.
        twin: the paced line with the same numbers, if matching at once may lose money.
        timed: whether a replay charges holding by the log's times, and not by pairs.
        many_states: whether solving is worth the wait only for small lines.
    """

    types: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    scrap: Floats | None = None
    panel: Panel | None = None
    twin: QueueProblem | None = None
    timed: bool = False
    many_states: bool = False


@functools.singledispatch
def traits(problem: BaseProblem) -> Traits:
    """The traits of a problem."""
    return Traits()


@traits.register
def _paired_traits(problem: Problem) -> Traits:
    twin = QueueProblem.twin_of(problem) if better_than_matching(problem.values) else None
    return Traits((problem.types, problem.types), panel=problem.panel, twin=twin)


@traits.register
def _queue_traits(problem: QueueProblem) -> Traits:
    types = problem.left_types, problem.right_types
    return Traits(types, problem.scrap, timed=True, many_states=True)


def load_line(problem: ProblemLike) -> Line:
    """A problem whose products have a left and a right half."""
    found = load_problem(problem)
    if not all(side_types(found)):
        raise InputError(
            f"{found.name} is of the {found.kind} model, which has no left and right halves; use "
            "compare to rank its rules, or advise --stock to decide now."
        )
    return cast(Line, found)


def side_types(problem: BaseProblem) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the left types and of the right types."""
    return traits(problem).types


def number_of(name: object, names: Sequence[str], what: str = "type") -> int:
    """The place of a name, whatever its letter case."""
    for key in (str, spelling):
        known = list(map(key, names))
        if key(str(name)) in known:
            return known.index(key(str(name)))
    raise unknown(what, name, names)


def better_twin(problem: BaseProblem) -> QueueProblem | None:
    """The paced twin of a paired problem in which matching at once may lose money."""
    return traits(problem).twin


def is_quick(problem: BaseProblem) -> bool:
    """Whether a problem can be solved exactly while someone waits."""
    return count_states(problem) <= _QUICK_STATES and tables_fit(problem)


def best_rule(problem: BaseProblem) -> str:
    """The name of the best baseline. A queue has so many states that few are solved for it."""
    solved = is_quick(problem) if traits(problem).many_states else tables_fit(problem)
    return "optimal" if solved else "lookahead"


def rule_names(problem: Line) -> list[str]:
    """The baselines of a line. A queue's `lookahead` is slow to fit, so it yields to `optimal`."""
    left_out = {"random", "quadratic"}
    if best_rule(problem) != "optimal":
        left_out.add("optimal")
    elif traits(problem).many_states:
        left_out.add("lookahead")
    return [name for name in baselines_for(problem) if name not in left_out]


def usual_rule(name: str, problem: Line) -> Any:
    """A baseline's policy, or its `BatchRule`."""
    return batch_rule(problem) if name == "batch" else baseline(name, problem)


def usual_rules(problem: Line) -> dict[str, Any]:
    """The rules that a plant would choose among. Of two that tie, the first is listed first."""
    names = sorted(rule_names(problem), key="batch".__eq__)
    rules = {name: usual_rule(name, problem) for name in names}
    if twin := better_twin(problem):
        rules[f"{best_rule(twin)} (paced twin)"] = baseline(best_rule(twin), twin)
    return rules


def plan_with_surplus(values: Floats, left: Ints, right: Ints, alone: Floats | None = None) -> Ints:
    """(m, n): the best plan for all halves but the longer side's surplus.

    A half that is left over earns `alone` (m + n,), or nothing.
    """
    surplus, padded = left.sum() - right.sum(), np.pad(values, (0, 1))
    if alone is not None:
        padded[:-1, -1], padded[-1, :-1] = np.split(alone, [len(left)])
    sides = np.append(left, max(-surplus, 0)), np.append(right, max(surplus, 0))
    return best_plan(padded, *sides)[:-1, :-1].copy()
