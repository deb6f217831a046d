"""The CPU kernels for the periodic filter. They work on three output channels at a time."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from qiscfa.ops.cpu.buffers import empty
from qiscfa.ops.cpu.jit import kernel, kernel_without_refcounts, parallel_for
from qiscfa.ops.cpu.packing import Packed, Packer, packer
from qiscfa.ops.cpu.simd import LANES, load, zeros
from qiscfa.ops.cpu.strips import (
    GROUPS,
    STRIP,
    accumulate,
    accumulate_three,
    aligned_zeros,
    copy_run,
    grain,
    load_groups,
    load_strip,
    load_sum,
    load_three,
    sources,
    split_by_image,
    store_groups,
    store_twelve,
)


def run_filter(image: ndarray, weight: ndarray, rows: int, columns: int) -> ndarray:
    source_rows = sources(image.shape[2], weight.shape[-2] // 2, rows)
    source_columns = sources(image.shape[3], weight.shape[-1] // 2, columns)
    return correlate(image, weight, source_rows, source_columns)


def run_filter_twice(
    image: ndarray, down: ndarray, across: ndarray, rows: int, columns: int
) -> ndarray:
    """A filter one column wide, then one a row high. What lies between them stays in the cache."""
    batch, _, height, width = image.shape
    out = empty((batch, across.shape[-6], height, width))
    maps = (
        sources(height, down.shape[-2] // 2, rows),
        sources(width, across.shape[-1] // 2, columns),
    )
    packers = packer(down, width, may_stack=False), packer(across, width)
    work = functools.partial(_filter_strips_twice, image, *maps)
    _spread_strips(work, packers, out, by_image=7 in (down.ndim, across.ndim))
    return out


def ladder_filter(raw: ndarray, filters: ndarray, level: ndarray, ratio: float) -> ndarray:
    """Blend the rungs' filters. A run of pixels takes only those that count somewhere in it."""
    batch, _, height, width = raw.shape
    outputs, _, rows, columns, tall, wide = filters.shape[-6:]
    out, rungs = empty((batch, 3, height, width)), outputs // 3
    maps = sources(height, tall // 2, rows), sources(width, wide // 2, columns)
    with np.errstate(all="ignore"):
        logs = np.log(level[:, 0], out=empty((batch, height, width)))
    packers = [packer(np.ascontiguousarray(f), width) for f in np.split(filters, rungs, -6)]

    def packed_rungs(b: int) -> Any:
        return tuple(packed(b) for packed in packers)

    work = functools.partial(_blend_strips, raw, *maps, logs, np.float32(-1 / math.log(ratio)))
    _spread_strips(work, (packed_rungs,), out, by_image=filters.ndim == 7)
    return out


def correlate(image: ndarray, weight: ndarray, rows: ndarray, columns: ndarray) -> ndarray:
    """Filter the image whose padded axes show these `rows` and `columns`."""
    height, width = len(rows) - weight.shape[-2] + 1, len(columns) - weight.shape[-1] + 1
    out = empty((image.shape[0], weight.shape[-6], height, width))
    work = functools.partial(_filter_strips, image, rows, columns)
    _spread_strips(work, (packer(weight, width),), out, by_image=weight.ndim == 7)
    return out


def _spread_strips(
    work: Callable[..., None], packers: tuple[Packer, ...], out: ndarray, by_image: bool
) -> None:
    batch, _, height, width = out.shape
    strips = -(-height // STRIP)

    def run(start: int, stop: int) -> None:
        for b, first, last in (
            split_by_image(start, stop, strips) if by_image else [(0, start, stop)]
        ):
            work(*(packed(b) for packed in packers), out, first, last)

    parallel_for(run, batch * strips, grain(width))


@kernel_without_refcounts
def _filter_run(
    strip: ndarray, top: int, packed: Packed, y: int, length: int, out: ndarray, to: int, gap: int
) -> None:
    """Filter `length` pixels of row `y`, and some beyond. The outputs are written `gap` apart."""
    m, stride = y % len(packed.spans), packed.stride
    spans, lanes = packed.spans[m], packed.lanes[m]
    offsets, opposites = packed.offsets[m, 0], packed.offsets[m, 1]
    vectors, most, outputs, _ = lanes.shape
    step, triples = outputs * LANES, outputs - outputs % 3
    for left in range(0, length, GROUPS * stride):
        for vector in range(vectors):
            x = left + vector * LANES
            one = top + x  # Where each of the four groups starts in the strip.
            two, three, four = one + stride, one + 2 * stride, one + 3 * stride
            for o in range(0, triples, 3):
                a = b = c = d = (zeros(), zeros(), zeros())
                at = vector * most * step + o * LANES
                taps = max(spans[o, 1], spans[o + 1, 1], spans[o + 2, 1])
                if packed.is_mirrored:
                    for tap in range(taps):
                        weights = load_three(lanes, at + tap * step, LANES)
                        near, far = offsets[tap], opposites[tap]
                        a = accumulate_three(load_sum(strip, one + near, one + far), weights, a)
                        b = accumulate_three(load_sum(strip, two + near, two + far), weights, b)
                        c = accumulate_three(load_sum(strip, three + near, three + far), weights, c)
                        d = accumulate_three(load_sum(strip, four + near, four + far), weights, d)
                else:
                    for tap in range(taps):
                        weights, near = load_three(lanes, at + tap * step, LANES), offsets[tap]
                        a = accumulate_three(load(strip, one + near), weights, a)
                        b = accumulate_three(load(strip, two + near), weights, b)
                        c = accumulate_three(load(strip, three + near), weights, c)
                        d = accumulate_three(load(strip, four + near), weights, d)
                store_twelve(out, to + o * gap + x, stride, gap, (a, b, c, d))
            for o in range(triples, outputs):
                sums = (zeros(), zeros(), zeros(), zeros())
                at = vector * most * step + o * LANES
                for tap in range(spans[o, 0], spans[o, 1]):
                    weight = load(lanes, at + tap * step)
                    sums = accumulate(weight, load_groups(strip, one + offsets[tap], stride), sums)
                    if packed.is_mirrored:
                        pixels = load_groups(strip, one + opposites[tap], stride)
                        sums = accumulate(weight, pixels, sums)
                store_groups(out, to + o * gap + x, stride, sums)


@kernel_without_refcounts
def _filter_row(
    strip: ndarray,
    top: int,
    packed: Packed,
    y: int,
    width: int,
    spare: ndarray,
    out: ndarray,
    to: int,
    gap: int,
    count: int,
) -> None:
    """Write the first `count` outputs. A run that would overshoot goes by way of `spare`."""
    block, pitch = GROUPS * packed.stride, packed.pitch
    direct = max(width - LANES, 0) // block * block if count == packed.lanes.shape[3] else 0
    _filter_run(strip, top, packed, y, direct, out, to, gap)
    _filter_run(strip, top + direct, packed, y, width - direct, spare, np.intp(0), pitch)
    for o in range(count):
        copy_run(spare, o * pitch, out, to + o * gap + direct, width - direct)


@kernel
def _filter_strips(
    image: ndarray,
    rows: ndarray,
    columns: ndarray,
    packed: Packed,
    out: ndarray,
    start: int,
    stop: int,
) -> None:
    _, outputs, height, width = out.shape
    inputs, halo, strips = image.shape[1], len(rows) - height, -(-height // STRIP)
    stack, pitch = packed.lanes.shape[3] // outputs, packed.pitch
    strip = aligned_zeros((STRIP + halo if halo else 1, inputs, pitch))
    spare, flat_out = aligned_zeros((stack * outputs * pitch,)), out.reshape(-1)
    gap = width if stack > 1 else height * width
    for task in range(start, stop):
        b, first = task // strips, task % strips * STRIP
        last = min(first + STRIP, height)
        load_strip(image[b], rows[first : first + halo], columns, strip)
        strip[last - first + halo : last - first + halo + stack - 1] = 0
        for y in range(first, last, stack):
            line, count = y - first if halo else 0, min(stack, last - y)
            load_strip(image[b], rows[y + halo : y + halo + count], columns, strip[line + halo :])
            top, to = line * inputs * pitch, (b * outputs * height + y) * width
            _filter_row(strip, top, packed, y, width, spare, flat_out, to, gap, count * outputs)


@kernel
def _blend_strips(
    image: ndarray,
    rows: ndarray,
    columns: ndarray,
    logs: ndarray,
    rungs_per_log: float,
    rungs: tuple[Packed, ...],
    out: ndarray,
    start: int,
    stop: int,
) -> None:
    """`logs` (B, H, W) are those of each pixel's level."""
    _, _, height, width = out.shape
    inputs, halo, strips = image.shape[1], len(rows) - height, -(-height // STRIP)
    run, pitch = GROUPS * rungs[0].stride, rungs[0].pitch
    strip = aligned_zeros((STRIP + halo, inputs, pitch))
    filtered, blended = aligned_zeros((3 * pitch,)), aligned_zeros((3 * pitch,))
    places, shares = aligned_zeros((pitch,)), aligned_zeros((pitch,))
    used, flat_out = np.empty(-(-width // run), np.uint32), out.reshape(-1)
    for task in range(start, stop):
        b, first = task // strips, task % strips * STRIP
        last = min(first + STRIP, height)
        load_strip(image[b], rows[first : last + halo], columns, strip)
        for y in range(first, last):
            needed = _place_row(logs[b, y], rungs_per_log, len(rungs), places, run, used)
            blended[:] = 0
            top = (y - first) * inputs * pitch
            for rung in range(len(rungs)):
                if needed >> rung & 1:
                    _filter_used_runs(strip, top, rungs[rung], y, width, used, rung, filtered)
                    _add_rung(places, rung, filtered, shares, blended)
            for channel in range(3):
                to = ((b * 3 + channel) * height + y) * width
                copy_run(blended, channel * pitch, flat_out, to, width)


@kernel_without_refcounts
def _place_row(
    logs: ndarray, rungs_per_log: float, rungs: int, places: ndarray, run: int, used: ndarray
) -> int:
    """Find each pixel's place on the ladder, and return the rungs that the row needs as bits.

    Bit r of `used` says that a run needs rung r.
    """
    top, needed = np.float32(rungs - 1), 0
    for x in range(len(logs)):
        place = logs[x] * rungs_per_log
        places[x] = np.float32(0) if place < 0 else top if place > top else place
    for n in range(len(used)):
        bits = np.uint32(0)
        for x in range(min(run, len(logs) - n * run)):
            place = places[np.uintp(n * run + x)]
            above = np.uint32(np.int32(place if place > 0 else np.float32(0)))  # NaN takes rung 0.
            bits = np.uint32(bits | np.uint32(np.uint32(3) << above))
        used[n], needed = bits, needed | int(bits)
    return needed


@kernel_without_refcounts
def _filter_used_runs(
    strip: ndarray,
    top: int,
    packed: Packed,
    y: int,
    width: int,
    used: ndarray,
    rung: int,
    out: ndarray,
) -> None:
    """Filter those runs of a row that need `rung`."""
    run, n = GROUPS * packed.stride, 0
    while n < len(used):
        left = n * run
        while n < len(used) and used[n] >> rung & 1:
            n += 1
        if n * run > left:
            length = min(n * run, width) - left
            _filter_run(strip, top + left, packed, y, length, out, left, packed.pitch)
        n += 1


@kernel_without_refcounts
def _add_rung(
    places: ndarray, rung: int, filtered: ndarray, shares: ndarray, blended: ndarray
) -> None:
    """Add a rung's share of a `filtered` row of three channels. Where it is 0, the row is stale."""
    for x in range(len(places)):
        share = np.float32(1) - abs(places[x] - np.float32(rung))
        shares[x] = np.float32(0) if share < 0 else share
    for channel in range(3):
        for x in range(len(places)):
            at = np.uintp(channel * len(places) + x)  # Unsigned, so that the loop uses vectors.
            blended[at] += shares[x] * filtered[at] if shares[x] != 0 else np.float32(0)


@kernel
def _filter_strips_twice(
    image: ndarray,
    rows: ndarray,
    columns: ndarray,
    down: Packed,
    across: Packed,
    out: ndarray,
    start: int,
    stop: int,
) -> None:
    _, outputs, height, width = out.shape
    inputs, halo, strips = image.shape[1], len(rows) - height, -(-height // STRIP)
    planes, margin, unpadded = down.lanes.shape[3], (len(columns) - width) // 2, np.arange(width)
    strip, between = (
        aligned_zeros((STRIP + halo, inputs, down.pitch)),
        aligned_zeros((1, planes, across.pitch)),
    )
    spare = aligned_zeros((max(planes * down.pitch, outputs * across.pitch),))
    flat_between, flat_out = between.reshape(-1), out.reshape(-1)
    for task in range(start, stop):
        b, first = task // strips, task % strips * STRIP
        last = min(first + STRIP, height)
        load_strip(image[b], rows[first : last + halo], unpadded, strip)
        for y in range(first, last):
            top = (y - first) * inputs * down.pitch
            _filter_row(
                strip, top, down, y, width, spare, flat_between, margin, across.pitch, planes
            )
            for plane, left in np.ndindex(planes, margin):
                for x in (left, left + margin + width):
                    between[0, plane, x] = between[0, plane, margin + columns[x]]
            to = (b * outputs * height + y) * width
            _filter_row(
                between, np.intp(0), across, y, width, spare, flat_out, to, height * width, outputs
            )
