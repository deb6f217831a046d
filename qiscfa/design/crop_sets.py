"""Crops that stand for whole photographs: some to choose an atom on, and some held back.

An image's CPSNR depends on where its error lies, and flat parts hold little of it. So crops are
drawn in proportion to the error that a simple camera makes on them, and weighted to undo that.
A few crops then estimate the mean of the images' own decibels, which `evaluate` reports.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qiscfa.errors import InputError
from qiscfa.files.images import read_displayed, sample_images

SIDE, BORDER = 56, 8
_MIN_TO_HOLD_BACK = 12  # Of images. With fewer, a part of each is held back instead.
_MAX_HELD_BACK, _MAX_READ = 64, 256
_MIN_TRIED, _TRIED_FOR_EACH = 24, 4


class ImageRegion(NamedTuple):
    """The part of an image from `start` to `stop`, as shares of its longer side."""

    path: Path
    start: float = 0.0
    stop: float = 1.0

    def read(self) -> Tensor:
        """An image that is too small to split goes whole to the search, and none is held back."""
        image = read_displayed(self.path)
        dim = 1 if image.shape[1] > image.shape[2] else 2
        if image.shape[dim] < 3 * SIDE:
            return image[:, :0] if self.start else image
        start, stop = (round(share * image.shape[dim]) for share in (self.start, self.stop))
        return image.narrow(dim, start, stop - start)


class Split(NamedTuple):
    search: list[ImageRegion]
    holdout: list[ImageRegion]


@dataclass(frozen=True)
class CropBatch:
    """The first n crops are a fair sample. A crop's weighted error estimates its image's."""

    pixels: Tensor  # (n, 3, SIDE, SIDE), as stored
    weights: Tensor  # (n,)
    images: Tensor  # (n,), numbered from 0 in order of appearance

    def __len__(self) -> int:
        return len(self.pixels)

    def decibels(self, errors: Tensor) -> Tensor:
        """The CPSNR of each image, from the squared errors of the first crops."""
        images, weights = self.images[: len(errors)], self.weights[: len(errors)]
        return -10 * (images.bincount(errors * weights) / images.bincount()).log10()


def split_images(paths: Sequence[Path] | None) -> Split:
    """Split these images, or the samples. The split takes no seed, so all runs share it."""
    paths = list(dict.fromkeys(sample_images() if paths is None else paths))
    if not paths:
        raise InputError("the list of images is empty")
    if len(paths) < _MIN_TO_HOLD_BACK:
        return Split(
            [ImageRegion(p, stop=2 / 3) for p in paths], [ImageRegion(p, 2 / 3) for p in paths]
        )
    shuffled = [
        ImageRegion(paths[place]) for place in np.random.default_rng(0).permutation(len(paths))
    ]
    holdout = min(len(paths) // 3, _MAX_HELD_BACK)
    return Split(shuffled[holdout:], shuffled[:holdout])


def draw_crops(
    sources: Sequence[ImageRegion],
    count: int,
    simple_error: Callable[[Tensor], Tensor],
    random: np.random.Generator,
) -> CropBatch | None:
    """`count` crops, from each source in turn. None if no source is as large as a crop."""
    order = random.permutation(len(sources))
    wanted = min(count, _MAX_READ)
    regions = (sources[place].read() for place in order)
    images = (image for image in regions if min(image.shape[1:]) >= SIDE)
    each = math.ceil(count / min(wanted, len(sources)))
    drawn = [_draw(image, each, simple_error, random) for image in itertools.islice(images, wanted)]
    if not drawn:
        return None
    pixels, weights = (torch.stack(part, 1).flatten(0, 1) for part in zip(*drawn, strict=True))
    # If small images leave too few, some come again, and get other noise.
    kept = torch.arange(count) % len(pixels)
    return CropBatch(pixels[kept], weights[kept], kept % len(drawn))


def _draw(
    image: Tensor, count: int, simple_error: Callable[[Tensor], Tensor], random: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Crops of one image, and their weights."""
    tried = max(_MIN_TRIED, _TRIED_FOR_EACH * count)
    corners = random.integers(np.array(image.shape[1:]) - SIDE + 1, size=(tried, 2))
    crops = torch.stack([image[:, top : top + SIDE, left : left + SIDE] for top, left in corners])
    errors = simple_error(crops)
    # Systematic sampling: a crop is taken twice only if it holds that much of the error.
    marks = torch.from_numpy(random.permutation(count) + random.random()) * errors.sum() / count
    places = torch.searchsorted(errors.cumsum(0), marks).clamp_max(tried - 1)
    return crops[places], errors.mean() / errors[places]
