"""`StockValue` with one hidden layer, compiled: the value that each legal action leaves.

An action takes at most two halves from stock, and the hidden layer's input is a sum over the kinds
of halves. So that sum is made once for a state, and each action changes two of its terms. The
values and gradients are those of the same network in torch, up to rounding.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch

from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.jit import inlined, vectorised

# The score of an illegal action: finite, so that a probability of 0 times it stays 0.
ILLEGAL = -1e8
FEATURES = 3
_single = np.float32


class Query(NamedTuple):
    """Which values are wanted. K stands for no kind at all, and is a row of zeros."""

    counts: Ints  # (B, K): the halves in stock
    wanted: Bools  # (B, A)
    takes: Ints  # (A, 2): the kinds that each action takes
    table: Array  # (C, FEATURES): the features of each count; the first is the count, scaled
    place: Ints  # (K,): where each kind stands among the network's inputs
    bowl: Array  # (K,)
    square_pace: float
    scale: float


class LeftValues(torch.autograd.Function):
    """From a query and the network's parameters to (B, A); `ILLEGAL` where nothing is wanted."""

    @staticmethod
    def forward(context: Any, query: Query, *parameters: torch.Tensor) -> torch.Tensor:
        """The parameters: first layer, its bias, output layer, line, its bias, square, earned."""
        first, bias, out, line, level, square, earned = (p.detach().numpy() for p in parameters)
        kinds, scale = len(query.place), _single(query.scale)
        # The line is one more unit of the first layer, which has no activation.
        inputs = np.concatenate([first, scale * line]).T.reshape(kinds, FEATURES, -1)[query.place]
        form = np.zeros((kinds + 1, kinds + 1), _single)
        form[:-1, :-1] = query.square_pace * (square + square.T)[query.place][:, query.place] / 2
        form.flat[: -1 : kinds + 2] -= query.bowl
        form *= scale * query.table[1, 0] ** 2
        start = np.concatenate([bias, scale * level])
        weights = (np.ascontiguousarray(inputs), start, scale * out[0], form, earned)
        context.query, context.weights = query, weights
        values = np.full(query.wanted.shape, ILLEGAL, _single)
        _forward(
            *query[:4], *weights, np.zeros((kinds + 3, len(start)), _single), form[0] * 0, values
        )
        return torch.from_numpy(values)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """The gradient of each parameter."""
        query: Query = context.query
        weights: tuple[Array, Array, Array, Array, Array] = context.weights
        kinds, scale, order = len(query.place), _single(query.scale), query.place.argsort()
        inputs, start, out, form, earned = sums = tuple(map(np.zeros_like, weights))
        terms, pulls = np.zeros((2, kinds + 3, len(start)), _single)
        given = gradients[0].contiguous().numpy()
        _backward(*query[:4], *weights[:3], given, terms, pulls, *sums)
        inputs = inputs[order].reshape(kinds * FEATURES, -1).T
        form = (form + form.T)[order][:, order] * (
            query.square_pace * scale * query.table[1, 0] ** 2 / 2
        )
        found = (
            inputs[:-1],
            start[:-1],
            scale * out[None],
            scale * inputs[-1:],
            scale * start[-1:],
        )
        return None, *(torch.from_numpy(np.ascontiguousarray(a)) for a in (*found, form, earned))


@inlined
def _sigmoid(x: Any) -> Any:
    """Within 1e-6, in arithmetic that the compiler can vectorise: exp(y) is exp(y / 32) ** 32."""
    y = min(max(x, _single(-16)), _single(16)) * _single(-1 / 32)
    tail = _single(1 / 6) + y * (_single(1 / 24) + y * _single(1 / 120))
    power = _single(1) + y * (_single(1) + y * (_single(0.5) + y * tail))
    for _ in range(5):
        power *= power
    return _single(1) / (_single(1) + power)


