"""Frequency selection with least-squares low-pass filters (Condat 2009, section V).

Each of the two chromas is demodulated and filtered, and what remains is luminance. A carrier's
replicas on the two axes, which Bayer has, get filters of their own.
"""

import functools
import math
from typing import ClassVar

import torch
from torch import Tensor

from qiscfa.atoms.checks import require_color, stacked
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.linear.covariance import (
    MAX_ENTRIES,
    check_solvable,
    patch_statistics,
    window_systems,
)
from qiscfa.demosaic.linear.prior import Prior, hold_prior
from qiscfa.errors import check_odd
from qiscfa.files.storage import PathLike
from qiscfa.ops.periodic import periodic_filter, windows_around

_MAX_WIDTH = 21
_DARKEST = 0.05
_RIDGE = 1e-9


class LeastSquaresDemosaicker(Demosaicker):
    """The filters are `window` pixels wide, and best for `prior` under the sensor's noise."""

    serves = "single-layer atoms with no black pixel"

    _takes_gain_per_image = True
    _checks: ClassVar = {
        "window": functools.partial(check_odd, "window", low=3, high=_MAX_WIDTH),
        "prior": hold_prior,
    }

    def __init__(self, window: int = 9, prior: Prior | PathLike | None = None) -> None:
        super().__init__()
        self.window = window
        self.prior = hold_prior(prior)

    def accepts(self, atom: Tensor) -> bool:
        brightness = stacked(atom).sum(1)
        return len(brightness) == 1 and bool(brightness.min() > _DARKEST * brightness.max())

    def check(self, model: CaptureModel) -> None:
        require_color(model.atom)
        super().check(model)
        check_solvable(model, self.prior(model), self.window)

    def low_passes(self, model: CaptureModel) -> Tensor:
        """For each chroma, the filter of its carrier off the axes and on each: (2, 3, w, w)."""
        return self._solve(model)[0].unflatten(-1, (self.window, self.window))

    def derive(self, model: CaptureModel) -> tuple[Tensor, ...]:
        low_passes, waves, directions = self._solve(model)
        response = model.response()[0]
        chromas = torch.einsum("...pjw,pjkw->...pkw", low_passes, waves)
        colors = torch.einsum("pc,...pkw->...ckw", directions, chromas)
        impulse = torch.arange(self.window**2, device=colors.device) == self.window**2 // 2
        filters = response.flatten(1)[..., None]
        unexplained = impulse.to(colors.dtype) - (filters * colors).sum(-3, keepdim=True)
        filters = colors + unexplained / filters.sum(0)
        filters = filters.reshape(*colors.shape[:-2], *model.period, self.window, self.window)
        # At each phase, the filters' answer to flat red, green and blue. Its inverse unmixes them.
        around = windows_around(response, self.window)
        flat = torch.einsum("...omnyx,cmnyx->...mnoc", filters, around)
        unmix = torch.linalg.inv_ex(flat).inverse
        return (torch.einsum("...mnoc,...cmnyx->...omnyx", unmix, filters).unsqueeze(-5),)

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        entries = 6 * math.prod(model.period) * self.window**4  # Of one image's six carriers.
        if model.has_gain_per_image and raw.shape[0] * entries > MAX_ENTRIES:
            return self.reconstruct_each(raw, model.for_each_image() or [])
        return periodic_filter(raw, self.derived(model)[0], model.period)

    def _solve(self, model: CaptureModel) -> tuple[Tensor, Tensor, Tensor]:
        """The filters (..., 2, 3, w * w), the carriers under each window, and the two chromas."""
        response = model.response()[0]
        brightness = response.sum(0)  # Dividing by it makes luminance uniform.
        centered = response / brightness - (response / brightness).mean((1, 2), keepdim=True)
        directions = _chroma_directions(centered.detach())
        carriers = torch.einsum("pc,cmn->pmn", directions, centered)
        carriers = carriers / carriers.square().mean((1, 2), keepdim=True)
        across, down = (carriers.mean(dim, keepdim=True).expand_as(carriers) for dim in (1, 2))
        parts = torch.stack([carriers - across - down, across, down], 1) / brightness
        waves = windows_around(parts, self.window).flatten(4).flatten(2, 3)

        systems, with_target = window_systems(
            patch_statistics(model, self.prior(model), self.window)
        )
        wanted = torch.einsum("pc,...kcw->...pkw", directions, with_target)
        weighted = waves[..., None] * systems[..., None, None, :, :, :]
        system = torch.einsum("...pikuv,pjkv->...piujv", weighted, waves)
        system = system.flatten(-2).flatten(-3, -2)
        ridge = _RIDGE * torch.eye(system.shape[-1], dtype=system.dtype, device=system.device)
        right = torch.einsum("pjkw,...pkw->...pjw", waves, wanted).flatten(-2)
        lower = torch.linalg.cholesky_ex(system + ridge).L
        half = torch.linalg.solve_triangular(lower, right[..., None], upper=False)
        solved = torch.linalg.solve_triangular(lower.mT, half, upper=True)
        return solved[..., 0].unflatten(-1, (3, -1)), waves, directions


def _chroma_directions(centered: Tensor) -> Tensor:
    """The two orthonormal chromas whose carriers are orthogonal too: (2, 3)."""
    basis = luma_chroma_basis(centered)[1:]
    alpha, beta = basis @ centered.flatten(1)
    angle = torch.atan2(2 * alpha @ beta, alpha @ alpha - beta @ beta + 1e-9) / 2
    cos, sin = angle.cos(), angle.sin()
    return torch.stack([cos * basis[0] + sin * basis[1], cos * basis[1] - sin * basis[0]])


def condat_noise_gain(low_pass: Tensor, gamma_l: float, gamma_c: float) -> Tensor:
    """The noise that frequency selection lets through, for an atom of Condat's (2009, eq. 26).

    Args:
        low_pass: The chromas' filter (k, k), with odd k and a sum of 1.
        gamma_l: The atom's luminance gain.
        gamma_c: Its chrominance gain.

    Returns:
        A scalar: the added mean squared error for each unit of the readings' noise variance.

    >>> round(condat_noise_gain(torch.full((9, 9), 1 / 81), gamma_l=0.866, gamma_c=0.5).item(), 2)
    0.47
    """
    energy, center = low_pass.square().sum(), low_pass[len(low_pass) // 2, len(low_pass) // 2]
    return ((2 * (energy - 2 * center + 1) - 1) / gamma_l**2 + 2 * energy / gamma_c**2) / 3
