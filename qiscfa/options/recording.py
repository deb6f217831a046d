"""The flags that describe a sensor's file, and the picture to make of it."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from qiscfa.errors import InputError, check_name, check_number
from qiscfa.options.flags import (
    Flag,
    FlagGroup,
    parse_pair,
    parse_triple,
    split_parts,
    whole_number,
)

DTYPES = {"uint8": "u1", "uint16": "<u2", "uint16be": ">u2", "uint32": "<u4", "float32": "<f4"}

Range = tuple[int | None, int | None]  # The first index and the one after the last; None is open.

_parse_shape = functools.partial(parse_pair, example="1080x1920", least=1)
_parse_offset = functools.partial(parse_pair, example="1,0")
_flag = functools.partial(Flag, panel="The file")


def _parse_axes(flag: str, given: Any) -> str:
    """The letters in their order, of which y and x stand for h and w."""
    letters = "".join(map(str, split_parts(given, r"\s,"))).lower()
    letters = letters.replace("y", "h").replace("x", "w")
    if "".join(sorted(letters)) not in ("hw", "chw", "htw", "chtw"):
        raise InputError(
            f"{flag} names h and w, and t and c if there are such axes, once each, as in thw "
            f"or hwct; got {given!r}"
        )
    return letters


def _as_range(given: Any) -> Range | None:
    """None unless it is START:STOP, a slice or a pair."""
    is_slice = isinstance(given, slice) and given.step is None
    parts = (
        [given.start, given.stop] if is_slice else split_parts(":" if given == "" else given, ":,")
    )
    stated = [part for part in parts if part is not None and str(part).strip()]
    if len(parts) != 2 or None in map(whole_number, stated):
        return None
    return whole_number(parts[0]), whole_number(parts[1])


def _parse_range(flag: str, given: Any) -> Range:
    if (ends := _as_range(given)) is None:
        raise InputError(f"{flag} is START:STOP, such as 0:500; got {given!r}")
    return ends


def _parse_crop(flag: str, given: Any) -> tuple[Range, Range]:
    match [_as_range(part) for part in split_parts(given)]:
        case [tuple() as rows, tuple() as columns]:
            return rows, columns
    raise InputError(
        f"{flag} takes the rows and the columns to keep, each as START:STOP, such as 2:,:496; "
        f"got {given!r}"
    )


@dataclass(frozen=True)
class FileOptions(FlagGroup):
    layout: Annotated[str | None, _flag("A headerless cube: spad512 or swissspad2.")] = None
    shape: Annotated[
        tuple[int, int] | None,
        _flag("Of a frame, as it is stored.", metavar="ROWSxCOLUMNS", parse=_parse_shape),
    ] = None
    dtype: Annotated[
        str | None, _flag("uint8, uint16 (default), uint16be, uint32, float32, raw10, raw12.")
    ] = None
    stride: Annotated[int | None, _flag("Bytes from row to row of a headerless file.")] = None
    header: Annotated[
        int | None, _flag("Bytes to skip at a headerless file's start.", metavar="BYTES")
    ] = None
    trailer: Annotated[int | None, _flag("Bytes to leave out at a headerless file's end.")] = None
    variable: Annotated[str | None, _flag("The array in a MATLAB, HDF5 or .npz file.")] = None
    axes: Annotated[
        str | None,
        _flag("Order of time, height, width and color, such as thw or hwt.", parse=_parse_axes),
    ] = None
    packed: Annotated[
        bool | None, _flag("Eight pixels to a byte?", names=("--packed/--unpacked",))
    ] = None
    packed_axis: Annotated[str | None, _flag("The axis that is packed: t, h or w.")] = None
    bit_order: Annotated[
        str | None, _flag("First pixel's bit: big (most significant) or little.")
    ] = None
    frame_range: Annotated[
        Range | None,
        _flag("Use only these frames.", metavar="START:STOP", parse=_parse_range),
    ] = None
    crop: Annotated[
        tuple[Range, Range] | None,
        _flag(
            "Keep these rows and columns, as in 2:,:496.", metavar="ROWS,COLUMNS", parse=_parse_crop
        ),
    ] = None
    turn: Annotated[
        int | None, _flag("Turn frames left before the CFA is laid on them.", metavar="DEGREES")
    ] = None
    hot_pixels: Annotated[
        Path | None, _flag("A mask that is nonzero at bad pixels, or auto to find them.")
    ] = None
    offset: Annotated[
        tuple[int, int] | None,
        _flag(
            "Where the file's first pixel lies on the CFA.",
            metavar="ROW,COLUMN",
            parse=_parse_offset,
        ),
    ] = None
    hit_rate: Annotated[
        float | None,
        _flag("Values are hit rates, and this one is a hit in every frame.", metavar="FULL"),
    ] = None
    white_level: Annotated[float | None, _flag("Values are linear, with white here.")] = None
    black_level: Annotated[float | None, _flag("With --white-level. Default: 0.")] = None

    @property
    def order(self) -> str | None:
        return self.bit_order and check_name("bit order", self.bit_order, ("big", "little"))

    @property
    def states_packing(self) -> bool:
        return bool(self.packed or self.order or self.packed_axis)

    @property
    def quarter_turns(self) -> int:
        if (self.turn or 0) % 90:
            raise InputError(f"--turn takes 90, 180 or 270 degrees, got {self.turn}")
        return (self.turn or 0) // 90 % 4

    @property
    def span(self) -> Range:
        """The first frame to sum, and the one after the last."""
        return self.frame_range or (None, None)


def _parse_balance(flag: str, given: Any) -> tuple[float, ...] | str:
    if isinstance(given, str) and given == "auto":
        return given
    gains = parse_triple(flag, given)
    return tuple(check_number("a white-balance gain", gain, positive=True) for gain in gains)


@dataclass(frozen=True)
class PictureOptions(FlagGroup):
    white_balance: Annotated[
        tuple[float, ...] | str | None,
        Flag("Gains as R,G,B, or auto for a gray mean.", metavar="R,G,B", parse=_parse_balance),
    ] = None
    linear: Annotated[
        bool, Flag("Write linear light in 16 bits, not 8-bit sRGB.", names=("--linear",))
    ] = False
    align: Annotated[
        bool,
        Flag("Align a cube's frames, for a sharp picture of the middle one.", names=("--align",)),
    ] = False
    blocks: Annotated[
        int | None,
        Flag(
            "With --align: how many sums of frames are aligned. Default: 64, or up to 128 frames."
        ),
    ] = None
