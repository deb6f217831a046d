"""Scale a picture's values so that white is 1, and refuse values that are no photograph."""

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.decoders.decoded import DecodedImage
from qiscfa.files.storage import PathLike

# As shares of white. Resampling and sharpening overshoot [0, 1], but by less than `_FAR`.
_SLIGHT, _FAR = 0.01, 0.5
_MIDDLE_GRAY, _MAX_STOPS = 0.18, 5
_BRIGHTEST = 1e9  # Times white. The sun is below it, and squares stay finite.
_SENSOR_DEPTHS = (8, 10, 12, 14, 16, 20, 24)


def scaled_planes(
    picture: DecodedImage, path: PathLike, white_level: float | None, remedy: str
) -> tuple[ndarray, list[str]]:
    """Float32 planes (C, H, W), and remarks on their range. `remedy` tells how to state white."""
    pixels = picture.pixels
    low, high = _finite_range(pixels, path)
    if white_level is not None:
        remarks = _check_stated_white(picture, path, low, high, white_level)
    elif picture.white is None:
        remarks = _check_unit_range(pixels, path, low, high, remedy)
    else:
        remarks = _unused_bits(high, picture.white, remedy)
    if white_level is not None and remarks:
        pixels = pixels.astype(np.float64).clip(0, white_level)
    planes = np.array(np.moveaxis(pixels, -1, 0), dtype=np.float32, order="C")
    planes /= white_level or picture.white or 1
    return planes, remarks


def light_planes(
    picture: DecodedImage, path: PathLike, white_level: float | None, remedy: str
) -> tuple[ndarray, list[str]]:
    """As `scaled_planes`, for linear light: highlights stay above 1, and nothing is below 0."""
    pixels, white = picture.pixels, white_level or 1
    if pixels.dtype.kind != "f" and white_level is None:
        return scaled_planes(picture, path, None, remedy)
    low, high = _finite_range(pixels, path)
    if high > _BRIGHTEST * white:
        raise InputError(f"{path} holds values up to {high:g}, too far above white; {remedy}")
    planes = np.array(np.moveaxis(pixels, -1, 0), dtype=np.float32, order="C")
    remarks = []
    if low < 0:  # Noise and colors outside sRGB's gamut leave a little below 0.
        below, above = (np.abs(planes[sign * planes > 0]).sum(dtype=float) for sign in (-1, 1))
        if below > _FAR * above:
            raise _far_below_black(path, low, high)
        if below > _SLIGHT * above:
            remarks.append(f"holds negative values down to {low:g}, which are read as 0")
        planes.clip(0, None, out=planes)
    if white_level is None:
        remarks += _check_exposure(planes, remedy)
    planes /= white
    return planes, remarks


def _check_exposure(planes: ndarray, remedy: str) -> list[str]:
    """A file in physical units may be far from a photograph's exposure."""
    gray = planes.mean(0)
    typical = float(np.median(gray[gray > 0])) if gray.any() else _MIDDLE_GRAY
    if abs(np.log2(typical / _MIDDLE_GRAY)) <= _MAX_STOPS:
        return []
    return [
        f"has a median of {typical:.3g} where white is 1, so it is read as very "
        f"{'dark' if typical < _MIDDLE_GRAY else 'bright'}; a white of "
        f"{typical / _MIDDLE_GRAY:.4g} would make that middle gray: {remedy}"
    ]


def _finite_range(pixels: ndarray, path: PathLike) -> tuple[float, float]:
    low, high = float(pixels.min()), float(pixels.max())
    if not np.isfinite([low, high]).all():
        count = np.count_nonzero(~np.isfinite(pixels))
        raise InputError(f"{path} holds NaN or infinity, in {count:,} of {pixels.size:,} values")
    return low, high


def _check_unit_range(
    pixels: ndarray, path: PathLike, low: float, high: float, remedy: str
) -> list[str]:
    span = f"from {low:g} to {high:g}"
    if pixels.dtype.kind == "i":
        raise InputError(f"{path} holds signed integers {span}, with no white level; {remedy}")
    if high > 1 + _FAR and low >= -_FAR * high:
        raise InputError(f"{path} holds values {span}, far outside [0, 1]; {remedy}")
    if low < -_FAR:
        raise _far_below_black(path, low, high)
    if low < -_SLIGHT or high > 1 + _SLIGHT:
        return [f"holds values {span}, outside [0, 1], and they are used as they are"]
    return []


def _check_stated_white(
    picture: DecodedImage, path: PathLike, low: float, high: float, white: float
) -> list[str]:
    if picture.white is not None and white > picture.white:
        raise InputError(
            f"{path} can hold no value above {picture.white}, so its white level is not {white:g}"
        )
    if low < -_FAR * white:
        raise _far_below_black(path, low, high)
    if low >= 0 and high <= white:
        return []
    span = f"holds values from {low:g} to {high:g}"
    if np.mean(picture.pixels > white) > 0.5:
        raise InputError(f"{path} {span}, most of them above the white level of {white:g}")
    return [f"{span}, which are clipped to [0, {white:g}]"]


def _far_below_black(path: PathLike, low: float, high: float) -> InputError:
    return InputError(
        f"{path} holds values from {low:g} to {high:g}, but light is not negative; "
        "shift them so that black is 0"
    )


def _unused_bits(high: float, white: int, remedy: str) -> list[str]:
    """Cameras put 10, 12 or 14 bits in a file of 16, where they would pass for a dark scene."""
    depth = next((bits for bits in _SENSOR_DEPTHS if high < 2**bits), None)
    if depth is None or high == 0 or white < 2**16 - 1 or 2**depth > white:
        return []
    return [
        f"has no value above {high:.0f} of {white}, so it is read as dark; "
        f"if it holds {depth}-bit data, whose white is {2**depth - 1}, {remedy}"
    ]
