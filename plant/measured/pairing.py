"""The best pairs of measured parts at hand, and the most that can be made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError

from .windows import PAIRS_AT_ONCE, Windows, unique_rows

# Parts a side; and distinct readings a side, where a table of every pair of them is needed.
MOST_PARTS, MOST_DISTINCT = 50_000, 5000


def best_pairs(
    windows: Windows, left: Floats, right: Floats, money: tuple[float, float] | None = None
) -> Ints:
    """(P, 2): the left and the right part of each pair, the best centred pair first.

    No choice has more pairs, and none with as many has a smaller sum of `offsets`. Given `money`,
    which is what a truly good pair and a bad one earn, no choice is expected to earn more.
    """
    if not len(left) or not len(right):
        return np.zeros((0, 2), np.int64)
    scales, sides = windows.scales(left, right), (_Groups(left), _Groups(right))
    in_order = len(windows) == 1 and not windows.grades and money is None
    count, distinct = max(len(left), len(right)), max(len(side.counts) for side in sides)
    if count > MOST_PARTS or (distinct > MOST_DISTINCT and not in_order):
        raise InputError(
            f"A side has {count:,} parts with {distinct:,} distinct readings. At most "
            f"{MOST_PARTS:,} parts can be paired at once, and with several measurements, grades or "
            f"a gauge error they may have at most {MOST_DISTINCT:,} distinct readings; split them."
        )
    if in_order and (count <= MOST_DISTINCT or 40 * distinct > count):
        pairs = _aligned(windows, scales, left, right)
    else:
        pairs = _assigned(windows, scales, *sides, money)
    apart = offsets(windows, scales, left[pairs[:, 0]], right[pairs[:, 1]])
    return pairs[np.lexsort((pairs[:, 0], apart.round(9)))]


def offsets(windows: Windows, scales: Floats, left: Floats, right: Floats) -> Floats:
    """How far each pair is from the middle of its windows, summed over the measurements."""
    aimed = left - windows.targets
    apart = windows.clearances(left, right) - windows.targets if windows.grades else aimed - right
    return np.asarray(sum(np.abs(apart[..., k]) / scale for k, scale in enumerate(scales)))


class _Groups:
    """A side's distinct readings, which a gauge's resolution keeps few, and the count of each."""

    def __init__(self, readings: Floats) -> None:
        self.readings, self.which = unique_rows(readings)
        self.counts = np.bincount(self.which)

    def parts(self, taken: Ints) -> Ints:
        """A different part for each of the distinct readings that are `taken`, the oldest first."""
        order = np.argsort(taken, kind="stable")
        nth = np.arange(len(taken)) - np.searchsorted(taken[order], taken[order])
        starts, parts = self.counts.cumsum() - self.counts, np.empty_like(taken)
        parts[order] = np.argsort(self.which, kind="stable")[starts[taken[order]] + nth]
        return parts


def _fitting_pairs(windows: Windows, left: Floats, right: Floats) -> tuple[Ints, Ints]:
    """The left and the right place of every pair that fits."""
    pieces = np.array_split(left, 1 + len(left) * len(right) // PAIRS_AT_ONCE)
    rows, columns = np.concatenate([windows.fits(x[:, None], right) for x in pieces]).nonzero()
    return rows, columns


def _assigned(
    windows: Windows,
    scales: Floats,
    left: _Groups,
    right: _Groups,
    money: tuple[float, float] | None,
) -> Ints:
    """The choice with the most worth. Without `money`, one more pair outweighs any offsets."""
    rows, columns = _fitting_pairs(windows, left.readings, right.readings)
    worths, apart = np.zeros((2, len(rows)))
    for own in (slice(k, k + PAIRS_AT_ONCE) for k in range(0, len(rows), PAIRS_AT_ONCE)):
        pair = left.readings[rows[own]], right.readings[columns[own]]
        apart[own] = offsets(windows, scales, *pair)
        worths[own] = windows.worth(*pair, *money) / (money[0] - money[1]) if money else 0
    sizes = len(left.which), len(right.which)
    worths += -1e-9 * apart if money else 1 + min(sizes) * apart.max(initial=0) - apart
    rows, columns, worths = rows[worths > 0], columns[worths > 0], worths[worths > 0]
    if not len(rows):
        return np.zeros((0, 2), np.int64)
    if max(sizes) > MOST_DISTINCT or 50 * len(rows) < sizes[0] * sizes[1] > 10**5:
        # A transportation problem between the distinct readings. Its vertices are whole numbers.
        ends = np.append(rows, len(left.counts) + columns), np.tile(np.arange(len(rows)), 2)
        counts = np.append(left.counts, right.counts)
        uses = scipy.sparse.csc_array((np.ones(2 * len(rows)), ends), (len(counts), len(rows)))
        flows = np.rint(scipy.optimize.linprog(-worths, uses, counts).x).astype(int)
        return np.column_stack([left.parts(rows.repeat(flows)), right.parts(columns.repeat(flows))])
    table = np.zeros((len(left.counts), len(right.counts)))
    table[rows, columns] = worths
    table = table[np.ix_(left.which, right.which)]
    pairs = np.column_stack(scipy.optimize.linear_sum_assignment(table, maximize=True))
    return np.asarray(pairs[table[pairs[:, 0], pairs[:, 1]] > 0], np.int64)


def _aligned(windows: Windows, scales: Floats, left: Floats, right: Floats) -> Ints:
    """The same for one measurement with no grades, in far less time and memory.

    Uncrossing two pairs keeps both in the window and adds no offset, so some best choice pairs
    the sorted sides in order. That is an alignment of two sequences: `best[j]` is the best score
    of the left parts so far with the first `j` right parts.
    """
    orders = [np.argsort(side[:, 0], kind="stable") for side in (left, right)]
    left, right = left[orders[0]], right[orders[1]]
    first, last = _runs(windows, left, right)
    rows = np.flatnonzero(first < last)
    ends = (offsets(windows, scales, left[rows], right[end[rows]]) for end in (first, last - 1))
    a_pair = 1 + len(rows) * max(end.max(initial=0) for end in ends)
    best, known, choices = np.zeros(len(right) + 1), 0, []
    for row in rows.tolist():
        start, end = first[row], last[row]
        best[known : end + 1], known = best[known], end
        without = best[start + 1 : end + 1]
        paired = best[start:end] + (a_pair - offsets(windows, scales, left[row], right[start:end]))
        running = np.maximum.accumulate(np.maximum(without, paired))
        choices.append(np.packbits([running > without, paired == running], axis=1))
        without[:] = running
    pairs, end = [], len(right)
    for row, choice in zip(rows[::-1].tolist(), reversed(choices), strict=True):
        end = min(end, last[row])
        if end > first[row]:
            used, here = np.unpackbits(choice, axis=1, count=end - first[row])
            if used[-1]:
                end = first[row] + np.flatnonzero(here)[-1]
                pairs.append((orders[0][row], orders[1][end]))
    return np.array(pairs, np.int64).reshape(-1, 2)


def _runs(windows: Windows, left: Floats, ordered: Floats) -> tuple[Ints, Ints]:
    """On one measurement: where each left part's partners start and end in the sorted right."""
    low, high = windows.partners(left)
    first = np.searchsorted(ordered[:, 0], low[:, 0], "left")
    return first, np.searchsorted(ordered[:, 0], high[:, 0], "right")


