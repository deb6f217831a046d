"""Curves from a table: which columns are wavelengths, and the name of each curve."""

import re

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.delimited import read_columns
from qiscfa.files.spectral.curves import Curve, from_points, nanometers
from qiscfa.files.storage import PathLike

# "r(λ)" is a curve, not a wavelength.
_WAVELENGTH = re.compile(r"wave(?!number)[a-z]*|(?<!\()(lambda|\u03bb)", re.IGNORECASE)
_NANOMETERS = re.compile(r"(?<![a-z])(nm|nanomet[a-z]*)(?![a-z])", re.IGNORECASE)
_MICROMETERS = re.compile(  # Not after a number: "1.1 um" is a pixel's pitch.
    r"(?<![a-z\d])(?<!\d )([u\xb5\u03bc]m|micro[mn][a-z]*)(?![a-z])", re.IGNORECASE
)
# In "irradiance (mW/m2/nm)", the nanometers are not the column's unit.
_DENSITY = re.compile(
    r"radiance|power|photon|flux|per [nu]m|/.*/|m\^?[-\u207b]|W ?/", re.IGNORECASE
)
_X, _Y = (re.compile(rf"(^|[\s_]){axis}$", re.IGNORECASE) for axis in "xy")
_LABEL = re.compile("channel|curve|filter|colou?r|band|name|series|dataset", re.IGNORECASE)
_LIGHT = (200, 3000)  # nm. Without a heading, only a column within these is wavelengths.


def read_curve_table(path: PathLike) -> list[Curve]:
    """Curves that share a column of wavelengths, have one each, or are stacked under labels."""
    table = read_columns(path)
    columns = np.array(table.values)
    if len(columns) < 2:
        raise InputError(f"{path} has one column of numbers; a curve needs wavelengths and values")
    filled = [column[~np.isnan(column)] for column in columns]
    headings = _headings(table.above, len(columns))
    axes = _find_axes(filled, headings)
    if table.short and len(axes) == 1:
        raise InputError(table.short)

    pairs = _pair(axes, len(columns))
    curves = []
    for number, (axis, index) in enumerate(pairs, 1):
        wavelengths, values = columns[axis], columns[index]
        if (stray := np.isnan(wavelengths) & ~np.isnan(values)).any():
            line = table.lines[stray.argmax()]
            raise InputError(f"line {line} of {path} has a value with no wavelength")
        if len(pairs) == 1 and (labels := _labels(table.labels)) is not None:
            return [
                from_points(path, str(label), wavelengths[labels == label], values[labels == label])
                for label in dict.fromkeys(labels)
            ]
        own_axis = sum(axis == other for other, _ in pairs) == 1
        name = (
            _name(headings[axis], headings[index], len(axes) > 1) if own_axis else headings[index]
        )
        curves.append(from_points(path, name or f"curve {number}", wavelengths, values))
    return curves


def _headings(above: list[list[str | None]], width: int) -> list[str]:
    """Each column's heading, from the last two rows that span the table. Titles are shorter."""

    def names_pairs(row: list[str | None]) -> bool:  # As in "Red,,Green,,Blue,".
        return width % 2 == 0 and width > 2 and all(row[::2]) and not any(row[1::2])

    rows = [row for row in above if row[-1] is not None or names_pairs(row)][-2:]
    if width == 2 and len(above) > 1 and above[-1] == ["X", "Y"]:  # A digitizer's one curve.
        rows = above[-2:]
    return [" ".join(row[index] or "" for row in rows).strip() for index in range(width)]


def _find_axes(columns: list[ndarray], headings: list[str]) -> list[int]:
    """The columns that hold wavelengths: by heading and values, or else by values alone."""
    units = [_unit(column) for column in columns]
    said = [bool(_WAVELENGTH.search(heading)) for heading in headings]
    stated = [
        unit is not None and bool(unit.search(heading)) and not _DENSITY.search(heading)
        for unit, heading in zip(units, headings, strict=True)
    ]
    indices = range(len(columns))
    by_preference = [
        *(i for i in indices if (said[i] or stated[i]) and units[i] is _NANOMETERS),
        *(i for i in indices if (said[i] or stated[i]) and units[i]),
        *(i for i in indices if said[i] and (i == 0 or not units[0])),
        *(i for i in indices if units[i] is _NANOMETERS or (units[i] and i == 0)),
        0,
    ]
    first = by_preference[0]

    def is_axis(index: int) -> bool:
        if index == first or stated[index]:
            return True
        if units[index] is None or units[index] is not units[first]:
            return False
        if said[index] or (_X.search(headings[index]) and _X.search(headings[first])):
            return True
        if index + 1 == len(columns):
            return False
        steps = np.diff(columns[index])
        is_sorted = bool((steps > 0).all() or (steps < 0).all())
        if units[index] is _NANOMETERS:  # It may be a curve in counts, if the next column is too.
            return units[index + 1] is not _NANOMETERS and (
                is_sorted or columns[index + 1].max() <= 110
            )
        # Micrometers look like fractions, so the columns must also come in pairs.
        in_pairs = len(columns) % 2 == 0 and index % 2 == 0
        return is_sorted and in_pairs and not (headings[index] and headings[index + 1])

    return [index for index in indices if is_axis(index)]


def _unit(column: ndarray) -> re.Pattern[str] | None:
    """The unit in which these values could be wavelengths of light, as a heading spells it."""
    if np.abs(column).max() > _LIGHT[1]:
        return None
    converted = nanometers(column)
    if converted.min() < _LIGHT[0] or converted.max() > _LIGHT[1] or not np.ptp(column):
        return None
    return _NANOMETERS if column.max() >= _LIGHT[0] else _MICROMETERS


def _pair(axes: list[int], width: int) -> list[tuple[int, int]]:
    """For each column of values, its column of wavelengths and itself."""
    others = [index for index in range(width) if index not in axes]
    if len(axes) == len(others):
        return list(zip(axes, others, strict=True))
    starts = [axis for axis in axes if axis - 1 not in axes]  # A neighbor is another unit.
    return [(max((a for a in starts if a < index), default=starts[0]), index) for index in others]


def _name(axis: str, own: str, several: bool) -> str:
    """A curve's heading, with what only the heading of its own wavelengths says about it."""
    if _X.search(axis) and _Y.search(own):
        axis, own = _X.sub("", axis), _Y.sub("", own)
    elif not several:
        return own
    for pattern in (_WAVELENGTH, _NANOMETERS, _MICROMETERS):
        axis = pattern.sub("", axis)
    words = [word for word in re.findall(r"[^\W_]+", axis) if word not in re.split(r"[\W_]+", own)]
    return " ".join([*words, own]).strip()


def _labels(text_columns: dict[str, list[str]]) -> ndarray | None:
    """The column that says which curve each row belongs to, if there is one."""
    for heading, cells in text_columns.items():
        if _LABEL.search(heading) and all(cells) and 2 * len(set(cells)) <= len(cells):
            return np.array(cells)
    return None
