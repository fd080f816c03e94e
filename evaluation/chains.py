"""The long run of the Markov chain that a policy induces, and how closely it is found."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from type_mating.baselines.exact.chain import Chain, NotExactError, TooManyStatesError, explore
from type_mating.baselines.exact.markov import LongRun, gain_between, long_run
from type_mating.baselines.policies import Policy
from type_mating.core.arrays import Floats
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
    run = long_run(*_from_one_start(chain), _tolerance(problem), chain.planar)
    return LongRun(run.shares[-len(chain.held) :], run.low, run.high)


def gain_bounds(problem: BaseProblem, chain: Chain) -> tuple[float, float]:
    """Proved bounds on a chain's gain for a period, which take less work than `settle`."""
    low, high = gain_between(*_from_one_start(chain), _tolerance(problem), chain.planar)
    return low * problem.model.steps_per_period, high * problem.model.steps_per_period


def _from_one_start(chain: Chain) -> tuple[sparse.csr_array, Floats]:
    """A chain's transitions and rewards, with a new state 0 that leads to its several starts."""
    if len(chain.starts) == 1:
        return chain.transitions, chain.rewards
    size = len(chain.held)
    first = sparse.csr_array(np.pad(chain.starts, (0, size - len(chain.starts)))[None])
    blocks = [[sparse.csr_array((1, 1)), first], [None, chain.transitions]]
    return sparse.block_array(blocks, format="csr"), np.append(0.0, chain.rewards)


def slack_of(problem: BaseProblem, gain: float) -> float:
    """The solver's and the evaluator's tolerances together."""
    return 4e-8 * max(problem.model.period_scale, abs(gain))
