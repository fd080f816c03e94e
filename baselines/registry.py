"""The baselines by name, and the problems that each is for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from type_mating.core.errors import InputError, unknown
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems.files import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem

from .bounds.belief import has_two_hidden_regimes
from .exact.solver import solve
from .lookahead.fitting import fit_lookahead
from .policies import Recurrent, Rule
from .rules.batch import is_paced
from .rules.h1 import H1, best_h1
from .rules.h2 import H2
from .rules.longest_queue import LongestQueue
from .rules.max_weight import best_max_weight
from .rules.quadratic import Quadratic
from .rules.regimes import Averaged, Belief
from .rules.simple import MateOnArrival, RandomRule
from .rules.virtual_queue import best_virtual_queue

BATCH = "batch"


@dataclass(frozen=True)
class Baseline:
    """How to build a policy, and for which problems. `scope` says which, in words."""

    build: Callable[[Any], Rule | Recurrent]
    applies: Callable[[BaseProblem], bool] = lambda _: True
    scope: str = ""


def _is_paired(problem: BaseProblem) -> bool:
    return isinstance(problem, Problem)


def _is_assembly(problem: BaseProblem) -> bool:
    return isinstance(problem, AssemblyProblem)


def _has_regimes(problem: BaseProblem) -> bool:
    return isinstance(problem, AssemblyProblem) and problem.switch_rates is not None


def _refuse_batch(_: BaseProblem) -> Rule:
    raise InputError("batch is no policy of an environment; batch_rule(problem) gives its gain.")


BASELINES: dict[str, Baseline] = {
    "optimal": Baseline(
        lambda problem: solve(problem).policy,
        lambda p: not p.model.mechanics.hidden,
        "problems that hide nothing",
    ),
    "lookahead": Baseline(fit_lookahead),
    "quadratic": Baseline(Quadratic),
    "h2": Baseline(H2, _is_paired, "the paired model"),
    "h1": Baseline(best_h1, _is_paired, "the paired model"),
    "max-weight": Baseline(
        best_max_weight,
        lambda p: isinstance(p, QueueProblem | AssemblyProblem),
        "the queue and assembly models",
    ),
    "longest-queue": Baseline(LongestQueue, _is_assembly, "the assembly model"),
    "virtual-queue": Baseline(best_virtual_queue, _is_assembly, "the assembly model"),
    "belief": Baseline(Belief, has_two_hidden_regimes, "two hidden regimes"),
    "averaged": Baseline(Averaged, _has_regimes, "assemblies with regimes"),
    BATCH: Baseline(_refuse_batch, is_paced, "lines with a pair each period"),
    "mate-on-arrival": Baseline(lambda p: H1(p, level=1) if _is_paired(p) else MateOnArrival(p)),
    "random": Baseline(RandomRule),
}


def baselines_for(problem: BaseProblem) -> list[str]:
    """The names of the baselines that make sense for a problem."""
    return [name for name, entry in BASELINES.items() if entry.applies(problem)]


def require_applies(name: str, problem: BaseProblem) -> None:
    """Refuse a baseline that makes no sense for a problem, naming those that do."""
    if name not in (others := baselines_for(problem)):
        raise InputError(
            f"{name} is for {BASELINES[name].scope}, so not for {problem.name}; use "
            f"{', '.join(others[:-1])} or {others[-1]}."
        )


def baseline(name: str, problem: ProblemLike) -> Any:
    """A policy by name.

    Args:
        name: for every model, "optimal", "lookahead", "quadratic", "mate-on-arrival" or "random".
            For the paired model also "h1" and "h2"; for queues and assemblies "max-weight"; for
            assemblies "longest-queue" and "virtual-queue"; with regimes "averaged"; and with two
            hidden regimes "belief".
        problem: a name, a problem file or a problem.

    Returns:
        A function of a batch of observations or of a single one. "virtual-queue" and "belief" have
        memory, and are each a `Recurrent`. H1 has its `level`, H2 its `thresholds`, and
        "max-weight" its `weight`.

    Raises:
        InputError: if the name is unknown, or the baseline makes no sense for the problem.
        TooLargeError: if it needs an exact solution that does not fit the memory budget.

    Examples:
        >>> baseline("h2", "paper-11")([5, -5, 0, 0])
        1
    """
    if not isinstance(name, str) or name.lower() not in BASELINES:
        raise unknown("baseline", name, BASELINES)
    problem = load_problem(problem)
    require_applies(name.lower(), problem)
    return BASELINES[name.lower()].build(problem)
