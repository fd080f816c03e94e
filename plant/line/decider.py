"""Asking a policy, carrying out its answer, and asking again: for any stock, and over a log.

A policy answers only for stock that is within the capacity, and on a paired line only for equal
sides. Larger stock is cut down first, guided by the best plan for mating everything: its least
costly pairs are mated outright, and the parts that it leaves over are not shown to the policy.

A *kind* is a left type's number, or the number of left types plus a right type's.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.policies import Recurrent, Rule, player, sample
from type_mating.baselines.rules.mate_all import BatchRule
from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import as_queue
from type_mating.envs.queue.problem import QueueProblem
from type_mating.envs.transport import best_plan
from type_mating.evaluation.resolving import find_contender, resolve

from ..ledger import NOBODY, Fates
from ..measured.classes import Gauge
from ..measured.line import MeasuredLine
from ..measured.pairing import best_pairs, offsets
from ..measured.rules import FITTED, ReadingRule, is_reading_rule
from ..reading.log import is_usable
from .problem import Line, best_baseline, better_twin, make_policy, problem_for
from .record import Record

_MOST_CACHED = 200_000

# The left and the right kind that a step takes. NOBODY for one means that the other is scrapped.
Take = tuple[int, int]


@dataclass(frozen=True)
class MatingPlan:
    """The `pairs` (m, n) to mate, and the parts to `scrap` (m + n,), by kind.

    A pair that doesn't fit may be among the `pairs`; both its parts are then scrap.
    """

    pairs: Ints
    scrap: Ints
    remarks: list[str]

    def takes(self) -> collections.Counter[Take]:
        """How often each step is taken."""
        m = len(self.pairs)
        pairs = {(t, m + u): int(self.pairs[t, u]) for t, u in np.argwhere(self.pairs).tolist()}
        alone = np.flatnonzero(self.scrap).tolist()
        return collections.Counter(
            pairs | {(k, NOBODY) if k < m else (NOBODY, k): int(self.scrap[k]) for k in alone}
        )


class Decider:
    """A policy of any model, with its answers cached.

    Attributes:
        problem: the one whose states the policy sees.
    """

    def __init__(self, problem: BaseProblem, policy: Any) -> None:
        if isinstance(policy, BatchRule):
            raise InputError("batch goes by the clock, which a stock does not tell; use replay.")
        self.problem, self.policy = problem, resolve(problem, policy)
        self._ask = player(problem, self.policy, 1)
        self._cache: dict[bytes, tuple[int, Ints]] = {}

    def act(self, state: Ints, random: np.random.Generator | None = None) -> tuple[int, Ints]:
        """The action that is carried out in a state (D,), and its afterstate.

        Of a policy's probabilities the highest is taken, unless `random` is given to draw one.
        """
        if (known := self._cache.get(key := state.tobytes())) is not None:
            return known
        chosen = answer = self._ask(state[None])
        if answer.ndim == 2:
            chosen = sample(answer, random) if random else answer.argmax(axis=1)
        taken, after, _ = self.problem.model.carry_out(state[None], chosen)
        outcome = int(taken[0]), after[0]
        if isinstance(self.policy, Rule) and answer.ndim == 1 and len(self._cache) < _MOST_CACHED:
            self._cache[key] = outcome
        return outcome

    def until_it_waits(
        self, state: Ints, refill: Callable[[Ints], Ints] = lambda state: state
    ) -> Iterator[tuple[int, Ints]]:
        """Each action with its state, the last being to wait. `refill` goes before each."""
        if isinstance(self.policy, Recurrent):
            raise InputError(
                "This policy needs the history of arrivals, which a stock does not tell; use one "
                "with no memory, such as the default."
            )
        action, after = None, state.astype(np.int16)
        while action != WAIT:
            state = refill(after)
            action, after = self.act(state)
            yield action, state


class TypeRule(Decider):
    """A policy on a line of types.

    Attributes:
        line: the line. `problem` is its paced twin, if the policy was made for that.
        queue: the line as a queue, which has a scrap value and a holding cost for each kind.
    """

    problem: Line

    def __init__(self, line: Line, policy: Any, name: str = "") -> None:
        self.line, self.name, self._twin = line, name, better_twin(line)
        on_twin = self._twin and getattr(policy, "problem", None) == self._twin
        super().__init__(self._twin if self._twin and on_twin else line, policy)
        self.queue, self._lefts = as_queue(line), len(line.left)

    def decide(self, sides: Array, types: Array, waiting: int = 0) -> Fates:
        """The fates of parts (N,) and (N,), of which the first `waiting` are in the racks.

        Of a type the oldest part goes first, and no rack is left over capacity.
        """
        return TypeRacks(self, sides, np.ravel(types)).decide(waiting)

    def replay(self, kinds: Ints) -> Fates:
        """The fates of a log's parts, with one action for each step of the environment."""
        paired, m = isinstance(self.problem, Problem), self._lefts
        state, random = self.problem.mechanics.start, np.random.default_rng(0)
        moves = list(np.eye(m, dtype=np.int16) if paired else self.queue.model.moves)
        arrivals, steps, takes = kinds.tolist(), [], []
        with progress_bar("Replaying") as update:
            for part in range(0, len(kinds), 1 + paired):
                state = state if paired else state + moves[arrivals[part]]
                action, after = self.act(state, random)
                found = self._takes(action, state)
                steps += [part - paired] * len(found)
                if paired:  # the environment acts before a pair arrives, and matches it at once
                    t, u = arrivals[part], arrivals[part + 1] - m
                    equal = [t] if t == u else [t] * int(after[t] < 0) + [u] * int(after[u] > 0)
                    found = found + [(k, m + k) for k in equal]
                    steps += [part + 1] * len(equal)
                    after = after + moves[t] - moves[u]
                takes += found
                state = after
                if part % 4096 == 0:
                    update(part / len(kinds), "")
        return _oldest_first(self.queue, kinds, steps, takes)

    def plan(self, left: Ints, right: Ints) -> MatingPlan:
        """What the policy does with any counts of each type, even far past the capacity."""
        queued = isinstance(self.problem, QueueProblem)
        plan = self._queue_plan(left, right) if queued else self._paired_plan(left, right)
        if self._twin:
            end = ". This policy does so; the default one does not."
            end = ", so equal types are matched only where that is best." if queued else end
            plan.remarks.insert(
                0, f"With these values, matching equal types at once may lose money{end}"
            )
        return plan

    def steps(self, counts: Ints) -> tuple[collections.Counter[Take], list[str]]:
        """What the policy does with a rack of so many parts (m + n,), and any remarks."""
        problem, left, right = self.problem, counts[: self._lefts], counts[self._lefts :]
        fewer, more = sorted((int(left.sum()), int(right.sum())))
        is_state = fewer == more if problem.model.paced else fewer <= problem.capacity
        if isinstance(problem, QueueProblem) and is_state and more <= problem.capacity + 1:
            return collections.Counter(self._all_takes(np.append(counts, 0))), []
        plan = self.plan(left, right)
        return plan.takes(), plan.remarks

    @functools.cached_property
    def losses(self) -> Floats:
        """(m, n): what mating each pair of types loses, against finding each a good partner."""
        if isinstance(self.problem, Problem):
            matches = np.diag(self.problem.values)
            return np.asarray((matches[:, None] + matches) / 2 - self.problem.values)
        prices = self.problem.model.fluid_prices
        return np.asarray(prices[: self._lefts, None] + prices[self._lefts :] - _worth(self.queue))

    def _paired_plan(self, left: Ints, right: Ints) -> MatingPlan:
        """Match equal types, then mate what the policy mates."""
        matched = np.minimum(left, right)
        plan = MatingPlan(
            np.diag(matched), np.zeros(2 * len(left), np.int64), _on_surplus(left, right)
        )
        rest = _best_pairing(self.problem.values, left - matched, right - matched)
        self._make_room(plan, rest, 1)
        self._follow(plan, rest.sum(axis=1) - rest.sum(axis=0))
        return plan

    def _queue_plan(self, left: Ints, right: Ints) -> MatingPlan:
        """Mate and scrap what the policy does."""
        paced = self.queue.model.paced
        rest = _best_pairing(_worth(self.queue), left, right)
        spare = np.concatenate([left - rest.sum(axis=1), right - rest.sum(axis=0)])
        remarks = _on_surplus(left, right) if paced else []
        plan = MatingPlan(np.zeros_like(rest), np.zeros_like(spare), remarks)
        self._make_room(plan, rest, int(paced))
        room = 0 if paced else self.problem.capacity - rest.sum()
        shown = _share_of(spare, room)
        state = np.concatenate([rest.sum(axis=1), rest.sum(axis=0)]) + shown
        self._follow(plan, np.append(state, 0))
        if not paced and (spare > shown).any():  # it saw a full rack, but the user has more room
            plan.scrap[spare > 0] = 0
        return plan

    def _make_room(self, plan: MatingPlan, rest: Ints, more: int) -> None:
        """Move the cheapest pairs of `rest` to `plan`, until the capacity and `more` are left."""
        capacity = self.problem.capacity
        if (excess := int(rest.sum()) - capacity - more) <= 0:
            return
        plan.remarks.append(
            f"The stock is past the capacity of {capacity} pairs. The pairs that lose least "
            f"({excess:,} in all) are set aside for mating before the policy is asked."
        )
        for pair in np.argsort(self.losses, axis=None, kind="stable"):
            taken = min(excess, rest.flat[pair])
            plan.pairs.flat[pair] += taken
            rest.flat[pair] -= taken
            excess -= taken

    def _follow(self, plan: MatingPlan, state: Ints) -> None:
        for t, u in self._all_takes(state):
            if NOBODY in (t, u):
                plan.scrap[max(t, u)] += 1
            else:
                plan.pairs[t, u - self._lefts] += 1

    def _all_takes(self, state: Ints) -> list[Take]:
        return [take for step in self.until_it_waits(state) for take in self._takes(*step)]

    def _takes(self, action: int, state: Ints) -> list[Take]:
        if action == WAIT:
            return []
        if action == self.problem.mechanics.clear_action:
            return _mate_all(self.queue, np.maximum(np.concatenate([state, -state]), 0))
        return [self._action_takes[action]]

    @functools.cached_property
    def _action_takes(self) -> list[Take]:
        left, right = np.split(self.problem.mechanics.takes, [self._lefts], axis=1)
        lefts = np.where(left.any(axis=1), left.argmax(axis=1), NOBODY)
        rights = np.where(right.any(axis=1), self._lefts + right.argmax(axis=1), NOBODY)
        return list(zip(lefts.tolist(), rights.tolist(), strict=True))


