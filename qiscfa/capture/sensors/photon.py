"""What sensors that count photons share: efficiency, dark counts, a gate, a fixed pattern."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from qiscfa.capture.sensors.base import Sensor, check_level
from qiscfa.capture.sensors.fixed_pattern import FixedPattern
from qiscfa.errors import InputError, check_integer, check_number
from qiscfa.ops.seeds import Randomness
from qiscfa.runtime.tensors import at_least_float32, check_floating
from qiscfa.runtime.torch_private import is_differentiated
from qiscfa.sensor_options import MAX_COUNTS, duty_of

_MIN_GAIN, _MAX_ELECTRONS = 1e-9, 1e12  # Beyond these, a variance leaves floating point.
MIN_DUTY = 1e-9


def _check_gain(gain: Any) -> float | Tensor:
    gain = check_level("gain", gain, positive=True)
    if isinstance(gain, float) and not _MIN_GAIN <= gain <= _MAX_ELECTRONS:
        raise InputError(
            f"gain must be from {_MIN_GAIN:g} to {_MAX_ELECTRONS:g} a frame, got {gain:g}"
        )
    return gain


def _check_efficiency(efficiency: Any) -> float:
    if not _MIN_GAIN <= check_number("efficiency", efficiency, positive=True) <= 1:
        raise InputError(f"efficiency is a fraction from {_MIN_GAIN:g} to 1, got {efficiency}")
    return float(efficiency)


def _check_dark_count(count: Any) -> float:
    if check_number("dark_count", count) > _MAX_ELECTRONS:
        raise InputError(f"dark_count is at most {_MAX_ELECTRONS:g} a frame, got {count:g}")
    return float(count)


def check_duty(duty: Any) -> float | None:
    if isinstance(duty, list | tuple):
        raise InputError("several gates are brackets; give them when the camera is made")
    if duty is not None and not MIN_DUTY <= check_number("duty", duty, positive=True) <= 1:
        raise InputError(f"duty is a share of the frame from {MIN_DUTY:g} to 1, got {duty:g}")
    return None if duty is None else float(duty)


def _of_the_pattern(field: str) -> Any:
    """A property that reads and replaces a field of the sensor's `pattern`."""

    def replace(sensor: "PhotonSensor", value: Any) -> None:
        sensor.pattern = dataclasses.replace(sensor.pattern, **{field: value})

    return property(lambda sensor: getattr(sensor.pattern, field), replace)


class Saturation(NamedTuple):
    """Expected shares: of single reads that are full, and of pixels that are full or empty.

    A pixel is `full` if all its reads are, and `empty` if it counts nothing.
    """

    full_reads: float = 0.0
    full: float = 0.0
    empty: float = 0.0


