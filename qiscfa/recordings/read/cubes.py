"""Photon cubes: stacks of frames that stay in their files and are summed in blocks."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.decoders.decoded import check_pixels
from qiscfa.files.lazy_arrays import Array, blocks, sample
from qiscfa.files.storage import PathLike, atomic_write
from qiscfa.recordings.read.layout_detection import is_binary, is_black_and_white
from qiscfa.recordings.read.types import Recording, Request

AXES = "thwc"
AXIS_NAMES = {"t": "time", "h": "the height", "w": "the width", "c": "the channels"}


@dataclass(frozen=True)
class PhotonCube:
    """Frames (T, H, W, C), of which `packed_axis`, if any, holds eight pixels in a byte.

    `axes` are the letters of the stored axes, where they are fewer or in another order. `sizes`
    gives the true length of the axes that are padded.
    """

    name: str
    frames: Array
    packed_axis: int | None
    bit_order: str = "big"
    axes: str = AXES
    sizes: Mapping[str, int] = field(default_factory=dict)

    @property
    def padded_shape(self) -> list[int]:
        """(T, H, W, C), unpacked."""
        stored = dict(zip(self.axes, self.frames.shape, strict=True))
        return [stored.get(letter, 1) * self._per_value(letter) for letter in AXES]

    def summed(self, request: Request) -> Recording:
        length = self.sizes.get("t", self.padded_shape[0])
        one_bit = self.packed_axis is not None or self.frames.dtype == bool
        if one_bit and request.top > 1:
            raise InputError(f"{self.name} holds frames of one bit, which --bits contradicts")
        span, per_page = _span(self.name, length, request), request.frames or 1
        top = request.top * per_page
        return Recording(
            self.name,
            self._total(span if request.needs_sum else span[:1], top),
            len(span) * per_page,
            layout=self._describe(one_bit, top),
            pages=length,
            binary=one_bit or top == 1 or is_binary(sample(self.frames)),
            span=span,
            sum_pages=functools.partial(self._total, top=top),
        )

    def _per_value(self, letter: str) -> int:
        return 8 if AXES.index(letter) == self.packed_axis else 1

    def _describe(self, one_bit: bool, top: int) -> str:
        if self.packed_axis is None:
            return f"unpacked, levels 0 to {1 if one_bit else top}"
        first = "most" if self.bit_order == "big" else "least"
        return f"packed along {AXIS_NAMES[AXES[self.packed_axis]]}, {first} significant bit first"

    def _total(self, span: range, top: int) -> ndarray:
        """Counts (C, H, W) over a range of pages, whose levels run up to `top`."""
        _, height, width, channels = self.padded_shape
        check_pixels(self.name, height, width * channels)
        kind = np.uint32 if len(span) * top < 2**32 else np.uint64
        counts = np.zeros((height, width, channels), kind)
        per_page = self._per_value("t")
        stored_span = range(span.start // per_page, -(-span.stop // per_page))
        region = [
            stored_span if letter == "t" else range(length)
            for letter, length in zip(self.axes, self.frames.shape, strict=True)
        ]
        for index in blocks(self.frames, region) if span else ():
            block = in_order(np.asarray(self.frames[index]), self.axes)
            cuts = dict(zip(self.axes, index, strict=True))
            first, *corner = (cuts[a].start * self._per_value(a) if a in cuts else 0 for a in AXES)
            if self.packed_axis == 0:
                block = np.unpackbits(block, 0, bitorder=self.bit_order)  # type: ignore[call-overload]
                block = block[max(0, span.start - first) : span.stop - first]
            sums = self._sum_bits(block) if self.packed_axis else self._sum_levels(block, top)
            place = tuple(slice(at, at + n) for at, n in zip(corner, sums.shape, strict=True))
            counts[place] += sums
        return np.moveaxis(counts[tuple(slice(self.sizes.get(a)) for a in "hwc")], -1, 0)

    def _sum_bits(self, block: ndarray) -> ndarray:
        """The frames are added while they are packed, so that only a few are ever unpacked."""
        assert self.packed_axis
        kind, axis = np.min_scalar_type(len(block)), self.packed_axis - 1
        return sum(  # type: ignore[return-value]
            np.unpackbits(plane, axis, bitorder=self.bit_order) * kind.type(worth)  # type: ignore[call-overload]
            for plane, worth in _carry_save(block.view(np.uint8))
        )

    def _sum_levels(self, block: ndarray, top: int) -> ndarray:
        if top == 1 and is_black_and_white(block):
            block = block != 0
        whole_numbers = block.dtype.kind != "f" or (block == np.floor(block)).all()
        if not whole_numbers or block.min() < 0 or block.max().item() > top:
            levels = block.astype(float)
            wrong = levels[(levels != np.floor(levels)) | (levels < 0) | (levels > top)].max()
            raise InputError(
                f"{self.name} holds {wrong:g}, but a frame's levels run from 0 to {top}; give "
                "--frames if each page holds counts over so many frames, --packed if a byte holds "
                "eight pixels, or the sensor's --bits"
            )
        return block.sum(0, np.min_scalar_type(len(block) * top))


def _carry_save(planes: ndarray) -> Iterator[tuple[ndarray, int]]:
    """A few planes of bits, each with its worth, which have the same sum as all the `planes`.

    A full adder turns three planes into one of the same worth and one of twice that worth.
    """
    worth = 1
    while len(planes):
        carries = [planes[:0]]
        while third := len(planes) // 3:
            a, b, c, rest = np.split(planes, [third, 2 * third, 3 * third])
            differ = a ^ b
            carries.append((a & b) | (differ & c))
            planes = np.concatenate([differ ^ c, rest])
        yield from ((plane, worth) for plane in planes)
        planes, worth = np.concatenate(carries), 2 * worth


def in_order(values: ndarray, axes: str) -> ndarray:
    """A view (T, H, W, C) of values with the given axes."""
    missing = "".join(letter for letter in AXES if letter not in axes)
    values = values[(..., *[None] * len(missing))]
    return values.transpose([(axes + missing).index(letter) for letter in AXES])


def frame_span(name: str, length: int, request: Request) -> range:
    """The pages that --frame-range picks from a whole cube."""
    start, stop = request.flags.span
    start, stop = start or 0, length if stop is None else stop
    if not start < stop <= length:
        raise InputError(
            f"the frame range {start}:{stop} is not within the {length} frames of {name}"
        )
    return range(start, stop)


def _span(name: str, length: int, request: Request) -> range:
    """One file of several holds any part of the range, or none."""
    if request.pages_before is None:
        return frame_span(name, length, request)
    ends = (end and max(0, end - request.pages_before) for end in request.flags.span)
    return range(length)[slice(*ends)]


def write_cube(path: PathLike, chunks: Iterable[ndarray], frames: int) -> None:
    """Pack boolean chunks (t, H, W) along the width, high bit first, as photoncube does.

    Columns beyond the last multiple of eight are left out.
    """
    packed = (np.packbits(chunk[..., : chunk.shape[-1] // 8 * 8], -1) for chunk in chunks)
    first = next(packed)
    header = {"descr": "|u1", "fortran_order": False, "shape": (frames, *first.shape[1:])}
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for chunk in itertools.chain([first], packed):
            file.write(chunk.tobytes())
