"""A cube as a burst: the sums of a bounded number of blocks of frames, read in one pass."""

import dataclasses
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, InputWarning, check_integer
from qiscfa.recordings.read.registry import read_blocks, read_recording
from qiscfa.recordings.read.types import Recording, Request
from qiscfa.runtime.progress import Track, untracked

_USUAL_BLOCKS = 64
_MAX_SINGLE_PAGES = 128  # A short cube is often of something fast, so each page is a block.


@dataclass(frozen=True)
class Burst:
    """The `sums` (n, C, H, W) of n blocks, of so many `pages` each, and the `total` of them all."""

    total: Recording
    sums: ndarray
    pages: list[int]


def read_burst(
    source: Any, request: Request, blocks: int | None, track: Track = untracked
) -> Burst:
    """The blocks' lengths differ by one page at most."""
    cube = read_recording(source, dataclasses.replace(request, needs_sum=False))
    pages = (cube.frames or 0) // (request.frames or 1)
    if pages < 2:
        found = "is a single picture" if cube.frames is None else "gives only one"
        raise InputError(f"--align needs a cube of several frames, and {cube.name} {found}")
    if blocks is None:
        blocks = pages if pages <= _MAX_SINGLE_PAGES else _USUAL_BLOCKS
    check_integer("--blocks", blocks, 2, pages)
    ends = [block * pages // blocks for block in range(blocks + 1)]
    lengths = [stop - start for start, stop in itertools.pairwise(ends)]
    kind = np.min_scalar_type(max(lengths) * (request.frames or 1) * request.top)
    sums = np.empty((blocks, *cube.values.shape), kind)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # They have been given.
        for index, block in enumerate(
            track(read_blocks(source, request, lengths), blocks, "reading")
        ):
            sums[index] = block.values
    return Burst(dataclasses.replace(cube, values=sums.sum(0, np.uint64)), sums, lengths)
