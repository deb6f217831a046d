"""A free-running SPAD with a counter in each pixel (Ingle, Velten and Gupta 2019)."""

import functools
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from qiscfa.capture.sensors.dead_time import DeadTimeCounts, chance_of_at_least
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.capture.sensors.surrogate_gradient import with_slope
from qiscfa.errors import InputError, check_integer, check_number
from qiscfa.ops.binomial import binomial
from qiscfa.ops.seeds import Randomness, draw_seeds
from qiscfa.runtime.torch_private import outside_transforms
from qiscfa.sensor_options import DEFAULT_DEAD_TIME, MAX_COUNTER_BITS

_MIN_DEAD_TIME = 1e-15
# Each is added to an image's seed for a further, independent draw.
_TRIALS_SEED, _LOT_SEED = 0x1B03738712FAD5C9, 0x2C6FE96EE78B6955
_MIN_CHANCE = 1e-4  # With so small a chance, a binomial count stands for a Poisson one.


def _check_dead_time(dead_time: Any) -> float:
    if not _MIN_DEAD_TIME <= check_number("dead_time", dead_time, positive=True) < 1:
        raise InputError(
            f"dead_time is a share of one frame, from {_MIN_DEAD_TIME:g} to below 1, and not a "
            f"time; got {dead_time:g}. A datasheet takes nanoseconds, as dead_time_ns"
        )
    return float(dead_time)


def _rounded(values: Tensor, chance_of_down: Tensor, seeds: Tensor) -> Tensor:
    return values.floor() + binomial(values.new_ones(()), chance_of_down.log(), seeds)


def _matched_counts(mean: Tensor, fano: Tensor, seeds: Tensor) -> Tensor:
    """Binomial counts, whose variance over their mean, `fano`, is their chance of failure."""
    wanted = (mean / (1 - fano).clamp_min(_MIN_CHANCE)).maximum(mean.floor() + 1).nan_to_num(1)
    # Trials are whole. They are rounded at random, so that 1 / trials and the variance stay true.
    trials = _rounded(wanted, wanted.floor() * (1 - wanted.frac()) / wanted, seeds + _TRIALS_SEED)
    return binomial(trials, (-mean / trials).log1p(), seeds)


