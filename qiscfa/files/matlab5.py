"""Parse the MAT-file format of MATLAB 5 to 7.2, as MathWorks' "MAT-File Format" describes it.

SciPy's compiled reader trusts the types and sizes in a file, so a damaged one can crash the
process. Here damage raises a ValueError or a zlib.error.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy import ndarray

from qiscfa.files.arrays import check_decoded

# Only a recording is read from a file of version 7.3 in parts.
IF_TOO_LARGE = "save a recording with -v7.3, or a spectral scene as .npy"
_FILE_HEADER = 128
_VARIABLE_HEADER = 4096  # Bytes that are enough for a variable's class, shape and name.
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_NUMBER_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
CELL, STRUCT, CHAR, SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800


class Matrix(NamedTuple):
    """One value of any MATLAB class. `body` is what follows its name, and `order` is < or >."""

    name: str
    matlab_class: int
    flags: int
    shape: tuple[int, ...]
    body: memoryview
    order: str

    @property
    def dtype(self) -> np.dtype | None:
        """The type of its numbers, or None if it holds something else."""
        if self.flags & _LOGICAL_FLAG:
            return np.dtype(bool)
        if self.matlab_class not in _NUMBER_CLASSES:
            return None
        return np.dtype("c16" if self.flags & _COMPLEX_FLAG else _NUMBER_CLASSES[self.matlab_class])

    def numbers(self) -> ndarray:
        parts = _elements(self.body, self.order)
        values = _next_numbers(parts, self.order)
        if self.flags & _COMPLEX_FLAG:
            values = values + 1j * _next_numbers(parts, self.order)
        # MATLAB stores small whole numbers as bytes, whatever their class.
        return values.astype(self.dtype).reshape(self.shape, order="F")

    def lines(self) -> list[str]:
        """The rows of a character array."""
        if not math.prod(self.shape):
            return [""]
        kind, data = _next(_elements(self.body, self.order))
        if kind == _UTF8:
            text = bytes(data).decode(errors="replace")
        else:
            text = "".join(map(chr, _numbers(kind, data, self.order).astype(np.uint16).tolist()))
        rows = min(self.shape[0], len(text))
        return [text[row::rows].rstrip(" \0") for row in range(rows)] or [""]

    def members(self) -> Iterator[tuple[str, "Matrix"]]:
        """What a cell array or a struct holds, each with a suffix such as {2} or (2)/field."""
        parts, count = _elements(self.body, self.order), math.prod(self.shape)
        if self.matlab_class == CELL:
            for number in range(1, count + 1):
                yield f"{{{number}}}", _matrix(*_next(parts), self.order)
            return
        (width,) = _next_numbers(parts, self.order).astype(int).tolist()
        names = _next(parts)[1]
        fields = [_name(names[at : at + width]) for at in range(0, len(names), max(width, 1))]
        for number in range(1, count + 1) if fields else ():
            for field in fields:
                suffix = f"({number})/{field}" if count > 1 else f"/{field}"
                yield suffix, _matrix(*_next(parts), self.order)


def list_variables(file: BinaryIO) -> Iterator[tuple[Matrix, int]]:
    """The start of each variable, which gives its name, class and shape, and its offset."""
    order, end, offset = _byte_order(file), file.seek(0, 2), _FILE_HEADER
    while offset < end:
        file.seek(offset)
        kind, size = _tag(file.read(8), order)
        if offset + 8 + size > end:
            raise ValueError("it is truncated or damaged")
        start = file.read(min(size, _VARIABLE_HEADER))
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, _VARIABLE_HEADER)
            kind, start = _tag(start, order)[0], start[8:]
        yield _matrix(kind, memoryview(start), order), offset
        offset += 8 + size


def read_variable(file: BinaryIO, offset: int, name: str) -> Matrix:
    """The whole variable at an offset that `list_variables` gave. `name` is for messages."""
    order = _byte_order(file)
    file.seek(offset)
    kind, size = _tag(file.read(8), order)
    check_decoded(name, size, IF_TOO_LARGE)
    data = file.read(size)
    if kind != _COMPRESSED:
        return _matrix(kind, memoryview(data), order)
    kind, size = _tag(zlib.decompressobj().decompress(data[:_VARIABLE_HEADER], 8), order)
    check_decoded(name, size, IF_TOO_LARGE)
    stream = zlib.decompressobj()
    data = stream.decompress(data, size + 16)  # Beyond the end, so that the checksum is verified.
    if not stream.eof:
        raise ValueError("its compressed data are damaged")
    return _matrix(kind, memoryview(data)[8:], order)


def _byte_order(file: BinaryIO) -> str:
    file.seek(_FILE_HEADER - 2)
    if (mark := file.read(2)) not in (b"IM", b"MI"):
        raise ValueError("its header is missing, truncated or damaged")
    return "<" if mark == b"IM" else ">"


def _tag(data: bytes | memoryview, order: str) -> tuple[int, int]:
    if len(data) < 8:
        raise ValueError("it is truncated or damaged")
    return struct.unpack_from(f"{order}II", data)


def _element(data: memoryview, order: str) -> tuple[int, memoryview, memoryview]:
    """The type and the bytes of the first data element, and what follows it."""
    kind, size = _tag(data, order)
    if kind >> 16:  # Up to four bytes of data share one word of 8 with their size and type.
        return kind & 0xFFFF, data[4:8][: kind >> 16], data[8:]
    return kind, data[8 : 8 + size], data[8 + size + -size % 8 :]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, content, data = _element(data, order)
        yield kind, content


def _next(parts: Iterator[tuple[int, memoryview]]) -> tuple[int, memoryview]:
    if (part := next(parts, None)) is None:
        raise ValueError("it is damaged: a variable holds less than its size says")
    return part


def _numbers(kind: int, data: memoryview, order: str) -> ndarray:
    if kind not in _STORED_TYPES:
        raise ValueError(f"it is damaged: {kind} is not a type of number")
    return np.frombuffer(data, order + _STORED_TYPES[kind])


def _next_numbers(parts: Iterator[tuple[int, memoryview]], order: str) -> ndarray:
    return _numbers(*_next(parts), order)


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")


def _matrix(kind: int, data: memoryview, order: str) -> Matrix:
    if kind != _MATRIX:
        raise ValueError("it is damaged: something else stands in place of a variable")
    if not data:  # An empty cell.
        return Matrix("", 0, 0, (0, 0), data, order)
    _, flag_words, data = _element(data, order)
    flags = _tag(flag_words, order)[0]
    shape: tuple[int, ...] = ()
    if flags & 0xFF != _OPAQUE:  # Strings, tables and other objects state no shape.
        _, sizes, data = _element(data, order)
        shape = tuple(np.frombuffer(sizes, f"{order}i4").tolist())
        if not 0 < len(shape) <= 32 or min(shape) < 0:
            raise ValueError("it is damaged: a variable has an impossible shape")
    _, name, body = _element(data, order)
    return Matrix(_name(name), flags & 0xFF, flags, shape, body, order)
