"""Triton kernels for the network's draft. Their plain forms, in `ops/draft.py`, give the shapes."""

import math

import triton
import triton.language as tl
from torch import Tensor

from qiscfa.ops import draft
from qiscfa.ops.cuda.pixels import dot_colors, for_each_pixel, load_colors, own_pixels

_FEATURES, _CONTRAST = tl.constexpr(draft.FEATURES), tl.constexpr(draft.CONTRAST)
_MIN_VARIANCE, _FLAT = tl.constexpr(draft.MIN_VARIANCE), tl.constexpr(draft.FLAT)
_RUNGS_PER_LOG = tl.constexpr(-1 / math.log(draft.RUNG_RATIO))


def jot_variance(exposure: Tensor, gain: Tensor, most: Tensor, dark: float, frames: int) -> Tensor:
    out, area = exposure.new_empty(exposure.shape), exposure.shape[1:].numel()
    arguments = exposure, gain, _image_step(gain, 0), most, float(dark), 1 / frames
    return for_each_pixel(_jot_variance, out, area, *arguments)


def ladder_filter(raw: Tensor, filters: Tensor, level: Tensor, ratio: float) -> Tensor:
    batch, layers, height, width = raw.shape
    outputs, _, rows, columns, window, _ = filters.shape[-6:]
    out, lanes = raw.new_empty(batch, 3, height, width), triton.cdiv(width, columns) * columns
    arguments = height, width, raw, filters, _image_step(filters, 6), level
    constants: dict[str, float] = {
        "RUNGS": outputs // 3,
        "LAYERS": layers,
        "ROWS": rows,
        "COLUMNS": columns,
    }
    constants["PER_LOG"] = -1 / math.log(ratio)
    return for_each_pixel(
        _ladder_filter, out, height * lanes, *arguments, WINDOW=window, **constants
    )


def correction_scales(level: Tensor, contrast: Tensor, activity: Tensor, means: Tensor) -> Tensor:
    batch, _, height, width = level.shape
    out = level.new_empty(batch, 2, height, width)
    arguments = level, contrast, activity, means, _image_step(means, 2)
    return for_each_pixel(_scales, out, height * width, *arguments, RUNGS=means.shape[-1])


def draft_features(raw: Tensor, *others: Tensor) -> Tensor:
    batch, layers, height, width = raw.shape
    *_, variances, means, _, _, _, _ = others
    rungs, rows, columns = variances.shape[-3:]
    out = raw.new_empty(batch, height, width, draft.FEATURES)
    sizes = width, rows, columns, _image_step(variances, 4), _image_step(means, 2)
    return for_each_pixel(
        _features, out, height * width, raw, *others, *sizes, RUNGS=rungs, LAYERS=layers
    )


def _image_step(table: Tensor, dimensions: int) -> int:
    """From one image's part of `table` to the next's: 0 if it has only its own `dimensions`."""
    return table.stride(0) if table.ndim > dimensions and len(table) > 1 else 0


@triton.jit(do_not_specialize=["area", "gain_step"])
def _jot_variance(
    out: tl.tensor,
    area: tl.tensor,
    exposure: tl.tensor,
    gains: tl.tensor,
    gain_step: tl.tensor,
    most: tl.tensor,
    dark: tl.float32,
    per_frame: tl.float32,
    BLOCK: tl.constexpr,
) -> None:
    image, pixel, exists = own_pixels(area, BLOCK)
    light = tl.load(exposure + image * area + pixel)
    gain, highest = tl.load(gains + image * gain_step), tl.load(most)
    rate = gain * tl.where(light < 0, 0.0, light) + dark
    x = tl.where(rate > highest, highest, rate)
    # In dim light, exp(x) - 1 would cancel.
    series = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    variance = tl.where(x < 0.25, series, tl.exp(x) - 1) * per_frame + (rate - x) * (rate - x)
    tl.store(out + image * area + pixel, variance / (gain * gain), exists)


