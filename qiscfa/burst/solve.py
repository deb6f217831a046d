"""The linear estimate of least expected error from a merge, by conjugate gradients.

It needs no periodic atom, and it knows how much light each pixel has kept. The prior is
stationary, so the steps work on spectra, over a margin that keeps opposite edges apart.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.merge import SUBPIXELS, Merge
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.demosaic.linear.covariance import blurred_covariance
from qiscfa.demosaic.linear.prior import Prior, bundled_prior
from qiscfa.runtime.tensors import sent

_STEPS = 4
_MARGIN = 8
_CELL = 8  # Local colors are fitted to squares of so many pixels.
_LEAST_POWER = 1e-7
TINY = 1e-20


def solve(merge: Merge, model: CaptureModel, level: Tensor) -> tuple[Tensor, Tensor]:
    """The picture in luma and chroma, and the weighted residual that it leaves: (B, 3, H, W) each.

    In linear light, the prior is scaled to the scenes' mean `level` (B, 1, 1, 1).
    """
    height, width = merge.unmoved.shape[-2:]
    size = _fast_size(height + 2 * _MARGIN), _fast_size(width + 2 * _MARGIN)
    equations = merge.by_pixel()
    shifts = _subpixel_shifts(size, equations)
    prior = bundled_prior(model.linear_light)
    covariance = sent("the prior", prior.covariance, level.device)
    power = _power_spectrum(model, covariance, size).to(level.dtype)[None]
    stiffness = 1 / (
        power * (level / float(prior.colors.mean())) ** 2 if model.linear_light else power
    )

    def residual(spectrum: Tensor, *, of_readings: bool) -> Tensor:
        """The spectrum of the normal equations' right side (or of 0), less their left side."""
        luma = torch.fft.irfft2(spectrum[:, :1] * shifts, size)[..., :height, :width]
        first, second = torch.fft.irfft2(spectrum[:, 1:], size)[..., :height, :width].split(1, 1)
        with_luma, with_first, with_second, right = merge.luma.unbind(1)  # Each (B, 9, H, W).
        fine = (with_luma * luma).addcmul_(with_first, first).addcmul_(with_second, second)
        coarse = torch.stack([(with_first * luma).sum(1), (with_second * luma).sum(1)], 1)
        coarse = coarse + merge.chroma[:, :, 0] * first + merge.chroma[:, :, 1] * second
        if of_readings:
            fine, coarse = fine - right, coarse - merge.chroma[:, :, 2]
        luma = (torch.fft.rfft2(fine, size) * shifts.conj()).sum(1, keepdim=True)
        return -torch.cat([luma, torch.fft.rfft2(coarse, size)], 1)

    # If every pixel had the mean of all equations, this matrix would solve them in one step.
    mean = equations[:, :, :3].mean((-2, -1), keepdim=True)
    identity = torch.eye(3, dtype=mean.dtype, device=mean.device)[..., None, None]
    inverse = invert(mean + identity * stiffness[:, None])

    def dot(one: Tensor, other: Tensor) -> Tensor:
        products = (one.conj() * other).real  # Inner columns stand for their mirror images too.
        return (products.sum((1, 2, 3)) + products[..., 1:-1].sum((1, 2, 3)))[:, None, None, None]

    picture = torch.fft.rfft2(_extended(local_color(equations), size))
    left = residual(picture, of_readings=True) - stiffness * picture
    direction, before = torch.zeros_like(picture), torch.ones_like(level)
    for _ in range(_STEPS):
        step = (inverse * left[:, None]).sum(2)
        now = dot(left, step)
        direction, before = step + now / before * direction, now + TINY
        change = stiffness * direction - residual(direction, of_readings=False)
        length = now / (dot(direction, change) + TINY)
        picture, left = picture + length * direction, left - length * change
    both = (torch.fft.irfft2(each, size) for each in (picture, left + stiffness * picture))
    estimate, unexplained = (each[..., :height, :width] for each in both)
    return estimate, unexplained


def local_color(equations: Tensor) -> Tensor:
    """The smooth picture (B, 3, H, W) that fits normal equations (B, 3, 4, H, W)."""
    cells = coarse_mean(equations.flatten(1, 2)).unflatten(1, (3, 4))
    cells = cells + 1e-3 * cells.mean((-2, -1), keepdim=True)  # For cells without readings.
    color = (invert(ridged(cells[:, :, :3])) * cells[:, None, :, 3]).sum(2)
    return functional.interpolate(color, equations.shape[-2:], mode="bilinear")


