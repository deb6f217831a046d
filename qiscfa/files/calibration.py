"""Turn stored numbers into the values that a file's header or attributes say they stand for."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, warn_input
from qiscfa.files.lazy_arrays import Index

BLANK_REMARK = "has pixels without data, which are made black"
# netCDF's conventions multiply by `scale_factor`, but NEON's files divide by `Scale_Factor`.
_DIVISORS = ("Scale_Factor", "reflectance_scale_factor", "reflectance scale factor")
_BLANKS = re.compile(r"_?fill_?value|missing_value|data[ _]ignore[ _]value|no_?data", re.IGNORECASE)
_SCALING = re.compile(r"scal(e|ing)[ _]?factor|add[ _]?offset", re.IGNORECASE)


class Calibration(NamedTuple):
    """A value is `gain` times the stored number, plus `offset`. Either may be one for each band.

    Stored numbers among the `blanks`, or outside the `valid` range, mark pixels without data.
    """

    gain: ndarray | float = 1.0
    offset: ndarray | float = 0.0
    blanks: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)

    @property
    def rescales(self) -> bool:
        return bool(np.any(self.gain != 1) or np.any(self.offset != 0))

    def of_bands(self, bands: ndarray) -> "Calibration":
        gain, offset = (each[bands] if isinstance(each, ndarray) else each for each in self[:2])
        return self._replace(gain=gain, offset=offset)

    def apply(self, stored: ndarray) -> tuple[ndarray, bool]:
        """The values, with 0 where there is no data, and whether that changed any.

        Bands are along the last axis.
        """
        values = stored * np.float64(self.gain) + self.offset if self.rescales else stored
        if not self.blanks and np.isinf(self.valid).all():
            return values, False
        with np.errstate(over="ignore"):  # A blank may be beyond the range of float32.
            is_blank = (stored < self.valid[0]) | (stored > self.valid[1])
            for blank in self.blanks:
                is_blank |= np.isnan(stored) if math.isnan(blank) else stored == blank
        if not values[is_blank].any():
            return values, False
        return np.where(is_blank, values.dtype.type(0), values), True


class Calibrated:
    """An HDF5 data set that is calibrated as it is read."""

    def __init__(self, name: str, stored: Any, calibration: Calibration) -> None:
        self.name, self.stored, self.calibration = name, stored, calibration
        self.shape, self.chunks = stored.shape, stored.chunks
        self.dtype = np.dtype(float) if calibration.rescales else stored.dtype
        self._has_warned = False

    def __getitem__(self, index: Index) -> ndarray:
        values, has_blanks = self.calibration.apply(np.asarray(self.stored[index]))
        if has_blanks and not self._has_warned:
            self._has_warned = True
            warn_input(f"{self.name} {BLANK_REMARK}")
        return values


def from_attributes(name: str, attributes: Mapping[str, Any]) -> Calibration:
    """What the attributes of an HDF5 data set state, by the conventions of netCDF and of NEON."""

    def numbers(key: str, count: int | None = 1) -> list[float]:
        try:
            values = np.ravel(attributes[key]).astype(float).tolist()
        except (ValueError, TypeError):
            values = []
        if not values or count not in (None, len(values)):
            wanted = "two numbers" if count == 2 else "a single number"
            raise InputError(f"the attribute {key} of {name} is not {wanted}")
        return values

    def number(key: str, default: float) -> float:
        return numbers(key)[0] if key in attributes else default

    for key in attributes:
        if _SCALING.fullmatch(key) and key not in ("scale_factor", "add_offset", *_DIVISORS):
            raise InputError(
                f"{name} has the attribute {key}, whose meaning differs between programs; rename "
                "it to scale_factor if it multiplies the values, or to add_offset if it is added"
            )
    gain, offset = number("scale_factor", 1), number("add_offset", 0)
    divisor = next((number(key, 1) for key in _DIVISORS if key in attributes), 1)
    if not (gain and divisor and np.isfinite([gain, offset, divisor]).all()):
        raise InputError(f"the scale or the offset of {name} is not a usable number")
    blanks = [value for key in attributes if _BLANKS.fullmatch(key) for value in numbers(key, None)]
    low, high = number("valid_min", -math.inf), number("valid_max", math.inf)
    if "valid_range" in attributes:
        low, high = numbers("valid_range", 2)
    return Calibration(gain / divisor, offset / divisor, tuple(blanks), (low, high))
