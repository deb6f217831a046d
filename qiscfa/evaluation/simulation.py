"""Follow one image through a camera, keeping every stage."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import torch
from torch import Tensor

from qiscfa import targets
from qiscfa.camera import Camera
from qiscfa.capture.sensors.base import generator_for
from qiscfa.capture.sensors.quanta import QuantaSensor
from qiscfa.errors import InputError
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.photographer import photographer_for
from qiscfa.recordings.read.cubes import write_cube

TARGETS: Mapping[str, Callable[[], Tensor]] = {
    "zone-plate": targets.zone_plate,
    "random-gray": targets.random_gray,
    "slanted-edge": targets.slanted_edge,
}


@dataclass(frozen=True)
class SimulationResult:
    """Tensors on the CPU, without a batch dimension. Only a one-bit sensor has a `frame`.

    Under a motion, the `image` is the aligned burst, and the `plain_sum` is not aligned.
    """

    atom: Tensor
    target: Tensor
    mosaic: Tensor
    frame: Tensor | None
    image: Tensor
    scores: dict[str, float]
    plain_sum: Tensor | None = None

    def shown(self, curve: Callable[[Tensor], Tensor]) -> "SimulationResult":
        """The pictures for the screen, through a `ScoringConfig.display_curve`."""
        target, mosaic, image = map(curve, (self.target, self.mosaic, self.image))
        shown = replace(self, target=target.clamp(0, 1), mosaic=mosaic, image=image)
        return shown if self.plain_sum is None else replace(shown, plain_sum=curve(self.plain_sum))

    @property
    def detail(self) -> Tensor:
        """What an enlarged crop should show most of: the target's detail, or what motion blurs."""
        return self.target if self.plain_sum is None else self.target - self.plain_sum.clamp(0, 1)


def has_binary_frames(camera: Camera) -> bool:
    return isinstance(camera.sensor, QuantaSensor) and camera.sensor.bits == 1


@torch.no_grad()
def simulate_stages(camera: Camera, scene: Tensor, config: ScoringConfig) -> SimulationResult:
    """The image and scores are those that an evaluation with this `config` would give."""
    device, seed = camera.atom.device, config.noise_seed(scene)
    generator = [generator_for(camera.sensor, seed, device)]
    batch = scene[None].to(device)
    pictures = photographer_for(config).take(camera, batch, generator, [seed], keep_counts=True)
    target = config.target(camera, batch)
    frame = None
    if has_binary_frames(camera):
        sensor = cast(QuantaSensor, camera.sensor)
        frames = sensor.binary_frames(camera.expose(batch), generator, chunk=1)
        frame = next(frames)[0, 0].float().cpu()
    figures = pictures.measure(camera, config.reference(target), config)
    scores = {name: value.item() for name, value in figures.items()}
    mosaic = camera.sensor.estimate(cast(Tensor, pictures.counts))[0].cpu()
    plain_sum = None if pictures.plain_sum is None else pictures.plain_sum[0].cpu()
    return SimulationResult(
        camera.atom.cpu(),
        target[0].cpu(),
        mosaic,
        frame,
        pictures.image[0].cpu(),
        scores,
        plain_sum,
    )


@torch.no_grad()
def record_cube(
    camera: Camera, scene: Tensor, config: ScoringConfig, path: Path
) -> tuple[int, ...]:
    """Write every binary frame of one picture, and return the cube's (T, H, W)."""
    sensor, device = camera.sensor, camera.atom.device
    if not isinstance(sensor, QuantaSensor) or camera.model.layers > 1 or scene.shape[-1] < 8:
        raise InputError("a cube takes a quanta sensor with one layer and at least 8 columns")
    seed = config.noise_seed(scene)
    generator = [generator_for(sensor, seed, device)]
    exposures = photographer_for(config).exposures(camera, scene[None].to(device), seed)
    frames = (
        frame[:, 0, 0].cpu().numpy()
        for exposure, count in exposures
        for frame in itertools.islice(sensor.binary_frames(exposure, generator, chunk=1), count)
    )
    write_cube(path, frames, sensor.frames)
    return sensor.frames, scene.shape[-2], scene.shape[-1] // 8 * 8


def measure_target(name: str, stages: SimulationResult, border: int) -> dict[str, float]:
    """The measurement that a test target is made for, if it has one."""
    if name == "slanted-edge":
        return {"mtf50": targets.mtf50(stages.image[None], border).item()}
    if name == "random-gray":
        value = targets.potential_for_aliasing(stages.image[None], stages.target[None], border)
        return {"potential_for_aliasing": value.item()}
    return {}
