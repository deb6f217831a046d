"""Files of named arrays: NumPy's .npz, MATLAB's .mat and HDF5."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.arrays import check_decoded, decoding
from qiscfa.files.lazy_arrays import Array, Pages, Transposed
from qiscfa.files.matlab_hdf5 import (
    NamedArrays,
    Shapes,
    choose_array,
    open_hdf5,
    open_matlab,
)
from qiscfa.recordings.formats.array import as_stated_type
from qiscfa.recordings.read.axes import Stack, read_stack
from qiscfa.recordings.read.types import Recording, Request


def read_npz(path: Path, request: Request) -> Recording:
    request.open_files.enter_context(decoding(path, "a .npz archive"))
    archive = request.open_files.enter_context(zipfile.ZipFile(path))
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shapes[member.removesuffix(".npy")] = _npy_header(file)[0]
    variable = _choose(path, shapes, request)
    name = f"{variable} in {path}"
    array = _streamed(name, request.open_files.enter_context(archive.open(f"{variable}.npy")))
    stack = Stack(name, as_stated_type(name, array, request), ".npz", packs_as_photoncube=True)
    return read_stack(stack, request)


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


def read_matlab(path: Path, request: Request) -> Recording:
    return _read_chosen(path, request.open_files.enter_context(open_matlab(path)), request)


def read_hdf5(path: Path, request: Request) -> Recording:
    return _read_chosen(path, request.open_files.enter_context(open_hdf5(path)), request)


def _read_chosen(path: Path, arrays: NamedArrays, request: Request) -> Recording:
    variable = _choose(path, arrays.shapes, request)
    array, kind = arrays.read(variable)
    return _read(f"{variable} in {path}", array, kind, "thw" if kind == "HDF5" else "hwt", request)


def _choose(path: Path, shapes: Shapes, request: Request) -> str:
    """The array that --variable names, or the only one that is more than a list."""
    images = [
        name for name, shape in shapes.items() if len(shape) > 2 or sum(n > 1 for n in shape) == 2
    ]
    return choose_array(path, shapes, images, request.flags.variable)


def _read(name: str, array: Array, kind: str, usual: str, request: Request) -> Recording:
    return read_stack(Stack(name, as_stated_type(name, array, request), kind, usual=usual), request)
