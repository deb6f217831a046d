"""Files of bare numbers, whose layout the flags give."""

import dataclasses
from pathlib import Path

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, check_integer, check_name
from qiscfa.files.decoders.decoded import check_pixels
from qiscfa.files.storage import file_size
from qiscfa.options.recording import DTYPES, FileOptions
from qiscfa.recordings.formats import mipi
from qiscfa.recordings.formats.raw import read as camera_raw
from qiscfa.recordings.read.cubes import PhotonCube
from qiscfa.recordings.read.types import Recording, Request

SUFFIXES = (".bin", ".raw", ".dat")
# The rows, columns and bit order of known sensors' cubes.
LAYOUTS = {"spad512": (512, 512, "big"), "swissspad2": (256, 512, "little")}
_USUAL_TRAILERS = {"spad512": 4}  # Bytes that some of a sensor's files end with.


def read(path: Path, request: Request) -> Recording:
    if camera_raw.recognizes(path):  # It has a header after all, which the flags must agree with.
        return camera_raw.read(path, request)
    flags = request.flags
    if flags.layout is not None:
        flags = _flags_of_layout(path, check_name("layout", flags.layout, LAYOUTS), flags)
    if flags.shape is None:
        raise InputError(
            f"{path} has no header: give --shape ROWSxCOLUMNS, or --layout {' or '.join(LAYOUTS)}"
        )
    check_pixels(path, *flags.shape)
    type_name = (
        None if flags.dtype is None else check_name("dtype", flags.dtype, DTYPES | mipi.BITS)
    )
    if flags.order or flags.packed:
        cube, kind = _packed_cube(path, flags.shape, type_name, flags)
    elif flags.packed is False:
        cube, kind = _unpacked_cube(path, flags.shape, type_name or "uint8", flags)
    else:
        return _one_frame(path, flags.shape, type_name or "uint16", flags)
    return dataclasses.replace(cube.summed(request), layout=_describe(kind, flags))


