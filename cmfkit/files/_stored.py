"""What a file's headers say of its arrays: their size, and which of them holds the channels."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

import numpy as np

MAX_VALUES = 200_000_000
MAX_CELLS = 1_000_000
MAX_DEPTH = 8  # of structs within structs

Shape = tuple[int, ...]


class Refusal(ValueError):
    """An error whose message is already written for the user."""


class Stored(NamedTuple):
    """An array known by its header. Nothing is allocated for it until `read` is called."""

    shape: Shape
    read: Callable[[], np.ndarray]


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a parser's failure as damage; on bad bytes they raise a dozen types of error."""
    try:
        yield
    except (Refusal, MemoryError, ImportError):
        raise
    except Exception as error:
        raise Refusal(f"this {kind} file is truncated or damaged ({error})") from error


def refused(shape: Shape, reason: str) -> Stored:
    """An array that cannot be read, yet is listed so that no other is taken in its place."""

    def read() -> NoReturn:
        raise Refusal(reason)

    return Stored(shape, read)


def sparse(shape: Shape) -> Stored:
    return refused(shape, "the array is sparse; save full(H) instead")


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """The complex array with exactly these parts, whatever type each is stored as."""
    array = real.astype(np.complex128)
    array.imag = imag
    return array


def stack(count: int, cells: Iterable[Stored | None]) -> Stored | None:
    """A MATLAB cell array as one array, unless some cell holds no numbers and so is None.

    `cells` is consumed no further than is needed to refuse it.
    """
    if count > MAX_CELLS:
        return refused((count,), f"{count:,} cells are past the limit of {MAX_CELLS:,}; use cat")
    seen: list[Stored] = []
    for cell in cells:
        if cell is None:
            return None
        seen.append(cell)
        shape = (count, *seen[0].shape)
        if cell.shape != seen[0].shape:
            return refused(
                shape,
                f"the cells differ in shape and cannot be stacked: cell 1 is {seen[0].shape} and "
                f"cell {len(seen)} is {cell.shape}; save the cells of one shape",
            )
        if math.prod(shape) > MAX_VALUES:
            break
    return Stored(shape, lambda: np.stack([cell.read() for cell in seen])) if seen else None


def choose(arrays: dict[str, Stored], variable: str | None, named_axes: int) -> Stored:
    """The array called `variable`, or else the only plausible one, if it is within the limit."""
    if not arrays:
        raise Refusal("found no array of numbers, nor a cell array of them")
    listing = ", ".join(f"{name!r} {array.shape}" for name, array in arrays.items())
    if variable is None:
        plausible = [name for name in arrays if not _is_setting(arrays[name].shape, named_axes)]
        variable, *others = plausible or arrays
        if others:
            raise Refusal(f"there are several arrays: {listing}; name one with variable=")
    elif variable not in arrays:
        raise Refusal(f"variable={variable!r} is not among its arrays of numbers: {listing}")
    array = arrays[variable]
    if math.prod(array.shape) > MAX_VALUES:
        raise Refusal(
            f"an array of shape {array.shape} is past the limit of {MAX_VALUES:,} values; "
            "split it into several files"
        )
    return array


def _is_setting(shape: Shape, named_axes: int) -> bool:
    """Whether this is a scalar, or a vector with too few axes, such as a list of frequencies."""
    size = math.prod(shape)
    return size <= 1 or (size == max(shape) and len(shape) < named_axes)
