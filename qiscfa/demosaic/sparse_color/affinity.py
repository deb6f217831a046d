"""Spread the blocks' chromaticities by material affinity (section 3.3, eqs. 10 to 14).

A patch is the K by K pixels between four blocks, and a block's region is the four patches around
it. All regions are solved at once, along the last dimension, by conjugate gradients.
"""

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.ops.periodic import extend, filter_planes

_SCALES = (0.6, 1.2)
_NEIGHBORS = ((0, 1), (1, 0), (1, 1), (1, -1))
_STEPS_PER_SPACING = 4
_WEAKEST_LINK = 1e-3
_CPU_VALUES = 2**18  # Of the regions solved together, so that they stay in the cache.
_TINY = 1e-12


def propagate(colors: Tensor, luminance: Tensor, spacing: int) -> Tensor:
    """Chromaticities at every pixel, from those of the blocks (B, 3, rows, columns)."""
    (batch, _, rows, columns), (height, width) = colors.shape, luminance.shape[-2:]
    # Start and end on whole patches, so that every block has its region.
    extra = (rows * spacing + 1 - height, columns * spacing + 1 - width)
    guide = functional.pad(
        luminance.detach(), (spacing - 1, extra[1], spacing - 1, extra[0]), "replicate"
    )
    links = _links(guide, spacing).unfold(2, 2 * spacing, spacing).unfold(3, 2 * spacing, spacing)
    links = links.permute(1, 4, 5, 0, 2, 3).flatten(3)
    group = max(1, _CPU_VALUES // (2 * spacing) ** 2) if links.is_cpu else links.shape[-1]
    affinity = torch.cat([_solve(part.contiguous()) for part in links.split(group, -1)], -1)

    brightness = functional.avg_pool2d(luminance, 2, spacing).clamp_min(1e-3)
    weights = (affinity.square() + _TINY).reshape(-1, batch, 1, rows * columns).movedim(0, 2)
    sources = torch.cat([colors * brightness, brightness], 1).flatten(2)[:, :, None]
    sums = functional.fold(
        (weights * sources).flatten(1, 2), guide.shape[-2:], 2 * spacing, stride=spacing
    )
    sums = sums[..., spacing - 1 :, spacing - 1 :][..., :height, :width]
    return sums[:, :3] / sums[:, 3:]


def _links(luminance: Tensor, spacing: int) -> Tensor:
    """How strongly each pixel is tied to its neighbor in each of four directions: (B, 4, H, W)."""
    offsets = torch.arange(-3, 4, dtype=luminance.dtype, device=luminance.device)
    slopes = []
    for scale in _SCALES:
        bell = torch.softmax(-0.5 * (offsets / scale) ** 2, 0)
        kernel = bell[:, None] * (bell * offsets / scale)
        slopes.append([filter_planes(luminance, k) for k in (kernel.T, kernel)])
    height, width = luminance.shape[-2:]
    links = []
    for y, x in _NEIGHBORS:
        energy = torch.stack([(y * down + x * across).square() for down, across in slopes]).sum(0)
        # Eq. 13 divides by the sum over the patch, which would leave every link near 1.
        typical = functional.avg_pool2d(energy, spacing) + 1e-8
        edge = energy / functional.interpolate(typical, scale_factor=spacing)
        beyond = extend(edge, 1, 1, (1, 1))[..., 1 + y :, 1 + x :][..., :height, :width]
        links.append(torch.exp(-edge.maximum(beyond)) + _WEAKEST_LINK)
    return torch.cat(links, 1)


def _solve(links: Tensor) -> Tensor:
    """Eq. 11 for regions (4, 2K, 2K, count): 1 at the central block, 0 at the eight others."""
    side = links.shape[1]
    pairs = []
    for link, (y, x) in zip(links, _NEIGHBORS, strict=True):
        here = slice(0, side - y), slice(max(0, -x), side - max(0, x))
        there = slice(y, side), slice(max(0, x), side - max(0, -x))
        pairs.append((here, there, link[here]))
    place = torch.arange(side, device=links.device)
    central = (2 * place - side + 1).abs() == 1
    on_block = central | (place == 0) | (place == side - 1)
    free = (~(on_block[:, None] & on_block))[..., None].to(links.dtype)
    degree = torch.zeros_like(links[0])
    for here, there, link in pairs:
        degree[here] += link
        degree[there] += link

    def laplacian(values: Tensor) -> Tensor:
        result = degree * values
        for here, there, link in pairs:
            result[here].addcmul_(link, values[there], value=-1)
            result[there].addcmul_(link, values[here], value=-1)
        return result.mul_(free)

    tent = 1 - ((2 * place - side + 1).abs() - 1).to(links.dtype) / (side - 2)
    affinity = (tent[:, None] * tent)[..., None].expand_as(degree).clone()
    residual = -laplacian(affinity)
    direction = residual / degree
    size = (residual * direction).sum((0, 1))
    for _ in range(_STEPS_PER_SPACING * side // 2):
        product = laplacian(direction)
        step = size / ((direction * product).sum((0, 1)) + _TINY)
        affinity.addcmul_(direction, step)
        residual.addcmul_(product, step, value=-1)
        scaled, before = residual / degree, size
        size = (residual * scaled).sum((0, 1))
        direction = scaled.addcmul_(direction, size / (before + _TINY))
    return affinity.clamp_(0, 1)
