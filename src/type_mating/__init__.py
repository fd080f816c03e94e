"""Dynamic type mating: Gymnasium environments, their exact optimum, and baselines.

Importing this registers `TypeMating-v0`, `TypeMatingQueue-v0` and `TypeMatingAssembly-v0`. The
names in `__all__`, here and in `envs`, `envs.wrappers`, `agents`, `benchmark` and `plant`, are
the supported interface. Each is imported when it is first used.
"""

import importlib.metadata as _metadata
import typing as _typing

import gymnasium as _gym

from type_mating.core.lazy import lazy_names as _lazy_names

if _typing.TYPE_CHECKING:
    from type_mating.baselines.bounds.upper import Bound, upper_bound
    from type_mating.baselines.exact.budget import set_memory_budget
    from type_mating.baselines.exact.solution import Solution
    from type_mating.baselines.exact.solver import load_solution, solve
    from type_mating.baselines.policies import Policy, Recurrent
    from type_mating.baselines.registry import baseline
    from type_mating.baselines.rules.mate_all import H1, BatchRule, batch_rule
    from type_mating.baselines.rules.thresholds import (
        TwoTypeSolution,
        solve_two_types,
        symmetric_threshold,
        threshold_gain,
    )
    from type_mating.baselines.simulation import Estimate
    from type_mating.core.errors import InputError, MissingExtraError, Notice, TooLargeError
    from type_mating.envs.assembly import AssemblyProblem
    from type_mating.envs.paired.problem import Panel, Problem
    from type_mating.envs.problems import (
        action_masks,
        as_queue,
        describe_action,
        load_problem,
        pair_action,
        save_problem,
    )
    from type_mating.envs.problems.catalog import problem_names
    from type_mating.envs.problems.families import random_problem
    from type_mating.envs.problems.ladders import ladder_problem
    from type_mating.envs.queue.problem import QueueProblem
    from type_mating.evaluation.datasets import Dataset, collect
    from type_mating.evaluation.gain import Evaluation, Evaluations, evaluate, evaluate_many
    from type_mating.evaluation.maps import PolicyMap, policy_map
    from type_mating.evaluation.mdp import MDP, mdp
    from type_mating.evaluation.regret import ActionLoss, Mistake, Regret, regret
    from type_mating.evaluation.task import Access, CurvePoint, Task
    from type_mating.evaluation.values import Values, values
else:
    __getattr__, __dir__ = _lazy_names(__name__)

__version__ = _metadata.version("type-mating")

__all__ = [
    "H1",
    "MDP",
    "Access",
    "ActionLoss",
    "AssemblyProblem",
    "BatchRule",
    "Bound",
    "CurvePoint",
    "Dataset",
    "Estimate",
    "Evaluation",
    "Evaluations",
    "InputError",
    "MissingExtraError",
    "Mistake",
    "Notice",
    "Panel",
    "Policy",
    "PolicyMap",
    "Problem",
    "QueueProblem",
    "Recurrent",
    "Regret",
    "Solution",
    "Task",
    "TooLargeError",
    "TwoTypeSolution",
    "Values",
    "action_masks",
    "as_queue",
    "baseline",
    "batch_rule",
    "collect",
    "describe_action",
    "evaluate",
    "evaluate_many",
    "ladder_problem",
    "load_problem",
    "load_solution",
    "mdp",
    "pair_action",
    "policy_map",
    "problem_names",
    "random_problem",
    "regret",
    "save_problem",
    "set_memory_budget",
    "solve",
    "solve_two_types",
    "symmetric_threshold",
    "threshold_gain",
    "upper_bound",
    "values",
]

for _name, _steps in (
    ("TypeMating", 1000),
    ("TypeMatingQueue", 2000),
    ("TypeMatingAssembly", 2000),
):
    _gym.register(
        id=f"{_name}-v0",
        entry_point=f"type_mating.envs:{_name}Env",
        vector_entry_point=f"type_mating.envs:{_name}VectorEnv",
        max_episode_steps=_steps,
    )
