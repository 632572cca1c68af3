"""`load_channels`: recognise a file, take its array, and check it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ._axes import arrange, fit, parse_axes
from ._mat5 import mat5_arrays
from ._numpy import npy_arrays, npz_arrays
from ._stored import Refusal, Stored, choose, parsing
from ._text import TextOptions, read_text

WEAK_POWER = 1e-4  # a mean power below this is path loss, since fading alone gives about 1


def load_channels(
    path: str | os.PathLike[str],
    *,
    axes: str,
    variable: str | None = None,
    normalize: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_rows: int | None = None,
    label_columns: int | None = None,
) -> np.ndarray:
    """Read channels from a file, as an array of shape (draws, relays, users, antennas).

    The file is `.npy`, `.npz`, MATLAB `.mat` (versions 5 to 7.3) or text holding one matrix. The
    result is C-contiguous: complex128 if the file's numbers are complex, and otherwise float64.

    `axes` names the stored axes in order, from `draw`, `relay`, `user` and `antenna`. An axis
    that is not named gets length 1, and several `draw` axes merge in row-major order. A MATLAB
    cell array of equal shapes counts as one leading axis. `variable` picks one of several arrays
    ("data.H" for the field of a struct). `normalize` scales the whole set to mean |h|² = 1.

    Text needs the other arguments only where it has two readings, and the error then says which:
    `delimiter` (",", ";", "\\t", "|", or " " for any white space), `decimal` ("." or ","),
    `header_rows` (how many rows lie above the numbers, comments and blank rows aside) and
    `label_columns` (how many columns lie to their left).

    A file that is damaged, ambiguous, or past the limit of 200 million values (100 MB of text)
    raises `ValueError`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "room.csv")
    ...     _ = path.write_text("rx1,rx2,rx3\\n1+2i,0.5,-3i\\n0.25,1,2\\n")
    ...     H = load_channels(path, axes="user antenna")
    >>> H.shape, complex(H[0, 0, 0, 0])
    ((1, 1, 2, 3), (1+2j))
    """
    names = parse_axes(axes)
    options = TextOptions(delimiter, decimal, header_rows, label_columns)
    options.check()
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {type(path).__name__}")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be an array's name, not {variable!r}")
    if not isinstance(normalize, bool | np.bool_):
        raise TypeError(f"normalize must be True or False, not {normalize!r}")
    path = Path(path).expanduser()
    try:
        with _open(path, variable, options) as (kind, arrays):
            stored = choose(arrays, variable, len(names))
            if 0 in stored.shape:
                raise Refusal(f"the array is empty, with shape {stored.shape}")
            array = stored.read()
        H = arrange(array.reshape(fit(array.shape, names, kind)), names)
        return _scale(H, normalize)
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


@contextmanager
def _open(
    path: Path, variable: str | None, options: TextOptions
) -> Iterator[tuple[str, dict[str, Stored]]]:
    """The kind of file, told by its first bytes, and its arrays."""
    size = path.stat().st_size
    if not path.is_file():
        raise Refusal("it is a folder or a device, not a file")
    with path.open("rb") as file:
        head = file.read(128)
        file.seek(0)
        kind = _recognise(head, path.suffix.lower())
        if kind == "text":
            if variable is not None:
                raise Refusal("text holds one matrix with no name; leave out variable=")
            matrix = read_text(file, size, options)
            yield "text", {"": Stored(matrix.shape, lambda: matrix)}
        elif given := [name for name, value in options._asdict().items() if value is not None]:
            raise Refusal(f"{given[0]}= is for text, and this is not a text file")
        elif kind == "npy":
            if variable is not None:
                raise Refusal("a .npy file holds one array with no name; leave out variable=")
            yield "numpy", npy_arrays(path)
        elif kind == "npz":
            yield "numpy", npz_arrays(file)
        elif kind == "mat5":
            yield "matlab", mat5_arrays(file)
        else:
            import h5py

            from ._mat73 import KIND, mat73_arrays

            with parsing(KIND):
                hdf5 = h5py.File(file, "r")
            with hdf5:
                yield "matlab", mat73_arrays(hdf5)


def _recognise(head: bytes, suffix: str) -> str:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return "npz"
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return "mat5"
    if head[124:] in (b"\0\2IM", b"\2\0MI") or head.startswith(b"MATLAB 7.3 MAT-file"):
        return "mat73"
    if head.startswith(b"\x89HDF"):
        raise Refusal("this HDF5 file is not MATLAB's; read it with h5py and save it as .npy")
    if suffix in (".npy", ".npz") or head.startswith(b"MATLAB 5.0 MAT-file"):
        raise Refusal(f"it is truncated or damaged, or is not a {suffix or '.mat'} file")
    if suffix == ".mat" and b"\0" in head[:4]:
        raise Refusal("it is damaged, or a version 4 .mat file; in MATLAB use save -v7")
    return "text"


def _scale(H: np.ndarray, normalize: bool) -> np.ndarray:
    """Check the gains, and scale them in place if asked to."""
    parts = H.reshape(-1).view(np.float64)
    peak = max(parts.max(), -parts.min())
    if not np.isfinite(peak):
        at = np.unravel_index(np.argmin(np.isfinite(H)), H.shape)
        raise Refusal(
            f"the gain at (draw, relay, user, antenna) = {tuple(map(int, at))} is {H[at]}; "
            "every gain must be finite"
        )
    if normalize:
        if peak == 0:
            raise Refusal("every gain is 0, so normalize=True has nothing to scale")
        parts /= peak  # first, so that no square overflows or vanishes
        parts /= np.sqrt(parts @ parts / H.size)
    elif 0 < peak < 1e100 and (power := parts @ parts / H.size) < WEAK_POWER:
        warnings.warn(
            f"the channels' mean power is {power:.3g}, so the received SNR will be far below "
            "snr_db; pass normalize=True to scale it to 1",
            stacklevel=3,
        )
    return H
