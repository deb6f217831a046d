"""From a stored array, what its file states and the flags, to a cube or to plain values."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qiscfa.errors import InputError, check_name, warn_input
from qiscfa.files.decoders.decoded import check_pixels
from qiscfa.files.lazy_arrays import Array, sample, whole
from qiscfa.recordings.read.cubes import AXES, AXIS_NAMES, PhotonCube, in_order
from qiscfa.recordings.read.layout_detection import (
    is_black_and_white,
    note_if_packed_in_time,
    note_if_time_is_last,
    shows_packing,
    still_axis,
    unevenness,
)
from qiscfa.recordings.read.types import Recording, Request

_MAX_LAYERS = 3
MAX_CHANNELS = 4
_TIME_FIRST, _TIME_LAST = "thw", "hwt"


@dataclass(frozen=True)
class DeclaredLayout:
    """What a file or its sidecar, the `source`, says of an array. None is what it leaves open.

    `packed_axis` is a letter, or empty for unpacked values. `sizes` are true lengths by letter.
    """

    source: str = ""
    axes: str | None = None
    packed_axis: str | None = None
    sizes: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Stack:
    """An `array` from a file format of some `kind`, in which three axes have a `usual` order.

    If the format has a firm `convention`, that order is taken unless the values contradict it.
    Otherwise the values must confirm it, except for packed bits in a format that
    `packs_as_photoncube`. `pictures` count as packed only if a flag says so.
    """

    name: str
    array: Array
    kind: str
    stated: DeclaredLayout = field(default_factory=DeclaredLayout)
    usual: str = _TIME_FIRST
    convention: bool = False
    pictures: bool = False
    packs_as_photoncube: bool = False

    @property
    def title(self) -> str:
        return f"{self.name}, of shape {self.array.shape},"


def read_stack(stack: Stack, request: Request) -> Recording:
    array = stack.array
    if array.dtype.kind not in "buif" or 0 in array.shape:
        raise InputError(f"{stack.name} holds no real numbers: it is {array.dtype} {array.shape}")
    axes = _known_axes(stack, request)
    if axes and "c" in axes and (channels := array.shape[axes.index("c")]) > MAX_CHANNELS:
        raise InputError(
            f"{stack.title} would have {channels} colors if its axes were {axes}; give their true "
            "order with --axes"
        )
    if axes and "t" not in axes and not _is_one_frame(stack, axes, request):
        return _plain_values(stack, axes, request)
    packed = _is_packed(stack, axes, request)
    if packed:
        _check_not_channels(stack, axes, request)
    elif axes is None and array.shape[2] == 1:  # No frame is one pixel wide.
        stated = dataclasses.replace(stack.stated, axes="hwc")
        return read_stack(dataclasses.replace(stack, stated=stated), request)
    axes = axes or _find_time(stack, packed, request)
    packed_axis = _packed_axis(stack, axes, request) if packed else ""
    sizes = _true_sizes(stack, axes, packed_axis, request)
    order = request.flags.order or "big"
    index = AXES.index(packed_axis) if packed else None
    recording = PhotonCube(stack.name, array, index, order, axes, sizes).summed(request)
    return dataclasses.replace(recording, layout=f"{stack.kind}, axes {axes}, {recording.layout}")


def _known_axes(stack: Stack, request: Request) -> str | None:
    """None for a cube of three axes, whose time may come first or last."""
    shape, given, stated = stack.array.shape, request.flags.axes, stack.stated
    if given and len(given) != len(shape):
        raise InputError(f"{stack.title} has {len(shape)} axes, but --axes names {len(given)}")
    if given and stated.axes not in (None, given):
        raise InputError(f"--axes {given} contradicts {stated.source}, which has {stated.axes}")
    if given or stated.axes:
        return given or stated.axes
    if len(shape) == 2:
        return "hw"
    if len(shape) == 4 and stack.convention:
        return AXES
    if len(shape) != 3:
        raise InputError(
            f"{stack.name} has shape {shape}; expected counts (H, W), a cube (T, H, W), or a cube "
            "in color with its --axes, such as thwc or hwct"
        )
    flags = request.flags
    has_levels = request.frames is not None or flags.white_level is not None or flags.hit_rate
    may_be_packed = stack.array.dtype.itemsize == 1 and not has_levels
    if (
        shape[2] == 1
        and not flags.states_packing
        and (not may_be_packed or flags.shape == shape[:2])
    ):
        return "hwc"
    if may_be_packed:
        return None
    return _layers_or_frames(stack, request) if shape[0] <= _MAX_LAYERS else None


def _layers_or_frames(stack: Stack, request: Request) -> str:
    """A few pages of counts are a stacked sensor's layers, if the CFA has as many."""
    pages = stack.array.shape[0]
    if pages not in (1, request.layers):
        readings = f"{stack.title} may hold {pages} colors (--axes chw) or frames (--axes thw)"
        is_wide = stack.array.dtype.itemsize > 1
        if not (pages == 3 and is_wide and stack.convention and not stack.pictures):
            raise InputError(f"{readings}; say which")
        warn_input(f"{readings}; it was read as colors")
    return "chw"


