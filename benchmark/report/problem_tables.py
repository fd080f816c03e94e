"""The report's tables with a row for each problem."""

from __future__ import annotations

import csv
import importlib.resources
from collections.abc import Iterator
from dataclasses import replace

from ..scores.leaderboard import finished
from ..wording import fixed, money_decimals
from . import captions
from .cells import DEVIATION, INTERVAL, Cell, Table, figure_cell, marks_of, with_best
from .summary import Summary
from .tables import competes

_SPREAD = "Figures are means over seeds, with their standard deviation in brackets."


def _cell(
    summary: Summary, problem: str, policy: str, key: str, decimals: int, spread: str = ""
) -> Cell:
    row = summary.cells.get((problem, policy))
    cell = figure_cell(row, key, decimals, "+" * key.endswith("difference"), spread)
    if row is None or not finished(row):
        return cell
    rival = summary.scores.rival(problem, summary.against) if "difference" in key else policy
    simulated = row["inexact"] or summary.figure(problem, rival, "inexact")
    return replace(cell, mark=" ".join(["*"] * bool(simulated) + marks_of(row)))


def _across(
    summary: Summary, problem: str, policies: list[str], key: str, decimals: int, spread: str
) -> list[Cell]:
    """A figure of each policy on a problem, with the best marked."""
    rows = [summary.cells.get((problem, policy)) for policy in policies]
    return with_best(
        [_cell(summary, problem, policy, key, decimals, spread) for policy in policies],
        [row is not None and competes(summary, row) for row in rows],
        min if key in ("gap", "excess_cost") else max,
    )


def _note(summary: Summary, first: str, spread: str) -> str:
    seeded = any(len(row["seeds"]) > 1 for row in summary.ranking)
    methods = captions.methods(summary.ranking)
    return captions.joined(
        first, captions.protocol(summary), spread * seeded, methods, captions.BEST
    )


def _contenders(summary: Summary) -> list[str]:
    return [policy for policy in summary.labels if not summary.is_optimum(policy)]


def _by_problem(
    summary: Summary, key: str, decimals: int, policies: list[str], spread: str
) -> tuple[list[str], list[list[Cell]], str]:
    """The header, rows and alignment of one figure, for the problems where it is defined."""
    rows = [
        [Cell(name), *_across(summary, name, policies, key, decimals, spread)]
        for name in summary.references
        if any(summary.figure(name, policy, key) is not None for policy in policies)
    ]
    return ["problem", *map(summary.labels.__getitem__, policies)], rows, "l" + "r" * len(policies)


def gap_table(summary: Summary) -> Iterator[Table]:
    """Each problem's bound, and every policy's gap from it."""
    policies, rows = _contenders(summary), []
    for name, own in summary.references.items():
        value = fixed(own.bound.value, money_decimals(own.problem.value_scale))
        bound = Cell(value, mark="" if own.bound.exact else own.bound.method)
        rows.append([Cell(name), bound, *_across(summary, name, policies, "gap", 3, DEVIATION)])
    if rows:
        header = ["problem", summary.bound_name, *(summary.labels[name] for name in policies)]
        first = f"Gap in percent of the {summary.bound_name}."
        if any(own.bound.method == "hindsight" for own in summary.references.values()):
            first += f" {captions.HINDSIGHT}"
        note, align = _note(summary, first, _SPREAD), "lr" + "r" * len(policies)
        yield Table("gaps", "Gaps by problem", header, rows, align, note, DEVIATION)


def excess_cost_table(summary: Summary) -> Iterator[Table]:
    """Every policy's excess cost, on the problems that are solved."""
    header, rows, align = _by_problem(summary, "excess_cost", 1, _contenders(summary), DEVIATION)
    if rows:
        note = _note(summary, f"In percent. {captions.excess_cost(summary)}", _SPREAD)
        yield Table("excess-cost", "Excess cost by problem", header, rows, align, note, DEVIATION)


def difference_table(summary: Summary) -> Iterator[Table]:
    """Every policy's paired difference from the one that the user chose."""
    policies = [policy for policy in _contenders(summary) if policy != summary.against]
    header, rows, align = _by_problem(summary, "difference", 3, policies, INTERVAL)
    if summary.against is None or not rows:
        return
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
    yield Table("differences", title, header, rows, align, _note(summary, first, ""))


def simulated_table(summary: Summary) -> Iterator[Table]:
    """The gains that were simulated, with their intervals."""
    rows = []
    for name, own in summary.references.items():
        policies = [policy for policy in summary.labels if (name, policy) in summary.cells]
        decimals = max(money_decimals(own.problem.value_scale) - 1, 0)
        gains = _across(summary, name, policies, "gain", decimals, INTERVAL)
        for policy, gain in zip(policies, gains, strict=True):
            if summary.figure(name, policy, "inexact"):
                over = _cell(summary, name, policy, "gain_difference", decimals, INTERVAL)
                rows.append([Cell(name), Cell(summary.labels[policy]), gain, over])
    if rows:
        header = ["problem", "policy", "gain", f"over {summary.rival}"]
        first = "Gain per period. ± is a 95% interval, and shared arrivals pair the differences."
        yield Table("simulated", "Simulated gains", header, rows, "llrr", _note(summary, first, ""))


def printed_gains() -> dict[str, dict[str, str]]:
    """The paper's Tables 1 and 2, by problem and policy."""
    text = importlib.resources.files(__package__).joinpath("printed.csv").read_text("utf-8")
    return {row.pop("problem"): row for row in csv.DictReader(text.splitlines())}


def paper_table(summary: Summary) -> Iterator[Table]:
    """The paper's printed gains, beside ours."""
    printed, rows = printed_gains(), []
    rules = [rule for rule in ("h1", "h2") if rule in summary.scores.runs]
    others = [p for p in summary.labels if summary.scores.descriptions[p].get("kind") != "baseline"]
    others = ["lookahead"] * ("lookahead" in summary.labels) + others
    for name in summary.named("paper-"):
        if (bound := summary.references[name].bound).exact:
            cells = [Cell(name)]
            for rule in rules:
                cells += [Cell(printed[name][rule]), _cell(summary, name, rule, "gain", 3)]
            cells += [Cell(printed[name]["optimal"]), Cell(fixed(bound.value, 3))]
            rows.append(cells + [_cell(summary, name, policy, "gain", 3) for policy in others])
    if rows:
        compared = [*map(str.upper, rules), "optimal"]
        header = [f"{policy} {whose}" for policy in compared for whose in ("printed", "ours")]
        header = ["problem", *header, *(summary.labels[policy] for policy in others)]
        note = captions.joined(
            "Gain per period. Printed figures are from Duenyas, Keblis and Pollock, Dynamic Type "
            "Mating (1995), who simulated H1 and H2 and allowed one mating a period. Our optimum "
            "may also mate all.",
            captions.protocol(summary),
            captions.methods(summary.ranking),
        )
        title, align = "The paper's Tables 1 and 2, beside ours", "l" + "r" * (len(header) - 1)
        yield Table("paper", title, header, rows, align, note)
