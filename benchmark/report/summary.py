"""A sweep with its statistics and the rows to show, as the tables and figures need it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from type_mating.core.errors import InputError, unknown
from type_mating.envs.problems.catalog import named_problems

from ..ladders import climbs_of
from ..published import PUBLISHED
from ..scores import DIFFERENCES, Row, Scores
from ..store import TUNING_MARK, Results, RunResult
from ..wording import floor_name
from .formats import Cell, marks_of

# The rows to show: labels, each perhaps as NEW=LABEL; or by new name, the labels.
Only = Sequence[str] | Mapping[str, str]

_MOST_SUBJECTS, _MOST_PROBLEMS = 4, 3  # that a report looks into


class Summary:
    """One sweep of a report.

    Attributes:
        names: by policy, its name in the report, for the policies to show and in their order.
        labels: the same, marked for tuning seeds, and with the budget where learners differ in it.
        rows: every policy's row of the leaderboard.
        ranking: the rows to show.
        cells: the rows of `Scores.by_problem`, by problem and policy.
        against: the policy that the others are compared with; None for each problem's reference.
        own: the policies that the report is about: the user's entries and run folders, or else
            the agents that stand beside published ones.
        climbs: in a sweep of ladders, by policy and ladder.
        measure: the key of the measure that ranks the policies, and `difference` that of a
            difference in it. It is called `noun`, and shown with so many `decimals`.
    """

    def __init__(
        self, scores: Scores, names: Mapping[str, str] | None = None, against: str | None = None
    ) -> None:
        self.scores, self.results, self.references = scores, scores.results, scores.references
        self.against = against if against in scores.runs else None
        rows = {row["policy"]: row for row in scores.by_policy(self.against)}
        self.names = {p: n for p, n in (names or {p: p for p in rows}).items() if p in rows}
        self.rows, self.ranking = rows, [rows[policy] for policy in self.names]
        # A rival's budget counts even if its row is not shown.
        mixed = len({rows[p]["steps"] for p in {*self.names, against} & rows.keys()} - {None}) > 1
        self.labels = {p: _label(name, rows[p], mixed) for p, name in self.names.items()}
        self._rival_labels = {p: _label(p, row, mixed) for p, row in rows.items()} | self.labels
        self.cells = {(r["problem"], r["policy"]): r for r in scores.by_problem(self.against)}
        self.measure, self.difference = scores.measure, DIFFERENCES[scores.measure]
        self.noun, self.decimals = self.measure.replace("_", " "), 3 if self.measure == "gap" else 1
        climbs = climbs_of(self.results)
        self.climbs = {policy: climbs[policy] for policy in self.names if climbs[policy]}
        published = {policy for policy, run in scores.in_order if "published" in run}
        kinds = {p: scores.descriptions[p]["kind"] for p in self.names if p not in published}
        self.own = [policy for policy, kind in kinds.items() if kind in ("entry", "run")]
        if published and not self.own:
            self.own = [policy for policy, kind in kinds.items() if kind == "agent"]

    @property
    def subjects(self) -> list[str]:
        """The policies whose losses are looked into: the user's own, or else the first learners."""
        others = [policy for policy in self.names if not self.is_optimum(policy)]
        learners = [policy for policy in others if self.rows[policy]["seeds"]]
        return (self.own or learners or others)[:_MOST_SUBJECTS]

    def weak_spots(self, policy: str) -> list[str]:
        """The problems where a policy loses most; of ladders, the rung where each climb ended."""
        if self.results.plan.ladders:
            ends = [climb.last.problem for climb in self.climbs.get(policy, {}).values()]
            return [problem for problem in ends if problem in self.scores.gains[policy]]
        losses = {p: self.figure(p, policy, self.measure) or 0 for p in self.scores.gains[policy]}
        return sorted(losses, key=lambda problem: -losses[problem])[:_MOST_PROBLEMS]

    @property
    def bound_name(self) -> str:
        """What the gaps are measured from, such as "optimum" or "fluid bound"."""
        methods = {gains.bound.method for gains in self.references.values()}
        if not (bounds := methods - {"optimum"}):
            return "optimum"
        name = f"{next(iter(bounds))} bound" if len(bounds) == 1 else "upper bound"
        return f"optimum or {name}" if "optimum" in methods else name

    @property
    def floor(self) -> str:
        """The policy that has a score of 0, and that a failed run counts as."""
        return " or ".join(sorted({floor_name(r.problem) for r in self.references.values()}))

    @property
    def rivals(self) -> list[str]:
        """The policies that the others are compared with, on one problem or another."""
        return list(dict.fromkeys(self.scores.rival(p, self.against) for p in self.references))

    @property
    def rival(self) -> str:
        """Their name in the report."""
        return " or ".join(self._rival_labels.get(policy, policy) for policy in self.rivals)

    def is_optimum(self, policy: str) -> bool:
        """Whether a policy is the optimal one, under whatever label."""
        about = self.scores.descriptions[policy]
        return (about["kind"], about["source"]) == ("baseline", "optimal")

    def runs(self) -> list[tuple[str, RunResult]]:
        """Each run of the policies to show, after its policy, in the sweep's own order."""
        return [(policy, run) for policy, run in self.scores.in_order if policy in self.names]

    def named(self, prefix: str) -> list[str]:
        """The package's named problems in the sweep whose names begin so."""
        known = named_problems()
        return [
            name
            for name, gains in self.references.items()
            if name.startswith(prefix) and known.get(name) == gains.problem
        ]

    def with_best(
        self, rows: Sequence[Row | None], cells: list[Cell], best: Callable[[Any], float]
    ) -> list[Cell]:
        """The rows' cells, with each class's best marked. The optimum and faulty rows are out."""
        total, shown = len(self.results.plan.problems), dict[str, dict[int, float]]()
        for place, (row, cell) in enumerate(zip(rows, cells, strict=True)):
            if row is None or cell.value is None or self.is_optimum(row["policy"]):
                continue
            if row.get("problems", total) == total and not marks_of(row):
                shown.setdefault(row["class"], {})[place] = float(cell.text)
        tops = {
            place
            for figures in shown.values()
            for place, figure in figures.items()
            if len(figures) > 1 and figure == best(figures.values())
        }
        return [replace(cell, best=place in tops) for place, cell in enumerate(cells)]

    def figure(self, problem: str, policy: str, key: str) -> Any:
        """One figure of a cell; None if there is none."""
        return self.cells.get((problem, policy), {}).get(key)


