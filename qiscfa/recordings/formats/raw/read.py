"""Camera raw files, through rawpy."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, warn_input
from qiscfa.files.decoders.decoded import check_pixels
from qiscfa.options.recording import FileOptions
from qiscfa.recordings.formats.raw.calibration import (
    color_matrix,
    repeated,
    saturation_level,
    scale_levels,
    site_colors,
)
from qiscfa.recordings.formats.raw.dng import DngTags, read_dng_tags
from qiscfa.recordings.read.types import Recording, Request

# TIFF, Panasonic's and Olympus's variants of it, Fujifilm, and Canon's CRW and CR3.
_SIGNATURES = (
    *(b"II*\0", b"MM\0*", b"IIU\0", b"IIRO", b"IIRS", b"MMOR", b"FUJIFILM"),
    *(b"II\x1a\0\0\0HEAPCCDR", b"\0\0\0\x18ftypcrx "),
)
_EXIF_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)
_MAX_STRETCH = 8


def recognizes(path: Path) -> bool:
    """Some cameras use the suffix of headerless files, so the first bytes decide."""
    with path.open("rb") as file:
        return file.read(16).startswith(_SIGNATURES)


def read(path: Path, request: Request) -> Recording:
    flags = request.flags
    if flags.order or flags.packed is not None:
        raise InputError(f"--packed and --bit-order are for photon cubes, and {path} is not one")
    for name in ("layout", "dtype", "stride", "header", "trailer"):
        if getattr(flags, name) is not None:
            raise InputError(f"--{name} is for files without a header, and {path} has one")
    if flags.turn:
        raise InputError(f"--turn contradicts {path}, which states its own filters and orientation")
    try:
        import rawpy
    except ImportError:
        raise InputError(f"reading {path} needs rawpy: pip install rawpy") from None
    try:
        with path.open("rb") as file, rawpy.imread(file) as raw:
            _check_size(path, raw.sizes, flags)
            _check_mosaic(path, raw)
            return _recording(path, raw, flags)
    except (rawpy.LibRawError, OSError) as error:
        in_bytes = error.args and isinstance(error.args[0], bytes)
        reason = error.args[0].decode() if in_bytes else error
        raise InputError(
            f"{path} is damaged, or not a camera raw file that LibRaw knows ({reason}); "
            "for a file with no header, give --shape"
        ) from error


def _check_size(path: Path, sizes: Any, flags: FileOptions) -> None:
    check_pixels(path, sizes.raw_height, sizes.raw_width)
    if flags.shape is not None and flags.shape != (sizes.height, sizes.width):
        rows, columns = flags.shape
        raise InputError(
            f"--shape {rows}x{columns} contradicts {path}, a camera raw file whose mosaic is "
            f"{sizes.height}x{sizes.width}"
        )
    aspect = sizes.pixel_aspect
    if not 1 / _MAX_STRETCH <= aspect <= _MAX_STRETCH:
        raise InputError(
            f"{path} says that its pixels are {aspect:g} times as wide as high; the limit is "
            f"{_MAX_STRETCH} either way"
        )
    check_pixels(path, round(sizes.height / min(1, aspect)), round(sizes.width * max(1, aspect)))


def _check_mosaic(path: Path, raw: Any) -> None:
    mosaic = raw.raw_image_visible
    if mosaic.ndim != 2:
        raise InputError(f"{path} holds full color at each pixel, so it has no mosaic to develop")
    if set(raw.color_desc.decode()) != set("RGB") or raw.num_colors < 3:
        raise InputError(f"{path} does not hold a mosaic of red, green and blue pixels")
    if mosaic.shape != (raw.sizes.height, raw.sizes.width):
        raise InputError(
            f"{path} holds a diagonal mosaic, or less than its stated size; only whole "
            "rectangular mosaics are read"
        )


def _recording(path: Path, raw: Any, flags: FileOptions) -> Recording:
    sizes, mosaic = raw.sizes, raw.raw_image_visible
    tags = read_dng_tags(path, (sizes.raw_height, sizes.raw_width))
    letters, black = _patterns(raw, tags)
    if flags.black_level is not None:
        black = np.full((1, 1), flags.black_level)
    white = raw.white_level if flags.white_level is None else flags.white_level
    if not -np.inf < black.max() < white < np.inf:
        raise InputError(
            f"the white level {white:g} of {path} must be finite and above its black level "
            f"{black.max():g}; check --white-level and --black-level"
        )
    clips_at = white
    if flags.white_level is None:
        clips_at = saturation_level(mosaic, letters, black.max(), white)
    values = scale_levels(mosaic, black, clips_at)

    choices = (raw.camera_whitebalance[:3], raw.daylight_whitebalance[:3], (1.0, 1.0, 1.0))
    balance = next(tuple(gains) for gains in choices if all(0 < gain < np.inf for gain in gains))
    matrix = color_matrix(raw)  # Last, since it may overwrite the mosaic.
    if matrix is None:
        warn_input(f"no color matrix is known for {path}; its colors are the sensor's own")
    if tags is not None and tags.has_gain_map:
        warn_input(f"{path} has a gain map, which is not applied; corners may be dark or tinted")
    spelled = "/".join("".join(row) for row in letters)
    return Recording(
        str(path),
        values[None],
        scaled=True,
        letters=spelled,
        white_balance=balance,
        matrix=matrix,
        orientation=_EXIF_OF_FLIP[sizes.flip % 8],
        pixel_aspect=sizes.pixel_aspect,
        layout=f"camera raw, {spelled}, {_describe_levels(black, white, clips_at)}",
    )


def _patterns(raw: Any, tags: DngTags | None) -> tuple[ndarray, ndarray]:
    """The CFA's letters (M, N) and the black level of each pixel, from the first visible one."""
    sizes, colors = raw.sizes, site_colors(raw)
    letters = np.array(list(raw.color_desc.decode()))[colors]
    blacks: tuple[ndarray, ...] = (np.array(raw.black_level_per_channel)[colors],)
    start = (0, 0)
    if tags is not None:
        # LibRaw may leave out the active area's first rows and columns.
        skipped = (sizes.top_margin - tags.corner[0], sizes.left_margin - tags.corner[1])
        letters = np.roll(tags.letters, (-skipped[0], -skipped[1]), (0, 1))
        if tags.blacks:
            blacks, start = tags.blacks, skipped
    black = np.zeros((1, 1), np.float32)
    for pattern in blacks:
        tile = _smallest_tile(pattern.astype(np.float32))
        black = black + repeated(tile, (sizes.height, sizes.width), start)
    return _smallest_tile(letters), black


def _smallest_tile(pattern: ndarray) -> ndarray:
    rows, columns = (
        next(n for n in range(1, length + 1) if (np.roll(pattern, n, axis) == pattern).all())
        for axis, length in enumerate(pattern.shape)
    )
    return pattern[:rows, :columns]


def _describe_levels(black: ndarray, white: float, clips_at: float) -> str:
    low, high = black.min(), black.max()
    blacks = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    stated = "" if clips_at == white else f" (where it clips; the file says {white:g})"
    return f"black {blacks}, white {clips_at:g}{stated}"
