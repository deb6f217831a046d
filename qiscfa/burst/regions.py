"""Regions that move on their own, in frames from which the camera's path has been taken out.

A coarse search proposes a few velocities. Each is refined where it fits, and every pixel then
takes the one along which the frames agree best. A smooth flow replaces those velocities where
it fits better. Velocities are in luma pixels for each burst.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.burst.luma import (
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

_SIGMA = 0.8  # The blur under which frames are compared, in luma pixels.
_SEARCH_SIDE = 64  # The search runs on about this many pixels squared,
_SEARCH_FRAMES = 8  # on this many frames,
_SEARCH_REACH = 9  # and up to this many of its pixels for each burst.
_MOST_VELOCITIES = 6
_REFINING_STEPS = 3
_WINDOW = 1.1  # The blur of the misfits that decide a pixel's velocity.
_FLOW_WINDOW = 4.0
_FLOW_DAMPING = 0.02
_COHESION_SIGMA = 3.0
_LEAST_SHARPNESS = 0.3  # As a share of the sharpness at rest.

# Costs and penalties are logarithms of the misfit.
_LEAST_GAIN = 0.35  # For a pixel to support a proposal.
_FULL_SUPPORT = 0.02
_FAR_PENALTY = 0.4  # For a velocity that no pixel nearby supports.
_FLOW_PENALTY = 0.05
_COVERED_PENALTY = 0.4  # For being at rest in only half of the burst.


class Steadied(NamedTuple):
    """Frames as a camera at rest would have seen them."""

    frames: Tensor  # (m, h, w)
    inside: Tensor  # (m, h, w): 1 where the sensor saw the pixel.
    times: Tensor  # (m,)
    noise: Tensor  # (h, w): the variance of one pixel of one frame.

    def along(self, velocity: Tensor) -> Tensor:
        """The frames, read along a velocity (2, 1, 1) or (2, h, w)."""
        travel = self.times[:, None, None, None] * velocity
        return sample(self.frames, centered_grid(self.frames) + travel)[0]


def own_velocity(steadied: Steadied) -> Tensor | None:
    """The velocity (2, h, w) of each pixel, or None if nothing moves on its own."""
    frames, inside, times, noise = steadied
    frames = without_flicker(weighted_mean(frames, inside).lerp(frames, inside))
    steadied = steadied._replace(frames=frames)
    blurred = Steadied(blur(frames, _SIGMA), inside, times, noise * blurred_noise(_SIGMA, frames))
    at_rest, proposals = _misfit(blurred.frames, blurred.noise), _proposals(steadied)
    if not proposals and blur(at_rest, 3.0).max() < 1 + 4 / math.sqrt(len(frames)):
        return None

    rigid = _rigid_regions(blurred, at_rest, proposals)
    flow = _smooth_flow(blurred, rigid)
    misfits = torch.stack([_misfit_along(blurred, velocity) for velocity in (rigid, flow)])
    deforms = _choose(misfits, noise.new_tensor([0, _FLOW_PENALTY])[:, None, None]) == 1
    velocity = torch.where(deforms, flow, rigid)

    # True motion keeps the mean sharp. Following light that grows or fades blurs it.
    margin = sharpness(steadied.along(velocity)) - _LEAST_SHARPNESS * sharpness_at_rest(frames)
    margin = margin * velocity.any(0)
    velocity = velocity * (blur(margin, 8.0) > 0) * (margin.sum() > 0)
    return velocity if velocity.any() else None


def _rigid_regions(
    blurred: Steadied, at_rest: Tensor, proposals: list[tuple[Tensor, Tensor]]
) -> Tensor:
    """Give each pixel one of the proposed velocities or none, (2, h, w)."""
    if len(blurred.frames) >= 4:  # What an object covers or uncovers is seen for half of the burst.
        halves = [_misfit(half, blurred.noise) for half in blurred.frames.tensor_split(2)]
        if_covered = blur(torch.stack(halves), 1.0).amin(0) * math.exp(_COVERED_PENALTY)
        at_rest = at_rest.minimum(if_covered)
    velocities, misfits = [at_rest.new_zeros(2, 1, 1)], [at_rest]
    penalties = [torch.zeros_like(at_rest)]
    for proposed, support in proposals:
        velocities.append(_refined(blurred, proposed, support))
        misfits.append(_misfit_along(blurred, velocities[-1]))
        penalties.append(_FAR_PENALTY * (-blur(support, 4.0) / _FULL_SUPPORT).exp())
    choice = _choose(torch.stack(misfits), torch.stack(penalties))
    return torch.stack(velocities)[..., 0, 0][choice].movedim(-1, 0)


def _misfit(aligned: Tensor, noise: Tensor) -> Tensor:
    """The variance (h, w) over time, as a multiple of the noise."""
    return (aligned - aligned.mean(0)).square().sum(0) / ((len(aligned) - 1) * noise)


def _misfit_along(blurred: Steadied, velocity: Tensor) -> Tensor:
    """The misfit (h, w) along a velocity, allowing for the noise that interpolation removes."""
    fraction = (blurred.times[:, None, None, None] * velocity) % 1
    correlation = math.exp(-1 / (4 * _SIGMA**2))  # Of the noise in adjacent pixels.
    left = (1 - 2 * fraction * (1 - fraction) * (1 - correlation)).prod(1).mean(0)
    return _misfit(blurred.along(velocity), blurred.noise * left)


def _proposals(steadied: Steadied) -> list[tuple[Tensor, Tensor]]:
    """Velocities (2, 1, 1) that explain much, each with the weights (h, w) of where it does."""
    factor = max(round(math.sqrt(steadied.noise.numel()) / _SEARCH_SIDE), 1)
    count = min(len(steadied.frames), _SEARCH_FRAMES)
    frames = blur(shrink(group_means(steadied.frames, count), factor), _SIGMA)
    noise = shrink(steadied.noise, factor) * blurred_noise(_SIGMA, frames)
    noise = noise * count / (len(steadied.frames) * factor**2)
    best = blur(_misfit(frames, noise), 2.0)
    if best.max() < 2:
        return []

    velocities, variances = variance_along_lines(frames, group_means(steadied.times, count))
    costs = blur(variances / noise, 2.0).clamp_min(0.8).log()  # (candidates, h', w')
    best = best.clamp_min(0.8).log()
    proposals = []
    for _ in range(_MOST_VELOCITIES):
        gains = (best - costs - _LEAST_GAIN).clamp_min(0)
        total, index = gains.sum((1, 2)).max(0)
        if total < 4:
            break
        support = resize(gains[index][None], steadied.noise)[0]
        proposals.append((factor * velocities[index][:, None, None], support))
        best = torch.minimum(best, costs[index])
    return proposals


def variance_along_lines(frames: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """Every velocity (k, 2) of the search, and the frames' variance (k, h, w) along each.

    Shifts are rounded to whole pixels, since interpolation would lower the noise of some.
    """
    height, width = frames.shape[1:]
    margin = _SEARCH_REACH // 2 + 1
    speeds = torch.arange(-_SEARCH_REACH, _SEARCH_REACH + 1).to(frames)
    starts = (times[:, None] * speeds).round().long() + margin  # (m, speeds)
    padded = functional.pad((frames - frames.mean())[None], (margin,) * 4, mode="replicate")[0]
    total = squares = frames.new_zeros(())
    for frame, start in zip(padded, starts, strict=True):
        shifted = frame.unfold(0, height, 1).unfold(1, width, 1)[start[:, None], start]
        total, squares = total + shifted, squares.addcmul(shifted, shifted)  # (y, x, h, w)
    variances = (squares - total.square() / len(frames)) / (len(frames) - 1)
    return torch.cartesian_prod(speeds, speeds).flip(1), variances.flatten(0, 1)


def _linearized(blurred: Steadied, velocity: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Along a velocity: the slopes (2, h, w), the change for each burst (h, w), and its weight.

    The weight is one over the change's variance, and less where the frames do not agree.
    """
    aligned, times = blurred.along(velocity), blurred.times - blurred.times.mean()
    change = torch.tensordot(times, aligned, 1) / times.square().sum()
    misfit = blur(_misfit(aligned, blurred.noise), _WINDOW).clamp_min(1)
    weight = times.square().sum() / (blurred.noise * misfit.square())
    return gradient(aligned.mean(0)), change, weight


