"""A conventional sensor, for comparison."""

import functools
from typing import Any, ClassVar

import torch
from torch import Tensor

from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.capture.sensors.surrogate_gradient import with_slope
from qiscfa.errors import check_integer, check_number
from qiscfa.ops.cmos_readout import cmos_gradient, read_wells, unsaturated_probability
from qiscfa.ops.seeds import Randomness, draw_seeds
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.sensor_options import MAX_COUNTS


class CmosSensor(PhotonSensor):
    """A conventional pixel: it collects Poisson electrons in a well, and is read once.

    Readings are in electrons. With the same `gain`, `frames` and `nonidealities` it sees the same
    light as a `QuantaSensor`.

    Args:
        gain: Photons a frame time at exposure 1. It may be a `Parameter`.
        frames: The number of frame times for which the well fills.
        full_well: The electrons at which it is full.
        read_noise: The deviation of the one Gaussian read, in electrons.
        **nonidealities: `efficiency`, `dark_count`, `gain_spread`, `hot_fraction`, `hot_count`,
            `pattern_seed` and `duty`, as for `QuantaSensor`.

    >>> sensor = CmosSensor(gain=2.0, frames=1000, full_well=500, read_noise=0)
    >>> sensor(torch.tensor([0.0, 1.0])).tolist()  # White would be 2,000 electrons.
    [0.0, 500.0]
    """

    _kind = "cmos"
    _checks: ClassVar = {
        **PhotonSensor._checks,
        "full_well": functools.partial(check_integer, "full_well", low=1, high=MAX_COUNTS),
        "read_noise": functools.partial(check_number, "read_noise"),
    }

    def __init__(
        self,
        gain: float | Tensor = 2.0,
        frames: int = 1000,
        *,
        full_well: int = 10_000,
        read_noise: float = 2.0,
        **nonidealities: Any,
    ) -> None:
        super().__init__(gain, frames, **nonidealities)
        self.full_well, self.read_noise = full_well, read_noise
        self._unsaturated = TensorCache()

    @property
    def full_reading(self) -> float:
        """The full well, about which a saturated reading scatters by the read noise."""
        return self.full_well

    def _read_range(self) -> tuple[int, int, int]:
        return 1, self.full_well, 1

    def _draw(self, light: Tensor, gain: float, generator: Randomness) -> Tensor:
        seeds = draw_seeds(light, generator)
        return read_wells(light, seeds, gain * self.frames, self.full_well, self.read_noise)

    def _with_gradient(self, readings: Tensor, light: Tensor, gain: float) -> Tensor:
        well = self.full_well, light.device
        unsaturated = self._unsaturated.get(lambda: unsaturated_probability(*well), [], well)
        scale = gain * self.frames
        slope = cmos_gradient(
            light.detach(), readings, unsaturated, scale, self.full_well, self.read_noise
        )
        return with_slope(readings, light, slope)

    def _invert(self, readings: Tensor, gain: float) -> Tensor:
        return readings / (gain * self.frames)

    def _rate_variance(self, rate: Tensor) -> Tensor:
        mean = self.frames * rate
        lost = (mean - self.full_well).clamp_min(0)
        return (mean - lost + self.read_noise**2 + lost**2) / self.frames**2

    def _information(self, rate: Tensor) -> Tensor:
        mean = self.frames * rate
        # A logistic curve stands for the chance that the well is not full.
        has_room = (1.7 * (self.full_well - mean) / self.full_well**0.5).sigmoid()
        return (has_room * self.frames**2 / (mean + self.read_noise**2).clamp_min(1e-6)).clamp_min(
            1e-30
        )

    def _score(self, readings: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        """A reading that may be of a full well is left out."""
        has_room = readings < max(self.full_well - 4 * self.read_noise, self.full_well / 2)
        information = has_room * self.frames**2 / (self.frames * rate + self.read_noise**2)
        return information * (readings / self.frames - rate), information

    def _referred_variance(self, rate: Tensor) -> Tensor:
        mean = self.frames * rate
        well = torch.full_like(mean, self.full_well)
        slope = torch.special.gammaincc(well, mean)  # The chance that the well is not full.
        # The mean of the room that is left in the well, and its variance by Stein's identity.
        room = (well - mean) * slope + (well * mean.log() - mean - well.lgamma()).exp()
        variance = mean * slope - room * (room - well + mean) + self.read_noise**2
        return (variance / (self.frames * slope) ** 2).masked_fill(slope < 1e-12, torch.inf)
