"""Demosaicking by frequency selection (Elgendy and Chan 2020, Algorithm 2), for any atom.

The paper demodulates two orthogonal chroma carriers, which needs uniform luminance. Here the
tiled atom c is the carrier: low-pass c * raw and c c^T, solve that 3x3 system for the local
color, and add what it leaves unexplained as luminance. The two agree on the paper's atoms.
"""

import functools
import math
from typing import ClassVar

import torch
from torch import Tensor

from qiscfa.atoms.checks import require_color
from qiscfa.capture.model import CaptureModel
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.linear.covariance import filter_error, patch_statistics
from qiscfa.demosaic.linear.prior import Prior, bundled_prior
from qiscfa.errors import UnsupportedAtom, check_odd
from qiscfa.ops.periodic import (
    filter_down_and_across,
    filter_separably,
    mix_channels,
    phases_around,
)
from qiscfa.runtime.torch_private import has_values

_MAX_WIDTH = 255
_MAX_MERGED_PHASES = 64
_RIDGE = 1e-10
_DARK_SITE = 1e-6


class FrequencyDemosaicker(Demosaicker):
    """Frequency selection (Elgendy and Chan 2020, Algorithm 2), for any atom.

    Its filters do not depend on the light, and it leaves the noise in the luminance.

    Args:
        window: The width of the low-pass filter in pixels, odd and from 3 to 255. It must see
            three colors at every pixel.

    >>> FrequencyDemosaicker()(torch.ones(1, 1, 5, 7), "xtrans").shape
    torch.Size([1, 3, 5, 7])
    """

    _checks: ClassVar = {"window": functools.partial(check_odd, "window", low=3, high=_MAX_WIDTH)}
    _ignores_noise = True

    def __init__(self, window: int = 21) -> None:
        super().__init__()
        self.window = window

    def check(self, model: CaptureModel) -> None:
        require_color(model.atom)
        response = model.response().detach()
        if not has_values(response):
            return
        strengths = torch.linalg.eigvalsh(_local_gram(response, self._taps(response)))
        if (strengths[..., 0] < 1e3 * _RIDGE).any():
            raise UnsupportedAtom(
                f"a window of {self.window} does not see three colors at every pixel of this "
                "atom; use a wider window"
            )

    def derive(self, model: CaptureModel) -> tuple[Tensor, ...]:
        steps = self.steps(model)
        return steps if math.prod(model.period) > _MAX_MERGED_PHASES else _merge(*steps)

    def steps(self, model: CaptureModel) -> tuple[Tensor, ...]:
        """The method's parts, before they are merged into two filters.

        Args:
            model: The camera's `model`.

        Returns:
            The carriers (3, S, M, N), the taps (window,), and the maps to the image from the
            low-passed planes (3, 3, M, N) and from the raw ones (1, S, M, N).
        """
        response = model.response()
        taps = self._taps(response)
        identity = torch.eye(3, dtype=response.dtype, device=response.device)
        inverse = torch.linalg.inv_ex(_local_gram(response, taps) + _RIDGE * identity).inverse
        brightness = response.sum(1)
        to_luminance = brightness / (brightness.square().sum(0) + _DARK_SITE)
        explained = torch.einsum("smn,scmn->mnc", to_luminance, response)
        from_low_pass = ((identity - explained[:, :, None]) @ inverse).permute(2, 3, 0, 1)
        return response.transpose(0, 1), taps, from_low_pass, to_luminance[None]

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        steps = self.derived(model, raw.dtype)
        if len(steps) == 2:
            down, across = steps
            return filter_down_and_across(raw, down, across, model.period)
        carriers, taps, from_low_pass, to_luminance = steps
        low_pass = filter_separably(mix_channels(raw, carriers), taps, model.period)
        return mix_channels(low_pass, from_low_pass).add_(mix_channels(raw, to_luminance))

    def expected_error(self, model: CaptureModel) -> Tensor:
        """The mean squared error that the bundled prior predicts.

        Args:
            model: The camera's `model`.

        Returns:
            The error (3, M, N) at each channel and pixel of the atom, where white is 1.
        """
        down, across = (part.flatten(-2) for part in _merge(*self.steps(model)))
        columns = phases_around(down.shape[3], self.window, down.device)
        filters = torch.einsum("opmnx,psmnxy->osmnyx", across, down[:, :, :, columns])
        prior = Prior(
            *(part.to(down.device) for part in vars(bundled_prior(model.linear_light)).values())
        )
        return filter_error(patch_statistics(model, prior, self.window), filters)

    def _taps(self, like: Tensor) -> Tensor:
        """A Gaussian of deviation window / 3 under a Hamming window, as in the paper."""
        offsets = torch.arange(self.window, dtype=like.dtype, device=like.device) - self.window // 2
        hamming = 0.54 + 0.46 * torch.cos(offsets * (2 * torch.pi / (self.window - 1)))
        taps = torch.exp(-0.5 * (3 * offsets / self.window) ** 2) * hamming
        return taps / taps.sum()

    def extra_repr(self) -> str:
        return f"window={self.window}"


def _merge(
    carriers: Tensor, taps: Tensor, from_low_pass: Tensor, to_luminance: Tensor
) -> tuple[Tensor, Tensor]:
    """All the steps as a vertical and a horizontal filter, with luminance as a fourth plane."""
    impulse = (torch.arange(len(taps), device=taps.device) == len(taps) // 2).to(taps.dtype)
    rows = phases_around(carriers.shape[2], len(taps), taps.device)
    down = torch.cat([carriers[:, :, rows].movedim(3, 4) * taps, to_luminance[..., None] * impulse])
    luminance = torch.ones_like(from_low_pass[:, :1, :, :, None]) * impulse
    across = torch.cat([from_low_pass[..., None] * taps, luminance], 1)
    return down[..., None], across[..., None, :]


def _local_gram(response: Tensor, taps: Tensor) -> Tensor:
    """The low-passed c c^T at each phase: (M, N, 3, 3)."""
    outer = torch.einsum("samn,sbmn->abmn", response, response)
    return filter_separably(outer, taps, (outer.shape[2], outer.shape[3])).permute(2, 3, 0, 1)