def _refined(blurred: Steadied, velocity: Tensor, support: Tensor) -> Tensor:
    """Lucas-Kanade steps on one velocity (2, 1, 1), over the pixels that follow it."""
    for _ in range(_REFINING_STEPS):
        slopes, change, weight = _linearized(blurred, velocity)
        weighted = (slopes * weight * support).flatten(1)
        curvature = weighted @ slopes.flatten(1).T
        damping = (0.01 * curvature.trace() + 1e-9) * torch.eye(2).to(curvature)
        step = torch.linalg.solve(curvature + damping, weighted @ change.flatten())
        velocity = velocity - step.clamp(-2, 2)[:, None, None]
    return velocity


def _smooth_flow(blurred: Steadied, velocity: Tensor) -> Tensor:
    """Lucas-Kanade steps on a velocity (2, h, w) for each pixel, for what turns or deforms."""
    for _ in range(_REFINING_STEPS):
        slopes, change, weight = _linearized(blurred, velocity)
        (x, y), along = slopes, (slopes * velocity).sum(0) - change
        products = torch.stack([x * x, x * y, y * y, x * along, y * along])
        xx, xy, yy, right_x, right_y = blur(products * weight, _FLOW_WINDOW)
        # Along an edge and in flat areas, the surroundings' velocity holds.
        damping, around = _FLOW_DAMPING + 0.01 * (xx + yy), blur(velocity, _FLOW_WINDOW)
        xx, yy = xx + damping, yy + damping
        right_x, right_y = right_x + damping * around[0], right_y + damping * around[1]
        solved = torch.stack([yy * right_x - xy * right_y, xx * right_y - xy * right_x])
        velocity = solved / (xx * yy - xy * xy)
    return velocity


def _choose(misfits: Tensor, penalties: Tensor) -> Tensor:
    """The index (h, w) of each pixel's velocity, from their misfits and penalties (k, h, w).

    Neighbors tend to move alike: this is mean-field inference in a Potts model.
    """
    costs = blur(misfits, _WINDOW).clamp_min(0.5).log() + penalties
    costs = (costs - costs.amin(0)).clamp_max(1)
    scores = -blur(costs, _COHESION_SIGMA)
    for _ in range(5):
        scores = blur((scores / 0.1).softmax(0), _COHESION_SIGMA) - costs
    return scores.max(0).indices
