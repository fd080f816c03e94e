"""The rules on readings, compiled. Replay, advice, the station and learning all call `play`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.jit import inlined, kernel, vectorised

from ..ledger import NOBODY

_BEST_FIT, _OLDEST_FIT, _DENSEST_FIT, _FITTED = range(4)
# Scores this close are tied, and the oldest part is taken. Sums that were kept up to date part by
# part differ a little from sums made afresh, and a decision must not depend on that.
_TIE = 1e-9
_HOPELESS = 1000.0  # taken off the score of a part that no past part would fit


class RuleSpec(NamedTuple):
    """A rule and its line. Money is in units of what a pair earns beyond its parts' scrap."""

    kind: int  # its place in `rules.RULES`
    capacity: int
    crowding: Floats  # (2,): what a unit of overlap within each rack adds to the stock's value
    margin: float  # how much scrapping early must gain; infinite if it is never done
    paced: bool  # if so, parts are scrapped early in pairs, which keeps the racks equally full
    ends: Floats  # (2, M): the least and the most clearance that the rule accepts
    shifts: Floats  # (G,): what each grade takes off the first clearance
    scale: float  # of the first measurement's `place`
    caution: float  # what a pair that is sure to be bad adds to the cost of a choice
    limits: Floats  # (2, M): the true limits, for a pair's risk
    uncertainties: Floats  # (M,): the standard deviation of a true clearance about its estimate


class PartTable(NamedTuple):
    """What the rules need to know of each of P parts, with M measurements and K features."""

    side: Ints  # (P,): 0 for left, 1 for right
    usable: Bools  # (P,): if not, the part is scrapped as it arrives
    readings: Floats  # (P, M)
    slack: Floats  # (P, M): for rounding
    sizes: Floats  # (P, M): the likeliest true sizes
    place: Floats  # (P, M): the readings in window widths; a centred pair has equal places
    share: Floats  # (P,): of the other side's past parts that fit
    features: Floats  # (P, K)
    quadratic: Floats  # (P, K): the features times the valuation's quadratic matrix
    linear: Floats  # (P,): the part's linear value, less its quadratic term with itself


class Stock(NamedTuple):
    """The racks during N arrivals, and what became of each. An arrival is known by its number."""

    arrivals: Ints  # (N,): its row of `PartTable`
    racks: Ints  # (2, room): the waiting arrivals, the oldest first
    sizes: Ints  # (2,)
    crowds: Floats  # (2, room): each waiting part's overlap with the others of its rack
    sums: Floats  # (K + 2,): the features of the stock, and the overlap within each rack
    left_at: Ints  # (N,): the arrival at which it left, or NOBODY
    partner: Ints  # (N,): the arrival that it was mated with, or NOBODY


