"""What the report's figures share: each policy's line, and an axis of gaps."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, short

from .cells import marks_of
from .summary import Summary

SMALLEST_GAP = 1e-3  # where a logarithmic axis of gaps begins
_RULES = {
    "h2": ("black", "--"),
    "max-weight": ("black", "-."),
    "h1": ("#777777", "--"),
    "quadratic": ("black", ":"),
    "batch": ("#777777", "-."),
    "random": ("#aaaaaa", "-."),
    "mate-on-arrival": ("#777777", ":"),
}
_FIRST = ("ppo", "dqn", "lookahead", "ppo-free", "dqn-free", "ppo-plain", "dqn-plain")
_LATER = ("ppo-average", "ppo-memory")


@dataclass(frozen=True)
class Picture:
    """A figure, the name of its file, and what it shows."""

    name: str
    title: str
    figure: Any
    note: str


def styles_of(summary: Summary) -> dict[str, dict[str, Any]]:
    """Each policy's line but the optimum's; the package's policies look the same in every sweep."""
    fixed = {policy: (COLOURS[k], "-") for k, policy in enumerate(_FIRST + _LATER)} | _RULES
    taken = [fixed[policy] for policy in summary.labels if policy in fixed]
    lines = ((colour, line) for line in ("-", "--", ":") for colour in COLOURS)
    spare = itertools.cycle([line for line in lines if line not in taken])
    styles = {}
    for policy, label in summary.labels.items():
        if not summary.is_optimum(policy):
            colour, line = fixed.get(policy) or next(spare)
            label = ", ".join([short(label), *marks_of(summary.rows[policy])])
            styles[policy] = {"color": colour, "linestyle": line, "label": label}
    return styles


def gap_axis(axis: Any, label: str) -> None:
    """Make an axis logarithmic and in percent, once its lines are drawn."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.axes.set(**{f"{axis.axis_name}lim": (low / 2, high * 2)})
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=99))
    axis.set_major_formatter(lambda x, _: f"≤{x:g}%" if np.isclose(x, SMALLEST_GAP) else f"{x:g}%")
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(label)
    axis.grid(color="0.9")
    axis.axes.set_axisbelow(True)


def legend_below(figure: Any) -> None:
    """Add a legend of all lines, and make the figure taller by its height."""
    lines = [line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]]
    lines = list({(line.get_label(), line.get_color()): line for line in lines}.values())
    longest = max(len(line.get_label()) for line in lines)
    columns = max(1, min(4, int(figure.get_figwidth() / (0.6 + 0.07 * longest))))
    figure.legend(handles=lines, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(lines) // columns))
