"""A linear filter whose weights repeat with the color filter array.

Blur, mosaic, crosstalk, color correction and every linear demosaicker are instances of it.
"""

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.ops.periodic_op import compiled_filter, run_kernel
from qiscfa.tensors import is_plain_cpu, without_autocast

Period = tuple[int, int]


def periodic_filter(image: Tensor, weight: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """Correlate `image` (B, I, H, W) with `weight` (O, I, M, N, h, w), giving (B, O, H, W).

    Output pixel (y, x) uses the centered kernel `weight[:, :, y % M, x % N]`. Beyond the border
    the image repeats its outermost `repeat` rows and columns: (1, 1) suits a scene, and the
    atom's size suits a mosaic, whose phase any other padding would break.

    >>> signs = torch.tensor([1.0, -1.0]).reshape(1, 1, 1, 2, 1, 1)
    >>> periodic_filter(torch.ones(1, 1, 1, 5), signs).flatten().tolist()
    [1.0, -1.0, 1.0, -1.0, 1.0]
    """
    weight = weight.to(image.dtype)
    if is_plain_cpu(image, weight):
        return run_kernel("filter", image, weight, *repeat)
    if image.is_cpu and image.dtype == torch.float32:
        return compiled_filter(image, weight, *repeat)
    return plain_filter(image, weight, repeat)


def plain_filter(image: Tensor, weight: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """`periodic_filter` in torch operations alone."""
    outputs, _, rows, columns, tall, wide = weight.shape
    height, width = image.shape[-2:]
    with without_autocast(image):
        if rows * columns > 2 * tall * wide:
            return _sum_of_shifts(extend(image, tall // 2, wide // 2, repeat), weight)
        extended = extend(image, tall // 2, wide // 2, repeat, (-height % rows, -width % columns))
        bank = align_phases(weight).movedim(1, 3).flatten(0, 2)
        phases = functional.conv2d(extended, bank, stride=(rows, columns))
    shuffled = phases.unflatten(1, (outputs, rows, columns)).permute(0, 1, 4, 2, 5, 3)
    return shuffled.flatten(4, 5).flatten(2, 3)[..., :height, :width]


def _sum_of_shifts(extended: Tensor, weight: Tensor) -> Tensor:
    """Cheaper than a strided convolution when the period is large beside the kernel."""
    tall, wide = weight.shape[-2:]
    height, width = extended.shape[-2] - tall + 1, extended.shape[-1] - wide + 1
    total = extended.new_zeros(())
    for channel in range(weight.shape[1]):
        for y in range(tall):
            for x in range(wide):
                shifted = extended[:, channel, None, y : y + height, x : x + width]
                total = total + shifted * tile(weight[:, channel, :, :, y, x], height, width)
    return total


def align_phases(weight: Tensor) -> Tensor:
    """Place the kernels (..., M, N, h, w) of all phases in one patch (..., M, N, h+M-1, w+N-1)."""
    rows, columns = weight.shape[-4:-2]
    by_row = [
        functional.pad(part, (0, 0, m, rows - 1 - m)) for m, part in enumerate(weight.unbind(-4))
    ]
    by_column = [
        functional.pad(part, (n, columns - 1 - n))
        for n, part in enumerate(torch.stack(by_row, -4).unbind(-3))
    ]
    return torch.stack(by_column, -3)


def phases_around(period: int, size: int, device: torch.device) -> Tensor:
    """For each phase, the phases under a centered window of `size`: (period, size)."""
    offsets = torch.arange(size, device=device) - size // 2
    return (torch.arange(period, device=device)[:, None] + offsets) % period


def windows_around(pattern: Tensor, size: int) -> Tensor:
    """What a centered window sees of `pattern` (..., M, N) at each phase: (..., M, N, k, k)."""
    rows, columns = (phases_around(n, size, pattern.device) for n in pattern.shape[-2:])
    return pattern[..., rows[:, None, :, None], columns[None, :, None, :]]


def extend(
    image: Tensor, vertical: int, horizontal: int, repeat: Period, extra: Period = (0, 0)
) -> Tensor:
    """Pad each side by repeating the outermost period; `extra` adds to the bottom and right."""
    for dim, margin, period, more in zip(
        (-2, -1), (vertical, horizontal), repeat, extra, strict=True
    ):
        if margin or more:
            size = image.shape[dim]
            before = torch.arange(-margin, 0, device=image.device) % period
            after = torch.arange(margin + more, device=image.device) % period + size - period
            parts = [image.index_select(dim, before), image, image.index_select(dim, after)]
            image = torch.cat(parts, dim)
    return image


def tile(pattern: Tensor, height: int, width: int) -> Tensor:
    """Repeat the last two dimensions of `pattern` to cover `height` by `width`."""
    rows, columns = pattern.shape[-2:]
    return pattern.tile(-(-height // rows), -(-width // columns))[..., :height, :width]


def filter_planes(image: Tensor, kernel: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """Correlate every plane of `image` (..., H, W) with one `kernel` (h, w)."""
    planes = image.reshape(-1, 1, *image.shape[-2:])
    return periodic_filter(planes, kernel[None, None, None, None], repeat).reshape(image.shape)


def filter_separably(image: Tensor, taps: Tensor, repeat: Period = (1, 1)) -> Tensor:
    """Correlate every plane with `taps` along both axes."""
    if len(taps) <= 5:  # One pass over memory costs more than the extra arithmetic.
        return filter_planes(image, taps[:, None] * taps, repeat)
    return filter_planes(filter_planes(image, taps[:, None], repeat), taps[None], repeat)


def mix_channels(image: Tensor, matrix: Tensor) -> Tensor:
    """Multiply each pixel of (B, I, H, W) by `matrix`: (O, I), or periodic (O, I, M, N)."""
    periodic = matrix if matrix.ndim == 4 else matrix[..., None, None]
    return periodic_filter(image, periodic[..., None, None])
