"""What one relay does with its signals (Eqs. 8 and 20). It never sees a message."""

import numpy as np

from cmfkit._checks import FloatArray, IntArray
from cmfkit.coding._code import NestedCode, decode


def decode_equations(
    code: NestedCode,
    received: FloatArray,
    dithers: FloatArray,
    ecvs: IntArray,
    b: FloatArray,
    beta: FloatArray,
) -> tuple[FloatArray, IntArray]:
    """The combined signals ȳₖ and the equations modulo p decoded from them: (K, blocks, n) each.

    `received` is (N, blocks, n) and `dithers` (L, blocks, n). The relay gets `ecvs`, `b` and
    `beta` from its own channel.

    Each xₗ − dₗ is a point of sΛ labelled wₗ, so Σ aₗxₗ − Σ aₗdₗ is one labelled Σ aₗwₗ mod p.
    Suc-CM needs the real sum Σ aₗxₗ of Eq. 21, which the label does not determine. So the relay
    rounds to the whole of sΛ, with no reduction modulo spΛ, and adds the dithers back. A wrong
    point gives a wrong sum, which then spoils the later ȳₖ.
    """
    combined = weigh(b, received)
    offsets = weigh(ecvs, dithers)
    sums, equations = np.empty(combined.shape), np.empty(combined.shape, np.int64)
    for k in range(len(ecvs)):
        combined[k] += weigh(beta[k, :k], sums[:k])
        points, equations[k] = decode(code, combined[k] - offsets[k])
        sums[k] = points + offsets[k]
    return combined, equations


def weigh(weights: FloatArray | IntArray, signals: FloatArray) -> FloatArray:
    """Σⱼ weights[..., j] · signals[j], for signals (J, blocks, n)."""
    J, blocks, n = signals.shape
    return (weights @ signals.reshape(J, blocks * n)).reshape(*weights.shape[:-1], blocks, n)
