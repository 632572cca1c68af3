"""LLL in exact integers, for Gram matrices too ill-conditioned to factor in floats."""

from fractions import Fraction

import numpy as np

from cmfkit._checks import Array, FloatArray


def _as_integers(gram: Array) -> Array:
    """The matrix as Python integers, after scaling by a common denominator."""
    entries = [Fraction(x) for x in gram.ravel().tolist()]
    scale = max(x.denominator for x in entries)  # all are powers of two
    matrix = np.array([int(x * scale) for x in entries], object).reshape(gram.shape)
    return (matrix + matrix.T) // max(1, np.gcd.reduce((matrix + matrix.T).ravel()))


def _gram_schmidt(gram: Array, name: str) -> tuple[Array, list[int]]:
    """Integers lam and d with mu[k, j] = lam[k, j] / d[j + 1] and norms[k] = d[k + 1] / d[k]."""
    lam, d = gram.copy(), [1]
    for k in range(len(gram)):  # Bareiss elimination: every division is exact
        if lam[k, k] <= 0:
            raise ValueError(f"{name} is singular or indefinite; it must be positive definite")
        d.append(lam[k, k])
        column, rest = lam[k + 1 :, k], lam[k + 1 :, k + 1 :]
        rest[:] = (d[k + 1] * rest - np.outer(column, column)) // d[k]
    return lam, d


def reduce_exactly(gram: Array, name: str, singular: bool) -> tuple[Array, FloatArray, FloatArray]:
    """An LLL basis in Python integers, with its mu and (rescaled) norms rounded to floats.

    `singular` says that floats cannot tell the matrix from a singular one.
    """
    matrix = _as_integers(gram)
    lam, d = _gram_schmidt(matrix, name)
    # Entries that fill their mantissas have been rounded, and that alone may make them definite.
    rounded = gram.dtype.kind == "f" and (np.frexp(gram)[0] * 2.0**48 % 1).any()
    if singular and rounded and ((gram % 1).any() or abs(gram).max() > 2**53):
        raise ValueError(f"{name} is singular to working precision; it must be positive definite")
    n, k = len(matrix), 1
    basis = np.identity(n, object)
    while k < n:
        for j in range(k - 1, -1, -1):
            if q := (2 * lam[k, j] + d[j + 1]) // (2 * d[j + 1]):
                basis[k] -= q * basis[j]
                lam[k, :j] -= q * lam[j, :j]
                lam[k, j] -= q * d[j + 1]
        m = lam[k, k - 1]
        swapped = (d[k - 1] * d[k + 1] + m * m) // d[k]
        if 4 * swapped >= 3 * d[k]:
            k += 1
            continue
        basis[[k - 1, k]] = basis[[k, k - 1]]
        lam[[k - 1, k], : k - 1] = lam[[k, k - 1], : k - 1]
        left, right = lam[k + 1 :, k - 1].copy(), lam[k + 1 :, k].copy()
        lam[k + 1 :, k - 1] = (m * left + d[k - 1] * right) // d[k]
        lam[k + 1 :, k] = (d[k + 1] * left - m * right) // d[k]
        d[k] = swapped
        k = max(k - 1, 1)
    norms = [Fraction(d[k + 1], d[k]) for k in range(n)]
    if max(norms) > min(norms) * 2**900:
        raise ValueError(f"{name} has lengths more than 2^450 apart, past the range of floats")
    mu = [[lam[k, j] / d[j + 1] if j < k else 0.0 for j in range(n)] for k in range(n)]
    return basis, np.array(mu), np.array([float(norm / max(norms)) for norm in norms])
