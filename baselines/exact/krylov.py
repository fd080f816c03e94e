"""Solving the large sparse systems of a Markov chain, whose states are numbered outward."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from type_mating.core.arrays import Array, Floats
from type_mating.core.jit import index, vectorised


def krylov(
    system: sparse.sparray,
    right: Floats,
    tolerance: float,
    transposed: bool = False,
    briefly: bool = False,
) -> Floats:
    """Solve until no residual passes `tolerance`, or as nearly as several attempts get.

    `briefly` makes one short attempt, which is enough for a chain that mixes fast.
    """
    matrix = sparse.csr_array(system.T if transposed else system)
    swept = functools.partial(_swept_bicgstab, inward=transposed)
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


def _swept_bicgstab(
    matrix: sparse.csr_array, right: Floats, guess: Floats, rtol: float, maxiter: int, inward: bool
) -> tuple[Floats, int]:
    """BiCGSTAB, with a Gauss-Seidel sweep as its preconditioner.

    Stock drifts towards 0, so values are swept outward and shares `inward`. Against BiCGSTAB alone,
    this evaluates `random` on `hard-7` 18 times as fast, and an H2 that waits half the time on
    `paper-11` twice as fast. On most other chains that were tried the two are level.
    """
    columns, zeros = matrix.indices.astype(np.uint32), np.zeros(len(right))
    parts = (matrix.indptr.astype(np.uint64), columns, matrix.data, 1 / matrix.diagonal(), inward)

    def change(values: Floats, right: Floats = zeros) -> Floats:
        changes = np.empty(len(values))
        _sweep(*parts, right, values.copy(), changes)
        return changes

    operator = linalg.LinearOperator(matrix.shape, change, dtype=float)
    swept = -change(zeros, right)
    solution, status = linalg.bicgstab(operator, swept, guess, rtol=0, atol=rtol, maxiter=maxiter)
    return solution, status


@vectorised
def _sweep(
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
