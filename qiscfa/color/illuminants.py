"""The spectrum of an illuminant in photons: a standard one by name, or one measured."""

import os
import re
from pathlib import Path

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, warn_input
from qiscfa.files.spectral.curve_formats import read_curves, split_choice
from qiscfa.files.spectral.curves import VISIBLE_BAND, as_choice, list_names
from qiscfa.files.storage import PathLike

_PHOTONS = re.compile(r"photon|quanta|mol(?![a-z])|pfd|(?<![a-z])(ph|q)\s*/", re.IGNORECASE)
_POWER = re.compile(
    r"power|energy|watt|radiance|spd|(?<![a-z])[mnu\xb5\u03bc]?w\s*([/*\xb7(]|c?m)", re.IGNORECASE
)
_WITHIN_A_NANOMETER = np.linspace(-0.475, 0.475, 20)
_NOISE = 0.05  # Of the peak: how far below zero a spectrometer's dark correction may reach.


def illuminant_file(illuminant: PathLike) -> Path | None:
    """The file that `illuminant` names. It is None for a standard name, such as D65 or FL3.1."""
    if not isinstance(illuminant, str | os.PathLike):
        raise InputError(f"an illuminant is a name or a file, got {illuminant!r}")
    path = Path(split_choice(illuminant)[0])
    is_path = isinstance(illuminant, os.PathLike) or len(path.parts) > 1
    return path if is_path or path.suffix[1:2].isalpha() else None


def measured_photons(path: PathLike, wavelengths: ndarray) -> ndarray:
    """Relative photons in the nanometer around each of the `wavelengths`."""
    table = read_curves(path)
    if len(table.curves) != 1:
        raise InputError(
            f"an illuminant is one spectrum, and {table.source} has {list_names(table.names)}; "
            f'pick one, as in "{table.source}:{as_choice(table.names[:1])}"'
        )
    # An average keeps the energy of a lamp's narrow lines, which single samples would miss.
    fine = (wavelengths[:, None] + _WITHIN_A_NANOMETER).ravel()
    values = table.extended().sample(fine, VISIBLE_BAND).reshape(len(wavelengths), -1).mean(1)
    visible = values[(wavelengths >= VISIBLE_BAND[0]) & (wavelengths <= VISIBLE_BAND[1])]
    if visible.max() <= 0:
        raise InputError(f"{table.source} holds no light from 400 to 700 nm")
    if visible.min() < -_NOISE * visible.max():
        raise InputError(f"{table.source} holds {visible.min():.3g}; light cannot be negative")
    values = values.clip(0) / visible.max()
    unit = f"{table.names[0]} {table.unit}"
    if _PHOTONS.search(unit):
        return values
    if not (table.per_watt or _POWER.search(unit)):
        warn_input(
            f"{table.source} states no unit, so it is read as spectral power; to state one, put "
            "'power' or 'photons' in the heading of its values (in a MATLAB file, in 'units')"
        )
    return values * wavelengths
