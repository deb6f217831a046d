"""A camera for moving scenes, which reads its sensor in blocks of frames and aligns them."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from qiscfa.burst import blocks as by_block
from qiscfa.burst.estimate import estimate_tracks
from qiscfa.burst.finish import merged_picture
from qiscfa.burst.motions import Motion, MotionSeeds, MovingScene, middle_times, parse_motion
from qiscfa.burst.tracks import Tracks
from qiscfa.camera import Camera
from qiscfa.capture.model import CaptureModel
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.errors import InputError, check_integer
from qiscfa.ops.seeds import Randomness, Seeds, draw_seeds
from qiscfa.runtime.progress import Track, untracked
from qiscfa.runtime.tensors import without_autocast

_PIXELS_AT_ONCE = 2**18  # Of the instants that are rendered and exposed in one step.


class BurstCamera(nn.Module):
    """A `Camera` for moving scenes. It sums its frames in blocks, then aligns and merges those.

    The motion is estimated from the photons alone, and the picture is of the burst's middle
    instant. Gradients reach the atom and the scene, with the estimated motion held fixed.

    Args:
        camera: Any camera whose sensor is one of qiscfa's, without brackets. The sensor's `frames`
            are those of the whole burst, and the camera's demosaicker finishes the picture. A
            `CmosSensor` is read once for each block, with its read noise each time.
        blocks: How many blocks the frames are divided into, and at most one for each frame. The
            scene should move less than a pixel within a block.

    Example:
        >>> burst = BurstCamera(Camera.from_preset("bayer", gain=0.5, frames=100), blocks=8)
        >>> video = torch.rand(3, 24, 40).unfold(-1, 32, 1).movedim(2, 0)  # A pan of 9 instants.
        >>> counts = burst.capture(video, seed=0)
        >>> counts.shape, burst.reconstruct(counts).shape
        (torch.Size([8, 1, 24, 32]), torch.Size([3, 24, 32]))
    """

    def __init__(self, camera: Camera, blocks: int = 64) -> None:
        super().__init__()
        if not isinstance(camera, Camera):
            raise InputError(f"camera must be a qiscfa.Camera, got {camera!r}")
        by_block.check_sensor(camera.sensor)
        self.camera, self.blocks = camera, check_integer("blocks", blocks, 1)

    @property
    def block_frames(self) -> list[int]:
        """The frames of each block. They differ by at most 1, and sum to the sensor's."""
        by_block.check_sensor(self.camera.sensor)
        return by_block.divide_frames(self.camera.sensor, check_integer("blocks", self.blocks, 1))

    def forward(
        self,
        video: Tensor,
        generator: Randomness = None,
        *,
        seed: Seeds | None = None,
        motion: str | Motion | None = None,
        motion_seed: MotionSeeds | None = None,
    ) -> Tensor:
        """Photograph moving scenes: `capture`, then `reconstruct`.

        Args:
            video: Light (..., K, 3, H, W), or stills (..., 3, H, W) with a `motion`.
            generator: The source of the noise, or a list with one for each burst.
            seed: In place of `generator`, an integer or one for each burst.
            motion: "pan:12", "shake:8" or "object:16", with the size in pixels.
            motion_seed: It decides the motion's course: an integer, or one for each burst.

        Returns:
            The pictures (..., 3, H, W) of the middle instant, in the video's dtype.
        """
        counts = self.capture(video, generator, seed=seed, motion=motion, motion_seed=motion_seed)
        return self.reconstruct(counts).to(video.dtype)

    def capture(
        self,
        video: Tensor,
        generator: Randomness = None,
        *,
        seed: Seeds | None = None,
        motion: str | Motion | None = None,
        motion_seed: MotionSeeds | None = None,
    ) -> Tensor:
        """Take moving scenes through the camera's optics, filters, crosstalk and sensor.

        Args:
            video: Light (..., K, 3, H, W), where white is 1, at K instants that divide the burst
                evenly. K may be more or less than the frames. A datasheet also takes 31 bands.
            generator: The source of the noise, or a list with one for each burst.
            seed: In place of `generator`, an integer or one for each burst.
            motion: "pan:12", "shake:8" or "object:16", with the size in pixels. Then `video` holds
                stills (..., 3, H, W), which are the scenes at the middle instant.
            motion_seed: It decides the motion's course: an integer, or one for each burst. By
                default the course follows from the source of the noise.

        Returns:
            The readings (..., blocks, S, H, W), each the sum over a block's frames.
        """
        if generator is not None and seed is not None:
            raise InputError("give generator or seed, not both")
        if motion is None and motion_seed is not None:
            raise InputError("motion_seed has no effect without a motion")
        if motion is None:
            scenes, leading = _as_batch("the video", video, "K, C, H, W")
        else:
            scenes, leading = _as_batch("a still under a motion", video, "C, H, W")
        frames, size = self.block_frames, (scenes.shape[-2], scenes.shape[-1])
        seeds = draw_seeds(scenes, generator if seed is None else seed)
        at_once = max(1, _PIXELS_AT_ONCE // (len(scenes) * size[0] * size[1]))

        clips: Iterable[Tensor]
        if motion is None:
            instants, clips = scenes.shape[1], scenes.split(at_once, 1)
        else:
            motion = parse_motion(motion)
            scene = MovingScene(scenes, motion, seeds if motion_seed is None else motion_seed)
            instants = len(frames) * motion.instants_per_block(size, len(frames))
            clips = map(scene.at, middle_times(instants).split(at_once))
        exposures = (each for clip in clips for each in self.camera.expose(clip).unbind(1))
        counts = by_block.draw_blocks(self.camera.sensor, frames, exposures, instants, seeds)
        return counts.reshape(leading + counts.shape[1:])

    def reconstruct(self, counts: Tensor) -> Tensor:
        """Estimate the motion, merge the blocks along it, and finish by the camera's demosaicker.

        Args:
            counts: The readings (..., blocks, S, H, W), as `capture` gives them.

        Returns:
            The pictures (..., 3, H, W) of the middle instant, not clipped.
        """
        batch, leading = _as_batch("the counts", counts, "blocks, S, H, W")
        pictures = self._develop(batch, self.block_frames)[0]
        return pictures.reshape(leading + pictures.shape[1:])

    def plain_sum(self, counts: Tensor) -> Tensor:
        """Reconstruct without aligning, so that whatever moved is blurred.

        Args:
            counts: The readings (..., blocks, S, H, W), as `capture` gives them.

        Returns:
            The pictures (..., 3, H, W), not clipped.
        """
        batch, leading = _as_batch("the counts", counts, "blocks, S, H, W")
        frames = self.block_frames
        self._check_counts(batch, frames)
        plain = by_block.estimate_sum(self.camera.sensor, batch, frames)
        pictures = self._finisher(frames).develop(self.camera.model.without_hot_pixels(plain))
        return pictures.reshape(leading + pictures.shape[1:])

    def _develop(
        self,
        counts: Tensor,
        frames: Sequence[int],
        tracks: Tracks | None = None,
        valid: Tensor | None = None,
        track: Track = untracked,
    ) -> tuple[Tensor, Tracks]:
        """The pictures (B, 3, H, W) and the motion of `counts` (B, n, S, H, W), of any dtype.

        The blocks have so many `frames`. Only the `valid` pixels count: (H, W) or (S, H, W).
        Given `tracks`, the motion is not estimated.
        """
        self._check_counts(counts, frames)
        sensor, model, finisher = self.camera.sensor, self.camera.model, self._finisher(frames)
        with without_autocast(counts):
            exposures = model.in_scene_units(by_block.estimate_blocks(sensor, counts, frames))
            plain = model.in_scene_units(by_block.estimate_sum(sensor, counts, frames))
            good = torch.ones_like(plain[0], dtype=torch.bool)
            good = good if valid is None else good & valid
            if isinstance(sensor, PhotonSensor) and sensor.pattern.has_hot_pixels:
                good = good & ~sensor.pattern.hot_pixels(plain)
            if tracks is None:
                tracks = estimate_tracks(exposures.detach(), self._block_model(frames), good)
        return merged_picture(finisher, exposures, plain, frames, good, tracks, track), tracks

    def _check_counts(self, counts: Tensor, frames: Sequence[int]) -> None:
        expected = len(frames), self.camera.model.layers
        if counts.shape[1:3] != expected:
            raise InputError(
                f"a burst's counts have shape {tuple(counts.shape[1:])}; this camera's are "
                f"({expected[0]}, {expected[1]}, H, W)"
            )

    def _block_model(self, frames: Sequence[int]) -> CaptureModel:
        """The camera's model for one block."""
        sensor = by_block.block_sensor(self.camera.sensor, min(frames), sum(frames))
        return self._with_sensor(sensor).model

    def _finisher(self, frames: Sequence[int]) -> Camera:
        """The camera that expects the noise of all blocks together."""
        return self._with_sensor(by_block.summed_sensor(self.camera.sensor, len(frames)))

    def _with_sensor(self, sensor: nn.Module) -> Camera:
        camera = by_block.edited(self.camera)
        camera._modules["sensor"] = sensor  # An assignment would check every stage again.
        return camera

    def extra_repr(self) -> str:
        return f"blocks={self.blocks}"


def _as_batch(name: str, values: Tensor, axes: str) -> tuple[Tensor, torch.Size]:
    """`values` with one leading dimension before the `axes`, and the leading dimensions it had."""
    count = len(axes.split(","))
    if not isinstance(values, Tensor):
        raise InputError(f"{name} must be a tensor (..., {axes}), got {type(values).__name__}")
    if values.ndim < count or 0 in values.shape:
        raise InputError(f"{name} has shape {tuple(values.shape)}; expected (..., {axes})")
    return values.reshape(-1, *values.shape[-count:]), values.shape[:-count]
