"""The two methods for the stacked 2PFC sensor (Tamburrino et al. 2010, section III)."""

import dataclasses
from typing import Any, ClassVar

import torch
from torch import Tensor

from qiscfa.atoms.checks import stacked
from qiscfa.capture.model import CaptureModel
from qiscfa.demosaic.classical.directional import (
    choose,
    difference_filters,
    direction_filters,
    prefers_rows,
    with_transpose,
)
from qiscfa.demosaic.classical.primaries import (
    MEAN_OF_SIDES,
    PrimaryDemosaicker,
    at_sites,
    depthwise,
    is_primary,
    primary_masks,
    stencil,
)
from qiscfa.demosaic.linear.covariance import patch_statistics, window_systems
from qiscfa.demosaic.linear.prior import HeldPrior, Prior, hold_prior
from qiscfa.errors import check_odd
from qiscfa.files.storage import PathLike
from qiscfa.ops.periodic import filter_planes, mix_channels, periodic_filter

_MAX_WIDTH = 39
_PRINTED = ((0, 1, -2, 1, 0), (1, -4, 6, -4, 1), (-2, 6, 56, 6, -2))  # Half of Fig. 6, in 64ths.


class _TwoPfc(PrimaryDemosaicker):
    serves = "green beside stacked red and blue"

    def accepts(self, atom: Tensor) -> bool:
        if stacked(atom).shape != (2, 3, 2, 2) or not is_primary(atom):
            return False
        red, green, blue = primary_masks(atom).sum(0)
        checkered = green.equal(1 - green.flip(0)) and green.equal(1 - green.flip(1))
        return checkered and red.equal(blue) and red.equal(1 - green)


def _to_mosaics(masks: Tensor) -> Tensor:
    """From the readings to green with red, with magenta, and with blue: (3, S, 2, 2)."""
    red, green, blue = masks.unbind(1)
    return green + torch.stack([red, (red + blue) / 2, blue])


def _fill(mask: Tensor) -> Tensor:
    """Keep a plane where `mask` is 1, and take the mean of four neighbors elsewhere."""
    cross = stencil(mask, *MEAN_OF_SIDES)
    return (at_sites(mask, stencil(mask, (1,))) + at_sites(1 - mask, cross))[..., 1:4, 1:4]


class TwoPfcFrequencyDemosaicker(_TwoPfc):
    """The printed 5x5 luminance filter or, with a `window`, the least-squares one for `prior`."""

    prior: HeldPrior
    _checks: ClassVar = {
        "median": bool,
        "window": lambda window: (
            None if window is None else check_odd("window", window, 3, _MAX_WIDTH)
        ),
        "prior": hold_prior,
    }

    def __init__(
        self,
        window: int | None = None,
        prior: Prior | PathLike | None = None,
        *,
        median: bool = False,
    ) -> None:
        super().__init__(median=median)
        self.window = window
        self.prior = prior  # type: ignore[assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "prior" and value is not None and self.window is None:
            self.window = 5  # The printed filter would ignore the prior.

    def filters(self, masks: Tensor, model: CaptureModel) -> tuple[Tensor, ...]:
        if self.window is None:
            low_pass = stencil(masks, *_PRINTED, *_PRINTED[1::-1]) / 64
        else:
            low_pass = self._least_squares(masks.sum(0), model, self.window)
        return _to_mosaics(masks), low_pass, depthwise(_fill(masks.sum(0)))

    def interpolate(
        self, raw: Tensor, filters: tuple[Tensor, ...], period: tuple[int, int]
    ) -> Tensor:
        to_mosaics, low_pass, fill = filters
        mosaics = mix_channels(raw, to_mosaics)
        luminance = filter_planes(mosaics, low_pass, period)
        return luminance + periodic_filter(mosaics - luminance, fill, period)

    def _least_squares(self, masks: Tensor, model: CaptureModel, window: int) -> Tensor:
        systems, rights = [], []
        for other in (0, 2):
            pair = (torch.arange(3, device=masks.device) != 2 - other).to(masks.dtype)
            half = dataclasses.replace(model, atom=masks * pair[:, None, None], crosstalk=None)
            by_phase, with_target = window_systems(
                patch_statistics(half, self.prior(model), window)
            )
            systems.append(by_phase.mean(0))
            rights.append(pair / 2 @ with_target.mean(0))
        solved = torch.linalg.solve_ex(systems[0] + systems[1], rights[0] + rights[1]).result
        return solved.reshape(window, window)


class TwoPfcSpatialDemosaicker(_TwoPfc):
    """Menon's directional green, then bilinear color differences, then his refinement of green."""

    _ignores_noise = True

    def filters(self, masks: Tensor, model: CaptureModel) -> tuple[Tensor, ...]:
        magenta = masks.sum(0)[0]
        # A third from the pixel, and a third from each green neighbor's four-point mean.
        side = (0, 1 / 12, 0, 1 / 12, 0)
        smooth = with_transpose(stencil(masks, side, (1 / 12, 0, 1 / 2, 0, 1 / 12), side))
        return (
            _to_mosaics(masks),
            difference_filters(magenta),
            *direction_filters(masks),
            at_sites(magenta, smooth),
            depthwise(_fill(magenta.expand(2, -1, -1))),
        )

    def interpolate(
        self, raw: Tensor, filters: tuple[Tensor, ...], period: tuple[int, int]
    ) -> Tensor:
        to_mosaics, to_differences, gradient, contest, smooth, fill = filters
        mosaics = mix_channels(raw, to_mosaics)
        differences = periodic_filter(mosaics[:, 1:2], to_differences, period)
        rows = prefers_rows(differences, gradient, contest)
        first = choose(rows, differences)
        green = mosaics[:, 1:2] - first
        red, blue = (green + periodic_filter(mosaics[:, ::2] - green, fill, period)).split(1, 1)
        refined = mosaics[:, 1:2] - choose(rows, periodic_filter(first, smooth, period))
        return torch.cat([red, refined, blue], 1)
