"""Write the manual's tables and pictures of published results: `python tests/benchmark/refresh.py`.

A table stands between `<!-- NAME -->` and `<!-- end -->`, where NAME is a key of `TABLES`.
"""

import functools
import re
from pathlib import Path

import numpy as np

from type_mating.benchmark import load_results
from type_mating.benchmark.report.figures import holding_cost_picture
from type_mating.benchmark.report.summary import summarise
from type_mating.benchmark.scores.leaderboard import Scores
from type_mating.core.drawing import COLOURS, new_figure, render, styled

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "runs" / "published"
PAGES = [ROOT / "README.md", ROOT / "docs" / "results.md", PUBLISHED / "README.md"]
AGENTS = ["ppo", "dqn", "ppo-free", "dqn-free", "ppo-plain", "dqn-plain"]
POLICIES = ["lookahead", *AGENTS, "sb3-ppo", "sb3-dqn", "h2", "h1", "max-weight", "mate-on-arrival"]
DIGITS = {"gap": 3, "excess_cost": 1}
ABLATIONS = {
    "the whole recipe": ("ppo", "dqn"),
    "with no shared arrivals": ("ppo-alone", "dqn-alone"),
    "with no quadratic form": ("ppo-flat", "dqn-flat"),
    "with stock measured alike on every problem": ("ppo-unscaled", "dqn-unscaled"),
    "with random actions in place of forks": (None, "dqn-unforked"),
    "model-free": ("ppo-free", "dqn-free"),
    "model-free, with no shared arrivals": ("ppo-free-alone", "dqn-free-alone"),
    "plain": ("ppo-plain", "dqn-plain"),
}


class Sweep:
    """A published sweep's figures as text; empty where a policy has none."""

    def __init__(self, name):
        self.results = load_results(PUBLISHED / name)
        self.scores, self.problems = Scores(self.results), list(self.results.plan.problems)
        self.rows = {row["policy"]: row for row in self.scores.by_policy()}
        self.cells = {(row["policy"], row["problem"]): row for row in self.scores.by_problem()}

    def seeds(self, policy):
        return str(len(self.rows[policy]["seeds"]) or "") if policy in self.rows else ""

    def mean(self, policy, measure, interval=True):
        if policy not in self.rows:
            return ""
        row, key, digits = self.rows[policy], f"mean_{measure}", DIGITS[measure]
        ranged = interval and row[f"{key}_high"] is not None
        spread = f" ± {row[f'{key}_high'] - row[key]:.{digits}f}" if ranged else ""
        return f"{row[key]:.{digits}f}{spread}"

    def worst(self, policy, measure):
        return self._text(self.rows.get(policy), f"worst_problem_{measure}", DIGITS[measure])

    def on(self, policy, problem, measure):
        return self._text(self.cells.get((policy, problem)), measure, DIGITS[measure])

    def _text(self, row, key, digits):
        if not row:
            return ""
        return f"{row[key]:.{digits}f}{'*' * bool(row['inexact'])}"


sweep = functools.cache(Sweep)


def table(header, rows):
    rows = [row for row in rows if any(row[1:])]
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:]])


def by_policy(header, cells, policies=POLICIES):
    return table(["policy", *header], [[f"`{policy}`", *cells(policy)] for policy in policies])


def headline():
    paper, hard, queue = map(sweep, ("paper", "hard", "queue"))
    header = ["`paper`: gap", "`paper`: excess cost", "`hard`: excess cost", "`queue`: gap"]
    columns = [(paper, "gap"), (paper, "excess_cost"), (hard, "excess_cost"), (queue, "gap")]
    return by_policy(header, lambda p: [own.mean(p, key, interval=False) for own, key in columns])


def paper():
    own = sweep("paper")
    return by_policy(
        ["seeds", "mean gap", "worst gap", "mean excess cost", "worst excess cost"],
        lambda p: [own.seeds(p), *(f(p, key) for key in DIGITS for f in (own.mean, own.worst))],
    )


def per_problem(name, measure):
    own = sweep(name)
    return by_policy(
        ["seeds", "mean", *(f"`{problem}`" for problem in own.problems)],
        lambda p: [
            own.seeds(p),
            own.mean(p, measure),
            *(own.on(p, q, measure) for q in own.problems),
        ],
    )


