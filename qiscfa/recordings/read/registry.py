"""The table from format to reader. A new format is one file in `formats/` and one row here."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qiscfa.errors import InputError
from qiscfa.files.arrays import open_npy
from qiscfa.files.matlab_hdf5 import is_hdf5, is_matlab
from qiscfa.files.storage import file_size
from qiscfa.recordings.formats import archive, array, headerless, pgm, picture, tiff, visionsim
from qiscfa.recordings.formats.raw import read as camera_raw
from qiscfa.recordings.read.multi_file import Reader, add_parts, files_in, in_blocks, open_parts
from qiscfa.recordings.read.types import Recording, Request


class Format(NamedTuple):
    """A format is known by a suffix. Under another suffix, `recognizes` may know its content.

    `flags` are those that its reader uses. The other readers' flags are refused.
    """

    suffixes: tuple[str, ...]
    read: Reader
    flags: tuple[str, ...]
    recognizes: Callable[[Path], bool] | None = None


_FRAMES = ("shape", "packed", "bit_order", "turn")
_STACKS = (*_FRAMES, "axes", "packed_axis")
_ARRAYS = (*_STACKS, "dtype")
_ARCHIVES = (*_ARRAYS, "variable")
_HEADERLESS = (*_FRAMES, "layout", "dtype", "stride", "header", "trailer")
_PICTURE_SUFFIXES = (".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".webp")

FORMATS = {
    ".npy": Format((".npy",), array.read_npy, _ARRAYS, array.recognizes),
    ".npz": Format((".npz",), archive.read_npz, _ARCHIVES),
    "MATLAB": Format((".mat",), archive.read_matlab, _ARCHIVES, is_matlab),
    "HDF5": Format((".h5", ".hdf5"), archive.read_hdf5, _ARCHIVES, is_hdf5),
    "camera raw": Format((), camera_raw.read, (), camera_raw.recognizes),
    "TIFF": Format((".tif", ".tiff"), tiff.read, _STACKS),
    "PGM": Format((".pgm", ".pnm"), pgm.read, _FRAMES, pgm.recognizes),
    "picture": Format(_PICTURE_SUFFIXES, picture.read, _FRAMES),
    "headerless": Format((), headerless.read, _HEADERLESS),
}
_FLAGS = tuple(dict.fromkeys(flag for each in FORMATS.values() for flag in each.flags))
_SUFFIXES = (*(s for each in FORMATS.values() for s in each.suffixes), *headerless.SUFFIXES)


def read_recording(source: Any, request: Request) -> Recording:
    """Read a file, a folder or a list of files. An array or a tensor is read like a .npy."""
    return _turned(add_parts(*_open(source, request)), request)


def read_blocks(source: Any, request: Request, lengths: Iterable[int]) -> Iterator[Recording]:
    """A cube as the sums of consecutive blocks of so many pages, in bounded memory.

    The blocks add up to what `read_recording` gives. A page is one frame, unless the request says
    that it sums several.
    """
    parts = _open(source, dataclasses.replace(request, needs_sum=False))[1]
    return (_turned(block, request) for block in in_blocks(parts, lengths))


def _turned(recording: Recording, request: Request) -> Recording:
    if not (turns := request.flags.quarter_turns):
        return recording
    values = np.ascontiguousarray(np.rot90(recording.values, turns, (1, 2)))
    layout = f"{recording.layout}, turned left by {90 * turns} degrees"
    return dataclasses.replace(recording, values=values, layout=layout)


def _open(source: Any, request: Request) -> tuple[str, Iterator[Recording]]:
    """A name for the source, and the recording of each of its files."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(each, str | os.PathLike) for each in sources):
        _check_flags("the array", ".npy", request)
        return "the array", iter([array.read_in_memory(source, request)])
    name, paths, read = _find_files([Path(each) for each in sources], request)
    return name, open_parts(name, paths, read, request)


def _find_files(paths: list[Path], request: Request) -> tuple[str, list[Path], Reader]:
    path, *others = paths
    if others:
        return f"{path} to {others[-1]}", paths, _read_file
    index = path / visionsim.NAME if path.is_dir() else path
    if index.name == visionsim.NAME and index.is_file():
        transforms = visionsim.Transforms(index)
        if transforms.files:
            read = functools.partial(_read_indexed_file, transforms)
            return str(index.parent), list(transforms.files), read
        if index == path:
            raise InputError(f"{index} names no file of frames")
    return str(path), files_in(path, _SUFFIXES, request) if path.is_dir() else paths, _read_file


def _read_indexed_file(transforms: visionsim.Transforms, path: Path, request: Request) -> Recording:
    if path.suffix.lower() != ".npy":
        return _read_file(path, request)
    _check_flags(path, ".npy", request)
    frames = open_npy(path)
    return array.from_array(str(path), frames, request, transforms.layout_of(path, frames.ndim))


def _read_file(path: Path, request: Request) -> Recording:
    file_size(path)
    kind = _kind(path, request)
    _check_flags(path, kind, request)
    return FORMATS[kind].read(path, request)


def _kind(path: Path, request: Request) -> str:
    suffix = path.suffix.lower()
    for kind, each in FORMATS.items():
        if suffix in each.suffixes:
            return kind
    if request.flags.layout or request.flags.shape:
        # A header would be read as pixels. Camera raw files' signatures are too short to be sure.
        has_header = (k for k in (".npy", "MATLAB", "HDF5") if _recognizes(k, path))
        return next(has_header, "headerless")
    # If no format is recognized, one of these two readers says what the file lacks.
    otherwise = "headerless" if suffix in headerless.SUFFIXES else "camera raw"
    return next((kind for kind in FORMATS if _recognizes(kind, path)), otherwise)


def _recognizes(kind: str, path: Path) -> bool:
    recognizes = FORMATS[kind].recognizes
    return recognizes is not None and recognizes(path)


def _check_flags(name: Path | str, kind: str, request: Request) -> None:
    for flag in _FLAGS:
        value = getattr(request.flags, flag)
        if value is not None and flag not in FORMATS[kind].flags:
            spelled = "unpacked" if value is False else flag.replace("_", "-")
            users = ", ".join(other for other, each in FORMATS.items() if flag in each.flags)
            raise InputError(
                f"--{spelled} has no effect on {name}, which is read as {kind}; it is for {users} "
                "files"
            )
