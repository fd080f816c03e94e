"""Write the manual's tables and pictures of published results: `python tools/refresh.py`.

A table stands between `<!-- NAME -->` and `<!-- end -->`, where NAME is a key of `TABLES`.
"""

import functools
import re
from pathlib import Path

from type_mating.baselines.registry import AGENTS, REGISTRY
from type_mating.benchmark import Results, load_results, plot_curves
from type_mating.benchmark.published import merged
from type_mating.benchmark.report import ladders as ladder_report
from type_mating.benchmark.report.figures import holding_cost_picture
from type_mating.benchmark.report.summary import summarise
from type_mating.benchmark.scores import Scores
from type_mating.benchmark.store import SweepPlan
from type_mating.benchmark.wording import counted, spread_text
from type_mating.core.drawing import render, styled
from type_mating.evaluation.task import CLASSES

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "runs" / "published"
PAGES = [ROOT / "README.md", ROOT / "docs" / "results.md"]
RULES = ["mate-on-arrival", "h2", "h1", "max-weight", "longest-queue", "virtual-queue", "averaged"]
ORDER = [*RULES, "quadratic", "lookahead", "belief", *AGENTS]
# The README's table: whom to beat in each class, and on which suites.
HEADLINE = (
    ["lookahead", "ppo", "dqn", "estimate", "afterstate", "ppo-average"],
    ["paper", "queue", "hard", "assembly", "kits"],
)
CURVES = ["ppo", "dqn", "estimate", "afterstate", "ppo-average"]
PICTURED = ["lookahead", "belief", *AGENTS]  # on the ladders; the simple rules are in the table
USUAL = "the usual rule"  # stands for each suite's reference
DIGITS = {"gap": 3, "excess_cost": 1}
ABLATIONS = {
    "alone": "with no common random numbers",
    "fluid": "with a control variate at the fluid prices alone",
    "unscaled": "with stock measured alike on every problem",
    "flat": "with no quadratic term",
    "unforked": "with no forks",
    "unstarted": "with no exploring starts",
    "noisy": "with no control variate",
    "unrounded": "with no rounding of effects",
    "adam": "with Adam in place of SOAP",
    "incurious": "with no curious lanes",
}


class Sweep:
    """A sweep's figures as text. A policy has no mean unless it has run on every problem."""

    def __init__(self, results):
        self.results, self.scores = results, Scores(results)
        self.problems = list(results.plan.problems)
        self.rows = {row["policy"]: row for row in self.scores.by_policy()}
        self.whole = {
            p: row for p, row in self.rows.items() if row["problems"] == len(self.problems)
        }
        self.cells = {(row["policy"], row["problem"]): row for row in self.scores.by_problem()}
        self.reference = next((self.scores.rival(p, None) for p in self.scores.references), None)
        others = sorted(self.rows.keys() - {*ORDER, "optimal", "random", "batch"})
        self.policies = [policy for policy in (*ORDER, *others) if policy in self.rows]

    def seeds(self, policy):
        if not (row := self.rows.get(policy)):
            return ""
        parts = [str(len(row["seeds"]))] if row["seeds"] else []
        return "; ".join(
            parts + ([f"{counted(row['missing'], 'run')} missing"] if row["missing"] else [])
        )

    def figure(self, policy, statistic, measure, digits=None):
        return _text(self.whole.get(policy), f"{statistic}_{measure}", digits or DIGITS[measure])

    def mean(self, policy, measure):
        row, key = self.whole.get(policy, {}), f"mean_{measure}"
        if row.get(f"{key}_high") is None:
            return self.figure(policy, "mean", measure)
        ends, digits = (row[f"{key}_low"], row[f"{key}_high"]), DIGITS[measure] * (row[key] < 100)
        return f"{self.figure(policy, 'mean', measure)} {spread_text(row[key], *ends, digits)}"

    def named(self, policy):
        return self.reference if policy == USUAL else policy

    def wins(self, policy):
        row = self.whole.get(policy)
        return f"{row['wins']}/{row['compared']}" if row and policy != self.reference else ""

    def on(self, policy, problem, measure):
        return _text(self.cells.get((policy, problem)), measure, DIGITS[measure])