def _is_one_frame(stack: Stack, axes: str, request: Request) -> bool:
    """Whether an array without time is a binary frame, or a page of a cube in several files."""
    if request.is_part:
        return True
    if request.flags.white_level is not None:
        return False
    if stack.array.dtype == bool:
        return True
    return request.frames in (None, 1) and is_black_and_white(sample(stack.array))


def _plain_values(stack: Stack, axes: str, request: Request) -> Recording:
    flags, array = request.flags, stack.array
    if flags.states_packing:
        raise InputError(
            f"--packed and --bit-order are for photon cubes, and {stack.name} is not one"
        )
    sizes = _true_sizes(stack, axes, "", request)
    check_pixels(stack.name, array.shape[axes.index("h")], array.shape[axes.index("w")])
    values = np.moveaxis(in_order(whole(array), axes)[0], -1, 0)[: sizes.get("c")]
    return Recording(stack.name, values, layout=f"{stack.kind}, axes {axes}, {array.dtype.name}")


def _is_packed(stack: Stack, axes: str | None, request: Request) -> bool:
    flags, stated, dtype = request.flags, stack.stated, stack.array.dtype
    packed = flags.packed
    if flags.order or flags.packed_axis:
        if packed is False:
            raise InputError("--bit-order and --packed-axis contradict --unpacked")
        # Zeros and ones with a bit order are more likely a slip than a packed cube.
        if not packed and stated.packed_axis is None and _shown_packing(stack, axes) is False:
            raise InputError(
                f"{stack.name} looks unpacked, so it has no bit order; if it is packed after all, "
                "add --packed"
            )
        packed = True
    if stated.packed_axis is not None:
        if packed not in (None, bool(stated.packed_axis)) or flags.order == "little":
            how = "packed, high bit first" if stated.packed_axis else "unpacked"
            raise InputError(f"the flags contradict {stated.source}, whose frames are {how}")
        packed = bool(stated.packed_axis)
    if packed and dtype != np.uint8:
        raise InputError(f"{stack.name} holds {dtype}, but a packed cube holds uint8")
    if packed is not None:
        return packed
    if stack.pictures or request.top > 1 or (axes and "t" not in axes):
        return False
    shown = _shown_packing(stack, axes)
    if shown is None and request.frames is None:
        raise InputError(
            f"the values in {stack.name} do not show whether its bits are packed; give --packed "
            "or --unpacked, or --frames if each page holds counts over so many frames"
        )
    if shown and request.frames is not None:
        raise InputError(
            f"{stack.name} looks like a packed cube, which has its own number of frames; use "
            "--frame-range, or add --unpacked if each page holds counts"
        )
    return bool(shown)


def _check_not_channels(stack: Stack, axes: str | None, request: Request) -> None:
    """Bytes with a short first or last axis may be one picture's 8-bit values, not packed bits."""
    flags, shape = request.flags, stack.array.shape
    if flags.states_packing or flags.axes or flags.shape or stack.stated.axes:
        return
    pages, rows, last = shape[:3]
    cube = f"{pages} packed frames of {rows}x{8 * last} (--packed --axes {axes or _TIME_FIRST})"
    if axes is None and last <= MAX_CHANNELS and rows > 8 * last:
        picture = f"one picture of {pages}x{rows} (--axes hwc)"
        if last in (2, 4):  # Some sensors are 16 or 32 pixels wide.
            warn_input(f"{stack.title} was read as {cube}, but it may be {picture}")
            return
    elif (pages == 1 or (pages == 3 and axes is None)) and not request.is_part:
        flag = "--axes chw" if axes is None else "--unpacked, with the number of --frames"
        picture = f"one picture of {rows}x{last} ({flag})"
    else:
        return
    raise InputError(f"{stack.title} may be {picture} or {cube}; say which")


