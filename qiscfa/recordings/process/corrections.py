"""Find a recording's white, balance its colors, and render an upright picture."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from qiscfa.atoms.checks import period, site_filters, stacked
from qiscfa.color.correction import ColorCorrection
from qiscfa.colorspace import linear_to_srgb
from qiscfa.errors import InputError
from qiscfa.files.decoders.decoded import upright
from qiscfa.ops.periodic import tile
from qiscfa.recordings.read.types import Recording

_MAX_SAMPLED = 2**22
_FEW_COUNTS = 10
_STRIP = 256  # Rows that are rendered at a time, so that no second picture is held.


def gray_world(raw: Tensor, atom: Tensor) -> tuple[float, ...]:
    """The gains that make the mean color of `raw` (S, H, W) gray."""
    (rows, columns), (height, width) = period(atom), raw.shape[-2:]
    if height >= rows and width >= columns:
        whole = raw[:, : height // rows * rows, : width // columns * columns]
        raw = whole.unflatten(2, (-1, columns)).unflatten(1, (-1, rows)).mean((1, 3))
    filters = site_filters(tile(atom, *raw.shape[-2:])).double()
    color = torch.linalg.lstsq(filters, raw.reshape(-1, 1).double()).solution[:, 0]
    if color.min() <= 1e-3 * color.max():
        raise InputError("the picture has too little of one color to balance; give R,G,B gains")
    return tuple((color.max() / color).tolist())


def bright_level(raw: Tensor, atom: Tensor, counts: Tensor | None = None) -> float:
    """The gray level that all but 1% of `raw` (S, H, W) stay below.

    Where its `counts` are too few for a pixel to show a level, blocks of pixels are averaged.
    """
    brightness = tile(stacked(atom).sum(1), *raw.shape[-2:])
    while counts is not None and min(counts.shape[-2:]) > 1 and _highest(counts) < _FEW_COUNTS:
        raw, brightness = avg_pool2d(raw, 2), avg_pool2d(brightness, 2)
        counts = 4 * avg_pool2d(counts, 2)
    return max(1e-9, _highest((raw / brightness)[brightness > 0.05]))


def _highest(values: Tensor) -> float:
    """The 99th percentile."""
    return values.flatten()[:: 1 + values.numel() // _MAX_SAMPLED].quantile(0.99).item()


def render(image: Tensor, recording: Recording, linear: bool) -> Tensor:
    """Make pixels square, apply the color matrix and the transfer curve, then the orientation."""
    # Clipping before the matrix keeps highlights white.
    image = _with_square_pixels(image.clamp_(0, 1), recording.pixel_aspect)
    matrix = None if recording.matrix is None else torch.from_numpy(recording.matrix)
    correction = ColorCorrection(matrix)
    for strip in image.split(_STRIP, 1):
        colors = correction(strip[None])[0].clamp_(0, 1)
        strip.copy_(colors if linear else linear_to_srgb(colors))
    pixels = upright(image.permute(1, 2, 0).numpy(), recording.orientation)
    return torch.from_numpy(pixels.transpose(2, 0, 1).copy())


def _with_square_pixels(image: Tensor, aspect: float) -> Tensor:
    """Stretch along a pixel's longer side, to the size that LibRaw gives."""
    height, width = image.shape[1:]
    size = int(height / min(1, aspect) + 0.5), int(width * max(1, aspect) + 0.5)
    if size == (height, width):
        return image
    return torch.nn.functional.interpolate(image[None], size, mode="bilinear")[0]
