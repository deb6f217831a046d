"""Exposure brackets: frames take several gates in turn, and are merged by their likelihood."""

import copy
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import torch
from torch import Tensor, nn

from qiscfa.capture.sensors.photon import PhotonSensor, check_duty
from qiscfa.capture.sensors.surrogate_gradient import with_slope
from qiscfa.errors import InputError, check_integer
from qiscfa.ops.seeds import Randomness, draw_seeds
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.torch_private import outside_transforms
from qiscfa.sensor_options import MAX_COUNTS, SENSOR_OPTIONS, options_of

_SHARED_OPTIONS = tuple(inspect.signature(PhotonSensor).parameters)
_MERGING_STEPS = 5
_NEARLY_FULL = 0.9
_SEED_STRIDE = 0x2F0B4C47A94D3B65  # Between the brackets of an image.
_NEARBY = 1.02  # The ratio of rates over which the variance's slope is taken.


def _check_duties(duties: Any) -> tuple[float, ...]:
    if not isinstance(duties, list | tuple) or len(duties) < 2 or None in duties:
        raise InputError(f"brackets take two gates or more, got {duties!r}")
    return tuple(cast(float, check_duty(duty)) for duty in duties)


class BracketedSensor(PhotonSensor):
    """A sensor of the class `pixel`, whose frame i is open for the share `duty[i % len(duty)]`.

    The frames of one gate are a bracket. A reading is the most likely rate, given the sums of all
    brackets, in electrons over all the gates together. So it is linear in the light.
    """

    _checks: ClassVar = {**PhotonSensor._checks, "duty": _check_duties}
    _highest_rate: float  # The estimate if every frame is full.

    def __init__(self, pixel: type[PhotonSensor], duty: Sequence[float], **options: Any) -> None:
        shared = {name: options.pop(name) for name in _SHARED_OPTIONS if name in options}
        super().__init__(**shared, duty=cast(Any, duty))
        vars(self)["_kind"] = pixel._kind
        self._divide(pixel(1.0, 1, **options), self.frames, self.duty)

    def __getattr__(self, name: str) -> Any:
        """The brackets hold the options of the pixel's own kind, such as `bits`."""
        if name in SENSOR_OPTIONS and name not in _SHARED_OPTIONS:
            return getattr(self._brackets[0], name)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_brackets" in vars(self).get("_modules", ()):
            if name == "frames":
                self._divide(
                    self._brackets[0], check_integer(name, value, 1, MAX_COUNTS), self.duty
                )
            elif name == "duty":
                self._divide(self._brackets[0], self.frames, _check_duties(value))
            elif name in SENSOR_OPTIONS and name not in _SHARED_OPTIONS:
                pixel = copy.deepcopy(self._brackets[0])
                setattr(pixel, name, value)
                return self._divide(pixel, self.frames, self.duty)
        return super().__setattr__(name, value)

    @outside_transforms()
    def _divide(self, pixel: PhotonSensor, frames: int, duties: tuple[float, ...]) -> None:
        """Make a copy of `pixel` for each gate, with its share of the frames."""
        if frames < len(duties):
            raise InputError(f"{len(duties)} gates need as many frames, and there are {frames}")
        brackets = [copy.deepcopy(pixel) for _ in duties]
        for turn, bracket in enumerate(brackets):
            bracket.duty = duties[turn]
            if (own_frames := len(range(turn, frames, len(duties)))) != bracket.frames:
                bracket.frames = own_frames
        brackets.sort(key=lambda bracket: -bracket.duty)
        self._brackets: Any = nn.ModuleList(brackets)  # From the longest gate to the shortest.
        self._highest_rate = _highest_rate(brackets[-1])

    @property
    def full_reading(self) -> float:
        """The reading of a pixel that even the shortest gate fills."""
        return self._highest_rate * self._open_frames

    @property
    def _open(self) -> float:
        return 1.0  # Each bracket takes its own share of the rate.

    @property
    def _open_frames(self) -> float:
        """The time for which any gate is open, in frames."""
        return sum([bracket.frames * bracket.duty for bracket in self._brackets])

    def _draw(self, light: Tensor, gain: float, generator: Randomness) -> Tensor:
        seeds = draw_seeds(light, generator)
        sums = [
            bracket._draw(light, gain * bracket.duty, seeds + turn * _SEED_STRIDE % 2**62)
            for turn, bracket in enumerate(self._brackets)
        ]
        return (self._merge(sums) * self._open_frames).clamp_max(self.full_reading)

    def _merge(self, sums: list[Tensor]) -> Tensor:
        """The most likely rate: the root of the likelihood's slope, by the secant method."""
        # No rate below half an electron is tried, but the last step may go there, and below 0.
        lowest = min(0.5 / self._open_frames, self._highest_rate)
        guess, last = self._first_guess(sums), None
        for _ in range(_MERGING_STEPS):
            rate = guess.clamp(lowest, self._highest_rate)
            score, curvature = self._joint_score(sums, rate)
            if last is not None:
                moved = rate - last[0]
                secant = ((last[1] - score) / moved).maximum(curvature / 4)
                curvature = secant.where(moved.abs() > 1e-3 * rate, curvature)
            last, guess = (rate, score), (rate + score / curvature).minimum(2 * rate)
            guess = guess.maximum(rate / 2).where(rate > 2 * lowest, guess)
        return guess

    def _first_guess(self, sums: list[Tensor]) -> Tensor:
        """The estimate of the longest bracket that has room, unless a fuller one says more."""
        *longer, (shortest, readings) = zip(self._brackets, sums, strict=True)
        rate = shortest._invert(readings, shortest.duty)
        for bracket, readings in longer[::-1]:
            has_room = readings < _NEARLY_FULL * bracket.full_reading
            own = bracket._invert(readings, bracket.duty)
            rate = own.where(has_room, rate.maximum(own))
        return rate

    def _joint_score(self, sums: list[Tensor], rate: Tensor) -> tuple[Tensor, Tensor]:
        """The slope of all brackets' log-likelihood, and Fisher's information."""
        score, information = torch.zeros_like(rate), torch.full_like(rate, 1e-36)
        for bracket, readings in zip(self._brackets, sums, strict=True):
            own_score, own_information = bracket._score(readings, bracket.duty * rate)
            score = score.add(own_score, alpha=bracket.duty)
            information = information.add(own_information, alpha=bracket.duty**2)
        return score, information

    def _with_gradient(self, readings: Tensor, light: Tensor, gain: float) -> Tensor:
        rate = (gain * light.detach()).clamp_min(1e-6 / self._open_frames)
        above, below = self._rate_variance(rate * _NEARBY), self._rate_variance(rate / _NEARBY)
        growth = (above / below).log() / (2 * rate * (_NEARBY - 1 / _NEARBY))
        slope = gain * (self._open_frames + (readings - self._open_frames * rate) * growth)
        return with_slope(readings, light, slope.masked_fill(rate > self._highest_rate, 0))

    def _invert(self, readings: Tensor, gain: float) -> Tensor:
        return readings / (gain * self._open_frames)

    def _rate_variance(self, rate: Tensor) -> Tensor:
        inside, longest = rate.clamp_max(self._highest_rate), self._brackets[0]
        merged = 1 / sum(each.duty**2 * each._information(own) for each, own in self._at(inside))
        # Where the information fails, as below a jot's threshold, one bracket's bound holds.
        alone = longest._rate_variance(longest.duty * inside) / longest.duty**2
        return alone.minimum(cast(Tensor, merged)) + (rate - inside).square()

    def _referred_variance(self, rate: Tensor) -> Tensor:
        each = (
            bracket.duty**2 / bracket._referred_variance(own) for bracket, own in self._at(rate)
        )
        return cast(Tensor, 1 / sum(each))

    def _saturation_chances(self, rate: np.ndarray) -> tuple[np.ndarray, ...]:
        chances = (bracket._saturation_chances(own) for bracket, own in self._at(rate))
        full_reads, full, empty = zip(*chances, strict=True)
        frames = [bracket.frames for bracket in self._brackets]
        return np.average(full_reads, 0, frames), np.prod(full, 0), np.prod(empty, 0)

    def _at(self, rate: Any) -> Iterator[tuple[PhotonSensor, Any]]:
        """Each bracket, with the rate that its gate lets in."""
        return ((bracket, bracket.duty * rate) for bracket in self._brackets)

    def extra_repr(self) -> str:
        return f"duty={self.duty}, {super().extra_repr()}"


@on_the_host()
def _highest_rate(bracket: PhotonSensor) -> float:
    """The rate that a full bracket stands for. It is found on the CPU, wherever the sensor is."""
    if any(not table.is_cpu for table in bracket.buffers()):
        options = {name: getattr(bracket, name) for name in options_of(bracket._kind)}
        bracket = type(bracket)(**options)
    full = torch.tensor(bracket.full_reading, dtype=torch.float64)
    return bracket._invert(full, bracket.duty).item()