@triton.jit
def _place_on_ladder(
    level: tl.tensor, RUNGS: tl.constexpr, PER_LOG: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """The rung above `level`, and the share of the one below. NaN goes to the share alone."""
    place = tl.log(level) * PER_LOG
    place = tl.where(place < 0, 0.0, tl.where(place > RUNGS - 1, RUNGS - 1.0, place))
    rung = tl.minimum(tl.where(place > 0, place, 0.0).to(tl.int32), RUNGS - 2)
    return rung, place - rung


@triton.jit
def _blend(above: tl.tensor, step: tl.tensor, share: tl.tensor) -> tl.tensor:
    return tl.load(above) * (1 - share) + tl.load(above + step) * share


@triton.jit
def _repeated(position: tl.tensor, size: tl.tensor, PERIOD: tl.constexpr) -> tl.tensor:
    """The pixel that stands at any position of an axis that repeats its outermost period."""
    before = PERIOD - 1 - (-1 - position) % PERIOD
    after = size - PERIOD + (position - size) % PERIOD
    return tl.where(position < 0, before, tl.where(position < size, position, after))


@triton.jit(do_not_specialize=["lanes", "height", "width", "filters_step"])
def _ladder_filter(
    out: tl.tensor,
    lanes: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    raw: tl.tensor,
    filters: tl.tensor,
    filters_step: tl.tensor,
    level: tl.tensor,
    RUNGS: tl.constexpr,
    PER_LOG: tl.constexpr,
    LAYERS: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    WINDOW: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Each pixel runs only the filters of its two rungs."""
    # Neighboring lanes lie a period apart, so that they mostly load the same weights.
    image, lane, exists = own_pixels(lanes, BLOCK)
    atoms, area = (width + COLUMNS - 1) // COLUMNS, height * width
    y, phase = lane // atoms // COLUMNS, lane // atoms % COLUMNS
    x = lane % atoms * COLUMNS + phase
    exists &= x < width
    pixel = y * width + tl.minimum(x, width - 1)
    rung, share = _place_on_ladder(tl.load(level + image * area + pixel), RUNGS, PER_LOG)

    LAYER: tl.constexpr = ROWS * COLUMNS * WINDOW * WINDOW
    OUTPUT: tl.constexpr = LAYERS * LAYER
    filters += image * filters_step
    filters += rung * (3 * OUTPUT) + (y % ROWS * COLUMNS + phase) * (WINDOW * WINDOW)
    sources: tl.tuple = ()
    for across in tl.static_range(WINDOW):
        sources += (_repeated(x + (across - WINDOW // 2), width, COLUMNS),)
    zero = tl.full((BLOCK,), 0, tl.float32)
    sums = (zero, zero, zero, zero, zero, zero)
    for line in range(LAYERS * WINDOW):
        layer, down = line // WINDOW, line % WINDOW
        row = _repeated(y + (down - WINDOW // 2), height, ROWS)
        readings = raw + (image * LAYERS + layer) * area + row * width
        taps = filters + (layer * LAYER + down * WINDOW)
        for across in tl.static_range(WINDOW):
            sums = _accumulate(sums, tl.load(readings + sources[across]), taps + across, OUTPUT)
    for color in tl.static_range(3):
        blended = sums[color] * (1 - share) + sums[color + 3] * share
        tl.store(out + (image * 3 + color) * area + pixel, blended, exists)


@triton.jit
def _accumulate(
    sums: tl.tuple, reading: tl.tensor, taps: tl.tensor, STEP: tl.constexpr
) -> tl.tuple:
    updated: tl.tuple = ()
    for output in tl.static_range(6):
        updated += (sums[output] + reading * tl.load(taps + output * STEP),)
    return updated


@triton.jit(do_not_specialize=["area", "means_step"])
def _scales(
    out: tl.tensor,
    area: tl.tensor,
    levels: tl.tensor,
    contrasts: tl.tensor,
    activities: tl.tensor,
    means: tl.tensor,
    means_step: tl.tensor,
    RUNGS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    image, pixel, exists = own_pixels(area, BLOCK)
    at = image * area + pixel
    level, activity = tl.load(levels + at), tl.load(activities + at)
    rung, share = _place_on_ladder(level, RUNGS, _RUNGS_PER_LOG)
    error = level * tl.sqrt(_blend(means + image * means_step + rung, 1, share))
    scale = tl.sqrt(error * error + _CONTRAST * tl.load(contrasts + at))
    out += 2 * image * area + pixel
    tl.store(out, error, exists)
    tl.store(out + area, scale * (activity / (activity + _FLAT * level * level)), exists)


@triton.jit
def _compressed(signal: tl.tensor) -> tl.tensor:
    return signal / (tl.abs(signal) / 8 + 1)


@triton.jit
def _less(colors: tl.tuple, others: tl.tuple) -> tl.tuple:
    return colors[0] - others[0], colors[1] - others[1], colors[2] - others[2]


@triton.jit
def _band(colors: tl.tuple, basis: tl.tensor, unit: tl.tensor, weights: tl.tuple) -> tl.tuple:
    """`colors` as luma and chroma, times `unit` and their `weights`, and compressed."""
    band: tl.tuple = ()
    for row in tl.static_range(3):
        band += (_compressed(dot_colors(colors, basis + 3 * row, 1) * (unit * weights[row])),)
    return band


@triton.jit(do_not_specialize=["area", "width", "rows", "columns", "variances_step", "means_step"])
def _features(
    out: tl.tensor,
    area: tl.tensor,
    raw: tl.tensor,
    explained: tl.tensor,
    noise: tl.tensor,
    levels: tl.tensor,
    contrasts: tl.tensor,
    details: tl.tensor,
    smooths: tl.tensor,
    smoothers: tl.tensor,
    smoothests: tl.tensor,
    departures: tl.tensor,
    variances: tl.tensor,
    means: tl.tensor,
    response: tl.tensor,
    light: tl.tensor,
    softness: tl.tensor,
    basis: tl.tensor,
    width: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    variances_step: tl.tensor,
    means_step: tl.tensor,
    RUNGS: tl.constexpr,
    LAYERS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    image, pixel, exists = own_pixels(area, BLOCK)
    phase, phases = pixel // width % rows * columns + pixel % width % columns, rows * columns
    at, colors_at = image * area + pixel, 3 * image * area + pixel
    level, per_light = tl.load(levels + at), 1 / tl.load(light)
    rung, share = _place_on_ladder(level, RUNGS, _RUNGS_PER_LOG)
    relative = _blend(means + image * means_step + rung, 1, share)
    error = level * tl.sqrt(relative)
    scale = tl.sqrt(error * error + _CONTRAST * tl.load(contrasts + at))
    smooth = load_colors(smooths + colors_at, area)
    smoother = load_colors(smoothers + colors_at, area)

    zero = tl.full((BLOCK,), 0, tl.float32)
    typical, surprise, unexplained, seen = zero, zero, (zero, zero, zero), (zero, zero, zero)
    for layer in tl.static_range(LAYERS):
        reading_at = (image * LAYERS + layer) * area + pixel
        reading, variance = tl.load(raw + reading_at), tl.load(noise + reading_at)
        deviation = tl.sqrt(variance * per_light * per_light + _MIN_VARIANCE * level * level)
        residual = (reading - tl.load(explained + reading_at)) * per_light / (deviation + scale)
        dye = load_colors(response + 3 * layer * phases + phase, phases)
        typical += deviation / LAYERS
        surprise += reading - (dye[0] * smooth[0] + dye[1] * smooth[1] + dye[2] * smooth[2])
        unexplained, seen = _add_times(unexplained, dye, residual), _add_times(seen, dye, per_light)

    features: tl.tuple = ()
    per_doubt = 4 / (scale + 2 * typical)
    for channel in tl.static_range(9):
        departure = tl.load(departures + (9 * image + channel) * area + pixel)
        features += (_compressed(departure * per_doubt),)
    features += _band(load_colors(details + colors_at, area), basis, 1 / scale, (1.0, 4.0, 4.0))
    features += _band(unexplained, basis, per_light, (1.5, 1.5, 1.5))
    features += _band(_less(smooth, smoother), basis, 1 / scale, (0.7, 2.5, 2.0))
    vast = _less(smoother, load_colors(smoothests + colors_at, area))
    features += _band(vast, basis, 1 / scale, (0.7, 3.0, 3.0))
    features += (_compressed(1.2 * surprise * per_light / (typical + scale)),)
    features += (dot_colors(seen, basis, 1) - 3**-0.5, dot_colors(seen, basis + 3, 1))
    features += (dot_colors(seen, basis + 6, 1),)
    features += (zero + tl.load(softness), zero + tl.load(softness + 1))
    brightness = level + (tl.abs(smooth[0]) + tl.abs(smooth[1]) + tl.abs(smooth[2])) / 3
    for color in tl.static_range(3):
        features += (2 * smooth[color] / brightness - 1,)
    features += (tl.log(1 + typical / scale) / 2 - 0.3,)
    variances += image * variances_step + rung * phases + phase
    for color in tl.static_range(3):
        by_color = _blend(variances + color * RUNGS * phases, phases, share)
        features += (0.8 * tl.sqrt(by_color / relative) - 0.8,)
    features += (tl.log(relative) / 4 + 1.4, tl.log(scale / error) - 0.3)

    # Four channels go out in one store of 16 bytes.
    out += at[:, None] * _FEATURES + tl.arange(0, 4)[None, :]
    for first in tl.static_range(0, _FEATURES, 4):
        even = tl.join(features[first], features[first + 2])
        odd = tl.join(features[first + 1], features[first + 3])
        tl.store(out + first, tl.reshape(tl.join(even, odd), (BLOCK, 4)), exists[:, None])


@triton.jit
def _add_times(sums: tl.tuple, colors: tl.tuple, factor: tl.tensor) -> tl.tuple:
    return sums[0] + colors[0] * factor, sums[1] + colors[1] * factor, sums[2] + colors[2] * factor
