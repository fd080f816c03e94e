"""What policies would have earned on the halves of a log."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.baselines.exact.budget import fits
from type_mating.baselines.policies import Rule, ask, sample
from type_mating.baselines.registry import baseline
from type_mating.baselines.rules.batch import BatchRule, batch_rule
from type_mating.core.arrays import Array
from type_mating.core.errors import InputError, notify
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike
from type_mating.envs.files import ProblemLike, load_problem, parse_file
from type_mating.envs.paired.problem import Problem
from type_mating.envs.registered import TypeMatingEnv
from type_mating.envs.transport import best_values
from type_mating.evaluation.adapters import as_policy

from .layout import LogFormat
from .logs import read_log


@dataclass(frozen=True)
class Earnings:
    """What a policy earned: `revenue`, with the last stock mated, less `holding_cost`."""

    policy: str
    total: float
    per_pair: float
    revenue: float
    holding_cost: float
    mean_stock: float


@dataclass(frozen=True)
class Replay:
    """The policies' earnings, from the highest down, over `pairs` periods.

    The last halves of the longer side have no partner, and earn and cost nothing.
    `arrival_total` is what mating every pair on arrival earns.
    """

    pairs: int
    unpartnered_left: int
    unpartnered_right: int
    arrival_total: float
    earnings: tuple[Earnings, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]


def usual_rules(problem: Problem) -> dict[str, Any]:
    """The rules that a plant would choose among."""
    names = ["optimal"] * fits(problem) + ["lookahead", "h2", "h1", "mate-on-arrival"]
    return {name: baseline(name, problem) for name in names} | {"batch": batch_rule(problem)}


def replay(
    problem: ProblemLike,
    log: PathLike,
    policies: Mapping[str, Any] | None = None,
    *,
    after: int | str | None = None,
    layout: LogFormat | None = None,
) -> Replay:
    """Run policies over a log's arrivals, each side in its logged order.

    Args:
        problem: a file from `fit` also says how its log was read; `layout` overrides that.
        policies: policies or a `BatchRule`, by name; the baselines by default.
        after: leave out this many halves, or a share such as "70%".
    """
    source, problem = problem, load_problem(problem)
    stored = _stored_layout(source)
    given = {key: value for key, value in vars(layout or LogFormat()).items() if value}
    if given.get("type_column"):
        stored = dataclasses.replace(stored, sites=None)
    layout = dataclasses.replace(stored, **given)
    by_sites = problem.panel is not None and not layout.type_column
    whole = read_log(log, layout, None if by_sites else problem.types)
    if by_sites and 2 ** len(whole.sites) != problem.num_types:
        raise InputError(
            f"{log} has {len(whole.sites)} sites ({', '.join(whole.sites)}), but {problem.name} "
            f"has {problem.num_types.bit_length() - 1}; choose the columns with --sites."
        )
    for warning in whole.warnings:
        notify(warning)
    part = whole if after is None else whole.split("--after", after)[1]
    left, right = part.sides
    pairs = min(len(left), len(right))
    if not pairs:
        raise InputError(f"No pair of halves is left after {after}; lower --after.")
    arrivals, earnings = np.column_stack([left[:pairs], right[:pairs]]), []
    for name, policy in (usual_rules(problem) if policies is None else policies).items():
        play = _in_batches if isinstance(policy, BatchRule) else _by_policy
        revenue, held = play(problem, policy, arrivals)
        cost = 2 * problem.holding_cost * held
        earnings.append(
            Earnings(name, revenue - cost, (revenue - cost) / pairs, revenue, cost, held / pairs)
        )
    earnings.sort(key=lambda row: -row.total)
    skipped = len(whole.halves) - len(part.halves)
    ignored = (*whole.ignored, *([f"halves up to --after: {skipped:,}"] if skipped else []))
    floor = float(problem.values[left[:pairs], right[:pairs]].sum())
    return Replay(
        pairs, len(left) - pairs, len(right) - pairs, floor, tuple(earnings), whole.read, ignored
    )


def _stored_layout(problem: ProblemLike) -> LogFormat:
    """The `[log]` table of a problem file that `load_problem` has accepted."""
    if isinstance(problem, Problem) or not Path(problem).is_file():
        return LogFormat()
    record: Any = parse_file(Path(problem))
    return LogFormat(**record.get("log", {}))


def _by_policy(problem: Problem, policy: Any, arrivals: Array) -> tuple[float, int]:
    """The revenue, and the pairs held summed over the periods."""
    policy, env = (
        as_policy(problem, policy),
        TypeMatingEnv(problem.replace(holding_cost=0.5), arrivals=arrivals),
    )
    observation, info = env.reset()
    random, revenue, held = np.random.default_rng(0), 0.0, 0.0
    known: dict[bytes, Array] = {}
    with progress_bar("Replaying") as update:
        for period in range(len(arrivals)):
            answer = known.get(key := observation.tobytes())
            if answer is None:
                answer = ask(problem, policy, observation[None].astype(np.int16))
                if isinstance(policy, Rule) and len(known) < 10**7 // problem.num_actions:
                    known[key] = answer
            action = answer if answer.ndim == 1 else sample(answer, random)
            observation, _, _, _, info = env.step(action.item())
            revenue += info["mating_revenue"] + info["match_revenue"]
            held += info["holding_cost"]  # at 0.5 a half, this counts pairs
            if period % 4096 == 0:
                update(period / len(arrivals), "")
    return revenue + info["stock_value"], round(held)


def _in_batches(problem: Problem, rule: BatchRule, arrivals: Array) -> tuple[float, int]:
    full, rest = divmod(len(arrivals), rule.size)
    revenue, types, step = 0.0, problem.num_types, rule.size * 4096
    for start in range(0, len(arrivals), step):
        piece = arrivals[start : start + step]
        places = np.arange(len(piece)) // rule.size * types
        counts = (np.bincount(places + side, minlength=places[-1] + types) for side in piece.T)
        revenue += best_values(problem.values, *(c.reshape(-1, types) for c in counts)).sum()
    return float(revenue), (full * rule.size * (rule.size - 1) + rest * (rest - 1)) // 2
