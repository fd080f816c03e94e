"""The sparse linear systems of a Markov chain, whose states are numbered outward from empty stock.

They are solved by LU factorisation where the factors stay sparse, and else by a Krylov method.
No answer here comes with an error bound: `markov` checks each against the chain.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy

from type_mating.core.arrays import Array, Floats
from type_mating.core.jit import index, vectorised

_FEW_STATES = 5000  # up to which LU is always quick
_ROUNDING = 1.6e-14  # of a solution's size: no refinement gets a residual far below it


def factorise(chain: scipy.sparse.csr_array, diagonal: float = 1.0) -> Callable[..., Floats]:
    """A function that solves `(diagonal * I - chain) x = b`, or with "T" its transpose.

    The diagonal dominates, so no other pivots are needed.

    Raises:
        RuntimeError: if the system is singular in floating point.
    """
    system = scipy.sparse.csc_array(diagonal * scipy.sparse.eye_array(chain.shape[0]) - chain)
    options = {"relax": 4, "panel_size": 4, "options": {"SymmetricMode": True}}
    return scipy.sparse.linalg.splu(system, "MMD_AT_PLUS_A", 0, **options).solve  # type: ignore[no-any-return]


class Transient:
    """The equation `x = b + Q x` of a chain `Q` that is sure to stop, for many right sides.

    With `factor` it is solved by LU, unless the chain is large and a few Krylov steps will do.
    """

    def __init__(self, chain: scipy.sparse.csr_array, factor: bool) -> None:
        self._system = scipy.sparse.csr_array(scipy.sparse.eye_array(chain.shape[0]) - chain)
        self._chain, self._factor = chain, factor
        self._factors = factorise(chain) if factor and chain.shape[0] <= _FEW_STATES else None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        """The sums of rewards; or if `transposed`, the visits to each state from some starts."""
        system = self._system.T if transposed else self._system
        found, residual = np.zeros(len(right)), right
        for _ in range(3):  # iterative refinement
            size, aim = float(np.abs(residual).max()), _ROUNDING * float(np.abs(found).max())
            if not size > aim:
                break
            if self._factors is None:
                tolerance, unit = max(aim / size, 1e-7), residual / size
                step = size * krylov(self._system, unit, tolerance, transposed, self._factor)
                if self._factor and np.abs(residual - system @ step).max() > 100 * tolerance * size:
                    self._factors = factorise(self._chain)
            if self._factors is not None:
                step = self._factors(residual, "T" if transposed else "N")
            found += step
            residual = right - system @ found
        return found


def expected_visits(chain: scipy.sparse.csr_array) -> Floats:
    """The visits to each state, from state 0, until a transient chain stops."""
    start = np.eye(1, chain.shape[0])[0]
    visits = Transient(chain, factor=False).solve(start, transposed=True)
    if np.abs(start + visits @ chain - visits).max() > 1e-9:
        visits = Transient(chain, factor=True).solve(start, transposed=True)
    return visits


def krylov(
    system: scipy.sparse.sparray,
    right: Floats,
    tolerance: float,
    transposed: bool = False,
    briefly: bool = False,
) -> Floats:
    """Solve until no residual passes `tolerance`, or as nearly as several attempts get.

    `briefly` makes one short attempt, which is enough for a chain that mixes fast.
    """
    matrix = scipy.sparse.csr_array(system.T if transposed else system)
    swept = functools.partial(_preconditioned_bicgstab, inward=transposed)
    linalg = scipy.sparse.linalg
    attempts = [(swept, 400)] + [(linalg.bicgstab, 1500)] * 4 + [(linalg.gcrotmk, 100)] * 2
    best, residual = np.zeros(len(right)), right
    for method, limit in [(swept, 30)] if briefly else attempts:
        worst = np.abs(residual).max()
        if worst <= tolerance:
            break
        # A first guess that is nowhere 0 keeps BiCGSTAB from breaking down on a sparse residual.
        guess = np.full(len(right), 1 / len(right))
        with np.errstate(all="ignore"):
            step = method(matrix, residual / worst, guess, rtol=tolerance / worst, maxiter=limit)[0]
            trial = best + worst * step
            left_over = right - matrix @ trial
        if np.abs(left_over).max() < worst:
            best, residual = trial, left_over
    return best


def _preconditioned_bicgstab(
    matrix: scipy.sparse.csr_array,
    right: Floats,
    guess: Floats,
    rtol: float,
    maxiter: int,
    inward: bool,
) -> tuple[Floats, int]:
    """BiCGSTAB, with a Gauss-Seidel sweep as its preconditioner.

    Stock drifts towards 0, so values are swept outward and distributions `inward`. Against BiCGSTAB
    alone, this evaluates `random` on `hard-7` 18 times as fast, and an H2 that waits half the time
    on `paper-11` twice as fast. On most other chains that were tried the two are level.
    """
    columns, zeros = matrix.indices.astype(np.uint32), np.zeros(len(right))
    parts = (matrix.indptr.astype(np.uint64), columns, matrix.data, 1 / matrix.diagonal(), inward)

    def change(values: Floats, right: Floats = zeros) -> Floats:
        changes = np.empty(len(values))
        _gauss_seidel(*parts, right, values.copy(), changes)
        return changes

    linalg = scipy.sparse.linalg
    operator = linalg.LinearOperator(matrix.shape, change, dtype=float)
    swept = -change(zeros, right)
    solution, status = linalg.bicgstab(operator, swept, guess, rtol=0, atol=rtol, maxiter=maxiter)
    return solution, status


@vectorised
def _gauss_seidel(
    starts: Array,
    columns: Array,
    entries: Floats,
    scales: Floats,
    inward: bool,
    right: Floats,
    values: Floats,
    changes: Floats,
) -> None:
    for step in range(len(values)):
        row = len(values) - 1 - step if inward else step
        residual = right[row]
        for k in range(starts[row], starts[row + 1]):
            residual -= entries[index(k)] * values[columns[index(k)]]
        changes[row] = residual * scales[row]
        values[row] += changes[row]
