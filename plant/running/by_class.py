"""A rule on classes, run by someone who can still see each part's readings.

The rule says which classes to mate. Of those, the best centred pair that fits is taken, and if
none fits, the parts stay. `advise` and `replay` both go through `Racks.settle`.
"""

from __future__ import annotations

import functools

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.progress import progress_bar

from ..ledger import Fates
from ..measured.classes import Gauge
from ..measured.line import MeasuredLine
from ..measured.pairing import best_pairs, offsets
from ..measured.windows import usable
from .decider import Racks, TypeRule


class GaugedRacks(Racks):
    """The racks of a rule on classes, for parts (N,) with readings (N, M)."""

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
        self._usable = usable(readings)
        self._scales = line.scales if line else np.ones(len(gauge.windows))

    def add(self, part: int) -> None:
        """Put a part in its side's rack; or scrap it, if it can go into no product."""
        if self._usable[part]:
            super().add(part)
        else:
            self.fates.left_at[part] = part

    def replay(self) -> Fates:
        """Take the parts in their order; on a paced line, a pair at a time. Mate the last stock."""
        count, paced = len(self._sides), self.rule.line.model.balanced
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
        """What the policy would not mate may not fit, so there is only scrap."""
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
                shares[rows] = self._line.shares(side, self._readings[rows])
        return list(shares)
