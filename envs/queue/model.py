"""The queue model as tables: two stores, and actions that take one or two parts.

A state has the counts of the m left types, those of the n right types, and the turn, which is 1
between the two parts of a paced pair. Action 0 waits, action `1 + t*n + u` mates left `t` with
right `u`, and the last m + n each scrap one part. A paced line never scraps, so that its sides stay
in step, and its capacity is not enforced at turn 1.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import whole_number

from ..fluid import cheapest_prices, scale_of, turnover
from ..interface.mechanics import Layer
from ..interface.streams import RecordedRows, Recording, recorded_pairs
from ..tabular.mechanics import TabularMechanics, by_total, product, ways
from ..tabular.model import TabularModel

if TYPE_CHECKING:
    from .problem import QueueProblem


class QueueMechanics(TabularMechanics):
    """`lefts` and `rights` types, and room for `capacity` parts of each side."""

    kind = "queue"

    def __init__(self, lefts: int, rights: int, capacity: int, paced: bool) -> None:
        self._arguments = {"lefts": lefts, "rights": rights, "capacity": capacity, "paced": paced}
        self.lefts, self.rights, self.paced = lefts, rights, paced
        one = np.eye(lefts + rights, dtype=np.int16)
        pairs = (one[:lefts, None] + one[lefts:]).reshape(lefts * rights, -1)
        self.takes = np.concatenate([0 * one[:1], pairs, one])
        self.store, self.capacities = np.repeat([0, 1], [lefts, rights]), np.full(2, capacity)
        self.offered = np.ones((1 + paced, self.num_actions), bool)
        self.offered[:, -len(one) :] = not paced
        self.unlimited = 1 if paced else -1
        self._lay_out(np.arange(1 + paced, dtype=np.int16)[:, None])
        self.limits[1][-1] = capacity + 1  # the observation space has one bound for all entries
        self.state_words = f"whole numbers, unscaled: {lefts} left counts, {rights} right counts "
        if paced:
            self.state_words += (
                "and the turn, where the left parts are the right ones plus the turn (0 or 1), "
                f"and at most {capacity + 1}"
            )
        else:
            self.state_words += (
                f"and a turn of 0, with at most {capacity + 1} parts on one side and {capacity} "
                "on the other"
            )

    @property
    def spans(self) -> Ints:
        return np.append(super().spans[:-1], 1)  # the counts tell the turn

    def pair_action(self, left: int, right: int) -> int:
        left = whole_number("left", left, 0, self.lefts - 1)
        return 1 + left * self.rights + whole_number("right", right, 0, self.rights - 1)

    def valid(self, rows: Ints) -> Bools:
        if not self.paced:
            return super().valid(rows)
        (left, right), turn = self.totals(rows).T, rows[:, -1]
        return np.asarray((left <= self.capacity + 1) & (turn <= 1) & (left == right + turn))

    def layer(self, capacity: int) -> Layer:
        if not self.paced:
            return super().layer(capacity)
        m, n = self.lefts, self.rights
        afterstates = sum((ways(m, k) + ways(m, k + 1)) * ways(n, k) for k in range(capacity + 1))
        return Layer(afterstates, afterstates + ways(m, capacity + 1) * ways(n, capacity + 1))

    def list_states(self) -> Ints:
        if not self.paced:
            return super().list_states()
        left, right = (by_total(types, self.capacity + 1) for types in (self.lefts, self.rights))
        blocks = [(k, turn) for k in range(self.capacity + 2) for turn in (1, 0) if k >= turn]
        turns = self.phase_entries[:, None]
        return np.concatenate([product([left[k], right[k - t], turns[t]]) for k, t in blocks])


# Problems of one shape share their mechanics, since a vector environment may play thousands.
_mechanics = functools.lru_cache(maxsize=16)(QueueMechanics)


class QueueModel(TabularModel):
    """A step is the arrival of one part. The kinds are the left types, and then the right types.

    Attributes:
        pair_revenues: (m, n): the values, and both parts' scrap for a pair that doesn't fit.
    """

    env_id = "TypeMatingQueue-v0"
    money_keys = ("mating_revenue", "scrap_revenue", "holding_cost")

    mechanics: QueueMechanics

    def __init__(self, problem: QueueProblem) -> None:
        (m, n), scrap, fits = problem.values.shape, problem.scrap, ~np.isnan(problem.values)
        self._problem, self.paced = problem, problem.timing == "paced"
        self.pair_revenues = np.where(fits, problem.values, scrap[:m, None] + scrap[m:])
        self._fitting = np.pad(fits.ravel(), (1, m + n))
        kinds = [f"left {t}" for t in problem.left_types]
        kinds += [f"right {u}" for u in problem.right_types]
        words = [
            ("mate {} with {}" if fit else "scrap {} and {}").format(left, right)
            for left, row in zip(kinds[:m], fits.tolist(), strict=True)
            for right, fit in zip(kinds[m:], row, strict=True)
        ]
        revenues = np.concatenate([[0], self.pair_revenues.ravel(), scrap])
        rates = np.append(problem.left_rate * problem.left, problem.right_rate * problem.right)
        steps, is_left = problem.left_rate + problem.right_rate, np.arange(m + n) < m
        if self.paced:  # a left part at turn 0, which pays for the period; then a right part
            arrivals, costs = rates * [is_left, ~is_left], np.outer([1, 0], problem.holding_cost)
        else:
            arrivals, costs = rates[None] / steps, problem.holding_cost[None] / steps
        super().__init__(
            _mechanics(m, n, problem.capacity, self.paced),
            revenues=revenues,
            scrapped=np.where(self._fitting, 0, revenues),
            holding_costs=costs,
            arrivals=arrivals,
            switches=np.eye(len(arrivals))[::-1],
            steps_per_period=steps,
            kinds=kinds,
            actions=["wait", *words, *(f"scrap {part}" for part in kinds)],
        )
        self.rates, self.entries = rates, [*kinds, "turn"]

    @property
    def starts(self) -> tuple[Ints, Floats]:
        return self.mechanics.start[None], np.ones(1)

    @functools.cached_property
    def eager_scores(self) -> Floats:
        """The pair of highest value among those that fit."""
        return np.where(self._fitting, self.revenues, -np.inf)

    def has_one_gain(self, variant: str) -> bool:
        return True  # any pair can be mated or scrapped

    def stock(self, afterstates: Ints) -> Array:
        """In pairs."""
        parts = super().stock(afterstates)
        return np.asarray(parts * (1 - afterstates[:, -1]) if self.paced else parts / 2)

    @functools.cached_property
    def moves(self) -> Ints:
        """(K, D): what the arrival of each kind adds to a state."""
        moves = np.eye(len(self.rates), len(self.rates) + 1, dtype=np.int16)
        moves[:, -1] = 1 - 2 * self.mechanics.store if self.paced else 0
        return moves

    def recording(self, arrivals: ArrayLike, name: str) -> Recording:
        """Read rows of (side, type) or (side, type, time); if paced, of (left type, right type)."""
        lefts, rights = self._problem.left_types, self._problem.right_types
        if self.paced:
            pairs = recorded_pairs(arrivals, lefts, rights, name)
            kinds = (pairs + np.array([0, len(lefts)])).ravel()
            return Recording(kinds, np.ones(len(kinds)), np.arange(len(kinds) + 1) % 2)
        remedy = (
            'give a row (side, type) or (side, type, time) for each part: the side as "left" or '
            '"right" (or 0 or 1), the type as a number or a name, and the time in periods.'
        )
        rows, what = RecordedRows(arrivals, [2, 3], remedy), f"a type of that side of {name}"
        is_left = rows.numbers(0, ["left", "right"], "a side") == 0
        left, right = rows.numbers(1, lefts, what, is_left), rows.numbers(1, rights, what, ~is_left)
        kinds = np.where(is_left, left, len(lefts) + right)
        waits = rows.waits(2) * self.steps_per_period if rows.width == 3 else np.ones(len(kinds))
        return Recording(kinds, waits, np.zeros(len(kinds) + 1, np.int64))

    @functools.cached_property
    def _transport(self) -> tuple[Floats, Floats, Floats]:
        """The fluid relaxation as a transportation problem: its values and its two sides.

        Under random timing, scrapping a part is mating it with one more type on the other side.
        The published rules and agents rest on the prices of this form, which is also far quicker
        than the general one for 64 types a side.
        """
        problem, m = self._problem, self.mechanics.lefts
        if self.paced:
            return self.pair_revenues, problem.left, problem.right
        values, mean = np.pad(self.pair_revenues, (0, 1)), self.steps_per_period / 2
        values[:-1, -1], values[-1, :-1] = np.split(problem.scrap, [m])
        left = np.append(self.rates[:m], problem.right_rate)
        return values, left / mean, np.append(self.rates[m:], problem.left_rate) / mean

    @functools.cached_property
    def value_scale(self) -> float:
        problem = self._problem
        earnable = problem.values[np.ix_(problem.left > 0, problem.right > 0)]
        a_period = turnover(*self._transport) * self.steps_per_period / 2
        return scale_of(earnable, a_period / min(problem.left_rate, problem.right_rate))

    @property
    def period_scale(self) -> float:
        return self.value_scale * min(self._problem.left_rate, self._problem.right_rate)

    @functools.cached_property
    def fluid_prices(self) -> Floats:
        prices, m = cheapest_prices(*self._transport, self.value_scale), self.mechanics.lefts
        if not self.paced:
            prices = np.concatenate([prices[:m] + prices[-1], prices[m + 1 : -1] + prices[m]])
        prices.flags.writeable = False
        return prices

    @functools.cached_property
    def unit(self) -> float:
        """What a pair drawn at random loses against its fluid prices, plus holding it.

        Under random timing the sides drift apart whatever the types, so the unit has a floor.
        """
        problem, scale = self._problem, self.value_scale
        net = self.net_revenues(self.fluid_prices)[1 : 1 + problem.values.size]
        loss = float(np.outer(problem.left, problem.right).ravel() @ np.minimum(-net, scale))
        holding = 2 * float(self.rates @ self.holding_costs[0]) / self.steps_per_period
        return max(loss + holding, (1e-6 if self.paced else 0.1) * scale)

    def _most_legal(self, capacity: int) -> int:
        m, n = (min(types, capacity + 1) for types in self.pair_revenues.shape)
        return (m + 1) * (n + 1)

    @property
    def context(self) -> Floats:
        problem, fits = self._problem, ~np.isnan(self._problem.values)
        rates = [problem.left_rate, problem.right_rate]
        parts = (problem.left, problem.right, problem.holding_cost, problem.scrap)
        return np.concatenate([self.pair_revenues.ravel(), fits.ravel(), *parts, rates])
