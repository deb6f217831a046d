"""Open the named arrays of MATLAB and HDF5 files."""

import contextlib
import functools
import io
import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, first_few
from qiscfa.files import matlab5
from qiscfa.files.arrays import check_decoded, decoding, starts_with
from qiscfa.files.calibration import Calibrated, Calibration, from_attributes
from qiscfa.files.lazy_arrays import Array, Transposed
from qiscfa.files.storage import file_size

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER = 512  # Bytes before the HDF5 file in a .mat of version 7.3.

Shapes = Mapping[str, tuple[int, ...]]


class Contents(NamedTuple):
    """All that a file holds, with the insides of its cell arrays and structs.

    Names are as in MATLAB, with a slash for the dot: `frames{3}`, `camera/qe`, `runs(2)/dark`.

    Attributes:
        shapes: The shape of each array of numbers.
        cells: The names of each cell array's members, in MATLAB's order (column by column).
        texts: The rows of each character array.
        unread: How many values each other thing holds, such as a sparse matrix; 0 if unknown.
    """

    shapes: dict[str, tuple[int, ...]]
    cells: dict[str, list[str]]
    texts: dict[str, list[str]]
    unread: dict[str, int]


class NamedArrays(NamedTuple):
    """The arrays of numbers in a file.

    `shapes` lists those that are quick to find. `contents` also looks into cell arrays and structs.
    `read` gives an array from either list, and the name of its format. `attributes` gives those
    of an HDF5 data set, and those of its group and its file that are about wavelengths.
    """

    shapes: Shapes
    read: Callable[[str], tuple[Array, str]]
    contents: Callable[[], Contents]
    attributes: Callable[[str], Mapping[str, Any]] = lambda _: {}


def is_matlab(path: Path) -> bool:
    return starts_with(path, b"MATLAB ")


def is_hdf5(path: Path) -> bool:
    return starts_with(path, _HDF5_MAGIC)


@contextlib.contextmanager
def open_matlab(path: Path) -> Iterator[NamedArrays]:
    if starts_with(path, _HDF5_MAGIC, _MATLAB_HEADER) or is_hdf5(path):
        with open_hdf5(path) as arrays:
            yield arrays
        return
    with decoding(path, "a MATLAB file"):
        file = path.open("rb")
    with file:
        with decoding(path, "a MATLAB file"):
            is_version_4 = 0 in file.read(4)
            arrays = _open_matlab4(path) if is_version_4 else _open_matlab5(path, file)
        yield arrays


def _open_matlab4(path: Path) -> NamedArrays:
    from scipy.io import loadmat  # Its reader of version 4 is plain Python, which cannot crash.

    check_decoded(path, file_size(path), matlab5.IF_TOO_LARGE)
    content = io.BytesIO(path.read_bytes())  # A damaged size then cannot ask for more memory.
    arrays = {name: a for name, a in loadmat(content).items() if isinstance(a, ndarray)}
    texts = {name: a.tolist() for name, a in arrays.items() if a.dtype.kind == "U"}
    shapes = {name: a.shape for name, a in arrays.items() if name not in texts}
    found = Contents(shapes, {}, texts, {})
    return NamedArrays(shapes, lambda name: (arrays[name], "MATLAB"), lambda: found)


