"""The spectral sensitivities of the red, green and blue primaries, as quantum efficiencies."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from qiscfa.color.spectra import WAVELENGTHS, colour_science, observer, tabulated
from qiscfa.errors import InputError, check_name, warn_input
from qiscfa.files.spectral.curve_formats import read_curves, split_choice
from qiscfa.files.spectral.curves import (
    VISIBLE_BAND,
    Curves,
    as_choice,
    check_one_scale,
    list_names,
)
from qiscfa.files.storage import PathLike
from qiscfa.runtime.devices import on_the_host

_SMOOTH = ((605, 35), (540, 38), (460, 30))  # Peak and standard deviation, in nanometers.
_CAMERAS = {"nikon-5100": "Nikon 5100 (NPL)", "sigma-merrill": "Sigma SDMerill (NPL)"}
_WEAKEST_COLOR = 2e-3


@on_the_host()
def load_sensitivities(spec: PathLike = "smooth") -> Tensor:
    """The quantum efficiencies of red, green and blue, built in or from a file.

    Args:
        spec: "smooth" (three Gaussians), "nikon-5100" or "sigma-merrill" (measured cameras), "cie"
            (the color-matching functions), or a file: a table, a MATLAB file, rawtoaces JSON or
            the camspec database. A colon picks a camera, as in "camspec_database.txt:Canon 60D",
            or three curves, as in "qe.csv:R,Gr,B".

    Returns:
        Curves (3, 401) from 380 to 780 nm, with a peak of 1.

    Example:
        >>> (380 + load_sensitivities("smooth").argmax(1)).tolist()
        [605, 540, 460]
    """
    if isinstance(spec, os.PathLike) or Path(spec).suffix or Path(split_choice(spec)[0]).is_file():
        curves = _read(spec)
    elif (name := check_name("sensitivities", spec, ("smooth", *_CAMERAS, "cie"))) == "smooth":
        peaks, widths = np.array(_SMOOTH).T[..., None]
        curves = torch.from_numpy(np.exp(-0.5 * ((WAVELENGTHS - peaks) / widths) ** 2))
    elif name == "cie":
        curves = observer()
    else:  # Measured against power, so a photon's energy converts them.
        measured = colour_science().MSDS_CAMERA_SENSITIVITIES[_CAMERAS[name]]
        curves = tabulated(measured) / torch.from_numpy(WAVELENGTHS)
    return curves / curves.max()


def _read(path: PathLike) -> Tensor:
    everything = read_curves(path).with_one_green()
    named = [everything.of_letter(letter) for letter in "RGB"]
    by_name = all(len(found) == 1 for found in named)
    if not by_name and len(everything.curves) != 3:
        count = len(everything.curves)
        if count < 3:
            raise InputError(
                f"{path} has only {count} of the three curves that color needs: "
                f"{list_names(everything.names)}"
            )
        raise InputError(
            f"{path} is ambiguous: it has {count} curves ({list_names(everything.names, 20)}); "
            f"name the red, green and blue ones after the file{_example(path, everything)}"
        )
    used = tuple(found[0] for found in named) if by_name else everything.curves
    extended = dataclasses.replace(everything, curves=used).extended()
    curves = torch.from_numpy(extended.sample(WAVELENGTHS, VISIBLE_BAND))
    _check(path, curves, in_order=by_name)
    unused = [curve.name for curve in everything.curves if curve not in used]
    _note_left_out(path, unused, None if everything.per_watt else curves.max().item())
    if everything.per_watt:
        curves = curves / torch.from_numpy(WAVELENGTHS)
    return curves.clamp_min(0)


def _example(path: PathLike, table: Curves) -> str:
    """A choice of the curves that peak nearest to red, green and blue."""
    peaks = np.array([curve.wavelengths[curve.values.argmax()] for curve in table.curves])
    names = [table.names[np.abs(peaks - peak).argmin()] for peak, _ in _SMOOTH]
    if len(set(names)) < 3 or any(table.names.count(name) > 1 for name in names):
        return ", or head them R, G and B"
    return f', as in "{split_choice(path)[0]}:{as_choice(names)}"'


def _note_left_out(path: PathLike, unused: list[str], peak: float | None) -> None:
    """`peak` is the highest efficiency, or None for responses that are only relative."""
    parts = []
    if peak is not None and not np.isclose(peak, (1, 100), rtol=1e-3).any():
        parts.append("the curves' absolute efficiency is ignored, as they are scaled to peak at 1")
    if unused:
        parts.append(f"only the red, green and blue curves are used, not {list_names(unused)}")
    if parts:
        remedy = ". To use the file as it is, name it in a datasheet" if peak is not None else ""
        warn_input(f"{path}: {', and '.join(parts)}{remedy}")


def _check(path: PathLike, curves: Tensor, in_order: bool) -> None:
    """Refuse what cannot be red, green and blue. `in_order` says that their names vouch for it."""
    peaks = curves.amax(1)
    strengths = torch.linalg.svdvals(curves / curves.abs().amax(1, True).clamp_min(1e-12))
    if strengths[2] <= _WEAKEST_COLOR * strengths[0]:
        raise InputError(f"{path} cannot span color: its three curves are not independent")
    if curves.min() < -0.05 * peaks.max():
        raise InputError(f"{path} holds {curves.min():.3g}; a sensitivity cannot be negative")
    check_one_scale(path, peaks.numpy())
    centers = (curves @ torch.from_numpy(WAVELENGTHS)) / curves.sum(1)
    if not in_order and centers.diff().max() > 0:
        raise InputError(
            f"{path} is ambiguous: its curves are not in the order red, green, blue; head them R, "
            "G and B"
        )
