"""Estimate the motion of a burst from its photons alone.

The steps are the camera's path, the regions that move on their own, and the trust in each frame.
They follow Ma et al., "Quanta Burst Photography" (2020), and Wronski et al., "Handheld Multi-Frame
Super-Resolution" (2019), but fit whole tracks instead of single frames, which are too noisy.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.burst.luma import (
    BINNING,
    Luma,
    block_luma,
    blur,
    centered_grid,
    group_means,
    resize,
    sample,
    sharpness,
    sharpness_at_rest,
)
from qiscfa.burst.path import apply_poses, camera_path
from qiscfa.burst.regions import Steadied, own_velocity
from qiscfa.burst.rotation import Rotation, find_rotation
from qiscfa.burst.tracks import MotionSummary, Tracks, block_times
from qiscfa.burst.trust import Trust, block_trust
from qiscfa.capture.model import CaptureModel

_FEWEST_BLOCKS = 3
_SMALLEST_SIDE = 8
_OBJECT_SHARE = 0.25  # Of the picture. What is larger may be the background.
_LIGHTING_SIGMA = 4.0  # Luma pixels.
_COMPARED_FRAMES = 16  # Regions and trust are judged on this many frames.


@dataclass(frozen=True, eq=False)
class BurstMotion:
    """The motion of one burst of n blocks, in the sensor's pixels."""

    points: Tensor  # (2, H, W): each pixel's offset from the center.
    poses: Tensor  # (n, 4): the camera's path.
    velocity: Tensor | None = None  # (2, H, W): pixels for each burst, before the path applies.
    trust: Trust | None = None
    rotation: Rotation | None = None  # In its region, it replaces the path and the velocity.

    def positions(self, blocks: slice) -> Tensor:
        points, times = self.points, block_times(len(self.poses), self.points)[blocks]
        if self.velocity is not None:
            points = points.addcmul(times[:, None, None, None], self.velocity)
        positions = apply_poses(self.poses[blocks], points) - self.points[:, :1, :1]
        if self.rotation is None:
            return positions
        return torch.where(self.rotation.region, self.rotation.positions(times), positions)

    def weights(self, blocks: slice) -> Tensor:
        if self.trust is None:
            return self.points.new_ones(()).expand(len(self.poses), *self.points.shape[1:])[blocks]
        return resize(self.trust.planes[self.trust.of_block[blocks]], self.points)

    def summary(self) -> MotionSummary:
        shifts, turns = self.poses[:, :2], self.poses[:, 2]
        extent = float((shifts[:, None] - shifts).norm(dim=2).max())
        turn = float(turns.max() - turns.min())
        moving = torch.zeros_like(self.points[0], dtype=torch.bool)
        if self.velocity is not None:
            moving |= self.velocity.any(0)
        if self.rotation is not None:
            moving, turn = moving | self.rotation.region, abs(self.rotation.angle)
        return MotionSummary(extent, math.degrees(turn), float(moving.float().mean()))


@dataclass(frozen=True, eq=False)
class EstimatedTracks(Tracks):
    """The tracks of B bursts, which are kept as paths and velocities and expanded on demand."""

    bursts: list[BurstMotion]

    def at(self, blocks: slice) -> tuple[Tensor, Tensor]:
        positions = torch.stack([burst.positions(blocks) for burst in self.bursts])
        return positions, torch.stack([burst.weights(blocks) for burst in self.bursts])

    def summary(self) -> list[MotionSummary]:
        return [burst.summary() for burst in self.bursts]


@torch.no_grad()
def estimate_tracks(
    exposures: Tensor, model: CaptureModel, valid: Tensor | None = None
) -> EstimatedTracks:
    """The motion in the estimated exposures (B, n, S, H, W) of n blocks of frames.

    `model` describes one block. The readings where `valid` (S, H, W) is False are left out.
    """
    exposures = exposures.to(torch.promote_types(exposures.dtype, torch.float32))
    if valid is None:
        valid = exposures.new_ones(exposures.shape[2:], dtype=torch.bool)
    response = model.tiled_response(exposures)
    with torch.autocast(exposures.device.type, enabled=False):
        return EstimatedTracks([_burst_motion(burst, response, valid) for burst in exposures])


