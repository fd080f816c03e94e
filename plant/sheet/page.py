"""A line's assessment as one printable page."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, new_figure, styled
from type_mating.core.pages import render_page
from type_mating.core.storage import PathLike, write_whole
from type_mating.envs.queue.problem import QueueProblem

from ..line.pace import in_words
from ..line.problem import better_twin, side_types
from .assessment import Assessment, Standing, Variation

_WORDS = {
    "optimal": "the best possible; needs a computer",
    "lookahead": "fitted by simulation; needs a computer",
    "max-weight": "mate once two counts add up to a number",
    "h2": "match; mate once two types pile up",
    "h1": "match; mate all once the stock is high",
    "batch": "collect a batch, then mate it all",
    "mate-on-arrival": "mate as soon as possible",
    "fitted": "by readings, as learned; needs a computer",
    "densest-fit": "by readings: take from where the rack is crowded",
    "oldest-fit": "by readings: take the oldest part that fits",
    "best-fit": "by readings: take the best centred fit",
}
_MOST_COLUMNS = 17
_MOST_IN_LARGE_PRINT = 4  # types a side
_PERIODS_SHOWN = 1000


def write_sheet(assessment: Assessment, path: PathLike, *, force: bool = False) -> None:
    """Write the sheet as one HTML file, which a browser prints or saves as a PDF.

    Args:
        assessment: from `assess`.
        path: the file to write.
        force: overwrite it if it exists.

    Raises:
        InputError: if the file exists or cannot be written.
    """
    line, record, best = assessment.problem, assessment.record, assessment.ranking[0]
    periods = record.periods_per_day or _PERIODS_SHOWN
    span = "a day" if record.periods_per_day else f"in {_PERIODS_SHOWN:,} periods"
    money, fine = _format(line.value_scale * periods), _format(line.value_scale)
    arrival = next(
        standing for standing in assessment.ranking if standing.rule == "mate-on-arrival"
    )
    short = best.gain.value - assessment.chosen.gain.value

    words = _WORDS | (
        {"optimal": "the best by classes; needs a computer"} if record.measured else {}
    )

    def row(standing: Standing) -> dict[str, Any]:
        gain = standing.gain
        return {
            "rule": standing.rule,
            "words": words[standing.rule],
            "chosen": standing is assessment.chosen,
            "figures": (
                fine(gain.value),
                money(gain.value * periods),
                money((gain.value - arrival.gain.value) * periods, "+"),
                f"{standing.mean_stock:.1f}",
            ),
            "method": "exact" if gain.exact else f"±{money((gain.high - gain.low) / 2 * periods)}",
        }

    table = assessment.card.table
    starts = range(1, len(table[0]), _MOST_COLUMNS) if table else ()
    text = render_page(
        __package__,
        "sheet.html",
        sheet=assessment,
        facts=_facts(assessment),
        mixes=_mixes(assessment),
        twin=better_twin(line) is not None,
        span=span,
        small_print=max(line.values.shape) > _MOST_IN_LARGE_PRINT,
        rows=list(map(row, assessment.ranking)),
        shortfall=money(short * periods),
        percent=f"{short / abs(best.gain.value):.2%}" if best.gain.value else "",
        tables=[[(cells[0], *cells[k : k + _MOST_COLUMNS]) for cells in table] for k in starts],
        figure=_figure(assessment, periods, span, money),
    )
    write_whole(path, text, force=force)


def _format(scale: float) -> Callable[..., str]:
    """Writes sums of about `scale` with five digits or more, and never as minus zero."""
    decimals = max(0, 4 - math.floor(math.log10(scale * 1.000001)))
    return lambda value, sign="": f"{round(value, decimals) + 0.0:{sign},.{decimals}f}"


def _facts(assessment: Assessment) -> str:
    line, per_day = assessment.problem, assessment.record.periods_per_day

    def spread(each: Any) -> str:
        return " to ".join(dict.fromkeys(f"{end:,.4g}" for end in (np.min(each), np.max(each))))

    if line.model.balanced:
        arrivals = "One left and one right half arrive in each period."
    else:
        arrivals = (
            "Halves arrive at random times, on average {left_rate:.4g} left and "
            "{right_rate:.4g} right in a period."
        ).format_map(line.to_dict())
    facts = [arrivals, *([f"A period is {in_words(1 / per_day)}."] if per_day else [])]
    facts.append(
        f"Holding a half costs {spread(line.holding_cost)} a period, and there is room for "
        f"{line.capacity} of each side."
    )
    if isinstance(line, QueueProblem):
        facts.append(f"A scrapped half earns {spread(line.scrap)}.")
    if gauge := assessment.record.gauge:
        facts.append(
            f"A pair earns {gauge.good:,g} if left less right is {gauge.windows}, and otherwise "
            f"{gauge.salvage:,g}."
        )
    return " ".join(facts)


def _mixes(assessment: Assessment) -> dict[str, list[tuple[str, str, str]]]:
    """For each side and type: its name, its readings if it has any, and its share."""
    line, gauge, found = assessment.problem, assessment.record.gauge, {}
    for side, (word, shares) in enumerate((("Left", line.left), ("Right", line.right))):
        ranges = gauge.ranges(side) if gauge else [""] * len(shares)
        percents = (f"{share:.1%}" for share in shares)
        found[word] = list(zip(side_types(line)[side], ranges, percents, strict=True))
    return found


@styled()
def _figure(assessment: Assessment, periods: float, span: str, money: Callable[..., str]) -> Any:
    figure, line = new_figure(7.4, 2.15), assessment.problem
    cost = float(np.max(line.holding_cost))
    panels: list[tuple[str, Sequence[Variation], float, float]] = [
        ("room for halves of each side", assessment.by_capacity, 1, line.capacity),
        ("cost of holding a half for a period", assessment.by_holding_cost, cost, 1),
    ]
    panels = [panel for panel in panels if panel[1]]
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    best_label = "the best by classes" if assessment.record.measured else "the best possible"
    drawn: dict[str, Any] = {}
    for axes, (title, points, unit, now) in zip(grid, panels, strict=True):
        optima = [(k, point.best) for k, point in enumerate(points) if point.best]
        cards = [(k, point.card) for k, point in enumerate(points)]
        for label, series, colour, style, lift in (
            (best_label, optima, COLOURS[0], "-o", 6),
            (f"a card for {assessment.chosen.rule}", cards, COLOURS[1], "--s", -13),
        ):
            if not series:
                continue
            places, gains = (
                [k for k, _ in series],
                [standing.gain.value * periods for _, standing in series],
            )
            errors = [
                (standing.gain.high - standing.gain.low) / 2 * periods for _, standing in series
            ]
            drawn[label] = axes.errorbar(places, gains, errors, fmt=style, color=colour, ms=4)
            text = {"xytext": (0, lift), "textcoords": "offset points", "ha": "center", "size": 8}
            box = {"color": "white", "alpha": 0.8, "pad": 0}
            for k, gain in zip(places, gains, strict=True):
                axes.annotate(money(gain), (k, gain), color=colour, bbox=box, **text)
        ticks = [f"{p.setting * unit:.4g}{' (now)' if p.setting == now else ''}" for p in points]
        axes.set_xticks(range(len(points)), ticks)
        axes.margins(0.14, 0.33)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_xlabel(title)
    grid[0].set_ylabel(f"earned {span}")
    figure.legend(drawn.values(), drawn.keys(), loc="outside upper center", ncols=2)
    return figure
