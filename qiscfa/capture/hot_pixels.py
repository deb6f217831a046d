"""Fill the hot pixels that a camera's calibration map lists, from their good neighbors."""

import torch
from torch import Tensor

from qiscfa.ops.periodic import filter_planes, periodic_filter, tile, windows_around
from qiscfa.runtime.tensors import constant

_MAX_REACH = 12
_ADJACENT = ((0, 1, 0), (1, 0, 1), (0, 1, 0))
_OPAQUE = 1e-3  # Adjacent filters that pass less of white tell nothing of the detail.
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
    layers = zip(raw.split(1, 1), hot, response.to(raw.dtype), strict=True)
    return torch.cat([_fill_layer(*layer) for layer in layers], 1)


def _fill_layer(raw: Tensor, hot: Tensor, response: Tensor) -> Tensor:
    (rows, columns), (height, width) = response.shape[-2:], raw.shape[-2:]
    repeat = min(rows, height), min(columns, width)
    weights, good = _neighbor_weights(response.detach()), (~hot).to(raw.dtype)[None, None]
    total = periodic_filter(good, weights, repeat)
    mean = periodic_filter(raw * good, weights, repeat) / total.clamp_min(1e-30)

    # Fine detail is mostly gray, so the adjacent pixels show what that mean misses.
    adjacent, white = constant(_ADJACENT, raw), tile(response.sum(0), height, width)
    missed = filter_planes((raw - mean) * good, adjacent, repeat)
    passed = filter_planes(white * good, adjacent, repeat)
    detail = missed * ((passed > _OPAQUE) * white / passed.clamp_min(_OPAQUE))
    return torch.where(hot & (total > 0), mean + detail, raw)


def _neighbor_weights(response: Tensor) -> Tensor:
    """`fill_weights` as a periodic filter (1, 1, M, N, k, k), which leaves out its center."""
    reach = fill_reach((response.shape[1], response.shape[2]))
    squares = torch.arange(-reach, reach + 1, dtype=response.dtype, device=response.device).square()
    squared_distance = squares[:, None] + squares
    differences = windows_around(response, 2 * reach + 1) - response[..., None, None]
    alike = differences.abs().amax(0) <= _TOLERANCE * response.abs().max()
    return (fill_weights(squared_distance, alike) * (squared_distance > 0))[None, None]
