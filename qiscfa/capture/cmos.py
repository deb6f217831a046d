"""A conventional sensor, for comparison."""

from typing import Any

import torch
from torch import Tensor

from qiscfa.capture.photon import MOST_COUNTS, PhotonSensor
from qiscfa.errors import check_integer, check_number
from qiscfa.ops.binomial import Randomness, for_each_image, standard_normal


class CmosSensor(PhotonSensor):
    """Collect electrons for `frames` frame times, up to `full_well`, and read them once.

    The reading is in electrons, with Gaussian `read_noise`. With the same `gain`, `frames` and
    `flaws` it sees the same light as a `QuantaSensor`.
    """

    def __init__(
        self,
        gain: float = 2.0,
        frames: int = 1000,
        *,
        full_well: int = 10_000,
        read_noise: float = 2.0,
        **flaws: Any,
    ) -> None:
        super().__init__(gain, frames, **flaws)
        self.full_well = check_integer("full_well", full_well, 1, MOST_COUNTS)
        self.read_noise = check_number("read_noise", read_noise)

    def _draw(self, light: Tensor, gain: float, generator: Randomness) -> Tensor:
        mean = (light * (gain * self.frames)).clamp_(0, 2 * self.full_well + 100)
        electrons = for_each_image(torch.poisson, generator, mean.nan_to_num()).clamp_max(
            self.full_well
        )
        return (
            electrons + self.read_noise * standard_normal(mean, generator) + 0 * mean
        )  # Keeps NaN.

    def _reading_slope(self, rate: Tensor, readings: Tensor) -> Tensor:
        mean = self.frames * rate
        growth = 0.5 / (mean + self.read_noise**2).clamp_min(1e-12)
        # One more electron changes the reading only if the well is not yet full.
        room = torch.special.gammaincc(mean.new_full((), self.full_well), mean)
        return self.frames * room * (1 + (readings - mean.clamp_max(self.full_well)) * growth)

    def _invert(self, readings: Tensor, gain: float) -> Tensor:
        return readings / (gain * self.frames)

    def _rate_variance(self, rate: Tensor) -> Tensor:
        mean = self.frames * rate
        lost = (mean - self.full_well).clamp_min(0)
        return (mean - lost + self.read_noise**2 + lost**2) / self.frames**2
