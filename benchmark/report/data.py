"""A report's figures as plain data, for `report.json` and the CSV files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from type_mating.core.storage import csv_text

from ..scores import ACCESS, Row
from ..store import RunResult, is_tuning, overspent
from ..variants import settings_text
from .diagnosis import action_rows, points_of
from .ladders import rung_rows
from .summary import Summary

SHEETS = ("leaderboard", "problems", "runs", "curves", "actions", "rungs")
_RUN_COLUMNS = (
    *("problem", "policy", "seed", "status", "method"),
    *("gain", "low", "high", "gap_percent", "score"),
    *("mean_stock", "illegal_rate", "capacity_rate", "track", "steps_used", "over_budget"),
    *("training_seconds", "error", "bound", "bound_method", "excess_cost_percent", "access"),
    *("settings", "tuning", "notices", "files", "start_gain", "class", "processor"),
)
_CURVE_COLUMNS = (
    "problem",
    "policy",
    "seed",
    "steps",
    "gain",
    "gap_percent",
    "exact",
    "excess_cost_percent",
    "value_error_percent",
)


def report_data(summary: Summary) -> dict[str, Any]:
    """A sweep's figures. A policy has the name that it has in the report."""
    plan, names = summary.results.plan, summary.names

    def renamed(rows: Sequence[Row]) -> list[Row]:
        return [row | {"policy": names[row["policy"]]} for row in rows if row["policy"] in names]

    return {
        "sweep": summary.results.name,
        "suite": plan.suite,
        "settings": plan.settings,
        "commands": plan.commands,
        "against": [names.get(policy, policy) for policy in summary.rivals],
        "measure": summary.measure,
        "ladders": {
            names[policy]: {ladder: climb.score for ladder, climb in climbs.items()}
            for policy, climbs in summary.climbs.items()
        },
        "rungs": renamed(rung_rows(summary)),
        "leaderboard": renamed(summary.ranking),
        "problems": renamed(list(summary.cells.values())),
        "runs": [_run_row(summary, policy, run) for policy, run in summary.runs()],
        "actions": renamed([row for key in summary.cells for row in action_rows(summary, *key)]),
        "curves": [row for policy, run in summary.runs() for row in _curve(summary, policy, run)],
    }


def _run_row(summary: Summary, policy: str, run: RunResult) -> Row:
    row: Row = {key: run.get(key) for key in _RUN_COLUMNS}
    row |= {"policy": summary.names[policy], "tuning": is_tuning(run["seed"])}
    row |= {key: summary.rows[policy][key] for key in ("settings", "class")}
    if run["status"] == "ok":
        gains = summary.references[run["problem"]]
        row |= {"bound": gains.bound.value, "bound_method": gains.bound.method}
        for key in ("gap_percent", "score", "excess_cost_percent"):
            row[key] = gains.measure(key.removesuffix("_percent"), run["gain"])
    if "track" in run:
        row["over_budget"] = overspent(run)
    return row


def _curve(summary: Summary, policy: str, run: RunResult) -> Iterator[Row]:
    """A run's curve, with the figures that it reported at each number of steps."""
    rows: dict[int, Row] = {}
    for steps, gain, exact in points_of(run):
        rows[steps] = {"gain": gain, "exact": exact}
        for key in ("gap", "excess_cost"):
            rows[steps][f"{key}_percent"] = summary.references[run["problem"]].measure(key, gain)
    for steps, error in run.get("value_errors", ()):
        rows.setdefault(steps, {})["value_error_percent"] = error
    for steps, figures in run.get("reported", ()):
        for name, value in figures.items():
            taken = name in (*_CURVE_COLUMNS, "sweep")
            rows.setdefault(steps, {})[f"reported {name}" if taken else name] = value
    which = {"problem": run["problem"], "policy": summary.names[policy], "seed": run["seed"]}
    for steps in sorted(rows):
        yield dict.fromkeys(_CURVE_COLUMNS) | which | {"steps": steps} | rows[steps]


def sheet_csv(sweeps: Sequence[dict[str, Any]], key: str) -> str:
    """One of the `SHEETS` of some sweeps' `report_data`."""
    rows = [{"sweep": sweep["sweep"]} | row for sweep in sweeps for row in sweep[key]]
    if key in ("leaderboard", "problems", "runs"):
        rows = [_flat(row) for row in rows]
    header = list(dict.fromkeys(name for row in rows for name in row)) or ["sweep", *_CURVE_COLUMNS]
    return csv_text([header, *([row.get(name) for name in header] for row in rows)])


def _flat(row: Row) -> Row:
    flat = {key: value for key, value in row.items() if key != "access"}
    flat |= {f"access_{key}": (row["access"] or {}).get(key) for key in ACCESS}
    for key in flat.keys() & {"seeds", "notices"}:
        flat[key] = " ".join(map(str, row[key] or ()))
    return flat | ({"settings": settings_text(row["settings"])} if "settings" in row else {})
