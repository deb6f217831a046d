"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli 2004)."""

import torch
from torch import Tensor

from qiscfa.metrics.region import BORDER, clipped_pair, crop
from qiscfa.ops.periodic import filter_separably

_RADIUS = 5
_SIGMA = 1.5
_MEAN_FLOOR, _CONTRAST_FLOOR = 0.01**2, 0.03**2


def ssim(image: Tensor, target: Tensor, border: int = BORDER) -> Tensor:
    """SSIM with an 11x11 Gaussian window, averaged over channels: (B,).

    Only windows that lie inside the border count, unless the image is too small to hold one.
    """
    image, target = clipped_pair(image, target, border)
    offsets = torch.arange(-_RADIUS, _RADIUS + 1, dtype=image.dtype, device=image.device)
    taps = torch.softmax(-0.5 * (offsets / _SIGMA) ** 2, 0)
    # Sums and differences give all five moments in four filters.
    total, gap = image + target, image - target
    mean_total, mean_gap = (filter_separably(part, taps).square() for part in (total, gap))
    spread_total = filter_separably(total.square(), taps) - mean_total
    spread_gap = filter_separably(gap.square(), taps) - mean_gap
    brightness = 1 - 2 * mean_gap / (mean_total + mean_gap + 2 * _MEAN_FLOOR)
    structure = 1 - 2 * spread_gap / (spread_total + spread_gap + 2 * _CONTRAST_FLOOR)
    margin = _RADIUS if min(image.shape[-2:]) > 2 * _RADIUS else 0
    return crop(brightness * structure, margin).mean((1, 2, 3))
