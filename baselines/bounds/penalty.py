"""The hindsight bound's penalty for seeing ahead, from a small recurrent network.

When a part of kind `a` arrives, each part in stock is charged its entry of

    (outputs[a] - the mean of outputs[a'] over the kinds a' that might have come) @ hidden,

where `hidden` is a layer of rectified units. It sees the reference policy's stock, what that
policy lately took from stock, and a decaying sum of the charges so far, which tracks the prices.

The same layer gives two more things. `control` is a control variate of the same form as a charge,
which predicts the price of the part that arrives. `rent` is a Lagrange multiplier of at least 0
on a side's capacity: the planner pays it for its stock, and is paid it for the capacity.

`hidden` depends on earlier arrivals alone. So with any weights, the charges on the stock of a
policy that cannot see ahead have mean zero, and so has `control`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import kernel, vectorised

from ..lookahead import count_features
from ..policies import Rule
from .planner import Relaxation

_HIDDEN = 96
_DECAY = np.float32(0.97)  # of the sum of charges, from one part to the next
_DECAY_TAKEN = np.array([0.84, 0.975], np.float32)  # of the two sums of parts taken
_MEMORY_LIMIT = np.float32(100)  # keeps the memory finite, whatever the weights


class Window(NamedTuple):
    """N steps of drawn arrivals, with the stock that a reference policy holds on them.

    The stock of a step depends on the arrivals of earlier steps alone.
    """

    arrivals: Ints  # (N, together): the kinds of part
    stock: Ints  # (N, E)


def draw_windows(
    relaxation: Relaxation, reference: Rule, lanes: int, parts: int, random: np.random.Generator
) -> Iterator[Window]:
    """Windows of an even number of `parts`, without end.

    The first `lanes` of them begin empty, and are independent. Later ones continue those.
    """
    chances, moves, problem = relaxation.chances, relaxation.moves, relaxation.problem
    states = np.zeros((lanes, moves.shape[1]), np.int16)
    while True:
        drawn = [random.choice(len(row), (lanes, parts // len(chances)), p=row) for row in chances]
        arrivals = np.stack(drawn, axis=-1).reshape(lanes, -1, relaxation.together)
        stock = np.empty((*arrivals.shape[:2], relaxation.entries.shape[1]), np.int16)
        for step in range(stock.shape[1]):
            stock[:, step] = states[:, : stock.shape[2]]
            for kinds in arrivals[:, step].T:
                states = states + moves[kinds]
            states = problem.model.carry_out(states, reference.decide(states))[1]
        yield from map(Window, arrivals, stock)


class Weights(NamedTuple):
    """A network, in float32, for a stock of E entries."""

    inputs: Array  # (features, H)
    memory: Array  # (E, H)
    outputs: Array  # (K, E + 1, H): the charges, then the control variate
    rents: Array  # (2, H)


class Charges(NamedTuple):
    """A penalty's charges over a window of N steps, in money, and the network's activations."""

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
        return self.typical_charge / math.sqrt(self.relaxation.capacity + 1)

    @property
    def typical_control(self) -> float:
        """The money that 1 stands for in `Charges.control`."""
        return self.relaxation.problem.model.unit / 8

    def charge(self, window: Window) -> Charges:
        """The charges along a window."""
        relaxation, weights, (steps, entries) = self.relaxation, self.weights, window.stock.shape
        kinds = window.arrivals.ravel()
        features = self._features(window)
        hidden, memory = features @ weights.inputs, np.zeros((len(kinds) + 1, entries), np.float32)
        out = np.empty((len(kinds), entries + 1), np.float32)
        _forward(weights.memory, _centred(relaxation, weights.outputs), kinds, hidden, memory, out)

        charges = out[:, :-1].reshape(steps, -1, entries).sum(axis=1, dtype=float)
        charges *= self.typical_charge
        rents = hidden[:: relaxation.together] @ weights.rents.T
        rent = self.typical_rent * np.maximum(rents, 0, dtype=float)
        costs = charges @ relaxation.entries.T.astype(float) + in_turn(relaxation.holding, steps)
        costs += np.repeat(rent, relaxation.values.shape, axis=1)
        credit = (rent * in_turn(relaxation.room, steps)).sum()
        noise = self.typical_control * out[:, -1].sum(dtype=float) - (charges * window.stock).sum()
        return Charges(costs, credit, noise, features, memory[:-1], hidden, out[:, -1], rents)

    def _features(self, window: Window) -> Array:
        """(parts, features): the reference's stock and recent matings, before each arrival."""
        entries, together = self.relaxation.entries, self.relaxation.together
        arrived = entries[window.arrivals]
        after = window.stock[:, None] + arrived.cumsum(axis=1)
        counts = (after - arrived).reshape(-1, entries.shape[1])
        counts = np.hstack([counts, -counts]) if entries.min() < 0 else counts
        table = count_features(self.relaxation.capacity, self.typical_count, 2.2, 1.7)
        columns = [table.take(np.maximum(counts, 0), axis=0).reshape(len(counts), -1)]
        for decay in _DECAY_TAKEN:
            taken = np.zeros(window.stock.shape, np.float32)
            _decaying_sums(after[:-1, -1] - window.stock[1:], decay, together, taken)
            weight = 0.6 * (1 - float(decay)) ** 0.3
            columns.append(np.repeat(weight * taken.astype(float), together, axis=0))
        return np.hstack([*columns, np.ones((len(counts), 1))], dtype=np.float32)

    def gradients(self, window: Window, charges: Charges, out: Array, rents: Array) -> Weights:
        """The weights' gradients, from those of the outputs (parts, E + 1) and the rents (N, 2).

        The memory counts as a given input: following gradients back through it fits no better.
        """
        relaxation, weights, hidden = self.relaxation, self.weights, charges.hidden
        outputs, sums = np.zeros_like(weights.outputs), np.zeros_like(hidden)
        sums[:: relaxation.together] = rents @ weights.rents
        centred = _centred(relaxation, weights.outputs)
        _backward(centred, window.arrivals.ravel(), hidden, out, outputs, sums)
        for chances in relaxation.chances.astype(np.float32):
            outputs -= chances[:, None, None] * outputs[chances > 0].sum(axis=0)
        rents = rents.T @ hidden[:: relaxation.together]
        return Weights(charges.features.T @ sums, charges.memory.T @ sums, outputs, rents)


