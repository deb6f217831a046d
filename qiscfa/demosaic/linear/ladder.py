"""Wiener filters for a ladder of brightnesses, which are blended from place to place.

Each rung takes the scene for the prior's, scaled to the rung's brightness. So a darker copy of a
scene, taken with the same photons, meets the same filters.
"""

import dataclasses
import math

from torch import Tensor

from qiscfa.capture.model import CaptureModel
from qiscfa.capture.sensors.gain_override import GainOverride
from qiscfa.demosaic.linear.covariance import site_noise
from qiscfa.demosaic.linear.prior import Prior
from qiscfa.ops.periodic import filter_separably
from qiscfa.runtime.tensors import constant

MEAN_WIDTH = 31  # Of the window over which the brightness is taken.
DARKEST = 1e-7


def local_colors(prior: Prior, spread: float) -> Tensor:
    """A neighborhood's colors (K, 3): the prior's, at `spread` times their distance from gray."""
    colors = prior.colors.mean().lerp(prior.colors[4::8], spread)
    return colors if len(colors) else prior.colors


def noise_by_rung(
    model: CaptureModel, colors: Tensor, mean: Tensor, levels: tuple[float, ...]
) -> Tensor:
    """The readings' variance where `colors`, whose `mean` is given, are scaled to each level.

    It is in the units of the colors: (R, S, M, N), or (B, R, S, M, N) with a gain for each image.
    """
    relit = GainOverride(model.sensor, constant(levels, mean) / mean)
    rungs = GainOverride(relit.sensor, relit.brightness.reshape(-1, 1, 1, 1))
    noise = site_noise(dataclasses.replace(model, sensor=rungs), colors)
    return noise.unflatten(0, (-1, len(levels))) if model.has_gain_per_image else noise


def local_brightness(raw: Tensor, model: CaptureModel, light: Tensor) -> Tensor:
    """The local mean (B, 1, H, W) of `raw` (B, S, H, W), over the `light` that white gives."""
    return filter_separably(over_layers(raw), bell(MEAN_WIDTH, raw) / light.sqrt(), model.period)


def over_layers(planes: Tensor) -> Tensor:
    return planes if planes.shape[1] == 1 else planes.sum(1, keepdim=True)


def bell(width: int, like: Tensor) -> Tensor:
    """The taps of a Hann window, which sum to 1."""
    taps = (math.sin(math.pi * (tap + 1) / (width + 1)) ** 2 for tap in range(width))
    return constant(tuple(2 * tap / (width + 1) for tap in taps), like)
