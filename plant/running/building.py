"""What to build, scrap and hold of an assembly's parts at hand."""

from __future__ import annotations

import collections
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.registry import best_rule
from type_mating.core.arrays import Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.tabular.model import TabularModel
from type_mating.evaluation.resolving import find_contender

from ..line.problem import make_policy, number_of
from .decider import Decider

_MOST_PARTS = 20_000  # in all, since the policy is asked once for each step


@dataclass(frozen=True)
class BuildAdvice:
    """What to do with an assembly's parts.

    Attributes:
        build: how many to build of each recipe, which is named by its parts.
        scrap, hold: parts by kind.
        revenue: what the building and the scrap earn.
        remarks: where the policy alone did not settle it, and what was done.
        policy: its name, if it has one.
    """

    build: dict[str, int]
    scrap: dict[str, int]
    hold: dict[str, int]
    revenue: float
    remarks: tuple[str, ...]
    policy: str = ""


def advise_building(
    problem: BaseProblem,
    stock: Any,
    other: object,
    policy: Any,
    regime: int | None,
    *training: int | None,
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
    policy, name = best_rule(problem) if policy is None else policy, ""
    if isinstance(policy, str):
        policy = find_contender(policy)
        name = policy.name
    decider = Decider(problem, make_policy(problem, policy, *training))
    if (np.bincount(mechanics.store, outside) > mechanics.capacities).any():
        remarks.append("Parts beyond a store's capacity are taken as arriving one by one.")
    *steps, (_, last) = decider.until_it_waits(state, lambda held: _bring_in(model, held, outside))
    counts, done = last[: len(kinds)], collections.Counter(action for action, _ in steps)
    scrapped, build = np.zeros(len(kinds), np.int64), collections.Counter[str]()
    for action, count in sorted(done.items()):
        if (words := model.describe(action)).startswith("scrap "):
            scrapped += count * mechanics.takes[action].astype(np.int64)
        else:
            build[words.removeprefix("build ")] += count
    scrap, hold = ({kinds[k]: int(n) for k, n in enumerate(of) if n} for of in (scrapped, counts))
    revenue = float(sum(model.revenues[action] * count for action, count in done.items()))
    return BuildAdvice(dict(build), scrap, hold, revenue, tuple(remarks), name)


def _empty_state(problem: BaseProblem, model: TabularModel, regime: int | None) -> Ints:
    """(D,): no stock, in the regime."""
    states = model.starts[0]
    if len(states) == 1 or model.mechanics.hidden:
        if regime is not None:
            raise InputError(f"{problem.name} has no regime that is seen; leave out --regime.")
        return np.asarray(states[0])
    if regime is None:
        raise InputError(f"Say which regime holds now, with --regime 0 to {len(states) - 1}.")
    return np.asarray(states[whole_number("--regime", regime, 0, len(states) - 1)])


def _bring_in(model: TabularModel, held: Ints, outside: Ints) -> Ints:
    """A state with its stores filled from `outside`, and one part more, as an arrival would be.

    The kind with most parts outside goes first, so that the stores keep the mix.
    """
    store, state = model.mechanics.store, held.copy()
    counts = state[: len(outside)]
    room = model.mechanics.capacities - np.bincount(store, counts).astype(np.int64)
    while outside.any():
        fitting = outside * (room[store] > 0)
        if not fitting.any() and room.min() < 0:
            break
        kind = int((fitting if fitting.any() else outside).argmax())
        counts[kind], outside[kind] = counts[kind] + 1, outside[kind] - 1
        room[store[kind]] -= 1
    return state
