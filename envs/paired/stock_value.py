"""What mating all of a lane's stock would earn, quickly enough to be had at every step.

That is a transportation problem. Up to four types it has a closed form. With five, its values are
memoised by state. With more, each lane keeps its last plan, which is repaired as its stock changes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import hashed
from type_mating.core.jit import adaptive, inlined, kernel

from ..transport import clear, empty_plans, value_of, workspace
from .bitpacked import TYPES, ClosedForm, closed_form, value_in_closed_form

if TYPE_CHECKING:
    from .problem import Problem

_MEMO_TYPES = 5


class Plans(NamedTuple):
    """For valuing stock of five types or more."""

    values: Floats  # (Q, T, T)
    plans: Ints  # (N, T, T), or a single one where lanes keep none
    prices: Floats
    work: Ints
    keys: Ints  # (slots,): a problem and a state, packed; 0 for empty stock; none with no memo
    memo: Floats  # (slots,)


def stock_valuers(values: Floats, lanes: int) -> tuple[ClosedForm | None, Plans | None]:
    """The first arguments of `value_stock`, for problems with `values` (Q, T, T)."""
    types = values.shape[1]
    if types <= TYPES:
        return closed_form(values, lanes), None
    if types > _MEMO_TYPES:
        count, slots = lanes, 0
    else:
        count, slots = 1, 2**15 if lanes > 1 else 2**11
    plans, prices = empty_plans(count, types)
    keys, memo = np.zeros(slots, np.int64), np.zeros(slots)
    return None, Plans(values, plans, prices, workspace(types), keys, memo)


@inlined
def value_stock(
    closed: ClosedForm | None,
    plans: Plans | None,
    problems: Ints,
    states: Ints,
    lanes: Array,
    out: Floats,
) -> None:
    """For each of `lanes` (uint32), put what mating all its stock earns in its place of `out`."""
    if closed is not None:
        value_in_closed_form(closed, problems, states, lanes, out)
    if plans is not None:
        _value_by_plans(plans, problems, states, lanes, out)


@kernel
def _value_by_plans(plans: Plans, problems: Ints, states: Ints, lanes: Array, out: Floats) -> None:
    for lane in lanes:
        values, state = plans.values[problems[lane]], states[lane]
        if not len(plans.keys):
            out[lane] = value_of(values, state, plans.plans[lane], plans.prices[lane], plans.work)
            continue
        key = np.int64(problems[lane])
        for t in range(_MEMO_TYPES - 1):  # the last entry follows from the others
            key = key * 2048 + state[t]
        slot = hashed(key, len(plans.keys))  # type: ignore[arg-type]
        if plans.keys[slot] != key:
            plan, prices = plans.plans[0], plans.prices[0]
            clear(plan, prices)
            plans.keys[slot] = key
            plans.memo[slot] = value_of(values, state, plan, prices, plans.work)
        out[lane] = plans.memo[slot]


@inlined
def forget_plan(plans: Plans | None, lane: int) -> None:
    """Drop a lane's plan, so that a new episode's values depend on it alone, to the last bit."""
    if plans is not None:  # noqa: SIM102  # numba drops dead code only behind a plain test
        if not len(plans.keys):
            clear(plans.plans[lane], plans.prices[lane])


class StockValueChange:
    """The expected change in the stock's value over a step, in each of some lanes of a problem."""

    def __init__(self, problem: Problem, lanes: int) -> None:
        valuers = stock_valuers(problem.values[None].copy(), lanes)
        self._chances = np.outer(problem.left, problem.right)
        self._fields = *valuers, np.zeros(lanes, np.int32), np.arange(lanes, dtype=np.uint32)

    def __call__(self, states: Ints, afterstates: Ints) -> Floats:
        """(N,): the change from `states`, by the actions that leave `afterstates`."""
        value, change = np.empty(len(states)), np.empty(len(states))
        _fill_change(self._chances, states, afterstates.copy(), *self._fields, value, change)
        return change


@adaptive(lambda chances, states, *_: 20 * states.size * len(chances))
def _fill_change(
    chances: Floats,
    states: Ints,
    afterstates: Ints,
    closed: ClosedForm | None,
    plans: Plans | None,
    problems: Ints,
    lanes: Array,
    value: Floats,
    out: Floats,
) -> None:
    value_stock(closed, plans, problems, states, lanes, value)
    for lane in lanes:
        out[lane] = -value[lane]
    for t in range(len(chances)):
        for u in range(len(chances)):
            if chances[t, u] > 0:
                for lane in lanes:
                    afterstates[lane, t] += 1
                    afterstates[lane, u] -= 1
                value_stock(closed, plans, problems, afterstates, lanes, value)
                for lane in lanes:
                    out[lane] += chances[t, u] * value[lane]
                    afterstates[lane, t] -= 1
                    afterstates[lane, u] += 1
