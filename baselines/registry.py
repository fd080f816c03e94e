"""The package's own policies, one row a name: the baselines, and the agents that learn.

Raise a row's `revision` when a change would change that policy's results. By it a sweep tells
whether its stored results still hold. A search by simulation that settles a near tie another way
is no revision.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from type_mating.core.errors import InputError, unknown
from type_mating.envs.assembly import AssemblyProblem
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem

from .bounds.belief import Belief, belief_fits, has_two_hidden_regimes
from .exact.budget import count_states, fits, tables_fit
from .exact.solver import is_affordable, solve
from .lookahead import fit_lookahead
from .policies import Recurrent, Rule
from .rules.mate_all import H1, best_h1, is_paced
from .rules.simple import Averaged, LongestQueue, MateOnArrival, Quadratic, RandomRule
from .rules.thresholds import H2
from .rules.tuned import best_max_weight, best_virtual_queue

BATCH = "batch"
_QUICK_STATES = 400_000

# What a policy is told. General: observations, masks and rewards. Structured: also the model's
# form, what actions do, or the same arrivals twice. Informed: also the problem's numbers.
Knowledge = Literal["general", "structured", "informed"]


@dataclass(frozen=True, kw_only=True)
class Builtin:
    """A row of the registry.

    Attributes:
        applies: whether it makes sense for a problem; `scope` says for which, in words.
        affordable: whether what it must solve for a problem fits the memory budget.
        revision: by default the first release's version, which is what its sweeps stored.
    """

    knowledge: Knowledge = "informed"
    applies: Callable[[Any], bool] = lambda _: True
    scope: str = ""
    affordable: Callable[[Any], bool] = lambda _: True
    revision: str = "0.1.0"


@dataclass(frozen=True)
class Baseline(Builtin):
    """A policy that is computed from the problem.

    Attributes:
        fitted: whether it is fitted by gradient steps, and so differs a little between processors.
    """

    build: Callable[[Any], Rule | Recurrent]
    fitted: bool = False


@dataclass(frozen=True)
class Agent(Builtin):
    """A policy that is learned.

    Attributes:
        entry: its function of a `Task`, as `module:name`, so that it can be listed unimported.
            None for those that need torch, which `agents.train` makes from their names.
    """

    entry: str | None = None


def _is_paired(problem: BaseProblem) -> bool:
    return isinstance(problem, Problem)


def _is_assembly(problem: BaseProblem) -> bool:
    return isinstance(problem, AssemblyProblem)


def _hides_nothing(problem: BaseProblem) -> bool:
    return not problem.mechanics.hidden


def _refuse_batch(_: BaseProblem) -> Rule:
    raise InputError("batch is no policy of an environment; batch_rule(problem) gives its gain.")


REGISTRY: dict[str, Builtin] = {
    "optimal": Baseline(
        lambda problem: solve(problem).policy,
        applies=_hides_nothing,
        scope="problems that hide nothing",
        affordable=fits,
    ),
    "lookahead": Baseline(fit_lookahead, fitted=True, revision="0.4.0"),
    "quadratic": Baseline(Quadratic, revision="0.4.0"),
    "h2": Baseline(H2, applies=_is_paired, scope="the paired model"),
    "h1": Baseline(best_h1, applies=_is_paired, scope="the paired model"),
    "max-weight": Baseline(
        best_max_weight,
        applies=lambda problem: isinstance(problem, QueueProblem | AssemblyProblem),
        scope="the queue and assembly models",
        revision="0.4.0",
    ),
    "longest-queue": Baseline(LongestQueue, applies=_is_assembly, scope="the assembly model"),
    "virtual-queue": Baseline(best_virtual_queue, applies=_is_assembly, scope="the assembly model"),
    "belief": Baseline(
        Belief, applies=has_two_hidden_regimes, scope="two hidden regimes", affordable=belief_fits
    ),
    "averaged": Baseline(
        Averaged,
        applies=lambda problem: _is_assembly(problem) and problem.switch_rates is not None,
        scope="assemblies with regimes",
        affordable=lambda problem: is_affordable(problem.averaged),
    ),
    BATCH: Baseline(_refuse_batch, applies=is_paced, scope="lines with a pair each period"),
    "mate-on-arrival": Baseline(lambda p: H1(p, level=1) if _is_paired(p) else MateOnArrival(p)),
    "random": Baseline(RandomRule, knowledge="general"),
    "ppo": Agent(revision="0.4.0"),
    "dqn": Agent(revision="0.4.0"),
    "ppo-free": Agent(knowledge="structured", revision="0.2.0"),
    "dqn-free": Agent(knowledge="structured", revision="0.2.0"),
    "ppo-plain": Agent(knowledge="general", revision="0.2.0"),
    "dqn-plain": Agent(knowledge="general", revision="0.3.0b"),
    "ppo-average": Agent(knowledge="general", revision="0.3.0"),
    "ppo-memory": Agent(knowledge="structured"),
    "afterstate": Agent(knowledge="general", revision="0.4.0"),
    "estimate": Agent(
        "type_mating.agents.estimate:train",
        knowledge="structured",
        applies=_hides_nothing,
        scope="problems that hide nothing",
    ),
}
BASELINES = {name: row for name, row in REGISTRY.items() if isinstance(row, Baseline)}
AGENTS = {name: row for name, row in REGISTRY.items() if isinstance(row, Agent)}


def revision_of(name: str) -> str:
    """The revision of a baseline or an agent."""
    return REGISTRY.get(name, Builtin()).revision


def baselines_for(problem: BaseProblem) -> list[str]:
    """The names of the baselines that make sense for a problem."""
    return [name for name, row in BASELINES.items() if row.applies(problem)]


def require_applies(name: str, problem: BaseProblem) -> None:
    """Refuse a baseline or an agent that is not for a problem, naming the baselines that are."""
    if not REGISTRY[name].applies(problem):
        *others, last = baselines_for(problem)
        raise InputError(
            f"{name} is for {REGISTRY[name].scope}, so not for {problem.name}; use "
            f"{', '.join(others)} or {last}."
        )


def reference_rule(problem: BaseProblem) -> str:
    """The name of the usual rule for a problem, which reports compare with."""
    if _is_assembly(problem) and not _hides_nothing(problem):
        return "averaged"
    usual = "h2", "max-weight", "mate-on-arrival"
    return next(name for name in usual if BASELINES[name].applies(problem))


def is_quick(problem: BaseProblem) -> bool:
    """Whether a problem can be solved exactly while someone waits."""
    return count_states(problem) <= _QUICK_STATES and tables_fit(problem)


def best_rule(problem: BaseProblem, *, quick: bool = False) -> str:
    """The name of the best baseline that has no memory and can be afforded.

    A paired problem is solved whenever its tables fit, unless the answer must be `quick`. The other
    models take longer for each state, and are solved only if that is quick.
    """
    if not (is_quick(problem) if quick or not _is_paired(problem) else tables_fit(problem)):
        return "lookahead"
    return "optimal" if _hides_nothing(problem) else "averaged"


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
