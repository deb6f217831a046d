"""What OpenEXR and Radiance headers both state: the primaries, and the shape of a pixel."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.storage import PathLike

# Chromaticities: x and y of red, green, blue and white.
XYZ = (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)
_SRGB = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


def in_srgb_primaries(
    pixels: ndarray, chromaticities: Sequence[float] | None, path: PathLike
) -> ndarray:
    """Linear pixels (H, W, C) in sRGB's primaries. The file's white becomes D65, unless in XYZ."""
    if chromaticities is None or pixels.shape[2] == 1:
        return pixels
    if np.allclose(chromaticities, _SRGB, atol=1e-3):
        return pixels
    x, y = np.reshape(chromaticities, (4, 2)).T
    area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    if not (np.isfinite(chromaticities).all() and abs(area) > 1e-4 and y[3] > 0):
        raise InputError(f"{path} is damaged: its primaries span no colors")
    to_xyz, srgb_to_xyz = _to_xyz(chromaticities), _to_xyz(_SRGB)
    if not np.allclose(chromaticities, XYZ, atol=1e-3):
        gains = (_BRADFORD @ srgb_to_xyz.sum(1)) / (_BRADFORD @ to_xyz.sum(1))
        to_xyz = np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD) @ to_xyz
    matrix = np.linalg.solve(srgb_to_xyz, to_xyz).astype(np.float32)
    # A matrix product's last bit depends on its threads, and the pixels decide the noise.
    red, green, blue = (pixels[..., [band]] * matrix[:, band] for band in range(3))
    return red + green + blue


def _to_xyz(chromaticities: Sequence[float]) -> ndarray:
    x, y = np.reshape(chromaticities, (4, 2)).T
    colors = np.stack([x, y, 1 - x - y])
    primaries, white = colors[:, :3], colors[:, 3] / y[3]
    return primaries * np.linalg.solve(primaries, white)


def note_pixel_shape(aspect: float) -> list[str]:
    is_square = abs(aspect - 1) < 1e-3
    return [] if is_square else [f"has a pixel aspect ratio of {aspect:g}, but is read as square"]