def _text(row, key, digits):
    if not row or row[key] is None:
        return ""
    digits = 0 if abs(row[key]) >= 100 else digits
    return f"{round(row[key], digits) + 0.0:,.{digits}f}" + ("\\*" if row["inexact"] else "")


@functools.cache
def published(name):
    """A published sweep, with its runs that have no curves; an empty one if there is none yet."""
    if folders := [f for f in (PUBLISHED / name, PUBLISHED / f"{name}-no-curves") if f.exists()]:
        return Sweep(merged([load_results(folder) for folder in folders]))
    return Sweep(Results(name, SweepPlan(name, {"steps": 0}, {}, {}, [], []), []))


def table(header, rows, texts=1):
    """Markdown, with no row or column that has no figure. The first columns hold `texts`."""
    if not (rows := [row for row in rows if any(row[texts:])]):
        return "Not published."
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    first, *lines = (f"| {' | '.join(row[k] for k in kept)} |" for row in (header, *rows))
    return "\n".join([first, "|" + "---|" * texts + "--:|" * (len(kept) - texts), *lines])


def by_policy(header, cells, policies, *sweeps):
    """A row for each policy, with its class."""

    def named(policy):
        if policy == USUAL:
            return [policy, "informed"]
        rows = [sweep.rows[policy] for sweep in sweeps if policy in sweep.rows]
        known = rows and (policy in REGISTRY or rows[0]["access"])
        return [f"`{policy}`", rows[0]["class"] if known else ""]

    rows = [[*named(policy), *cells(policy)] for policy in policies]
    rows.sort(key=lambda row: (*CLASSES, "").index(row[1]))
    return table(["policy", "class", *header], rows, texts=2)


def by_suite(policies, suites, cell):
    sweeps = list(map(published, suites))
    header = [f"`{suite}`" for suite in suites]
    return by_policy(header, lambda p: [cell(s, s.named(p)) for s in sweeps], policies, *sweeps)


def headline():
    policies, suites = HEADLINE
    return by_suite([USUAL, *policies], suites, lambda s, p: s.figure(p, "mean", "excess_cost"))


def suites():
    def cell(sweep, policy):
        if not (mean := sweep.mean(policy, "excess_cost")):
            return ""
        return f"{mean} ({sweep.figure(policy, 'median', 'excess_cost')})"

    names = ["paper", "hard", "queue", "assembly"]
    return by_suite([USUAL, "quadratic", "lookahead", *AGENTS], names, cell)


def ladders():
    (summary,) = summarise([published("ladders").results])
    scores = ladder_report.score_table(summary)
    rows = [[f"`{row[0]}`", row[1].text.split()[0], *map(str, row[2:])] for row in scores.rows]
    return table([*scores.header[:2], *(f"`{name}`" for name in scores.header[2:])], rows, texts=2)


def by_problem(sweep, measure):
    return by_policy(
        ["seeds", "at step 0", "mean", "median", "wins", *(f"`{name}`" for name in sweep.problems)],
        lambda p: [
            sweep.seeds(p),
            sweep.figure(p, "start", measure),
            sweep.mean(p, measure),
            sweep.figure(p, "median", measure),
            sweep.wins(p),
            *(sweep.on(p, problem, measure) for problem in sweep.problems),
        ],
        sweep.policies,
        sweep,
    )


