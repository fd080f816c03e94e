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
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints

from ..ledger import NOBODY, Fates, Ledger
from ..reading.log import is_usable
from . import kernels
from .kernels import PartTable
from .line import History, MeasuredLine
from .pairing import best_pairs
from .windows import Windows, quantile_sample, unique_rows

RULES = ("best-fit", "oldest-fit", "densest-fit", "fitted")
FITTED, RULES_OF_THUMB = "fitted", ("densest-fit", "oldest-fit", "best-fit")
# With no gauge error given, a clearance is still doubted by this share of its window's width, so
# that a cautious rule knows how near the edge is too near.
_DOUBT = 0.15
# A basis function's bandwidth, as a share of the usual distance between neighbouring landmarks.
_BANDWIDTH = 0.9
_SAMPLED = 2000


def is_reading_rule(policy: object) -> bool:
    """Whether a policy is the name of a rule on readings."""
    return isinstance(policy, str) and policy.lower() in RULES


@dataclass(frozen=True, eq=False)
class Valuation:
    """What a stock of measured parts is worth to the rule `fitted`.

    Each part has a few features: a normalised radial basis function for each of its side's landmark
    readings, and the root of the share of the other side that fits it. With `s` the sum of the
    waiting parts' features, the stock is worth

        linear @ s + s @ quadratic @ s / 2 + crowding @ overlaps

    where `overlaps` is, for each rack, the sum over its pairs of parts of how much their windows
    overlap. The value is in units of a pair's premium, beyond what the stock would earn as scrap.

    Attributes:
        landmarks: for each side, (L, M) readings.
        linear, quadratic: (K,) and, symmetric, (K, K). The left side's features come first.
        crowding: (2,).
    """

    landmarks: tuple[Floats, Floats]
    linear: Floats
    quadratic: Floats
    crowding: Floats

    @classmethod
    def blank(cls, landmarks: tuple[Floats, Floats]) -> Valuation:
        """Every part is worth half a pair, whatever else is waiting."""
        linear = np.concatenate([np.append(np.full(len(side), 0.5), 0) for side in landmarks])
        return cls(landmarks, linear, np.zeros((len(linear),) * 2), np.zeros(2))

    def plain(self) -> Valuation:
        """One that only penalises crowding, and favours parts that many past ones would fit."""
        linear = np.concatenate(
            [np.append(np.full(len(side), 0.5), 0.6) for side in self.landmarks]
        )
        return Valuation(self.landmarks, linear, 0 * self.quadratic, np.full(2, -0.1))

    def directions(self) -> Iterator[Floats]:
        """Small changes (K + 2,) to `linear` and `crowding`, of the kinds that drift calls for.

        For each side: to penalise crowding more, to favour parts that many past ones would fit, and
        to favour large readings over small ones.
        """
        units, first = np.eye(len(self.linear) + 2), 0
        for side, landmarks in enumerate(self.landmarks):
            yield -0.1 * units[side - 2]
            yield 0.6 * units[first + len(landmarks)]
            for column in landmarks.T[landmarks.std(axis=0) > 0]:
                yield 0.1 * (column - column.mean()) / column.std() @ units[first:][: len(column)]
            first += len(landmarks) + 1

    def moved(self, direction: Floats, steps: float) -> Valuation:
        """This valuation, so many steps along one of its `directions`."""
        weights = np.append(self.linear, self.crowding) + steps * direction
        return Valuation(self.landmarks, weights[:-2], self.quadratic, weights[-2:])

    def features(self, side: int, readings: Floats, shares: Floats, scales: Floats) -> Floats:
        """(P, K): the features of some parts of a side."""
        landmarks = self.landmarks[side]
        between = _squared_distances(landmarks, landmarks, scales)
        np.fill_diagonal(between, np.inf)
        variance = max(_BANDWIDTH**2 * float(np.median(between.min(axis=1))), 1e-12)
        nearness = -_squared_distances(readings, landmarks, scales) / (2 * variance)
        weights = np.exp(nearness - nearness.max(axis=1, keepdims=True))
        features = np.zeros((len(readings), len(self.linear)))
        first = len(self.landmarks[0]) + 1 if side else 0
        features[:, first : first + len(landmarks)] = weights / weights.sum(axis=1, keepdims=True)
        features[:, first + len(landmarks)] = np.sqrt(shares)
        return features


