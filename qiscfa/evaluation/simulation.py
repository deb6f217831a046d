"""Follow one image through a camera, keeping every stage."""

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
from qiscfa.evaluation.saturation import saturation_figures
from qiscfa.recordings.read.cubes import write_cube

TARGETS: Mapping[str, Callable[[], Tensor]] = {
    "zone-plate": targets.zone_plate,
    "random-gray": targets.random_gray,
    "slanted-edge": targets.slanted_edge,
}


@dataclass(frozen=True)
class SimulationResult:
    """Tensors on the CPU, without a batch dimension. Only a one-bit sensor has a `frame`."""

    atom: Tensor
    target: Tensor
    mosaic: Tensor
    frame: Tensor | None
    image: Tensor
    scores: dict[str, float]

    def shown(self, curve: Callable[[Tensor], Tensor]) -> "SimulationResult":
        """The pictures for the screen, through a `ScoringConfig.display_curve`."""
        target, mosaic, image = map(curve, (self.target, self.mosaic, self.image))
        return replace(self, target=target.clamp(0, 1), mosaic=mosaic, image=image)


def has_binary_frames(camera: Camera) -> bool:
    return isinstance(camera.sensor, QuantaSensor) and camera.sensor.bits == 1


@torch.no_grad()
def simulate_stages(camera: Camera, scene: Tensor, config: ScoringConfig) -> SimulationResult:
    """The image and scores are those that an evaluation with this `config` would give."""
    device = camera.atom.device
    generator = [generator_for(camera.sensor, config.noise_seed(scene), device)]
    batch = scene[None].to(device)
    counts = camera.capture(batch, generator)
    image, target = camera.reconstruct(counts), config.target(camera, batch)
    frame = None
    if has_binary_frames(camera):
        sensor = cast(QuantaSensor, camera.sensor)
        frames = sensor.binary_frames(camera.expose(batch), generator, chunk=1)
        frame = next(frames)[0, 0].float().cpu()
    figures = config.reference(target).measure(image, config.metrics)
    if config.counts_saturated:
        figures |= saturation_figures(camera, counts, config.border)
    scores = {name: value.item() for name, value in figures.items()}
    mosaic = camera.sensor.estimate(counts)[0].cpu()
    return SimulationResult(
        camera.atom.cpu(), target[0].cpu(), mosaic, frame, image[0].cpu(), scores
    )


@torch.no_grad()
def record_cube(
    camera: Camera, scene: Tensor, config: ScoringConfig, path: Path
) -> tuple[int, ...]:
    """Write every binary frame of one picture, and return the cube's (T, H, W)."""
    sensor, device = camera.sensor, camera.atom.device
    if not isinstance(sensor, QuantaSensor) or camera.model.layers > 1 or scene.shape[-1] < 8:
        raise InputError("a cube takes a quanta sensor with one layer and at least 8 columns")
    generator = [generator_for(sensor, config.noise_seed(scene), device)]
    chunks = sensor.binary_frames(camera.expose(scene[None].to(device)), generator)
    write_cube(path, (chunk[:, 0, 0].cpu().numpy() for chunk in chunks), sensor.frames)
    return sensor.frames, scene.shape[-2], scene.shape[-1] // 8 * 8


def measure_target(name: str, stages: SimulationResult, border: int) -> dict[str, float]:
    """The measurement that a test target is made for, if it has one."""
    if name == "slanted-edge":
        return {"mtf50": targets.mtf50(stages.image[None], border).item()}
    if name == "random-gray":
        value = targets.potential_for_aliasing(stages.image[None], stages.target[None], border)
        return {"potential_for_aliasing": value.item()}
    return {}
