"""The camera as deepinv's physics."""

from typing import Any

import torch
from deepinv.physics import LinearPhysics, NoiseModel
from torch import Tensor

from qiscfa.camera import Camera, Gain
from qiscfa.capture.sensors.base import noise_source
from qiscfa.capture.sensors.gain_override import at_gain
from qiscfa.errors import InputError
from qiscfa.integrations.capture_operator import CaptureOperator


class SensorNoise(NoiseModel):
    """Read exposures with the camera's sensor, and estimate them again from the readings."""

    def __init__(self, camera: Camera, rng: torch.Generator | None) -> None:
        super().__init__(noise_model=self.forward, rng=rng)
        self.camera = camera
        self.gain: Gain = None

    def forward(self, exposure: Tensor, seed: int | None = None, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        sensor = at_gain(self.camera.sensor, self.gain, exposure)
        generator = self.rng if seed is None else None
        noise = noise_source(self.camera.sensor, exposure, generator, seed)
        return sensor.estimate(sensor(exposure, generator=noise))

    def update_parameters(self, gain: Gain = None, **others: Any) -> None:
        """deepinv hands each part of a physics the parameters of all parts."""
        if others.get("sigma") is not None:
            has_gain = hasattr(self.camera.sensor, "gain")
            advice = "give gain=" if has_gain else "set camera.sensor = GaussianSensor(sigma)"
            raise InputError(f"the noise is the camera's: {advice}")
        if gain is not None:
            self.gain = gain


class CameraPhysics(LinearPhysics):
    """See `deepinv_physics`."""

    def __init__(self, camera: Camera, rng: torch.Generator | None = None) -> None:
        capture = CaptureOperator(camera)
        super().__init__(noise_model=SensorNoise(camera, rng))
        self.capture = capture
        self.to(camera.format_version.device)

    def A(self, x: Tensor, **_: Any) -> Tensor:
        return self.capture(x)

    def A_adjoint(self, y: Tensor, **_: Any) -> Tensor:
        return self.capture.adjoint(y)
