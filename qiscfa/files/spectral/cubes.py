"""Open a spectral scene of any format, with its wavelengths, its band axis and its white."""

import math
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, check_integer, first_few
from qiscfa.files import suffixes
from qiscfa.files.arrays import check_decoded, open_npy
from qiscfa.files.calibration import BLANK_REMARK, Calibrated, Calibration
from qiscfa.files.decoders.decoded import DecodedImage
from qiscfa.files.lazy_arrays import whole
from qiscfa.files.matlab_hdf5 import NamedArrays, Shapes, choose_array, open_hdf5, open_matlab
from qiscfa.files.npz import open_npz
from qiscfa.files.spectral import envi, tiff_stacks
from qiscfa.files.spectral.band_folders import (
    band_files,
    image_series,
    named_wavelengths,
    read_bands,
)
from qiscfa.files.spectral.wavelength_units import in_nanometers
from qiscfa.files.storage import file_size

_WAVELENGTH_NAMES = re.compile(r"wave(length)?s?(_?nm)?|wl|wvl|lambdas?|bands?|nm", re.IGNORECASE)
_UNIT_NAMES = re.compile(r"(wavelength[ _])?units?", re.IGNORECASE)
_MAX_BANDS = 5000
_MAX_MICROMETERS = 30
_EXAMPLE = "such as 400:700:10"


class SpectralHints(NamedTuple):
    """What the user says about files that do not say it themselves."""

    wavelengths: tuple[float, ...] | None = None
    band_axis: int | None = None
    variable: str | None = None


class SpectralCube(NamedTuple):
    """`read` gives the bands of some indices into `wavelengths`, as a picture (H, W, bands).

    `white` is the stored value of a reflectance of 1, if the file states one.
    """

    wavelengths: ndarray
    read: Callable[[ndarray], DecodedImage]
    remarks: tuple[str, ...]
    white: float | None = None


def check_band_axis(axis: object) -> int:
    return check_integer("--band-axis", axis, -3, 2)


def parse_wavelengths(given: object) -> tuple[float, ...] | None:
    """Nanometers from "first:last:step", from a list with commas, or from numbers."""
    if given is None:
        return None
    try:
        if isinstance(given, str) and ":" in given:
            first, last, step = map(float, given.split(":"))
            steps = abs((last - first) / step)
            is_whole = steps < _MAX_BANDS and abs(steps - round(steps)) < 1e-3
            values = np.linspace(first, last, round(steps) + 1 if is_whole else 0)
        else:
            values = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
    except (ValueError, TypeError, ArithmeticError):
        values = np.empty(0)
    if values.ndim != 1 or not _are_wavelengths(values):
        raise InputError(
            f"--wavelengths takes nanometers as FIRST:LAST:STEP in whole steps, {_EXAMPLE}, or as "
            f"a list of 2 to {_MAX_BANDS:,} distinct ones; got {given!r}"
        )
    return tuple(values.tolist())


def open_cube(path: Path, stated: SpectralHints) -> SpectralCube:
    if path.is_dir():
        return _open_folder(path, stated)
    file_size(path)
    if header := envi.find_header(path):
        return _open_envi(header, envi.find_data(path), stated)
    if tiff_stacks.is_stack(path):
        stack, calibration = tiff_stacks.read_stack(path)
        return _from_tiff(path, stack, calibration, stated)
    if path.suffix.lower() == ".npy":
        return _from_array(path, open_npy(path), None, stated, Calibration())
    if path.suffix.lower() not in suffixes.NAMED_ARRAYS:
        raise InputError(
            f"{path} is not a spectral scene: a folder of bands, a TIFF stack, or an ENVI, MATLAB, "
            "HDF5, .npy or .npz file"
        )
    with open_named_arrays(path) as arrays:
        return _from_named_arrays(path, arrays, stated)


def open_named_arrays(path: Path) -> AbstractContextManager[NamedArrays]:
    return {".mat": open_matlab, ".npz": open_npz}.get(path.suffix.lower(), open_hdf5)(path)