class TypeRacks:
    """The two racks of a `TypeRule`, over N parts that are known by their numbers.

    The rule says which types to mate or scrap, and the racks which parts of them: the oldest.

    Attributes:
        remarks: what the last `settle` had to do that the policy did not ask for.
    """

    def __init__(self, rule: TypeRule, sides: Array, types: Array) -> None:
        self.rule, self.fates = rule, Fates.undecided(sides)
        self.waiting: tuple[list[int], list[int]] = ([], [])
        self.remarks: list[str] = []
        self._sides: list[int] = self.fates.sides.tolist()
        self._lefts = len(rule.line.left)
        self._kinds: list[int] = (types.astype(np.int64) + self._lefts * self.fates.sides).tolist()

    def add(self, part: int) -> None:
        """Put a part in its side's rack."""
        self.waiting[self._sides[part]].append(part)

    def decide(self, waiting: int) -> Fates:
        """Put the first `waiting` parts in the racks, and decide on each of the others in turn."""
        for part in range(len(self._sides)):
            self.add(part)
            if part >= min(waiting, len(self._sides) - 1):
                self.settle(part)
        return self.fates

    def settle(self, now: int) -> None:
        """Do what the policy says until it waits, and then make room where there is none."""
        line, kinds = self.rule.queue, [self._kinds[k] for rack in self.waiting for k in rack]
        takes, self.remarks = self.rule.steps(
            np.bincount(np.array(kinds, np.int64), minlength=len(line.scrap))
        )
        unfit = 0
        for take, count in takes.items():
            ours, theirs = (
                [part for part in rack if self._kinds[part] == kind]
                for rack, kind in zip(self.waiting, take, strict=True)
            )
            if NOBODY not in take and not np.isnan(line.values[take[0], take[1] - self._lefts]):
                unfit += count - self.mate(ours, theirs, count, now)
            else:
                self._scrap(ours, count, now)
                self._scrap(theirs, count, now)
        if unfit:
            self.remarks.append(
                f"By their classes {unfit} more would be mated, but by their readings they would "
                "not fit."
            )
        self._make_room(now)

    def mate(self, ours: list[int], theirs: list[int], most: int, now: int) -> int:
        """Mate up to `most` pairs of these parts, and say how many."""
        pairs = self._choose(ours, theirs, most)
        for one, other in pairs:
            self.fates.partner[one], self.fates.partner[other] = other, one
            self._leave(one, now)
            self._leave(other, now)
        return len(pairs)

    def _choose(self, ours: list[int], theirs: list[int], most: int) -> list[tuple[int, int]]:
        return list(zip(ours, theirs, strict=False))[:most]

    def _make_room(self, now: int) -> None:
        """A balanced line that is fed one side at a time mates the pair that loses least."""
        line, (left, right) = self.rule.line, self.waiting
        while line.model.paced and left and right and max(len(left), len(right)) > line.capacity:
            kinds = [[self._kinds[part] for part in rack] for rack in self.waiting]
            at_hand = np.ix_(np.array(kinds[0]), np.subtract(kinds[1], self._lefts))
            losses = np.where(np.isnan(line.values), np.inf, self.rule.losses)[at_hand]
            if np.isinf(losses.min()):
                break
            j, k = divmod(int(losses.argmin()), len(right))
            self.mate([left[j]], [right[k]], 1, now)
        self._scrap_overflow(now)

    def _scrap_overflow(self, now: int) -> None:
        for rack in self.waiting:
            self._scrap(rack, len(rack) - self.rule.line.capacity, now)

    def _scrap(self, parts: list[int], count: int, now: int) -> None:
        if count > 0:
            for part in self._least_wanted(parts)[:count]:
                self._leave(part, now)

    def _least_wanted(self, parts: list[int]) -> list[int]:
        """The most plentiful type first, and of a type the oldest."""
        counts = collections.Counter(self._kinds[part] for part in parts)
        return sorted(parts, key=lambda part: -counts[self._kinds[part]])

    def _leave(self, part: int, now: int) -> None:
        self.waiting[self._sides[part]].remove(part)
        self.fates.left_at[part] = now