def simulated(name):
    own = sweep(name)

    def cell(policy, problem):
        if not (row := own.cells.get((policy, problem))):
            return ""
        if not row["gain_difference"]:
            return f"{row['gain']:.3f} ± {row['gain_high'] - row['gain']:.3f}"
        more, high = row["gain_difference"], row["gain_difference_high"]
        return f"{more:+.3f} ± {high - more:.3f}"

    bounds = [own.scores.references[problem].bound for problem in own.problems]
    reference = own.scores.rival(own.problems[0], None)
    others = [policy for policy in POLICIES if policy not in (reference, "mate-on-arrival")]
    return table(
        ["", *(f"`{problem}`" for problem in own.problems)],
        [
            ["upper bound on the gain", *(f"{b.value:.3f} ({b.method})" for b in bounds)],
            [f"gain of `{reference}`", *(cell(reference, problem) for problem in own.problems)],
            *([f"`{p}` earns more by", *(cell(p, q) for q in own.problems)] for p in others),
        ],
    )


def larger():
    scale, unseen = sweep("scale"), sweep("unseen")
    return by_policy(
        [*(f"`{problem}`" for problem in scale.problems), "unseen, mean", "unseen, worst"],
        lambda p: [
            *(scale.on(p, problem, "gap") for problem in scale.problems),
            *(unseen.mean(p, "gap"), unseen.worst(p, "gap")),
        ],
        ["lookahead", *AGENTS, "h2"],
    )


def budgets():
    both = sweep("default-short"), sweep("default")
    return by_policy(
        [
            text
            for own in both
            for text in (f"{own.results.plan.settings['steps']:,} steps", "seeds")
        ],
        lambda p: [text for own in both for text in (own.mean(p, "gap"), own.seeds(p))],
        [*AGENTS, "sb3-ppo", "sb3-dqn"],
    )


def ablation():
    own = sweep("ablation")
    return table(
        ["", *(f"{name}, `{problem}`" for name in ("PPO", "DQN") for problem in own.problems)],
        [
            [text, *(own.on(p, problem, "excess_cost") for p in pair for problem in own.problems)]
            for text, pair in ABLATIONS.items()
        ],
    )


def commands():
    names = sorted(plan.parent.name for plan in PUBLISHED.glob("*/sweep.json"))
    blocks = ["\n".join([f"# {name}", *sweep(name).results.plan.commands]) for name in names]
    return "```sh\n" + "\n\n".join(blocks) + "\n```"


TABLES = {
    **{own.__name__: own for own in (headline, paper, larger, budgets, ablation, commands)},
    "hard": lambda: per_problem("hard", "excess_cost"),
    "queue": lambda: per_problem("queue", "gap"),
    "panel": lambda: simulated("panel"),
    "queue-large": lambda: simulated("queue-large"),
}


def refreshed(text):
    """A page with its tables as the published results give them."""
    pattern = r"(<!-- ([\w-]+) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda m: f"{m[1]}{TABLES[m[2]]()}\n{m[3]}", text, flags=re.DOTALL)


def excess_cost_figure():
    """A dot for each run of the suites `paper` and `hard`."""
    policies, least = ["lookahead", *AGENTS, "h2"], 0.01
    figure = new_figure(7.2, 3.3)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    titles = {"paper": "paper: 36 problems", "hard": "hard: 8 problems with cheap stock"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        own = sweep(name)
        for row, policy in enumerate(policies):
            if policy in own.rows:
                runs = [own.scores.measured("excess_cost", policy, p) for p in own.problems]
                costs = np.maximum([run.value for seeds in runs for run in seeds.values()], least)
                colour = "#777777" if policy == "h2" else COLOURS[row]
                heights = row + np.linspace(-0.25, 0.25, len(costs))
                axes.plot(costs, heights, "o", color=colour, ms=4, alpha=0.6, markeredgewidth=0)
                mean = own.rows[policy]["mean_excess_cost"]
                axes.plot([mean, mean], [row - 0.38, row + 0.38], color="black", linewidth=1.5)
        axes.set(xscale="log", title=title, xlabel="excess cost of each run, and the mean")
        axes.xaxis.set_major_formatter(lambda x, _: f"{'≤' * bool(np.isclose(x, least))}{x:g}%")
        axes.set_xticks([least, 1, 100, 10_000])
        axes.minorticks_off()
        axes.grid(axis="x", color="0.9")
    panels[0].set_yticks(range(len(policies)), policies)
    panels[0].set_ylim(len(policies) - 0.4, -0.6)
    return figure


@styled()
def main():
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
    (panel,) = holding_cost_picture(*summarise([sweep("panel").results]))
    for name, figure in {"excess-cost": excess_cost_figure(), "panel": panel.figure}.items():
        (ROOT / "docs" / f"{name}.png").write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
