"""The motion of a burst: where each pixel of the picture lies in each block of frames.

Time runs from -1/2 to 1/2 over the burst, and the picture is of time 0. A position is (x, y) in
pixels, where (0, 0) is the center of the top-left pixel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor


class MotionSummary(NamedTuple):
    """How much one burst moved."""

    shift_pixels: float = 0.0  # How far the camera's path extends.
    turn_degrees: float = 0.0  # The largest turn, of the camera or of a region.
    moving_share: float = 0.0  # The share of the picture that moves on its own.


class Tracks:
    """The motion of B bursts of n blocks. A subclass computes a few blocks at a time, on demand."""

    def at(self, blocks: slice) -> tuple[Tensor, Tensor]:
        """The positions (B, k, 2, H, W) and the weights (B, k, H, W) for k consecutive blocks.

        Both are indexed by the picture's pixel. A weight, from 0 to 1, says how far the block is
        trusted there. Positions may lie outside the sensor, and the merge then leaves them out.
        """
        raise NotImplementedError

    def summary(self) -> list[MotionSummary]:
        """One summary for each burst."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class DenseTracks(Tracks):
    """Tracks that are stored whole, such as the true ones of a simulation."""

    positions: Tensor  # (B, n, 2, H, W)
    weights: Tensor | None = None  # (B, n, H, W). By default every block is trusted.

    def at(self, blocks: slice) -> tuple[Tensor, Tensor]:
        positions = self.positions[:, blocks]
        if self.weights is None:
            return positions, positions.new_ones(()).expand_as(positions[:, :, 0])
        return positions, self.weights[:, blocks]


def block_times(blocks: int, like: Tensor) -> Tensor:
    """The middle instants (blocks,) of equal blocks, with the dtype and device of `like`."""
    return (torch.arange(blocks, dtype=like.dtype, device=like.device) + 0.5) / blocks - 0.5


def pixel_grid(like: Tensor) -> Tensor:
    """The position (2, H, W) of each pixel of `like` (..., H, W)."""
    y, x = (torch.arange(n, dtype=like.dtype, device=like.device) for n in like.shape[-2:])
    return torch.stack(torch.meshgrid(x, y, indexing="xy"))
