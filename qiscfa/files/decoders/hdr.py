"""The formats that hold linear light: Radiance and PFM here, and OpenEXR beside them."""

import math
import re
from pathlib import Path

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.decoders import openexr
from qiscfa.files.decoders.decoded import DecodedImage, check_pixels
from qiscfa.files.decoders.primaries import XYZ, in_srgb_primaries, note_pixel_shape
from qiscfa.files.storage import PathLike

_RADIANCE_MAGIC = b"#?"
MAGIC = re.compile(b"|".join([re.escape(openexr.MAGIC), re.escape(_RADIANCE_MAGIC), rb"P[Ff]\s"]))
_RESOLUTION = re.compile(rb"([-+])([XY]) +(\d{1,18}) +([-+])(?!\2)[XY] +(\d{1,18})\n")
_PFM_HEADER = re.compile(rb"P([Ff])\s+(\d{1,18})\s+(\d{1,18})\s+([-+.\deE]{1,40})[ \r]*\n")


def is_hdr_file(path: PathLike) -> bool:
    """By its first bytes, as ENVI's headers end in .hdr too."""
    try:
        with Path(path).open("rb") as stream:
            return MAGIC.match(stream.read(4)) is not None
    except (OSError, ValueError):
        return False


def decode_hdr(content: bytes, path: PathLike) -> DecodedImage:
    """Linear float32 pixels in sRGB's primaries, from a file that starts with `MAGIC`."""
    with np.errstate(all="ignore"):  # NaN and infinity are refused when the pixels are scaled.
        if content.startswith(openexr.MAGIC):
            return openexr.decode_openexr(content, path)
        if content.startswith(_RADIANCE_MAGIC):
            return _decode_radiance(content, path)
        return _decode_pfm(content, path)


def _decode_radiance(content: bytes, path: PathLike) -> DecodedImage:
    """The library decodes the scanlines. It knows only one orientation, and no header line."""
    import imagecodecs

    text, _, body = content.partition(b"\n\n")
    header = text.decode("latin-1").split("\n")
    if (resolution := _RESOLUTION.match(body)) is None:
        raise InputError(f"{path} is damaged: its Radiance header gives no size")
    lines, length = int(resolution[3]), int(resolution[5])
    _check_size(path, lines, length)
    bare = f"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y {lines} +X {length}\n".encode()
    try:
        pixels = imagecodecs.rgbe_decode(bare + body[resolution.end() :])
    except (imagecodecs.RgbeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or in Radiance's oldest run-length code: its scanlines do not "
            "match its size"
        ) from error
    # These lines record factors that were applied to the light, and they accumulate.
    exposure = _numbers(header, "EXPOSURE", 1, path).prod()
    pixels = pixels / (exposure * _numbers(header, "COLORCORR", 3, path).prod(0)).astype(np.float32)
    if (_numbers(header, "GAMMA", 1, path) != 1).any():
        raise InputError(f"{path} states a GAMMA other than 1; save it as linear light")
    pixels = in_srgb_primaries(pixels, _radiance_primaries(header, path), path)
    remarks = note_pixel_shape(_numbers(header, "PIXASPECT", 1, path).prod())
    return DecodedImage(_upright(pixels, resolution), None, tuple(remarks))


def _values(header: list[str], name: str) -> list[str]:
    return [line.partition("=")[2].strip() for line in header if line.startswith(f"{name}=")]


def _numbers(header: list[str], name: str, count: int, path: PathLike) -> ndarray:
    """(lines, count), from each line that sets `name`. Only primaries may be 0 or less."""
    rows = [value.split() for value in _values(header, name)]
    try:
        numbers = np.array(rows, float).reshape(len(rows), count)
    except ValueError:
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all() or (name != "PRIMARIES" and (numbers <= 0).any()):
        raise InputError(f"{path} is damaged: its {name} line is not valid")
    return numbers


def _radiance_primaries(header: list[str], path: PathLike) -> tuple[float, ...] | None:
    formats = set(_values(header, "FORMAT"))
    if formats == {"32-bit_rle_xyze"}:
        return XYZ
    if others := formats - {"32-bit_rle_rgbe"}:
        raise InputError(f"{path} has the format {min(others)!r}, but only RGBE and XYZE are read")
    stated = _numbers(header, "PRIMARIES", 8, path)
    return tuple(stated[-1]) if len(stated) else None


def _upright(pixels: ndarray, resolution: re.Match[bytes]) -> ndarray:
    """Radiance's Y points up, so an upright picture is stored as -Y +X."""
    y_sign, x_sign = resolution[1], resolution[4]
    if resolution[2] == b"X":
        pixels, y_sign, x_sign = pixels.swapaxes(0, 1), x_sign, y_sign
    return pixels[:: 1 if y_sign == b"-" else -1, :: 1 if x_sign == b"+" else -1]


def _decode_pfm(content: bytes, path: PathLike) -> DecodedImage:
    """Bare floats, from the bottom row up. The sign of the scale gives their byte order.

    netpbmfile is not used, as it takes a first value that starts with a line feed for header.
    """
    header = _PFM_HEADER.match(content)
    if header is None or not 0 < abs(scale := float(header[4])) < math.inf:
        raise InputError(f"{path} is damaged: its PFM header lacks the size or the scale")
    shape = int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1
    _check_size(path, *shape[:2])
    if (found := len(content) - header.end()) != (needed := 4 * math.prod(shape)):
        raise InputError(f"{path} is damaged: it has {found:,} bytes of pixels, not {needed:,}")
    stored = np.frombuffer(content, "<f4" if scale < 0 else ">f4", offset=header.end())
    scaled = f"states a scale of {abs(scale):g}, by which its values are multiplied"
    pixels = stored.reshape(shape)[::-1] * np.float32(abs(scale))
    return DecodedImage(pixels, None, () if abs(scale) == 1 else (scaled,))


def _check_size(path: PathLike, height: int, width: int) -> None:
    if not (height and width):
        raise InputError(f"{path} is damaged: its header gives a size of 0")
    check_pixels(path, height, width)