def _label(name: str, row: Row, with_steps: bool) -> str:
    name = name.removesuffix(TUNING_MARK) + TUNING_MARK if row["tuning"] else name
    if not (with_steps and (steps := row["steps"])):
        return name
    whole = steps >= 10**6 and steps % 10**5 == 0
    return f"{name} ({steps / 10**6:g}M steps)" if whole else f"{name} ({steps:,} steps)"


def summarise(
    sweeps: Sequence[Results],
    only: Only | None = None,
    against: str | None = None,
    measure: str | None = None,
) -> list[Summary]:
    """The sweeps that have something to show. A label must be in one of them at least."""
    scores = [Scores(results, measure) for results in sweeps]
    known = list(dict.fromkeys(policy for sweep in scores for policy in sweep.runs))
    # A published learner goes by its bare name too, unless the sweep has a policy of that name.
    labels = {policy.removeprefix(PUBLISHED): policy for policy in known} | {p: p for p in known}
    names = _chosen(only, labels) if only else {}
    labels |= {name: policy for policy, name in names.items()}
    if against is not None and against not in labels:
        raise unknown("policy to compare against", against, labels)
    against = against and labels[against]
    return [summary for sweep in scores if (summary := Summary(sweep, names, against)).names]


def _chosen(only: Only, known: Mapping[str, str]) -> dict[str, str]:
    if isinstance(only, Mapping):
        pairs = [(policy, name) for name, policy in only.items()]
    else:
        texts = [only] if isinstance(only, str) else only
        pairs = [pair for text in texts for pair in _read(text, known)]
    for policy, _ in pairs:
        if policy not in known:
            raise unknown("policy to show", policy, known)
    names = {known[policy]: known[policy] if name == policy else name for policy, name in pairs}
    if len(set(names.values())) < len(set(pairs)):
        raise InputError("--only gives two rows one name, or one row two; name each row once.")
    return names


def _read(text: str, known: Collection[str]) -> list[tuple[str, str]]:
    """The policies and new names in a text. A label may hold "=" and "," itself."""
    text = text.strip()
    if text in known:
        return [(text, text)]
    if "," in text:
        parts = [pair for part in text.split(",") if part.strip() for pair in _read(part, known)]
        if parts and all(policy in known for policy, _ in parts):
            return parts
    for place, letter in enumerate(text):
        if letter == "=" and place and text[place + 1 :].strip() in known:
            return [(text[place + 1 :].strip(), text[:place].strip())]
    return parts if "," in text and parts else [(text, text)]
