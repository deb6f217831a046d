"""sRGB (IEC 61966-2-1), and the orthonormal luma/chroma basis (Elgendy and Chan 2020, eq. 7)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from qiscfa.runtime.tensors import constant

RGB_TO_XYZ = ((0.4124, 0.3576, 0.1805), (0.2126, 0.7152, 0.0722), (0.0193, 0.1192, 0.9505))
LUMA_CHROMA = ((1, 1, 1), (-1, 2, -1), (1, 0, -1))


def srgb_to_linear(image: Tensor) -> Tensor:
    """Decode sRGB values to linear light, which a datasheet's camera needs.

    Args:
        image: Floating-point values of any shape, where white is 1.

    Returns:
        Values that are proportional to the light, in the same shape.

    >>> round(srgb_to_linear(torch.tensor(0.5)).item(), 3)
    0.214
    """
    curve = ((image.clamp_min(0.04045) + 0.055) / 1.055) ** 2.4
    return torch.where(image <= 0.04045, image / 12.92, curve)


def linear_to_srgb(image: Tensor) -> Tensor:
    """Encode linear light as sRGB, as is done before a datasheet's pictures are scored.

    Nothing is clipped, and the gradient is finite everywhere, so it can be part of a loss.

    Args:
        image: Floating-point light of any shape, where white is 1.

    Returns:
        The sRGB values, in the same shape.

    >>> round(linear_to_srgb(torch.tensor(0.18)).item(), 3)
    0.461
    """
    curve = 1.055 * image.clamp_min(0.0031308) ** (1 / 2.4) - 0.055
    return torch.where(image <= 0.0031308, image * 12.92, curve)


def tone_mapped(light: Tensor, peak: float) -> Tensor:
    """sRGB values that show linear light up to `peak`, by a mu-law curve if that is above 1.

    The curve's strength grows with the peak, so that middle gray stays about where it is.
    """
    if peak > 1:
        strength = 2.5 * math.log2(peak)
        light = torch.log1p(strength * light.clamp_min(0)) / math.log1p(strength * peak)
    return linear_to_srgb(light)


def luma_chroma_basis(like: Tensor, rows: Sequence[Sequence[float]] = LUMA_CHROMA) -> Tensor:
    """`rows` scaled to unit length, with the dtype and device of `like`."""
    basis = constant(tuple(map(tuple, rows)), like)
    return basis / basis.norm(dim=1, keepdim=True)