def rule_for(
    record: Record, policy: Any = None, seed: int | None = None, steps: int | None = None
) -> ReadingRule | TypeRule:
    """A line's rule for the parts at hand, from any way of naming a policy.

    By default it is `fitted` on a line that keeps past readings, and else the best baseline.
    """
    line = record.problem
    if policy is None:
        policy = FITTED if record.measured else best_baseline(line)
    if not isinstance(policy, str):
        return TypeRule(line, policy)
    if is_reading_rule(policy):
        return record.rule(policy)
    contender = find_contender(policy)
    made = make_policy(problem_for(line, contender.source), contender, seed, steps)
    return TypeRule(line, made, contender.name)


def replay_batches(line: Line, rule: BatchRule, kinds: Ints) -> Fates:
    """The fates of a log's parts, if they are mated a batch at a time."""
    queue, size = as_queue(line), 2 * rule.size
    plan = functools.cache(lambda stock: _mate_all(queue, np.frombuffer(stock, np.int64)))
    batches = kinds[: len(kinds) // size * size].reshape(-1, size)
    stocks = (np.bincount(batch, minlength=len(queue.scrap)) for batch in batches)
    takes = [take for stock in stocks for take in plan(stock.tobytes())]
    steps = np.arange(size - 1, len(kinds), size).repeat(rule.size).tolist()
    return _oldest_first(queue, kinds, steps, takes)


def _oldest_first(queue: QueueProblem, kinds: Ints, steps: list[int], takes: list[Take]) -> Fates:
    """The fates of parts whose kinds were taken at these steps. The last stock is mated too."""
    m, taken = len(queue.left), np.array(takes, np.int64).reshape(-1, 2)
    stock = np.bincount(kinds, minlength=len(queue.scrap))
    last = _mate_all(queue, stock - np.bincount(taken[taken != NOBODY], minlength=len(stock)))
    taken = np.concatenate([taken, np.array(last, np.int64).reshape(-1, 2)])
    times = np.array(steps + [len(kinds) - 1] * len(last), np.int64)
    fates, parts = Fates.undecided(kinds >= m), np.full(taken.shape, NOBODY)
    for kind in range(len(stock)):
        places = np.flatnonzero(taken[:, int(kind >= m)] == kind)
        parts[places, int(kind >= m)] = oldest = np.flatnonzero(kinds == kind)[: len(places)]
        fates.left_at[oldest] = times[places]
    both = np.flatnonzero((taken != NOBODY).all(axis=1))
    fitting = both[~np.isnan(queue.values[taken[both, 0], taken[both, 1] - m])]
    fates.mate(parts[fitting], times[fitting])
    return fates


def _worth(queue: QueueProblem) -> Floats:
    """(m, n): what each pair earns if it is mated or scrapped, whichever is more."""
    m = len(queue.left)
    return np.maximum(queue.model.pair_revenues, queue.scrap[:m, None] + queue.scrap[m:])


def _mate_all(queue: QueueProblem, stock: Ints) -> list[Take]:
    """The pairs of the best plan for a stock (m + n,)."""
    m, revenues = len(queue.left), queue.model.pair_revenues
    if queue.model.paced:
        plan = _best_pairing(revenues, stock[:m], stock[m:])
    else:
        plan = _best_pairing(_worth(queue), stock[:m], stock[m:], queue.scrap)
        plan *= revenues >= _worth(queue)
    return [(t, m + u) for t, u in np.argwhere(plan).tolist() for _ in range(plan[t, u])]


def _best_pairing(values: Floats, left: Ints, right: Ints, alone: Floats | None = None) -> Ints:
    """(m, n): the best plan for all parts but the longer side's surplus.

    A part that is left over earns `alone` (m + n,), or nothing.
    """
    surplus, padded = left.sum() - right.sum(), np.zeros(np.add(values.shape, 1))
    padded[:-1, :-1] = values
    if alone is not None:
        padded[:-1, -1], padded[-1, :-1] = np.split(alone, [len(left)])
    sides = np.append(left, max(-surplus, 0)), np.append(right, max(surplus, 0))
    return best_plan(padded, *sides)[:-1, :-1].copy()


def _on_surplus(left: Ints, right: Ints) -> list[str]:
    surplus = int(left.sum() - right.sum())
    remark = (
        f"The {'left' if surplus > 0 else 'right'} side has {abs(surplus)} more, which no part "
        "could partner now. Those that the best plan would leave over are held, and the policy "
        "decides on the rest."
    )
    return [remark] if surplus else []


def _share_of(counts: Ints, room: int) -> Ints:
    """At most `room` of some parts, in their proportions."""
    if counts.sum() <= room:
        return counts
    return np.asarray(np.diff(np.append(0, counts.cumsum()) * room // counts.sum()))


class GaugedRacks(TypeRacks):
    """The racks of a rule on classes, for parts (N,) with readings (N, M).

    The rule says which classes to mate. Of those, the best centred pair that fits is taken, and if
    none fits, the parts stay.
    """

    def __init__(
        self,
        rule: TypeRule,
        gauge: Gauge,
        line: MeasuredLine | None,
        sides: Array,
        readings: Floats,
    ) -> None:
        first = readings[:, 0]
        super().__init__(
            rule, sides, np.where(sides, gauge.classes(1, first), gauge.classes(0, first))
        )
        self._windows, self._readings, self._line = gauge.windows, readings, line
        self._usable = is_usable(readings)
        self._scales = line.scales if line else np.ones(len(gauge.windows))

    def add(self, part: int) -> None:
        """Put a part in its side's rack; or scrap it, if it can go into no product."""
        if self._usable[part]:
            super().add(part)
        else:
            self.fates.left_at[part] = part

    def replay(self) -> Fates:
        """Take the parts in their order; on a paced line, a pair at a time. Mate the last stock."""
        count, paced = len(self._sides), self.rule.line.model.paced
        with progress_bar("Replaying") as update:
            for part, side in enumerate(self._sides):
                self.add(part)
                if side or not paced:
                    self.settle(part)
                if part % 4096 == 0:
                    update(part / count, "")
        self.mate(*self.waiting, count, count - 1)
        return self.fates

    def _choose(self, ours: list[int], theirs: list[int], most: int) -> list[tuple[int, int]]:
        left, right = self._readings[ours], self._readings[theirs]
        if most == 1:
            fits = self._windows.fits(left[:, None], right)
            apart = offsets(self._windows, self._scales, left[:, None], right).round(9)
            chosen = [divmod(int(np.where(fits, apart, np.inf).argmin()), len(theirs))]
            chosen = chosen if fits.any() else []
        else:
            chosen = best_pairs(self._windows, left, right)[:most].tolist()
        return [(ours[j], theirs[k]) for j, k in chosen]

    def _make_room(self, now: int) -> None:
        """Only by scrap, since a pair that the policy did not choose may not fit."""
        self._scrap_overflow(now)

    def _least_wanted(self, parts: list[int]) -> list[int]:
        """Those least likely to find a partner; the oldest, if the past is not known."""
        return sorted(parts, key=self._shares.__getitem__)

    @functools.cached_property
    def _shares(self) -> list[float]:
        shares = np.zeros(len(self._sides))
        if self._line:
            for side in (0, 1):
                rows = self.fates.sides == side
                shares[rows] = self._line.partner_shares(side, self._readings[rows])
        return list(shares)
