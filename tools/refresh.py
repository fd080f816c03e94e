"""Write the manual's tables and pictures of published results: `python tools/refresh.py`.

A table stands between `<!-- NAME -->` and `<!-- end -->`, where NAME is a key of `TABLES`.
"""

import functools
import re
from pathlib import Path

import numpy as np

from type_mating.benchmark import Results, load_results
from type_mating.benchmark.report.figures import holding_cost_picture
from type_mating.benchmark.report.summary import summarise
from type_mating.benchmark.scores import Scores
from type_mating.benchmark.store import SweepPlan
from type_mating.benchmark.wording import counted
from type_mating.core.drawing import COLOURS, new_figure, render, styled

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "runs" / "published"
PAGES = [ROOT / "README.md", ROOT / "docs" / "results.md", PUBLISHED / "README.md"]
# The README's rows, by the kind of algorithm that belongs beside them.
KINDS = {
    "is a simple rule": ["reference", "quadratic"],
    "plans with the model": ["lookahead", "belief"],
    "learns, told the numbers": ["ppo", "dqn"],
    "learns, told what actions do": ["ppo-free", "dqn-free", "ppo-memory"],
    "learns, told nothing": ["ppo-average", "ppo-plain", "dqn-plain"],
}
# The README's columns: each suite's measure, and the mean below which it counts as solved.
HEADLINE = dict.fromkeys(["paper", "hard", "queue", "kits", "assembly"], ("excess_cost", 5))
HEADLINE["memory"] = ("gap", 1)
AGENTS = [name for kind, names in KINDS.items() if kind.startswith("learns") for name in names]
RULES = ["h2", "h1", "max-weight", "longest-queue", "virtual-queue", "averaged", "quadratic"]
ORDER = ["mate-on-arrival", *RULES, "lookahead", "belief", *AGENTS]
_VERDICTS = ("rules", "planners", "informed", "model-free", "plain")
DIGITS = {"gap": 3, "excess_cost": 1}
ABLATIONS = {
    "the whole recipe": ("ppo", "dqn"),
    "with no shared arrivals": ("ppo-alone", "dqn-alone"),
    "with luck taken out at the fluid prices alone": ("ppo-lucky", "dqn-lucky"),
    "with no quadratic form": ("ppo-flat", "dqn-flat"),
    "with stock measured alike on every problem": ("ppo-unscaled", "dqn-unscaled"),
    "with random actions in place of forks": (None, "dqn-unforked"),
    "model-free": ("ppo-free", "dqn-free"),
    "model-free, with no shared arrivals": ("ppo-free-alone", "dqn-free-alone"),
    "plain": ("ppo-plain", "dqn-plain"),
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
        half, digits = row[f"{key}_high"] - row[key], 0 if row[key] >= 100 else DIGITS[measure]
        return f"{self.figure(policy, 'mean', measure)} ± {half:,.{digits}f}"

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
    """A published sweep; an empty one if there is none yet."""
    if (PUBLISHED / name / "sweep.json").exists():
        return Sweep(load_results(PUBLISHED / name))
    return Sweep(Results(name, SweepPlan(name, {"steps": 0}, {}, {}, [], []), []))


def table(header, rows, texts=1):
    """Markdown, with no row or column that has no figure. The first columns hold `texts`."""
    if not (rows := [row for row in rows if any(row[texts:])]):
        return "Not published."
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    first, *lines = (f"| {' | '.join(row[k] for k in kept)} |" for row in (header, *rows))
    return "\n".join([first, "|" + "---|" * texts + "--:|" * (len(kept) - texts), *lines])


def by_policy(header, cells, policies):
    return table(["policy", *header], [[f"`{policy}`", *cells(policy)] for policy in policies])


def headline():
    """Each cell has the mean, in bold if that solves the suite, then the median and the wins."""

    def is_solved(suite, policy):
        row, (measure, limit) = published(suite).whole.get(policy), HEADLINE[suite]
        return row and row[f"mean_{measure}"] is not None and row[f"mean_{measure}"] < limit

    def cell(suite, policy):
        sweep, measure = published(suite), HEADLINE[suite][0]
        policy = sweep.reference if policy == "reference" else policy
        if not (mean := sweep.figure(policy, "mean", measure, 1)):
            return ""
        median = sweep.figure(policy, "median", measure, 1).removesuffix("\\*")
        mean = f"**{mean}**" if is_solved(suite, policy) else mean
        return f"{mean} <sub>{median}; {sweep.wins(policy) or f'`{policy}`'}</sub>".replace(
            "; ", ";&nbsp;"
        )

    def still_open(suite):
        """The kinds of method that have not solved a suite, whether or not one was tried."""
        sweep, words = published(suite), []
        for policies, word in zip(KINDS.values(), _VERDICTS, strict=True):
            names = [sweep.reference if name == "reference" else name for name in policies]
            if not any(is_solved(suite, name) for name in names):
                words.append(word if sweep.whole.keys() & names else f"{word} (untried)")
        return (", ".join(words) or "none") if sweep.whole else ""

    rows = []
    for kind, policies in KINDS.items():
        named = [
            ["the usual rule" if p == "reference" else f"`{p}`", *(cell(s, p) for s in HEADLINE)]
            for p in policies
        ]
        named = [row for row in named if any(row[1:])]
        rows += [["" if place else kind, *row] for place, row in enumerate(named)]
    rows.append(["**not solved** by", "", *map(still_open, HEADLINE)])
    suites = [f"`{s}`" + (", gap" if HEADLINE[s][0] == "gap" else "") for s in HEADLINE]
    return table(["if yours", "compare with", *suites], rows, texts=2)


def paper():
    sweep = published("paper")
    return by_policy(
        ["seeds", "mean gap", "median", "mean excess cost", "median", "worst", "at step 0", "wins"],
        lambda p: [
            sweep.seeds(p),
            *(text for m in DIGITS for text in (sweep.mean(p, m), sweep.figure(p, "median", m))),
            *(
                sweep.figure(p, statistic, "excess_cost")
                for statistic in ("worst_problem", "start")
            ),
            sweep.wins(p),
        ],
        sweep.policies,
    )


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
    )


