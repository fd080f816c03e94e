"""The four rules on readings, and what one of them does with a run of parts.

A part that arrives is mated at once if any waiting part fits it, and is stored otherwise. The
rules differ in which of the fitting parts they take:

- `best-fit`: the one that puts the pair nearest the middle of the window;
- `oldest-fit`: the one that has waited longest;
- `densest-fit`: the one whose window overlaps most with those of the others in its rack;
- `fitted`: the one that the stock would miss least, by a `Valuation`.

From a rack that is over capacity, the first three scrap the part that the smallest share of the
other side's past parts would fit. `fitted` scraps by its valuation, and may do so early. Ties go to
the oldest part. With a gauge error, each rule has a guard band, and takes only the pairs inside it.
Since no such pair is ever declined, no two waiting parts make one, and that is how `advise` can
tell the new parts from the waiting ones.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints

from ..ledger import NOBODY, Fates, Ledger, Timeline
from . import kernels
from .kernels import Parts
from .line import History, MeasuredLine, distinct
from .pairing import best_pairs
from .valuation import Valuation
from .windows import Windows, usable

RULES = ("best-fit", "oldest-fit", "densest-fit", "fitted")
CLASSICAL, BEST = RULES[:3], RULES[3]
# With no gauge error given, a clearance is still doubted by this share of its window's width, so
# that a cautious rule knows how near the edge is too near.
_DOUBT = 0.15


@dataclass(frozen=True, eq=False)
class ReadingRule:
    """One of `RULES` on a line.

    Attributes:
        valuation: of `fitted`.
        margin: what scrapping a part early must add to that value; infinite for never.
        guard: its guard band, in standard deviations of a clearance's error.
        caution: how much a pair's risk of being bad counts against choosing it.
    """

    line: MeasuredLine
    name: str
    valuation: Valuation | None = None
    margin: float = math.inf
    guard: float = 0.0
    caution: float = 0.0

    @functools.cached_property
    def windows(self) -> Windows:
        """The clearances that the rule accepts."""
        return self.line.windows.guarded(self.guard)

    def decide(self, sides: Array, readings: Floats, waiting: int = 0) -> Fates:
        """The fates of parts (N,) and (N, M), of which the first `waiting` are in the racks."""
        parts, rows = describe(self.line, sides, readings, self.valuation)
        return self.run(parts, rows, waiting)[0]

    def replay(self, history: History) -> Ledger:
        """What the rule makes of some parts, from empty racks."""
        timeline = Timeline.of(history.arrived, self.line.paced)
        fates = self.decide(history.sides, history.readings)
        return self.line.account(fates, history.readings, timeline)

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
        windows = line.windows
        terms = kernels.Terms(
            *(RULES.index(self.name), line.capacity, crowding, float(self.margin), line.paced),
            *(self.windows.ends, windows.shifts, float(line.scales[0]), float(self.caution)),
            windows.ends,
            windows.spreads if windows.errors else _DOUBT * line.widths,
        )
        seen = np.zeros((count // every if every else 0, width))
        kernels.play(terms, parts, stock, int(waiting), seen, every or 1)
        return Fates(parts.side[arrivals], stock.left_at, stock.partner), seen

    def decide_at_hand(
        self, left: Floats, right: Floats, newest: int | None, one_by_one: bool
    ) -> tuple[Fates, list[str]]:
        """The fates of two lists of parts, each from the oldest to the newest, and any remarks.

        The longest beginnings of the lists that could be waiting in the racks are taken to be so.
        If that leaves at most one part a side, it arrives as it would at a station: the part of
        the side `newest` last, and else the left one first. More parts than that are all at hand
        at once, so none is scrapped before all that can be mated are. They are then mated
        `one_by_one` by this rule, or else so as to make the most pairs.
        """
        sizes, readings = (len(left), len(right)), np.vstack([left, right])
        sides, waiting = np.repeat([0, 1], sizes), self._waiting(left, right, newest is not None)
        age = np.concatenate([np.arange(size, 0, -1) for size in sizes])
        new = age <= np.subtract(sizes, waiting)[sides]
        order = np.lexsort((sides == (1 if newest is None else newest), -age, new))
        fates, remarks = Fates.undecided(sides), []

        def play(acting: ReadingRule, held: int) -> None:
            found = acting.decide(sides[order], readings[order], held)
            fates.left_at[order] = found.left_at
            fates.partner[order] = np.where(found.partner == NOBODY, NOBODY, order[found.partner])

        if age[new].max(initial=0) <= 1:
            play(self, sum(waiting))
            return fates, []
        if one_by_one:
            roomy = replace(self.line, capacity=len(sides))
            play(replace(self, line=roomy, margin=np.inf), sum(waiting))
        else:
            fates.mate(best_pairs(self.windows, left, right) + np.array([0, len(left)]), 0)
            remarks = ["Several parts are new, so they are paired as by match: the most that fit."]
        order = order[fates.partner[order] == NOBODY]
        play(self, len(order))
        return fates, remarks

    def _waiting(self, left: Floats, right: Floats, but_last: bool) -> tuple[int, int]:
        """How many parts of each list can have been waiting: within capacity, and no two fitting.

        With `but_last`, each list's last part is left to arrive. If it had been waiting, nothing
        comes of that, since it fits none of the others and the racks had room for it.
        """
        most = [min(len(p[:-1] if but_last else p), self.line.capacity) for p in (left, right)]
        fits = self.windows.fits(left[: most[0], None], right[: most[1]])
        first_fit = np.column_stack([fits, np.ones(most[0], bool)]).argmax(axis=1)
        rights = np.minimum.accumulate(np.append(most[1], first_fit))  # for each number of lefts
        lefts = int((np.arange(len(rights)) + rights)[::-1].argmax())
        return most[0] - lefts, int(rights[most[0] - lefts])


def describe(
    line: MeasuredLine, sides: Array, readings: Floats, valuation: Valuation | None = None
) -> tuple[Parts, Ints]:
    """What the rules need of some parts, and the row (N,) of each, since equal parts share one.

    `ReadingRule.run` adds what depends on the weights.
    """
    found, rows = distinct(np.column_stack([sides, readings]).astype(float))
    sides, readings, windows = found[:, 0].astype(np.int64), found[:, 1:].copy(), line.windows
    left, count = (sides == 0)[:, None], len(sides)
    sizes = np.where(left, windows.estimates(0, readings), windows.estimates(1, readings))
    place = (readings - left * windows.aims) / line.scales
    share, features = np.zeros(count), np.zeros((count, len(valuation.linear) if valuation else 0))
    for side in np.unique(sides).tolist():
        own = sides == side
        share[own] = line.shares(side, readings[own])
        if valuation:
            features[own] = valuation.features(side, readings[own], share[own], line.scales)
    parts = Parts(
        sides,
        usable(readings),
        readings,
        windows.slack(readings),
        sizes,
        place,
        share,
        features,
        features,
        np.zeros(count),
    )
    return parts, rows
