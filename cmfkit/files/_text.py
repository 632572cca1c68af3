"""One matrix from a text file. Where the text has two readings, neither is taken."""

import cmath
import re
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from ._cells import Row, split_rows
from ._delimiter import DELIMITERS
from ._layout import find_numbers, trim, usual_width
from ._numbers import IMAGINARY, NUMBER, REAL, value
from ._stored import Refusal

MAX_BYTES = 100_000_000


class TextOptions(NamedTuple):
    """The arguments of `load_channels` for text; None leaves the choice to the file."""

    delimiter: str | None
    decimal: str | None
    header_rows: int | None
    label_columns: int | None

    def check(self) -> None:
        if self.delimiter not in (None, *DELIMITERS):
            raise ValueError(f"delimiter must be one of {DELIMITERS}, not {self.delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        for name in ("header_rows", "label_columns"):
            count = getattr(self, name)
            if not isinstance(count, int | np.integer | None):
                raise TypeError(f"{name} must be a whole number, not {count!r}")
            if count is not None and count < 0:
                raise ValueError(f"{name} must be 0 or more, not {count}")


def read_text(file: IO[bytes], size: int, options: TextOptions) -> np.ndarray:
    if size > MAX_BYTES:
        raise Refusal(
            f"it is no numpy or MATLAB file, and {size:,} bytes are past the limit of "
            f"{MAX_BYTES:,} for text; save it as .npy or .mat"
        )
    rows, delimiter = split_rows(file.read(size), options.delimiter, options.decimal)
    body, labels = find_numbers(rows, options.header_rows, options.label_columns)
    body = [row._replace(cells=trim(row.cells)) for row in body]
    if delimiter == " " and not options.delimiter:
        _check_signs(body)
    width = usual_width(body)
    if labels >= width:
        raise Refusal(f"no numbers are left after {labels} columns of labels")
    values = [_read_row(row, labels, width, row is body[0]) for row in body]
    _check_marks(body, labels, delimiter, options.decimal)
    return np.array(values)


def _read_row(row: Row, labels: int, width: int, is_first: bool) -> list[float | complex]:
    values = []
    for column, cell in enumerate(row.cells[labels:], labels):
        if not NUMBER.fullmatch(cell):
            raise Refusal(f"{row.place(column)} {_fault(cell, column, is_first)}")
        values.append(value(cell))
        if not cmath.isfinite(values[-1]):
            raise Refusal(f"{row.place(column)} is too large: {cell[:40]!r}")
    if (count := len(row.cells)) != width:
        fault = "is empty or missing" if count < width else "is one too many"
        raise Refusal(
            f"{row.place(min(count, width))} {fault}: the rows are ragged, with "
            f"{count} cells here and {width} elsewhere"
        )
    return values


def _fault(cell: str, column: int, is_first: bool) -> str:
    fault = f"is not a finite number: {cell[:40]!r}" if cell else "is empty"
    if re.search(r"\d[.,\s]\d{3}[.,]\d", cell):
        return f"{fault}; save the numbers with no separator of thousands"
    if re.search(r"\d[\s,;]+[-+\d]", cell):
        fault += "; if that is two numbers, pass delimiter="
    if is_first:
        fault += "; if the row is a header, pass header_rows="
    if column == 0:
        fault += "; if the column holds labels, pass label_columns="
    return fault


def _check_signs(body: list[Row]) -> None:
    """Refuse 1 -2i between spaces, if the rows would be even with it read as one number."""
    widths, example = set(), ""
    for row in body:
        pairs = [
            (column, f"{left} {right}")
            for column, (left, right) in enumerate(pairwise(row.cells))
            if right.startswith(("+", "-")) and IMAGINARY.fullmatch(right) and REAL.fullmatch(left)
        ]
        widths.add(len(row.cells) - len(pairs))
        if pairs and not example:
            example = f"{row.place(pairs[0][0])}: {pairs[0][1][:60]!r}"
    if example and len(widths) == 1:
        raise Refusal(
            f"{example} may be one number or two; pass delimiter=' ' for two, and for one "
            "remove the space or, in a single column, pass delimiter=','"
        )


def _check_marks(body: list[Row], labels: int, delimiter: str, decimal: str | None) -> None:
    """Refuse a mark that may group thousands instead of starting the decimals."""
    marked: dict[str, tuple[str, str]] = {}
    doubtful = None if decimal else "." if delimiter == ";" else ","
    grouped = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
    for row in body:
        for column, cell in enumerate(row.cells[labels:], labels):
            for mark in ".,":
                if mark in cell and mark not in marked:
                    marked[mark] = (row.place(column), cell[:40])
            if doubtful and doubtful in cell and not grouped.fullmatch(cell):
                doubtful = None
    expected = decimal or next(iter(marked), None)
    for mark, (place, cell) in marked.items():
        if mark != expected:
            raise Refusal(
                f"{place} has {mark!r} in {cell!r}, but the decimal mark is {expected!r}; use one "
                "mark throughout, and no separator of thousands"
            )
        if mark == doubtful and len(marked) == 1:
            raise Refusal(
                f"{place}: in {cell!r} the {mark!r} may group thousands; pass decimal={mark!r} if "
                "it is the decimal mark, or else save the numbers without it"
            )
