"""The tagged elements of a version 5 MATLAB file, inflated no further than they are read."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

COMPRESSED = 15  # the type of an element that holds a zlib stream
BLOCK = 1 << 20


class Element(NamedTuple):
    type: int
    start: int  # of its data
    size: int
    next: int  # where the following tag starts


class Stream:
    """Bytes as they lie in the file, whose byte order is "<" or ">"."""

    def __init__(self, file: IO[bytes], order: str) -> None:
        self.file, self.order = file, order

    def read(self, start: int, size: int) -> bytearray:
        self.file.seek(start)
        return bytearray(self.file.read(size))

    def rewind(self) -> None:
        """Release whatever reading has buffered."""

    def verify(self, stop: int) -> None:
        """Check the checksum, if there is one, of a stream that should end at `stop`."""

    def elements(self, start: int, stop: int) -> Iterator[Element]:
        """The elements between two positions, none of whose data is read."""
        while start < stop:
            code = self._word(start)
            if code >> 16:  # up to four bytes share their tag's eight
                element = Element(code & 0xFFFF, start + 4, code >> 16, start + 8)
            else:
                size = self._word(start + 4)
                padding = 0 if code == COMPRESSED else -size % 8
                element = Element(code, start + 8, size, start + 8 + size + padding)
            if element.start + element.size > min(stop, element.next):
                raise ValueError("an element runs past its end")
            yield element
            start = element.next

    def short(self, element: Element) -> bytearray:
        """The data of an element that holds flags, a shape or names."""
        if element.size > BLOCK:
            raise ValueError(f"a header claims {element.size:,} bytes")
        return self.read(element.start, element.size)

    def _word(self, start: int) -> int:
        return struct.unpack(self.order + "I", self.read(start, 4))[0]


class InflatedStream(Stream):
    """The inside of a compressed element. Reading forwards is cheap; going back starts again."""

    def __init__(self, file: IO[bytes], order: str, packed: Element) -> None:
        super().__init__(file, order)
        self.packed = packed
        self.rewind()

    def rewind(self) -> None:
        self.inflater = zlib.decompressobj()
        self.position = self.consumed = 0

    def read(self, start: int, size: int) -> bytearray:
        if start < self.position:
            self.rewind()
        while self.position < start and self._inflate(start - self.position):
            pass
        data = bytearray()
        while len(data) < size and (block := self._inflate(size - len(data))):
            data += block
        return data

    def verify(self, stop: int) -> None:
        self.read(stop, 8)
        if not self.inflater.eof:
            raise ValueError("compressed data do not end with their checksum")

    def _inflate(self, most: int) -> bytes:
        """The next bytes, up to `most` of them; none at the end."""
        while not self.inflater.eof:
            self.file.seek(self.packed.start + self.consumed)
            packed = self.file.read(min(self.packed.size - self.consumed, most + 64, BLOCK))
            block = self.inflater.decompress(packed, min(most, BLOCK))
            self.consumed += len(packed) - len(self.inflater.unconsumed_tail)
            self.position += len(block)
            if block or not packed:
                return block
        return b""
