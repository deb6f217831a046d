"""Merge the readings of all blocks into the normal equations of one picture.

A mosaic cannot be resampled, since neighbors have other filters. So each reading is kept whole,
with its own filter, and is only assigned to the nearest of 3 x 3 places within a pixel of the
picture. Colors are in the luma and chroma basis. Luma is modeled at those finer places, and chroma,
which is smooth, for whole pixels. The sums serve any number of filters, and do not grow with time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.tracks import Tracks, pixel_grid
from qiscfa.runtime.progress import Track

SUBPIXELS = 3  # Along each axis. An odd number has a place at the pixel's center.
_PIXELS_AT_ONCE = 2**17  # Small pictures take several blocks in one step.
_STILL_PIXELS = 0.2  # A reading that lies nearer than this to its own pixel has not moved.


class Merge(NamedTuple):
    """Weighted sums over the readings. Each has the response (l, c1, c2) and the exposure y."""

    luma: Tensor  # (B, 4, 9, H, W): l times (l, c1, c2, y), at each place within a pixel.
    chroma: Tensor  # (B, 2, 3, H, W): c1 and c2, each times (c1, c2, y).
    trusted: Tensor  # (B, 1, H, W): the share of the burst that each pixel kept.
    unmoved: Tensor  # (B, 1, H, W): the share that it kept from its own place on the sensor.

    def by_pixel(self) -> Tensor:
        """The normal equations (B, 3, 4, H, W) of whole pixels: a matrix, then its right side."""
        luma = self.luma.sum(2)
        chroma = torch.cat([luma[:, 1:3, None], self.chroma], 2)
        return torch.cat([luma[:, None], chroma], 1)


def merge_blocks(
    exposures: Tensor,
    frames: Sequence[int],
    response: Tensor,
    precision: Tensor,
    tracks: Tracks,
    track: Track,
) -> Merge:
    """Sum `exposures` (B, n, S, H, W), of blocks of so many `frames`, along the `tracks`.

    The sensor's pixels have the `response` (S, 3, H, W). The `precision` (B, S, H, W) is one over
    the variance of a whole burst's reading, and is 0 for a bad pixel.
    """
    batch, blocks, layers, height, width = exposures.shape
    pixels, grid = height * width, pixel_grid(exposures)
    shares = exposures.new_tensor(frames)[:, None, None] / sum(frames)
    filters = response.flatten(2).expand(batch, -1, -1, -1)  # (B, S, 3, H W)
    precision = precision.flatten(2)

    luma = exposures.new_zeros(batch, 4, SUBPIXELS**2, pixels)
    chroma = exposures.new_zeros(batch, 2, 3, pixels)
    trusted, unmoved = (exposures.new_zeros(batch, 1, height, width) for _ in range(2))
    at_once = max(1, _PIXELS_AT_ONCE // (batch * pixels))
    chunks = exposures.flatten(3).split(at_once, 1)
    for index, chunk in track(enumerate(chunks), len(chunks), "merging"):
        some = slice(index * at_once, min(blocks, (index + 1) * at_once))
        positions, trust = (each.detach().to(exposures.dtype) for each in tracks.at(some))
        source, place, is_inside = _nearest_readings(positions)
        weight = trust * shares[some] * is_inside  # (B, k, H, W)
        moved = torch.add(*(positions - grid).square_().unbind(2))
        trusted += weight.sum(1, keepdim=True)
        unmoved += (weight * (moved < _STILL_PIXELS**2)).sum(1, keepdim=True)

        sources = source.flatten(1)  # (B, k H W)
        places = place[:, None].expand(-1, 4, -1, -1)
        for layer in range(layers):
            seen = filters[:, layer].gather(2, sources[:, None].expand(-1, 3, -1))
            seen = seen.view(batch, 3, -1, pixels)
            values = torch.cat([seen, chunk[:, :, layer].gather(2, source)[:, None]], 1)
            weights = precision[:, layer].gather(1, sources).view_as(source) * weight.flatten(2)
            weighted = seen * weights[:, None]  # (B, 3, k, H W)
            luma.scatter_add_(2, places, weighted[:, :1] * values)
            for left, right in zip(weighted[:, 1:].unbind(2), values[:, 1:].unbind(2), strict=True):
                chroma.addcmul_(left[:, :, None], right[:, None])
    size = height, width
    return Merge(luma.unflatten(-1, size), chroma.unflatten(-1, size), trusted, unmoved)


def _nearest_readings(positions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Find the sensor's pixel that is nearest to each of `positions` (B, k, 2, H, W).

    Returns its index and its place within the picture's pixel, both counted row by row and
    (B, k, H W), and whether it exists, (B, k, H, W).
    """
    height, width = positions.shape[-2:]
    nearest = positions.round()
    column, row = nearest[:, :, 0].clamp(0, width - 1), nearest[:, :, 1].clamp(0, height - 1)
    is_inside = (column == nearest[:, :, 0]) & (row == nearest[:, :, 1])
    source = column.int().add_(row.int(), alpha=width).long()

    across, down = (nearest - positions).unbind(2)
    if width > 1:  # Where the scene has turned, the offset is turned back into the picture's axes.
        steps = functional.pad(positions.diff(dim=-1).flatten(0, 1), (0, 1, 0, 0), mode="replicate")
        cosine, sine = steps.view_as(positions).unbind(2)
        is_outline = cosine.square().addcmul_(sine, sine).sub_(1).abs_() > 0.5  # Positions jump.
        cosine, sine = cosine.masked_fill_(is_outline, 1), sine.masked_fill_(is_outline, 0)
        across, down = (
            (cosine * across).addcmul_(sine, down),
            (cosine * down).addcmul_(sine, across, value=-1),
        )
    across, down = (
        offset.add(0.5).mul_(SUBPIXELS).floor_().clamp_(0, SUBPIXELS - 1)
        for offset in (across, down)
    )
    place = across.add_(down, alpha=SUBPIXELS).long()
    return source.flatten(2), place.flatten(2), is_inside
