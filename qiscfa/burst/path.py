"""The camera's path: one shift, turn and zoom for each instant.

A pose is four numbers: the shift in x and y in luma pixels, the turn about the center in radians,
and the logarithm of the zoom. It takes a point of time 0 to where that point is seen.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.luma import (
    Luma,
    blur,
    blurred_noise,
    centered_grid,
    gradient,
    group_means,
    resize,
    sample,
    sharpness,
    sharpness_at_rest,
    shrink,
    weighted_mean,
    without_flicker,
)
from qiscfa.burst.regions import variance_along_lines
from qiscfa.burst.smoothing import smooth_poses

_COARSEST_SIDE = 20  # The pyramid ends before its short side falls below this.
_SIGMA = 0.9  # The blur of each level, in its own pixels.
_TRACKING_STEPS = 3
_MOST_STEPS = 5  # At each level.
_SETTLED_PIXELS = 0.04  # Of the level. A smaller step ends the work there.
_TILES = 6  # Along the short side. Their disagreement measures a pose's error.
_CLEARLY_BETTER = 0.1  # In the mean logarithm of the misfit.


class _PyramidLevel(NamedTuple):
    """One level of the pyramid."""

    frames: Tensor  # (m, h, w), blurred.
    noise: Tensor  # (h, w): the variance that is left in them.
    scale: Tensor  # (2, 1, 1): luma pixels for each pixel of this level, along x and y.
    points: Tensor  # (2, h, w): offsets from the center, in luma pixels.

    def warp(self, poses: Tensor, which: Tensor | slice = slice(None)) -> tuple[Tensor, Tensor]:
        return sample(self.frames[which], apply_poses(poses, self.points) / self.scale)

    def jacobian(self, image: Tensor) -> Tensor:
        """How an image (h, w) changes with each parameter of the pose, (4, h, w)."""
        (along_x, along_y), (x, y) = gradient(image) / self.scale, self.points
        return torch.stack([along_x, along_y, x * along_y - y * along_x, x * along_x + y * along_y])

    def units(self) -> Tensor:
        """About how many pixels of this level a unit of each parameter moves the picture, (4,)."""
        radius = self.points.square().sum(0).mean().sqrt()
        one = torch.ones_like(radius)
        return torch.stack([one, one, radius, radius]) / self.scale.mean()


def apply_poses(poses: Tensor, points: Tensor) -> Tensor:
    """Where `points` (2, h, w) or (k, 2, h, w), as offsets from the center, lie under (k, 4)."""
    moved = torch.baddbmm(
        poses[:, :2, None], _matrices(poses), points.flatten(-2).expand(len(poses), 2, -1)
    )
    return moved.unflatten(2, points.shape[-2:])


def _matrices(poses: Tensor) -> Tensor:
    cos, sin, zoom = poses[:, 2].cos(), poses[:, 2].sin(), poses[:, 3].exp()
    return (zoom * torch.stack([cos, -sin, sin, cos])).T.unflatten(1, (2, 2))


def camera_path(
    luma: Luma, wanted: Tensor, start: Tensor | None = None, ignored: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The poses (m, 4) of the luma's frames, and those (n, 4) at the `wanted` times.

    A second fit can `start` from the first one's poses, without the `ignored` (h, w) pixels.
    """
    levels = _pyramid(luma)
    coarsest, levels = levels[0], levels[1:] or levels
    poses = _first_guess(coarsest, levels[0], luma.times) if start is None else start
    times = torch.cat([luma.times, wanted])
    path, least_error = luma.frames.new_zeros(len(times), 4), torch.inf
    for level in levels:
        for _ in range(_MOST_STEPS):
            measured, covariance = _measure_poses(level, poses, ignored)
            error = float(covariance[:, :2, :2].diagonal(dim1=1, dim2=2).sum(1).median())
            if level is not levels[0] and error > 2 * least_error:
                break  # The finer detail is lost in the noise.
            path = smooth_poses(measured, covariance, luma.times, times)
            step = (path[: len(poses)] - poses) * level.units()
            poses = path[: len(poses)]
            if step.square().sum(1).mean() < _SETTLED_PIXELS**2:
                break
        least_error = min(error, least_error)
    if poses.any() and not _sharpens(luma.frames, poses):
        path = torch.zeros_like(path)
    return path[: len(poses)], path[len(poses) :]


