"""MATLAB files of version 7.3: HDF5, with the axes reversed and complex numbers as records."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from ._stored import (
    MAX_DEPTH,
    MAX_VALUES,
    Refusal,
    Stored,
    join_parts,
    parsing,
    refused,
    sparse,
    stack,
)

KIND = "version 7.3 .mat"
NUMERIC = ("double", "single", "int", "uint")  # how the names of MATLAB's numeric classes start


def mat73_arrays(file: Any) -> dict[str, Stored]:
    """The arrays in an open `h5py.File`, with the fields of a struct as "name.field"."""
    with parsing(KIND):
        return dict(_describe(file, "", set()))


def _describe(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Stored]]:
    seen.add(group.id)
    for name in group:
        if name.startswith("#"):  # "#refs#" holds the contents of cells
            continue
        node, array = _child(group, name), None
        if "MATLAB_sparse" in node.attrs:
            array = sparse((int(node.attrs["MATLAB_sparse"]), len(_child(node, "jc")) - 1))
        elif isinstance(node, h5py.Group):
            if node.id not in seen and prefix.count(".") < MAX_DEPTH:
                yield from _describe(node, f"{prefix}{name}.", seen)
        elif _class(node) == "cell" and h5py.check_ref_dtype(node.dtype):
            array = stack(node.size, _cells(node))
        else:
            array = _numeric(node)
        if array:
            yield prefix + name, array


def _child(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise Refusal(f"{name!r} is a link, which may lead to another file and is not followed")
    return group[name]


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "double")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _cells(node: Any) -> Iterator[Stored | None]:
    # Row-major order over the reversed axes is the order of MATLAB's C{:}.
    for reference in _values(node).flat:
        yield _numeric(node.file[reference])


def _numeric(node: Any) -> Stored | None:
    if not isinstance(node, h5py.Dataset) or not _class(node).startswith(NUMERIC):
        return None
    if "MATLAB_empty" in node.attrs:  # the data are then the shape
        return refused((0, 0), "the array is empty")
    dtype = node.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    if any(part.kind not in "iufc" for part in parts):
        return None
    return Stored(node.shape[::-1], partial(_read, node.file, node.ref))


def _read(file: Any, reference: Any) -> np.ndarray:
    with parsing(KIND):
        values = _values(file[reference]).T
        return join_parts(values["real"], values["imag"]) if values.dtype.names else values


def _values(node: Any) -> np.ndarray:
    if node.external or node.is_virtual:
        raise Refusal("the array's numbers lie in another file, which is not followed")
    # HDF5 inflates a whole chunk, however little of it the array uses.
    if math.prod(node.chunks or ()) > MAX_VALUES:
        raise Refusal(f"a chunk of shape {node.chunks} is past the limit of {MAX_VALUES:,} values")
    return node[...]