class CounterSensor(PhotonSensor):
    """A SPAD that runs freely, and counts each photon that finds it ready.

    A detection blinds it for `dead_time`, so its response bends gently and reaches far into bright
    light. The counter is read and cleared after each frame, and a reading is the sum over all
    frames. That sum is drawn from a binomial law with its true mean and variance.

    Args:
        gain: Photons a frame at exposure 1. It may be a `Parameter`.
        frames: The number of frames.
        dead_time: As a share of one frame. This is not in seconds.
        counter_bits: A frame's count stops at `2^counter_bits - 1`. From 1 to 20.
        **nonidealities: `efficiency`, `dark_count`, `gain_spread`, `hot_fraction`, `hot_count`,
            `pattern_seed` and `duty`, as for `QuantaSensor`.

    >>> sensor = CounterSensor(gain=1000.0, frames=100, dead_time=1e-3)
    >>> round(sensor(torch.ones(1000)).mean().item(), -2)  # It misses half of the photons.
    50000.0
    """

    _kind = "counter"
    _checks: ClassVar = {
        **PhotonSensor._checks,
        "dead_time": _check_dead_time,
        "counter_bits": functools.partial(
            check_integer, "counter_bits", low=1, high=MAX_COUNTER_BITS
        ),
    }
    _anchor: Tensor

    def __init__(
        self,
        gain: float | Tensor = 2.0,
        frames: int = 1000,
        *,
        dead_time: float = DEFAULT_DEAD_TIME,
        counter_bits: int = 16,
        **nonidealities: Any,
    ) -> None:
        super().__init__(gain, frames, **nonidealities)
        self.register_buffer("_anchor", torch.zeros(()), persistent=False)  # Follows `.to()`.
        self.dead_time, self.counter_bits = dead_time, counter_bits

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("frames", "duty", "dead_time", "counter_bits") and "counter_bits" in vars(self):
            # One frame is drawn for a deeper counter and then cut, which gives the cut its shape.
            drawn_depth = 2 * self._depth + 100 if self.frames == 1 else self._depth
            with outside_transforms():
                self._counts, self._drawn_counts = (
                    DeadTimeCounts(self.dead_time / self._open, depth).to(self._anchor.device)
                    for depth in (self._depth, drawn_depth)
                )

    @property
    def full_reading(self) -> float:
        """Half a count below the limit, since that of the dead time is never quite reached."""
        most = self.frames * self._counts.top
        return max(most - 0.5, most / 2)

    @property
    def _depth(self) -> int:
        return 2**self.counter_bits - 1

    def _draw(self, light: Tensor, gain: float, generator: Randomness) -> Tensor:
        mean, _, fano, _ = self._drawn_counts.moments(gain * light.double())
        mean, most = self.frames * mean, self.frames * self._depth
        seeds = draw_seeds(light, generator)
        if self.frames == 1:
            return _matched_counts(mean, fano, seeds).clamp_max(most).to(light.dtype)
        # Near a full counter the room that is left is drawn instead. It can vary more than a
        # Poisson count, so it is drawn in lots, whose mean size is its variance over its mean.
        variance, room = fano * mean, (most - mean).clamp_min(1e-12)
        is_near, room_fano = room.square() < 9 * variance, (variance / room).nan_to_num(1)
        lot = _rounded(room_fano, 1 - room_fano.frac(), seeds + _LOT_SEED).clamp_min(1)
        mean, fano = (room / lot).where(is_near, mean), room_fano.where(is_near, fano)
        counts = _matched_counts(mean, fano, seeds)
        return (most - lot * counts).where(is_near, counts).clamp(0, most).to(light.dtype)

    def _with_gradient(self, readings: Tensor, light: Tensor, gain: float) -> Tensor:
        rate = (gain * light.detach().double()).clamp_min(self._counts.lowest_rate)
        mean, slope, _, growth = self._counts.moments(rate)
        slope = gain * (self.frames * slope + (readings - self.frames * mean) * growth)
        slope = slope.masked_fill(rate > self._counts.highest_rate, 0)
        return with_slope(readings, light, slope.to(light.dtype))

    def _invert(self, readings: Tensor, gain: float) -> Tensor:
        mean = readings.double().clamp_max(self.full_reading) / self.frames
        return (self._counts.invert(mean) / gain).to(readings.dtype)

    def _rate_variance(self, rate: Tensor) -> Tensor:
        highest = self._invert(rate.new_full((), self.full_reading, dtype=torch.float64), 1.0)
        inside = rate.double().minimum(highest.clamp_max(self._counts.highest_rate))
        return (self._referred_variance(inside) + (rate - inside).square()).to(rate.dtype)

    def _referred_variance(self, rate: Tensor) -> Tensor:
        mean, slope, fano, _ = self._counts.moments(rate.double())
        variance = (fano * mean / (self.frames * slope.square())).to(rate.dtype)
        return variance.masked_fill(rate > self._counts.highest_rate, torch.inf)

    def _score(self, readings: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        mean, slope, fano, _ = self._counts.moments(rate.double())
        weight = (slope / (fano * mean)).masked_fill(rate > self._counts.highest_rate, 0)
        score, information = weight * (readings - self.frames * mean), weight * self.frames * slope
        return score.to(rate.dtype), information.to(rate.dtype)

    def _saturation_chances(self, rate: np.ndarray) -> tuple[np.ndarray, ...]:
        dead_time, most = self.dead_time / self._open, max(1, round(self._counts.top))
        full, lit = (chance_of_at_least(count, rate, dead_time) for count in (most, 1))
        return full, full**self.frames, (1 - lit) ** self.frames
