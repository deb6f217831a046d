"""Read a spectral scene as reflectances in the 31 bands of a datasheet's camera."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.color.bands import SPECTRAL_BANDS, interpolation
from qiscfa.errors import InputError, check_number
from qiscfa.files.decoders.decoded import DecodedImage
from qiscfa.files.decoders.white_level import scaled_planes
from qiscfa.files.images import Photograph, note_remarks
from qiscfa.files.spectral.cubes import SpectralHints, check_band_axis, open_cube, parse_wavelengths
from qiscfa.files.spectral.find import check_hints_apply
from qiscfa.files.storage import PathLike

STATE_WHITE = "give the value of white as --white-level"
_BANDS = np.array(SPECTRAL_BANDS, dtype=float)
_BAND_WIDTH, _FARTHEST = 10, 20  # nm
_FAINT = 0.1  # Of white. Even a dark scene usually has something brighter.


def read_spectral_scene(
    path: PathLike,
    wavelengths: str | Sequence[float] | None = None,
    *,
    white_level: float | None = None,
    band_axis: int | None = None,
    variable: str | None = None,
) -> Tensor:
    """Read a spectral scene, for a camera from `Camera.from_datasheet`.

    Values are taken as linear reflectances. Bands finer than 10 nm are averaged, and coarser ones
    interpolated. A scene with no band within 20 nm of some wavelength in the range is refused.

    Args:
        path: A folder of numbered gray images, a TIFF stack, an ENVI header, or a MATLAB, HDF5,
            .npy or .npz file.
        wavelengths: Nanometers, or "first:last:step", for a file that states none.
        white_level: The value of a perfect diffuse white, after any gains that the file states. By
            default it is an image file's largest value, ENVI's reflectance scale factor, or 1 for
            floats. For an array of unsigned integers it is the type's largest, with a note.
        band_axis: The axis of an array that holds the bands, if its shape leaves that open.
        variable: The array in a MATLAB, HDF5 or .npz file that holds several.

    Returns:
        Float32 reflectances (31, H, W), from 400 to 700 nm in steps of 10.

    >>> import numpy
    >>> numpy.save("gray.npy", numpy.full((24, 32, 16), 0.5))
    >>> read_spectral_scene("gray.npy", "400:700:20").shape
    torch.Size([31, 24, 32])
    """
    if white_level is not None:
        white_level = check_number("the white level", white_level, positive=True)
    if band_axis is not None:
        band_axis = check_band_axis(band_axis)
    check_hints_apply([Path(path)], band_axis, variable)
    stated = SpectralHints(parse_wavelengths(wavelengths), band_axis, variable)
    scene, remarks = read_reflectances(Path(path), stated, white_level)
    note_remarks(path, remarks)
    return scene


def read_reflectances(path: Path, stated: SpectralHints, white_level: float | None) -> Photograph:
    """`read_spectral_scene`, returning its warnings instead of issuing them."""
    cube = open_cube(path, stated)
    on_coverage = _check_coverage(path, cube.wavelengths)
    weights = _resampling(cube.wavelengths)
    used = np.flatnonzero(weights.any(0))  # Infrared bands are never read.
    picture = cube.read(used)
    planes, on_white = _scaled(path, picture, white_level or cube.white)
    if white_level is None and not on_white:
        on_white = _check_brightness(float(planes.max()), float(picture.pixels.max()))
    scene = np.zeros((len(_BANDS), *planes.shape[1:]), np.float32)
    # A matrix product's last bit depends on its threads, and the pixels decide the noise.
    for band, source in zip(*np.nonzero(weights[:, used]), strict=True):
        scene[band] += np.float32(weights[band, used[source]]) * planes[source]
    remarks = (*cube.remarks, *picture.remarks, *on_coverage, *on_white)
    return Photograph(torch.from_numpy(scene), remarks)


def _scaled(path: Path, picture: DecodedImage, white: float | None) -> tuple[ndarray, list[str]]:
    pixels = picture.pixels
    if white is not None or picture.white is not None or pixels.dtype.kind != "u":
        return scaled_planes(picture, path, white, STATE_WHITE)
    largest = np.iinfo(pixels.dtype).max
    planes, is_dark = scaled_planes(picture._replace(white=largest), path, None, STATE_WHITE)
    assumed = f"states no white, so {largest} is taken; if that is wrong, {STATE_WHITE}"
    return planes, is_dark or [assumed]


def _check_brightness(share: float, peak: float) -> list[str]:
    """Radiance is often stored on an arbitrary scale. `share` is the `peak` value over white."""
    if not 0 < share < _FAINT:
        return []
    percent = float(f"{100 * share:.1g}")
    step = 10.0 ** (math.floor(math.log10(peak)) - 2)  # Rounding up leaves nothing to clip.
    return [
        f"peaks at {percent:g}% of white, so it is read as dark; if its brightest value is "
        f"white, give --white-level {math.ceil(peak / step) * step:g}"
    ]


def _check_coverage(path: Path, known: ndarray) -> list[str]:
    if not len(known):
        raise InputError(f"{path} marks all of its bands as bad")
    distances = np.abs(_BANDS[:, None] - known).min(1)
    span = f"has bands from {known.min():g} to {known.max():g} nm"
    if distances.max() > _FARTHEST + 1e-6:
        raise InputError(
            f"{path} {span}, and none within {_FARTHEST} nm of {_BANDS[distances.argmax()]:g} nm; "
            "a scene must cover 400 to 700 nm"
        )
    is_short = max(known.min() - _BANDS[0], _BANDS[-1] - known.max()) > _BAND_WIDTH / 2
    return [f"{span}, and the outermost are repeated to reach 400 and 700"] if is_short else []


def _resampling(known: ndarray) -> ndarray:
    """The weights (31, known) of a scene's own bands in each of ours."""
    inside = np.count_nonzero((known >= _BANDS[0]) & (known <= _BANDS[-1]))
    if inside <= len(_BANDS):
        return interpolation(known.round(6), _BANDS)
    # Sampling fine bands would keep their noise, and miss a narrow peak.
    offsets = np.linspace(-0.5, 0.5, 41)[1::2] * _BAND_WIDTH
    fine = interpolation(known, (_BANDS[:, None] + offsets).ravel())
    return fine.reshape(len(_BANDS), len(offsets), -1).mean(1)
