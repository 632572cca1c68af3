"""From the axes as stored to (draws, relays, users, antennas)."""

import math

import numpy as np

from ._stored import Refusal, Shape

ORDER = ("draw", "relay", "user", "antenna")


def parse_axes(axes: str) -> list[str]:
    """The names in `axes`, checked.

    >>> parse_axes("user antenna draw")
    ['user', 'antenna', 'draw']
    """
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string such as 'user antenna draw', not {axes!r}")
    names = axes.replace(",", " ").split()
    if not names or not set(names) <= set(ORDER):
        raise ValueError(f"axes must name each stored axis from {', '.join(ORDER)}; got {axes!r}")
    for name in ORDER[1:]:
        if names.count(name) > 1:
            raise ValueError(f"axes={axes!r} repeats {name!r}; only 'draw' may be repeated")
    return names


def fit(shape: Shape, names: list[str], kind: str) -> Shape:
    """The stored shape with one length a name, for a file of this kind."""
    fitted = shape
    if kind in ("matlab", "text") and len(shape) > len(names):
        # Neither has one-dimensional arrays: a vector is stored as a row or a column.
        while len(fitted) > len(names) and fitted[-1] == 1:
            fitted = fitted[:-1]
        if len(fitted) > len(names):
            fitted = tuple(length for length in shape if length != 1)
    elif kind == "matlab":
        # MATLAB drops trailing axes of length 1.
        fitted += (1,) * (len(names) - len(shape))
    if len(fitted) != len(names):
        raise Refusal(
            f"the array has shape {shape}, but axes={' '.join(names)!r} names {len(names)}; "
            f"give one name to each of its {len(shape)} axes"
        )
    return fitted


def arrange(array: np.ndarray, names: list[str]) -> np.ndarray:
    """Sort the axes, merge those named draw, and give length 1 to those not named."""
    order = sorted(range(len(names)), key=lambda axis: ORDER.index(names[axis]))
    lengths = list(zip(names, array.shape, strict=True))
    shape = [math.prod(length for name, length in lengths if name == axis) for axis in ORDER]
    dtype = np.complex128 if np.iscomplexobj(array) else np.float64
    # A long double that overflows becomes inf, which the caller reports.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(array.transpose(order), dtype).reshape(shape)
