"""The most pairs that can be made of parts at hand, and of those the best centred."""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError

from .windows import Windows

# Parts a side. With several measurements, a table of every pair is held in memory.
MOST_ON_ONE, MOST_ON_SEVERAL = 50_000, 5000


def best_pairs(windows: Windows, left: Floats, right: Floats) -> Ints:
    """(P, 2): the left and the right part of each pair, the best centred pair first.

    No choice has more pairs, and none with as many has a smaller sum of `offsets`.
    """
    most = MOST_ON_ONE if len(windows) == 1 else MOST_ON_SEVERAL
    if (count := max(len(left), len(right))) > most:
        raise InputError(
            f"A side has {count:,} parts, and at most {most:,} can be paired at once on "
            f"{'one measurement' if len(windows) == 1 else 'several measurements'}; split them."
        )
    if not len(left) or not len(right):
        return np.zeros((0, 2), np.int64)
    scales = windows.scales(left, right)
    pairs = (_along_a_line if len(windows) == 1 else _assigned)(windows, scales, left, right)
    apart = offsets(windows, scales, left[pairs[:, 0]], right[pairs[:, 1]])
    return pairs[np.lexsort((pairs[:, 0], apart.round(9)))]


def offsets(windows: Windows, scales: Floats, left: Floats, right: Floats) -> Floats:
    """How far each pair is from the middle of its windows, summed over the measurements."""
    aimed, each = left - windows.aims, range(len(windows))
    return np.asarray(sum(np.abs(aimed[..., k] - right[..., k]) / scales[k] for k in each))


def _assigned(windows: Windows, scales: Floats, left: Floats, right: Floats) -> Ints:
    """An assignment in which one more pair outweighs any sum of offsets."""
    fits = windows.fits(left[:, None], right)
    costs = offsets(windows, scales, left[:, None], right)
    costs[~fits] = 1 + min(fits.shape) * costs.max(where=fits, initial=0)
    pairs = np.column_stack(optimize.linear_sum_assignment(costs))
    return np.asarray(pairs[fits[pairs[:, 0], pairs[:, 1]]], np.int64)


def _along_a_line(windows: Windows, scales: Floats, left: Floats, right: Floats) -> Ints:
    """The same for one measurement, where the assignment would take minutes at 10,000 parts.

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

    It can be reached, unless there are several measurements and more than `MOST_ON_SEVERAL`
    parts on a side. Then it is the least of what each measurement alone allows.
    """
    if len(windows) == 1:
        first, last = _runs(windows, np.sort(left, axis=0), np.sort(right, axis=0))
        count = free = 0
        for start, end in zip(first.tolist(), last.tolist(), strict=True):
            if (free := max(free, start)) < end:
                count, free = count + 1, free + 1
        return count
    if max(len(left), len(right)) > MOST_ON_SEVERAL:
        each = range(len(windows))
        return min(most_pairs(windows.alone(k), left[:, [k]], right[:, [k]]) for k in each)
    graph = sparse.csr_array(windows.fits(left[:, None], right))
    return int(np.count_nonzero(sparse.csgraph.maximum_bipartite_matching(graph) >= 0))
