"""Thin LAPACK calls. On 32 x 32 matrices, SciPy's checked wrappers cost more than the work."""

import numpy as np
from scipy.linalg import lapack

from ._checks import Array


def cholesky(A: Array) -> Array:
    """The lower factor, from the lower triangle of a matrix that is positive definite in theory.

    If rounding has spoilt that, the diagonal is loaded just enough to restore it.
    """
    factor, failed = lapack.zpotrf(A, 1)
    for loading in (1e-14, 1e-11, 1e-8):
        if not failed:
            break
        factor, failed = lapack.zpotrf(A + loading * np.abs(A.diagonal()).max() * np.eye(len(A)), 1)
    if failed:
        raise np.linalg.LinAlgError("a covariance matrix is not positive definite")
    return factor


def add_to_diagonal(A: Array, value: float | Array) -> Array:
    """In place, on a matrix or a stack of them."""
    diagonal = np.einsum("...ii->...i", A)
    diagonal += value
    return A


def inverse(A: Array) -> Array:
    """The whole inverse of a Hermitian positive definite matrix."""
    lower = lapack.zpotri(cholesky(A), 1, 1)[0]
    return add_to_diagonal(lower + lower.conj().T, -lower.diagonal())


def power(values: Array) -> Array:
    """|values|²."""
    return (values * values.conj()).real


def energy(values: Array) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(values, values).real)