def simulated(sweep):
    def cell(policy, problem):
        row = sweep.cells.get((policy, problem), {})
        key, sign = ("gain", "") if policy == sweep.reference else ("gain_difference", "+")
        if row.get(key) is None:
            return ""
        half = row[f"{key}_high"] and f" ± {row[f'{key}_high'] - row[key]:.3f}"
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
            *(scale.on(p, problem, "gap") for problem in scale.problems),
            *(
                unseen.figure(p, statistic, "gap")
                for statistic in ("mean", "median", "worst_problem")
            ),
            unseen.wins(p),
        ],
        ["h2", "quadratic", "lookahead", *AGENTS],
    )


def budgets():
    both = published("default-short"), published("default")
    return by_policy(
        [text for s in both for text in (f"{s.results.plan.settings['steps']:,} steps", "seeds")],
        lambda p: [text for sweep in both for text in (sweep.mean(p, "gap"), sweep.seeds(p))],
        [*AGENTS, "sb3-ppo", "sb3-dqn"],
    )


def ablation():
    sweep = published("ablation")
    return table(
        ["", *(f"{name}, `{problem}`" for name in ("PPO", "DQN") for problem in sweep.problems)],
        [
            [text, *(sweep.on(p, name, "excess_cost") for p in pair for name in sweep.problems)]
            for text, pair in ABLATIONS.items()
        ],
    )


def commands():
    names = sorted(plan.parent.name for plan in PUBLISHED.glob("*/sweep.json"))
    blocks = ["\n".join([f"# {name}", *published(name).results.plan.commands]) for name in names]
    return "```sh\n" + "\n\n".join(blocks) + "\n```"


TABLES = {make.__name__: make for make in (headline, paper, larger, budgets, ablation, commands)}
for suite in ("hard", "queue", "kits", "assembly", "large", "memory"):
    measure = "gap" if suite == "memory" else "excess_cost"
    TABLES[suite] = lambda suite=suite, measure=measure: by_problem(published(suite), measure)
for suite in ("panel", "queue-large"):
    TABLES[suite] = lambda suite=suite: simulated(published(suite))


def refreshed(text):
    """A page with its tables as the published results give them."""
    pattern = r"(<!-- ([\w-]+) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda m: f"{m[1]}{TABLES[m[2]]()}\n{m[3]}", text, flags=re.DOTALL)


def excess_cost_figure():
    """A dot for each run of three suites."""
    titles = {"paper": "the paper's 36", "hard": "cheap stock", "kits": "assemblies"}
    sweeps = {f"{s}: {text}": published(s) for s, text in titles.items() if published(s).whole}
    listed, least = ["reference", "quadratic", "lookahead", *AGENTS], 0.01
    policies = [p for p in listed if p == "reference" or any(p in s.whole for s in sweeps.values())]
    figure = new_figure(8, 0.8 + 0.3 * len(policies))
    panels = figure.subplots(1, len(sweeps), sharex=True, sharey=True)
    for axes, (title, sweep) in zip(panels, sweeps.items(), strict=True):
        for row, name in enumerate(policies):
            if (policy := sweep.reference if name == "reference" else name) in sweep.whole:
                runs = [sweep.scores.measured("excess_cost", policy, p) for p in sweep.problems]
                costs = np.maximum([run.value for seeds in runs for run in seeds.values()], least)
                colour = COLOURS[next(k for k, kind in enumerate(KINDS.values()) if name in kind)]
                heights = row + np.linspace(-0.25, 0.25, len(costs))
                axes.plot(costs, heights, "o", color=colour, ms=4, alpha=0.6, markeredgewidth=0)
                median = max(sweep.whole[policy]["median_excess_cost"], least)
                axes.plot([median] * 2, [row - 0.38, row + 0.38], color="black", linewidth=1.5)
        axes.set(xscale="log", title=title)
        axes.xaxis.set_major_formatter(lambda x, _: f"≤{x:g}%" if x <= least else f"{x:g}%")
        axes.set_xticks([least, 1, 100])
        axes.minorticks_off()
        axes.grid(axis="x", color="0.9")
    figure.supxlabel("excess cost of each run; the bar is the median problem", fontsize=9)
    panels[0].set_yticks(range(len(policies)), ["the usual rule", *policies[1:]])
    panels[0].set_ylim(len(policies) - 0.4, -0.6)
    return figure


@styled()
def main():
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
    (panel,) = holding_cost_picture(*summarise([published("panel").results]))
    for name, figure in {"excess-cost": excess_cost_figure(), "panel": panel.figure}.items():
        (ROOT / "docs" / f"{name}.png").write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
