"""Set a still in motion: a pan, a shake or a moving object.

Time runs from -1/2 to 1/2 over a burst. At time 0 every motion shows the still itself, so a moving
scene is scored against the same target as a still one. Beyond its edges the scene is its own mirror
image, which has the same light and detail and moves with the rest.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.errors import InputError, check_name

Size = tuple[int, int]  # Height and width.
MotionSeeds = int | Sequence[int] | Tensor  # The first image's, or one for each image.

_KINDS = ("pan", "shake", "object")
_LARGEST_PIXELS = 1000
_SHAKE_CYCLES = (0.7, 1.3, 2.1)  # In one burst.
_SHAKE_DEGREES_PER_PIXEL = 0.25
_LONGEST_STEP = 0.5  # Pixels that a point may move between two rendered instants.
_OVERSAMPLING = 4
_LANCZOS_LOBES = 24
_ROWS_AT_ONCE = 16  # The filter holds a copy of them for each of its taps.


def parse_motion(spec: "str | Motion") -> "Motion":
    """Read KIND:PIXELS or KIND:PIXELS:DEGREES, such as "pan:12", "shake:8:2" or "object:16"."""
    if isinstance(spec, Motion):
        return spec
    kind, *fields = str(spec).split(":")
    try:
        numbers = [float(field) for field in fields]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 2) or not all(map(math.isfinite, numbers)):
        raise InputError(
            "--motion takes a kind and a size in pixels, such as pan:12, shake:8 or object:16, "
            f"got {spec!r}"
        )
    if not 0 <= numbers[0] <= _LARGEST_PIXELS:
        raise InputError(f"the size of --motion is 0 to {_LARGEST_PIXELS} pixels, got {spec!r}")
    kind = check_name("motion", kind, _KINDS)
    if kind == "shake" and len(numbers) == 1:
        numbers.append(numbers[0] * _SHAKE_DEGREES_PER_PIXEL)
    if kind == "shake" and not 0 <= numbers[1] <= 360:
        raise InputError(f"a shake turns by 0 to 360 degrees, got {spec!r}")
    return Motion(kind, *numbers)


def middle_times(count: int) -> Tensor:
    """The times (count,) at the middles of `count` equal parts of a burst."""
    return (torch.arange(count, dtype=torch.float64) + 0.5) / count - 0.5


@dataclass(frozen=True)
class Motion:
    """A pan or an object travels `pixels` in a straight line, toward `degrees` or a seeded way.

    A shake spans `pixels` along each axis, and turns about the picture's center over a span of
    `degrees`. The object is the square in the middle of the still, a third of its short side wide.
    It uncovers other content as it moves.
    """

    kind: str
    pixels: float
    degrees: float | None = None

    def __str__(self) -> str:
        sizes = (f"{size:.12g}" for size in (self.pixels, self.degrees) if size is not None)
        return ":".join((self.kind, *sizes))

    def describe(self) -> str:
        pixels = f"{self.pixels:g} pixel{'s' * (self.pixels != 1)}"
        if self.kind == "shake":
            return f"a shake of {pixels} and {self.degrees:g} degree{'s' * (self.degrees != 1)}"
        words = f"a pan of {pixels}" if self.kind == "pan" else f"object motion of {pixels}"
        return words if self.degrees is None else f"{words} at {self.degrees:g} degrees"

    def render(self, still: Tensor, times: Tensor, seed: MotionSeeds = 0) -> Tensor:
        """The video (B, K, C, H, W) of stills (B, C, H, W) at the `times` (K,)."""
        return MovingScene(still, self, seed).at(times)

    def positions(self, size: Size, times: Tensor, seed: int = 0) -> Tensor:
        """Where each pixel of time 0 lies at the `times`: x and y in pixels, (K, 2, H, W)."""
        pixels = _pixel_grid(size, torch.float32, times.device)
        moved = _transform(pixels, self.poses(times, seed).to(pixels))
        if self.kind == "object":
            moved = torch.where(_object_coverage(pixels)[..., None] > 0, moved, pixels)
        return moved.movedim(-1, 1)

    def poses(self, times: Tensor, seed: int) -> Tensor:
        """The shift in x and y, in pixels, and the turn in radians, (K, 3), on the CPU."""
        times, draws = times.to("cpu", torch.float64), random.Random(seed)
        if self.kind != "shake":
            heading = math.radians(draws.uniform(0, 360) if self.degrees is None else self.degrees)
            direction = times.new_tensor([math.cos(heading), math.sin(heading), 0])
            return times[:, None] * self.pixels * direction

        cycles = times.new_tensor(_SHAKE_CYCLES)
        phases = times.new_tensor([[draws.random() for _ in _SHAKE_CYCLES] for _axis in range(3)])

        def tremor(at: Tensor) -> Tensor:  # (K,) to (K, 3). Faster waves are weaker.
            return ((2 * math.pi * (cycles * at[:, None, None] + phases)).sin() / cycles).sum(-1)

        whole = tremor(middle_times(1024).to(times))
        spans = times.new_tensor([self.pixels, self.pixels, math.radians(self.degrees or 0)])
        return (
            (tremor(times) - tremor(times.new_zeros(1))) * spans / (whole.amax(0) - whole.amin(0))
        )

    def instants_per_block(self, size: Size, blocks: int) -> int:
        """How many instants a block needs to show its own motion blur. No seed changes it."""
        travel = self.pixels
        if self.kind == "shake":
            corner = math.hypot(*size) / 2 * math.radians(self.degrees or 0)
            travel = 4 * (self.pixels + corner / 2)  # A tremor's path is about four spans long.
        return max(1, math.ceil(travel / blocks / _LONGEST_STEP))


class MovingScene:
    """Stills (B, C, H, W) under a motion. It renders any instants, so no whole video is held.

    Linear interpolation between pixels would blur whatever moves. So the stills are oversampled
    once by a Lanczos filter, and each instant is interpolated from that finer grid.
    """

    def __init__(self, still: Tensor, motion: Motion, seed: MotionSeeds = 0) -> None:
        self.motion, self._seeds = motion, _seed_of_each(seed, len(still))
        self._dtype = still.dtype
        still = still.to(torch.promote_types(still.dtype, torch.float32))
        self._pixels = _pixel_grid((still.shape[2], still.shape[3]), still.dtype, still.device)
        self._still, self._fine = still, _oversampled(still)
        self._darkest = still.detach().amin((2, 3), keepdim=True).clamp_max(0)[:, None]
        self._background = _without_object(still) if motion.kind == "object" else None

    def at(self, times: Tensor) -> Tensor:
        """The video (B, K, C, H, W) at the `times` (K,)."""
        poses = torch.stack([self.motion.poses(times, seed) for seed in self._seeds])
        poses = poses.to(self._pixels)  # (B, K, 3)
        sources = _transform(self._pixels, poses, inverse=True)  # (B, K, H, W, 2)
        video = self._sample(sources)
        if self._background is not None:
            video = self._background[:, None].lerp(video, _object_coverage(sources)[:, :, None])
        if (times == 0).any():  # Rounding must not change the instant that is scored.
            is_middle = (times == 0).to(video.device)[:, None, None, None]
            video = torch.where(is_middle, self._still[:, None], video)
        return video.to(self._dtype)

    def _sample(self, sources: Tensor) -> Tensor:
        _, instants, height, width, _ = sources.shape
        last = sources.new_tensor([max(width - 1, 1), max(height - 1, 1)])
        grid = (sources * (2 / last) - 1).flatten(1, 2)  # The instants lie below each other.
        video = functional.grid_sample(
            self._fine, grid, padding_mode="reflection", align_corners=True
        )
        video = video.unflatten(2, (instants, height)).transpose(1, 2)
        # The filter rings beside a highlight, and light is never negative.
        return _unsoftened(video, sources).clamp_min(self._darkest)


def _seed_of_each(seed: MotionSeeds, count: int) -> list[int]:
    given = torch.as_tensor(seed)
    seeds = given.flatten().tolist() if given.ndim else [int(given) + i for i in range(count)]
    if len(seeds) != count:
        raise InputError(f"got {len(seeds)} seeds for a batch of {count} images")
    return seeds


def _pixel_grid(size: Size, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The x and y of each pixel, (H, W, 2)."""
    rows, columns = (torch.arange(length, dtype=dtype, device=device) for length in size)
    return torch.stack(torch.meshgrid(columns, rows, indexing="xy"), -1)


