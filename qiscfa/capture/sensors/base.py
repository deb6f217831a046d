"""The sensor interface, and the two simplest sensors."""

import functools
import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from qiscfa.errors import InputError, check_number
from qiscfa.ops.random import add_noise
from qiscfa.ops.seeds import Randomness, Seeds, spread_seeds
from qiscfa.runtime.bounds import lies_within, without_rounding_errors
from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensors import as_numbers, at_least_float32, check_floating
from qiscfa.runtime.torch_private import has_values
from qiscfa.sensor_options import options_of


class Sensor(FixedPrecision):
    """The base of all sensors, which turn exposures into readings and back.

    For a sensor of your own, override `forward`, `estimate` and `variance`. Demosaickers and
    designers know no more about it than these, except that `admm` takes its likelihood from
    `residual`. All four act on each element of a tensor of any shape.

    `forward` must also take a list of generators, one for each image, which `evaluate` and the
    kornia transform give it. If the CFA is to learn, `forward` must pass gradients to the exposure.
    `round` and `torch.poisson` pass none, so the example keeps its rounding out of the gradient.

    >>> class NoisyConverter(Sensor):
    ...     def forward(self, exposure, generator=None):
    ...         if isinstance(generator, list):
    ...             return torch.stack([self(*pair) for pair in zip(exposure, generator)])
    ...         noise = torch.randn(exposure.shape, generator=generator, device=exposure.device)
    ...         levels = 255 * exposure + 2 * noise
    ...         return levels + (levels.round() - levels).detach()
    ...
    ...     def estimate(self, readings):
    ...         return readings / 255
    ...
    ...     def variance(self, exposure):
    ...         return torch.full_like(exposure, (2**2 + 1 / 12) / 255**2)
    >>> camera = Camera("bayer", sensor=NoisyConverter(), learnable=True)
    >>> readings = camera.capture(torch.full((2, 3, 64, 64), 0.4), seed=[0, 1])
    >>> round(readings.mean().item()), round(readings.std().item())
    (102, 2)
    >>> readings.mean().backward()
    >>> round(camera.mosaic.transmittance.grad[1].sum().item())
    102
    """

    _kind: ClassVar[str] = "ideal"  # Its name in `SENSORS`, which decides its options.
    _takes_seeds: ClassVar[bool] = False  # Whether `forward` takes seeds as well as generators.
    gate_s: Any = None  # The seconds for which a frame collects light, if the sensor knows them.

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A class that brings its own `forward` is promised nothing but generators."""
        super().__init_subclass__(**keywords)
        owner = next(base for base in cls.__mro__ if "forward" in vars(base))
        cls._takes_seeds = vars(owner).get("_takes_seeds", False)

    def forward(self, exposure: Tensor, generator: Randomness = None) -> Tensor:
        """Draw readings.

        Args:
            exposure: The light at each pixel, where white through one ideal primary is 1.
            generator: A `torch.Generator`, or a list with one for each index of the first
                dimension; by default torch's global one. qiscfa's sensors also take integer seeds.

        Returns:
            Readings of the same shape, in the sensor's own unit.
        """
        raise NotImplementedError

    def estimate(self, readings: Tensor) -> Tensor:
        """Undo the sensor's response.

        Args:
            readings: As `forward` gives them.

        Returns:
            The exposure that best explains each reading, in the same shape.
        """
        raise NotImplementedError

    def variance(self, exposure: Tensor) -> Tensor:
        """The noise that a demosaicker should expect.

        Args:
            exposure: The true exposure.

        Returns:
            The variance of `estimate` there, in squared exposure and in the same shape.
        """
        raise NotImplementedError

    def residual(self, estimate: Tensor, exposure: Tensor) -> Tensor:
        """How far the readings pull a guess at the exposure.

        The default, `estimate - exposure`, is exact for Gaussian and Poisson readings, and right
        to first order for all.

        Args:
            estimate: What `estimate` made of the readings.
            exposure: The guess, in the same shape.

        Returns:
            The slope of the log-likelihood at `exposure`, times the variance there.
        """
        return estimate - exposure

    def _level(self, name: str, like: Tensor) -> float | Tensor:
        """A setting that passed `check_level`, ready to meet `like`."""
        value = self._bounded(name)
        if not isinstance(value, Tensor):
            return value
        return value.reshape(()).to(at_least_float32(like.new_empty(())))


def generator_for(sensor: Sensor, seed: int, device: torch.device) -> torch.Generator:
    """Our sensors take a CPU generator on any device, and then draw the same noise on each.

    A user's own may hand it to torch's samplers, which need one of the scene's device.
    """
    on_the_cpu = _takes_seeds(sensor) or device.type != "cuda"
    return torch.Generator("cpu" if on_the_cpu else device).manual_seed(seed)


def noise_source(
    sensor: Sensor, scene: Tensor, generator: Randomness, seed: Seeds | None
) -> Randomness:
    """What to hand the sensor for a call's `generator` and `seed`."""
    if seed is None:
        return generator
    if generator is not None:
        raise InputError("give generator or seed, not both")
    if _takes_seeds(sensor):
        return seed
    seeds = spread_seeds(seed, scene.shape[:-3].numel(), torch.device("cpu")).tolist()
    generators = [generator_for(sensor, each, scene.device) for each in seeds]
    return generators[0] if torch.as_tensor(seed).ndim == 0 else generators


