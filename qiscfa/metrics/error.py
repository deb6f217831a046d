"""Squared error and peak signal-to-noise ratio."""

import math

import torch
from torch import Tensor

from qiscfa.metrics.region import BORDER, checked_pair, crop
from qiscfa.ops.mse_ssim import clipped_squared_error
from qiscfa.runtime.batches import over_images

_MIN_ERROR = 1e-14
_MU = 5000  # As in Kalantari and Ramamoorthi (2017).


def mse(image: Tensor, target: Tensor, border: int = BORDER) -> Tensor:
    """The squared error of the clipped image, averaged over pixels and channels: (...,)."""

    def of_batch(image: Tensor, target: Tensor) -> Tensor:
        return clipped_squared_error(*checked_pair(image, target, border), int(border))

    return over_images(of_batch, image, target)


def cpsnr(image: Tensor, target: Tensor, border: int = BORDER) -> Tensor:
    """The color peak signal-to-noise ratio: 10 log10(1 / MSE), over all pixels and channels.

    Args:
        image: Shape (..., C, H, W), with white at 1. It is clipped to [0, 1] first.
        target: The true image, of the same shape.
        border: Pixels to leave out on each side.

    Returns:
        Decibels, with shape (...,). Higher is better, and a perfect image scores 140.

    Example:
        >>> cpsnr(torch.full((1, 3, 4, 4), 0.1), torch.zeros(1, 3, 4, 4), border=0).round()
        tensor([20.])
    """
    return decibels(mse(image, target, border))


def psnr_mu(image: Tensor, target: Tensor, border: int = BORDER) -> Tensor:
    """The PSNR (B,) of linear light after the mu-law curve. Values above 1 are not clipped."""
    ours, true = (
        torch.log1p(_MU * crop(light, border).clamp_min(0)) / math.log1p(_MU)
        for light in checked_pair(image, target, border)
    )
    return decibels((ours - true).square().mean((1, 2, 3)))


def decibels(squared_error: Tensor) -> Tensor:
    return -10 * torch.log10(squared_error.clamp_min(_MIN_ERROR))
