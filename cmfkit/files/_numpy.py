"""numpy's .npy and .npz files."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ._stored import Refusal, Stored, parsing, refused

# numpy reads a header of any declared length before it refuses one of over 10,000 bytes.
HEADER_BYTES = 16_384


def npy_arrays(path: Path) -> dict[str, Stored]:
    with parsing(".npy"):
        array = _describe(lambda: path.open("rb"), path.stat().st_size, ".npy")
    return {path.stem: array} if array else {}


def npz_arrays(file: IO[bytes]) -> dict[str, Stored]:
    arrays = {}
    with parsing(".npz"):
        archive = zipfile.ZipFile(file)
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise Refusal("this zip archive holds no .npy file; if it is a workbook, save as CSV")
        for member in members:
            # zipfile puts no bound on what one read of bzip2 or LZMA data inflates to.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("numpy does not use its kind of compression")
            if array := _describe(partial(archive.open, member), member.file_size, ".npz"):
                arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def _describe(open_stream: Callable[[], IO[bytes]], size: int, kind: str) -> Stored | None:
    """The array in a stream of `size` bytes, unless it holds something other than numbers."""
    with open_stream() as stream:
        head = io.BytesIO(stream.read(HEADER_BYTES))
    first_version = npy.read_magic(head) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(head)
    if dtype.hasobject:
        return refused(shape, "the array is a pickle, which could run code; save plain numbers")
    if dtype.kind not in "iufc":
        return None

    def read() -> np.ndarray:
        with parsing(kind), open_stream() as stream:
            promised, present = math.prod(shape) * dtype.itemsize, size - head.tell()
            if promised != present:
                raise ValueError(f"its header promises {promised:,} bytes and {present:,} follow")
            return npy.read_array(stream, allow_pickle=False)

    return Stored(shape, read)
