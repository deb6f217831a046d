"""A TIFF: a mosaic, or a page for each frame or color. Pixels are read as stored."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, warn_input
from qiscfa.files.arrays import check_decoded, decoding
from qiscfa.files.decoders.decoded import check_pixels
from qiscfa.files.lazy_arrays import Array, Pages
from qiscfa.recordings.formats.picture import read_pictures
from qiscfa.recordings.read.axes import DeclaredLayout, Stack
from qiscfa.recordings.read.types import Recording, Request

_ORIENTATION = 274
# tifffile's letters for the axes whose meaning a file states.
_LETTERS = {"T": "t", "Z": "t", "Y": "h", "X": "w", "C": "c", "S": "c"}


def read(path: Path, request: Request) -> Recording:
    import tifffile

    request.open_files.enter_context(decoding(path, "a TIFF"))
    file = request.open_files.enter_context(tifffile.TiffFile(path))
    series = _full_size_series(path, file)
    page = series[0].keyframe
    check_pixels(path, page.imagelength, page.imagewidth)
    array, names = _joined(path, series) if len(series) > 1 else _single(path, series[0])
    stated = DeclaredLayout(str(path), _axes(names, request))
    stack = Stack(str(path), array, "TIFF", stated, convention=True, pictures=True)
    return read_pictures(stack, request, page.tags.valueof(_ORIENTATION, 1))


def _full_size_series(path: Path, file: Any) -> list[Any]:
    """The runs of pages of the largest size, wherever thumbnails stand among them."""
    largest = max((s.keyframe for s in file.series), key=lambda p: p.imagelength * p.imagewidth)
    kept, others = [], 0
    for series in file.series:
        page = series.keyframe
        if (page.shape, page.dtype) == (largest.shape, largest.dtype):
            kept.append(series)
        elif not (page.is_reduced or page.is_mask):
            others += len(series)
    if others:
        warn_input(f"{others} of the pages of {path} differ in size or type, and were left out")
    if any(series.is_truncated for series in kept) and (len(kept) > 1 or _has_unlisted_pages(file)):
        raise InputError(f"{path} holds several stacks; save each in a file of its own")
    return kept


def _has_unlisted_pages(file: Any) -> bool:
    """A truncated stack has one page header, and tifffile may overlook a stack that follows it."""
    return len(file.pages) > sum(len(level) for series in file.series for level in series.levels)


def _single(path: Path, series: Any) -> tuple[Array, str]:
    """A series and tifffile's names of its axes, without the axes of length 1 around a page."""
    kept = [(n, a) for n, a in zip(series.shape, series.axes, strict=True) if n > 1 or a in "YX"]
    shape, names = tuple(n for n, _ in kept), "".join(a for _, a in kept)
    if series.dataoffset is not None:
        dtype = np.dtype(series.parent.byteorder + series.dtype.char)
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise InputError(f"{path} is truncated: its pages end early")
        return np.memmap(path, dtype, "r", series.dataoffset, shape), names
    if len(series) % shape[0] or len(series) == 1:
        check_decoded(path, series.nbytes, "save it uncompressed, or with a page for each frame")
        return series.asarray().reshape(shape), names
    return _paged(path, series, shape, series.dtype), names


def _joined(path: Path, runs: list[Any]) -> tuple[Array, str]:
    pages, first = [page for series in runs for page in series], runs[0].keyframe
    if any("C" in series.axes for series in runs):
        raise InputError(f"{path} holds several stacks of colors; save each in a file of its own")
    return _paged(path, pages, (len(pages), *first.shape), first.dtype), "I" + first.axes


def _paged(path: Path, pages: Sequence[Any], shape: tuple[int, ...], dtype: np.dtype) -> Pages:
    """Each step along the first axis takes the same number of TIFF pages."""
    each = len(pages) // shape[0]
    check_decoded(f"a frame of {path}", math.prod(shape[1:]) * dtype.itemsize, "crop it")

    def read_step(step: int) -> ndarray:
        return np.stack([pages[step * each + number].asarray() for number in range(each)])

    return Pages(shape, dtype, read_step)


def _axes(names: str, request: Request) -> str | None:
    """None where the file leaves the meaning of its pages to --axes or to the usual order."""
    letters = "".join(_LETTERS.get(name, "t") for name in names)
    if len(set(letters)) < len(letters):
        return None
    # Writers call any axis of three or four values color, and ImageJ calls any pages slices.
    if request.flags.axes and set(names) & set("QISZ"):
        return None
    return None if letters == "thw" and names[0] not in "TZ" else letters