def scene_shapes(arrays: NamedArrays) -> Shapes:
    """Cell arrays and structs are searched only if there is no scene outside them."""
    has_scene = any(len(shape) == 3 and min(shape) > 3 for shape in arrays.shapes.values())
    return arrays.shapes if has_scene else arrays.contents().shapes


def _open_folder(folder: Path, stated: SpectralHints) -> SpectralCube:
    if len(files := band_files(folder)) < 2:
        raise InputError(f"{folder} holds no numbered series of images, one for each band")
    wavelengths, remarks = _wavelengths(folder, named_wavelengths(files), stated)
    _check_count(folder, len(files), wavelengths)
    if others := [path.name for each in image_series(folder)[1:] for path in each]:
        left_out = first_few(others, 1)
        remarks += (f"has {files[0].name} as its first band, and leaves out {left_out}",)
    return SpectralCube(wavelengths, lambda used: read_bands([files[i] for i in used]), remarks)


def _open_envi(header: Path, data: list[Path], stated: SpectralHints) -> SpectralCube:
    image = envi.open_envi(header, data)
    wavelengths, remarks = _wavelengths(header, image.wavelengths, stated)
    _check_count(header, len(image.planes), wavelengths)
    good = np.arange(len(wavelengths)) if image.good is None else np.flatnonzero(image.good)

    def read(used: ndarray) -> DecodedImage:
        return _picture(header, image.planes, good[used], image.calibration)

    return SpectralCube(wavelengths[good], read, (*image.remarks, *remarks), image.white)


def _from_tiff(
    path: Path, stack: DecodedImage, calibration: Calibration, stated: SpectralHints
) -> SpectralCube:
    """The bands are the pages or the samples, unless only another axis has their number."""
    if stated.band_axis is None and stack.pixels.shape[2] == len(stated.wavelengths or ()):
        stated = stated._replace(band_axis=0)
    cube = _from_array(path, np.moveaxis(stack.pixels, 2, 0), None, stated, calibration)
    return cube._replace(read=lambda used: cube.read(used)._replace(white=stack.white))


def _from_named_arrays(path: Path, arrays: NamedArrays, stated: SpectralHints) -> SpectralCube:
    is_nested = stated.variable is not None and stated.variable not in arrays.shapes
    shapes = arrays.contents().shapes if is_nested else scene_shapes(arrays)
    cubes = [name for name, shape in shapes.items() if len(shape) == 3]
    if not cubes:
        raise InputError(f"{path} holds no array with rows, columns and bands")
    lists = _wavelength_lists(path, arrays, shapes)
    counts = {len(each) for each in lists.values()} or {len(stated.wavelengths or ())}
    fitting = [name for name in cubes if counts.intersection(shapes[name])] or cubes
    variable = choose_array(path, shapes, fitting, stated.variable)
    own = _attached_wavelengths(path, arrays, variable)
    if own is None and lists:
        # A list as long as an axis comes first, and then one in the same struct or group.
        group = variable.rpartition("/")[0]
        ranks = {
            name: (len(values) in shapes[variable], name.rpartition("/")[0] == group)
            for name, values in lists.items()
        }
        own = lists[max(ranks, key=ranks.__getitem__)]
    array, calibration = arrays.read(variable)[0], Calibration()
    if isinstance(array, Calibrated):  # Only the bands that are used need to be calibrated.
        array, calibration = array.stored, array.calibration
    check_decoded(path, math.prod(array.shape) * array.dtype.itemsize, "save it as .npy")
    return _from_array(path, whole(array), own, stated, calibration)


def _wavelength_lists(path: Path, arrays: NamedArrays, shapes: Shapes) -> dict[str, ndarray]:
    """The file's vectors of wavelengths by name, in nanometers if it states their unit."""
    lists = {}
    for name, shape in shapes.items():
        is_list = 1 < math.prod(shape) == max(shape) <= _MAX_BANDS
        if is_list and _WAVELENGTH_NAMES.fullmatch(name.rpartition("/")[2]):
            lists[name] = _as_wavelengths(path, whole(arrays.read(name)[0]), arrays, name)
    return {name: values for name, values in lists.items() if values is not None}


