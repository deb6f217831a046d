"""An illuminant in photons, and conversions between reflectances and linear sRGB under it."""

import functools
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from qiscfa.color.bands import SPECTRAL_BANDS, VISIBLE, interpolation
from qiscfa.color.spectra import (
    WAVELENGTHS,
    colour_science,
    observer,
    photon_flux,
    reflectances,
    tabulated,
    to_adapted_rgb,
)
from qiscfa.files.storage import PathLike
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.torch_private import outside_transforms

_LUMENS_PER_WATT = 683.0
_JOULE_NANOMETERS = 6.62607015e-34 * 2.99792458e17  # A photon's energy times its wavelength.
_SQUARE_MICROMETER = 1e-12
_IN_VISIBLE = np.isin(WAVELENGTHS, VISIBLE)


class Light(NamedTuple):
    """Linear maps on the 31 bands of a reflectance, under one illuminant.

    `photons` (301, 31) gives the photons a second on a square micrometer at each of the `VISIBLE`
    wavelengths, for each lux that a white would put there. `to_rgb` (3, 31) gives linear sRGB,
    adapted so that white is 1, and `lift` (31, 3) the likeliest reflectance of such a color.
    """

    photons: ndarray
    to_rgb: ndarray
    lift: ndarray

    @property
    def checksum(self) -> str:
        """Of the spectrum, rounded so that it is the same on every machine."""
        levels = np.rint(1e6 * self.photons / self.photons.max()).astype("<i4")
        return f"{zlib.crc32(levels.tobytes()):08x}"


@on_the_host()
@outside_transforms()
def light_of(illuminant: PathLike) -> Light:
    return _light_of_flux(photon_flux(illuminant).numpy().tobytes())


@functools.lru_cache(maxsize=8)
def _light_of_flux(spectrum: bytes) -> Light:
    """Cached by the spectrum and not by its name, since a file may change."""
    flux, matching = np.frombuffer(spectrum), observer().numpy()
    lux = _LUMENS_PER_WATT * _JOULE_NANOMETERS * (flux @ matching[1])
    trapezoid = np.r_[0.5, np.ones(len(VISIBLE) - 2), 0.5]
    per_lux = flux[_IN_VISIBLE] * trapezoid * (_SQUARE_MICROMETER / lux)
    photons = per_lux[:, None] * interpolation(np.array(SPECTRAL_BANDS), VISIBLE)
    to_xyz = matching[:, _IN_VISIBLE] @ photons
    to_xyz /= to_xyz[1].sum()
    to_rgb = to_adapted_rgb(torch.from_numpy(to_xyz.sum(1))).numpy() @ to_xyz
    return Light(photons, to_rgb, _lift(to_rgb))


def _lift(to_rgb: ndarray) -> ndarray:
    """Least squares from color to reflectance, which is exact for gray and keeps the color."""
    samples = _surfaces()
    colors = samples @ to_rgb.T
    # Green stands for the gray part, so only two differences from it are left to fit.
    differences = np.array([[1, -1, 0], [0, -1, 1]])
    spectra = np.linalg.lstsq(colors @ differences.T, samples - colors[:, 1:2])[0]
    return np.array([0, 1, 0]) + spectra.T @ differences


def _surfaces() -> ndarray:
    """The ColorChecker and the 99 samples of CIE 224:2017: (123, 31)."""
    colour = colour_science()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        samples = colour.quality.cfi2017.load_TCS_CIE2017(colour.SpectralShape(380, 780, 5))
    spectra = torch.cat([reflectances()[:-1], tabulated(samples)]).numpy()
    return spectra[:, np.isin(WAVELENGTHS, SPECTRAL_BANDS)]
