"""Rules in words and one table, for someone who stands at the line."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.envs.paired.problem import Problem

from ..lines import Line, side_types
from .levels import Levels

NO_FIT = "X"
_MATCH = "When a left and a right half of the same type are at hand, mate them at once."


@dataclass(frozen=True)
class Card:
    """The steps of a rule, and the table that they refer to; its first row is its header."""

    steps: tuple[str, ...]
    caption: str = ""
    table: tuple[tuple[str, ...], ...] = ()


def card_for(name: str, line: Line, rule: Any) -> Card:
    """The card of one of the `HAND_RULES`."""
    if name == "max-weight":
        return _levels(rule)
    if name == "h2":
        return _thresholds(rule.problem, rule.thresholds)
    plan = "so that the values in the table add up to the most"
    if name == "batch":
        steps = [
            f"Collect {rule.size} halves of each side, and mate none meanwhile.",
            f"Then mate them all, {plan}.",
        ]
    elif name == "h1":
        steps = [_MATCH, f"When {rule.level} halves of each side are waiting, mate all, {plan}."]
    elif line.model.balanced and not np.isnan(line.values).any():
        return Card(("Mate each left half with the right half that arrives with it.",))
    else:
        steps = [
            "Whenever a half arrives, mate the pair at hand that has the highest value.",
            f"If no pair fits and a side has more than {line.capacity} halves, scrap "
            + ("a pair" if line.model.balanced else "a half of that side")
            + ": the one worth most as scrap, or else the first in the table.",
        ]
    if name == "batch" and np.isnan(line.values).any():
        steps.append(f"Scrap each pair that is marked {NO_FIT}.")
    cells = ([NO_FIT if np.isnan(v) else f"{v:,.6g}" for v in row] for row in line.values)
    return Card(tuple(steps), "What a pair earns", _table(line, cells))


def _thresholds(line: Problem, thresholds: Any) -> Card:
    def cell(t: int, u: int) -> str:
        if t == u:
            return "match"
        reachable = thresholds[t, u] <= line.capacity + 1
        return f"{f'{thresholds[t, u]:.0f}' if reachable else 'never'} ({line.values[t, u]:,.6g})"

    types = range(line.num_types)
    steps = (
        _MATCH,
        "Then look for a left type and a right type of which each has at least as many halves "
        "waiting as the table says. Mate one such pair, the one of highest value.",
        f"If there is none and more than {line.capacity} halves of each side are waiting, mate the "
        "pair of highest value all the same.",
    )
    cells = ([cell(t, u) for u in types] for t in types)
    return Card(steps, "Halves of each type needed (and the pair's value)", _table(line, cells))


def _levels(rule: Levels) -> Card:
    line, (m, n) = rule.problem, rule.problem.values.shape
    texts = [NO_FIT if np.isinf(level) else f"{level:,.0f}" for level in rule.levels]
    cells, paced = np.reshape(texts[1 : 1 + m * n], (m, n)).tolist(), line.timing == "paced"
    unfit = bool(np.isnan(line.values).any())
    steps = [
        "Whenever a half arrives, count the halves of each type. For each left and right type "
        "that are both at hand, add their two counts.",
        "If a sum has reached its number in the table, mate one such pair. If several have, take "
        "the one that is furthest past its number; on a tie, the first in the table.",
    ]
    if paced:
        for t, u in np.argwhere(np.isnan(line.values)):
            cells[t][u] += "*"
        if unfit:
            steps.append("A pair marked * does not fit: scrap it instead.")
        table = _table(line, cells)
    else:
        if unfit:
            steps[1] += f" A pair marked {NO_FIT} does not fit."
        steps.append("Under scrap is the count at which one half of a type is scrapped instead.")
        head, *rows = _table(line, cells)
        rows = [(*row, text) for row, text in zip(rows, texts[-m - n : -n], strict=True)]
        table = ((*head, "scrap"), *rows, ("scrap", *texts[-n:], ""))
    steps.append(
        f"If {'a pair has come in and each' if paced else 'a'} side has more than {line.capacity} "
        "halves, make room by the step that comes nearest to its number, reached or not."
    )
    return Card(tuple(steps), "Halves at hand, of both types together", table)


def _table(line: Line, cells: Iterable[Iterable[str]]) -> tuple[tuple[str, ...], ...]:
    lefts, rights = side_types(line)
    rows = ((name, *row) for name, row in zip(lefts, cells, strict=True))
    return ("left \\ right", *rights), *rows