def most_pairs(windows: Windows, left: Floats, right: Floats) -> int:
    """A number of pairs that no choice exceeds.

    It can be reached, unless there are several measurements or grades, and a side has more than
    `MOST_DISTINCT` distinct readings. Then it is the least of what each measurement alone allows,
    if any size between the grades could be had.
    """
    if len(windows) == 1 and not windows.grades:
        first, last = _runs(windows, np.sort(left, axis=0), np.sort(right, axis=0))
        count = free = 0
        for start, end in zip(first.tolist(), last.tolist(), strict=True):
            if (free := max(free, start)) < end:
                count, free = count + 1, free + 1
        return count
    ours, theirs = _Groups(left), _Groups(right)
    m, n = len(ours.counts), len(theirs.counts)
    if max(m, n) > MOST_DISTINCT:
        (low, high), *more = windows.limits
        whole = (low + windows.shifts.min(), high + windows.shifts.max())
        wide = replace(windows, limits=(whole, *more), grades=())
        return min(most_pairs(wide.only(k), left[:, [k]], right[:, [k]]) for k in range(len(wide)))
    rows, columns = _fitting_pairs(windows, ours.readings, theirs.readings)
    source, sink = m + n, m + n + 1
    tails = np.concatenate([np.full(m, source), rows, m + np.arange(n)])
    heads = np.concatenate([np.arange(m), m + columns, np.full(n, sink)])
    room = np.concatenate([ours.counts, ours.counts[rows], theirs.counts])
    edges = room.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))
    graph = scipy.sparse.csr_array(edges, (sink + 1, sink + 1))
    return int(scipy.sparse.csgraph.maximum_flow(graph, source, sink).flow_value)
