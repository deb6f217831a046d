"""Files of named arrays: NumPy's .npz, MATLAB's .mat and HDF5."""

from pathlib import Path

import numpy as np
from numpy import ndarray

from qiscfa.files.lazy_arrays import Array, Pages, Transposed, whole
from qiscfa.files.matlab_hdf5 import NamedArrays, open_hdf5, open_matlab
from qiscfa.files.npz import open_npz
from qiscfa.recordings.formats.array import as_stated_type
from qiscfa.recordings.read.axes import MAX_CHANNELS, DeclaredLayout, Stack, read_stack
from qiscfa.recordings.read.types import Recording, Request
from qiscfa.recordings.read.variables import choose_recording


def read_npz(path: Path, request: Request) -> Recording:
    return _read_chosen(path, request.open_files.enter_context(open_npz(path)), request)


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
    array = as_stated_type(name, array, request)
    usual = "hwt" if kind.startswith("MATLAB") else "thw"
    stack = Stack(name, array, kind, stated, usual, packs_as_photoncube=kind == ".npz")
    return read_stack(stack, request)


def _stacked(arrays: NamedArrays, frames: list[str]) -> tuple[Array, str]:
    """Arrays of one shape along a new last axis, where MATLAB's `cat` would put them."""
    first, kind = arrays.read(frames[0])
    dtype = np.result_type(*{arrays.read(frame)[0].dtype for frame in frames})

    def read(number: int) -> ndarray:
        return whole(arrays.read(frames[number])[0]).T

    return Transposed(Pages((len(frames), *first.shape[::-1]), dtype, read)), kind
