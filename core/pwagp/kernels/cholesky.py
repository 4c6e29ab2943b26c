"""A Cholesky factorisation that works in place, lets other threads run, and can be extended.

SciPy's wrapper holds the GIL, which would stall every prediction in a server while it opens a
large model, and NumPy's copies the matrix twice. So this calls SciPy's public Cython LAPACK.
"""

from __future__ import annotations

import ctypes
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cython_lapack, lapack

from pwagp.distances.panels import panel_rows
from pwagp.types import Floats

_WIDEST_BORDER = 128
_BY_HALVES = range(96, 1200)
"""At these orders, products of blocks beat OpenBLAS's own inverse of a triangle."""

_INT = ctypes.POINTER(ctypes.c_int)
_capsule = cython_lapack.__pyx_capi__["dpotrf"]
_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)(_capsule)
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)(_capsule, _name)
_dpotrf = ctypes.CFUNCTYPE(None, ctypes.c_char_p, _INT, ctypes.c_void_p, _INT, _INT)(_address)


def factorise(matrix: Floats) -> Floats | None:
    """U with UᵀU = `matrix`, in Fortran order, or None if it is not positive definite.

    Only the lower triangle is read, and it is overwritten. Below its diagonal U holds whatever the
    matrix had above.
    """
    if matrix.dtype != float or not matrix.flags.c_contiguous or len(set(matrix.shape)) != 1:
        raise TypeError("factorise needs a square, C-ordered array of float64")
    order, failed = ctypes.c_int(len(matrix)), ctypes.c_int()
    _dpotrf(b"U", order, matrix.ctypes.data, order, failed)
    return None if failed.value else matrix.T


def inverted(upper: Floats) -> Floats:
    """U⁻¹, in the place of a U that is in Fortran order."""
    if len(upper) not in _BY_HALVES:
        return np.asarray(lapack.dtrtri(upper, overwrite_c=True)[0])
    h = len(upper) // 2
    first, last = inverted(upper[:h, :h]), inverted(upper[h:, h:])
    right = blas.dtrmm(1.0, last, upper[:h, h:], side=1)
    upper[:h, h:] = blas.dtrmm(-1.0, first, right, overwrite_b=True)
    upper[:h, :h], upper[h:, h:] = first, last
    return upper


@dataclass(frozen=True, eq=False)
class Factor:
    """The upper triangular U = [[`first`, `border`], [0, `corner`]] of a matrix UᵀU.

    Rows that were added lately form the border, so that adding one copies nothing of order n².
    """

    first: Floats
    border: Floats
    corner: Floats

    @classmethod
    def of(cls, upper: Floats) -> Factor:
        return cls(upper, np.zeros((len(upper), 0)), np.zeros((0, 0)))

    def whiten(self, columns: Floats) -> Floats:
        """U⁻ᵀ `columns`."""
        head = _solve(self.first, columns[: len(self.first)], 1)
        if not len(self.corner):
            return head
        rest = columns[len(self.first) :] - self.border.T @ head
        return np.concatenate([head, _solve(self.corner, rest, 1)])

    def unwhiten(self, columns: Floats) -> Floats:
        """U⁻¹ `columns`."""
        if not len(self.corner):
            return _solve(self.first, columns, 0)
        tail = _solve(self.corner, columns[len(self.first) :], 0)
        head = _solve(self.first, columns[: len(self.first)] - self.border @ tail, 0)
        return np.concatenate([head, tail])

    def extended(self, cross: Floats, own: Floats) -> Factor | None:
        """With m more rows: their (n, m) and (m, m) entries. None if that is singular."""
        white, n = self.whiten(cross), len(self.first)
        if (last := factorise(np.ascontiguousarray(own - white.T @ white))) is None:
            return None
        border, corner = np.hstack([self.border, white[:n]]), _joined(self.corner, white[n:], last)
        grown = Factor(self.first, border, corner)
        return grown if len(corner) <= _WIDEST_BORDER else Factor.of(grown.dense())

    def dense(self) -> Floats:
        """A fresh U, in Fortran order."""
        return _joined(self.first, self.border, self.corner)


def _joined(first: Floats, border: Floats, corner: Floats) -> Floats:
    n = len(first)
    whole = np.zeros((n + len(corner),) * 2)
    whole[n:, :n], whole[n:, n:] = border.T, np.tril(corner.T)
    for rows in panel_rows(n):
        whole[rows, : rows.start] = first.T[rows, : rows.start]
        whole[rows, rows] = np.tril(first.T[rows, rows])
    return whole.T


def _solve(upper: Floats, columns: Floats, transposed: int) -> Floats:
    if columns.size == len(columns):
        return np.reshape(blas.dtrsv(upper, columns.ravel(), trans=transposed), columns.shape)
    return np.asarray(blas.dtrsm(1.0, upper, columns, trans_a=transposed))