def _squared_distances(readings: Floats, landmarks: Floats, scales: Floats) -> Floats:
    return np.asarray((((readings[:, None] - landmarks) / scales) ** 2).sum(axis=2))


def landmarks_of(readings: Floats, scales: Floats, count: int) -> Floats:
    """At most `count` readings that cover a side's, by k-means, which gives the tails a share."""
    from scipy.cluster.vq import kmeans2

    middle = readings.mean(axis=0)
    places = (quantile_sample(readings, _SAMPLED) - middle) / scales
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        found, _ = kmeans2(
            places, quantile_sample(np.unique(places, axis=0), count), 60, minit="matrix"
        )
    return np.asarray(found * scales + middle)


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
        fates = self.decide(history.sides, history.readings)
        return self.line.price(fates, history.readings, history.arrived)

    def grades_used(self) -> dict[float, float]:
        """How many of each grade it takes for each pair that arrives, on its line's history."""
        history, windows = self.line.history, self.line.windows
        if not windows.grades:
            return {}
        pairs = self.decide(history.sides, history.readings).pairs
        used, arrived = windows.grade(*history.readings[pairs.T]), np.bincount(history.sides).min()
        return {size: float(np.count_nonzero(used == size) / arrived) for size in windows.grades}

    def run(
        self, parts: PartTable, arrivals: Ints, waiting: int = 0, every: int = 0
    ) -> tuple[Fates, Floats]:
        """The fates of some rows of `parts`, and the stock's sums after every `every` of them."""
        line, windows, count, crowding = self.line, self.line.windows, len(arrivals), np.zeros(2)
        if self.valuation:
            quadratic, crowding = parts.features @ self.valuation.quadratic, self.valuation.crowding
            linear = ((self.valuation.linear - quadratic / 2) * parts.features).sum(axis=1)
            parts = parts._replace(quadratic=quadratic, linear=linear)
        room, width = max(min(line.capacity, count), waiting) + 1, parts.features.shape[1] + 2
        stock = kernels.Stock(
            arrivals=arrivals.astype(np.int64),
            racks=np.zeros((2, room), np.int64),
            sizes=np.zeros(2, np.int64),
            crowds=np.zeros((2, room)),
            sums=np.zeros(width),
            left_at=np.full(count, NOBODY, np.int64),
            partner=np.full(count, NOBODY, np.int64),
        )
        spec = kernels.RuleSpec(
            kind=RULES.index(self.name),
            capacity=line.capacity,
            crowding=crowding,
            margin=float(self.margin),
            paced=line.paced,
            ends=self.windows.ends,
            shifts=windows.shifts,
            scale=float(line.scales[0]),
            caution=float(self.caution),
            limits=windows.ends,
            uncertainties=windows.uncertainties if windows.errors else _DOUBT * line.widths,
        )
        seen = np.zeros((count // every if every else 0, width))
        kernels.play(spec, parts, stock, int(waiting), seen, every or 1)
        return Fates(parts.side[arrivals], stock.left_at, stock.partner), seen

    def decide_at_hand(
        self, left: Floats, right: Floats, newest: int | None, one_by_one: bool
    ) -> tuple[Fates, list[str]]:
        """The fates of two lists of parts, each from the oldest to the newest, and any remarks.

        As many of each list's first parts as could have been waiting are taken to be in the racks.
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
) -> tuple[PartTable, Ints]:
    """What the rules need of some parts, and the row (N,) of each, since equal parts share one.

    `ReadingRule.run` adds what depends on the weights.
    """
    found, rows = unique_rows(np.column_stack([sides, readings]).astype(float))
    sides, readings, windows = found[:, 0].astype(np.int64), found[:, 1:].copy(), line.windows
    left, count = (sides == 0)[:, None], len(sides)
    sizes = np.where(left, windows.estimates(0, readings), windows.estimates(1, readings))
    place = (readings - left * windows.targets) / line.scales
    share, features = np.zeros(count), np.zeros((count, len(valuation.linear) if valuation else 0))
    for side in np.unique(sides).tolist():
        own = sides == side
        share[own] = line.partner_shares(side, readings[own])
        if valuation:
            features[own] = valuation.features(side, readings[own], share[own], line.scales)
    table = PartTable(
        side=sides,
        usable=is_usable(readings),
        readings=readings,
        slack=windows.slack(readings),
        sizes=sizes,
        place=place,
        share=share,
        features=features,
        quadratic=features,
        linear=np.zeros(count),
    )
    return table, rows