@vectorised
def _dot(table: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for k in range(table.shape[1]):
        total += table[row, k] * vector[k]
    return total


@inlined
def _fits(rule: RuleSpec, parts: PartTable, left: int, right: int, shift: float) -> bool:
    """`Windows.fits`, for one pair and one grade."""
    fits = True
    for m in range(parts.readings.shape[1]):
        clearance = parts.readings[left, m] - parts.readings[right, m] - (0.0 if m else shift)
        slack = parts.slack[left, m] + parts.slack[right, m]
        fits &= rule.ends[0, m] - slack <= clearance <= rule.ends[1, m] + slack
    return fits


@inlined
def _risk(rule: RuleSpec, parts: PartTable, left: int, right: int, shift: float) -> float:
    """One less `Windows.chance`, for one pair that fits and one grade."""
    chance = 1.0
    for m in range(parts.sizes.shape[1]):
        unit = rule.uncertainties[m] * math.sqrt(2.0)
        if unit > 0:
            likely = parts.sizes[left, m] - parts.sizes[right, m] - (0.0 if m else shift)
            above, below = rule.limits[1, m] - likely, rule.limits[0, m] - likely
            chance *= (math.erf(above / unit) - math.erf(below / unit)) / 2
    return 1 - chance


@inlined
def _offset(rule: RuleSpec, parts: PartTable, left: int, right: int, shift: float) -> float:
    """How far a pair is from the middle of its windows, with one grade."""
    total = 0.0
    for m in range(parts.place.shape[1]):
        apart = parts.place[left, m] - parts.place[right, m]
        total += abs(apart - (0.0 if m else shift / rule.scale))
    return total


@inlined
def _count(parts: PartTable, stock: Stock, part: int, sign: float) -> float:
    """Add a part that is not in its rack to the sums, or take it off. Give its overlap."""
    side, total = parts.side[part], 0.0
    for k in range(stock.sizes[side]):
        other, overlap = stock.arrivals[stock.racks[side, k]], 1.0
        for m in range(parts.place.shape[1]):
            overlap *= max(0.0, 1 - abs(parts.place[part, m] - parts.place[other, m]))
        stock.crowds[side, k] += sign * overlap
        total += overlap
    for k in range(parts.features.shape[1]):
        stock.sums[k] += sign * parts.features[part, k]
    stock.sums[parts.features.shape[1] + side] += sign * total
    return total


@inlined
def _store(parts: PartTable, stock: Stock, arrival: int) -> None:
    part = stock.arrivals[arrival]
    side = parts.side[part]
    stock.crowds[side, stock.sizes[side]] = _count(parts, stock, part, 1.0)
    stock.racks[side, stock.sizes[side]] = arrival
    stock.sizes[side] += 1


@kernel
def _take(parts: PartTable, stock: Stock, side: int, position: int, now: int) -> int:
    arrival = int(stock.racks[side, position])
    stock.sizes[side] -= 1
    for k in range(position, stock.sizes[side]):
        stock.racks[side, k] = stock.racks[side, k + 1]
        stock.crowds[side, k] = stock.crowds[side, k + 1]
    _count(parts, stock, stock.arrivals[arrival], -1.0)
    stock.left_at[arrival] = now
    return arrival


@inlined
def _worth(rule: RuleSpec, parts: PartTable, stock: Stock, side: int, position: int) -> float:
    """What the stock's value would lose without a waiting part."""
    part = stock.arrivals[stock.racks[side, position]]
    crowding = rule.crowding[side] * stock.crowds[side, position]
    return float(parts.linear[part] + _dot(parts.quadratic, part, stock.sums) + crowding)


@inlined
def _partner(rule: RuleSpec, parts: PartTable, stock: Stock, part: int) -> int:
    """The position of the waiting part that an arriving one is mated with, or NOBODY."""
    side, chosen, least = 1 - parts.side[part], NOBODY, np.inf
    for grade in range(len(rule.shifts)):
        for k in range(stock.sizes[side]):
            other, shift, cost = stock.arrivals[stock.racks[side, k]], rule.shifts[grade], 0.0
            left, right = (part, other) if side else (other, part)
            if not _fits(rule, parts, left, right, shift):
                continue
            if rule.kind == _BEST_FIT:
                cost = _offset(rule, parts, left, right, shift)
            elif rule.kind == _DENSEST_FIT:
                cost = -stock.crowds[side, k]
            elif rule.kind == _FITTED:
                cost = _worth(rule, parts, stock, side, k)
            if rule.caution and cost < least + _TIE:
                cost += rule.caution * _risk(rule, parts, left, right, shift)
            if cost < least - _TIE or (cost < least + _TIE and k < chosen):
                chosen, least = k, cost
    return chosen


@kernel
def _poorest(rule: RuleSpec, parts: PartTable, stock: Stock, side: int) -> tuple[int, float]:
    """The position of the part that a rack would miss least, and its score; infinite if none.

    From a rack over capacity, `fitted` too scraps first a part that no past part would fit. It has
    seldom seen such parts, so its valuation of them is a guess.
    """
    chosen, least, over = NOBODY, np.inf, stock.sizes[side] > rule.capacity
    for k in range(stock.sizes[side]):
        score = parts.share[stock.arrivals[stock.racks[side, k]]]
        if rule.kind == _FITTED:
            score = _worth(rule, parts, stock, side, k) - (_HOPELESS if over and not score else 0)
        if score < least - _TIE:
            chosen, least = k, score
    return chosen, least


@kernel
def _scrap(rule: RuleSpec, parts: PartTable, stock: Stock, now: int) -> None:
    """Scrap until both racks are within capacity, and then for as long as that gains."""
    for side in range(2):
        while stock.sizes[side] > rule.capacity:
            _take(parts, stock, side, _poorest(rule, parts, stock, side)[0], now)
    while rule.margin < np.inf:
        left, left_worth = _poorest(rule, parts, stock, 0)
        right, right_worth = _poorest(rule, parts, stock, 1)
        if not rule.paced:
            if min(left_worth, right_worth) >= -rule.margin:
                return
            side = 1 if right_worth < left_worth - _TIE else 0
            _take(parts, stock, side, right if side else left, now)
        else:
            if left == NOBODY or right == NOBODY:
                return
            one, other = stock.arrivals[stock.racks[0, left]], stock.arrivals[stock.racks[1, right]]
            counted_twice = _dot(parts.quadratic, one, parts.features[other])
            if left_worth + right_worth - counted_twice >= -2 * rule.margin:
                return
            _take(parts, stock, 0, left, now)
            _take(parts, stock, 1, right, now)


@kernel
def play(
    rule: RuleSpec, parts: PartTable, stock: Stock, waiting: int, seen: Floats, every: int
) -> None:
    """Put the first `waiting` arrivals in their racks, and decide on each of the others in turn.

    The rows of `seen` are filled with `stock.sums`, as they are after every `every` arrivals.
    """
    for now in range(len(stock.arrivals)):
        part = stock.arrivals[now]
        position = NOBODY if now < waiting else _partner(rule, parts, stock, part)
        if not parts.usable[part]:
            stock.left_at[now] = now
        elif position == NOBODY:
            _store(parts, stock, now)
        else:
            other = _take(parts, stock, 1 - parts.side[part], position, now)
            stock.partner[now], stock.partner[other], stock.left_at[now] = other, now, now
        full = max(stock.sizes[0], stock.sizes[1]) > rule.capacity
        if now >= min(waiting, len(stock.arrivals) - 1) and (full or rule.margin < np.inf):
            _scrap(rule, parts, stock, now)
        if (now + 1) % every == 0 and now // every < len(seen):
            for k in range(len(stock.sums)):
                seen[now // every, k] = stock.sums[k]
