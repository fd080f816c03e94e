"""The optimiser SOAP (Vyas and others, 2024): Adam, along the axes that the gradients vary on.

Each dimension of an array of weights keeps the mean outer product of the gradient along
it. A gradient is turned into their eigenvectors, takes Adam's step there, and is turned back.

In equal time, plain Adam leaves the bound on `panel16-h0.05` 0.018 higher, a tenth of the gap from
`lookahead`.
"""

from __future__ import annotations

import math

import numpy as np

from type_mating.core.arrays import Array

_MEAN_RATE = 0.1
_SQUARE_RATE = 0.01
_TURN_EVERY = 25  # steps between two choices of the axes


class Soap:
    """Moves a float32 array of `weights` in place, along the gradients that it is given."""

    def __init__(self, weights: Array) -> None:
        self._weights, self._steps = weights, 0
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)
        self._products = [np.zeros((size, size), np.float32) for size in weights.shape]
        self._axes = [np.eye(size, dtype=np.float32) for size in weights.shape]

    def step(self, gradient: Array, rate: float) -> None:
        """Climb; no coordinate moves by much more than `rate`."""
        rows = gradient
        for product in self._products:
            rows = rows.reshape(len(product), -1)
            product += _SQUARE_RATE * (rows @ rows.T - product)
            rows = rows.T
        if self._steps % _TURN_EVERY == 0 or self._steps in (3, 9):
            self._choose_axes()
        self._steps += 1
        gradient = _turned(gradient, self._axes)
        self._mean += _MEAN_RATE * (gradient - self._mean)
        self._square += _SQUARE_RATE * (gradient * gradient - self._square)
        size = np.sqrt(self._square)
        size += 1e-3 * size.mean() + 1e-12
        rate *= math.sqrt(1 - (1 - _SQUARE_RATE) ** self._steps)
        rate /= 1 - (1 - _MEAN_RATE) ** self._steps
        self._weights += rate * _turned(self._mean / size, [axes.T for axes in self._axes])

    def _choose_axes(self) -> None:
        axes = [np.linalg.eigh(product)[1] for product in self._products]
        turns = [old.T @ new for old, new in zip(self._axes, axes, strict=True)]
        self._mean = _turned(self._mean, turns)
        self._square = _turned(self._square, [turn * turn for turn in turns])
        self._axes = axes


def _turned(array: Array, matrices: list[Array]) -> Array:
    """An array with each of its dimensions multiplied by a matrix."""
    shape = array.shape
    for matrix in matrices:
        array = array.reshape(len(matrix), -1).T @ matrix
    return array.reshape(shape)
