"""Files of named arrays: NumPy's .npz, MATLAB's .mat and HDF5."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.arrays import check_decoded, decoding
from qiscfa.files.lazy_arrays import Array, Pages, Transposed, whole
from qiscfa.files.matlab_hdf5 import Contents, NamedArrays, open_hdf5, open_matlab
from qiscfa.recordings.formats.array import as_stated_type
from qiscfa.recordings.read.axes import MAX_CHANNELS, DeclaredLayout, Stack, read_stack
from qiscfa.recordings.read.types import Recording, Request
from qiscfa.recordings.read.variables import choose_recording


def read_npz(path: Path, request: Request) -> Recording:
    request.open_files.enter_context(decoding(path, "a .npz archive"))
    archive = request.open_files.enter_context(zipfile.ZipFile(path))
    shapes, pickled = {}, {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape, _, dtype = _npy_header(file)
            shapes[member.removesuffix(".npy")] = shape
            if dtype.hasobject and len(shape) < 2:
                pickled[member.removesuffix(".npy")] = math.prod(shape)
    contents = Contents(shapes, {}, {}, pickled)
    variable, _ = choose_recording(path, shapes, contents, request.flags.variable)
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
    variable, frames = request.flags.variable, None
    if variable is None or variable not in arrays.shapes:
        variable, frames = choose_recording(path, arrays.shapes, arrays.contents(), variable)
    name, stated = f"{variable} in {path}", DeclaredLayout()
    if frames is None:
        array, kind = arrays.read(variable)
    else:
        array, kind = _stacked(arrays, frames)
        # Up to four cells may also be the colors of one picture.
        if len(frames) > MAX_CHANNELS and not request.flags.axes:
            stated = DeclaredLayout(name, {3: "hwt", 4: "hwct"}.get(len(array.shape)))
    array, usual = as_stated_type(name, array, request), "thw" if kind == "HDF5" else "hwt"
    return read_stack(Stack(name, array, kind, stated, usual), request)


def _stacked(arrays: NamedArrays, frames: list[str]) -> tuple[Array, str]:
    """Arrays of one shape along a new last axis, where MATLAB's `cat` would put them."""
    first, kind = arrays.read(frames[0])
    dtype = np.result_type(*{arrays.read(frame)[0].dtype for frame in frames})

    def read(number: int) -> ndarray:
        return whole(arrays.read(frames[number])[0]).T

    return Transposed(Pages((len(frames), *first.shape[::-1]), dtype, read)), kind