def memory():
    """The belief bound and the gain of `averaged`, and each policy's score between the two."""
    sweep = published("memory")
    known = sweep.scores.references.values()
    rows = [
        ["the belief bound", "", *(f"{gains.bound.value:.3f}" for gains in known)],
        ["the gain of `averaged`", "informed", *(f"{gains.floor:.3f}" for gains in known)],
    ]
    for policy in ("mate-on-arrival", "lookahead", "belief", "ppo-memory", "ppo-no-memory"):
        scores = [_text(sweep.cells[policy, name], "score", 2) for name in sweep.problems]
        rows.append([f"`{policy}`", sweep.rows[policy]["class"], *scores])
    starts = [_text(sweep.cells["ppo-memory", name], "start_score", 2) for name in sweep.problems]
    rows.append(["`ppo-memory` at step 0", "structured", *starts])
    return table(["", "class", *(f"`{name}`" for name in sweep.problems)], rows, texts=2)


def simulated(sweep):
    def cell(policy, problem):
        row = sweep.cells.get((policy, problem), {})
        key, sign = ("gain", "") if policy == sweep.reference else ("gain_difference", "+")
        if row.get(key) is None:
            return ""
        half = row[f"{key}_high"] and f" ±{row[f'{key}_high'] - row[key]:.3f}"
        return f"{row[key]:{sign}.3f}{half or ''}"

    problems = list(sweep.scores.references)
    bounds = [gains.bound for gains in sweep.scores.references.values()]
    others = [p for p in sweep.policies if p not in (sweep.reference, "mate-on-arrival")]
    return table(
        ["", *(f"`{problem}`" for problem in problems)],
        [
            ["upper bound on the gain", *(f"{b.value:.3f} ({b.method})" for b in bounds)],
            [f"gain of `{sweep.reference}`", *(cell(sweep.reference, q) for q in problems)],
            *([f"`{p}` earns more by", *(cell(p, q) for q in problems)] for p in others),
        ],
    )


def larger():
    scale, unseen = published("scale"), published("unseen")
    return by_policy(
        [*(f"`{name}`" for name in scale.problems), "unseen: mean", "median", "worst", "wins"],
        lambda p: [
            *(scale.on(p, problem, "excess_cost") for problem in scale.problems),
            *(unseen.figure(p, s, "excess_cost") for s in ("mean", "median", "worst_problem")),
            unseen.wins(p),
        ],
        ["h2", "quadratic", "lookahead", *AGENTS],
        unseen,
    )


def budgets():
    both = published("default-short"), published("default")
    return by_policy(
        [text for s in both for text in (f"{s.results.plan.settings['steps']:,} steps", "seeds")],
        lambda p: [text for s in both for text in (s.mean(p, "excess_cost"), s.seeds(p))],
        [*AGENTS, "sb3-ppo", "sb3-dqn"],
        *both,
    )


def ablation():
    sweep, rows = published("ablation"), []
    for agent in ("afterstate", "ppo", "dqn"):
        variants = {agent: f"`{agent}`"} | {f"{agent}-{k}": v for k, v in ABLATIONS.items()}
        for policy, text in variants.items():
            rows.append([text, *(sweep.on(policy, name, "excess_cost") for name in sweep.problems)])
    return table(["", *(f"`{name}`" for name in sweep.problems)], rows)


TABLES = {
    **{f.__name__: f for f in (headline, ladders, suites, memory, larger, budgets, ablation)},
    "kits": lambda: by_problem(published("kits"), "excess_cost"),
    "kits-short": lambda: by_problem(published("kits-short"), "excess_cost"),
    "panel": lambda: simulated(published("panel")),
    "queue-large": lambda: simulated(published("queue-large")),
}


def refreshed(text):
    """A page with its tables as the published results give them."""
    pattern = r"(<!-- ([\w-]+) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda m: f"{m[1]}{TABLES[m[2]]()}\n{m[3]}", text, flags=re.DOTALL)


@styled()
def main():
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
    (panel,) = holding_cost_picture(*summarise([published("panel").results]))
    (scores,) = ladder_report.score_pictures(*summarise([published("ladders").results], PICTURED))
    curves = plot_curves(published("kits").results, only=[*CURVES, "max-weight"])
    for name, figure in {"ladders": scores.figure, "panel": panel.figure, "curves": curves}.items():
        (ROOT / "docs" / f"{name}.png").write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
