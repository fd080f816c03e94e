"""The four rules on readings, and what one of them does with a run of parts.

A part that arrives is mated at once if any waiting part fits it, and is stored otherwise. The
rules differ in which of the fitting parts they take:

- `best-fit`: the one that puts the pair nearest the middle of the window;
- `oldest-fit`: the one that has waited longest;
- `densest-fit`: the one whose window overlaps most with those of the others in its rack;
- `fitted`: the one that the stock would miss least, by a `Valuation`.

From a rack that is over capacity, the first three scrap the part that the smallest share of the
other side's past parts would fit. `fitted` scraps by its valuation, and may do so early. Ties go to
the oldest part. Since no fit is ever declined, no two waiting parts fit each other, and that is how
`advise` can tell the new parts from the waiting ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints

from ..ledger import Fates
from . import kernels
from .kernels import NOBODY, Parts
from .line import MeasuredLine
from .valuation import Valuation

RULES = ("best-fit", "oldest-fit", "densest-fit", "fitted")
CLASSICAL, BEST = RULES[:3], RULES[3]


@dataclass(frozen=True, eq=False)
class ReadingRule:
    """One of `RULES` on a line.

    Attributes:
        valuation: of `fitted`.
        margin: what scrapping a part early must add to that value; infinite for never.
    """

    line: MeasuredLine
    name: str
    valuation: Valuation | None = None
    margin: float = math.inf

    def decide(self, sides: Array, readings: Floats, waiting: int = 0) -> Fates:
        """The fates of parts (N,) and (N, M), of which the first `waiting` are in the racks."""
        rows, arrivals = np.unique(np.column_stack([sides, readings]), axis=0, return_inverse=True)
        parts = describe(self.line, rows[:, 0], rows[:, 1:], self.valuation)
        return self.run(parts, arrivals.ravel(), waiting)[0]

    def run(
        self, parts: Parts, arrivals: Ints, waiting: int = 0, every: int = 0
    ) -> tuple[Fates, Floats]:
        """The fates of some rows of `parts`, and the stock's sums after every `every` of them."""
        line, count, crowding = self.line, len(arrivals), np.zeros(2)
        if self.valuation:
            pull, crowding = parts.features @ self.valuation.quadratic, self.valuation.crowding
            alone = ((self.valuation.linear - pull / 2) * parts.features).sum(axis=1)
            parts = parts._replace(pull=pull, alone=alone)
        room, width = max(min(line.capacity, count), waiting) + 1, parts.features.shape[1] + 2
        stock = kernels.Stock(
            arrivals.astype(np.int64),
            np.zeros((2, room), np.int64),
            np.zeros(2, np.int64),
            np.zeros((2, room)),
            np.zeros(width),
            np.full(count, NOBODY, np.int64),
            np.full(count, NOBODY, np.int64),
        )
        terms = RULES.index(self.name), line.capacity, crowding, float(self.margin), line.paced
        seen = np.zeros((count // every if every else 0, width))
        kernels.play(kernels.Terms(*terms), parts, stock, int(waiting), seen, every or 1)
        return Fates(parts.side[arrivals], stock.left_at, stock.partner), seen


def describe(
    line: MeasuredLine, sides: Array, readings: Floats, valuation: Valuation | None = None
) -> Parts:
    """What the rules need of some parts. `ReadingRule.run` adds what depends on the weights."""
    sides, count = sides.astype(np.int64), len(sides)
    left, readings = (sides == 0)[:, None], np.ascontiguousarray(readings, float)
    low, high = (np.where(left, end, readings) for end in line.windows.partners(readings))
    place = (readings - left * line.windows.aims) / line.scales
    share, features = np.zeros(count), np.zeros((count, len(valuation.linear) if valuation else 0))
    for side in np.unique(sides).tolist():
        rows = sides == side
        share[rows] = line.shares(side, readings[rows])
        if valuation:
            features[rows] = valuation.features(side, readings[rows], share[rows], line.scales)
    return Parts(sides, low, high, place, share, features, features, np.zeros(count))