def coarse_mean(planes: Tensor) -> Tensor:
    """Local means of `planes` (B, C, H, W), on a grid that is `_CELL` times coarser."""
    cells = functional.avg_pool2d(planes, _CELL, ceil_mode=True)
    return functional.avg_pool2d(cells, 3, 1, 1, count_include_pad=False)


def ridged(matrices: Tensor) -> Tensor:
    """Make `matrices` (B, 3, 3, h, w) regular: a chroma that no filter sees is taken as 0."""
    identity = torch.eye(3, dtype=matrices.dtype, device=matrices.device)[..., None, None]
    return matrices + identity * (1e-4 * matrices[:, :1, :1] + TINY)


def invert(matrices: Tensor) -> Tensor:
    """The inverses of symmetric `matrices` (B, 3, 3, h, w), by their cofactors."""
    rows = matrices.double()
    cofactors = torch.linalg.cross(rows.roll(-1, 1), rows.roll(-2, 1), dim=2)
    determinant = (rows[:, :1] * cofactors[:, :1]).sum(2, keepdim=True)
    return (cofactors / determinant).to(matrices.dtype)


def _power_spectrum(model: CaptureModel, covariance: Tensor, size: tuple[int, int]) -> Tensor:
    """Of luma and chroma behind the lens, as `rfft2` lays it out: (3, h, w / 2 + 1)."""
    reach = covariance.shape[-1] - 1
    # A wide lens needs lags beyond the prior's, where the covariance is nearly level.
    lags = torch.arange(reach + model.blur_width, device=covariance.device).clamp_max(reach)
    wider = Prior(covariance[:, :, lags[:, None], lags], covariance.new_empty(0, 3))
    covariance = blurred_covariance(model, wider, reach)
    basis = luma_chroma_basis(covariance)
    covariance = torch.einsum("ac,ad,cdyx->ayx", basis, basis, covariance)

    lags = torch.arange(-reach, reach + 1, dtype=basis.dtype, device=basis.device)
    far = lags.abs() / (reach + 1)
    parzen = torch.where(far < 0.5, 1 - 6 * far**2 + 6 * far**3, 2 * (1 - far) ** 3)
    down, across = ((f[:, None] * lags).cos() * parzen for f in _frequencies(size, basis))
    return (down @ covariance @ across.T).clamp_min(_LEAST_POWER)


def _frequencies(size: tuple[int, int], like: Tensor) -> tuple[Tensor, Tensor]:
    """Those of the rows and of the columns of `rfft2`, in radians for each pixel."""
    height, width = size
    rows = torch.arange(height, dtype=like.dtype, device=like.device)
    columns = torch.arange(width // 2 + 1, dtype=like.dtype, device=like.device)
    signed_rows = (rows + height // 2) % height - height // 2
    return signed_rows * (2 * math.pi / height), columns * (2 * math.pi / width)


def _subpixel_shifts(size: tuple[int, int], like: Tensor) -> Tensor:
    """Factors (9, h, w / 2 + 1) on a spectrum, which give its picture at each place in a pixel."""
    places = torch.arange(SUBPIXELS, dtype=like.dtype, device=like.device)
    offsets = (places[:, None] + 0.5) / SUBPIXELS - 0.5
    # The highest frequency is its own mirror image, so its factor is real.
    down, across = (
        torch.complex((offsets * f).cos(), (offsets * f).sin() * (f.abs() < math.pi - 1e-5))
        for f in _frequencies(size, like)
    )
    return (down[:, None, :, None] * across[:, None]).flatten(0, 1)


def _extended(picture: Tensor, size: tuple[int, int]) -> Tensor:
    """Grow `picture` to `size`, with a ramp from each last row and column back to the first."""
    for dim, length in zip((-2, -1), size, strict=True):
        added = length - picture.shape[dim]
        ramp = torch.arange(1, added + 1, dtype=picture.dtype, device=picture.device) / (added + 1)
        first, last = picture.narrow(dim, 0, 1), picture.narrow(dim, -1, 1)
        picture = torch.cat([picture, last.lerp(first, ramp[:, None] if dim == -2 else ramp)], dim)
    return picture


def _fast_size(length: int) -> int:
    """The next even length with no prime factor above 7."""
    length += length % 2
    while math.gcd(length, 210**20) != length:
        length += 2
    return length
