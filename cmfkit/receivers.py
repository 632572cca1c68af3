"""What a relay does when it has only an estimate Ĝ of its gains (Eq. 64).

The paper does not say, and the readings differ a great deal, so there are three.

    receiver      ECVs from                       b and β from       reports to Sel-FW
    "genie"       Ĝ                               the true G         the achieved noise
    "mismatched"  Ĝ                               Ĝ                  the noise that it predicts
    "aware"       s·√(1 − σₑ²)·Ĝ (see `belief`)   that, then b × s   the noise that it predicts
"""

import math

from cmfkit._checks import FloatArray, IntArray
from cmfkit.rates import best_combiners, effective_noise

RECEIVERS = ("genie", "mismatched", "aware")


def belief(receiver: str, variance: float, total_snr: float) -> tuple[float, float]:
    """The factor on Ĝ that gives the matrix which the relay works with, and the factor on b.

    Given Ĝ, the true G is √(1 − σₑ²)·Ĝ plus an independent part, which adds σₑ²·ΣSNR to the noise
    at each antenna. The aware receiver scales that total noise back to 1.
    """
    if receiver != "aware":
        return 1.0, 1.0
    s = (1 + variance * total_snr) ** -0.5
    return s * math.sqrt(1 - variance), s


def achieved_noise(
    receiver: str, G: FloatArray, believed: FloatArray, s: float, ecvs: IntArray, scheme: str
) -> FloatArray:
    """Eq. 25's denominator on the true G, for ECVs that were chosen from the `believed` matrix."""
    if receiver == "genie":
        return best_combiners(G, ecvs, scheme == "successive")[2]
    b, beta, _ = best_combiners(believed, ecvs, scheme == "successive")
    return effective_noise(G, ecvs, s * b, beta)
