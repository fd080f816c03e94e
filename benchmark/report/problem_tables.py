"""The report's tables with a row for each problem."""

from __future__ import annotations

import csv
import importlib.resources
from dataclasses import replace

from ..scores.leaderboard import finished
from ..wording import fixed, money_decimals
from . import captions
from .cells import DEVIATION, INTERVAL, Cell, Table, figure_cell, marks_of
from .summary import Summary

_SPREAD = "Figures are means over seeds, with their standard deviation in brackets."


def _cell(
    summary: Summary, problem: str, policy: str, key: str, decimals: int, spread: str = ""
) -> Cell:
    row = summary.cells.get((problem, policy))
    cell = figure_cell(row, key, decimals, "+" if "difference" in key else "", spread)
    if row is None or not finished(row):
        return cell
    rival = summary.scores.rival(problem, summary.against) if "difference" in key else policy
    simulated = row["inexact"] or summary.figure(problem, rival, "inexact")
    return replace(cell, mark=captions.joined("*" if simulated else "", *marks_of(row)))


def _across(
    summary: Summary, problem: str, policies: list[str], key: str, decimals: int, spread: str
) -> list[Cell]:
    """A figure of each policy on a problem, with the best marked."""
    rows = [summary.cells.get((problem, policy)) for policy in policies]
    cells = [_cell(summary, problem, policy, key, decimals, spread) for policy in policies]
    return summary.with_best(rows, cells, min if key in ("gap", "excess_cost") else max)


def _note(summary: Summary, first: str, spread: str = "") -> str:
    spread = spread if any(len(row["seeds"]) > 1 for row in summary.ranking) else ""
    methods = captions.methods(summary.ranking)
    return captions.joined(first, captions.protocol(summary), spread, methods, captions.BEST)


def _by_problem(
    summary: Summary, key: str, decimals: int, spread: str, without: str | None = None
) -> tuple[list[str], list[str], list[list[Cell]]]:
    """The policies, header and rows of one figure, for the problems where it is defined."""
    policies = [p for p in summary.labels if p != without and not summary.is_optimum(p)]
    rows = [
        [Cell(name), *_across(summary, name, policies, key, decimals, spread)]
        for name in summary.references
        if key == "gap" or any(summary.figure(name, p, key) is not None for p in policies)
    ]
    return policies, ["problem", *(summary.labels[policy] for policy in policies)], rows


def gap_table(summary: Summary) -> Table:
    """Each problem's bound, and every policy's gap from it."""
    _, header, rows = _by_problem(summary, "gap", 3, DEVIATION)
    header.insert(1, summary.bound_name)
    for row, gains in zip(rows, summary.references.values(), strict=True):
        value = fixed(gains.bound.value, money_decimals(gains.problem.value_scale))
        row.insert(1, Cell(value, mark="" if gains.bound.exact else gains.bound.method))
    first = f"Gap in percent of the {summary.bound_name}. {captions.bounds(summary)}".strip()
    return Table("gaps", "Gaps by problem", header, rows, _note(summary, first, _SPREAD), DEVIATION)


def excess_cost_table(summary: Summary) -> Table:
    """Every policy's excess cost, on the problems that have one."""
    _, header, rows = _by_problem(summary, "excess_cost", 1, DEVIATION)
    note = _note(summary, f"In percent. {captions.excess_cost(summary)}", _SPREAD)
    return Table("excess-cost", "Excess cost by problem", header, rows, note, DEVIATION)


def difference_table(summary: Summary) -> Table:
    """Every policy's paired difference from the one that the user chose."""
    policies, header, rows = _by_problem(summary, "difference", 3, INTERVAL, summary.against)
    rows = rows if summary.against else []
    for row in rows:
        for place, policy in enumerate(policies, start=1):
            chance = summary.figure(row[0].text, policy, "probability_of_improvement")
            if chance is not None:
                row[place] = replace(row[place], mark=f"P {chance:.2f} {row[place].mark}".strip())
    first = (
        f"Points of gap by which each policy is better than {summary.rival}. ± is a paired 95% "
        "interval, and P the probability of improvement."
    )
    title = f"Compared with {summary.rival}, by problem"
    return Table("differences", title, header, rows, _note(summary, first))


def simulated_table(summary: Summary) -> Table:
    """The gains that were simulated, with their intervals."""
    rows = []
    for name, reference in summary.references.items():
        policies = [policy for policy in summary.labels if (name, policy) in summary.cells]
        decimals = max(money_decimals(reference.problem.value_scale) - 1, 0)
        gains = _across(summary, name, policies, "gain", decimals, INTERVAL)
        for policy, gain in zip(policies, gains, strict=True):
            if summary.figure(name, policy, "inexact"):
                over = _cell(summary, name, policy, "gain_difference", decimals, INTERVAL)
                rows.append([Cell(name), Cell(summary.labels[policy]), gain, over])
    header = ["problem", "policy", "gain", f"over {summary.rival}"]
    first = "Gain per period. ± is a 95% interval, and shared arrivals pair the differences."
    return Table("simulated", "Simulated gains", header, rows, _note(summary, first), texts=2)


def printed_gains() -> dict[str, dict[str, str]]:
    """The paper's Tables 1 and 2, by problem and policy."""
    text = importlib.resources.files(__package__).joinpath("printed.csv").read_text("utf-8")
    return {row.pop("problem"): row for row in csv.DictReader(text.splitlines())}


def paper_table(summary: Summary) -> Table:
    """The paper's printed gains, beside ours."""
    printed, rows = printed_gains(), []
    rules = [rule for rule in ("h1", "h2") if rule in summary.scores.runs]
    others = [p for p in summary.labels if summary.scores.descriptions[p].get("kind") != "baseline"]
    others = ["lookahead", *others] if "lookahead" in summary.labels else others
    for name in summary.named("paper-"):
        if (bound := summary.references[name].bound).exact:
            cells = [Cell(name)]
            for rule in rules:
                cells += [Cell(printed[name][rule]), _cell(summary, name, rule, "gain", 3)]
            cells += [Cell(printed[name]["optimal"]), Cell(fixed(bound.value, 3))]
            rows.append(cells + [_cell(summary, name, policy, "gain", 3) for policy in others])
    compared = [*map(str.upper, rules), "optimal"]
    header = [f"{policy} {whose}" for policy in compared for whose in ("printed", "ours")]
    header = ["problem", *header, *(summary.labels[policy] for policy in others)]
    note = (
        "Gain per period. Printed figures are from Duenyas, Keblis and Pollock, Dynamic Type "
        "Mating (1995), who simulated H1 and H2 and allowed one mating a period. Our optimum may "
        f"also mate all. {captions.protocol(summary)} {captions.methods(summary.ranking)}"
    )
    return Table("paper", "The paper's Tables 1 and 2, beside ours", header, rows, note)
