"""Turn a merge into the mosaic that the same camera would have read of a still scene.

Any demosaicker can then finish the picture. A denoised estimate would leave it nothing to gain, so
this virtual mosaic is the linear estimate through the atom, plus what that estimate leaves
unexplained, noise and all.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.merge import merge_blocks
from qiscfa.burst.solve import TINY, coarse_mean, invert, local_color, ridged, solve
from qiscfa.burst.tracks import Tracks
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.demosaic.linear.prior import Prior, bundled_prior
from qiscfa.ops.periodic import filter_separably
from qiscfa.runtime.progress import Track
from qiscfa.runtime.tensors import constant

_LEAST_NOISE = 0.01  # Against the picture's mean. The model of the motion is no better than this.
_DARKEST = 1e-6
_COLOR_SIGMA = 2.5
_STILL_SHARES = (0.9, 0.97)


def virtual_mosaic(
    exposures: Tensor,
    plain: Tensor,
    frames: Sequence[int],
    valid: Tensor,
    tracks: Tracks,
    model: CaptureModel,
    track: Track,
) -> Tensor:
    """The mosaic (B, S, H, W) of the middle instant, from the blocks' `exposures` (B, n, S, H, W).

    `plain` (B, S, H, W) is the exposure of the plain sum, which stands wherever nothing moved.
    Only the `valid` (S, H, W) readings count. All exposures are in the scene's units.
    """
    basis = luma_chroma_basis(plain)
    response = torch.einsum("ac,schw->sahw", basis, model.tiled_response(plain))
    color = local_color(_equations(response, valid.to(plain.dtype)[None], plain))
    level = (color[:, :1].mean((2, 3), keepdim=True) * basis[0, 0]).clamp_min(_DARKEST)
    precision = _precision(model, response, color, level)
    merge = merge_blocks(exposures, frames, response, precision * valid, tracks, track)

    bundled = bundled_prior(model.linear_light)
    prior = Prior(bundled.covariance.to(plain.device), bundled.colors.to(plain.device))
    contrast = (
        level / prior.colors.mean().to(level) if model.linear_light else torch.ones_like(level)
    )
    estimate, residual = solve(merge, model, prior, contrast)

    gathered = merge.luma[:, 0].sum(1, keepdim=True)
    unexplained = _as_readings(residual, gathered, response, precision, model)
    mosaic = _read(response, estimate) + unexplained
    low, high = _STILL_SHARES
    stillness = ((_smooth(merge.unmoved, 1.5) - low) / (high - low)).clamp(0, 1)
    return mosaic.lerp(plain, stillness * valid)


def _precision(model: CaptureModel, response: Tensor, color: Tensor, level: Tensor) -> Tensor:
    """One over each reading's variance (B, S, H, W), at the local `color` of the plain sum.

    Only the ratios among nearby filters are kept, so that the same prior suits light and shade.
    """
    typical = color.lerp(color.mean((2, 3), keepdim=True), 0.25)
    variance = model.sensor.variance(_read(response, typical).relu()).to(color.dtype)
    precision = 1 / (variance + (_LEAST_NOISE * level).square())
    noise = 1 / (coarse_mean(_luma_information(response, precision)) + TINY)
    noise = noise / noise.mean((2, 3), keepdim=True)
    return precision * functional.interpolate(noise, color.shape[-2:], mode="bilinear")


def _as_readings(
    residual: Tensor, gathered: Tensor, response: Tensor, precision: Tensor, model: CaptureModel
) -> Tensor:
    """Readings (B, S, H, W) that tell what the weighted `residual` (B, 3, H, W) tells.

    They have the noise of a still camera's, also where the information that was `gathered` on
    luma (B, 1, H, W) is less. There the estimate has already smoothed for the shorter exposure.
    """
    own = _luma_information(response, precision)
    usual = own.mean((2, 3), keepdim=True)
    deviations = (gathered.maximum(0.02 * usual) * own.maximum(1e-3 * usual)).sqrt()
    readings = response[:, 0] * (residual[:, :1] / deviations)

    # A demosaicker takes luma near the atom's carriers for color. So there the readings are made
    # to hold the residual's own color instead.
    kept = (_smooth(gathered, 3.0) / _smooth(own, 3.0).maximum(1e-3 * usual)).clamp_min(0.02)
    weighted = response * precision[:, :, None]  # (B, S, 3, H, W)
    mismatch = residual / kept.sqrt() - (weighted * readings[:, :, None]).sum(1)
    if model.period != (1, 1):
        mismatch = _smooth(mismatch, _COLOR_SIGMA)
    information = coarse_mean(_equations(response, precision, readings)[:, :, :3].flatten(1, 2))
    inverse = invert(ridged(information.unflatten(1, (3, 3)))).flatten(1, 2)
    inverse = functional.interpolate(inverse, own.shape[-2:], mode="bilinear").unflatten(1, (3, 3))
    return readings + _read(response, (inverse * mismatch[:, None]).sum(2))


def _read(response: Tensor, picture: Tensor) -> Tensor:
    """The exposures (B, S, H, W) of a `picture` (B, 3, H, W), under a `response` (S, 3, H, W)."""
    return (response * picture[:, None]).sum(2)


def _luma_information(response: Tensor, precision: Tensor) -> Tensor:
    return (precision * response[:, 0].square()).sum(1, keepdim=True)


def _equations(response: Tensor, precision: Tensor, mosaic: Tensor) -> Tensor:
    """The normal equations (B, 3, 4, H, W) of one `mosaic` (B, S, H, W)."""
    values = torch.cat([response.expand(len(mosaic), -1, -1, -1, -1), mosaic[:, :, None]], 2)
    return ((response * precision[:, :, None])[:, :, :, None] * values[:, :, None]).sum(1)


def _smooth(planes: Tensor, sigma: float) -> Tensor:
    """A Gaussian blur that takes the mean of the pixels within the picture."""
    reach = math.ceil(3 * sigma)
    taps = constant(
        tuple(math.exp(-((i / sigma) ** 2) / 2) for i in range(-reach, reach + 1)), planes
    )
    padded = functional.pad(torch.cat([planes, torch.ones_like(planes[:, :1])], 1), (1, 1, 1, 1))
    sums = filter_separably(padded, taps)[..., 1:-1, 1:-1]
    return sums[:, :-1] / sums[:, -1:]
