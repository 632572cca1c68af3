"""MATLAB files of versions 5 to 7, which share one format: a tree of tagged elements.

`scipy.io.loadmat` is not safe on a user's file. It trusts every tag, so one wrong type code
crashes the interpreter; it shows no cell's size before reading it; and it rounds a complex array
to single precision if MATLAB packed the real part as int32. Once the tags have been checked,
all that is left to do is `np.frombuffer`.
"""

import io
import math
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from ._mat5_stream import COMPRESSED, Element, InflatedStream, Stream
from ._stored import MAX_DEPTH, Shape, Stored, join_parts, parsing, sparse, stack

# Types of element; the numeric ones map to the codes that numpy shares with `struct`.
MATRIX = 14
DTYPES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
# Classes of matrix, and their flags.
CELL, STRUCT, SPARSE, NUMERIC, OBJECT = 1, 2, 5, range(6, 16), 17
LOGICAL, COMPLEX = 0x200, 0x800


class Matrix(NamedTuple):
    kind: int
    flags: int
    shape: Shape
    name: str
    content: tuple[int, int]  # where the elements after the name start and stop


def mat5_arrays(file: IO[bytes]) -> dict[str, Stored]:
    """The arrays in an open file, with the fields of a struct as "name.field"."""
    order = "<" if file.read(128).endswith(b"IM") else ">"
    whole, arrays = Stream(file, order), dict[str, Stored]()
    with parsing(".mat"):
        for element in whole.elements(128, file.seek(0, io.SEEK_END)):
            stream = whole
            if element.type == COMPRESSED:
                stream = InflatedStream(file, order, element)
                element = next(stream.elements(0, 1 << 33))
            matrix = _matrix(stream, element)
            # A variable with no name is MATLAB's own workspace for objects.
            if matrix.name:
                for name, array in _describe(stream, matrix, matrix.name):
                    arrays[name] = Stored(array.shape, partial(_checked, array, stream, element))
            stream.rewind()
    return arrays


def _checked(array: Stored, stream: Stream, variable: Element) -> np.ndarray:
    with parsing(".mat"):
        values = array.read()
        stream.verify(variable.start + variable.size)
    return values


def _matrix(stream: Stream, element: Element) -> Matrix:
    if element.type != MATRIX:
        raise ValueError(f"a matrix has the unknown type {element.type}")
    if not element.size:
        return Matrix(NUMERIC[0], 0, (0, 0), "", (0, 0))
    stop = element.start + element.size
    parts = stream.elements(element.start, stop)
    flags, _ = struct.unpack(stream.order + "II", stream.short(next(parts)))
    if flags & 0xFF == OBJECT:  # a string, a table or the like, which has no shape
        return Matrix(OBJECT, flags, (), "", (0, 0))
    shape = tuple(np.frombuffer(stream.short(next(parts)), stream.order + "u4").tolist())
    if len(shape) > 32:
        raise ValueError(f"a matrix has {len(shape)} axes")
    name = next(parts)
    return Matrix(
        flags & 0xFF, flags, shape, stream.short(name).decode("latin-1"), (name.next, stop)
    )


def _describe(
    stream: Stream, matrix: Matrix, name: str, depth: int = 0
) -> Iterator[tuple[str, Stored]]:
    count, content = math.prod(matrix.shape), stream.elements(*matrix.content)
    array = _numeric(stream, matrix)
    if matrix.kind == SPARSE:
        array = sparse(matrix.shape)
    elif matrix.kind == CELL:
        pairs = zip(range(count), content, strict=True)
        array = stack(count, (_numeric(stream, _matrix(stream, cell)) for _, cell in pairs))
    elif matrix.kind == STRUCT and count == 1 and depth < MAX_DEPTH:
        (width,) = struct.unpack(stream.order + "I", stream.short(next(content)))
        names = stream.short(next(content)).decode("latin-1")
        for at, element in zip(range(0, len(names), width or 1), content, strict=True):
            field = names[at : at + width].partition("\0")[0]
            yield from _describe(stream, _matrix(stream, element), f"{name}.{field}", depth + 1)
    if array:
        yield name, array


def _numeric(stream: Stream, matrix: Matrix) -> Stored | None:
    if matrix.kind not in NUMERIC or matrix.flags & LOGICAL:
        return None
    return Stored(matrix.shape, partial(_read, stream, matrix))


def _read(stream: Stream, matrix: Matrix) -> np.ndarray:
    parts: list[np.ndarray] = []
    for element in stream.elements(*matrix.content):
        dtype = np.dtype(stream.order + DTYPES[element.type])
        if element.size != math.prod(matrix.shape) * dtype.itemsize or len(parts) == 2:
            raise ValueError(f"{element.size:,} bytes do not fit the shape {matrix.shape}")
        data = stream.read(element.start, element.size)
        parts.append(np.frombuffer(data, dtype).reshape(matrix.shape, order="F"))
    if len(parts) != (2 if matrix.flags & COMPLEX else 1):
        raise ValueError("an array's parts do not fit its flags")
    return join_parts(*parts) if matrix.flags & COMPLEX else parts[0]