def _shown_packing(stack: Stack, axes: str | None) -> bool | None:
    if stack.array.dtype != np.uint8:
        return False
    return shows_packing(sample(stack.array), max(0, (axes or stack.usual).find("t")))


def _find_time(stack: Stack, packed: bool, request: Request) -> str:
    """Whether time comes first or last: by --shape, or else as usual if the values agree."""
    first, middle, last = shape = stack.array.shape
    if (size := request.flags.shape) is not None:
        fits_first = size[0] == middle and ((size[1] + 7) // 8 if packed else size[1]) == last
        fits_last = size == (first, middle)
        if not (fits_first and fits_last):
            return _TIME_LAST if fits_last else _TIME_FIRST
    if packed and stack.convention:
        if size is None and not request.pages_before:
            note_if_time_is_last(stack.title, stack.array)
        return _TIME_FIRST
    is_narrow = stack.convention and not stack.pictures and last < middle
    if not packed and last <= MAX_CHANNELS and (request.frames or is_narrow):
        raise InputError(
            f"{stack.title} may hold {last} colors (--axes hwc) or frames (--axes hwt); say which"
        )
    values = sample(stack.array)
    scores = unevenness(values & 1 if packed else values)
    still = still_axis(scores)
    if still == stack.usual.index("t"):
        return stack.usual
    if packed and stack.packs_as_photoncube and still != len(shape) - 1:
        return _TIME_FIRST
    both = (
        f"{stack.title} may be {first} frames of {middle}x{last * (8 if packed else 1)} (--axes "
        f"thw) or {last} frames of {first}x{middle} (--axes hwt)"
    )
    if still == len(shape) - 1 or not stack.convention:
        raise InputError(f"{both}; say which")
    scene_comes_first = min(scores[:2]) > max(5, scores[2])
    if scene_comes_first or (first == middle != last and not stack.pictures):
        warn_input(f"{both}; it was read as thw")
    return _TIME_FIRST


def _packed_axis(stack: Stack, axes: str, request: Request) -> str:
    given, stated = request.flags.packed_axis, stack.stated
    given = given and check_name("packed axis", given, axes)
    if given and stated.packed_axis not in (None, given):
        along = AXIS_NAMES[str(stated.packed_axis)]
        raise InputError(f"--packed-axis {given} contradicts {stated.source}, which packs {along}")
    if letter := given or stated.packed_axis:
        return letter
    if not axes.removesuffix("c").endswith("hw"):
        raise InputError(
            f"{stack.title} may be packed along the width (--packed-axis w), along time (t) or "
            "along the height (h); say which"
        )
    if axes == _TIME_FIRST and request.flags.shape is None and not request.pages_before:
        note_if_packed_in_time(stack.title, stack.array)
    return "w"


def _true_sizes(stack: Stack, axes: str, packed_axis: str, request: Request) -> dict[str, int]:
    """The stated lengths, which only on a packed axis may fall short of the stored ones."""
    stored, sizes = dict(zip(axes, stack.array.shape, strict=True)), dict(stack.stated.sizes)
    given = dict(zip("hw", request.flags.shape or (), strict=False))
    found = {a: n * 8 if a == packed_axis else n for a, n in stored.items()}
    for source, claims in ((stack.stated.source, stack.stated.sizes), ("--shape", given)):
        for letter, length in claims.items():
            needed = (length + 7) // 8 if letter == packed_axis else length
            if needed != stored.get(letter, 1) or sizes.setdefault(letter, length) != length:
                have = found | dict(stack.stated.sizes) if claims is given else found
                raise InputError(
                    f"{stack.title} is {have['h']}x{have['w']} as {axes}, with "
                    f"{have.get(letter, 1)} along {AXIS_NAMES[letter]}, not the stated {length} "
                    f"of {source}"
                )
    if stack.stated.axes and sizes.get("c", stored.get("c")) == 4 and request.layers != 4:
        sizes["c"] = 3  # The fourth is alpha.
    return sizes
