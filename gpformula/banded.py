"""Banded and block tridiagonal matrices.

A lower `band` holds entry (j + d, j) at [j, d], which is LAPACK's layout transposed. Vectors are
rows, and any leading axes are carried through.
"""

import ctypes
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import blas, cython_lapack, lapack

from gpformula.arrays import Array

# LAPACK solves with a band one vector at a time. From this many vectors and this size of block on,
# products of whole blocks are quicker.
_MANY_VECTORS, _WIDE_BLOCK = 16, 40


@cache
def _dpbtrf() -> Callable[..., None]:
    """SciPy's Python wrapper keeps the interpreter's lock, so that threads would take turns."""
    routine = LowLevelCallable.from_cython(cython_lapack, "dpbtrf")
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))
    kind = ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_void_p] * 5)
    return kind(address(routine.function, routine.signature.encode()))


def solve_band(band: Array, rows: Array, transposed: bool = False) -> Array:
    """The inverse of a lower triangular band, or of its transpose, times each row."""
    if not rows.size:
        return rows
    flat = rows.reshape(-1, len(band)).T
    solved = lapack.dtbtrs(band.T, flat, uplo="L", trans="T" if transposed else "N")[0]
    return np.asarray(solved.T.reshape(rows.shape))


class BlockTridiagonal:
    """The Cholesky factor L of a matrix with square blocks of this `size`; NaN if it has none.

    The `band` is overwritten.
    """

    def __init__(self, band: Array, size: int) -> None:
        self._band, self._size = np.ascontiguousarray(band, dtype=float), size
        rows, below, stride, failed = map(
            ctypes.c_int, (len(band), band.shape[1] - 1, band.shape[1], 0)
        )
        at = ctypes.byref
        _dpbtrf()(b"L", at(rows), at(below), self._band.ctypes.data, at(stride), at(failed))
        if failed.value:
            self._band[:] = np.nan

    @property
    def log_det(self) -> float:
        return 2 * float(np.log(self._band[:, 0]).sum())

    def _columns(self, backwards: bool) -> Iterator[tuple[int, Array, Array]]:
        """Each block column of L: its position, its triangle, and the block below that."""
        size, slanted = self._size, np.zeros((self._size, 2 * self._size + 1))
        # Read with rows one shorter, each row of the band moves on by one.
        column = slanted.ravel()[: 2 * size**2].reshape(size, 2 * size).T
        for at in range(len(self._band) // size)[:: -1 if backwards else 1]:
            slanted[:, : self._band.shape[1]] = self._band[at * size : (at + 1) * size]
            yield at, column[:size], column[size:]

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """L⁻¹, or its transpose, times each row."""
        count, size = rows.size // len(self._band), self._size
        if count < _MANY_VECTORS or size < _WIDE_BLOCK:
            return solve_band(self._band, rows, transposed)
        runs, carried = rows.reshape(count, -1, size), np.zeros((count, size))
        solved = np.empty(runs.shape)
        for at, triangle, below in self._columns(transposed):
            right = runs[:, at] - (carried @ below if transposed else carried)
            solved[:, at] = blas.dtrsm(1.0, triangle, right.T, lower=True, trans_a=transposed).T
            carried = solved[:, at] if transposed else solved[:, at] @ below.T
        return solved.reshape(rows.shape)

    def transposed_times(self, rows: Array) -> Array:
        below, flat = self._band.shape[1] - 1, rows.reshape(-1, len(self._band))
        products = [blas.dtbmv(below, self._band.T, x, lower=True, trans=True) for x in flat]
        return np.reshape(products, rows.shape)

    def inverse_blocks(self) -> Iterator[tuple[int, Array, Array]]:
        """Of (L L')⁻¹, from the end: a position, its diagonal block, and the block below that.

        These are Takahashi's equations, or the Rauch-Tung-Striebel smoother.
        """
        later = np.zeros((self._size, self._size))
        for at, triangle, below in self._columns(backwards=True):
            inverse = lapack.dtrtri(triangle, lower=True)[0]
            slopes = blas.dtrmm(-1.0, inverse, below, side=True, lower=True)
            across = later @ slopes
            later = inverse.T @ inverse + slopes.T @ across
            yield at, later, across
