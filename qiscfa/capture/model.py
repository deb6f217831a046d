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
from qiscfa.ops.periodic import tile


@dataclass(frozen=True, eq=False)
class CaptureModel:
    """What a `Demosaicker` knows about the camera. It is `camera.model`, and owns no tensor.

    Most methods need only `tiled_response` for the filters, `sensor.variance` for the noise, and
    perhaps `blur`. The methods that concern gains, units and hot pixels are steps that the camera
    has taken before `reconstruct` is called.

    Args:
        atom: The filters (3, M, N), or (S, 3, M, N) for a stacked sensor. Under a datasheet they
            are each dye's weights on linear red, green and blue, which may be negative.
        blur: The lens's blur, as taps (k,) for both axes or as kernels (C, k, k), or None.
        crosstalk: Kernels (C, k, k) that spread each pixel's light to its neighbors, or None.
        sensor: The `Sensor`. `sensor.variance(exposure)` is the variance of the mosaic's noise.
        brightness: If a lens passes this multiple of the light that the sensor's gain allows for,
            then `sensor` stands for both. It is usually None.
        linear_light: Whether scenes are proportional to the light, as under a datasheet. A
            preset's scenes are sRGB values.

    Example:
        >>> model = Camera("bayer", sensor=GaussianSensor(0.1)).model
        >>> raw = torch.rand(2, 1, 6, 8)
        >>> model.period, model.tiled_response(raw).shape
        ((2, 2), torch.Size([1, 3, 6, 8]))
        >>> round(model.sensor.variance(raw).mean().item(), 4)
        0.01
    """

    atom: Tensor
    blur: Tensor | None = None
    crosstalk: Tensor | None = None
    sensor: Sensor = field(default_factory=IdealSensor)
    brightness: Tensor | None = None
    linear_light: bool = False

    @property
    def period(self) -> tuple[int, int]:
        """The atom's rows and columns, (M, N)."""
        return period(self.atom)

    @property
    def layers(self) -> int:
        """S, the number of readings that a pixel gives. It is 1 unless the sensor is stacked."""
        return len(stacked(self.atom))

    @property
    def blur_width(self) -> int:
        """The width of the blur in pixels, which is 1 for a sharp lens."""
        return 1 if self.blur is None else self.blur.shape[-1]

    @property
    def has_gain_per_image(self) -> bool:
        """Whether the sensor's methods take (B, C, H, W), and treat each image at its own gain."""
        return isinstance(self.sensor, GainOverride) and self.sensor.brightness.ndim > 0

    def for_each_image(self) -> list["CaptureModel"] | None:
        """Split the model of a batch whose images were taken at different gains.

        Returns:
            A model for each image, or None if they share one gain.
        """
        if not self.has_gain_per_image:
            return None
        sensor = cast(GainOverride, self.sensor)
        return [replace(self, sensor=sensor.for_image(i)) for i in range(len(sensor.brightness))]

    def at_gain(self, gain: Any, images: Tensor) -> "CaptureModel":
        """The same camera at another gain.

        Args:
            gain: A number, or a tensor with one for each image.
            images: The batch (..., S, H, W) that was taken at that gain.

        Returns:
            A new model.
        """
        if self.brightness is None:
            return replace(self, sensor=at_gain(self.sensor, gain, images))
        own = cast(GainOverride, self.sensor).sensor
        return replace(self, sensor=GainOverride(at_gain(own, gain, images), self.brightness))

    def in_scene_units(self, exposure: Tensor) -> Tensor:
        """Divide by `brightness`, if there is one.

        Args:
            exposure: What the sensor estimated, of any shape.

        Returns:
            The exposure on the scale of the scene, where white is 1.
        """
        return exposure if self.brightness is None else exposure / self.brightness.to(exposure)

    def without_hot_pixels(self, raw: Tensor) -> Tensor:
        """Fill the sensor's hot pixels from their neighbors.

        Args:
            raw: Estimated exposures (B, S, H, W).

        Returns:
            The exposures, in the same shape.
        """
        sensor = self.sensor.sensor if isinstance(self.sensor, GainOverride) else self.sensor
        pattern = getattr(sensor, "pattern", None)
        if not isinstance(pattern, FixedPattern) or not pattern.has_hot_pixels:
            return raw
        return fill_hot_pixels(raw, pattern.hot_pixels(raw), self.response())

    def weights(self) -> Tensor:
        """Each reading's weights on the blurred scene around it, from the atom and the crosstalk.

        Returns:
            A float64 tensor (S, 3, M, N, k, k), where k is the width of the crosstalk.
        """
        return site_weights(stacked(self.atom).double(), self.crosstalk)

    def response(self) -> Tensor:
        """Each reading's response to a flat color, which is the atom after crosstalk.

        Returns:
            A float64 tensor (S, 3, M, N).
        """
        return self.weights().sum((-2, -1))

    def tiled_response(self, raw: Tensor) -> Tensor:
        """`response`, repeated to cover a mosaic.

        Args:
            raw: The mosaic (..., H, W), whose size and dtype the result takes.

        Returns:
            A tensor (S, 3, H, W). In a flat area, `raw` is its product with the color, summed
            over the three channels, plus noise.
        """
        return tile(self.response().to(raw.dtype), *raw.shape[-2:])
