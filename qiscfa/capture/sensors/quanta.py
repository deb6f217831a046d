"""The quanta image sensor (Elgendy and Chan 2020, sections II-A and V-A)."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from qiscfa.capture.sensors.base import settings_key
from qiscfa.capture.sensors.few_frames import FEW_FRAMES, FewFrames
from qiscfa.capture.sensors.jots import MAX_TABLED_COUNTS, make_jot
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.capture.sensors.surrogate_gradient import with_slope
from qiscfa.errors import InputError, check_integer, check_number
from qiscfa.ops.seeds import Randomness
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import check_floating
from qiscfa.runtime.torch_private import is_differentiated, outside_transforms
from qiscfa.sensor_options import MAX_BITS, MAX_COUNTS, MAX_THRESHOLD

_MAX_READ_NOISE = 5


class QuantaSensor(PhotonSensor):
    """An array of jots. A reading is the sum of a jot's levels over all frames.

    In each frame a jot collects a Poisson number of electrons, with the mean
    `gain * efficiency * g * exposure + dark_count`, where g is its own gain. Its level is
    `floor((electrons + read noise + 1/2) / threshold)`, from 0 to `2^bits - 1`. The sum is drawn
    exactly, at a cost that does not grow with `frames`. Counts are whole numbers in a floating
    tensor, and carry gradients.

    Args:
        gain: Photons a frame at exposure 1. It may be a `Parameter`.
        frames: The number of frames. The highest count may be 2^24.
        threshold: Electrons for each level, from 1 to 1,000.
        bits: Of a frame's level, from 1 to 5.
        read_noise: The deviation of each frame's read, in electrons, up to 5.
        **nonidealities: Any of these, which `estimate` knows as a calibrated camera does.

            - `efficiency` (1): electrons for each photon, up to 1.
            - `dark_count` (0): electrons a frame without light. This is not in hertz.
            - `gain_spread` (0): the deviation of g, which is log-normal with a mean of 1.
            - `hot_fraction` (0): the share of hot pixels.
            - `hot_count` (1): their extra electrons a frame.
            - `pattern_seed` (0): it decides each pixel's g, and whether it is hot.
            - `duty` (None): the share of each frame for which the gate is open, if not all of it.

    >>> sensor = QuantaSensor(gain=2.0, frames=100_000)
    >>> round(sensor.estimate(sensor(torch.full((100,), 0.5))).mean().item(), 2)
    0.5
    """

    _kind = "quanta"
    _anchor: Tensor
    _few_frames: FewFrames | None

    def __init__(
        self,
        gain: float | Tensor = 2.0,
        frames: int = 1000,
        threshold: int = 1,
        *,
        bits: int = 1,
        read_noise: float = 0.0,
        **nonidealities: Any,
    ) -> None:
        super().__init__(gain, frames, **nonidealities)
        self.register_buffer("_anchor", torch.zeros(()), persistent=False)  # Follows `.to()`.
        self._estimates = TensorCache()
        self._build_jot(threshold=threshold, bits=bits, read_noise=read_noise)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "frames" and hasattr(self, "jot"):
            check_integer("frames", value, 1, MAX_COUNTS // self.jot.top)
        super().__setattr__(name, value)
        if name in ("frames", "jot") and hasattr(self, "jot"):
            few = FewFrames(self.jot, self.frames) if self.frames < FEW_FRAMES else None
            self._few_frames = None if few is None else few.to(self._anchor.device)

    @property
    def threshold(self) -> int:
        return self.jot.threshold

    @threshold.setter
    def threshold(self, threshold: int) -> None:
        self._build_jot(threshold, self.bits, self.read_noise)

    @property
    def bits(self) -> int:
        return self.jot.top.bit_length()

    @bits.setter
    def bits(self, bits: int) -> None:
        self._build_jot(self.threshold, bits, self.read_noise)

    @property
    def read_noise(self) -> float:
        return self.jot.read_noise

    @read_noise.setter
    def read_noise(self, read_noise: float) -> None:
        self._build_jot(self.threshold, self.bits, read_noise)

    @property
    def full_reading(self) -> float:
        """The count of a jot that is full in every frame."""
        return self.frames * self.jot.top

    def _build_jot(self, threshold: int, bits: int, read_noise: float) -> None:
        threshold = check_integer("threshold", threshold, 1, MAX_THRESHOLD)
        bits = check_integer("bits", bits, 1, MAX_BITS)
        if check_number("read_noise", read_noise) > _MAX_READ_NOISE:
            raise InputError(
                f"a jot's read_noise is at most {_MAX_READ_NOISE} electrons, got {read_noise}"
            )
        check_integer("frames", self.frames, 1, MAX_COUNTS // (2**bits - 1))
        with outside_transforms():
            self.jot = make_jot(threshold, bits, float(read_noise)).to(self._anchor.device)

    def residual(self, estimate: Tensor, exposure: Tensor) -> Tensor:
        (seen, gain), (light, _) = self._light(estimate), self._light(exposure)
        if self._few_frames is None:
            level = self.jot.mean(self._rate(gain * seen))
        else:
            level = self._few_frames.count_of(gain * seen) / self.frames
        seen, rate = (self._rate(gain * each) for each in (seen, light))
        step = (level - self.jot.mean(rate)) / self.jot.slope(rate).clamp_min(1e-12)
        step = step.maximum(-rate).minimum(2 * seen + 1)  # Where the tangent is flat.
        step = step / (self._gain(step) * self._open)
        return step if self.pattern.uniform else step / self.pattern.maps(step, self.dark_count)[0]

    def binary_frames(
        self, exposure: Tensor, generator: Randomness = None, *, chunk: int = 16
    ) -> Iterator[Tensor]:
        """Draw the single frames of a one-bit sensor, a few at a time. They carry no gradient.

        Args:
            exposure: A tensor of any shape, such as `camera.expose(scene)`.
            generator: A `torch.Generator`, or a list with one for each index of the first
                dimension; by default torch's global one. A seed is refused.
            chunk: The most frames in one tensor.

        Returns:
            An iterator over booleans (up to `chunk`, *exposure.shape), with `frames` frames in all.
        """
        chunk = check_integer("chunk", chunk, 1)
        if self.bits > 1:
            raise InputError(f"a {self.bits}-bit sensor has no binary frames")
        sources = generator if isinstance(generator, Sequence) else [generator]
        if generator is not None and not all(isinstance(each, torch.Generator) for each in sources):
            raise InputError("a seed would give every frame the same noise; pass a torch.Generator")
        light, gain = self._light(check_floating("exposure", exposure).detach())
        return (
            torch.stack([self.jot.draw(light, gain, 1, generator) > 0 for _ in range(count)])
            for count in (min(chunk, self.frames - done) for done in range(0, self.frames, chunk))
        )

    def _draw_estimate(self, exposure: Tensor, generator: Randomness) -> Tensor:
        """`estimate(forward(exposure))`. Where it can, the sampler looks the estimate up itself."""
        most = self.frames * self.jot.top
        if (
            is_differentiated(exposure)
            or isinstance(self.gain, Tensor)
            or torch.compiler.is_compiling()
            or exposure.dtype != torch.float32
            or most > MAX_TABLED_COUNTS
            or not self.pattern.uniform
        ):
            return self.estimate(self(exposure, generator=generator))

        def estimate_all() -> Tensor:
            return self.estimate(torch.arange(most + 1, device=exposure.device).float())

        estimates = self._estimates.get(estimate_all, [], (settings_key(self), exposure.device))
        light, gain = self._light(exposure.detach())
        return self.jot.draw(light, gain, self.frames, generator, estimates)

    def _rate(self, rate: Tensor) -> Tensor:
        return rate.clamp(0, self.jot.highest_rate)

    def _read_range(self) -> tuple[int, int, int]:
        return self.threshold, self.threshold * self.jot.top, self.frames

    def _draw(self, light: Tensor, gain: float, generator: Randomness) -> Tensor:
        return self.jot.draw(light, gain, self.frames, generator)

    def _with_gradient(self, readings: Tensor, light: Tensor, gain: float) -> Tensor:
        slope = self.jot.count_slope(light.detach(), readings, gain, self.frames)
        counts = with_slope(readings, light, slope)
        if self._few_frames is not None:
            self._few_frames.attach(counts, light, gain, slope)
        return counts

    def _invert(self, readings: Tensor, gain: float) -> Tensor:
        if self._few_frames is None:
            return self.jot.invert(readings, self.frames, gain)
        return self._few_frames.invert(readings, gain)

    def _rate_variance(self, rate: Tensor) -> Tensor:
        least, highest = self.jot.rate_limits(rate, self.frames)
        if self._few_frames is None or self.threshold > 1:
            inside = rate.clamp(least, highest)
        else:  # The estimate is a straight line through the dark, so first order holds there too.
            inside = rate.clamp(None, highest)
        lost = (rate - highest).relu()
        return lost.square().add(self.jot.rate_variance(inside), alpha=1 / self.frames)

    def _referred_variance(self, rate: Tensor) -> Tensor:
        variance = self.jot.rate_variance(self._rate(rate)) / self.frames
        return variance.masked_fill(rate > self.jot.highest_rate, torch.inf)

    def _score(self, readings: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        information, rate = self._information(rate), self._rate(rate)
        step = (readings / self.frames - self.jot.mean(rate)) / self.jot.slope(rate).clamp_min(
            1e-15
        )
        return information * step, information

    def extra_repr(self) -> str:
        design = f"threshold={self.threshold}, bits={self.bits}, read_noise={self.read_noise}"
        return f"{design}, {super().extra_repr()}"
