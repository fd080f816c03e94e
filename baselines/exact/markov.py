"""The long run of a finite Markov chain that starts in state 0.

Closed classes are found from the graph, so the chain may have several, and may be periodic.
Each class is solved by state reduction (Grassmann, Taksar and Heyman, 1985), which subtracts
nothing and so stays accurate however slowly the chain mixes; or, where that costs too much, by
factorisation or a Krylov method, whose answers come with a proved interval for the gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from type_mating.core.arrays import Floats
from type_mating.core.jit import kernel

from .budget import memory_budget
from .direct import Factored, most_factored
from .krylov import krylov

# Operations of state reduction: few enough to try it first, and too many to try it at all.
_CHEAP, _DEAR = 5e7, 2e11
_LEAST_A_STATE = 2500  # the operations that it takes for each state of a large chain
_LARGE = 20_000  # states of a plane, from which factors are tried before state reduction


@dataclass(frozen=True)
class LongRun:
    """The share of time in each state, and an interval that holds the gain."""

    shares: Floats
    low: float
    high: float


def long_run(
    chain: sparse.csr_array, rewards: Floats, tolerance: float, planar: bool = False
) -> LongRun:
    """The long run of `chain`, all of whose states can be reached from state 0.

    `planar` is what `direct.is_planar` says of its states.
    """
    count, labels = csgraph.connected_components(chain, connection="strong")
    if count == 1:
        return _solve_class(chain, rewards, tolerance, planar)
    sources = labels.repeat(np.diff(chain.indptr))
    closed = np.setdiff1d(np.arange(count), sources[sources != labels[chain.indices]])
    members = [np.flatnonzero(labels == label) for label in closed]
    runs = [
        _solve_class(chain[rows][:, rows], rewards[rows], tolerance, planar) for rows in members
    ]
    lows, highs = np.array([(run.low, run.high) for run in runs]).T
    chances, error = np.ones(1), 0.0
    if len(runs) > 1:
        spread = highs.max() - lows.min()
        chances, error = _absorption(chain, members, tolerance / (spread + tolerance) / 4)
        error *= spread
    shares = np.zeros(len(rewards))
    for rows, run, chance in zip(members, runs, chances, strict=True):
        shares[rows] = chance * run.shares
    low, high = max(chances @ lows - error, lows.min()), min(chances @ highs + error, highs.max())
    return LongRun(shares, float(low), float(high))


def gain_between(
    chain: sparse.csr_array, rewards: Floats, tolerance: float, planar: bool
) -> tuple[float, float]:
    """The interval of `long_run` alone, which for a Krylov method is half of its work."""
    large = not planar and len(rewards) > _CHEAP / _LEAST_A_STATE
    if large and csgraph.connected_components(chain, connection="strong")[0] == 1:
        low, high = _krylov_gain(chain, _poisson_matrix(chain), rewards, tolerance)
        if high - low <= tolerance:
            return low, high
    run = long_run(chain, rewards, tolerance, planar)
    return run.low, run.high


def _krylov_gain(
    chain: sparse.csr_array,
    system: sparse.csr_array,
    rewards: Floats,
    tolerance: float,
    briefly: bool = False,
) -> tuple[float, float]:
    bias = krylov(system, rewards - rewards.mean(), tolerance / 4, briefly=briefly)
    bias[0] = 0.0
    return _proved(chain, rewards, bias)


def _proved(chain: sparse.csr_array, rewards: Floats, bias: Floats) -> tuple[float, float]:
    added = rewards + chain @ bias - bias  # its mean under the shares is the gain
    rounding = 4e-16 * np.abs(bias).max()
    return float(added.min() - rounding), float(added.max() + rounding)


def _solve_class(
    chain: sparse.csr_array, rewards: Floats, tolerance: float, planar: bool
) -> LongRun:
    if planar and _LARGE <= len(rewards) <= most_factored():
        run = _solve_plane(chain, rewards, tolerance)
        if run is not None:
            return run
    shares = _reduce(chain, _CHEAP)
    if shares is None:
        system = _poisson_matrix(chain)
        run = LongRun(_krylov_shares(system), *_krylov_gain(chain, system, rewards, tolerance))
        if run.high - run.low <= tolerance or (shares := _reduce(chain, _DEAR)) is None:
            return run
    gain = float(shares @ rewards)
    return LongRun(shares, gain, gain)


def _solve_plane(chain: sparse.csr_array, rewards: Floats, tolerance: float) -> LongRun | None:
    """By a few sweeps if the chain mixes fast, or else by factors; None if both fall short."""
    system = _poisson_matrix(chain)
    low, high = _krylov_gain(chain, system, rewards, tolerance, briefly=True)
    if high - low <= tolerance:
        return LongRun(_krylov_shares(system), low, high)
    factored = Factored(chain)
    if (bias := factored.bias(rewards)) is None:
        return None
    low, high = _proved(chain, rewards, bias)
    return LongRun(factored.shares(), low, high) if high - low <= tolerance else None


def _absorption(
    chain: sparse.csr_array, members: list[np.ndarray], tolerance: float
) -> tuple[Floats, float]:
    """The chance of ending in each closed class, and a bound on their summed error.

    Let each class be one state that leads back to the start: the chances are then in the
    proportion of those states' long-run shares.
    """
    size, classes = chain.shape[0], len(members)
    transient = np.setdiff1d(np.arange(size), np.concatenate(members))
    merged = np.empty(size, np.int64)
    merged[transient] = np.arange(len(transient))
    for number, rows in enumerate(members):
        merged[rows] = len(transient) + number
    merge = sparse.csr_array((np.ones(size), merged, np.arange(size + 1)))
    back = sparse.csr_array(
        (np.ones(classes), np.zeros(classes, int), np.arange(classes + 1)),
        (classes, merge.shape[1]),
    )
    cycle = sparse.csr_array(sparse.vstack([chain[transient] @ merge, back]))
    shares, error = _reduce(cycle, _CHEAP), 0.0
    if shares is None:
        shares = _krylov_shares(_poisson_matrix(cycle))
        error = min(
            2 * np.abs(shares @ cycle - shares).sum() / (shares[-classes:].sum() + 1e-300), 1
        )
        if error > tolerance and (reduced := _reduce(cycle, _DEAR)) is not None:
            shares, error = reduced, 0.0
    ends = shares[-classes:] + 1e-300
    return ends / ends.sum(), error


def _poisson_matrix(chain: sparse.csr_array) -> sparse.csr_array:
    """I - P with ones for its first column.

    Solving with rewards on the right gives the gain in entry 0 and the other states' bias;
    solving its transpose with the first unit vector gives the long-run shares.
    """
    size = chain.shape[0]
    rest = sparse.eye_array(size, format="csr") - chain
    rest.data[rest.indices == 0] = 0.0
    ones = (np.ones(size), np.zeros(size, rest.indices.dtype), np.arange(size + 1))
    return sparse.csr_array(rest + sparse.csr_array(ones, (size, size)))


def _krylov_shares(system: sparse.csr_array) -> Floats:
    unit = np.zeros(system.shape[0])
    unit[0] = 1.0
    shares = np.maximum(krylov(system, unit, 1e-12, transposed=True), 1e-300)
    return np.asarray(shares / shares.sum())


def solve_transient(chain: sparse.csr_array) -> Floats:
    """The expected visits to each state, from state 0, until `chain` leaks away."""
    size = chain.shape[0]
    system, unit = (sparse.eye_array(size, format="csr") - chain), np.zeros(size)
    unit[0] = 1.0
    visits = krylov(system, unit, 1e-11, transposed=True)
    if np.abs(visits @ system - unit).max() > 1e-9:
        visits = linalg.spsolve(system.T.tocsc(), unit)
    return visits


def _reduce(chain: sparse.csr_array, most_operations: float) -> Floats | None:
    """An irreducible chain's shares by banded state reduction; None if that costs too much."""
    size = chain.shape[0]
    if size == 1:
        return np.ones(1)
    if size > most_operations / _LEAST_A_STATE:
        return None
    rest = chain[1:][:, 1:]  # state 0 stays outside the band: mating all leads there from anywhere
    order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(rest))
    entries = rest[order][:, order].tocoo()
    width = int(np.abs(entries.row - entries.col).max(initial=0))
    if size * width**2 > most_operations or 16 * size * width > max(memory_budget(), 2**27):
        return None
    band = np.zeros((size - 1, 2 * width + 1))
    np.add.at(band, (entries.row, entries.col - entries.row + width), entries.data)
    to_start = chain[:, [0]].toarray()[1:, 0][order]
    from_start = chain[[0]].toarray()[0, 1:][order]
    shares = np.ones(size)
    shares[0] = _reduce_band(band, to_start, from_start)
    shares[1 + order] = from_start
    return np.asarray(shares / shares.sum())


@kernel
def _reduce_band(band: Floats, to_start: Floats, from_start: Floats) -> float:
    """Leave the states' weights in `from_start`, and return the start's weight."""
    width = band.shape[1] // 2
    for k in range(len(band) - 1, -1, -1):
        low = max(k - width, 0)
        onward = band[k, low - k + width : width]
        leaving = max(to_start[k] + onward.sum(), 1e-200)
        for i in range(low, k):
            band[i, k - i + width] /= leaving
            through = band[i, k - i + width]
            if through > 0:
                row = band[i, low - i + width : k - i + width]
                for j in range(len(row)):
                    row[j] += through * onward[j]
                to_start[i] += through * to_start[k]
        from_start[k] /= leaving
        for j in range(len(onward)):
            from_start[low + j] += from_start[k] * onward[j]
    start = 1.0
    for k in range(len(band)):
        weight = start * from_start[k]
        for i in range(max(k - width, 0), k):
            weight += from_start[i] * band[i, k - i + width]
        from_start[k] = weight
        if weight > 1e50:  # keep the weights in range
            start /= weight
            for i in range(k + 1):
                from_start[i] /= weight
    return start