def _burst_motion(exposures: Tensor, response: Tensor, valid: Tensor) -> BurstMotion:
    points = centered_grid(exposures)
    if len(exposures) < _FEWEST_BLOCKS or min(exposures.shape[2:]) < _SMALLEST_SIDE:
        return BurstMotion(points, points.new_zeros(len(exposures), 4))

    blocks, times = block_luma(exposures, response, valid), block_times(len(exposures), points)
    if (rotation := find_rotation(blocks)) is not None:
        offsets = rotation.positions(times) + centered_grid(blocks)[:, :1, :1]
        blocks = sample(blocks, offsets, "nearest")[0]  # Unlike bilinear, it keeps noise white.
        # The lighting does not turn with the region, and its changes are no reason for distrust.
        lighting = blur(blocks - blocks.mean(0), _LIGHTING_SIGMA)
        blocks = blocks - lighting * rotation.region
    whole = Luma.of_blocks(blocks)
    luma = whole.within_shot()
    if len(luma.frames) < _FEWEST_BLOCKS:  # Too short for a shot: a flash, perhaps.
        luma = whole
    if rotation is None:
        motion = _path_and_velocity(luma, times.clamp(*luma.span))
    else:  # A rotation is found only before a camera at rest.
        motion = _camera_at_rest(luma, len(times))
        if motion.velocity is not None:
            motion = motion._replace(velocity=motion.velocity * ~rotation.region)
    luma_poses, poses, velocity = motion
    trust = block_trust(_steadied(luma, luma_poses, velocity), times, luma.span)

    # From the luma's pixels to the sensor's.
    poses = poses * poses.new_tensor([BINNING, BINNING, 1, 1])
    if velocity is not None:
        velocity = BINNING * _enlarged(velocity, points)
    if rotation is not None:
        x, y = (BINNING * (along + 0.5) - 0.5 for along in rotation.center)
        rotation = replace(rotation, center=(x, y), region=_enlarged(rotation.region, points))
    return BurstMotion(points, poses, velocity, trust, rotation)


class _LumaMotion(NamedTuple):
    """A motion in the luma's pixels."""

    frame_poses: Tensor  # (m, 4)
    block_poses: Tensor  # (n, 4)
    velocity: Tensor | None  # (2, h, w)


def _camera_at_rest(luma: Luma, blocks: int) -> _LumaMotion:
    poses = luma.frames.new_zeros(len(luma.times), 4)
    return _LumaMotion(poses, poses.new_zeros(blocks, 4), own_velocity(_steadied(luma, poses)))


def _path_and_velocity(luma: Luma, times: Tensor) -> _LumaMotion:
    """The camera's path, with its poses at the blocks' `times`, and what moves on its own."""
    poses, block_poses = camera_path(luma, times)
    velocity = own_velocity(_steadied(luma, poses))
    if velocity is not None and poses.any():
        # What moves on its own may have dragged the path along, so fit again without it.
        near = blur((velocity.square().sum(0) > 1).to(velocity.dtype), 3.0) > 0.03
        if 0.02 < near.float().mean() < 0.6:
            poses, block_poses = camera_path(luma, times, poses, near)
            velocity = own_velocity(_steadied(luma, poses))
    found = _LumaMotion(poses, block_poses, velocity)
    return _or_camera_at_rest(luma, found) if poses.any() else found


def _or_camera_at_rest(luma: Luma, found: _LumaMotion) -> _LumaMotion:
    """Before a blank background, the path may have followed an object. Then let the object move."""
    at_rest = sharpness_at_rest(luma.frames)

    def sharpening(motion: _LumaMotion) -> Tensor:
        return sharpness(_steadied(luma, motion.frame_poses, motion.velocity).frames) - at_rest

    gain = blur(sharpening(found), 3.0)
    if (gain > 0.1 * gain.max()).float().mean() > _OBJECT_SHARE:
        return found
    other = _camera_at_rest(luma, len(found.block_poses))
    if other.velocity is None or (moving := other.velocity.any(0)).float().mean() > _OBJECT_SHARE:
        return found
    return other if (sharpening(other) * moving).sum() > 0.95 * gain.sum() else found


def _steadied(luma: Luma, poses: Tensor, velocity: Tensor | None = None) -> Steadied:
    """Take the camera's path, and any velocity (2, h, w), out of the luma."""
    points = centered_grid(luma.frames)
    if velocity is not None:
        points = points + luma.times[:, None, None, None] * velocity
    offsets = apply_poses(poses, points)
    frames, inside = sample(luma.frames, offsets)

    # The noise is smooth, so it is moved on its own coarser grid.
    coarse = resize(offsets.flatten(0, 1), luma.noise).unflatten(0, (-1, 2))
    ratio = points.new_tensor([luma.noise.shape[i] / frames.shape[i] for i in (2, 1)])
    noise = sample(luma.noise, coarse * ratio[:, None, None])[0].mean(0, keepdim=True)

    count = min(len(frames), _COMPARED_FRAMES)
    return Steadied(
        group_means(frames, count),
        group_means(inside, count).floor(),
        group_means(luma.times, count),
        resize(blur(noise, 0.5), frames)[0] * count / len(frames),
    )


def _enlarged(planes: Tensor, like: Tensor) -> Tensor:
    """Repeat luma pixels (..., h, w) to cover `like`. Interpolation would invent velocities."""
    planes = planes.repeat_interleave(BINNING, -2).repeat_interleave(BINNING, -1)
    return planes[..., : like.shape[-2], : like.shape[-1]]