def _flags_of_layout(path: Path, layout: str, flags: FileOptions) -> FileOptions:
    """The flags that a known sensor stands for. Its bit order, header and trailer may change."""
    height, width, order = LAYOUTS[layout]
    for flag, stated, own in (
        ("--shape {}x{}".format(*flags.shape or (height, width)), flags.shape, (height, width)),
        (f"--stride {flags.stride}", flags.stride, width // 8),
        ("--unpacked", flags.packed, True),
    ):
        if stated not in (None, own):
            raise InputError(
                f"{flag} contradicts --layout {layout}, which is {height}x{width} in packed bits"
            )
    trailer, left_over = flags.trailer, _payload(path, flags) % (height * width // 8)
    if trailer is None and left_over == _USUAL_TRAILERS.get(layout):
        trailer = left_over
    return dataclasses.replace(
        flags, shape=(height, width), bit_order=flags.order or order, trailer=trailer
    )


def _packed_cube(
    path: Path, size: tuple[int, int], type_name: str | None, flags: FileOptions
) -> tuple[PhotonCube, str]:
    height, width = size
    if flags.packed is False:
        raise InputError("--bit-order is for packed bits, and contradicts --unpacked")
    if type_name not in (None, "uint8"):
        raise InputError(
            f"--dtype {type_name} contradicts the packed bits that --layout, --packed or "
            "--bit-order states"
        )
    if not flags.order:
        raise InputError(
            f"{path} does not say which bit comes first; give --bit-order big or little"
        )
    if width % 8:
        raise InputError(f"a packed cube's width must be a multiple of 8, got {width}")
    frames = _open_rows(path, height, width // 8, flags)[..., None]
    return PhotonCube(str(path), frames, 2, flags.order), f"packed bits in {flags.order} order"


def _unpacked_cube(
    path: Path, size: tuple[int, int], type_name: str, flags: FileOptions
) -> tuple[PhotonCube, str]:
    if type_name in mipi.BITS:
        raise InputError(f"--dtype {type_name} is one frame, and contradicts --unpacked")
    dtype = np.dtype(DTYPES[type_name])
    frames = _open_rows(path, size[0], size[1] * dtype.itemsize, flags).view(dtype)
    return PhotonCube(str(path), frames[..., None], None), f"unpacked {type_name}"


def _one_frame(path: Path, size: tuple[int, int], type_name: str, flags: FileOptions) -> Recording:
    (height, width), bits = size, mipi.BITS.get(type_name)
    row = mipi.row_bytes(width, bits) if bits else width * np.dtype(DTYPES[type_name]).itemsize
    stored, expected = _payload(path, flags), height * _stride(row, flags)
    if stored != expected:
        advice = "Check --shape and --dtype."
        if stored % height == 0 and row <= stored // height < 2 * row:
            advice += f" If each row is padded, give --stride {stored // height}."
        if 0 < stored - expected < expected:
            advice += f" {_advice_on_extra_bytes(stored - expected, flags)}"
        raise InputError(
            f"{_size_in_words(path, flags)}, but the stated shape {height}x{width} of {type_name} "
            f"takes {expected:,}. {advice} If the file holds several frames, give --bit-order for "
            "packed bits, or else --unpacked"
        )
    rows = _open_rows(path, height, row, flags)
    values = mipi.unpack(rows[0], width, bits)[None] if bits else rows.view(DTYPES[type_name])
    return Recording(
        str(path),
        values,
        needs_levels=bool(bits) or path.suffix.lower() in SUFFIXES,
        layout=_describe(f"MIPI {type_name.upper()}" if bits else type_name, flags),
    )


def _open_rows(path: Path, height: int, row: int, flags: FileOptions) -> ndarray:
    """A read-only memory map (T, height, row) of the bytes, without header, padding or trailer."""
    stored, stride = _payload(path, flags), _stride(row, flags)
    frames, left_over = divmod(stored, height * stride)
    if left_over:
        advice = _advice_on_extra_bytes(left_over, flags) if frames else "It may be truncated."
        raise InputError(
            f"{_size_in_words(path, flags)}, which is not a whole number of frames of the stated "
            f"shape ({height * stride:,} bytes each). {advice} Otherwise the shape is wrong, or "
            "padded rows need --stride"
        )
    return np.memmap(path, np.uint8, "r", flags.header or 0, (frames, height, stride))[..., :row]


def _payload(path: Path, flags: FileOptions) -> int:
    """The number of bytes between the header and the trailer."""
    size = file_size(path)
    size -= check_integer(f"--header of {path}", flags.header or 0, 0, size - 1)
    return size - check_integer(f"--trailer of {path}", flags.trailer or 0, 0, size - 1)


def _stride(row: int, flags: FileOptions) -> int:
    if flags.stride is None:
        return row
    return check_integer(f"--stride, for rows of {row} bytes,", flags.stride, row)


def _size_in_words(path: Path, flags: FileOptions) -> str:
    skipped = " and ".join(end for end in ("header", "trailer") if getattr(flags, end))
    return f"{path} has {_payload(path, flags):,} bytes" + (skipped and f" besides its {skipped}")


def _advice_on_extra_bytes(extra: int, flags: FileOptions) -> str:
    """The size cannot show at which end they are, and the wrong end shifts the picture."""
    return (
        f"If the {extra:,} extra bytes are at the file's start, give --header "
        f"{extra + (flags.header or 0)}; if they are at its end, as in a truncated file, give "
        f"--trailer {extra + (flags.trailer or 0)}. The wrong one of the two shifts the picture."
    )


def _describe(kind: str, flags: FileOptions) -> str:
    stride = f", {flags.stride} bytes a row" if flags.stride else ""
    header = f", a header of {flags.header} bytes" if flags.header else ""
    trailer = f", a trailer of {flags.trailer} bytes" if flags.trailer else ""
    return f"headerless, {kind}{stride}{header}{trailer}"
