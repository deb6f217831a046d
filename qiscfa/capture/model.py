"""What a demosaicker may know about how its readings were made."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

from torch import Tensor

from qiscfa.atoms.checks import period, stacked
from qiscfa.capture.crosstalk import site_weights
from qiscfa.capture.hot_pixels import fill_hot_pixels
from qiscfa.capture.sensors.base import IdealSensor, Sensor
from qiscfa.capture.sensors.fixed_pattern import FixedPattern
from qiscfa.capture.sensors.gain_override import GainOverride, at_gain


@dataclass(frozen=True, eq=False)
class CaptureModel:
    """The atom, the blur, the crosstalk kernel and the sensor. It owns none of them.

    The blur is as `Optics.spread` gives it: taps (k,) for both axes, or kernels (C, k, k). If a
    lens passes `brightness` times the light that the sensor's gain allows for, then `sensor` stands
    for both, and estimated exposures must be divided by it. With `linear_light`, as under a
    datasheet, scenes are proportional to the light, where a preset's are sRGB values.
    """

    atom: Tensor
    blur: Tensor | None = None
    crosstalk: Tensor | None = None
    sensor: Sensor = field(default_factory=IdealSensor)
    brightness: Tensor | None = None
    linear_light: bool = False

    @property
    def period(self) -> tuple[int, int]:
        return period(self.atom)

    @property
    def layers(self) -> int:
        return len(stacked(self.atom))

    @property
    def blur_width(self) -> int:
        return 1 if self.blur is None else self.blur.shape[-1]

    @property
    def has_gain_per_image(self) -> bool:
        """Whether the sensor's methods take (B, C, H, W), and treat each image at its own gain."""
        return isinstance(self.sensor, GainOverride) and self.sensor.brightness.ndim > 0

    def for_each_image(self) -> list["CaptureModel"] | None:
        """A model for each image of the batch, if they were taken at different gains."""
        if not self.has_gain_per_image:
            return None
        sensor = cast(GainOverride, self.sensor)
        return [replace(self, sensor=sensor.for_image(i)) for i in range(len(sensor.brightness))]

    def at_gain(self, gain: Any, images: Tensor) -> "CaptureModel":
        """The model with another gain: a number, or one for each of the `images`."""
        if self.brightness is None:
            return replace(self, sensor=at_gain(self.sensor, gain, images))
        own = cast(GainOverride, self.sensor).sensor
        return replace(self, sensor=GainOverride(at_gain(own, gain, images), self.brightness))

    def in_scene_units(self, exposure: Tensor) -> Tensor:
        return exposure if self.brightness is None else exposure / self.brightness.to(exposure)

    def without_hot_pixels(self, raw: Tensor) -> Tensor:
        """`raw` (B, S, H, W), with the sensor's hot pixels filled from their neighbors."""
        sensor = self.sensor.sensor if isinstance(self.sensor, GainOverride) else self.sensor
        pattern = getattr(sensor, "pattern", None)
        if not isinstance(pattern, FixedPattern) or not pattern.has_hot_pixels:
            return raw
        return fill_hot_pixels(raw, pattern.hot_pixels(raw), self.response())

    def weights(self) -> Tensor:
        """Each reading's weights on the blurred scene around it: float64 (S, 3, M, N, k, k)."""
        return site_weights(stacked(self.atom).double(), self.crosstalk)

    def response(self) -> Tensor:
        """Each reading's response to flat color, the atom after crosstalk: (S, 3, M, N)."""
        return self.weights().sum((-2, -1))