def _open_matlab5(path: Path, file: BinaryIO) -> NamedArrays:
    listed = {start.name: (start, at) for start, at in matlab5.list_variables(file) if start.name}
    shapes = {name: start.shape for name, (start, _) in listed.items() if start.dtype is not None}
    nested: dict[str, matlab5.Matrix] = {}

    def load(variable: str) -> matlab5.Matrix:
        return matlab5.read_variable(file, listed[variable][1], f"{variable} in {path}")

    def visit(name: str, matrix: matlab5.Matrix, found: Contents) -> None:
        if matrix.dtype is not None:
            found.shapes[name], nested[name] = matrix.shape, matrix
        elif matrix.matlab_class == matlab5.CHAR:
            found.texts[name] = matrix.lines()
        elif matrix.matlab_class in (matlab5.CELL, matlab5.STRUCT):
            members = {name + suffix: member for suffix, member in matrix.members()}
            if matrix.matlab_class == matlab5.CELL:
                found.cells[name] = list(members)
            for inner, member in members.items():
                visit(inner, member, found)
        else:
            found.unread[name] = math.prod(matrix.shape) if matrix.shape else 0

    @functools.cache
    def contents() -> Contents:
        found, total = Contents(dict(shapes), {}, {}, {}), 0
        with decoding(path, "a MATLAB file"):
            for name, (start, _) in listed.items():
                if start.matlab_class in (matlab5.CELL, matlab5.STRUCT, matlab5.CHAR):
                    matrix = load(name)
                    total += len(matrix.body)
                    check_decoded(path, total, matlab5.IF_TOO_LARGE)
                    visit(name, matrix, found)
                elif name not in shapes:
                    visit(name, start, found)
        return found

    def read(variable: str) -> tuple[Array, str]:
        if variable not in shapes:
            contents()
        name = f"{variable} in {path}"
        matrix = listed[variable][0] if variable in shapes else nested[variable]
        if matrix.matlab_class == matlab5.SPARSE:
            raise InputError(f"{name} is sparse; save it as a full array")
        size = math.prod(matrix.shape) * np.dtype(matrix.dtype).itemsize
        check_decoded(name, size, matlab5.IF_TOO_LARGE)
        with decoding(path, "a MATLAB file"):
            return (load(variable) if variable in shapes else matrix).numbers(), "MATLAB"

    return NamedArrays(shapes, read, contents)


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[NamedArrays]:
    """Its arrays can be read only while it is open. Those of MATLAB have MATLAB's axes."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"reading {path} needs h5py: pip install 'qiscfa[hdf5]'") from None
    shapes: dict[str, tuple[int, ...]] = {}
    nested: dict[str, tuple[Any, Any]] = {}  # Each array's file, and its reference in that file.

    def is_numbers(item: Any) -> bool:
        is_array = isinstance(item, h5py.Dataset) and item.dtype.kind in "buif"
        # MATLAB stores an empty array as its shape, and an object as numbers that point to it.
        is_other = "MATLAB_empty" in item.attrs or "MATLAB_object_decode" in item.attrs
        return is_array and not is_other and _matlab_class(item) != "char"

    def is_transposed(item: Any) -> bool:
        return bool(_matlab_class(item)) or from_matlab

    def shape_of(item: Any) -> tuple[int, ...]:
        return tuple(item.shape or ())[:: -1 if is_transposed(item) else 1]

    def list_array(name: str, item: Any) -> None:
        if not name.startswith("#") and is_numbers(item):
            shapes[name] = shape_of(item)

    def visit(name: str, item: Any, found: Contents, parents: tuple[Any, ...]) -> None:
        if item is None or item in parents:  # A broken link, or a loop of links.
            found.unread[name] = 0
            return
        members = {}
        if isinstance(item, h5py.Group):
            members = {f"{name}/{key}": item.get(key) for key in item}
        elif is_numbers(item):
            found.shapes[name], nested[name] = shape_of(item), (item.file, item.ref)
        elif _matlab_class(item) == "char":
            check_decoded(f"{name} in {path}", 8 * item.size, "save it without this text")
            rows = [[]] if "MATLAB_empty" in item.attrs else item[()].T.tolist()
            found.texts[name] = ["".join(map(chr, row)).rstrip(" \0") for row in rows]
        elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype):
            check_decoded(f"{name} in {path}", 64 * item.size, "save it as one array")
            targets = enumerate((file[ref] for ref in np.ravel(item[()])), 1)
            if _matlab_class(item) == "cell":
                members = {f"{name}{{{number}}}": target for number, target in targets}
                found.cells[name] = list(members)
            elif from_matlab:  # One field of an array of structs.
                struct, _, field = name.rpartition("/")
                members = {f"{struct}({number})/{field}": target for number, target in targets}
            else:
                found.unread[name] = item.size
        elif isinstance(item, h5py.Dataset) and not h5py.check_string_dtype(item.dtype):
            found.unread[name] = 0 if "MATLAB_empty" in item.attrs else item.size or 0
        for inner, member in members.items():
            visit(inner, member, found, (*parents, item))

    @functools.cache
    def contents() -> Contents:
        found = Contents(dict(shapes), {}, {}, {})
        for name in file:
            if not name.startswith("#"):
                visit(name, file.get(name), found, ())
        return found

    def find(variable: str) -> Any:
        if variable not in shapes:
            contents()
        owner, key = nested.get(variable, (file, variable))
        return owner[key]

    def attributes(variable: str) -> Mapping[str, Any]:
        data = find(variable)
        outer = ChainMap(data.parent.attrs, file.attrs)
        return ChainMap(data.attrs, {key: outer[key] for key in outer if "wave" in key.lower()})

    def read(variable: str) -> tuple[Array, str]:
        data = find(variable)
        if data.chunks:
            size = math.prod(data.chunks) * data.dtype.itemsize
            check_decoded(f"a chunk of {variable} in {path}", size, "save it in smaller chunks")
        if not is_transposed(data):
            return _as_described(f"{variable} in {path}", data), "HDF5"
        return Transposed(data, bool if _matlab_class(data) == "logical" else None), "MATLAB 7.3"

    with decoding(path, "an HDF5 file"), h5py.File(path, "r") as file:
        from_matlab = is_matlab(path)
        file.visititems(list_array)
        yield NamedArrays(shapes, read, contents, attributes)


def _as_described(name: str, data: Any) -> Array:
    """The data set with its scale, offset and fill values applied."""
    # HDF5 silently fills in for the missing sources of a virtual data set.
    for source in data.virtual_sources() if data.is_virtual else ():
        places = (Path(source.file_name), Path(data.file.filename).parent / source.file_name)
        if "%" not in source.file_name and not any(place.exists() for place in places):
            raise InputError(f"{name} takes its values from {source.file_name}, which is missing")
    if data.dtype.kind == "i" and "true" in str(data.attrs.get("_Unsigned", "")).lower():
        raise InputError(f"{name} is marked _Unsigned, but has a signed type; save it as unsigned")
    calibration = from_attributes(name, data.attrs)
    return data if calibration == Calibration() else Calibrated(name, data, calibration)


def _matlab_class(data: Any) -> str:
    kind = data.attrs.get("MATLAB_class", "")
    return kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)


def choose_array(path: Path, shapes: Shapes, fitting: list[str], wanted: str | None) -> str:
    """The array that --variable names, or the only `fitting` one."""
    if wanted is None and len(fitting) == 1:
        return fitting[0]
    if wanted is not None:
        for spelling in (wanted, wanted.lstrip("/"), wanted.replace(".", "/")):
            if spelling in shapes:
                return spelling
    if not fitting:
        raise InputError(f"{path} holds no array of numbers with rows and columns")
    problem = "holds several arrays" if wanted is None else f"has no array {wanted!r}"
    raise InputError(f"{path} {problem}; give --variable with one of {first_few(fitting, 20)}")
