"""Anderson acceleration: the next guess is the mixture of recent results whose changes cancel best.

It proves nothing, and stops nothing: whoever uses it checks each guess by another sweep.
"""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Floats


class Extrapolator:
    """The last `history` results of an iteration on `size` numbers."""

    def __init__(self, size: int, history: int) -> None:
        self._results, self._changes = np.empty((2, history, size))
        self._products = np.empty((history, history))
        self._count, self._best_width = 0, np.inf
        self._best, self._guess = np.empty((2, size))

    def forget(self) -> None:
        """Start again, as when the iteration itself has changed."""
        self._count, self._best_width = 0, np.inf

    def improve(self, before: Floats, after: Floats, width: float) -> Floats:
        """The next guess, given that `before` led to `after`, whose error is about `width`.

        The next call writes over it.
        """
        if not width < 8 * self._best_width:  # astray: go back to the best so far
            best = self._best if self._best_width < np.inf else after
            self.forget()
            return best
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
