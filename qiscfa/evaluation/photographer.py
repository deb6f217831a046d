"""Take the pictures that are scored: of still scenes, or as bursts of scenes in motion."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor

from qiscfa.burst.camera import BurstCamera
from qiscfa.burst.motions import MovingScene, middle_times, parse_motion
from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.errors import InputError
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.results import PLAIN_SUM
from qiscfa.evaluation.saturation import saturation_figures
from qiscfa.metrics.table import Reference


class Pictures(NamedTuple):
    """The `image` (B, 3, H, W), and the `counts` (B, S, H, W) of all frames if they were kept.

    A burst also has its `plain_sum`: the picture from those counts, with nothing aligned.
    """

    image: Tensor
    counts: Tensor | None = None
    plain_sum: Tensor | None = None

    def cropped(self, spans: Sequence[slice]) -> "Pictures":
        image, *others = (None if each is None else each[:, :, *spans] for each in self)
        return Pictures(cast(Tensor, image), *others)

    def measure(
        self, camera: Camera, reference: Reference, config: ScoringConfig
    ) -> dict[str, Tensor]:
        figures = reference.measure(self.image, config.metrics)
        if self.plain_sum is not None:
            figures[PLAIN_SUM] = reference.measure(self.plain_sum, ("cpsnr",))["cpsnr"]
        if self.counts is not None and config.counts_saturated:
            figures |= saturation_figures(camera, self.counts, config.border)
        return figures


class Photographer:
    """Photographs still scenes."""

    def check(self, cameras: Iterable[Camera]) -> None:
        """Refuse the cameras that cannot take such pictures, before any is taken."""

    def take(
        self,
        camera: Camera,
        scenes: Tensor,
        generators: Sequence[torch.Generator],
        seeds: Sequence[int],
        *,
        keep_counts: bool,
    ) -> Pictures:
        """The `generators` draw each scene's noise, and the `seeds` decide how it moves."""
        if not keep_counts:
            return Pictures(camera(scenes, generator=generators))
        counts = camera.capture(scenes, generators)
        return Pictures(camera.reconstruct(counts), counts)

    def exposures(self, camera: Camera, scene: Tensor, seed: int) -> Iterator[tuple[Tensor, int]]:
        """Each exposure (1, S, H, W) of a scene (1, C, H, W) in turn, with the frames it lasts."""
        yield camera.expose(scene), cast(int, camera.sensor.frames)


class BurstPhotographer(Photographer):
    """Photographs scenes under a motion, and aligns the frames to the middle instant."""

    def __init__(self, motion: str) -> None:
        self.motion = parse_motion(motion)

    def check(self, cameras: Iterable[Camera]) -> None:
        for camera in cameras:
            try:
                BurstCamera(camera)
            except InputError as error:
                raise InputError(f"--motion cannot be used with this camera: {error}") from error

    def take(
        self,
        camera: Camera,
        scenes: Tensor,
        generators: Sequence[torch.Generator],
        seeds: Sequence[int],
        *,
        keep_counts: bool,
    ) -> Pictures:
        burst, taken = BurstCamera(camera), []
        # One at a time, since the blocks of one burst take the memory of a whole batch of stills.
        for scene, generator, seed in zip(scenes.split(1), generators, seeds, strict=True):
            blocks = burst.capture(scene, [generator], motion=self.motion, motion_seed=[seed])
            counts = blocks.sum(1) if isinstance(camera.sensor, PhotonSensor) else blocks.mean(1)
            taken.append((burst.reconstruct(blocks), counts, burst.plain_sum(blocks)))
        return Pictures(*map(torch.cat, zip(*taken, strict=True)))

    def exposures(self, camera: Camera, scene: Tensor, seed: int) -> Iterator[tuple[Tensor, int]]:
        frames, blocks = cast(int, camera.sensor.frames), len(BurstCamera(camera).block_frames)
        size = scene.shape[2], scene.shape[3]
        instants = min(frames, blocks * self.motion.instants_per_block(size, blocks))
        moving = MovingScene(scene, self.motion, [seed])
        starts = [frames * instant // instants for instant in range(1, instants)]
        for times in middle_times(frames).tensor_split(starts):
            yield camera.expose(moving.at(times.mean(0, keepdim=True))[:, 0]), len(times)


def photographer_for(config: ScoringConfig) -> Photographer:
    return Photographer() if config.motion is None else BurstPhotographer(config.motion)
