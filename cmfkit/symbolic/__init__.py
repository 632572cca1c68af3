"""The paper's theorems, checked in sympy with no rounding.

Each function returns a `Check`, which is true if the claim holds and says what was shown.
"""

from cmfkit.symbolic._check import Check
from cmfkit.symbolic._diversity import theorem_4, theorem_5, theorem_6

__all__ = ["Check", "theorem_4", "theorem_5", "theorem_6"]
