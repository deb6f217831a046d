"""Open the arrays of NumPy's .npz archives, without ever unpickling."""

import contextlib
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.arrays import check_decoded, decoding
from qiscfa.files.lazy_arrays import Array, Pages, Transposed
from qiscfa.files.matlab_hdf5 import Contents, NamedArrays


@contextlib.contextmanager
def open_npz(path: Path) -> Iterator[NamedArrays]:
    """Its arrays can be read only while it is open."""

    def read(variable: str) -> tuple[Array, str]:
        file = members.enter_context(archive.open(f"{variable}.npy"))
        return _streamed(f"{variable} in {path}", file), ".npz"

    with decoding(path, "a .npz archive"), contextlib.ExitStack() as members:
        archive, shapes, pickled = members.enter_context(zipfile.ZipFile(path)), {}, {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                name = member.removesuffix(".npy")
                with archive.open(member) as file:
                    shapes[name], _, dtype = _npy_header(file)
                if dtype.hasobject and len(shapes[name]) < 2:
                    pickled[name] = math.prod(shapes[name])
        yield NamedArrays(shapes, read, lambda: Contents(shapes, {}, {}, pickled))


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _streamed(name: str, file: IO[bytes]) -> Array:
    """The array in an archive's member, inflated a page at a time."""
    shape, is_reversed, dtype = _npy_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never loaded")
    shape = shape[::-1] if is_reversed else shape
    start, size = file.tell(), math.prod(shape[1:]) * dtype.itemsize
    check_decoded(f"a page of {name}", size, "save it as .npy")

    def read(page: int) -> ndarray:
        file.seek(start + page * size)
        return np.frombuffer(file.read(size), dtype)

    pages = Pages(shape, dtype, read)
    return Transposed(pages) if is_reversed else pages
