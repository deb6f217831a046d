"""How far each frame may be trusted at each pixel, once the frames are aligned.

Where the frames differ by more than noise explains, the exposure is cut short before the middle
instant, after it, or on both sides. That is noisier, but it shows no ghost.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.burst.luma import blur, blurred_noise, gradient, weighted_mean
from qiscfa.burst.regions import Steadied

_SIGMAS = (0.8, 2.5)  # Blurs in luma pixels, for fine detail and for faint, wide differences.
_TOLERATED_SHIFT = 0.15  # Luma pixels. Aliasing and interpolation cause differences of this size.
_TOLERATED_CHANGE = 0.02  # As a share of the mean brightness.
_SUSPECT, _CERTAIN = 1.0, 4.5  # Standard deviations of the variance that noise alone gives.
_REACHES = (1, 2, 4, 8)  # The frames of an exposure on one side of the middle instant.
_NOISE_COST = 10.0  # What noise adds to a picture's error, against the same power of bias.
_WINDOW = 2.0  # The blur of the errors, in luma pixels.


class Trust(NamedTuple):
    """Weights from 0 to 1, on the luma's grid."""

    planes: Tensor  # (k, h, w)
    of_block: Tensor  # (n,): the index of each block's plane.


def block_trust(aligned: Steadied, times: Tensor, shot: tuple[float, float]) -> Trust | None:
    """The trust in the blocks at `times` (n,), or None if it is whole. It ends with the `shot`."""
    planes, in_shot = _frame_trust(*aligned), (shot[0] < times) & (times < shot[1])
    if in_shot.all() and planes.min() == 1:
        return None
    nearest = (times[:, None] - aligned.times).abs().argmin(1)
    planes = torch.cat([planes, torch.zeros_like(planes[:1])])
    return Trust(planes, nearest.where(in_shot, len(planes) - 1))


def _frame_trust(frames: Tensor, inside: Tensor, times: Tensor, noise: Tensor) -> Tensor:
    """The weights (m, h, w) of aligned frames, where one pixel has the variance `noise` (h, w)."""
    frames = weighted_mean(frames, inside).lerp(frames, inside)
    fine, coarse = (_Blurred.of(frames, noise, sigma) for sigma in _SIGMAS)

    # Noise often misleads the choice below. So it counts only where the frames vary too much, and
    # near a place where they certainly do.
    unrest = torch.maximum(fine.unrest(), coarse.unrest())
    if unrest.max() < _CERTAIN:
        return torch.ones_like(frames)
    is_near = blur((unrest >= _CERTAIN).to(frames.dtype), 4.0) > 0
    suspect = ((unrest - _SUSPECT) / 2).clamp(0, 1) * is_near

    return 1 - suspect * (1 - _best_exposure(fine, _exposures(times)))


class _Blurred(NamedTuple):
    """Blurred frames (m, h, w), and the variance (h, w) by which they may differ in good faith."""

    frames: Tensor
    variance: Tensor

    @classmethod
    def of(cls, frames: Tensor, noise: Tensor, sigma: float) -> "_Blurred":
        frames = blur(frames, sigma)
        slope = gradient(frames.mean(0)).square().sum(0)
        tolerance = _TOLERATED_SHIFT**2 * slope + _TOLERATED_CHANGE**2
        return cls(frames, noise * blurred_noise(sigma, frames) + tolerance)

    def unrest(self) -> Tensor:
        """By how many standard deviations (h, w) the variance over time exceeds its due."""
        spread = (self.frames - self.frames.mean(0)).square().mean(0) / self.variance
        return (blur(spread, 1.5) - 1) / math.sqrt(2 / (len(self.frames) - 1))


def _exposures(times: Tensor) -> Tensor:
    """1 for the frames of each exposure to choose from, (k, m). The first is the shortest."""
    steps = times / times.diff().mean()
    reaches = times.new_tensor([*_REACHES[:-1], len(times)]) - 0.25
    before, after = torch.cartesian_prod(reaches, reaches).T[..., None]
    is_nearest = steps.abs() == steps.abs().min()
    return ((-before < steps) & (steps < after) | is_nearest).to(times.dtype)


def _best_exposure(blurred: _Blurred, exposures: Tensor) -> Tensor:
    """The weights (m, h, w) of the exposure that promises the least error at each pixel.

    The error is the squared bias against the shortest exposure, plus a cost for the noise.
    """
    count, lengths = len(blurred.frames), exposures.sum(1)[:, None, None]
    shares = exposures / lengths[:, 0]
    means = torch.tensordot(shares, blurred.frames, 1)  # (k, h, w)
    bias = (means - means[0]).square() / blurred.variance - (1 / lengths[0] - 1 / lengths)
    error = count * blur(bias, _WINDOW) + _NOISE_COST * (count / lengths).sqrt()
    choice = (error.amin(0) - error).clamp_min(-30).softmax(0)
    weights = torch.tensordot(shares.T, choice, 1)
    return weights / weights.amax(0)
