"""Fill the hot pixels that a camera's calibration map lists, from their good neighbors."""

import torch
from torch import Tensor

from qiscfa.ops.periodic import periodic_filter, windows_around

_MAX_REACH = 12
_UNLIKE = 1e-9  # The weight of another filter's pixel, which counts only if no other does.
_TOLERANCE = 1e-3  # Filters count as alike up to this share of the largest response.


def fill_reach(period: tuple[int, int]) -> int:
    """How far from a hot pixel its neighbors are sought, in rows and in columns."""
    return min(_MAX_REACH, 2 * max(period))


def fill_weights(squared_distance: Tensor, alike: Tensor) -> Tensor:
    """What each good neighbor counts for. It is `alike` if it has the hot pixel's filter."""
    return squared_distance.clamp_min(1) ** -2 * (alike.to(squared_distance.dtype) + _UNLIKE)


def fill_hot_pixels(raw: Tensor, hot: Tensor, response: Tensor) -> Tensor:
    """`raw` (B, S, H, W) with the `hot` (S, H, W) readings filled, for a `response` (S, 3, M, N).

    A reading that has no good neighbor is kept.
    """
    period = response.shape[-2], response.shape[-1]
    reach, response = fill_reach(period), response.detach().to(raw.dtype)
    squares = torch.arange(-reach, reach + 1, dtype=raw.dtype, device=raw.device).square()
    repeat = min(period[0], raw.shape[-2]), min(period[1], raw.shape[-1])
    layers = []
    for readings, is_hot, own in zip(raw.split(1, 1), hot, response, strict=True):
        differences = windows_around(own, 2 * reach + 1) - own[..., None, None]  # (3, M, N, k, k)
        alike = differences.abs().amax(0) <= _TOLERANCE * own.abs().max()
        weights = fill_weights(squares[:, None] + squares, alike)[None, None]
        good = (~is_hot).to(raw.dtype)[None, None]
        total = periodic_filter(good, weights, repeat)
        filled = periodic_filter(readings * good, weights, repeat) / total.clamp_min(1e-30)
        layers.append(torch.where(is_hot & (total > 0), filled, readings))
    return torch.cat(layers, 1)
