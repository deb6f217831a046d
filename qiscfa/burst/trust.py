"""How far each frame may be trusted at each pixel, once the frames are aligned.

A frame that differs from the middle instant by more than noise explains is left out there. What
remains is a shorter exposure, which is noisier but shows no ghost.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.burst.luma import blur, blurred_noise, gradient
from qiscfa.burst.regions import Steadied

_SCALES = (1.0, 2.5)  # Blurs in luma pixels, for fine detail and for faint, wide differences.
_TOLERATED_SHIFT = 0.15  # Luma pixels. Aliasing and interpolation cause differences of this size.
_TOLERATED_CHANGE = 0.02  # As a share of the mean brightness.
_THRESHOLD = 3.0
_SOFTNESS = 2.0
_SUSPECT, _CERTAIN = 2.0, 6.0  # Standard deviations of the variance that noise alone gives.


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
    distance = times.abs()
    is_middle = distance <= distance.min() + times.diff().min() / 2
    is_middle = is_middle.to(frames.dtype)[:, None, None]
    middle = (frames * is_middle).sum(0) / is_middle.sum()
    mean = (frames * inside).sum(0) / inside.sum(0).clamp_min(1)
    frames = mean.lerp(frames, inside)

    surprise, unrest = torch.zeros_like(frames), torch.zeros_like(noise)
    for sigma in _SCALES:
        blurred, reference = blur(frames, sigma), blur(middle, sigma)
        average = blurred.mean(0)
        tolerance = _TOLERATED_SHIFT**2 * gradient(average).square().sum(0) + _TOLERATED_CHANGE**2
        variance = noise * blurred_noise(sigma, frames)
        spread = (blurred - average).square().mean(0) / (variance + tolerance)
        unrest = torch.maximum(unrest, blur(spread, 1.5))
        expected = variance * (1 + 1 / is_middle.sum()) + tolerance
        surprise = torch.maximum(surprise, blur((blurred - reference).square() / expected, 1.0))

    # One frame's test often fails by chance. So it counts only where the whole burst is restless,
    # and near a place where it certainly is.
    deviations = (unrest - 1) / math.sqrt(2 / (len(frames) - 1))
    is_near = blur((deviations > _CERTAIN).to(frames.dtype), 4.0) > 0
    suspect = ((deviations - _SUSPECT) / 2).clamp(0, 1) * is_near
    doubt = 1 - (-(surprise - _THRESHOLD).clamp_min(0) / _SOFTNESS).exp()
    return 1 - suspect * doubt * (1 - is_middle)
