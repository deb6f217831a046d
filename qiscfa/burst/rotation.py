"""Find a part of the scene that turns fast, such as a fan, before a still camera.

A turn of several degrees a block is far beyond the reach of optical flow, but it has few unknowns:
a center, a rate and an acceleration. They are searched for on a coarse grid, and then refined over
longer times and on finer grids. Points are complex numbers x + iy, so that a turn is a product.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, grid_sample, interpolate, pad

from qiscfa.burst.luma import blur

_LEAST_BLOCKS, _LEAST_PIXELS = 8, 32
_LEAST_ANGLE = math.radians(20)  # Over the burst. A slower turn is left to the camera's path.
_SEARCH_CELLS, _FINE_CELLS = 32, 160  # Across the part of the picture that changes.
_SEARCH_ANGLES = [math.radians(degrees) for degrees in range(-54, 55, 6)]
_MAX_PAIRS = 48
_DEVIATIONS = 5  # Of the noise, by which any evidence must stand out.
_SHARED_NOISE = 20  # After smoothing, about so many cells have the same noise.
_LEAST_EXPLAINED = 0.5  # The share of the change in its region that a rotation must explain.


@dataclass(frozen=True)
class Rotation:
    """The pixels of a `region` (H, W) turn about a `center` (x, y).

    They turn by `angle` radians over the whole burst, clockwise in the picture if it is positive.
    At time t, they have turned by `angle * t + acceleration * t**2 / 2`.
    """

    center: tuple[float, float]
    angle: float
    region: Tensor
    acceleration: float = 0.0

    def positions(self, times: Tensor) -> Tensor:
        """Where each pixel of time 0 lies at `times` (k,), as x and y: (k, 2, H, W)."""
        points, center = _points(self.region), complex(*self.center)
        angles = _Spin(center, self.angle, self.acceleration).angles(times.float())
        turned = center + (points - center) * _phasors(angles)[:, None, None]
        positions = torch.where(self.region, turned, points)
        return torch.view_as_real(positions).movedim(-1, 1).to(times.dtype)


class _Spin(NamedTuple):
    """A center in pixels, and a rate in radians a block."""

    center: complex
    rate: float
    acceleration: float = 0.0

    def angles(self, times: Tensor) -> Tensor:
        return times * (self.rate + self.acceleration / 2 * times)


class _Cells(NamedTuple):
    """The detail (n, h, w) in squares of `size` pixels, the first of which lies at `origin`."""

    values: Tensor
    size: int
    origin: complex
    clear: Tensor  # (h, w): 1 where nothing plainly stands still, as a guard before a fan does.

    @classmethod
    def of(cls, luma: Tensor, box: tuple[slice, slice], across: int) -> "_Cells":
        """About so many cells `across` the `box`."""
        part = luma[:, *box]
        size = min(math.ceil(max(part.shape[1:]) / across), min(part.shape[1:]) // 4)
        origin = complex(box[1].start, box[0].start) + (size - 1) / 2 * (1 + 1j)
        means = avg_pool2d(part, size)
        # The lighting does not turn with the scene, and it may flicker, so only detail is kept.
        # Dividing by the root of the level makes shot noise equally strong everywhere.
        level = blur(means, 2.5)
        noise = (level.clamp_min(0) + 0.1 * level.abs().mean()).sqrt().clamp_min(1e-10)
        detail = (blur(means, 0.7) - level) / noise
        clear = blur(detail.mean(0).square() - 2 * _variance(detail[None])[0], 1.0) <= 0
        return cls(detail, size, origin, clear.to(detail.dtype))

    def offsets(self, spin: _Spin) -> Tensor:
        """Each cell's place (h, w) as seen from the center, in cells."""
        return _points(self.values) - (spin.center - self.origin) / self.size

    def followed(self, spin: _Spin, times: Tensor) -> tuple[Tensor, Tensor]:
        """What each cell shows (n, h, w) as it turns, at `times` (n,), and whether it is seen."""
        turns = _phasors(spin.angles(times))[:, None, None] - 1
        points = _points(self.values) + self.offsets(spin) * turns
        # A cell that is not clear is followed everywhere, so that it may prove to turn slowly.
        layers = torch.stack([self.values, self.clear.expand_as(self.values)], 1)
        layers = torch.cat([layers, torch.ones_like(layers[:, :1])], 1)
        values, clear, inside = _sample(layers, points).unbind(1)
        return values, torch.where(self.clear > 0, clear, inside) > 0.9


