"""The linear estimate that the network corrects, and what the network is shown of it.

Everything is measured against the local brightness, so a darker copy of a scene, taken with the
same photons, gives the network the same input.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.demosaic.linear.covariance import patch_statistics
from qiscfa.demosaic.linear.ladder import (
    DARKEST,
    MEAN_WIDTH,
    bell,
    local_brightness,
    local_colors,
    noise_by_rung,
    over_layers,
)
from qiscfa.demosaic.linear.prior import Prior
from qiscfa.demosaic.linear.wiener import best_filters
from qiscfa.demosaic.network.extra_estimates import derive_alternatives
from qiscfa.demosaic.network.noise import reading_variance
from qiscfa.ops.backends import run_fused
from qiscfa.ops.draft import (
    MIN_VARIANCE,
    RUNG_RATIO,
    correction_scales,
    draft_features,
    ladder_filter,
)
from qiscfa.ops.periodic import filter_planes, filter_separably, mix_channels, periodic_filter
from qiscfa.ops.periodic_plain import check_batch
from qiscfa.runtime.tensors import constant

# Wiener filters are derived for scenes of these brightnesses, and blended from place to place.
_LEVELS = tuple(RUNG_RATIO**-rung for rung in range(6))
_LOCAL_SPREAD = 0.4  # Of the colors in a neighborhood, against those of all photographs.
# The variance of a neighborhood's mean color, against its squared brightness. Without it dim light
# fades the draft's colors, by an amount that depends on the atom and that the network learns badly.
_HUE_VARIANCE = 0.3
_VAST, _NARROW = 45, 15  # The windows of the coarsest noise and of the contrast.
_WIDE_ENERGY = 1.5 / (MEAN_WIDTH + 1)  # The sum of the squared taps of the brightness's window.
_BOX = ((1 / 25,) * 5,) * 5
_LESS_BOX = tuple(tuple((y == x == 2) - 1 / 25 for x in range(5)) for y in range(5))


class Draft(NamedTuple):
    """An `estimate` (B, 3, H, W), `features` of it, and the `scale` of its correction."""

    estimate: Tensor
    features: Tensor
    scale: Tensor
    error: Tensor  # Wiener's predicted error.
    dimness: Tensor  # (B, 1, 1, 1): grows with the camera's error for a middle gray.

    def corrected(self, correction: Tensor) -> Tensor:
        to_rgb = luma_chroma_basis(correction).T
        return self.estimate + self.scale * mix_channels(correction, to_rgb)


def joined(drafts: list[Draft]) -> Draft:
    return drafts[0] if len(drafts) == 1 else Draft(*map(torch.cat, zip(*drafts, strict=True)))


class Responses(NamedTuple):
    """What a draft needs of the optics and the atom. None of it depends on the sensor."""

    alternatives: Tensor  # From `derive_alternatives`.
    weights: Tensor  # The model's, (S, 3, M, N, k, k).
    response: Tensor  # The model's, (S, 3, M, N).
    light: Tensor  # A scalar: what a pixel reads of white.
    softness: Tensor  # (2,): how sharp the lens is, and how much the pixels leak.


def derive_responses(model: CaptureModel, prior: Prior) -> Responses:
    weights = model.weights()
    response, softness = weights.sum((-2, -1)), _softness(model, weights)
    light = response.sum((0, 1)).mean()
    return Responses(derive_alternatives(model, prior), weights, response, light, softness)


class Ladder(NamedTuple):
    """Wiener filters for R brightnesses. A gain for each image adds a leading dimension B."""

    filters: Tensor  # (3 R, S, M, N, k, k)
    variances: Tensor  # (3, R, M, N): their squared error, relative to the squared brightness.
    means: Tensor  # (1, R): of `variances`, over channels and phases.
    dimness: Tensor  # (1, 1, 1), as in `Draft`.
    dark_variance: Tensor  # (1, 1, 1): of a reading without light.


def wiener_filter_bank(model: CaptureModel, prior: Prior, window: int) -> Ladder:
    mean = prior.colors.mean()
    hues = (_HUE_VARIANCE * mean.square()).expand(3).diag()[..., None, None]
    local = Prior(prior.covariance + hues, local_colors(prior, _LOCAL_SPREAD))
    noise = noise_by_rung(model, local.colors, mean, _LEVELS)
    filters, errors = best_filters(patch_statistics(model, local, window, noise))
    variances = (errors.transpose(-4, -3) / mean**2).clamp_min(MIN_VARIANCE)
    means = variances.mean((-4, -2, -1)).unsqueeze(-2)
    dimness = means[..., :2, None].mean(-2, keepdim=True).sqrt()
    dark_variance = model.sensor.variance(torch.zeros_like(dimness))
    return Ladder(filters.flatten(-7, -6), variances, means, dimness, dark_variance)


def local_draft(raw: Tensor, model: CaptureModel, ladder: Ladder, camera: Responses) -> Draft:
    """The draft of the readings `raw` (B, S, H, W)."""
    # The fused kernels check no index, so these two calls come first.
    check_batch(raw, ladder.filters)
    departures = periodic_filter(raw, camera.alternatives, model.period)
    level = _brightness(raw, model, camera, ladder.dark_variance)
    estimate = run_fused(ladder_filter, raw, ladder.filters, level, RUNG_RATIO)

    box, narrow = constant(_BOX, raw), bell(_NARROW, raw)
    smooth, detail = filter_planes(estimate, box), filter_planes(estimate, constant(_LESS_BOX, raw))
    smoother = filter_separably(smooth, narrow)
    bands = detail, smooth, smoother, filter_separably(smoother, bell(_VAST, raw))
    energy = detail.square().sum(1, keepdim=True)
    contrast, activity = filter_separably(energy, narrow), filter_planes(energy, box)
    error, scale = run_fused(correction_scales, level, contrast, activity, ladder.means).split(1, 1)

    noise = reading_variance(model.sensor, mix_channels(smooth, camera.response))
    planes = raw, periodic_filter(estimate, camera.weights), noise, level, contrast
    tables = ladder.variances, ladder.means, camera.response, camera.light, camera.softness
    basis = luma_chroma_basis(raw)
    features = run_fused(draft_features, *planes, *bands, departures, *tables, basis)
    dimness = ladder.dimness.expand(raw.shape[0], 1, 1, 1)
    return Draft(estimate, features.movedim(3, 1), scale, error, dimness)


def _brightness(
    raw: Tensor, model: CaptureModel, camera: Responses, dark_variance: Tensor
) -> Tensor:
    """The scene's local mean (B, 1, H, W), and never much less than that mean's own noise."""
    mean = local_brightness(raw, model, camera.light)
    exposure = mean * camera.response.mean((2, 3), keepdim=True).sum(1)
    variance = over_layers(reading_variance(model.sensor, exposure))
    squared, per_squared_light = mean.square(), 4 / camera.light.square()
    # A saturated sensor's variance is vast, but says nothing of its brightness.
    most = squared + dark_variance * per_squared_light
    noise = (variance * (_WIDE_ENERGY**2 * per_squared_light)).minimum(most)
    return (squared + noise + DARKEST**2).sqrt()


def _softness(model: CaptureModel, weights: Tensor) -> Tensor:
    center, spread = weights.shape[-1] // 2, weights.abs()
    leak = 1 - spread[..., center, center].sum().reshape(1) / spread.sum()
    lens = torch.ones_like(leak) if model.blur is None else sharpness(model.blur).to(leak)[None]
    return torch.cat([lens - 0.6, 2 * leak - 0.2])


def sharpness(blur: Tensor) -> Tensor:
    """One over the width of the box that would pass as much white noise."""
    return blur.square().sum() if blur.ndim == 1 else blur.square().sum((1, 2)).mean().sqrt()
