"""Grouping parts into the most packs whose readings lie within a spread."""

from __future__ import annotations

import math
import time

import numpy as np
import scipy

from type_mating.core.arrays import Bools, Floats, Ints

from ..measured.windows import ROUNDING

# With several measurements the problem is NP-hard, so the exact search has limits.
_MOST_SEARCHED, _SECONDS = 400, 20


def best_packs(readings: Floats, size: int, spreads: Floats) -> tuple[Ints, int]:
    """(P, size): the parts of each pack; and a number of packs that no grouping exceeds.

    On one measurement the two agree, and the packs' spreads have the least sum. On several they
    agree unless there are too many parts for the exact search.
    """
    reach = readings + spreads + ROUNDING * (np.abs(readings) + spreads)
    each = [_on_one(low, high, size) for low, high in zip(readings.T, reach.T, strict=True)]
    most = min(map(len, each))
    if len(each) == 1:
        return each[0], most
    packs = max((_swept(readings, reach, size, k) for k in range(len(each))), key=len)
    if len(packs) < most and len(readings) <= _MOST_SEARCHED:
        found, bound = _searched(readings, reach, size)
        packs, most = max(packs, found, key=len), min(most, bound)
    return packs, most


def _on_one(readings: Floats, reach: Floats, size: int) -> Ints:
    """Some best choice takes each pack as a run of the sorted parts, so only runs are weighed."""
    order = np.argsort(readings, kind="stable")
    ordered, highest = readings[order].tolist(), reach[order].tolist()
    best = [(0, 0.0)] * (len(order) + 1)  # of the first parts: the packs, and minus their spreads
    for end in range(size, len(order) + 1):
        best[end], start = best[end - 1], end - size
        if ordered[end - 1] <= highest[start]:
            packed = best[start][0] + 1, best[start][1] - (ordered[end - 1] - ordered[start])
            best[end] = max(best[end], packed)
    packs, end = [], len(order)
    while end >= size:
        if best[end] == best[end - 1]:
            end -= 1
        else:
            packs.append(order[end - size : end])
            end -= size
    return np.array(packs[::-1], np.int64).reshape(-1, size)


def _swept(readings: Floats, reach: Floats, size: int, along: int) -> Ints:
    """A good grouping: going up one measurement, pack each part with the lowest that suit it."""
    order = np.argsort(readings[:, along], kind="stable")
    readings, reach, free, packs = readings[order], reach[order], np.ones(len(order), bool), []
    ends = np.searchsorted(readings[:, along], reach[:, along], "right")
    for first in range(len(order)):
        if not free[first]:
            continue
        pack, suited = [first], first + 1 + np.flatnonzero(free[first + 1 : ends[first]])
        while len(pack) < size:
            low, high = readings[pack[-1]], reach[pack[-1]]
            suited = suited[((readings[suited] <= high) & (low <= reach[suited])).all(axis=1)]
            if not len(suited):
                break
            pack, suited = [*pack, int(suited[0])], suited[1:]
        if len(pack) == size:
            free[pack] = False
            packs.append(order[pack])
    return np.array(packs, np.int64).reshape(-1, size)


def _boxes(readings: Floats, reach: Floats, size: int, deadline: float) -> Bools | None:
    """(B, N): the largest sets of parts that are all within the spreads; None if time runs out."""
    count = len(readings)
    boxes: Bools = np.ones((1, count), bool)
    near = np.ones((count, count), bool)  # whether two parts are within the spreads so far
    for low, high in zip(readings.T, reach.T, strict=True):
        slabs = (low >= low[:, None]) & (low <= high[:, None])
        near &= slabs | slabs.T
        found, too_far = dict[bytes, Bools](), (~near).astype(np.float32)
        for box in boxes:
            if time.monotonic() > deadline:
                return None
            sets = slabs[box] & box
            sets = sets[sets.sum(axis=1) >= size]
            largest = ((sets @ too_far == 0) == sets).all(axis=1)  # no other part is near them all
            found |= {each.tobytes(): each for each in sets[largest]}
        boxes = np.array([*found.values()], np.bool_).reshape(-1, count)
    return boxes


def _searched(readings: Floats, reach: Floats, size: int) -> tuple[Ints, int]:
    """An integer programme: each box makes whole packs of its parts, and no part is used twice.

    Gives the packs, and a number of packs that no grouping exceeds.
    """
    sparse, optimize, deadline = scipy.sparse, scipy.optimize, time.monotonic() + _SECONDS
    boxes, none = _boxes(readings, reach, size, deadline), np.zeros((0, size), np.int64)
    if boxes is None or not len(boxes):
        return none, len(readings) * (boxes is None)
    box, part = np.nonzero(boxes)
    uses, count = np.arange(len(box)), len(boxes)
    by_box = sparse.csr_array((np.ones(len(box)), (box, uses)))
    by_part = sparse.csr_array((np.ones(len(box)), (part, uses)), (len(readings), len(box)))
    table = sparse.bmat([[by_box, -size * sparse.identity(count)], [by_part, None]])
    is_count = np.append(np.zeros(len(box)), np.ones(count))
    most = np.append(np.zeros(count), np.ones(len(readings)))
    found = optimize.milp(
        -is_count,
        integrality=is_count,
        constraints=optimize.LinearConstraint(table, 0, most),
        options={"time_limit": max(deadline - time.monotonic(), 0.1)},
    )
    if found.x is None:
        return none, len(readings)
    places = np.repeat(boxes, size * np.rint(found.x[len(box) :]).astype(int), axis=0)
    parts = sparse.csgraph.maximum_bipartite_matching(sparse.csr_array(places), "column")
    return parts.astype(np.int64).reshape(-1, size), math.floor(
        min(1e-6 - found.mip_dual_bound, len(readings))
    )
