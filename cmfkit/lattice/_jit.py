"""How the kernels are compiled, and the workspace that they share."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from cmfkit._checks import MAX_DIMENSION as N

POOL = N * N

# One record holds all that a search needs, so a step takes one pointer and allocates nothing.
WORKSPACE = np.dtype(
    [
        # The current basis b_0 ... b_(n-1), and its Gram-Schmidt vectors b*_k.
        # Row n of the basis is spare: `store_found` builds its vector there.
        ("basis", "f8", (N + 1, N)),  # row k: the integer entries of b_k; floats are exact to 2^53
        ("mu", "f8", (N, N)),  # b_k = b*_k + sum over j < k of mu[k, j] b*_j
        ("norms", "f8", (N,)),  # squared lengths of the b*_k
        # The state of an enumeration.
        ("x", "f8", (N,)),  # the coefficients being tried
        ("step", "f8", (N,)),  # from x[k] to the next value in its zigzag
        ("centre", "f8", (N, N + 1)),  # [k, j]: the ideal x[k], given x[j:] alone
        ("stale", "i8", (N,)),  # [k]: the last x[j] to change since row k - 1 was summed
        ("partial", "f8", (N + 1,)),  # [k]: the squared length that x[k:] account for
        # What it found: coefficients on the current basis, and squared lengths.
        ("found", "f8", (POOL, N)),
        ("lengths", "f8", (POOL,)),
        ("queue", "i8", (POOL,)),  # the found vectors in order of length
        # Rows in echelon form modulo a prime, and the pivot column of each.
        ("echelon", "i8", (N, N)),
        ("pivots", "i8", (N,)),
        ("n", "i8"),  # the dimension; last, so that the rows above start on cache lines
    ],
    align=True,
)
Record = Any  # one element of a structured array

# numba checks only a kernel's own file for changes, and would keep a stale copy of a callee from
# another file. A digest of the whole folder in each cached name prevents that.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]

# No reference counts and no division checks. No fastmath either: a result must not depend on
# whether its lattice fell in a vector lane or in a loop's remainder.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other compiled functions call.

    Pass it np.int64(0), not 0: numba compiles a step again for each literal that it is given.
    """
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inline_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same, for a step so short that the call would cost as much as its work."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point: serial, free of the GIL, and cached where a folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, nogil=True, **_OPTIONS)


class _Notice(event.Listener):
    """Explain the pause, once, if a kernel has to be compiled."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith(f"{__package__}."):
            self.given = True
            print(
                "cmfkit: compiling the lattice searches for this machine (10 to 20 s; "
                "the result is cached for later runs).",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
