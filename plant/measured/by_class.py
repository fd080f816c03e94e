"""A rule on classes, run by someone who can still see each part's readings.

The rule says which classes to mate. Of those, the best centred pair that fits is taken, and if
none fits, the parts stay. `advise` and `replay` both go through `ClassRule.settle`.
"""

from __future__ import annotations

import collections
from typing import Any

import numpy as np

from type_mating.baselines.policies import Rule, ask
from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.adapters import as_policy

from ..gauge import Gauge
from ..plans import plan_for
from .line import MeasuredLine
from .pairing import best_pairs, offsets
from .rules import Fates

# How many to take of a left and a right kind. A kind of -1 means that the other is scrapped.
Steps = dict[tuple[int, int], int]

_MOST_REMEMBERED = 200_000


class ClassRule:
    """A policy of a measured line's classes, over N parts that are known by their numbers.

    Attributes:
        racks: each side's waiting parts, the oldest first.
        remarks: what the last `settle` had to do that the policy did not ask for.
    """

    def __init__(
        self,
        problem: QueueProblem,
        policy: Any,
        gauge: Gauge,
        line: MeasuredLine | None,
        sides: Array,
        readings: Floats,
    ) -> None:
        self._problem, self._policy, self._line = problem, as_policy(problem, policy), line
        self._windows, self._sides, self._readings = gauge.windows, sides.tolist(), readings
        self._scales = line.scales if line else np.ones(len(gauge.windows))
        first = readings[:, 0]
        kinds = np.where(
            sides, len(problem.left) + gauge.classes(1, first), gauge.classes(0, first)
        )
        self._kinds: list[int] = kinds.tolist()
        self._known: dict[bytes, tuple[int, Ints]] = {}
        self._shares: dict[int, float] = {}
        self.racks: tuple[list[int], list[int]] = ([], [])
        self.remarks: list[str] = []
        self.fates = Fates.undecided(sides)

    def replay(self) -> Fates:
        """Take the parts in their order; on a paced line, a pair at a time. Mate the last stock."""
        count, paced = len(self._sides), self._problem.model.balanced
        with progress_bar("Replaying") as update:
            for part, side in enumerate(self._sides):
                self.racks[side].append(part)
                if side or not paced:
                    self.settle(part)
                if part % 4096 == 0:
                    update(part / count, "")
        self._mate(*self.racks, count, count - 1)
        return self.fates

    def settle(self, now: int) -> None:
        """Do what the policy says until it waits, and then scrap what has no room."""
        self.remarks, unfit, lefts = [], 0, len(self._problem.left)
        for (t, u), count in self._steps().items():
            ours, theirs = (
                [part for part in rack if self._kinds[part] == kind]
                for rack, kind in zip(self.racks, (t, u), strict=True)
            )
            if min(t, u) >= 0 and not np.isnan(self._problem.values[t, u - lefts]):
                unfit += count - self._mate(ours, theirs, count, now)
            else:
                self._scrap(ours, count, now)
                self._scrap(theirs, count, now)
        if unfit:
            self.remarks.append(
                f"By their classes {unfit} more would be mated, but by their readings they would "
                "not fit."
            )
        for rack in self.racks:
            self._scrap(rack, len(rack) - self._problem.capacity, now)

    def _steps(self) -> Steps:
        problem, lefts = self._problem, len(self._problem.left)
        model, kinds = problem.model, [self._kinds[part] for rack in self.racks for part in rack]
        counts = np.bincount(np.array(kinds, np.int64), minlength=len(problem.scrap) + 1)
        steps: Steps = collections.defaultdict(int)
        fewer, more = sorted(map(len, self.racks))
        level = fewer == more if model.balanced else fewer <= problem.capacity
        if not level or more > problem.capacity + 1:  # no state of the model
            plan = plan_for(problem, counts[:lefts], counts[lefts:-1], self._policy)
            self.remarks += plan.remarks
            for t, u in np.argwhere(plan.pairs).tolist():
                steps[t, lefts + u] = int(plan.pairs[t, u])
            for k in np.flatnonzero(plan.scrap).tolist():
                steps[(k, -1) if k < lefts else (-1, k)] = int(plan.scrap[k])
            return steps
        state = counts[None].astype(np.int16)
        while True:
            action, state = self._act(state)
            if action == WAIT:
                return steps
            t, u = model.mechanics.taken_entries[action].tolist()
            steps[t, u] += 1

    def _act(self, state: Ints) -> tuple[int, Ints]:
        if (outcome := self._known.get(key := state.tobytes())) is None:
            answer = ask(self._problem, self._policy, state)
            chosen = answer if answer.ndim == 1 else answer.argmax(1)
            taken, after, _ = self._problem.model.carry_out(state, chosen)
            outcome = int(taken[0]), after
            if isinstance(self._policy, Rule) and len(self._known) < _MOST_REMEMBERED:
                self._known[key] = outcome
        return outcome

    def _mate(self, ours: list[int], theirs: list[int], most: int, now: int) -> int:
        """Mate up to `most` pairs of these parts, and say how many."""
        left, right = self._readings[ours], self._readings[theirs]
        if most == 1:
            fits = self._windows.fits(left[:, None], right)
            apart = offsets(self._windows, self._scales, left[:, None], right).round(9)
            chosen = [divmod(int(np.where(fits, apart, np.inf).argmin()), len(theirs))]
            chosen = chosen if fits.any() else []
        else:
            chosen = best_pairs(self._windows, left, right)[:most].tolist()
        for one, other in [(ours[j], theirs[k]) for j, k in chosen]:
            self.fates.partner[one], self.fates.partner[other] = other, one
            self._leave(one, now)
            self._leave(other, now)
        return len(chosen)

    def _scrap(self, parts: list[int], count: int, now: int) -> None:
        """Scrap those least likely to find a partner; the oldest, if the past is not known."""
        if count > 0:
            for part in sorted(parts, key=self._share)[:count]:
                self._leave(part, now)

    def _share(self, part: int) -> float:
        if self._line and part not in self._shares:
            self._shares[part] = self._line.shares(self._sides[part], self._readings[[part]])[0]
        return self._shares.get(part, 0.0)

    def _leave(self, part: int, now: int) -> None:
        self.racks[self._sides[part]].remove(part)
        self.fates.left_at[part] = now
