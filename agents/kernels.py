"""The compiled parts of `networks`: listing the stocks that actions leave, and valuing them.

Many lanes and actions leave the same stock, so each distinct stock is valued once. The network's
first layer is a sum over the kinds of parts, so it is looked up by kind and count. The values and
gradients are those of `StockValue.in_torch`, up to rounding. That gains little with a few types,
but a training with sixteen takes two thirds longer in torch alone.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch

from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.jit import index, inlined, kernel, vectorised

_single = np.float32
# A stock is known by its sum at these weights. Two stocks share a sum once in about 2**50 pairs.
_HASH_WEIGHTS = np.random.default_rng(0).integers(2**63, size=4096, dtype=np.uint64) * 2 + 1


def distinct_stocks(counts: Ints, wanted: Bools, takes: Ints) -> tuple[Ints, Ints]:
    """The distinct stocks that some actions leave.

    Args:
        counts: (B, K) int16: the parts in stock.
        wanted: (B, A): the actions to consider.
        takes: (A, K) int16: the most parts of each kind that each action takes.

    Returns:
        The stocks (U, K), and for each action (B, A) its stock's number from 1, or 0 if unwanted.
    """
    most = int(np.count_nonzero(wanted))
    stocks, places = np.empty((most + 1, counts.shape[1]), np.int16), np.zeros(wanted.shape, int)
    slots, sums = np.zeros(2 << most.bit_length(), np.int32), np.empty(most + 1, np.uint64)
    found = _list_stocks(counts, wanted, takes, _HASH_WEIGHTS, slots, sums, stocks, places)
    return stocks[:found], places


@kernel
def _list_stocks(
    counts: Ints,
    wanted: Bools,
    takes: Ints,
    weights: Array,
    slots: Ints,
    sums: Array,
    stocks: Ints,
    places: Ints,
) -> int:
    """`slots` is a hash table of the stocks' numbers, with linear probing."""
    found, last = 0, index(len(slots) - 1)
    for row in range(len(counts)):
        for action in range(len(takes)):
            if wanted[row, action]:
                total = np.uint64(0)
                for kind in range(counts.shape[1]):
                    stocks[found, kind] = left = max(counts[row, kind] - takes[action, kind], 0)
                    total += weights[kind] * np.uint64(left)
                slot = index(total >> np.uint64(32)) & last
                while slots[slot] and sums[slots[slot]] != total:
                    slot = (slot + index(1)) & last
                if not slots[slot]:
                    found += 1
                    slots[slot], sums[found] = found, total
                places[row, action] = slots[slot]
    return found


class Shape(NamedTuple):
    """The constants of a `StockValue`."""

    features: Array  # (C, F): the features of each count; the first is the count, scaled
    bowl: Array  # (K, K): the quadratic form that is subtracted
    square_pace: float
    scale: float


class StockValues(torch.autograd.Function):
    """From stocks (U, K) and the parameters of a network with one hidden layer to values (U,)."""

    @staticmethod
    def forward(
        context: Any, stocks: Ints, shape: Shape, *parameters: torch.Tensor
    ) -> torch.Tensor:
        """The parameters: first layer, its bias, output layer, line, its bias, quadratic form."""
        first, bias, out, line, level, square = (p.detach().numpy() for p in parameters)
        features = shape.features[: stocks.max(initial=0) + 1]
        # The line is one more unit of the first layer, which has no activation.
        layer = np.concatenate([first, line]).T.reshape(len(square), features.shape[1], -1)
        terms = features @ np.ascontiguousarray(layer)
        sums, values = np.empty((len(stocks), len(bias)), _single), np.empty(len(stocks), _single)
        _forward(stocks, terms, bias, out[0], sums, values)
        sizes = stocks * shape.features[1, 0]
        form = _single(shape.square_pace) * square - shape.bowl
        values += level + np.einsum("ij,ij->i", sizes @ form, sizes)
        context.kept = stocks, shape, features, out[0], sums, sizes, terms.shape
        return torch.from_numpy(values * _single(shape.scale))

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """The gradient of each parameter."""
        stocks, shape, features, out, sums, sizes, size = context.kept
        given = gradients[0].numpy() * _single(shape.scale)
        of_terms, (of_bias, of_out, room) = (
            np.zeros(size, _single),
            np.zeros((3, len(out)), _single),
        )
        _backward(stocks, out, sums, given, room, of_terms, of_bias, of_out)
        of_layer = (features.T @ of_terms).reshape(-1, len(out) + 1).T
        of_square = _single(shape.square_pace) * (sizes.T * given) @ sizes
        found = of_layer[:-1], of_bias, of_out[None], of_layer[-1:], given.sum()[None], of_square
        return None, None, *(torch.from_numpy(np.ascontiguousarray(array)) for array in found)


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
def _forward(
    stocks: Ints, terms: Array, bias: Array, out: Array, sums: Array, values: Array
) -> None:
    """Fill in the hidden layer's `sums` (U, H), and the `values` of that layer and the line."""
    units, highest = len(bias), terms.shape[1] - 1
    for row in range(len(stocks)):
        value = _single(0)
        for unit in range(units):
            sums[row, unit] = bias[unit]
        for kind in range(stocks.shape[1]):
            count = index(min(stocks[row, kind], highest))
            if count > 0:
                value += terms[kind, count, units]
                for unit in range(units):
                    sums[row, unit] += terms[kind, count, unit]
        for unit in range(units):
            value += out[unit] * sums[row, unit] * _sigmoid(sums[row, unit])
        values[row] = value


@vectorised
def _backward(
    stocks: Ints,
    out: Array,
    sums: Array,
    given: Array,
    of_sums: Array,
    of_terms: Array,
    of_bias: Array,
    of_out: Array,
) -> None:
    """Add up the gradients, for the gradient `given` (U,) of the values."""
    units, highest = len(out), of_terms.shape[1] - 1
    for row in range(len(stocks)):
        pull = given[row]
        for unit in range(units):
            x = sums[row, unit]
            gate = _sigmoid(x)
            of_out[unit] += pull * x * gate
            of_sums[unit] = pull * out[unit] * gate * (_single(1) + x * (_single(1) - gate))
        for unit in range(units):
            of_bias[unit] += of_sums[unit]
        for kind in range(stocks.shape[1]):
            count = index(min(stocks[row, kind], highest))
            if count > 0:
                of_terms[kind, count, units] += pull
                for unit in range(units):
                    of_terms[kind, count, unit] += of_sums[unit]