def _attached_wavelengths(path: Path, arrays: NamedArrays, variable: str) -> ndarray | None:
    """Those in an attribute of an HDF5 data set."""
    attributes = arrays.attributes(variable)
    for key in filter(_WAVELENGTH_NAMES.fullmatch, attributes):
        if np.size(attributes[key]) > 1:
            return _as_wavelengths(path, attributes[key], arrays, variable, "wavelength")
    return None


def _as_wavelengths(
    path: Path, values: Any, arrays: NamedArrays, owner: str, prefix: str = ""
) -> ndarray | None:
    """The unit is in an attribute of `owner` whose name starts with `prefix`."""
    if np.asarray(values).dtype.kind not in "uif":
        return None
    attributes = arrays.attributes(owner)
    keys = [key for key in filter(_UNIT_NAMES.fullmatch, attributes) if key.startswith(prefix)]
    unit = np.ravel(attributes[keys[0]])[0] if keys else ""
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return in_nanometers(path, np.ravel(values).astype(float), unit)


def _from_array(
    path: Path, array: ndarray, own: ndarray | None, stated: SpectralHints, calibration: Calibration
) -> SpectralCube:
    if array.ndim != 3 or array.dtype.kind not in "uif" or not array.size:
        raise InputError(
            f"{path} holds {array.dtype} {array.shape}, but a spectral scene is real numbers with "
            "rows, columns and bands"
        )
    wavelengths, remarks = _wavelengths(path, own, stated)
    axis, count = stated.band_axis, len(wavelengths)
    if axis is None:
        if array.shape.count(count) > 1:
            raise InputError(
                f"{path} is {array.shape}, so more than one axis could hold its {count} bands; "
                "give --band-axis"
            )
        if count not in array.shape:
            raise InputError(f"{path} is {array.shape}, with no axis for {count} wavelengths")
        axis = array.shape.index(count)
    planes = np.moveaxis(array, axis, 0)
    _check_count(f"axis {axis} of {path}", len(planes), wavelengths)
    return SpectralCube(
        wavelengths, lambda used: _picture(path, planes, used, calibration), remarks
    )


def _picture(path: Path, planes: ndarray, used: ndarray, calibration: Calibration) -> DecodedImage:
    """An array has no white of its own, even if it holds integers."""
    check_decoded(path, len(used) * planes[0].size * max(4, planes.itemsize), "crop it")
    stored = np.moveaxis(np.asarray(planes[used]), 0, -1)
    pixels, has_blanks = calibration.of_bands(used).apply(stored)
    return DecodedImage(pixels, None, (BLANK_REMARK,) if has_blanks else ())


def _wavelengths(
    path: Path, own: ndarray | None, stated: SpectralHints
) -> tuple[ndarray, tuple[str, ...]]:
    """The file's own, or else the stated ones; and remarks on them."""
    if own is None:
        if stated.wavelengths is None:
            raise InputError(f"{path} states no wavelengths; give --wavelengths, {_EXAMPLE}")
        return np.array(stated.wavelengths), ()
    if not _are_wavelengths(own):
        raise InputError(f"the wavelengths of {path} are not distinct numbers above 0")
    remarks = []
    if own.max() < _MAX_MICROMETERS:
        own = own * 1000
        remarks.append("has wavelengths without a unit, which are read as micrometers")
    given = stated.wavelengths
    if given is not None and (len(given) != len(own) or not np.allclose(given, own)):
        remarks.append("has wavelengths of its own, which are used in place of --wavelengths")
    return own, tuple(remarks)


def _are_wavelengths(values: ndarray) -> bool:
    is_distinct = 1 < len(values) == len(set(values.tolist())) <= _MAX_BANDS
    return is_distinct and bool((np.isfinite(values) & (values > 0)).all())


def _check_count(name: object, bands: int, wavelengths: ndarray) -> None:
    if bands != len(wavelengths):
        raise InputError(f"{name} has {bands} bands, but there are {len(wavelengths)} wavelengths")
