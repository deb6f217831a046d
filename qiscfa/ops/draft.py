"""The passes that blend Wiener filters and make the network's draft. Call them by `run_fused`.

A ladder has R rungs, at most 31. The first is for a level of 1, and each of the others for a darker
scene. What is given for each rung may have a leading dimension B, so that each image has its own.
"""

import math
from typing import Any

import torch
from torch import Tensor

from qiscfa.ops.backends import Operator, example_tensor, same_shape
from qiscfa.ops.periodic import mix_channels, periodic_filter, tile
from qiscfa.runtime.tensors import filled

FEATURES = 36
RUNG_RATIO = 3.5
CONTRAST = 0.06  # The share of the local detail's energy that a correction may have.
MIN_VARIANCE = 5e-6  # This and the next are relative to the squared brightness.
FLAT = 5e-7  # Below this the correction fades, so that flat color is exact.
_GRAY = (3**-0.5, 0.0, 0.0)


def _jot_variance(exposure: Tensor, gain: Tensor, most: Tensor, dark: float, frames: int) -> Tensor:
    """`QuantaSensor.variance` for jots of one bit that one electron sets.

    `gain` is a scalar or (B, 1, 1, 1), and `most` is the rate that a full count stands for.
    """
    rate = gain * exposure.clamp_min(0) + dark
    return (rate.minimum(most).expm1() / frames + (rate - most).clamp_min(0) ** 2) / gain**2


def _rung_shares(level: Tensor, rungs: int, ratio: float = RUNG_RATIO) -> Tensor:
    """How much each rung counts at the brightness `level` (B, 1, H, W): (B, R, H, W)."""
    place = (level.log() / -math.log(ratio)).clamp(0, rungs - 1)
    steps = torch.arange(rungs, dtype=level.dtype, device=level.device)[:, None, None]
    return (place - steps).abs().neg_().add_(1).clamp_min(0)


def _ladder_filter(raw: Tensor, filters: Tensor, level: Tensor, ratio: float) -> Tensor:
    """Filter `raw` (B, S, H, W) with the blend of `filters` (3 R, S, M, N, k, k) for `level`.

    Each rung is `ratio` times as dark as the one before.
    """
    by_rung = periodic_filter(raw, filters, (filters.shape[-4], filters.shape[-3])).split(3, 1)
    shares = _rung_shares(level, len(by_rung), ratio)
    estimate = by_rung[0] * shares[:, :1]
    for rung in range(1, len(by_rung)):
        estimate = estimate.addcmul(by_rung[rung], shares[:, rung, None])
    return estimate


def _correction_scales(level: Tensor, contrast: Tensor, activity: Tensor, means: Tensor) -> Tensor:
    """The draft's predicted error and the scale of its correction, as two planes (B, 2, H, W).

    `contrast` and `activity` are the detail's energy over a wide window and over a narrow one.
    `means` (1, R) is each rung's variance, relative to the squared brightness.
    """
    error = level * mix_channels(_rung_shares(level, means.shape[-1]), means).sqrt()
    fade = activity / (activity + FLAT * level.square())
    return torch.cat([error, (error.square() + CONTRAST * contrast).sqrt() * fade], 1)


