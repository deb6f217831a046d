"""A linear filter whose weights repeat with the color filter array.

Blur, mosaic, crosstalk, color correction and every linear demosaicker are instances of it.
"""

import torch
from torch import Tensor

from qiscfa.errors import InputError
from qiscfa.ops.backends import NUMBA
from qiscfa.ops.periodic_operators import compiled_filter
from qiscfa.ops.periodic_plain import (
    Period,
    align_phases,
    check_batch,
    extend,
    is_float32_on_gpu,
    is_tracked,
    plain_filter,
    tile,
)
from qiscfa.runtime.torch_private import is_plain_cpu

__all__ = [
    "MAX_SINGLE_PASS_WIDTH",
    "Period",
    "align_phases",
    "extend",
    "filter_down_and_across",
    "filter_each_band",
    "filter_planes",
    "filter_separably",
    "mix_channels",
    "periodic_filter",
    "phases_around",
    "plain_filter",
    "tile",
    "windows_around",
]

MAX_SINGLE_PASS_WIDTH = 5  # Up to here, a second pass over memory costs more than it saves.


def periodic_filter(image: Tensor, weight: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """Correlate `image` (B, I, H, W) with `weight` (O, I, M, N, h, w), giving (B, O, H, W).

    Output pixel (y, x) uses the centered kernel `weight[:, :, y % M, x % N]`. Beyond the border
    the image repeats its outermost `repeat` rows and columns: (1, 1) suits a scene, and the
    atom's size suits a mosaic, whose phase any other padding would break. A `weight` of shape
    (B, O, I, M, N, h, w) gives each image its own filter.

    >>> signs = torch.tensor([1.0, -1.0]).reshape(1, 1, 1, 2, 1, 1)
    >>> periodic_filter(torch.ones(1, 1, 1, 5), signs).flatten().tolist()
    [1.0, -1.0, 1.0, -1.0, 1.0]
    """
    weight = weight.to(image.dtype)
    # Even without kernels, the operator's gradients keep a GPU in float32, and take few launches.
    needs_gradients = is_float32_on_gpu(image) and is_tracked(image, weight)
    if not (needs_gradients or compiled_filter.serves(image)):
        return plain_filter(image, weight, repeat)
    _check_bounds(image, weight, repeat)
    return compiled_filter(image, weight, *repeat)


def filter_down_and_across(
    image: Tensor, down: Tensor, across: Tensor, repeat: Period = (1, 1)
) -> Tensor:
    """`periodic_filter` with weights one column wide, and then with weights one row high."""
    down, across = down.to(image.dtype), across.to(image.dtype)
    fits = down.shape[-1] == across.shape[-2] == 1 and down.shape[-6] == across.shape[-5]
    if fits and _is_for_numba(image, down, across):
        _check_bounds(image, down, repeat)
        check_batch(image, across)
        pixels, first, second = (tensor.contiguous().numpy() for tensor in (image, down, across))
        try:
            from qiscfa.ops.cpu.periodic import run_filter_twice

            return torch.from_numpy(run_filter_twice(pixels, first, second, *repeat))
        except Exception as error:  # numba may fail to import or to compile.
            compiled_filter.disable_kernel(image.device, error)
    return periodic_filter(periodic_filter(image, down, repeat), across, repeat)


def _is_for_numba(image: Tensor, *weights: Tensor) -> bool:
    return is_plain_cpu(image, *weights) and compiled_filter.backend(image) == NUMBA


def _check_bounds(image: Tensor, weight: Tensor, repeat: Period) -> None:
    """The kernels check no index."""
    check_batch(image, weight)
    if weight.shape[-5] != image.shape[1]:
        raise InputError(f"a filter for {weight.shape[-5]} channels was given {image.shape[1]}")
    if weight.device != image.device:
        raise InputError(f"the filter is on {weight.device}, but the image is on {image.device}")
    for period, size in zip(repeat, image.shape[2:], strict=True):
        if not 0 < period <= size:
            raise InputError(f"cannot repeat a period of {period} pixels on an axis of {size}")


def phases_around(period: int, size: int, device: torch.device) -> Tensor:
    """For each phase, the phases under a centered window of `size`: (period, size)."""
    offsets = torch.arange(size, device=device) - size // 2
    return (torch.arange(period, device=device)[:, None] + offsets) % period


def windows_around(pattern: Tensor, size: int) -> Tensor:
    """What a centered window sees of `pattern` (..., M, N) at each phase: (..., M, N, k, k)."""
    rows, columns = (phases_around(n, size, pattern.device) for n in pattern.shape[-2:])
    return pattern[..., rows[:, None, :, None], columns[None, :, None, :]]


def filter_planes(image: Tensor, kernel: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """Correlate every plane of `image` (..., H, W) with one `kernel` (h, w)."""
    planes = image.reshape(-1, 1, *image.shape[-2:])
    return periodic_filter(planes, kernel[None, None, None, None], repeat).reshape(image.shape)


def filter_each_band(image: Tensor, kernels: Tensor) -> Tensor:
    """Correlate each band of `image` (B, C, H, W) with its own of `kernels` (C or 1, h, w)."""
    if len(kernels) == 1:
        return filter_planes(image, kernels[0])
    bands = zip(image.unbind(1), kernels, strict=True)
    return torch.stack([filter_planes(band, kernel) for band, kernel in bands], 1)


def filter_separably(image: Tensor, taps: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """Correlate every plane with `taps` along both axes."""
    if len(taps) <= MAX_SINGLE_PASS_WIDTH:
        return filter_planes(image, taps[:, None] * taps, repeat)
    return filter_planes(filter_planes(image, taps[:, None], repeat), taps[None], repeat)


def mix_channels(image: Tensor, matrix: Tensor) -> Tensor:
    """Multiply each pixel of (B, I, H, W) by `matrix`: (O, I), or periodic (O, I, M, N).

    With a leading dimension B, either form gives each image its own matrix.
    """
    periodic = matrix if matrix.ndim >= 4 else matrix[..., None, None]
    return periodic_filter(image, periodic[..., None, None])
