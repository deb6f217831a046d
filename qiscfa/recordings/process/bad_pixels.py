"""Find a real sensor's hot and dead pixels, and fill them from their neighbors."""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from qiscfa.atoms.checks import period, stacked
from qiscfa.capture.hot_pixels import fill_reach, fill_weights

_PIXELS_AT_ONCE = 4096
# The neighbors, as rows down and columns right, with which a pixel forms a line or a corner.
_LINES = [[(y, x), (-y, -x)] for y, x in ((0, 1), (1, 0), (1, 1), (1, -1))]
_CORNERS = [[(y, 0), (0, x), (y, x)] for y in (-1, 1) for x in (-1, 1)]
_BLOCK = 8  # Pixels along a side of the squares in which texture is measured.
_MAX_PASSES = 4
MANY_BAD = 0.005  # Of the pixels. From this share on, some of them lie side by side.
_MAX_PERIOD = 16  # Beyond it, the pixels that are a period away show another part of the scene.
_HOT, _DEAD = 1.5, 0.1  # Times the exposure of the neighbors.
_DEVIATIONS = 4  # Of shot noise, by which a bad pixel's count differs from its neighbors'.
_CONTRAST = 8  # Times the texture around it, by which a bad pixel stands out.
_LINEAR_NOISE = 0.02  # Of white. It stands for the noise of values that are not counts.


def fill_bad_pixels(
    values: Tensor, expose: Callable[[Tensor], Tensor], atom: Tensor, are_counts: bool
) -> tuple[Tensor, Tensor]:
    """`values` (S, H, W) with the pixels filled that look hot or dead, and their mask (H, W).

    `expose` turns values into exposures. The first pass spares fine texture. If it still finds
    many, then bad pixels may hide one another or look like texture, and further passes follow.
    """
    mended, bad = values, torch.zeros_like(values[0], dtype=torch.bool)
    for number in range(_MAX_PASSES):
        found = _find_isolated(expose(mended), atom, mended if are_counts else None, number == 0)
        bad |= found
        mended = mend_pixels(values, bad, atom)
        if bad.count_nonzero() < MANY_BAD * bad.numel() or not found.any():
            break
    return mended, bad


def _find_isolated(
    raw: Tensor, atom: Tensor, counts: Tensor | None, spares_texture: bool
) -> Tensor:
    """True (H, W) at single pixels far above or below their neighbors in `raw` (S, H, W).

    A pixel on a line, an edge or a corner has a group of neighbors like itself, and is good. The
    `counts` behind the exposures, if there are any, say how much of a difference is noise.
    """
    steps = {(1, 1), period(atom)}
    if max(period(atom)) > _MAX_PERIOD:
        steps = {(1, 1)}
        if _filter_kinds(atom).flatten().bincount().max() <= atom.shape[-2:].numel() / 2:
            return torch.zeros_like(raw[0], dtype=torch.bool)  # Most neighbors see other colors.
    low, high = _range_of_neighbors(raw, steps)
    hot, dead = raw > _HOT * high, raw < _DEAD * low
    if spares_texture:
        margin = _CONTRAST * _texture(raw, max(steps))
        hot &= raw > high + margin
        dead &= raw < low - margin
    if counts is None:
        hot &= raw > high + _LINEAR_NOISE
        dead &= raw < low - _LINEAR_NOISE
    else:
        low, high = _range_of_neighbors(counts, steps)
        hot &= counts > high + _DEVIATIONS * (high + 1).sqrt()
        dead &= counts < low - _DEVIATIONS * (low + 1).sqrt()
    return (hot | dead).any(0)


def _range_of_neighbors(values: Tensor, steps: set[tuple[int, int]]) -> tuple[Tensor, Tensor]:
    """The lowest and the highest level that a whole group of a pixel's neighbors reaches."""
    height, width = values.shape[1:]
    low, high = torch.full_like(values, torch.inf), torch.full_like(values, -torch.inf)
    for rows, columns in steps:
        if 3 * rows > height or 3 * columns > width:
            return values, values
        padded = _padded(_padded(values, 1, rows), 2, columns)
        for group in _LINES + _CORNERS:
            neighbors = [
                padded.narrow(1, rows * (1 + y), height).narrow(2, columns * (1 + x), width)
                for y, x in group
            ]
            torch.minimum(low, reduce(torch.maximum, neighbors), out=low)
            torch.maximum(high, reduce(torch.minimum, neighbors), out=high)
    return low, high


def _texture(values: Tensor, step: tuple[int, int]) -> Tensor:
    """In each block of the frame, the median of the differences across one `step`."""
    height, width = values.shape[1:]
    differences = (values - values.roll(step, (1, 2))).abs_()
    rows = torch.arange(height + -height % _BLOCK).clamp_max(2 * height - 1)
    columns = torch.arange(width + -width % _BLOCK).clamp_max(2 * width - 1)
    # The last blocks are filled by mirroring the frame.
    rows, columns = rows.minimum(2 * height - 1 - rows), columns.minimum(2 * width - 1 - columns)
    blocks = differences[:, rows][:, :, columns].unfold(1, _BLOCK, _BLOCK).unfold(2, _BLOCK, _BLOCK)
    typical = blocks.flatten(3).median(3).values
    return typical.repeat_interleave(_BLOCK, 1).repeat_interleave(_BLOCK, 2)[:, :height, :width]


def _padded(values: Tensor, axis: int, step: int) -> Tensor:
    """A neighbor beyond the edge is replaced by the pixel two steps inward, with its filter."""
    before, after = values.narrow(axis, 2 * step, step), values.narrow(axis, -3 * step, step)
    return torch.cat([before, values, after], axis)


def _filter_kinds(atom: Tensor) -> Tensor:
    """A number (M, N) for each site, which the sites with the same filter share."""
    filters = stacked(atom).flatten(0, 1).flatten(1)  # (3 S, M N)
    return filters.unique(dim=1, return_inverse=True)[1].view(period(atom))


def mend_pixels(raw: Tensor, hot: Tensor, atom: Tensor) -> Tensor:
    """Fill the `hot` (H, W) pixels of `raw` (S, H, W) from good ones with the same filter."""
    if not hot.any():
        return raw
    (rows, columns), (height, width) = period(atom), hot.shape
    kinds = _filter_kinds(atom)
    reach = fill_reach((rows, columns))
    offsets = torch.arange(-reach, reach + 1)
    dy, dx = torch.cartesian_prod(offsets, offsets).T
    mended = raw.clone()
    for places in hot.nonzero().split(_PIXELS_AT_ONCE):
        y, x = places[:, :1], places[:, 1:]
        # A row for each hot pixel, and a column for each of its neighbors.
        ys, xs = (y + dy).clamp(0, height - 1), (x + dx).clamp(0, width - 1)
        alike = kinds[ys % rows, xs % columns] == kinds[y % rows, x % columns]
        weights = fill_weights((dy * dy + dx * dx).to(raw.dtype), alike) * ~hot[ys, xs]
        total = weights.sum(-1).clamp_min(1e-30)
        mended[:, y[:, 0], x[:, 0]] = (raw[:, ys, xs] * weights).sum(-1) / total
    return mended