def _sharpens(frames: Tensor, poses: Tensor) -> bool:
    """A true path makes the mean sharper. One that follows growing or fading light does not."""
    offsets = apply_poses(poses, centered_grid(frames))
    moved, inside = sample(frames, offsets)
    moved = weighted_mean(moved, inside).lerp(moved, inside)
    return bool(sharpness(moved).sum() > sharpness_at_rest(frames, offsets).sum())


def _pyramid(luma: Luma) -> list[_PyramidLevel]:
    """The levels, from the coarsest to the luma's own."""
    frames, noise = luma.frames, blur(luma.noise.mean(0, keepdim=True), 1.0)
    levels: list[_PyramidLevel] = []
    while not levels or min(frames.shape[1:]) >= _COARSEST_SIDE:
        scale = frames.new_tensor([luma.frames.shape[i] / frames.shape[i] for i in (2, 1)])
        left = resize(noise, frames)[0] * blurred_noise(_SIGMA, frames) / scale.prod()
        scale = scale[:, None, None]
        levels.append(
            _PyramidLevel(blur(frames, _SIGMA), left, scale, centered_grid(frames) * scale)
        )
        frames = shrink(frames, 2)
    return levels[::-1]


def _first_guess(coarsest: _PyramidLevel, level: _PyramidLevel, times: Tensor) -> Tensor:
    """The poses (m, 4) that explain most of the picture: at rest, a steady pan, or tracked.

    Tracking alone may settle between the background and an object.
    """
    coarsest, level = (
        each._replace(frames=without_flicker(each.frames)) for each in (coarsest, level)
    )

    def misfit(poses: Tensor) -> Tensor:
        return _misfit(level, *level.warp(poses)).clamp_min(1)

    still = level.frames.new_zeros(len(times), 4)
    if (still_cost := misfit(still).log().mean()) < _CLEARLY_BETTER:
        return still
    moving = _steady_pan(level, times), _track_outward(coarsest)
    best = max(moving, key=lambda poses: float(misfit(poses).pow(-2).mean()))  # The area that fits.
    return best if misfit(best).log().mean() < still_cost - _CLEARLY_BETTER else still


def _steady_pan(level: _PyramidLevel, times: Tensor) -> Tensor:
    """The poses (m, 4) along the straight line on which most pixels keep their value."""
    count = min(len(times), 8)
    frames, noise = group_means(level.frames, count), level.noise * count / len(times)
    velocities, variances = variance_along_lines(frames, group_means(times, count))
    best = blur(variances / noise, 1.5).clamp_min(1).log().sum((1, 2)).argmin()
    poses = functional.pad(times[:, None] * velocities[best] * level.scale.flatten(), (0, 2))
    for _ in range(2):
        shifts = _measure_poses(level, poses)[0][:, :2]
        velocity = (times - times.mean()) @ shifts / (times - times.mean()).square().sum()
        poses = functional.pad(times[:, None] * velocity, (0, 2))
    return poses


