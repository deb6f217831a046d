"""The sRGB transfer function (IEC 61966-2-1)."""

import torch
from torch import Tensor


def srgb_to_linear(image: Tensor) -> Tensor:
    curve = ((image.clamp_min(0.04045) + 0.055) / 1.055) ** 2.4
    return torch.where(image <= 0.04045, image / 12.92, curve)


def linear_to_srgb(image: Tensor) -> Tensor:
    curve = 1.055 * image.clamp_min(0.0031308) ** (1 / 2.4) - 0.055
    return torch.where(image <= 0.0031308, image * 12.92, curve)
