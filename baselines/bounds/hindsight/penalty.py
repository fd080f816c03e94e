"""The penalty for seeing ahead, from a small network with a memory.

When a part of kind `a` arrives, each part in stock is charged its entry of

    (outputs[a] - the mean of outputs[a'] over the kinds a' that might have come) @ hidden,

where `hidden` is a layer of rectified units. It sees the reference policy's stock, what that
policy lately took from stock, and a fading sum of the charges so far, which tracks the prices.

The same layer gives two more things. `control` is a control variate of the same form as a charge,
which stands for how welcome the arrival is. `rent` is a price of at least 0 on a side's room,
which the planner pays for its stock and is paid for the capacity.

`hidden` depends on earlier arrivals alone. So with any weights, the charges on the stock of a
policy that cannot see ahead have mean zero, and so has `control`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import kernel, vectorised

from .relaxation import Relaxation, Window

_HIDDEN = 96
_RECALL = np.float32(0.97)  # of the sum of charges, from one part to the next
_RECALL_TAKEN = np.array([0.84, 0.975], np.float32)  # of the two sums of parts taken
_MOST_RECALLED = np.float32(100)  # keeps the memory finite, whatever the weights


class Weights(NamedTuple):
    """A network, in float32, for a stock of E entries."""

    inputs: Array  # (features, H)
    memory: Array  # (E, H)
    outputs: Array  # (K, E + 1, H): the charges, then the control variate
    rents: Array  # (2, H)


class Charges(NamedTuple):
    """What a penalty makes of a window of N steps, in money; and the network's state on the way."""

    costs: Floats  # (N, K): holding, penalty and rent, for each part held
    credit: float  # the rent on the capacity
    noise: float  # of mean zero: the control variate less the penalty on the reference's stock
    features: Array  # a row for each arriving part, as in the rest
    memory: Array
    hidden: Array
    control: Array  # in the network's units
    rents: Array  # (N, 2): likewise, and before those below 0 are raised to it


@dataclass(frozen=True, eq=False)
class Penalty:
    """A network, with the sizes of a typical count in stock and of a typical charge."""

    relaxation: Relaxation
    weights: Weights
    typical_count: float
    typical_charge: float

    @property
    def typical_rent(self) -> float:
        """The money that 1 stands for in `Charges.rents`."""
        return self.typical_charge / math.sqrt(self.relaxation.problem.model.mechanics.capacity + 1)

    @property
    def typical_control(self) -> float:
        """The money that 1 stands for in `Charges.control`."""
        return self.relaxation.problem.model.unit / 8

    def charge(self, window: Window) -> Charges:
        """The charges along a window."""
        relaxation, weights, (steps, entries) = self.relaxation, self.weights, window.stock.shape
        kinds = window.arrivals.ravel()
        features = np.empty((len(kinds), len(weights.inputs)), np.float32)
        scratch = np.zeros((1 + len(_RECALL_TAKEN), entries), np.float32)
        table = _count_features(relaxation.problem.model.mechanics.capacity, self.typical_count)
        signed = bool(relaxation.entries.min() < 0)
        _fill_features(*window, relaxation.entries, signed, table, scratch, features)
        hidden, memory = features @ weights.inputs, np.zeros((len(kinds) + 1, entries), np.float32)
        out = np.empty((len(kinds), entries + 1), np.float32)
        _run(weights.memory, _centred(relaxation, weights.outputs), kinds, hidden, memory, out)

        charges = out[:, :-1].reshape(steps, -1, entries).sum(axis=1, dtype=float)
        charges *= self.typical_charge
        rents = hidden[:: relaxation.together] @ weights.rents.T
        rent = self.typical_rent * np.maximum(rents, 0, dtype=float)
        costs = charges @ relaxation.entries.T.astype(float) + in_turn(relaxation.holding, steps)
        costs += np.repeat(rent, relaxation.values.shape, axis=1)
        credit = (rent * in_turn(relaxation.room, steps)).sum()
        noise = self.typical_control * out[:, -1].sum(dtype=float) - (charges * window.stock).sum()
        return Charges(costs, credit, noise, features, memory[:-1], hidden, out[:, -1], rents)

    def gradients(self, window: Window, charges: Charges, out: Array, rents: Array) -> Weights:
        """The weights' gradients, from those of the outputs (parts, E + 1) and the rents (N, 2).

        The memory counts as a given input: following gradients back through it fits no better.
        """
        relaxation, weights, hidden = self.relaxation, self.weights, charges.hidden
        outputs, sums = np.zeros_like(weights.outputs), np.zeros_like(hidden)
        sums[:: relaxation.together] = rents @ weights.rents
        centred = _centred(relaxation, weights.outputs)
        _run_back(centred, window.arrivals.ravel(), hidden, out, outputs, sums)
        for chances in relaxation.chances.astype(np.float32):
            outputs -= chances[:, None, None] * outputs[chances > 0].sum(axis=0)
        rents = rents.T @ hidden[:: relaxation.together]
        return Weights(charges.features.T @ sums, charges.memory.T @ sums, outputs, rents)


