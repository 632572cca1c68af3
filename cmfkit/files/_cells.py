"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
from typing import NamedTuple

from ._delimiter import find_delimiter
from ._numbers import SPREADSHEET_ERROR, close_signs
from ._stored import Refusal

MAX_LINES = 2_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Dashes become minus signs, full-width forms become ASCII, and invisible characters go.
_PLAIN = {
    **dict.fromkeys([*range(0x2010, 0x2015), 0x2212], "-"),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys([*range(0x200B, 0x2010), 0x2060, 0xFEFF], ""),
}
# Before three digits such a space may group thousands, so there it stays, and spoils the cell.
_ODD_SPACE = re.compile(r"[^\S \t\r\n](?!(?<=\d.)\d{3})")
# A lone "" is not blank: it is how pandas writes NaN in a single column.
_BLANK = re.compile(r'(?!""$)(?:[\s,;]|"")*')
# A row may begin with an error such as #N/A, and a header with the cell "#".
_COMMENT = re.compile(rf"\s*+\"?(?:(?!{SPREADSHEET_ERROR}|#\"?[,;\t])#|%|//|```)")
_TRAILING_COMMENT = re.compile(
    rf"(?<=\d)([ij.)\",;]*+)\s++(?:(?!{SPREADSHEET_ERROR})#|//|%(?=[^%]*[^\W\d])).*"
)
_TOKEN = re.compile(r'"([^"]*+)"(?![^ \t])|(\([^()]*+\)(?![^ \t])|[^ \t]+)')


class Row(NamedTuple):
    line: int  # counted from 1, as an editor or a spreadsheet shows it
    cells: list[str]
    margin: int = 0  # how many empty columns have been dropped from its left

    def place(self, index: int) -> str:
        """Where `cells[index]` is in the file."""
        return f"row {self.line}, column {self.margin + index + 1}"


def split_rows(data: bytes, delimiter: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are neither blank nor comments, and the delimiter that split them."""
    text = _ODD_SPACE.sub(" ", _decode(data).translate(_PLAIN))
    if text.count("\n") > MAX_LINES:
        raise Refusal(f"it is past the limit of {MAX_LINES:,} lines; save it as .npy or .mat")
    # Octave writes variables, and the pages of an array, one under another like rows.
    if text.count("\n# type: ") > 1 or "\n# ndims: " in text:
        raise Refusal("this Octave text holds more than one matrix; in Octave use save -v7")
    lines: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not lines and (declared := re.fullmatch(r'"?sep=([,;\t| ])"?[,;\s]*', line, re.I)):
            delimiter = delimiter or declared[1]
        elif not _BLANK.fullmatch(line) and not _COMMENT.match(line):
            has_comment = "#" in line or "%" in line or "//" in line
            lines[number] = _TRAILING_COMMENT.sub(r"\1", line) if has_comment else line
    delimiter = delimiter or find_delimiter(lines, decimal)
    return [Row(n, _split(line, delimiter, n)) for n, line in lines.items()], delimiter


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise Refusal(f"it begins like {encoding} text, but is truncated or damaged") from None
        # Windows code pages agree on digits, signs and dashes, and names are not kept.
        text = data.decode("cp1252", errors="replace")
    text = text.removesuffix("\x1a")  # DOS's end of file
    if re.search(r"[\0-\x08\x0e-\x1f]", text):
        raise Refusal("it is not text, nor a .npy, .npz or MATLAB (version 5 to 7.3) file")
    return re.sub("\r{1,2}\n|[\r\v\f\x85\u2028\u2029]", "\n", text)


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":
        tokens = _TOKEN.findall(close_signs(line.rstrip(" \t;")))
        return [quoted.strip() or bare for quoted, bare in tokens]
    line = line.rstrip("; ") if delimiter != ";" else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise Refusal(f"row {number} cannot be split into cells ({error})") from None
    # Left open, a quotation mark would turn the rest of a labelled row into one word.
    if line.count('"') % 2 and delimiter in cells[-1]:
        raise Refusal(f"row {number}, column {len(cells)} opens a quotation that never closes")
    return [cell.strip() for cell in cells]
