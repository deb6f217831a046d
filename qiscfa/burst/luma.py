"""Gray frames for alignment, from the readings of any CFA, and the filters that compare them.

Nothing is denoised: a denoiser invents detail that does not move with the scene.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.tracks import block_times, pixel_grid

BINNING = 2  # Sensor pixels along each side of a luma pixel.
_MOST_FRAMES = 32
_COLOR_BINNING = 2  # The local color is fitted on a grid this much coarser again.
_COLOR_RIDGE = 1e-3
_NOISE_BINNING = 4
_CUT_CELLS = 12  # Cuts and flicker are judged on about this many cells along the short side.
_CUT_CHANGE = 3.5  # A cut changes the picture this many times more than the usual frame does.


class Luma(NamedTuple):
    """One burst as m gray frames, each the mean of a run of blocks."""

    frames: Tensor  # (m, h, w)
    times: Tensor  # (m,), from -1/2 to 1/2.
    noise: Tensor  # (m, h / 4, w / 4): the variance of one pixel of each frame.

    @classmethod
    def of_blocks(cls, blocks: Tensor) -> "Luma":
        count = min(len(blocks), _MOST_FRAMES)
        frames = group_means(blocks, count)
        return cls(frames, group_means(block_times(len(blocks), blocks), count), _noise(frames))

    @property
    def span(self) -> tuple[float, float]:
        """When the first frame begins and the last one ends."""
        half = float(self.times.diff().max()) / 2
        return float(self.times[0]) - half, float(self.times[-1]) + half

    def within_shot(self) -> "Luma":
        """The frames between the cuts, if there are any, on either side of the middle instant."""
        factor = max(min(self.frames.shape[1:]) // _CUT_CELLS, 1)
        coarse = without_flicker(shrink(self.frames, factor))
        change = coarse.diff(dim=0).abs().flatten(1).median(1).values  # From each to the next.
        contrast = (coarse - coarse.mean((1, 2), keepdim=True)).abs().median()
        is_cut = change > torch.maximum(_CUT_CHANGE * change.median(), 0.3 * contrast)
        cuts, middle = (is_cut.nonzero()[:, 0] + 1).tolist(), len(self.frames) // 2
        first = max((cut for cut in cuts if cut <= middle), default=0)
        end = min((cut for cut in cuts if cut > middle), default=None)
        return Luma(*(each[first:end] for each in self))


def block_luma(exposures: Tensor, response: Tensor, valid: Tensor) -> Tensor:
    """The luma (n, h, w) of blocks (n, S, H, W), scaled so that its mean magnitude is 1.

    `response` (S, 3, H, W) holds the filters. Readings count only where `valid` (S, H, W) is True.
    """
    readings = torch.stack([_binned(block.where(valid, 0).sum(0)) for block in exposures])
    filters = _binned((response * valid[:, None]).sum(0))
    luma = _without_pattern(readings.nan_to_num(0, 0, 0), filters)
    return luma / luma.abs().mean().clamp_min(1e-20)


def _binned(planes: Tensor) -> Tensor:
    """The means of 2x2 pixels. A pixel beyond an odd edge counts as a masked one."""
    height, width = planes.shape[-2:]
    planes = functional.pad(planes, (0, width % 2, 0, height % 2))
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _without_pattern(readings: Tensor, filters: Tensor) -> Tensor:
    """What (m, h, w) would have been, had all its `filters` (3, h, w) been their mean.

    The difference follows from the local color, which is fitted by least squares.
    """
    departure = filters - filters.mean((1, 2), keepdim=True)
    if departure.abs().max() <= 1e-5 * filters.abs().max():
        return readings

    def local_mean(planes: Tensor) -> Tensor:
        return blur(shrink(planes, _COLOR_BINNING), 1.0)

    gram = local_mean(filters[:, None] * filters).permute(2, 3, 0, 1)  # (h', w', 3, 3)
    ridge = _COLOR_RIDGE * filters.square().mean() * torch.eye(3).to(gram)
    inverse = torch.linalg.inv(gram + ridge).permute(2, 3, 0, 1)  # (3, 3, h', w')
    moments = [local_mean(readings * channel) for channel in filters]  # Each is (m, h', w').
    for row, channel in zip(inverse, departure, strict=True):
        color = row[0] * moments[0] + row[1] * moments[1] + row[2] * moments[2]
        readings = readings - channel * resize(color, readings)
    return readings


def _noise(frames: Tensor) -> Tensor:
    """Measure the noise from frame to frame, so that it needs no model of the sensor."""
    if len(frames) < 2:
        return shrink(torch.ones_like(frames), _NOISE_BINNING)
    change = frames.diff(dim=0)
    # Motion and flicker change whole areas, while noise is as strong in the finest detail.
    detail = change - blur(change, 1.0)
    variance = shrink(detail.square(), _NOISE_BINNING) / (2 * 0.76)  # 76% of white noise is left.
    variance = torch.cat([variance[:1], (variance[1:] + variance[:-1]) / 2, variance[-1:]])
    return variance + 0.02 * variance.mean() + 1e-6


def without_flicker(frames: Tensor) -> Tensor:
    """Give frames (m, h, w) one brightness, which is judged by most of the brighter cells."""
    cells = shrink(frames, max(min(frames.shape[1:]) // _CUT_CELLS, 1)).flatten(1)
    usual = cells.mean(0)
    brighter = usual >= usual.median().maximum(usual.max() / 20).minimum(usual.max())
    gains = (cells[:, brighter] / usual[brighter].clamp_min(1e-6)).median(1).values
    return frames / gains.clamp(0.2, 5)[:, None, None]


def group_starts(length: int, count: int) -> list[int]:
    """Where to split `length` items into `count` runs that are as equal as possible."""
    return [round(index * length / count) for index in range(1, count)]


def group_means(values: Tensor, count: int) -> Tensor:
    """The means (count, ...) of consecutive runs of `values` (n, ...)."""
    runs = values.tensor_split(group_starts(len(values), count))
    return torch.stack([run.mean(0) for run in runs])


def blur(planes: Tensor, sigma: float) -> Tensor:
    """A Gaussian mean of (..., h, w), over the pixels that exist."""
    height, width = planes.shape[-2:]
    return _gaussian(height, sigma, planes) @ (planes @ _gaussian(width, sigma, planes).T)


def blurred_noise(sigma: float, like: Tensor) -> Tensor:
    """The share (h, w) of white noise's variance that `blur` leaves. It is larger at the edges."""
    down, across = (_gaussian(length, sigma, like).square().sum(1) for length in like.shape[-2:])
    return down[:, None] * across


