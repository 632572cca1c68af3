"""Independent answers: stored reference values, exact rationals and brute force."""

import itertools
import json
from fractions import Fraction
from pathlib import Path

import numpy as np

DATA = Path(__file__).parent / "data"


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text("utf-8"))


def exact(matrix):
    return np.array([[Fraction(x) for x in row] for row in np.asarray(matrix).tolist()], object)


def exact_gram(G):
    """(I + GGᵀ)⁻¹ in rationals, by Gauss-Jordan elimination."""
    G, L = exact(G), len(G)
    rows = np.hstack([exact(np.eye(L)) + G @ G.T, exact(np.eye(L))])
    for k in range(L):
        rows[k] /= rows[k, k]
        for i in set(range(L)) - {k}:
            rows[i] -= rows[i, k] * rows[k]
    return rows[:, L:]


def gram_schmidt(gram, basis):
    """mu and the squared Gram-Schmidt lengths of the rows of `basis`, in rationals."""
    rows = exact(basis) @ exact(gram) @ exact(basis).T
    mu = exact(np.zeros(rows.shape))
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            mu[i, k] = rows[i, k] / rows[k, k]
            rows[i] -= mu[i, k] * rows[k]
    return mu, np.diag(rows)


def squared_lengths(gram, vectors):
    return np.diag(exact(vectors) @ exact(gram) @ exact(vectors).T)


def brute_force(gram, successive):
    """Eq. 16 or Eq. 34, by trying every vector of a box that must hold the answers."""
    Q, n = np.array(gram, float), len(gram)
    reach = np.sqrt(np.diag(Q).max() * (n + 3) / 4 * np.diag(np.linalg.inv(Q))).astype(int) + 1
    box = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
    chosen, lengths, form = np.zeros((0, n)), [], Q
    for _ in range(n):
        outside = box - box @ np.linalg.pinv(chosen) @ chosen
        values = np.where(abs(outside).max(axis=1) > 1e-7, ((box @ form) * box).sum(axis=1), np.inf)
        chosen = np.vstack([chosen, box[values.argmin()]])
        lengths.append(values.min())
        if successive:
            form = Q - Q @ chosen.T @ np.linalg.solve(chosen @ Q @ chosen.T, chosen @ Q)
    return np.array(lengths)


def unimodular(rng, n, steps):
    U = np.identity(n, object)
    for _ in range(steps * (n > 1)):
        i, j = rng.choice(n, 2, replace=False)
        U[i] += int(rng.integers(-2, 3)) * U[j]
    return U


def gaussian(rng, shape, field="real"):
    if field == "real":
        return rng.standard_normal(shape)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def standard_error(row, name):
    return (row[f"{name}_high"] - row[f"{name}_low"]) / (2 * 1.96)
