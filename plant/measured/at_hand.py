"""What a rule on readings does with two lists of parts, each from the oldest to the newest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from type_mating.core.arrays import Floats

from .kernels import NOBODY
from .line import MeasuredLine
from .pairing import best_pairs
from .rules import Fates, ReadingRule


def decide_at_hand(
    rule: ReadingRule, left: Floats, right: Floats, newest: int | None, chosen: bool
) -> tuple[Fates, list[str]]:
    """The fates of the left parts and then the right ones, and any remarks.

    The longest beginnings of the two lists that could be waiting in the racks are taken to be so.
    If that leaves at most one part a side, it arrives as it would at a station: the part of the
    side `newest` last, and else the left one first. More parts than that are all at hand at once,
    so none is scrapped before all that can be mated are. They are then mated one by one if the
    user has `chosen` the rule, and otherwise so as to make the most pairs.
    """
    sizes, readings = (len(left), len(right)), np.vstack([left, right])
    sides, waiting = np.repeat([0, 1], sizes), _waiting(rule.line, left, right, newest is not None)
    age = np.concatenate([np.arange(size, 0, -1) for size in sizes])
    new = age <= np.subtract(sizes, waiting)[sides]
    order = np.lexsort((sides == (1 if newest is None else newest), -age, new))
    fates = Fates.undecided(sides)
    remarks: list[str] = []

    def play(acting: ReadingRule, held: int) -> None:
        found = acting.decide(sides[order], readings[order], held)
        fates.left_at[order] = found.left_at
        fates.partner[order] = np.where(found.partner == NOBODY, NOBODY, order[found.partner])

    if age[new].max(initial=0) <= 1:
        play(rule, sum(waiting))
        return fates, remarks
    if chosen:
        roomy = replace(rule.line, capacity=len(sides))
        play(replace(rule, line=roomy, margin=np.inf), sum(waiting))
    else:
        pairs = best_pairs(rule.line.windows, left, right) + np.array([0, len(left)])
        fates.partner[pairs], fates.left_at[pairs] = pairs[:, ::-1], 0
        remarks.append("Several parts are new, so they are paired as by match: the most that fit.")
    order = order[fates.partner[order] == NOBODY]
    play(rule, len(order))
    return fates, remarks


def _waiting(line: MeasuredLine, left: Floats, right: Floats, but_last: bool) -> tuple[int, int]:
    """How many parts of each list can have been waiting: within capacity, and no two fitting.

    With `but_last`, each list's last part is left to arrive. If it had been waiting, nothing
    comes of that, since it fits none of the others and the racks had room for it.
    """
    most = [min(len(parts[:-1] if but_last else parts), line.capacity) for parts in (left, right)]
    fits = line.windows.fits(left[: most[0], None], right[: most[1]])
    first_fit = np.column_stack([fits, np.ones(most[0], bool)]).argmax(axis=1)
    rights = np.minimum.accumulate(np.append(most[1], first_fit))  # for each number of lefts
    lefts = int((np.arange(len(rights)) + rights)[::-1].argmax())
    return most[0] - lefts, int(rights[most[0] - lefts])