def _takes_seeds(sensor: Sensor) -> bool:
    return isinstance(sensor, Sensor) and sensor._takes_seeds


def settings_key(module: nn.Module) -> tuple[Any, ...]:
    """For a cache: what differs after any edit of a module's settings, its tensors aside."""
    settings = {k: v for k, v in vars(module).items() if isinstance(v, int | float | str)}
    if isinstance(module, Sensor):  # It may keep an option behind a property.
        options = ((name, getattr(module, name)) for name in options_of(module._kind))
        settings |= {name: value for name, value in options if not isinstance(value, Tensor)}
    return type(module), settings


def check_level(name: str, value: Any, *, positive: bool = False) -> float | Tensor:
    """`check_number`, which also lets a tensor of one number pass."""
    if not isinstance(value, Tensor):
        return check_number(name, value, positive=positive)
    if value.numel() != 1:
        hint = "; for one to each image, call the camera with gain=" if name == "gain" else ""
        raise InputError(f"{name} is one number, got a tensor {tuple(value.shape)}{hint}")
    level = as_numbers(name, value)
    if has_values(level) and (positive or not lies_within(level, 0, math.inf)):
        check_number(name, value.detach().item(), positive=positive)
    return without_rounding_errors(level, 0, math.inf)


class IdealSensor(Sensor):
    """Reports the exposure itself, with no noise and no saturation.

    >>> IdealSensor()(torch.tensor([0.25, 3.0])).tolist()
    [0.25, 3.0]
    """

    _takes_seeds = True

    def forward(self, exposure: Tensor, generator: Randomness = None) -> Tensor:
        return check_floating("exposure", exposure)

    def estimate(self, readings: Tensor) -> Tensor:
        return check_floating("readings", readings)

    def variance(self, exposure: Tensor) -> Tensor:
        return torch.zeros_like(exposure)


class GaussianSensor(IdealSensor):
    """Reports the exposure plus white Gaussian noise.

    Args:
        sigma: The noise's standard deviation, where white is 1. It may be a `Parameter`.

    >>> round(GaussianSensor(0.1)(torch.zeros(10_000)).std().item(), 2)
    0.1
    """

    _kind, _takes_seeds = "gaussian", True
    _checks: ClassVar = {"sigma": functools.partial(check_level, "sigma")}
    _bounds: ClassVar = {"sigma": (0.0, math.inf)}

    def __init__(self, sigma: float | Tensor) -> None:
        super().__init__()
        self.sigma = sigma

    def forward(self, exposure: Tensor, generator: Randomness = None) -> Tensor:
        exposure, sigma = check_floating("exposure", exposure), self._level("sigma", exposure)
        if isinstance(sigma, Tensor):
            return exposure + sigma * add_noise(torch.zeros_like(exposure), 1.0, generator)
        return add_noise(exposure, sigma, generator)

    def variance(self, exposure: Tensor) -> Tensor:
        return torch.zeros_like(exposure) + self._level("sigma", exposure) ** 2

    def extra_repr(self) -> str:
        return f"sigma={self.sigma}"