def _gaussian(length: int, sigma: float, like: Tensor) -> Tensor:
    index = torch.arange(length, dtype=like.dtype, device=like.device)
    distance = ((index[:, None] - index) / sigma).abs()
    weights = (-0.5 * distance.clamp_max(4).square()).exp() * (distance < 4)
    return weights / weights.sum(1, keepdim=True)


def shrink(planes: Tensor, factor: int) -> Tensor:
    """Average (..., h, w) down to a grid of the same area that is `factor` times coarser."""
    if factor == 1:
        return planes
    down, across = (
        _area_weights(length, math.ceil(length / factor), planes) for length in planes.shape[-2:]
    )
    return down @ (planes @ across.T)


def _area_weights(length: int, cells: int, like: Tensor) -> Tensor:
    """The share (cells, length) that each pixel has in each of the equal cells."""
    edges = torch.linspace(0, length, cells + 1, dtype=like.dtype, device=like.device)
    pixels = torch.arange(length, dtype=like.dtype, device=like.device)
    return (edges[:, None] - pixels).clamp(0, 1).diff(dim=0) * (cells / length)


def resize(planes: Tensor, like: Tensor) -> Tensor:
    """Interpolate (k, h', w') to the height and width of `like`."""
    return functional.interpolate(planes[None], like.shape[-2:], mode="bilinear")[0]


def gradient(planes: Tensor) -> Tensor:
    """The slopes (..., 2, h, w) along x and y, which are zero at the edges."""
    along_x = functional.pad(planes[..., 2:] - planes[..., :-2], (1, 1))
    along_y = functional.pad(planes[..., 2:, :] - planes[..., :-2, :], (0, 0, 1, 1))
    return torch.stack([along_x, along_y], -3) / 2


def centered_grid(like: Tensor) -> Tensor:
    """The offset (2, h, w) of each pixel from the center of `like` (..., h, w)."""
    grid = pixel_grid(like)
    return grid - grid[:, -1:, -1:] / 2


def sample(frames: Tensor, offsets: Tensor, mode: str = "bilinear") -> tuple[Tensor, Tensor]:
    """Read frames (m, h, w) at `offsets` (m, 2, h', w') from their center.

    Returns the values (m, h', w'), and 1 where they lie inside the frame and 0 elsewhere.
    """
    height, width = frames.shape[-2:]
    grid = offsets * offsets.new_tensor([2 / width, 2 / height])[:, None, None]
    values = functional.grid_sample(
        frames[:, None], grid.permute(0, 2, 3, 1), mode, padding_mode="border", align_corners=False
    )
    inside = torch.maximum(grid[:, 0].abs(), grid[:, 1].abs()) < 1
    return values[:, 0], inside.to(frames.dtype)


def sharpness(frames: Tensor) -> Tensor:
    """The energy (h, w) of the fine detail in the mean of frames (m, h, w), without its noise."""
    halves = torch.stack([frames[::2].mean(0), frames[1::2].mean(0)])
    even, odd = blur(halves, 0.6) - blur(halves, 1.5)
    return even * odd


def sharpness_at_rest(frames: Tensor, offsets: Tensor | None = None) -> Tensor:
    """`sharpness`, after a shift that blurs as much as `sample` does, at `offsets` or at random."""
    grid = centered_grid(frames)
    variance = grid.new_full((2,), 1 / 6)  # Of the bilinear weights, along x and y.
    if offsets is not None:
        fraction = (offsets - grid)[..., ::4, ::4] % 1
        variance = (fraction * (1 - fraction)).mean((0, 2, 3))
    shift = 0.5 - (0.25 - variance).clamp_min(0).sqrt()
    halves = torch.stack([frames[::2].mean(0), frames[1::2].mean(0)])
    return sharpness(sample(halves, (grid + shift[:, None, None]).expand(2, -1, -1, -1))[0])


def weighted_mean(frames: Tensor, weights: Tensor) -> Tensor:
    """The mean (h, w) of frames (m, h, w) over time."""
    return (frames * weights).sum(0) / weights.sum(0).clamp_min(1e-6)
