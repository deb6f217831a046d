"""OpenEXR pictures, through the format's own library."""

import contextlib
import io
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, first_few
from qiscfa.files.decoders.decoded import MAX_PIXELS, DecodedImage, check_pixels, unused_images
from qiscfa.files.decoders.primaries import in_srgb_primaries, note_pixel_shape
from qiscfa.files.storage import PathLike

MAGIC = b"v/1\x01"
_MAX_VALUES = 4 * MAX_PIXELS  # The library decodes every channel of every part.
_COMPLAINT = re.compile(r"(?:<python_buffer>: |Warning: Exception raised reading).*\n?")
_STREAMS = threading.Lock()


def decode_openexr(content: bytes, path: PathLike) -> DecodedImage:
    """The first part's display window, which is black where the file has no data."""
    headers = [part.header for part in _read(content, path, header_only=True)]
    _check_sizes(headers, path)
    header, names = headers[0], _color_channels(headers[0], path)
    parts = _read(content, path, header_only=False)
    if len(parts) < len(headers):  # The library drops a part that it cannot read.
        raise InputError(f"{path} is damaged: its pixels are cut short or corrupt")
    channels = {name: channel.pixels for name, channel in parts[0].channels.items()}
    if any(channels[name].dtype.kind != "f" for name in names):
        raise InputError(f"{path} holds integers, which OpenEXR keeps for labels and not for light")
    pixels = np.stack([channels[name] for name in names], -1, dtype=np.float32)
    remarks = [*unused_images(len(parts)), *note_pixel_shape(header["pixelAspectRatio"])]
    if "A" in channels and (channels["A"] < 1).any():  # Its colors are already multiplied by alpha.
        remarks.append("is partly transparent, and is read as if in front of black")
    if _size(header["dataWindow"]) != _size(header["displayWindow"]):
        remarks.append("has a data window of another size than its display window, which is used")
    pixels = _in_display_window(pixels, header, path)
    pixels = in_srgb_primaries(pixels, _chromaticities(header, path), path)
    return DecodedImage(pixels, None, tuple(remarks))


def _read(content: bytes, path: PathLike, header_only: bool) -> list[Any]:
    import OpenEXR

    try:
        with _without_complaints():
            file = OpenEXR.File(
                io.BytesIO(content), separate_channels=True, header_only=header_only
            )
    except RuntimeError as error:
        raise InputError(f"{path} is damaged: its OpenEXR header is broken") from error
    return file.parts


@contextlib.contextmanager
def _without_complaints() -> Iterator[None]:
    """The library prints its errors on both streams, where they would spoil `--json`.

    It has no switch for that. Whatever other threads print meanwhile is passed on.
    """
    printed = io.StringIO()
    with _STREAMS, tempfile.TemporaryFile() as errors:
        stderr = os.dup(2)
        os.dup2(errors.fileno(), 2)
        try:
            with contextlib.redirect_stdout(printed):
                yield
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
            errors.seek(0)
            if others := _COMPLAINT.sub("", errors.read().decode("latin-1")):
                os.write(2, others.encode("latin-1"))
            if others := _COMPLAINT.sub("", printed.getvalue()):
                sys.stdout.write(others)


def _size(window: tuple[ndarray, ndarray]) -> tuple[int, int]:
    (left, top), (right, bottom) = (corner.tolist() for corner in window)
    return bottom - top + 1, right - left + 1


def _check_sizes(headers: list[dict[str, Any]], path: PathLike) -> None:
    check_pixels(path, *_size(headers[0]["displayWindow"]))
    values = 0
    for header in headers:
        if "deep" in str(header.get("type")):
            raise InputError(f"{path} holds deep pixels, with many samples each; flatten it")
        height, width = _size(header["dataWindow"])
        check_pixels(path, height, width)
        values += height * width * len(header["channels"])
    if values > _MAX_VALUES:
        raise InputError(f"{path} holds {values:,} values, over the limit of {_MAX_VALUES:,}")


def _color_channels(header: dict[str, Any], path: PathLike) -> str:
    channels = {channel.name: channel for channel in header["channels"]}
    names = "RGB" if channels.keys() >= set("RGB") else "Y"
    if names == "Y" and channels.keys() & {"RY", "BY"}:
        raise InputError(f"{path} holds luminance and chroma; save it with channels R, G and B")
    if not channels.keys() >= set(names):
        found = first_few(list(channels), 8)
        raise InputError(f"{path} has the channels {found}, but a scene needs R, G and B, or Y")
    if any(channels[name].xSampling != 1 or channels[name].ySampling != 1 for name in names):
        raise InputError(f"{path} has subsampled channels; save it at full resolution")
    return names


def _in_display_window(pixels: ndarray, header: dict[str, Any], path: PathLike) -> ndarray:
    size = _size(header["displayWindow"])
    left, top = (header["dataWindow"][0].astype(int) - header["displayWindow"][0]).tolist()
    if (top, left) == (0, 0) and pixels.shape[:2] == size:
        return pixels
    visible = pixels[max(0, -top) : max(0, size[0] - top), max(0, -left) : max(0, size[1] - left)]
    if not visible.size:
        raise InputError(f"{path} has no pixels inside its display window")
    shown = np.zeros((*size, pixels.shape[2]), np.float32)
    shown[max(0, top) :, max(0, left) :][: visible.shape[0], : visible.shape[1]] = visible
    return shown


def _chromaticities(header: dict[str, Any], path: PathLike) -> tuple[float, ...] | None:
    """A file states its primaries as numbers, or names its color space."""
    import OpenEXR

    name = header.get("colorInteropID", "unknown")
    if "chromaticities" in header or name == "unknown":
        return header.get("chromaticities")
    if (known := OpenEXR.colorInteropIDToChromaticities(name)) is None:
        raise InputError(f"{path} is in the color space {name!r}; convert it to linear Rec. 709")
    return known
