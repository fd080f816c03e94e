"""A sweep with its statistics, as the tables and figures need it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.envs.catalog import named_problems
from type_mating.envs.files import problem_from_dict
from type_mating.envs.paired.problem import Problem

from ..statistics import Cells, by_policy, by_problem, cells_of
from ..store import PLAN_FILE, Results, load_results


@dataclass(frozen=True)
class Summary:
    """`ranking` is the leaderboard; `cells` has `by_problem`'s rows by problem and policy.

    Both come from `draws`, the runs with their bootstrap replicates.
    """

    results: Results
    problems: dict[str, Problem]
    ranking: list[dict[str, Any]]
    cells: dict[tuple[str, str], dict[str, Any]]
    draws: Cells

    @property
    def labels(self) -> dict[str, str]:
        """Each policy's name with its track, best first."""
        return {
            row["policy"]: row["policy"] + (f" ({row['track']})" if row["track"] else "")
            for row in self.ranking
        }

    @property
    def yardstick(self) -> str:
        """What the gaps are measured from."""
        exact = {
            cell["bound_method"] == "optimum"
            for cell in self.cells.values()
            if cell["bound_method"]
        }
        return (
            "optimum or upper bound"
            if len(exact) == 2
            else "optimum"
            if all(exact)
            else "upper bound"
        )

    def named(self, prefix: str) -> list[str]:
        """The package's own problems in the sweep whose names begin so."""
        known = named_problems()
        return [n for n, p in self.problems.items() if n.startswith(prefix) and known.get(n) == p]

    def figure(self, problem: str, policy: str, key: str) -> Any:
        """One figure of a cell; None if there is none."""
        return self.cells.get((problem, policy), {}).get(key)


def summarise(results: Results) -> Summary:
    """Compute a sweep's statistics."""
    problems = {name: problem_from_dict(data) for name, data in results.plan.problems.items()}
    draws = cells_of(results)
    cells = {(row["problem"], row["policy"]): row for row in by_problem(results, draws)}
    return Summary(results, problems, by_policy(results, draws), cells, draws)


def summarise_folder(folder: PathLike) -> list[Summary]:
    """The sweep in `folder`, or those in its subfolders, from the largest down."""
    if (Path(folder) / PLAN_FILE).exists():
        return [summarise(load_results(folder))]
    sweeps = [load_results(path.parent) for path in sorted(Path(folder).glob(f"*/{PLAN_FILE}"))]
    if not sweeps:
        raise InputError(
            f"{folder} holds no sweep; give the --out folder of `type-mating benchmark`."
        )
    return [summarise(sweep) for sweep in sorted(sweeps, key=lambda s: -len(s.plan.problems))]
