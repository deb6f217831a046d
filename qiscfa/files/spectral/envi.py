"""ENVI's spectral images: a text header beside a file of bare numbers."""

import glob
import gzip
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, first_few
from qiscfa.files import suffixes
from qiscfa.files.arrays import check_decoded, decoding
from qiscfa.files.calibration import Calibration
from qiscfa.files.spectral.envi_header import Header, is_header
from qiscfa.files.spectral.wavelength_units import in_nanometers
from qiscfa.files.storage import file_size

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {
    "bsq": ("bands", "lines", "samples"),
    "bil": ("lines", "bands", "samples"),
    "bip": ("lines", "samples", "bands"),
}
_USUAL_SUFFIXES = ("", ".raw", ".img", ".dat", ".bin", ".cube", ".bsq", ".bil", ".bip")
# Previews, notes and other formats that often share the name of a header.
_NOT_DATA = (
    *(*suffixes.READ, *suffixes.HDR, *suffixes.ARRAYS),
    *(".csv", ".enp", ".json", ".log", ".md", ".ovr", ".prj", ".sta", ".txt", ".xml", ".zip"),
)
_OTHER_FILE_TYPES = re.compile("library|classification|meta|virtual|fft|tiff|hdf|jpeg|png|bmp")


class Envi(NamedTuple):
    """`planes` (bands, H, W) map the file. `good` marks the bands that the header does not reject.

    `white` is the calibrated value of a reflectance of 1.
    """

    planes: ndarray
    wavelengths: ndarray | None
    good: ndarray | None
    white: float | None
    calibration: Calibration
    remarks: tuple[str, ...]


def find_header(path: Path) -> Path | None:
    """The header that `path` is, or that describes it."""
    if path.suffix.lower() == ".hdr":
        names = [path]
    elif path.suffix.lower() in _NOT_DATA or not path.name:
        return None
    else:
        stems = (path, path.with_suffix(""))
        names = [Path(f"{stem}{suffix}") for stem in stems for suffix in (".hdr", ".HDR")]
    return next((name for name in names if is_header(name)), None)


def find_data(path: Path) -> list[Path]:
    """The files that may hold the data, when `path` is a header or is itself the data."""
    if path.suffix.lower() != ".hdr":
        return [path]
    stem = path.with_suffix("")
    for suffix in _USUAL_SUFFIXES:
        for name in (Path(f"{stem}{suffix}"), Path(f"{stem}{suffix.upper()}")):
            if name.is_file():
                return [name]
    others = sorted(path.parent.glob(f"{glob.escape(stem.name)}.*"))
    return [name for name in others if name.is_file() and find_header(name) == path != name]


def open_envi(header_path: Path, candidates: list[Path]) -> Envi:
    """`candidates` are those of `find_data`."""
    header = Header(header_path)
    _check_is_plain(header)
    planes, remarks = _read_planes(header, candidates)
    if (wavelengths := header.per_band("wavelength")) is not None:
        wavelengths = in_nanometers(header_path, wavelengths, header.text("wavelength units", ""))
    white, good = header.number("reflectance scale factor"), header.per_band("bbl")
    if white is not None and not 0 < white < math.inf:
        raise InputError(f"the reflectance scale factor of {header_path} is {white:g}, not above 0")
    if "byte order" not in header.fields and planes.itemsize > 1:
        remarks += ("states no byte order, and is read as little-endian",)
    good = None if good is None else good > 0
    return Envi(planes, wavelengths, good, white, _calibration(header), remarks)


def _check_is_plain(header: Header) -> None:
    """Refuse the fields that put anything but one block of numbers in the file."""
    if _OTHER_FILE_TYPES.search(kind := header.text("file type", "")):
        raise InputError(
            f"the file type of {header.path} is {kind}, but only ENVI Standard is read"
        )
    framed = [f"{size} frame offsets" for size in ("major", "minor")]
    unread = [name for name in framed if header.numbers(name).any()]
    if unread := unread + [name for name in ("read procedures",) if name in header.fields]:
        raise InputError(f"{header.path} has {unread[0]}, which are not supported")


def _calibration(header: Header) -> Calibration:
    """The gains that lead to reflectance, or else the general ones, which often give radiance."""
    blank = header.number("data ignore value")
    calibration = Calibration(blanks=() if blank is None else (blank,))
    for kind in ("data reflectance", "data"):
        gain, offset = (header.per_band(f"{kind} {part} values") for part in ("gain", "offset"))
        calibration = calibration._replace(
            gain=1.0 if gain is None else gain, offset=0.0 if offset is None else offset
        )
        if not np.isfinite(calibration.gain + calibration.offset).all():
            raise InputError(f"the {kind} gain or offset values of {header.path} are not finite")
        if calibration.rescales:
            break
    return calibration


def _read_planes(header: Header, candidates: list[Path]) -> tuple[ndarray, tuple[str, ...]]:
    path, interleave, kind = header.path, header.text("interleave"), header.integer("data type", 1)
    if interleave not in _AXES:
        raise InputError(f"the interleave of {path} is {interleave}, not bsq, bil or bip")
    if kind not in _TYPES:
        raise InputError(f"the data type of {path} is {kind}, which is not a type of real numbers")
    dtype = np.dtype(_TYPES[kind]).newbyteorder(">" if _switch(header, "byte order") else "<")
    shape = tuple(header.integer(axis, 1) for axis in _AXES[interleave])
    start, data = header.integer("header offset", 0, default=0), _only(path, candidates)
    size = math.prod(shape) * dtype.itemsize
    if _switch(header, "file compression"):
        check_decoded(data, start + size, "unpack it with gzip, and set file compression to 0")
        with decoding(data, "gzip data"), gzip.open(data) as file:
            content = file.read(start + 2 * size)
        remarks = _check_size(header, data, len(content), start, shape, dtype)
        values = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape)
    else:
        remarks = _check_size(header, data, file_size(data), start, shape, dtype)
        values = np.memmap(data, dtype, "r", start, shape)
    return np.moveaxis(values, _AXES[interleave].index("bands"), 0), remarks


def _switch(header: Header, name: str) -> bool:
    if (value := header.integer(name, 0, default=0)) > 1:
        raise InputError(f"the {name} of {header.path} is {value}, but it must be 0 or 1")
    return bool(value)


def _only(header: Path, candidates: list[Path]) -> Path:
    if not candidates:
        raise InputError(f"{header} has no data file beside it, such as {header.stem}.raw or .img")
    if len(candidates) > 1:
        names = first_few([path.name for path in candidates], 5)
        raise InputError(f"{header} could describe any of {names}; give the data file in its place")
    return candidates[0]


def _check_size(
    header: Header, data: Path, size: int, start: int, shape: tuple[int, ...], dtype: np.dtype
) -> tuple[str, ...]:
    """Bytes after the image are passed over, unless they suggest that the header is wrong."""
    image = math.prod(shape) * dtype.itemsize
    if not (extra := size - start - image):
        return ()
    mismatch = f"{data} has {size:,} bytes, but {header.path.name} describes {start + image:,}"
    fits_other_shape = any(extra % (image // length) == 0 for length in shape)
    if extra < 0 or fits_other_shape or not header.text("file type", "envi").startswith("envi"):
        raise InputError(
            f"{mismatch}; check its samples, lines, bands, data type and header offset"
        )
    return (
        f"leaves out the last {extra:,} bytes of {data.name}; if the extra bytes come before the "
        f"image, set header offset = {start + extra}",
    )