def _track_outward(level: _PyramidLevel) -> Tensor:
    """Follow the scene from the middle frame to both ends, against the mean of those done."""
    count, middle = len(level.frames), len(level.frames) // 2
    poses = level.frames.new_zeros(count, 4)
    total, seen = level.frames[middle].clone(), torch.ones_like(level.noise)
    # The prior is that a frame moves by about half a pixel of this level from the one before.
    prior = torch.diag((level.units() * poses.new_tensor([2, 2, 4, 8])).square())
    for distance in range(1, middle + 1):
        pair = [index for index in (middle - distance, middle + distance) if index < count]
        which = torch.tensor(pair, device=poses.device)
        before = poses[which + (middle - which).sign()]
        reference, current = total / seen, before
        jacobian = level.jacobian(reference).flatten(1)
        for _ in range(_TRACKING_STEPS):
            values, inside = level.warp(current, which)
            residual = reference - values
            # A blurred pixel shares its noise with about ten others. Outliers count less.
            weights = inside / (10 * (level.noise + blur(residual.square(), 1.5)))
            weighted = jacobian * weights.flatten(1)[:, None]  # (2, 4, hw)
            pull = (weighted * residual.flatten(1)[:, None]).sum(2) - (current - before) @ prior
            current = _advance(current, torch.linalg.solve(weighted @ jacobian.T + prior, pull))
        poses[which] = current
        values, inside = level.warp(current, which)
        total, seen = total + (values * inside).sum(0), seen + inside.sum(0)
    return poses


def _advance(poses: Tensor, steps: Tensor) -> Tensor:
    """Add steps (k, 4), whose shifts are along the axes of time 0."""
    shifts = (_matrices(poses) @ steps[:, :2, None])[..., 0]
    return poses + torch.cat([shifts, steps[:, 2:]], 1)


def _misfit(level: _PyramidLevel, values: Tensor, inside: Tensor) -> Tensor:
    """The variance (h, w) of aligned frames over time, as a multiple of their noise."""
    variance = weighted_mean((values - weighted_mean(values, inside)).square(), inside)
    return blur(variance / level.noise, 1.5)


def _measure_poses(
    level: _PyramidLevel, poses: Tensor, ignored: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """One Gauss-Newton step toward the frames' mean: the poses (m, 4) and their covariance."""
    values, inside = level.warp(poses)
    values = without_flicker(weighted_mean(values, inside).lerp(values, inside))
    mean = weighted_mean(values, inside)
    # What moves on its own fits badly, and must not drag the path along.
    misfit = _misfit(level, values, inside)
    excess = (misfit / misfit.median().clamp_min(1) - 1.2).clamp_min(0)
    weights = inside / (level.noise * (1 + (2 * excess).square()))
    if ignored is not None:
        weights = weights * (resize(ignored[None].to(mean.dtype), mean) == 0)

    units = level.units()  # In these units all four parameters are of like size.
    jacobian, even, odd = (
        level.jacobian(image) / units[:, None, None]
        for image in (mean, *(weighted_mean(values[i::2], inside[i::2]) for i in (0, 1)))
    )
    # The mean's own noise would pass for detail. Its two halves share the scene alone.
    products = 0.95 * even[:, None] * odd + 0.05 * jacobian[:, None] * jacobian  # (4, 4, h, w)
    curvature = (weights.flatten(1) @ products.flatten(2).flatten(0, 1).T).view(-1, 4, 4)
    strengths, axes = torch.linalg.eigh((curvature + curvature.mT).double() / 2)
    floor = 0.03 * (weights.mean(0) * jacobian.square()).sum() / 4 + 1e-6
    inverse = (axes / strengths.clamp_min(floor.double())[:, None]) @ axes.mT

    tile = max(min(mean.shape) // _TILES, 1)
    residual = (mean - values) * weights
    pulls = torch.stack([shrink(residual * row, tile).flatten(1) for row in jacobian], 1).double()
    pulls = pulls * (mean.numel() / pulls.shape[2])  # (m, 4, tiles), each a sum over its tile.
    steps = (inverse @ pulls.sum(2, keepdim=True))[..., 0].clamp(-1.5, 1.5).to(poses)

    # The sandwich estimate of the error, shared by all frames except those that fit far worse.
    dispersion = (pulls * (inverse @ pulls)).sum((1, 2)) / 4
    dispersion = torch.maximum(dispersion / 3, 1.2 * dispersion.median()).clamp_min(1e-3)
    covariance = inverse * dispersion[:, None, None] + 1e-6 * torch.eye(4).to(inverse)
    return _advance(poses, steps / units), covariance / (units[:, None] * units)
