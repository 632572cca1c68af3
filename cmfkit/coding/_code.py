"""Nested lattice codes Λ/pΛ: from messages to signals, and from signals to equations."""

import math
from dataclasses import dataclass

import numpy as np

from cmfkit import _checks
from cmfkit._checks import FloatArray, IntArray
from cmfkit.coding._lattices import LATTICES

# The destination adds up to 32 products of two residues, and 32 · (2^29)² = 2^63. Nothing is lost:
# no channel within the limits carries 29 bits a dimension.
MAX_MODULUS = 2**29


@dataclass(frozen=True)
class NestedCode:
    """The code Λ/pΛ, for the `lattice` Λ = "Z" or "E8" and a prime `modulus` p below 2^29.

    A block of a message is a row w of `dimension` integers from 0 to p − 1. With a basis of Λ in
    the rows of B, and s = `scale`, it is sent as

        x = (s·wB + d) mod spΛ,

    where "mod" subtracts the nearest point of spΛ. The dither d is uniform on the points that are
    nearest to the origin of spΛ. Then so is x, whatever the message, and its power is 1.

    The labelling is linear: the point s·vB has the label v mod p, so an integer combination of
    points has that combination of their labels. For E8, the rows of B are 2e₁, e₂ − e₁, …,
    e₇ − e₆ and (½, …, ½).

    >>> code = NestedCode("E8", modulus=5)
    >>> code.dimension, round(code.rate, 3)
    (8, 2.322)
    """

    lattice: str
    modulus: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "lattice", _checks.choice("lattice", self.lattice, LATTICES))
        object.__setattr__(self, "modulus", _prime(self.modulus))

    @property
    def dimension(self) -> int:
        """The number n of integers in a block, which is also its number of real channel uses.

        >>> NestedCode("Z", modulus=5).dimension
        1
        """
        return len(LATTICES[self.lattice].basis)

    @property
    def rate(self) -> float:
        """log₂ p: the bits that each user sends in a real channel use.

        >>> NestedCode("E8", modulus=2).rate
        1.0
        """
        return math.log2(self.modulus)

    @property
    def scale(self) -> float:
        """The factor s = 1 / (p√m) that gives the signals unit power.

        The second moment m of Λ is 1/12 for Z and 929/12960 for E8. A signal divided by s is in
        the units of Λ itself.

        >>> round(NestedCode("Z", modulus=5).scale, 4)  # √12 / 5
        0.6928
        """
        return 1 / (self.modulus * math.sqrt(LATTICES[self.lattice].second_moment))


def _prime(value: int) -> int:
    p = _checks.whole("modulus", value, low=2)
    if p >= MAX_MODULUS:
        raise ValueError(f"modulus is {p}, past the limit; it must be a prime below 2^29")
    for factor in range(2, math.isqrt(p) + 1):
        if p % factor == 0:
            raise ValueError(
                f"modulus must be a prime, so that the destination can divide, "
                f"but {p} = {factor} × {p // factor}"
            )
    return p


def draw_dithers(code: NestedCode, rng: np.random.Generator, shape: tuple[int, ...]) -> FloatArray:
    """Dithers of the given shape (..., n), each uniform on the Voronoi cell of spΛ."""
    # The box that a basis spans tiles space as the cell does, so it folds onto the cell evenly.
    box = rng.random(shape) @ LATTICES[code.lattice].basis
    return _fold(code, code.scale * code.modulus * box)


def encode(code: NestedCode, messages: IntArray, dithers: FloatArray) -> FloatArray:
    """x = (s·wB + d) mod spΛ, for blocks (..., n)."""
    return _fold(code, code.scale * (messages @ LATTICES[code.lattice].basis) + dithers)


def decode(code: NestedCode, signal: FloatArray) -> tuple[FloatArray, IntArray]:
    """The point of the whole lattice sΛ that is nearest to each block (..., n), and its label."""
    lattice = LATTICES[code.lattice]
    points = lattice.nearest(signal / code.scale)
    # Reducing before the cast keeps even a wildly wrong point within an int64.
    return code.scale * points, (points @ lattice.inverse % code.modulus).astype(np.int64)


def _fold(code: NestedCode, signal: FloatArray) -> FloatArray:
    """signal mod spΛ."""
    step = code.scale * code.modulus
    return signal - step * LATTICES[code.lattice].nearest(signal / step)