@vectorised
def _fill_terms(counts: Ints, table: Array, inputs: Array, start: Array, terms: Array) -> None:
    """The last row gets the first layer's sum, and row k its change when a half of k is taken."""
    last = len(terms) - 1
    for unit in range(len(start)):
        terms[last, unit] = start[unit]
    for kind in range(len(counts)):
        if counts[kind] > 0:
            count = min(counts[kind], len(table) - 1)
            a, b, c = table[count, 0], table[count, 1], table[count, 2]
            fewer = min(counts[kind] - 1, len(table) - 1)
            da, db, dc = table[fewer, 0] - a, table[fewer, 1] - b, table[fewer, 2] - c
            for unit in range(len(start)):
                x, y, z = inputs[kind, 0, unit], inputs[kind, 1, unit], inputs[kind, 2, unit]
                terms[last, unit] += a * x + b * y + c * z
                terms[kind, unit] = da * x + db * y + dc * z


@vectorised
def _forward(
    counts: Ints,
    wanted: Bools,
    takes: Ints,
    table: Array,
    inputs: Array,
    start: Array,
    out: Array,
    form: Array,
    earned: Array,
    terms: Array,
    slopes: Array,
    values: Array,
) -> None:
    kinds, units, last = counts.shape[1], len(out), len(terms) - 1
    for row in range(len(counts)):
        _fill_terms(counts[row], table, inputs, start, terms)
        square = _single(0)
        for i in range(kinds):
            if counts[row, i] > 0:
                slope = _single(0)
                for j in range(kinds):
                    slope += form[i, j] * _single(counts[row, j])
                slopes[i], square = slope, square + slope * _single(counts[row, i])
        for action in range(len(takes)):
            if wanted[row, action]:
                i, j, value = takes[action, 0], takes[action, 1], _single(0)
                for unit in range(units):
                    x = terms[last, unit] + terms[i, unit] + terms[j, unit]
                    value += out[unit] * x * _sigmoid(x)
                value += terms[last, units] + terms[i, units] + terms[j, units]
                change = form[i, i] + form[j, j] + _single(2) * (form[i, j] - slopes[i] - slopes[j])
                values[row, action] = value + square + change + earned[action]


@vectorised
def _backward(
    counts: Ints,
    wanted: Bools,
    takes: Ints,
    table: Array,
    inputs: Array,
    start: Array,
    out: Array,
    given: Array,
    terms: Array,
    pulls: Array,
    of_inputs: Array,
    of_start: Array,
    of_out: Array,
    of_form: Array,
    of_earned: Array,
) -> None:
    """`pulls` gets the gradient of each row of `terms`; its last column sums those given."""
    kinds, units, last = counts.shape[1], len(out), len(terms) - 1
    for row in range(len(counts)):
        _fill_terms(counts[row], table, inputs, start, terms)
        for action in range(len(takes)):
            if wanted[row, action]:
                i, j, pull = takes[action, 0], takes[action, 1], given[row, action]
                own = pulls[last - 1]
                for unit in range(units):
                    x = terms[last, unit] + terms[i, unit] + terms[j, unit]
                    gate = _sigmoid(x)
                    of_out[unit] += pull * x * gate
                    own[unit] = pull * out[unit] * gate * (_single(1) + x * (_single(1) - gate))
                own[units] = pull
                _add(pulls[last], own)
                for kind in (i, j):
                    if kind < kinds:
                        _add(pulls[kind], own)
                        of_form[kind, i] += pull
                        of_form[kind, j] += pull
                of_earned[action] += pull
        for kind in range(kinds):
            if counts[row, kind] > 0:
                count = min(counts[row, kind], len(table) - 1)
                fewer = min(counts[row, kind] - 1, len(table) - 1)
                for feature in range(FEATURES):
                    a = table[count, feature]
                    da = table[fewer, feature] - a
                    for unit in range(units + 1):
                        of_inputs[kind, feature, unit] += (
                            a * pulls[last, unit] + da * pulls[kind, unit]
                        )
                slope = (
                    pulls[last, units] * _single(counts[row, kind])
                    - _single(2) * pulls[kind, units]
                )
                for other in range(kinds):
                    of_form[kind, other] += slope * _single(counts[row, other])
                for unit in range(units + 1):
                    pulls[kind, unit] = 0
        for unit in range(units + 1):
            of_start[unit] += pulls[last, unit]
            pulls[last, unit] = 0


@vectorised
def _add(total: Array, part: Array) -> None:
    for unit in range(len(total)):
        total[unit] += part[unit]
