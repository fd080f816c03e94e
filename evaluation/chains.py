"""The long run of the Markov chain that a policy induces, and how closely it is found."""

from __future__ import annotations

from type_mating.baselines.exact.chain import Chain, NotExactError, TooManyStatesError, explore
from type_mating.baselines.exact.markov import LongRun, MarkovChain
from type_mating.baselines.policies import Policy
from type_mating.core.errors import InputError, TooLargeError
from type_mating.envs.interface.problem import BaseProblem


def chain_of(problem: BaseProblem, policy: Policy, patient: bool = True) -> Chain:
    """The Markov chain that a policy induces, once it has shown no memory. See `explore`."""
    return explore(problem, policy, patient)


def _tolerance(problem: BaseProblem) -> float:
    """How closely a chain's gain for a step is found."""
    return 1e-8 * problem.model.period_scale / problem.model.steps_per_period


def refusal(problem: BaseProblem, reason: NotExactError) -> InputError:
    """The error for exact work on a policy that allows none."""
    kind = TooLargeError if isinstance(reason, TooManyStatesError) else InputError
    cause = f"The policy cannot be evaluated exactly on {problem.name}: {reason}"
    return kind(f"{cause}. evaluate can simulate it.")


def settle(problem: BaseProblem, chain: Chain) -> LongRun:
    """The long run of a policy's chain, with its gain for a step."""
    afterstates = MarkovChain(chain.transitions, chain.starts, chain.planar)
    return afterstates.long_run(chain.rewards, _tolerance(problem))


def gain_bounds(problem: BaseProblem, chain: Chain) -> tuple[float, float]:
    """Proved bounds on a chain's gain for a period."""
    run, steps = settle(problem, chain), problem.model.steps_per_period
    return run.low * steps, run.high * steps


def slack_of(problem: BaseProblem, gain: float) -> float:
    """The solver's and the evaluator's tolerances together."""
    return 4e-8 * max(problem.model.period_scale, abs(gain))
