"""Finish a merge by the camera's own demosaicker.

A denoised estimate would leave the demosaicker nothing to gain. So it is given a virtual mosaic,
which is what the camera would have read of a still scene: the linear estimate through the atom,
plus what that estimate leaves unexplained, noise and all.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.merge import merge_blocks
from qiscfa.burst.solve import TINY, coarse_mean, invert, local_color, ridged, solve
from qiscfa.burst.tracks import Tracks
from qiscfa.camera import Camera
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.demosaic.linear.wiener import WienerDemosaicker
from qiscfa.demosaic.network.method import LocalWiener
from qiscfa.ops.periodic import filter_separably, tile
from qiscfa.runtime.progress import Track
from qiscfa.runtime.tensors import constant, without_autocast

_LEAST_NOISE = 0.01  # Against the picture's mean. No motion is known better than this.
_DARKEST = 1e-6
_LEAST_SHARE = 0.02  # Of the burst. A pixel that kept less is treated as if it kept this much.
_STILL_SHARES = (0.9, 0.97)  # Over these shares of unmoved readings, the plain sum takes over.
# Widths of Gaussian windows, in pixels. They were chosen on training photographs.
_COLOR_SIGMA, _EXPOSURE_SIGMA, _STILL_SIGMA = 2.0, 4.0, 1.5


def merged_picture(
    camera: Camera,
    exposures: Tensor,
    plain: Tensor,
    frames: Sequence[int],
    valid: Tensor,
    tracks: Tracks,
    track: Track,
) -> Tensor:
    """The pictures (B, 3, H, W) of the middle instant, from blocks' `exposures` (B, n, S, H, W).

    `plain` (B, S, H, W) is the exposure of the plain sum, which stands wherever nothing moved.
    Only the `valid` (S, H, W) readings count. Exposures are in the scene's units.
    """
    model, (height, width) = camera.model, plain.shape[-2:]
    with without_autocast(plain):
        basis = luma_chroma_basis(plain)
        atom = torch.einsum("ac,scmn->samn", basis, model.response().to(plain.dtype))
        response = tile(atom, height, width)
        color = local_color(_equations(response, valid.to(plain.dtype)[None], plain))
        level = (color[:, :1].mean((2, 3), keepdim=True) * basis[0, 0]).clamp_min(_DARKEST)
        color = color.lerp(color.mean((2, 3), keepdim=True), 0.25)  # The plain sum is blurred.

        # Only the ratios among nearby filters are kept, so that one prior suits light and shade.
        precision = _precision(model, response, color, level)
        noise = 1 / (coarse_mean(_luma_information(response, precision)) + TINY)
        evening = _enlarged(noise / noise.mean((2, 3), keepdim=True), plain)
        weights = precision * evening * valid
        merge = merge_blocks(exposures, frames, response, weights, tracks, track)
        estimate, residual = solve(merge, model, level)
        gathered = merge.luma[:, 0].sum(1, keepdim=True)

    low, high = _STILL_SHARES
    stillness = ((_smooth(merge.unmoved, _STILL_SIGMA) - low) / (high - low)).clamp(0, 1)
    # A shorter exposure has the noise of a dimmer scene. So a method that judges the noise by the
    # local brightness is shown a scene that is dimmed by the share of the burst that was kept.
    dimming = torch.ones_like(stillness)
    if _follows_brightness(camera):
        dimming = (_smooth(merge.trusted, _EXPOSURE_SIGMA) / high).clamp(_LEAST_SHARE, 1)
    brightness = 1 if model.brightness is None else model.brightness.to(plain)

    def virtual_mosaic(response: Tensor) -> Tensor:
        with without_autocast(plain):
            expected = _precision(model, response, color * dimming, level * dimming) * dimming**2
            unexplained = _as_readings(residual, gathered, response, expected * evening, model)
            return _read(response, estimate) + unexplained

    mosaic = virtual_mosaic(response).lerp(plain, stillness * valid)
    picture = camera.develop(mosaic * (dimming * brightness))
    if model.period == (1, 1) or stillness.min() == 1:
        return picture / dimming

    # Where the scene moved, each pixel saw several filters, and one mosaic cannot hold all that.
    # So a second one has the atom one pixel further, behind a first line that restores its phase.
    dim = -1 if model.period[1] > 1 else -2
    mosaic = virtual_mosaic(tile(atom.roll(-1, dim), height, width)) * dimming
    first_line = (_read(response, estimate) * dimming).narrow(dim, 0, 1)
    second = camera.develop(torch.cat([first_line, mosaic], dim) * brightness)
    second = second.narrow(dim, 1, plain.shape[dim])
    return (picture + (second - picture) * (1 - stillness) / 2) / dimming


def _follows_brightness(camera: Camera) -> bool:
    is_wiener = isinstance(camera.demosaic, WienerDemosaicker)
    return isinstance(camera.demosaic, LocalWiener) or (is_wiener and camera.model.linear_light)


def _precision(model: CaptureModel, response: Tensor, color: Tensor, level: Tensor) -> Tensor:
    """One over each reading's variance (B, S, H, W), about the local `color` (B, 3, H, W)."""
    exposure = _read(response, color).relu()
    # Detail lies below and above that color, and the bright side may saturate.
    darker, brighter = (model.sensor.variance(share * exposure) for share in (0.5, 1.5))
    variance = (darker + brighter).to(color.dtype) / 2
    return 1 / (variance + (_LEAST_NOISE * level).square())


