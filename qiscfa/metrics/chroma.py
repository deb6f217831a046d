"""How much of a scene's color a picture keeps, which CPSNR hardly tells in dim light."""

from torch import Tensor
from torch.nn import functional

from qiscfa.colorspace import luma_chroma_basis
from qiscfa.metrics.region import BORDER, checked_pair, crop
from qiscfa.runtime.batches import over_images

_BLOCK = 16
# The mean square of a chroma too faint to see. Below it, a slope would measure only noise.
_FAINT = 0.01**2


def chroma_kept(images: Tensor, targets: Tensor, border: int = BORDER) -> Tensor:
    """The slope (...,) of the clipped images' chroma against the targets', both (..., 3, H, W).

    Chroma is averaged over blocks of about 16x16 pixels, so that noise and blur hardly count. The
    slope is 1 for true colors and 0 for a gray picture. A gray target has no color to lose, and
    gives 1. It is differentiable.

    >>> import torch
    >>> target = torch.tensor([0.6, 0.5, 0.4])[:, None, None].expand(3, 32, 32)
    >>> round(chroma_kept(0.5 + (target - 0.5) / 4, target).item(), 3)
    0.25
    """
    return over_images(lambda a, b: slope(*chroma_moments(a, b, border)), images, targets)


def chroma_moments(images: Tensor, targets: Tensor, border: int) -> tuple[Tensor, Tensor]:
    """The means (B,) of the images' chroma times the targets', and of the targets' squared.

    Unlike the slope, these can be averaged over the tiles of an image.
    """
    ours, true = (_block_chroma(crop(x, border)) for x in checked_pair(images, targets, border))
    return (ours * true).sum(-1).mean((1, 2)), true.square().sum(-1).mean((1, 2))


def slope(product: Tensor, power: Tensor) -> Tensor:
    return 1 - (power - product) / power.clamp_min(_FAINT)


def _block_chroma(images: Tensor) -> Tensor:
    """(B, rows, columns, 2). The blocks stretch to cover an image of any size."""
    rows, columns = (max(1, length // _BLOCK) for length in images.shape[-2:])
    blocks = functional.adaptive_avg_pool2d(images.clamp(0, 1), (rows, columns)).movedim(1, -1)
    return (blocks[..., None, :] * luma_chroma_basis(blocks)[1:]).sum(-1)
