"""Random, augmented crops from a set of photographs, to fit atoms and weights on."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.colorspace import srgb_to_linear
from qiscfa.errors import InputError
from qiscfa.files.images import read_displayed

_MAX_PIXELS = 2**28  # Over all images: 1.6 GB in half precision.


class CropDataset:
    """Holds each image at several `scales`. Shrinking hides the artifacts of JPEG and of a CFA.

    Crops hold sRGB's values, or `linear` light.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        size: int,
        scales: Sequence[float] = (1.0,),
        *,
        linear: bool = False,
    ) -> None:
        self.size, self.linear, self.images = size, linear, []
        side = math.isqrt(_MAX_PIXELS // len(paths)) / math.hypot(*scales)
        for path in paths:
            image = read_displayed(path)
            for scale in scales:
                shape = [round(length * scale) for length in image.shape[1:]]
                if min(shape) >= size:
                    small = functional.interpolate(
                        image[None], shape, mode="bicubic", antialias=True
                    )
                    kept = max(size, int(side * scale))
                    top, left = (max(0, length - kept) // 2 for length in shape)
                    self.images.append(small[0, :, top : top + kept, left : left + kept].half())
        if not self.images:
            raise InputError(f"no image is as large as a crop of {size}x{size} pixels")

    def draw(self, count: int, random: np.random.Generator, *, recolor: bool = False) -> Tensor:
        """`count` crops (count, 3, size, size), flipped and turned at random."""
        crops = []
        for index in random.integers(len(self.images), size=count):
            image = self.images[index]
            top, left = (random.integers(length - self.size + 1) for length in image.shape[1:])
            crop = image[:, top : top + self.size, left : left + self.size].float()
            crop = crop.flip([dim for dim in (1, 2) if random.random() < 0.5])
            crop = crop.mT if random.random() < 0.5 else crop
            crops.append(_recolor(crop, random) if recolor and random.random() < 0.3 else crop)
        batch = torch.stack(crops).clamp_(0, 1)
        return srgb_to_linear(batch) if self.linear else batch


def _recolor(crop: Tensor, random: np.random.Generator) -> Tensor:
    if random.random() < 0.3:
        crop = crop[random.permutation(3).tolist()]
    gray = crop.mean(0)
    return (gray + (crop - gray) * random.uniform(0.7, 1.5)) * random.uniform(0.6, 1.2)