def _as_readings(
    residual: Tensor, gathered: Tensor, response: Tensor, precision: Tensor, model: CaptureModel
) -> Tensor:
    """Readings (B, S, H, W) that tell what the weighted `residual` (B, 3, H, W) tells.

    They have the `precision` that the demosaicker expects, also where the information that was
    `gathered` on luma (B, 1, H, W) is less. There the estimate has already smoothed for that.
    """
    own = _luma_information(response, precision)
    usual = own.mean((2, 3), keepdim=True) + TINY
    least, opaque = _LEAST_SHARE * usual, 1e-3 * usual
    deviations = gathered.maximum(least).sqrt() * own.maximum(opaque).sqrt()
    readings = response[:, 0] * (residual[:, :1] / deviations)

    # A demosaicker takes luma near the atom's carriers for color. So there the readings are made
    # to hold the residual's own color instead.
    nearby, nearby_own = _smooth(torch.cat([gathered, own], 1), _COLOR_SIGMA).split(1, 1)
    wanted = residual * (nearby_own.maximum(opaque) / nearby.maximum(least)).sqrt()
    matrices, told = _equations(response, precision, readings).split((3, 1), 2)
    mismatch = wanted - told[:, :, 0]
    if model.period != (1, 1):
        mismatch = _smooth(mismatch, _COLOR_SIGMA)
    inverse = invert(ridged(coarse_mean(matrices.flatten(1, 2)).unflatten(1, (3, 3))))
    inverse = _enlarged(inverse.flatten(1, 2), own).unflatten(1, (3, 3))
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


def _enlarged(planes: Tensor, like: Tensor) -> Tensor:
    return functional.interpolate(planes, like.shape[-2:], mode="bilinear")


def _smooth(planes: Tensor, sigma: float) -> Tensor:
    """A Gaussian blur of `planes` (B, C, H, W), over the pixels that lie within the picture."""
    reach = math.ceil(3 * sigma)
    taps = tuple(math.exp(-((offset / sigma) ** 2) / 2) for offset in range(-reach, reach + 1))
    padded = functional.pad(torch.cat([planes, torch.ones_like(planes[:, :1])], 1), (1, 1, 1, 1))
    sums = filter_separably(padded, constant(taps, planes))[..., 1:-1, 1:-1]
    return sums[:, :-1] / sums[:, -1:]
