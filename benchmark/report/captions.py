"""The sentences that say how a table's or a figure's numbers came about."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..scores import Row, finished
from ..wording import BOUNDS, counted
from .summary import Summary

BEST = "Bold marks the best figure of each class, the optimum aside."


def seeds_text(seeds: Sequence[int]) -> str:
    """Such as "0 to 2" or "0, 5"."""
    if len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1:
        return f"{seeds[0]} to {seeds[-1]}"
    return ", ".join(map(str, seeds))


def protocol(summary: Summary) -> str:
    """The problems, and the learners' steps and seeds."""
    plan = summary.results.plan
    suite = "" if plan.suite == "custom" else f"Suite {plan.suite}: "
    size = (
        counted(len(plan.ladders), "ladder")
        if plan.ladders
        else counted(len(plan.problems), "problem")
    )
    sentences = [f"{suite}{size}."]
    groups: dict[str, list[str]] = {}
    for row in (row for row in summary.ranking if row["seeds"]):
        seeds = counted(len(row["seeds"]), "tuning seed" if row["tuning"] else "seed")
        terms = f"{counted(row['steps'], 'step')} and {seeds} ({seeds_text(row['seeds'])})"
        groups.setdefault(terms, []).append(summary.names[row["policy"]])
    for number, terms in enumerate(sorted(groups, key=lambda terms: -len(groups[terms]))):
        usual = "Learners have" if len(groups) == 1 else "Unless named next, learners have"
        sentences.append(f"{', '.join(groups[terms]) + ':' if number else usual} {terms}.")
    if groups and len(budgets := {plan.settings_of(p)["steps"] for p in plan.problems}) > 1:
        sentences.append(f"The budget depends on the problem, down to {min(budgets):,} steps.")
    if any(row["tuning"] for row in summary.ranking):
        sentences.append("Results on tuning seeds are for choosing settings, not for publishing.")
    if not plan.ladders and any(row["failed"] for row in summary.ranking):
        sentences.append("A failed run counts as the worst on its problem, and forfeits the rank.")
    return " ".join(sentences)


def methods(rows: Sequence[Row]) -> str:
    """Which gains are exact."""
    if any(row["inexact"] for row in rows):
        if all(row["inexact"] == finished(row) for row in rows):
            return "All gains are simulated, and so marked *."
        return "Gains are exact, but simulated where marked *."
    return "All gains are exact."


def intervals(rows: Sequence[Row], key: str) -> str:
    """What the intervals of a figure are, if it has any."""
    ranged = [row for row in rows if row[f"{key}_low"] is not None]
    if not ranged:
        return ""
    sources = ["seeds"] if any(len(row["seeds"]) > 1 for row in ranged) else []
    if not sources or any(row["inexact"] for row in ranged):
        sources.append("simulated lanes")
    lopsided = any(
        not math.isclose(row[f"{key}_low"] + row[f"{key}_high"], 2 * row[key]) for row in ranged
    )
    cut = ", and [a, b] one that ends where the figure must" if lopsided else ""
    return f"± is Student's 95% interval over {' and '.join(sources)}{cut}."


def pairing(summary: Summary, rows: Sequence[Row]) -> str:
    """How these rows' differences are paired."""
    if not (apart := [summary.labels[row["policy"]] for row in rows if not row["paired_by_seed"]]):
        return "It is paired by problem, seed and simulated lane."
    return (
        f"Problems and simulated lanes are paired. Seeds are not for {', '.join(apart)}, whose "
        f"seeds are not those of {summary.rival}."
    )


def bounds(summary: Summary) -> str:
    """What a reader must know of the bounds that gaps are from."""
    used = {gains.bound.method for gains in summary.references.values()}
    return joined(*(text for method, text in BOUNDS.items() if method in used))


def measures(summary: Summary) -> str:
    """What a gap and an excess cost are, and on which problems they are undefined."""
    sentences = [f"Gaps are from the {summary.bound_name}.", bounds(summary), excess_cost(summary)]
    for name in ("gap", "excess_cost"):
        count = sum(gains.measure(name, 0) is None for gains in summary.references.values())
        if 0 < count < len(summary.references):
            sentences.append(
                f"The mean {name.replace('_', ' ')} leaves out {counted(count, 'problem')} where "
                "it is undefined."
            )
    return joined(*sentences)


def excess_cost(summary: Summary) -> str:
    """What an excess cost is, if any policy has one."""
    text = (
        "A cost is the fluid bound less a gain, and excess cost is how far that is above the cost "
        f"of the {summary.bound_name}."
    )
    return text if has_excess_cost(summary) else ""


def has_excess_cost(summary: Summary) -> bool:
    """Whether any policy has one."""
    return any(row["mean_excess_cost"] is not None for row in summary.ranking)


def joined(*sentences: str) -> str:
    """Those that are not empty."""
    return " ".join(filter(None, sentences))
