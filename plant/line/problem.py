"""A line is a problem whose products have a left and a right part: a paired one, or a queue."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from type_mating.baselines.registry import BATCH, baselines_for, best_rule
from type_mating.baselines.rules.mate_all import batch_rule
from type_mating.core.errors import InputError, unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem, better_than_matching
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.resolving import Contender, find_contender, make, running

from ..reading.cells import matches

Line = Problem | QueueProblem


def load_line(problem: ProblemLike) -> Line:
    """A problem whose products have a left and a right part."""
    found = load_problem(problem)
    if not all(side_types(found)):
        raise InputError(
            f"{found.name} is of the {found.kind} model, which has no left and right parts; use "
            "compare to rank its rules, or advise --stock to decide now."
        )
    return cast(Line, found)


def side_types(problem: BaseProblem) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the left types and of the right types; none if the problem is no line."""
    if isinstance(problem, QueueProblem):
        return problem.left_types, problem.right_types
    return (problem.types, problem.types) if isinstance(problem, Problem) else ((), ())


def number_of(name: object, names: Sequence[str], what: str = "type") -> int:
    """The place of a name, whatever its letter case."""
    if places := matches(str(name), names):
        return places[0]
    raise unknown(what, name, names)


def better_twin(problem: BaseProblem) -> QueueProblem | None:
    """The paced twin of a paired problem in which matching at once may lose money."""
    if isinstance(problem, Problem) and better_than_matching(problem.values):
        return QueueProblem.twin_of(problem)
    return None


def best_baseline(line: Line, quick: bool = False) -> str:
    """The name of the best baseline that a line can afford; if `quick`, in a few seconds."""
    return best_rule(better_twin(line) or line, quick=quick)


def problem_for(line: Line, policy: str) -> Line:
    """The problem to make a policy for: the twin, if there is one and it may put off a match."""
    patient = policy.lower() in ("optimal", "lookahead", "max-weight")
    return (patient and better_twin(line)) or line


def rule_names(problem: Line) -> list[str]:
    """The baselines of a line. A queue's `lookahead` is slow, so `optimal` replaces it."""
    left_out = {"random", "quadratic"}
    if best_rule(problem) != "optimal":
        left_out.add("optimal")
    elif isinstance(problem, QueueProblem):
        left_out.add("lookahead")
    return [name for name in baselines_for(problem) if name not in left_out]


def make_policy(
    problem: BaseProblem, policy: Any, seed: int | None = None, steps: int | None = None
) -> Any:
    """A policy or a `BatchRule` from any way of naming one. A learner is trained on the spot."""
    if isinstance(policy, str | Path):
        policy = find_contender(str(policy))
    if not isinstance(policy, Contender):
        return policy
    if policy.is_baseline(BATCH):
        return batch_rule(problem)
    with running(policy):
        return make(policy, problem, seed, steps).source


def usual_rules(problem: Line) -> dict[str, Any]:
    """The rules that a plant would choose among. Of two that tie, the first is listed first."""
    rules: dict[str, Any] = {name: name for name in sorted(rule_names(problem), key=BATCH.__eq__)}
    if twin := better_twin(problem):
        rules[f"{best_rule(twin)} (paced twin)"] = make_policy(twin, best_rule(twin))
    return rules
