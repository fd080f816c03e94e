"""Relative value iteration, with the bounds that stop it and the extrapolation that speeds it up.

A step passes through two states: the one *observed* before the decision, and the *afterstate* that
the action leaves, which is held until the next event. With `w` the relative value of afterstates,
`v` that of observed states and `g` a step's gain, the optimality equation is

    v(s)     = max over legal actions of (revenue + w(afterstate))
    w(h) + g = earnings(h) + E v(h + event)

so the expectation is taken once a state, not once an action. For any `w`, let `d = Tw - w` be what
one more sweep adds. No policy gains more than `max d`, and the policy that is greedy for `w` gains
at least the least `d` among the states that it reaches (Odoni, 1969). The iteration stops when
those two, widened by their rounding error, are within the tolerance. So a shortcut can cost time,
but never a bound's validity.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.envs.interface.model import Model

TOLERANCE = 2e-8  # of what a period earns
_COST_TOLERANCE = 3e-6  # of the optimal cost: the fluid bound less the gain
DAMPING = 0.95  # below 1, so that periodic chains converge too
ROUNDING = 1e-14  # of the largest value: more than the rounding error of a sweep


class Bracket(NamedTuple):
    """Bounds on a step's optimal gain, and why the iteration stopped."""

    lower: float
    upper: float
    converged: bool
    capped: bool

    @property
    def gain(self) -> float:
        """Midway between the bounds."""
        return (self.lower + self.upper) / 2


# A callback, which gets the afterstates' values and their bounds after each round of sweeps.
Report = Callable[[Floats, float, float], None]


class Equation(abc.ABC):
    """A model's optimality equation, in a form that can be swept.

    Attributes:
        values: `w`, which sweeps improve in place.
        history: how many iterates extrapolation remembers.
        patience: the sweeps to allow, beyond twice those so far, once it has converged or stalled.
    """

    model: Model
    values: Floats
    history: int
    patience: int

    @abc.abstractmethod
    def sweep(self, times: int) -> tuple[float, float, bool]:
        """Sweep some times: the bounds, and whether rounding error may be what keeps them apart."""

    def accelerate(self, sweeps: int, stalled: bool) -> bool:
        """Apply a method of its own between rounds of sweeps. True rules out extrapolation."""
        return False

    def extrapolate(self, guess: Floats, limit: float) -> None:
        """Move to extrapolated values. Twice the sweeps so far could move a value by `limit`."""
        self.values[:] = guess


def iterate(equation: Equation, tolerance: float, max_sweeps: int, report: Report) -> Bracket:
    """Sweep until the bounds are within `tolerance` of what a period earns, or of a larger gain.

    Where the optimal cost is far smaller than that, some more sweeps narrow the bounds to a small
    share of the cost, so that excess costs are accurate too.
    """
    model, w = equation.model, equation.values
    scale, fluid = (x / model.steps_per_period for x in (model.period_scale, model.fluid_bound))
    anderson, before = _Anderson(len(w), equation.history), np.empty_like(w)
    sweeps, times, last = 0, 1, max_sweeps
    while True:
        before[:] = w
        lower, upper, stalled = equation.sweep(times)
        report(w, lower, upper)
        sweeps, width, cost = sweeps + times, upper - lower, fluid - upper
        aim = tolerance * max(scale, lower, -upper)
        converged = width <= aim
        if converged or stalled:
            last = min(last, 2 * sweeps + equation.patience)
        cost_is_rough = cost > 100 * aim and width > cost * _COST_TOLERANCE * tolerance / TOLERANCE
        if sweeps >= last or (converged and (stalled or not cost_is_rough)):
            return Bracket(lower, upper, converged, sweeps >= max_sweeps)
        if equation.accelerate(sweeps, stalled):
            anderson.forget()
        elif times > 1:
            equation.extrapolate(anderson.guess(before, w, width), 2 * sweeps * width)
        # A chain that mixes slowly needs more sweeps between two extrapolations.
        wanted = min(8 << (sweeps // 400).bit_length(), 384) + 1
        if times < wanted:
            anderson.forget()
        times = min(wanted, last - sweeps)


def progress(model: Model, lower: float, upper: float) -> float:
    """How far a step's bounds have come towards the tolerance, from 0 to 1 on a log scale."""
    width = (upper - lower) * model.steps_per_period / model.period_scale
    return max(math.log(max(width, TOLERANCE), TOLERANCE), 0)


class _Anderson:
    """Anderson acceleration: a guess is the mixture of recent iterates with the least residual.

    It solves `hard-1` 3.9 times as fast. It proves nothing: the next sweep checks each guess.
    """

    def __init__(self, size: int, history: int) -> None:
        self._results, self._changes = np.empty((2, history, size))
        self._products = np.empty((history, history))
        self._best, self._guess = np.empty((2, size))
        self.forget()

    def forget(self) -> None:
        """Start again, as when the iteration itself has changed."""
        self._count, self._best_width = 0, np.inf

    def guess(self, before: Floats, after: Floats, width: float) -> Floats:
        """The next guess, given that `before` led to `after`, whose error is about `width`.

        The caller may write over it, as the next call does.
        """
        if not width < 8 * self._best_width:  # it is diverging, so go back to the best so far
            self._guess[:] = self._best if self._best_width < np.inf else after
            self.forget()
            return self._guess
        if width < self._best_width:
            self._best[:], self._best_width = after, width
        history = len(self._results)
        row, used = self._count % history, min(self._count + 1, history)
        self._count += 1
        self._results[row] = after
        np.subtract(after, before, out=self._changes[row])
        self._products[row, :used] = self._changes[:used] @ self._changes[row]
        self._products[:used, row] = self._products[row, :used]
        products = self._products[:used, :used]
        ridge = np.diag(1e-10 * np.diag(products) + 1e-300)
        weights = np.linalg.solve(products + ridge, np.ones(used))
        return np.asarray(np.dot(weights / weights.sum(), self._results[:used], out=self._guess))
