"""Curves from MATLAB files: ISETCam's filters and sensors, other structs, and plain matrices."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.lazy_arrays import whole
from qiscfa.files.matlab_hdf5 import open_matlab
from qiscfa.files.spectral.curves import Curve, Curves, from_points, list_names, nanometers
from qiscfa.files.storage import file_size

_MAX_VALUES = 2**22
_WAVELENGTHS = re.compile(r"(wave(length)?s?|wls?|lambda)(_?[nu]m)?|nm", re.IGNORECASE)
_SENSOR_FILTERS = "color.filterSpectra"
_SENSOR_FACTORS = ("color.irFilter", "pixel.spectralQE")  # ISETCam multiplies the filters by them.

# By dotted name, such as "sensor.color.filterNames": an array of numbers, or a list of texts.
Fields = Mapping[str, ndarray | list[str]]


def read_matlab_curves(path: str) -> Curves:
    fields = _read_fields(path)
    arrays = {k: v for k, v in fields.items() if isinstance(v, ndarray) and v.size > 1}
    axes = {k: v.ravel() for k, v in arrays.items() if _WAVELENGTHS.fullmatch(_last(k))}
    if not axes:
        curves = [curve for name in arrays for curve in _from_matrix(path, name, arrays[name])]
    else:
        names = _curve_fields(arrays, axes)
        is_unique = len({_last(name) for name in names}) == len(names)
        curves = [
            curve
            for name in names
            for curve in _from_field(path, fields, name, _nearest(axes, name), is_unique)
        ]
    if not curves:
        raise InputError(
            f"{path} holds no curves: it has {list_names(sorted(fields), 20) or 'no variables'}; "
            "save the wavelengths as 'wavelength', and a column for each curve as 'data'"
        )
    units = [text for k, v in fields.items() if _last(k) in ("unit", "units") for text in v]
    return Curves(path, tuple(curves), unit=" ".join(map(str, units)))


def _curve_fields(arrays: Mapping[str, ndarray], axes: Mapping[str, ndarray]) -> list[str]:
    """The fields in which ISETCam keeps curves, or else all with a value for each wavelength."""
    if "data" in arrays and "wavelength" in axes:
        return ["data"]
    fitting = [
        name
        for name, array in arrays.items()
        if name not in axes and array.ndim <= 2 and len(_nearest(axes, name)) in array.shape
    ]
    return [name for name in fitting if name.endswith(_SENSOR_FILTERS)] or fitting


def _nearest(axes: Mapping[str, ndarray], name: str) -> ndarray:
    """The wavelengths that share the most structs with a field, and then lie least deep."""

    def nearness(axis: str) -> tuple[int, int]:
        shared = sum(name.startswith(axis[: dot.end()]) for dot in re.finditer(r"\.", axis))
        return shared, -axis.count(".")

    return axes[max(axes, key=nearness)]


def _from_field(
    path: str, fields: Fields, name: str, wavelengths: ndarray, is_unique: bool
) -> list[Curve]:
    data = np.asarray(fields[name])
    if data.ndim > 2 or len(wavelengths) not in data.shape:
        raise InputError(f"{path} has {len(wavelengths)} wavelengths, but {name} is {data.shape}")
    columns = np.atleast_2d(data.T if len(data) == len(wavelengths) else data)
    if name.endswith(_SENSOR_FILTERS):
        for factor in (name.removesuffix(_SENSOR_FILTERS) + each for each in _SENSOR_FACTORS):
            values = fields.get(factor)
            if isinstance(values, ndarray) and values.size:
                if values.size not in (1, len(wavelengths)):
                    raise InputError(f"{factor} in {path} lacks a value for each wavelength")
                columns = columns * values.ravel()
    stated = fields.get(name.removesuffix(_last(name)) + "filterNames")
    names = stated if isinstance(stated, list) else []
    if names and len(names) != len(columns):
        raise InputError(f"{path} has {len(columns)} curves, but {len(names)} filterNames")
    if not is_unique:
        names = [f"{name} {each}" for each in names]
    label = _last(name) if is_unique else name
    defaults = _numbered("curve" if label == "data" else label, len(columns))
    return [
        from_points(path, own or default, wavelengths, column)
        for own, default, column in zip(names or defaults, defaults, columns, strict=True)
    ]


def _from_matrix(path: str, name: str, matrix: ndarray) -> list[Curve]:
    """A matrix whose first column, or else first row, is wavelengths. Others give no curves."""
    for table in (matrix.T, matrix) if matrix.ndim == 2 and min(matrix.shape) > 1 else ():
        steps, converted = np.diff(table[0]), nanometers(table[0])
        is_sorted = (steps >= 0).all() or (steps <= 0).all()
        if is_sorted and 200 <= converted.min() < converted.max() <= 3000:
            named = zip(_numbered(name, len(table) - 1), table[1:], strict=True)
            return [from_points(path, each, table[0], column) for each, column in named]
    return []


def _numbered(name: str, count: int) -> list[str]:
    is_alone = count == 1 and name != "curve"
    return [name] if is_alone else [f"{name} {number}" for number in range(1, count + 1)]


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _read_fields(path: str) -> Fields:
    file_size(path)
    fields: dict[str, ndarray | list[str]] = {}
    with open_matlab(Path(path)) as arrays:
        contents = arrays.contents()
        for name, shape in contents.shapes.items():  # A sensor's struct may also hold a picture.
            is_small = 0 < math.prod(shape) <= _MAX_VALUES
            values = np.asarray(whole(arrays.read(name)[0])) if is_small else np.empty(0)
            fields[name] = values.astype(float) if values.dtype.kind in "buif" else np.empty(0)
    fields |= {name: [row.strip() for row in rows] for name, rows in contents.texts.items()}
    for name, members in contents.cells.items():
        if all(member in contents.texts for member in members):
            fields[name] = ["".join(fields.pop(member)) for member in members]
    return {name.replace("/", "."): value for name, value in fields.items()}