class PhotonSensor(Sensor):
    """A pixel collects Poisson(rate) electrons a frame, with
    rate = gain * efficiency * (its own gain) * exposure + dark_count (+ hot_count, if it is hot).

    A gate that is open for the share `duty` of each frame lets in that share of the rate.
    `estimate` knows each pixel's own gain and dark count, as a calibrated camera does.
    """

    _takes_seeds = True
    _checks: ClassVar = {
        "gain": _check_gain,
        "frames": functools.partial(check_integer, "frames", low=1, high=MAX_COUNTS),
        "efficiency": _check_efficiency,
        "dark_count": _check_dark_count,
        "duty": check_duty,
    }
    duty: Any  # None for a gate that never closes. Brackets have a tuple.
    _frame_s: float | None = None  # Only a datasheet says how long a frame is.
    _longest_duties: tuple[float, ...] | None = None  # Those from which a gate was chosen.
    _bounds: ClassVar = {"gain": (_MIN_GAIN, math.inf)}
    gain_spread = _of_the_pattern("gain_spread")
    hot_fraction = _of_the_pattern("hot_fraction")
    hot_count = _of_the_pattern("hot_count")
    pattern_seed = _of_the_pattern("seed")

    def __init__(
        self,
        gain: float | Tensor,
        frames: int,
        *,
        efficiency: float = 1.0,
        dark_count: float = 0.0,
        gain_spread: float = 0.0,
        hot_fraction: float = 0.0,
        hot_count: float = 1.0,
        pattern_seed: int = 0,
        duty: float | None = None,
    ) -> None:
        super().__init__()
        self.gain, self.frames = gain, frames
        self.efficiency, self.dark_count, self.duty = efficiency, dark_count, duty
        self.pattern = FixedPattern(gain_spread, hot_fraction, hot_count, pattern_seed)

    @property
    def gate_s(self) -> float | tuple[float, ...] | None:
        """The seconds for which a frame collects light: a tuple for brackets. Settable.

        It is None unless the sensor comes from a datasheet.
        """
        if self._frame_s is None:
            return None
        gates = tuple(float(f"{duty * self._frame_s:.6g}") for duty in self._duties())
        return gates if len(gates) > 1 else gates[0]

    @gate_s.setter
    def gate_s(self, gate_s: Any) -> None:
        if self._frame_s is None:
            raise InputError("only a datasheet's sensor has a gate in seconds; set its duty")
        self.duty = duty_of(gate_s, self._frame_s, "gate_s")

    @property
    def full_reading(self) -> float:
        """The reading from which a pixel is saturated."""
        raise NotImplementedError

    def _duties(self) -> tuple[float, ...]:
        return self.duty if isinstance(self.duty, tuple) else (self._open,)

    @property
    def _open(self) -> float:
        """The share of a frame's electrons that the hooks below get as their rate."""
        return self.duty or 1.0

    def forward(self, exposure: Tensor, generator: Randomness = None) -> Tensor:
        light, gain = self._light(check_floating("exposure", exposure))
        readings = self._draw(light.detach(), gain, generator)
        if not is_differentiated(light):
            return readings
        return self._with_gradient(readings, light, gain)

    def estimate(self, readings: Tensor) -> Tensor:
        readings = at_least_float32(readings)
        gain = self._gain(readings)
        if isinstance(gain, Tensor):
            return self._calibrated(self._invert(readings, self._open), 1.0) / gain
        return self._calibrated(self._invert(readings, gain * self._open), gain)

    def variance(self, exposure: Tensor) -> Tensor:
        """The first-order variance; past saturation, plus the squared loss.

        It is the mean over the pixels that are not hot, since the camera fills those that are.
        """
        exposure, parts = at_least_float32(exposure).relu(), []
        for weight, own, extra in self.pattern.kinds(hot=False):
            gain = self._gain(exposure) * (own * self._open)
            rate, dark = gain * exposure, (self.dark_count + extra) * self._open
            parts.append(self._rate_variance(rate + dark if dark else rate) * (weight / gain**2))
        return sum(parts[1:], parts[0])

    def exposure_referred_snr(self, exposure: Tensor) -> Tensor:
        """A typical pixel's exposure times the slope of its mean reading, over the deviation.

        Unlike `variance`, it falls to 0 in saturation, where readings no longer follow the light.

        Args:
            exposure: The true exposure, of any shape.

        Returns:
            The ratio, not in decibels: float64, in the same shape.

        >>> sensor = QuantaSensor(gain=1.0, frames=100)
        >>> sensor.exposure_referred_snr(torch.tensor([1.0, 20.0])).round(decimals=1).tolist()
        [7.6, 0.0]
        """
        exposure = exposure.double()
        signal, dark = self._gain(exposure) * self._open * exposure, self._open * self.dark_count
        return signal / self._referred_variance(signal + dark).clamp_min(1e-300).sqrt()

    def expected_saturation(self, exposure: ArrayLike, weights: ArrayLike = 1.0) -> Saturation:
        """How often pixels are full or empty, by Poisson's law and without read noise.

        Args:
            exposure: One exposure or several, where white through one ideal primary is 1.
            weights: How often each of them occurs. By default they are equally common.

        Returns:
            Three shares from 0 to 1: `full_reads` of the single reads are full, `full` of the
            pixels are full in every read, and `empty` of the pixels count nothing.

        >>> round(QuantaSensor(gain=1.0).expected_saturation(1.0).full_reads, 3)  # 1 - 1/e
        0.632
        """
        exposure, weights = np.broadcast_arrays(exposure, weights)
        light = float(self.gain) * self.efficiency * exposure
        shares = np.zeros(3)
        for weight, own_gain, hot_count in self.pattern.kinds():
            rate = self._open * (own_gain * light + self.dark_count + hot_count)
            chances = self._saturation_chances(rate)
            shares += [weight * np.average(chance, weights=weights) for chance in chances]
        return Saturation(*shares.tolist())

    def _saturation_chances(self, rate: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields of `Saturation` at each rate."""
        from scipy import special

        least, most, reads = self._read_range()
        electrons = self.frames / reads * rate
        full, empty = special.gammainc(most, electrons), special.gammaincc(least, electrons)
        return full, full**reads, empty**reads

    def _read_range(self) -> tuple[int, int, int]:
        """The electrons from which a read is not empty, and is full; and a picture's reads."""
        raise NotImplementedError

    def _gain(self, like: Tensor) -> float | Tensor:
        """Electrons a frame at exposure 1."""
        return self._level("gain", like) * self.efficiency

    def _calibrated(self, exposure: Tensor, gain: float) -> Tensor:
        """Take each pixel's dark count and own gain out of a rate over `gain`."""
        if self.pattern.uniform:
            return exposure - self.dark_count / gain if self.dark_count else exposure
        own, dark = self.pattern.maps(exposure, self.dark_count)
        return exposure.sub(dark, alpha=1 / gain).div_(own)

    def _light(self, exposure: Tensor) -> tuple[Tensor, float]:
        """Two factors of the rate. The sampler applies the second, which saves a pass."""
        gain = self._gain(exposure)
        if isinstance(gain, Tensor):
            exposure, gain = exposure * gain, 1.0
        if not self.pattern.uniform:
            own, dark = self.pattern.maps(exposure, self.dark_count)
            return dark.addcmul(exposure, own, value=gain), self._open
        return exposure + self.dark_count / gain if self.dark_count else exposure, gain * self._open

    def _with_gradient(self, readings: Tensor, light: Tensor, gain: float) -> Tensor:
        """The readings, with the derivative of mean + deviation * z at the z that was drawn."""
        raise NotImplementedError

    def _draw(self, light: Tensor, gain: float, generator: Randomness) -> Tensor:
        raise NotImplementedError

    def _invert(self, readings: Tensor, gain: float) -> Tensor:
        """The estimated rate, over `gain`."""
        raise NotImplementedError

    def _rate_variance(self, rate: Tensor) -> Tensor:
        raise NotImplementedError

    def _referred_variance(self, rate: Tensor) -> Tensor:
        """The variance of a reading, over the squared slope of its mean by the rate."""
        raise NotImplementedError

    def _information(self, rate: Tensor) -> Tensor:
        """Fisher's information about the rate in a reading, cheaply and always finite."""
        return 1 / self._referred_variance(rate).clamp(1e-15, 1e30)

    def _score(self, readings: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        """The slope of the readings' log-likelihood at a rate above 0, and the information."""
        raise NotImplementedError

    def extra_repr(self) -> str:
        settings = ((k, v) for k, v in vars(self).items() if not k.startswith("_"))
        return ", ".join(f"{k}={v}" for k, v in settings if type(v) in (int, float, FixedPattern))