def _draft_features(
    raw: Tensor,  # (B, S, H, W), like the next two.
    explained: Tensor,  # What the sensor would read of the estimate.
    noise: Tensor,  # The variance of the readings.
    level: Tensor,  # (B, 1, H, W), like the next.
    contrast: Tensor,
    detail: Tensor,  # (B, 3, H, W), like the next three: the estimate less `smooth`.
    smooth: Tensor,
    smoother: Tensor,
    smoothest: Tensor,
    departures: Tensor,  # (B, 9, H, W): the other linear estimates, less the average one.
    variances: Tensor,  # (3, R, M, N), relative to the squared brightness.
    means: Tensor,  # (1, R): their mean over channels and phases.
    response: Tensor,  # (S, 3, M, N)
    light: Tensor,  # A scalar: what a pixel reads of white.
    softness: Tensor,  # (2,): features that are the same at every pixel.
    basis: Tensor,  # (3, 3), from RGB to luma and chroma.
) -> Tensor:
    """What the network is shown, with the channels last: (B, H, W, FEATURES)."""
    shares = _rung_shares(level, means.shape[-1])
    relative = mix_channels(shares, means)
    error = level * relative.sqrt()
    scale = (error.square() + CONTRAST * contrast).sqrt()
    deviation = (noise / light**2 + MIN_VARIANCE * level.square()).sqrt()
    typical = deviation.mean(1, keepdim=True)
    doubt = (deviation + scale) * light

    def band(colors: Tensor, *weights: float) -> Tensor:
        return mix_channels(colors, filled(weights, raw)[:, None] * basis) / scale

    # The response in the luma/chroma basis, like the correction: (3, S, M, N).
    seen = (basis[:, None, :, None, None] * (response / light)).sum(2)
    uniform = softness[:, None, None].expand(-1, *response.shape[-2:])
    by_phase = torch.cat([seen.sum(1) - filled(_GRAY, raw)[:, None, None], uniform])
    surprise = (raw - mix_channels(smooth, response)).sum(1, keepdim=True)
    signals = [
        departures * (4 / (scale + 2 * typical)),
        band(detail, 1.0, 4.0, 4.0),
        mix_channels((raw - explained) / doubt, 1.5 * seen),
        band(smooth - smoother, 0.7, 2.5, 2.0),
        band(smoother - smoothest, 0.7, 3.0, 3.0),
        1.2 * surprise / doubt.mean(1, keepdim=True),
    ]
    features = [
        *(signal / signal.abs().div_(8).add_(1) for signal in signals),
        tile(by_phase, *raw.shape[-2:]).expand(raw.shape[0], -1, -1, -1),
        (smooth * (2 / (level + smooth.abs().mean(1, keepdim=True)))).sub_(1),
        (typical / scale).log1p() / 2 - 0.3,
        (mix_channels(shares, 0.8**2 * variances) / relative).sqrt() - 0.8,
        relative.log() / 4 + 1.4,
        (scale / error).log() - 0.3,
    ]
    return torch.cat([feature.movedim(1, 3) for feature in features], 3)


def _planes(channels: int, shift: int = 0) -> Tensor:
    """Two small images for an example. Each `shift` gives other values."""
    return example_tensor(2, channels + shift, 5, 7)[:, shift:].contiguous()


def _levels() -> Tensor:
    """Brightnesses on and beyond a ladder of three rungs."""
    return 2 * 0.02 ** _planes(1)


def _features_example() -> tuple[Any, ...]:
    readings = [_planes(2, shift) for shift in range(3)]
    colors = [_planes(3, shift) - 0.2 for shift in range(2, 6)]
    ladder = example_tensor(2, 3, 3, 2, 3) + 0.1, example_tensor(2, 1, 3) + 0.1
    camera = (
        example_tensor(2, 3, 2, 3),
        example_tensor(1)[0] + 0.5,
        example_tensor(2),
        example_tensor(3, 3) - 0.5,
    )
    return *readings, _levels(), _planes(1, 8), *colors, _planes(9, 1) - 0.5, *ladder, *camera


jot_variance = Operator(
    "jot_variance(Tensor exposure, Tensor gain, Tensor most, float dark, int frames) -> Tensor",
    plain=_jot_variance,
    shape=same_shape,
    example=lambda: (
        _planes(2) - 0.1,
        example_tensor(2, 1, 1, 1) + 1,
        example_tensor(1)[0] + 0.5,
        0.01,
        5,
    ),
    triton="draft.jot_variance",
    by_image=(),
)
ladder_filter = Operator(
    "ladder_filter(Tensor raw, Tensor filters, Tensor level, float ratio) -> Tensor",
    plain=_ladder_filter,
    shape=lambda raw, *_: raw.new_empty(raw.shape[0], 3, *raw.shape[2:]),
    example=lambda: (_planes(2), example_tensor(2, 9, 2, 2, 3, 5, 5), _levels(), 3.0),
    numba="periodic.ladder_filter",
    triton="draft.ladder_filter",
    by_image=(),
)
correction_scales = Operator(
    "correction_scales(Tensor level, Tensor contrast, Tensor activity, Tensor means) -> Tensor",
    plain=_correction_scales,
    shape=lambda level, *_: level.new_empty(level.shape[0], 2, *level.shape[2:]),
    example=lambda: (_levels(), _planes(1, 1), FLAT * _planes(1, 2), example_tensor(2, 1, 3)),
    triton="draft.correction_scales",
    by_image=(),
)
draft_features = Operator(
    "draft_features(Tensor raw, Tensor explained, Tensor noise, Tensor level, Tensor contrast, "
    "Tensor detail, Tensor smooth, Tensor smoother, Tensor smoothest, Tensor departures, "
    "Tensor variances, Tensor means, Tensor response, Tensor light, Tensor softness, "
    "Tensor basis) -> Tensor",
    plain=_draft_features,
    shape=lambda raw, *_: raw.new_empty(raw.shape[0], *raw.shape[2:], FEATURES),
    example=_features_example,
    triton="draft.draft_features",
    by_image=(),
)
