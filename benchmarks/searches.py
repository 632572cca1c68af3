"""`compute` beside fpylll and PARI: one core, the same channels (L = N, 20 dB), equal answers.

Needs the `peers` extra. The peers' conversions stay off the clock; ours is the public call.
"""

import os

import numpy as np
from cypari import pari
from fpylll import BKZ, IntegerMatrix
from timing import timed, verdict

import cmfkit as cmf

# LLL, all vectors up to the longest of that basis, then the shortest independent ones.
PARI_MINIMA = """(Q) ->
    my(n = #Q, U = qflllgram(Q), R = U~ * Q * U, S = matrix(n, 0));
    my(V = qfminim(R, vecmax(vector(n, i, R[i, i])) * (1 + 1e-9), , 2)[3]);
    my(order = vecsort(vector(#V, i, qfeval(R, V[, i])), , 1));
    for(i = 1, #order,
        my(T = concat(S, V[, order[i]]));
        if(matrank(T) > #S, S = T; if(#S == n, break)));
    U * S
"""


def fpylll_task(Q, answers):
    bases = np.rint(np.linalg.cholesky(Q) * 2**30).astype(int).tolist()
    matrices = answers[:] = [IntegerMatrix.from_matrix(basis) for basis in bases]
    parameters = BKZ.Param(block_size=len(Q[0]), delta=0.999999)
    return lambda: [BKZ.reduction(matrix, parameters) for matrix in matrices]


def fpylll_noise(Q, matrix):
    return np.diag(np.linalg.qr(np.array([list(row) for row in matrix]).T / 2**30, "r")) ** 2


def pari_task(Q, answers):
    minima = pari(" ".join(PARI_MINIMA.split()))
    matrices = [pari.matrix(*q.shape, q.ravel().tolist()) for q in Q]
    answers.clear()
    return lambda: answers.extend(map(minima, matrices))


def pari_noise(Q, matrix):
    A = np.array([[int(x) for x in column] for column in matrix])
    return np.diag(A @ Q @ A.T)


# For each L: the channels in the batch, and the ratio aimed for.
KZ_SIZES = {4: (4000, 60), 8: (2000, 25), 16: (500, 12), 32: (60, 3)}
MINIMA_SIZES = {4: (4000, 200), 8: (2000, 200), 16: (100, 100), 32: (2, None)}
CONTESTS = [
    ("successive", "fpylll", fpylll_task, fpylll_noise, KZ_SIZES),
    ("extended", "PARI", pari_task, pari_noise, MINIMA_SIZES),
]


def contest(scheme, task, noise, L, count):
    """Medians of the microseconds a channel, for us and for the peer, and of their ratio."""
    G, others = cmf.gains(np.random.default_rng(L).standard_normal((2, count, L, L)), 20)
    Q = np.linalg.inv(np.identity(L) + G @ G.swapaxes(1, 2))
    Q, answers = (Q + Q.swapaxes(1, 2)) / 2, []
    expected = cmf.compute(G, scheme).noise

    def ours():
        # The peers' many calls warm their caches. Other channels do so for us, without teaching
        # the processor which way the timed searches will branch.
        cmf.compute(others, scheme)
        return lambda: cmf.compute(G, scheme)

    rounds = 1 if (scheme, L) == ("extended", 32) else 15
    times = timed(ours, lambda: task(Q, answers), rounds=rounds)
    np.testing.assert_allclose(list(map(noise, Q, answers)), expected, rtol=1e-5)
    return *np.median(1e6 * times / count, axis=1), np.median(times[1] / times[0])


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    pari.allocatemem(2**31, silent=True)
    print(
        "| Scheme | L | cmfkit (µs) | Peer | Peer (µs) | Times faster | Aim |\n" + "|---" * 7 + "|"
    )
    for scheme, peer, task, noise, sizes in CONTESTS:
        for L, (count, aim) in sizes.items():
            ours, theirs, ratio = contest(scheme, task, noise, L, count)
            note = f"{aim}, {verdict(ratio >= aim)}" if aim else ""
            figures = f"{ours:,.2f} | {peer} | {theirs:,.0f} | {ratio:,.1f}"
            print(f"| {scheme} | {L} | {figures} | {note} |", flush=True)
