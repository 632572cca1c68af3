"""The formulas of Section IV as sympy matrix expressions, one a line, for any sizes."""

import sympy as sp
from sympy import Identity, Inverse, MatrixSymbol


def printed(L: int, N: int, k: int) -> dict[str, sp.MatrixExpr]:
    """The paper's matrices at step k, by name. A has the k − 1 earlier ECVs as its columns."""
    G, A, a = MatrixSymbol("G", L, N), MatrixSymbol("A", L, k - 1), MatrixSymbol("a", L, 1)
    P = MatrixSymbol("P", L, L - k + 1)  # P̃, a basis of the projected lattice
    I_L, I_N = Identity(L), Identity(N)

    Q = Inverse(I_L + G * G.T)  # Eq. 14
    F = I_L - A * Inverse(A.T * A) * A.T if k > 1 else I_L  # Eq. 29
    G_tilde = F * G  # Eq. 28
    combiner = Inverse(I_N + G_tilde.T * G_tilde) * G_tilde.T
    b = combiner * a  # Eq. 26, and Eq. 12 if k = 1
    beta = Inverse(A.T * A) * A.T * (I_L - G * combiner) * a  # Eq. 27
    C = Inverse(I_L + G_tilde * G_tilde.T)  # Eq. 40
    Q_k = F.T * C * F  # Eq. 31
    Q_tilde = P.T * C * P  # Eq. 48
    schur = Q - Q * A * Inverse(A.T * Q * A) * A.T * Q if k > 1 else Q
    symbols = {"G": G, "A": A, "a": a, "P": P}
    return symbols | {"F": F, "b": b, "beta": beta, "Q_k": Q_k, "Q_tilde": Q_tilde, "schur": schur}
