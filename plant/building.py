"""What to build, scrap and hold of an assembly's parts at hand."""

from __future__ import annotations

import collections
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.policies import Recurrent, ask
from type_mating.baselines.registry import baseline, baselines_for
from type_mating.core.arrays import Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.tabular.model import TabularModel
from type_mating.evaluation.adapters import as_policy

from .lines import is_quick, number_of

_MOST_PARTS = 20_000  # in all, since the policy is asked once for each step


@dataclass(frozen=True)
class BuildAdvice:
    """What to do with an assembly's parts.

    Attributes:
        build: how many to build of each recipe, which is named by its parts.
        scrap, hold: parts by kind.
        revenue: what the building and the scrap earn.
        remarks: where the policy alone did not settle it, and what was done.
    """

    build: dict[str, int]
    scrap: dict[str, int]
    hold: dict[str, int]
    revenue: float
    remarks: tuple[str, ...]


def default_rule(problem: BaseProblem) -> str:
    """The best baseline that needs no memory, and no long wait."""
    if problem.model.mechanics.hidden:
        order = ["averaged" if is_quick(problem) else "", "lookahead", "max-weight"]
    else:
        order = ["optimal" if is_quick(problem) else "", "lookahead", "max-weight", "quadratic"]
    return next(name for name in order if name in baselines_for(problem))


def advise_building(
    problem: BaseProblem, stock: Any, other: object, policy: Any, regime: int | None
) -> BuildAdvice:
    """Ask a policy until it waits, and bring in any parts beyond the stores' room one by one."""
    model = problem.model
    if not isinstance(model, TabularModel):
        raise InputError(f"{problem.name} has no parts to advise on; use compare or solve.")
    mechanics, kinds = model.mechanics, list(model.tables.kinds)
    if other is not None or not isinstance(stock, Mapping):
        raise InputError(
            f"{problem.name} has no left and right side; give its parts by kind, as in "
            f"--stock {kinds[0]}=2,{kinds[-1]}=1."
        )
    outside = np.zeros(len(kinds), np.int64)
    for name, count in stock.items():
        outside[number_of(name, kinds, "kind")] += whole_number(str(name), count, 0, _MOST_PARTS)
    if outside.sum() > _MOST_PARTS:
        raise InputError(f"Give at most {_MOST_PARTS:,} parts in all, not {outside.sum():,}.")
    state, remarks = _empty_state(problem, model, regime), []
    policy = default_rule(problem) if policy is None else policy
    policy = as_policy(problem, baseline(policy, problem) if isinstance(policy, str) else policy)
    if isinstance(policy, Recurrent):
        raise InputError(
            "This policy needs the history of arrivals, which a stock does not tell; use "
            f"{default_rule(problem)}."
        )
    if (np.bincount(mechanics.store, outside) > mechanics.capacities).any():
        remarks.append("Parts beyond a store's capacity are taken as arriving one by one.")
    counts, done = state[0, : len(kinds)], collections.Counter[int]()
    while True:
        _bring_in(model, counts, outside)
        answer = ask(problem, policy, state)
        taken, after, _ = model.carry_out(state, answer if answer.ndim == 1 else answer.argmax(1))
        if taken[0] == WAIT:
            break
        state[:] = after
        done[int(taken[0])] += 1
    scrapped, build = np.zeros(len(kinds), np.int64), collections.Counter[str]()
    for action, count in sorted(done.items()):
        if (words := model.describe(action)).startswith("scrap "):
            scrapped += count * mechanics.takes[action].astype(np.int64)
        else:
            build[words.removeprefix("build ")] += count
    scrap, hold = ({kinds[k]: int(n) for k, n in enumerate(of) if n} for of in (scrapped, counts))
    revenue = float(sum(model.revenues[action] * count for action, count in done.items()))
    return BuildAdvice(dict(build), scrap, hold, revenue, tuple(remarks))


def _empty_state(problem: BaseProblem, model: TabularModel, regime: int | None) -> Ints:
    """(1, D): no stock, in the regime."""
    states = model.starts[0]
    if len(states) == 1 or model.mechanics.hidden:
        if regime is not None:
            raise InputError(f"{problem.name} has no regime that is seen; leave out --regime.")
        return states[:1].copy()
    if regime is None:
        raise InputError(f"Say which regime holds now, with --regime 0 to {len(states) - 1}.")
    return states[[whole_number("--regime", regime, 0, len(states) - 1)]]


def _bring_in(model: TabularModel, counts: Ints, outside: Ints) -> None:
    """Fill the stores from `outside`, and then put one part more in, as an arrival would.

    The kind with most parts outside goes first, so that the stores keep the mix.
    """
    store = model.mechanics.store
    room = model.mechanics.capacities - np.bincount(store, counts).astype(np.int64)
    while outside.any():
        fitting = outside * (room[store] > 0)
        if not fitting.any() and room.min() < 0:
            return
        kind = int((fitting if fitting.any() else outside).argmax())
        counts[kind], outside[kind] = counts[kind] + 1, outside[kind] - 1
        room[store[kind]] -= 1