def _transform(pixels: Tensor, poses: Tensor, *, inverse: bool = False) -> Tensor:
    """Turn `pixels` (H, W, 2) about their center, then shift them: (..., 3) to (..., H, W, 2)."""
    center = pixels[-1, -1] / 2
    shift_x, shift_y, angle = poses[..., None, None].unbind(-3)
    x, y = pixels[:1, :, 0] - center[0], pixels[:, :1, 1] - center[1]  # (1, W) and (H, 1)
    if inverse:
        x, y, angle = x - shift_x, y - shift_y, -angle
    origin_x, origin_y = center if inverse else (center[0] + shift_x, center[1] + shift_y)
    cos, sin = angle.cos(), angle.sin()
    return torch.stack([(origin_x + cos * x) - sin * y, (origin_y + sin * x) + cos * y], -1)


def _object_square(height: int, width: int) -> tuple[int, int, int]:
    """The object's top, left and side."""
    side = max(1, min(height, width) // 3)
    return (height - side) // 2, (width - side) // 2, side


def _object_coverage(points: Tensor) -> Tensor:
    """The share of a pixel at each of the `points` (..., H, W, 2) that the object covers."""
    top, left, side = _object_square(points.shape[-3], points.shape[-2])
    center = points.new_tensor([left, top]) + (side - 1) / 2
    along_x, along_y = ((side + 1) / 2 - (points - center).abs()).clamp(0, 1).unbind(-1)
    return along_x * along_y


def _without_object(still: Tensor) -> Tensor:
    """Behind the object lies the still's top left corner, turned upside down."""
    top, left, side = _object_square(still.shape[2], still.shape[3])
    background = still.clone()
    background[..., top : top + side, left : left + side] = still[..., :side, :side].flip(2, 3)
    return background


def _unsoftened(video: Tensor, sources: Tensor) -> Tensor:
    """Take out of a video (B, K, C, H, W) the error of linear interpolation on the finer grid.

    At the share u of a step h between two values, that error is u (1 - u) h^2 f'' / 2.
    """
    shares = (sources.abs() * _OVERSAMPLING).frac()
    factors = shares * (1 - shares) / (2 * _OVERSAMPLING**2)
    along_x, along_y = factors[:, :, None].unbind(-1)
    sharp = video.clone()
    sharp[..., 1:-1].addcmul_(along_x[..., 1:-1], video.diff(2, -1), value=-1)
    sharp[..., 1:-1, :].addcmul_(along_y[..., 1:-1, :], video.diff(2, -2), value=-1)
    return sharp


def _oversampled(still: Tensor) -> Tensor:
    """(B, C, H, W) to (B, C, 4H - 3, 4W - 3), whose every fourth value is a pixel of the still."""
    return _oversampled_rows(_oversampled_rows(still.mT).mT)


def _oversampled_rows(planes: Tensor) -> Tensor:
    width, lobes = planes.shape[-1], _LANCZOS_LOBES
    taps = torch.arange(1 - lobes, lobes + 1, device=planes.device)
    phases = torch.arange(_OVERSAMPLING, device=planes.device).to(planes.dtype) / _OVERSAMPLING
    distances = taps[:, None] - phases  # (taps, phases)
    weights = distances.sinc() * (distances / lobes).sinc()
    weights = weights / weights.sum(0)

    period = max(2 * width - 2, 1)
    wrapped = torch.arange(1 - lobes, width + lobes, device=planes.device) % period
    mirrored = planes[..., torch.minimum(wrapped, period - wrapped)].contiguous()
    windows = (rows.unfold(-1, len(taps), 1) for rows in mirrored.split(_ROWS_AT_ONCE, -2))
    fine = torch.cat([each.contiguous() @ weights for each in windows], -3)  # (..., H, W, phases)
    return fine.flatten(-2)[..., : _OVERSAMPLING * (width - 1) + 1]
