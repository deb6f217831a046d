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
from qiscfa.ops.draft import RUNG_RATIO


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


def ladder_filter(raw: ndarray, filters: ndarray, level: ndarray) -> ndarray:
    """Blend the rungs' filters. A run of pixels takes only those that count somewhere in it."""
    batch, _, height, width = raw.shape
    outputs, _, rows, columns, tall, wide = filters.shape[-6:]
    out, rungs = empty((batch, 3, height, width)), outputs // 3
    maps = sources(height, tall // 2, rows), sources(width, wide // 2, columns)
    with np.errstate(all="ignore"):
        places = np.log(level[:, 0], out=empty((batch, height, width)))
    places *= -1 / math.log(RUNG_RATIO)
    places.clip(0, rungs - 1, out=places)
    packers = [packer(np.ascontiguousarray(f), width) for f in np.split(filters, rungs, -6)]

    def packed_rungs(b: int) -> Any:
        return tuple(packed(b) for packed in packers)

    work = functools.partial(_blend_strips, raw, *maps, places)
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
    places: ndarray,
    rungs: tuple[Packed, ...],
    out: ndarray,
    start: int,
    stop: int,
) -> None:
    """`places` (B, H, W) says where each pixel lies on the ladder, from 0 to the last rung."""
    _, _, height, width = out.shape
    inputs, halo, strips = image.shape[1], len(rows) - height, -(-height // STRIP)
    run, pitch = GROUPS * rungs[0].stride, rungs[0].pitch
    strip, spare = aligned_zeros((STRIP + halo, inputs, pitch)), aligned_zeros((3 * pitch,))
    shares, runs = np.empty(pitch, np.float32), -(-width // run)
    lowest, highest = np.empty((2, STRIP, runs), np.float32)
    for task in range(start, stop):
        b, first = task // strips, task % strips * STRIP
        last = min(first + STRIP, height)
        load_strip(image[b], rows[first : last + halo], columns, strip)
        _start_blend(places[b, first:last], run, out[b, :, first:last], lowest, highest)
        for rung in range(len(rungs)):  # The outer loop, so that a filter stays in the cache.
            packed = rungs[rung]
            for line, n in np.ndindex(last - first, runs):
                if lowest[line, n] < rung + 1 and highest[line, n] > rung - 1:
                    y, left, count = first + line, n * run, min(run, width - n * run)
                    top = line * inputs * pitch + left
                    _filter_run(strip, top, packed, y, count, spare, np.intp(0), pitch)
                    _add_rung(places, rung, spare, shares, out, b, y, left, count)


@kernel_without_refcounts
def _start_blend(
    places: ndarray, run: int, out: ndarray, lowest: ndarray, highest: ndarray
) -> None:
    """Find the range of each run's places, and clear `out`. A place of NaN makes it NaN."""
    height, width = places.shape
    for y in range(height):
        for n in range(-(-width // run)):
            low, high = np.float32(np.inf), np.float32(-np.inf)
            for x in range(n * run, min((n + 1) * run, width)):
                place = places[y, np.uintp(x)]
                low, high = place if place < low else low, place if place > high else high
            lowest[y, n], highest[y, n] = low, high
        for channel in range(3):
            for x in range(width):
                out[channel, y, x] = np.float32(0) * places[y, x]


@kernel_without_refcounts
def _add_rung(
    places: ndarray,
    rung: int,
    filtered: ndarray,
    shares: ndarray,
    out: ndarray,
    b: int,
    y: int,
    left: int,
    count: int,
) -> None:
    """Add a rung's share of `filtered`, the three channels of a run that starts at `left`."""
    for x in range(count):  # Unsigned indices let these loops use vectors.
        distance = abs(places[b, y, np.uintp(left + x)] - np.float32(rung))
        shares[x] = max(np.float32(1) - distance, np.float32(0))
    for channel in range(3):
        at = channel * len(shares)
        for x in range(count):
            out[b, channel, y, np.uintp(left + x)] += shares[x] * filtered[np.uintp(at + x)]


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
