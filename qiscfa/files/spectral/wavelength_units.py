"""Convert the wavelengths of a scene's bands to nanometers."""

import re

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError

_NANOMETERS = {
    r"nm|nanomet(er|re)s?": 1,
    r"[uμ]m|micromet(er|re)s?|microns?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"å|[aå]ngstr[oö]ms?": 0.1,
}
# The wavelength in nanometers is the constant divided by the value.
_RECIPROCAL = {r"wavenumbers?|cm-1|1/cm": 1e7, "ghz": 299_792_458, "mhz": 299_792_458e3}


def in_nanometers(name: object, values: ndarray, unit: str) -> ndarray | None:
    """None if the values only number the bands. Without a unit they are left as they are."""
    unit = unit.casefold().strip(" \"'[]()<>")
    if unit in ("", "unknown", "unspecified", "none", "index"):
        is_count = values[0] in (0, 1) and (np.diff(values) == 1).all()
        return None if is_count or unit == "index" else values
    for spelling, factor in _NANOMETERS.items():
        if re.fullmatch(spelling, unit):
            return values * factor
    for spelling, constant in _RECIPROCAL.items():
        if re.fullmatch(spelling, unit):
            with np.errstate(divide="ignore"):
                return constant / values
    raise InputError(
        f"{name} gives {unit!r} as the unit of its wavelengths, which is not a known unit; "
        "change it to one such as nanometers or micrometers"
    )
