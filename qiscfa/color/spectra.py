"""The spectral ColorChecker, illuminants and the observer, with data from colour-science."""

import functools
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qiscfa.color.illuminants import illuminant_file, measured_photons
from qiscfa.colorspace import RGB_TO_XYZ
from qiscfa.errors import InputError, check_name
from qiscfa.files.storage import PathLike

WAVELENGTHS = np.arange(380.0, 781.0)  # nanometers
_WEAKEST_COLOR = 1e-3


@functools.cache
def colour_science() -> Any:
    printing = np.get_printoptions()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import colour  # It takes seconds to import, and changes how NumPy prints.
    np.set_printoptions(**printing)
    return colour


def resample(wavelengths: np.ndarray, curves: np.ndarray) -> Tensor:
    """Curves (K, n) on `WAVELENGTHS`: (K, 401), and zero where they were not measured."""
    return torch.from_numpy(
        np.array([np.interp(WAVELENGTHS, wavelengths, c, 0, 0) for c in curves])
    )


def tabulated(distribution: Any) -> Tensor:
    return resample(distribution.wavelengths, np.atleast_2d(distribution.values.T))


def reflectances() -> Tensor:
    """The 24 patches in reading order, as Ohta measured them, then a perfect white: (25, 401)."""
    patches = colour_science().SDS_COLOURCHECKERS["ColorChecker N Ohta"].values()
    return torch.cat([*map(tabulated, patches), torch.ones(1, len(WAVELENGTHS))])


def photon_flux(illuminant: PathLike) -> Tensor:
    """Relative photons per nanometer, which are power times wavelength: (401,)."""
    if illuminant_file(illuminant) is not None:
        flux = torch.from_numpy(measured_photons(illuminant, WAVELENGTHS))
        _check_shows_color(illuminant, flux)
        return flux
    table = colour_science().SDS_ILLUMINANTS
    names = {name.lower(): name for name in table}
    power = tabulated(table[names[check_name("illuminant", str(illuminant), names)]])[0]
    return power * torch.from_numpy(WAVELENGTHS)


def _check_shows_color(illuminant: PathLike, flux: Tensor) -> None:
    """Colors are adapted to the light's white, which a laser or a sodium lamp does not have."""
    strengths = torch.linalg.svdvals((reflectances() * flux) @ observer().T)
    if strengths[2] <= _WEAKEST_COLOR * strengths[0]:
        raise InputError(f"the spectrum of {illuminant} is too narrow to show three colors")


def observer() -> Tensor:
    """The CIE 1931 color-matching functions, per photon: (3, 401)."""
    functions = colour_science().MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    return tabulated(functions) / torch.from_numpy(WAVELENGTHS)


def responses(sensitivities: Tensor, illuminant: PathLike) -> Tensor:
    """What each curve collects from each patch and from white, at most 1: (25, K)."""
    collected = (reflectances() * photon_flux(illuminant)) @ sensitivities.double().cpu().T
    return collected / collected[-1].max()


def true_colors(illuminant: PathLike) -> Tensor:
    """The patches and white in linear sRGB, after Bradford adaptation to D65: (25, 3)."""
    xyz = responses(observer(), illuminant)
    return xyz @ to_adapted_rgb(xyz[-1]).T


def to_adapted_rgb(white: Tensor) -> Tensor:
    """The matrix from XYZ to linear sRGB that takes `white` to 1, by Bradford's adaptation."""
    to_xyz = torch.tensor(RGB_TO_XYZ, dtype=torch.float64)
    adapt = colour_science().adaptation.matrix_chromatic_adaptation_VonKries(
        white.numpy(), to_xyz.sum(1).numpy(), "Bradford"
    )
    return to_xyz.inverse() @ torch.from_numpy(adapt)
