"""The linear demosaicker of least expected error, for any atom, blur, crosstalk and sensor.

Each phase of the atom has its own filter, the solution of one small linear system. The same
system gives the expected error in closed form, so an atom can be judged without any image.
In linear light a scene spans many stops, so there the filters follow the local brightness.
"""

import functools
from typing import ClassVar

import torch
from torch import Tensor

from qiscfa.capture.model import CaptureModel
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.linear.covariance import (
    MAX_ENTRIES,
    PatchStatistics,
    check_solvable,
    filter_error,
    patch_statistics,
)
from qiscfa.demosaic.linear.ladder import DARKEST, local_brightness, local_colors, noise_by_rung
from qiscfa.demosaic.linear.prior import Prior, hold_prior
from qiscfa.demosaic.linear.windows import factor, solve, with_derivative
from qiscfa.errors import check_odd
from qiscfa.files.storage import PathLike
from qiscfa.ops.backends import run_fused
from qiscfa.ops.draft import ladder_filter
from qiscfa.ops.periodic import periodic_filter
from qiscfa.ops.periodic_plain import check_batch
from qiscfa.runtime.torch_private import is_differentiated

_MAX_WIDTH = 39
_CACHED_ENTRIES = 2**19  # A CPU has no launches to save, and is faster on systems that stay cached.

# The brightnesses that have filters of their own in linear light: 23 stops, where white is 1.
_LEVEL_RATIO = 6.0
_LEVELS = tuple(300 * _LEVEL_RATIO**-rung for rung in range(10))
# These two were chosen on photographs, scored as displayed, from 0.1 to 30 lux.
_LOCAL_SPREAD = 0.5  # Of the colors in a neighborhood, against those of all photographs.
_NOISE_WEIGHT = 1.5  # A display's curve amplifies the noise in a neighborhood's darker parts.


class WienerDemosaicker(Demosaicker):
    """The linear filter of least expected error, for any atom of up to 256 pixels.

    It knows the camera's blur, crosstalk and noise, and estimates the scene behind the optics.
    Under a datasheet, where scenes are linear light, the filter follows the local brightness.

    Args:
        window: Each pixel is estimated from `window` by `window` readings. Odd, from 3 to 39.
        prior: A `Prior` or its file. The default was fitted to natural photographs: to their
            sRGB values for a preset, and to their linear light for a datasheet.

    >>> WienerDemosaicker()(torch.ones(1, 1, 5, 7), "bayer").mean().round(decimals=3).item()
    1.0
    """

    _takes_gain_per_image = True
    _checks: ClassVar = {
        "window": functools.partial(check_odd, "window", low=3, high=_MAX_WIDTH),
        "prior": hold_prior,
    }

    def __init__(self, window: int = 15, prior: Prior | PathLike | None = None) -> None:
        super().__init__()
        self.window = window
        self.prior = hold_prior(prior)

    def check(self, model: CaptureModel) -> None:
        check_solvable(model, self.prior(model), self.window)

    def derive(self, model: CaptureModel) -> tuple[Tensor, ...]:
        """The filters and their expected error; in linear light, what `reconstruct` blends."""
        if not model.linear_light:
            return best_filters(self._statistics(model))
        prior = self.prior(model)
        colors, mean = local_colors(prior, _LOCAL_SPREAD), prior.colors.mean().clamp_min(DARKEST)
        noise = _NOISE_WEIGHT * noise_by_rung(model, colors, mean, _LEVELS)
        filters = best_filters(patch_statistics(model, prior, self.window, noise))[0]
        light = model.response().sum((0, 1)).mean().clamp_min(DARKEST)
        return filters.flatten(-7, -6), light

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        if not model.linear_light:
            return periodic_filter(raw, self.derived(model, raw.dtype)[0], model.period)
        filters, light = self.derived(model, raw.dtype)
        check_batch(raw, filters)  # The fused kernels check no index.
        top = _LEVELS[0]  # The operator takes levels as shares of its first rung.
        level = local_brightness(raw, model, light * top).clamp_min(DARKEST / top)
        return run_fused(ladder_filter, raw, filters, level, _LEVEL_RATIO)

    def expected_error(self, model: CaptureModel) -> Tensor:
        """The mean squared error that the prior predicts, for one filter over the whole picture.

        Args:
            model: The camera's `model`.

        Returns:
            The error (3, M, N) at each channel and pixel of the atom, where white is 1.
        """
        statistics = self._statistics(model)
        filters = best_filters(statistics.detach())[0]
        # The filters minimize the error, so holding them fixed leaves its gradient unchanged.
        return filter_error(statistics, filters)

    def _statistics(self, model: CaptureModel) -> PatchStatistics:
        return patch_statistics(model, self.prior(model), self.window)

    def extra_repr(self) -> str:
        return f"window={self.window}"


def best_filters(statistics: PatchStatistics) -> tuple[Tensor, Tensor]:
    """The filters (3, S, M, N, window, window), and their expected squared error (3, M, N).

    Both have the leading dimensions of the statistics.
    """
    leading, size = statistics.noise.shape[:-1], statistics.noise.shape[-1]
    phases, rim = statistics.patch.rims.shape
    is_eager_cpu = statistics.noise.is_cpu and not torch.compiler.is_compiling()
    entries = max(size**2, phases * rim**2)  # Of one image's systems.
    at_once = max(1, (_CACHED_ENTRIES if is_eager_cpu else MAX_ENTRIES) // entries)
    noises, variances = statistics.noise.reshape(-1, size), statistics.flat_variance.view(-1, 1, 1)
    if noises.shape[0] <= at_once:
        filters, errors = _best_filters(statistics._replace(noise=noises, flat_variance=variances))
    else:
        batches = zip(noises.split(at_once), variances.split(at_once), strict=True)
        parts = [_best_filters(statistics._replace(noise=n, flat_variance=v)) for n, v in batches]
        filters, errors = map(torch.cat, zip(*parts, strict=True))
    return filters.reshape(leading + filters.shape[1:]), errors.reshape(leading + errors.shape[1:])


def _best_filters(statistics: PatchStatistics) -> tuple[Tensor, Tensor]:
    """`best_filters` for statistics that have one leading dimension."""
    with_target = statistics.with_target()
    factors = factor(statistics.detach().readings(), statistics.patch)
    weights = solve(factors, with_target.detach())
    if is_differentiated(with_target):
        weights = with_derivative(weights, statistics.residual(weights), factors)
    return statistics.as_filters(weights), statistics.unexplained(weights * with_target)