def new_penalty(relaxation: Relaxation, stock: Ints, random: np.random.Generator) -> Penalty:
    """A penalty of zero, scaled to a sample of the reference's `stock`, and ready to be fitted."""
    (kinds, entries), unit = relaxation.entries.shape, relaxation.problem.model.unit
    features = 3 * kinds + len(_DECAY_TAKEN) * entries + 1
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


@kernel
def _decaying_sums(amounts: Ints, decay: float, times: int, sums: Array) -> None:
    """Each next row of `sums` is the last, decayed so many `times`, plus a row of `amounts`."""
    for row in range(len(amounts)):
        for entry in range(amounts.shape[1]):
            total = sums[row, entry]
            for _ in range(times):
                total *= decay
            # Adding and removing 1 flushes a sum to 0 before it is subnormal, which is slow.
            sums[row + 1, entry] = total + float(amounts[row, entry]) + 1 - 1


@vectorised
def _forward(
    weights: Array, outputs: Array, kinds: Ints, hidden: Array, memory: Array, out: Array
) -> None:
    """Complete the sums in `hidden` with the memory, part by part, and fill in the rest."""
    for row, kind in enumerate(kinds):
        for entry in range(memory.shape[1]):
            remembered = memory[row, entry]
            for j in range(hidden.shape[1]):
                hidden[row, j] += remembered * weights[entry, j]
        for j in range(hidden.shape[1]):
            hidden[row, j] = max(hidden[row, j], np.float32(0))
        for entry in range(out.shape[1]):
            total = np.float32(0)
            for j in range(hidden.shape[1]):
                total += outputs[kind, entry, j] * hidden[row, j]
            out[row, entry] = total
        for entry in range(memory.shape[1]):
            remembered = _DECAY * memory[row, entry] + out[row, entry]
            memory[row + 1, entry] = min(max(remembered, -_MEMORY_LIMIT), _MEMORY_LIMIT)


@vectorised
def _backward(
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