def new_penalty(relaxation: Relaxation, stock: Ints, random: np.random.Generator) -> Penalty:
    """A penalty of zero, scaled to a sample of the reference's `stock`, and ready to be fitted."""
    (kinds, entries), unit = relaxation.entries.shape, relaxation.problem.model.unit
    features = 3 * kinds + len(_RECALL_TAKEN) * entries + 1
    shapes = (features, _HIDDEN), (entries, _HIDDEN), (kinds, entries + 1, _HIDDEN), (2, _HIDDEN)
    weights = Weights(*(np.zeros(shape, np.float32) for shape in shapes))
    weights.inputs[:] = random.normal(0, 0.3, weights.inputs.shape)
    weights.inputs[-1] += 0.3
    weights.memory[:] = random.normal(0, 0.03, weights.memory.shape)
    count = float(np.abs(stock).sum() + 1) / (np.count_nonzero(stock) + 1)
    # Prices cross a range of about a unit, in as many arrivals as it takes to cross the stock's.
    return Penalty(relaxation, weights, count, unit / (5 * count))


def in_turn(rows: Array, count: int) -> Array:
    """`count` rows, taken from `rows` in turn."""
    return np.tile(rows, (count // len(rows), 1))


def _centred(relaxation: Relaxation, outputs: Array) -> Array:
    """Each kind's outputs less the mean over the kinds that may arrive in its turn."""
    rows, chances = outputs.reshape(len(outputs), -1), relaxation.chances.astype(np.float32)
    means = (chances > 0).T.astype(np.float32) @ (chances @ rows)
    return np.asarray((rows - means).reshape(outputs.shape))


def _count_features(capacity: int, typical: float) -> Array:
    """(capacity + 2, 3): for each count, itself, whether any, and a curve that levels off."""
    count = np.arange(capacity + 2.0) / typical
    columns = [count / 2.2, (count > 0) / 2, 1 - np.exp(-count / 1.7)]
    return np.stack(columns, axis=1).astype(np.float32)


@kernel
def _fill_features(
    arrivals: Ints,
    stock: Ints,
    entries: Ints,
    signed: bool,
    table: Array,
    scratch: Array,
    features: Array,
) -> None:
    """Describe the reference just before each part arrives."""
    width, row = stock.shape[1], 0
    now, taken = scratch[0], scratch[1:]
    for step in range(len(stock)):
        for entry in range(width):
            gone = now[entry] - stock[step, entry] if step else 0.0
            now[entry] = stock[step, entry]
            for k, recall in enumerate(_RECALL_TAKEN):
                for _ in range(arrivals.shape[1]):
                    taken[k, entry] *= recall
                # Adding and removing 1 flushes a fading sum to 0 before it is slow to compute with.
                taken[k, entry] = taken[k, entry] + gone + 1 - 1
        for kind in arrivals[step]:
            column = 0
            for sign in range(1, -2 if signed else 0, -2):
                for entry in range(width):
                    for k in range(3):
                        features[row, column] = table[max(sign * int(now[entry]), 0), k]
                        column += 1
            for k, recall in enumerate(_RECALL_TAKEN):
                weight = 0.6 * (1 - recall) ** 0.3
                for entry in range(width):
                    features[row, column] = weight * taken[k, entry]
                    column += 1
            features[row, column], row = 1, row + 1
            for entry in range(width):
                now[entry] += entries[kind, entry]


@vectorised
def _run(
    weights: Array, outputs: Array, kinds: Ints, hidden: Array, memory: Array, out: Array
) -> None:
    """Complete the sums in `hidden` with the memory, part by part, and fill in the rest."""
    for row, kind in enumerate(kinds):
        for entry in range(memory.shape[1]):
            recalled = memory[row, entry]
            for j in range(hidden.shape[1]):
                hidden[row, j] += recalled * weights[entry, j]
        for j in range(hidden.shape[1]):
            hidden[row, j] = max(hidden[row, j], np.float32(0))
        for entry in range(out.shape[1]):
            total = np.float32(0)
            for j in range(hidden.shape[1]):
                total += outputs[kind, entry, j] * hidden[row, j]
            out[row, entry] = total
        for entry in range(memory.shape[1]):
            recalled = _RECALL * memory[row, entry] + out[row, entry]
            memory[row + 1, entry] = min(max(recalled, -_MOST_RECALLED), _MOST_RECALLED)


@vectorised
def _run_back(
    outputs: Array, kinds: Ints, hidden: Array, out: Array, gradients: Array, sums: Array
) -> None:
    """From the gradients of `out`, add those of the `outputs` and of the hidden `sums`."""
    for row, kind in enumerate(kinds):
        for entry in range(out.shape[1]):
            gradient = out[row, entry]
            for j in range(hidden.shape[1]):
                sums[row, j] += gradient * outputs[kind, entry, j]
            for j in range(hidden.shape[1]):
                gradients[kind, entry, j] += gradient * hidden[row, j]
        for j in range(hidden.shape[1]):
            sums[row, j] *= hidden[row, j] > 0