@torch.no_grad()
def find_rotation(luma: Tensor) -> Rotation | None:
    """The fast rotation in the `luma` (n, H, W) of evenly spaced blocks, if there is one."""
    blocks, height, width = luma.shape
    if blocks < _LEAST_BLOCKS or min(height, width) < _LEAST_PIXELS:
        return None
    luma = luma.float()
    if (box := _changing_box(luma)) is None:
        return None
    coarse = _Cells.of(luma, box, _SEARCH_CELLS)
    if (found := _search(coarse)) is None:
        return None

    def is_fast(spin: _Spin) -> bool:
        in_view = 0 <= spin.center.real <= width and 0 <= spin.center.imag <= height
        return in_view and abs(spin.rate) * blocks >= _LEAST_ANGLE

    spin, window = found
    while window < 2 * blocks:
        spin, window = _refine(coarse, spin, min(window, blocks)), 2 * window
        if not is_fast(spin):
            return None
    if _turning_cells(coarse, spin) is None:
        return None
    for across in (_FINE_CELLS // 2, _FINE_CELLS):
        spin = _refine(_Cells.of(luma, box, across), spin, blocks)
    if not is_fast(spin):
        return None
    for across in (_FINE_CELLS, _FINE_CELLS // 2, _FINE_CELLS // 4):  # Dim light needs large cells.
        whole = _Cells.of(luma, (slice(0, height), slice(0, width)), across)
        if (turning := _turning_cells(whole, spin)) is not None:
            break
    else:
        return None
    region = interpolate(turning[None, None].float(), scale_factor=whole.size, mode="bilinear")
    margins = (0, width - region.shape[-1], 0, height - region.shape[-2])
    region = pad(region, margins, mode="replicate")[0, 0] > 0.5
    center = spin.center.real, spin.center.imag
    return Rotation(center, spin.rate * blocks, region, spin.acceleration * blocks**2)


def _changing_box(luma: Tensor) -> tuple[slice, slice] | None:
    """The rows and columns in which the scene changes. Unlike noise, a change outlasts a block."""
    blocks, height, width = luma.shape
    size = max(4, min(height, width) // 48)
    change = avg_pool2d(luma, size)
    change = change - change.mean(0)
    corners = []
    for _ in range(3):  # Larger cells show fainter changes.
        power = change.square().sum(0).clamp_min(1e-20)
        correlation = (change[1:] * change[:-1]).sum(0) / power + 1 / blocks  # 0 for noise.
        pooled = avg_pool2d(correlation[None], 3, 1, 1)[0]
        changing = (pooled.abs() > _DEVIATIONS / (3 * math.sqrt(blocks))).nonzero()
        corners += [(changing - 1).clamp_min(0) * size, (changing + 2) * size]
        change, size = avg_pool2d(change, 2), 2 * size
    if not len(places := torch.cat(corners)):
        return None
    (top, left), (bottom, right) = places.amin(0).tolist(), places.amax(0).tolist()
    return slice(top, bottom), slice(left, right)


def _search(cells: _Cells) -> tuple[_Spin, int] | None:
    """The best of all centers and rates, and the number of blocks over which it is accurate.

    The difference of two exposures has no still background, and it turns with the region. Each
    difference is turned by each angle and correlated with a later one, at all shifts at once.
    """
    blocks, height, width = cells.values.shape
    points, middle = _points(cells.values), complex(width - 1, height - 1) / 2
    turns = _phasors(cells.values.new_tensor(_SEARCH_ANGLES))
    turned_back = middle + (points - middle) / turns[:, None, None]
    padded = height + height // 2, width + width // 2
    best, found = 0.0, None
    for length in (each for each in (1, 3, 9) if blocks // each >= 4):  # Blocks in an exposure.
        exposures = cells.values[: blocks // length * length].unflatten(0, (-1, length)).mean(1)
        differences = exposures.diff(dim=0)[: _MAX_PAIRS + 2]
        earlier, later = differences[:-2], differences[2:]  # These share no block, and so no noise.
        turned = _sample(earlier.expand(len(turns), -1, -1, -1), turned_back)
        spectra = torch.fft.rfft2(later, padded) * torch.fft.rfft2(turned, padded).conj()
        scores = torch.fft.irfft2(spectra.sum(1), padded)  # (angles, shifts in y, shifts in x)
        scores = scores / scores.std().clamp_min(1e-30)
        advantage = float(scores.max() - scores[len(turns) // 2].max())  # Over a mere shift.
        if advantage > best and scores.max() > _DEVIATIONS:
            index, *place = (int(i) for i in torch.unravel_index(scores.argmax(), scores.shape))
            y, x = ((at + n // 2) % n - n // 2 for at, n in zip(place, padded, strict=True))
            angle = _SEARCH_ANGLES[index]
            # A turn about the middle and then a shift are a turn about this point.
            center = middle + complex(x, y) / (1 - cmath.exp(1j * angle))
            spin = _Spin(cells.origin + cells.size * center, angle / (2 * length))
            best, found = advantage, (spin, 4 * length)
    return found


def _refine(cells: _Cells, spin: _Spin, window: int, steps: int = 3) -> _Spin:
    """Gauss-Newton steps that make the blocks agree within each `window` of blocks."""
    windows = len(cells.values) // window
    cells = cells._replace(values=cells.values[: windows * window])
    times = _block_offsets(window, cells.values)
    still = cells.values.unflatten(0, (windows, window))
    for step in range(steps):
        values, seen = (
            each.unflatten(0, (windows, window))
            for each in cells.followed(spin, times.repeat(windows))
        )
        followed = _filled(values, seen)
        if step == 0:  # Leave out the background, and the cells that are mostly hidden.
            evidence = blur((_variance(still) - _variance(followed)).mean(0), 1.5)
            weight = (evidence > 0) & (seen.sum((0, 1)) > len(cells.values) / 2)
        # The halves' noise is independent, so it adds nothing to the product of their slopes.
        halves = [_slopes(followed[:, first::2].mean(1)) * weight for first in (0, 1)]

        # A change of an unknown shifts each block in x and in y, and turns it, by these amounts.
        swing, zero = _phasors(-spin.angles(times)) - 1, torch.zeros_like(times)
        effects = [
            (swing.real, swing.imag, zero),  # The center's x.
            (-swing.imag, swing.real, zero),  # The center's y.
            (zero, zero, times),  # The rate.
            (zero, zero, times.square() / 2),  # The acceleration, which only a whole burst shows.
        ][: 4 if windows == 1 else 3]
        in_time = torch.stack([torch.stack(each) for each in effects])  # (unknowns, 3, blocks)
        in_time = in_time - in_time.mean(-1, keepdim=True)
        offsets = cells.offsets(spin).conj()
        even, odd = (torch.stack([s.real, s.imag, (offsets * s).imag]) for s in halves)
        products = even.flatten(1) @ odd.flatten(1).T  # (3, 3)
        hessian = torch.einsum("uat,ab,vbt->uv", in_time, (products + products.T) / 2, in_time)
        pull = torch.einsum("awyx,wtyx->at", (even + odd) / 2, followed)
        gradient = torch.einsum("uat,at->u", in_time, pull)
        factor, failed = torch.linalg.cholesky_ex(hessian)
        if failed:
            break
        change = torch.cholesky_solve(-gradient[:, None], factor)[:, 0].tolist()
        x, y, rate, acceleration = (*change, 0.0)[:4]
        center = spin.center + cells.size * complex(x, y)
        spin = _Spin(center, spin.rate + rate, spin.acceleration + acceleration)
    return spin


def _turning_cells(cells: _Cells, spin: _Spin) -> Tensor | None:
    """True (h, w) where the scene turns. None if the rotation does not explain what changes.

    It is the disk in which cells vary less if they are followed than if they are held still,
    without the parts that plainly stand still, such as a guard before a fan.
    """
    blocks = len(cells.values)
    followed, seen = cells.followed(spin, _block_offsets(blocks, cells.values))
    followed, looks = _filled(followed[None], seen[None])[0], seen.sum(0)
    # Interpolation lowers noise. A small shift lowers it alike for the cells held still.
    nudged = (_points(cells.values) + 0.21 * (1 + 1j)).expand(blocks, -1, -1)
    held = _sample(cells.values[:, None], nudged)[:, 0]
    mean, if_still = followed.mean(0), _variance(held[None])[0]
    if_turning = (followed - mean).square().sum(0) / (looks - 1).clamp_min(1)
    if_turning = torch.where(looks > blocks / 4, if_turning, if_still)
    total = blur(if_still + if_turning, 1.0).clamp_min(1e-20)
    evidence = blur(if_still - if_turning, 1.0) / total
    noise = 0.5 / math.sqrt(blocks)  # Of that evidence, where the scene is flat.

    rings = cells.offsets(spin).abs().long()
    by_ring = evidence.new_zeros(int(rings.max()) + 1)
    disk = rings <= by_ring.index_add_(0, rings.flatten(), evidence.flatten()).cumsum(0).argmax()
    turning = disk & ((cells.clear > 0) | (evidence > 0))

    def lasting_change(values: Tensor) -> Tensor:
        """The covariance of each block with the next, which noise does not enter."""
        return (values[1:] * values[:-1]).mean(0) + values.square().mean(0) / blocks

    left = lasting_change(followed - mean)[turning].sum()
    explained = (if_still - if_turning)[turning].sum()
    stands_out = (
        evidence[turning].sum() > _DEVIATIONS * noise * (_SHARED_NOISE * turning.sum()).sqrt()
    )
    return turning if stands_out and explained > _LEAST_EXPLAINED * (explained + left) else None


def _filled(values: Tensor, seen: Tensor) -> Tensor:
    """`values` (windows, blocks, h, w), with the mean of those `seen` in place of the others."""
    mean = (values * seen).sum(1, keepdim=True) / seen.sum(1, keepdim=True).clamp_min(1)
    return torch.where(seen, values, mean)


def _variance(values: Tensor) -> Tensor:
    """Over the blocks of (windows, blocks, h, w). It is many times quicker than `Tensor.var`."""
    return (values - values.mean(1, keepdim=True)).square().sum(1) / (values.shape[1] - 1)


def _block_offsets(blocks: int, like: Tensor) -> Tensor:
    return torch.arange(blocks, dtype=like.dtype, device=like.device) - (blocks - 1) / 2


def _phasors(angles: Tensor) -> Tensor:
    return torch.complex(angles.cos(), angles.sin())


def _points(like: Tensor) -> Tensor:
    """x + iy (h, w) for the last two axes."""
    y, x = (torch.arange(n, dtype=torch.float32, device=like.device) for n in like.shape[-2:])
    return x + 1j * y[:, None]


def _slopes(values: Tensor) -> Tensor:
    """The derivative along x plus i times the derivative along y."""
    return torch.complex(*torch.gradient(values, dim=(-1, -2)))


def _sample(values: Tensor, points: Tensor) -> Tensor:
    """`values` (n, C, h, w) at `points` (n, h, w). They are 0 beyond the edges."""
    height, width = values.shape[-2:]
    grid = (2 * torch.view_as_real(points) + 1) / values.new_tensor([width, height]) - 1
    return grid_sample(values, grid, align_corners=False)
