"""A sensor that is read in blocks of frames: its draws, its estimates and its noise."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from qiscfa.capture.sensors.base import GaussianSensor, IdealSensor, Sensor, settings_key
from qiscfa.capture.sensors.brackets import BracketedSensor
from qiscfa.capture.sensors.cmos import CmosSensor
from qiscfa.capture.sensors.counter import CounterSensor
from qiscfa.capture.sensors.few_frames import FEW_FRAMES
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.capture.sensors.quanta import QuantaSensor
from qiscfa.errors import InputError
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import constant
from qiscfa.sensor_options import MAX_COUNTS

Module = TypeVar("Module", bound=nn.Module)

_SUMS_FRAMES = (QuantaSensor, CounterSensor)  # The others are read once for each block.
_SEED_STRIDE = 0x3C6EF372FE94F82B  # Between the draws of one burst.
_variants = TensorCache(32)


def check_sensor(sensor: Any) -> None:
    if isinstance(sensor, BracketedSensor):
        raise InputError("a burst cannot divide a BracketedSensor into blocks; give it one gate")
    if not isinstance(sensor, (*_SUMS_FRAMES, CmosSensor, IdealSensor)):
        raise InputError(
            f"a burst cannot divide a {type(sensor).__name__} into blocks; it takes a "
            "QuantaSensor, CounterSensor, CmosSensor, GaussianSensor or IdealSensor"
        )


def divide_frames(sensor: Sensor, blocks: int) -> list[int]:
    """The frames of each block, which differ by at most 1. No block is empty."""
    frames = sensor.frames if isinstance(sensor, PhotonSensor) else blocks
    blocks = min(blocks, frames)
    edges = [(2 * block * frames + blocks) // (2 * blocks) for block in range(blocks + 1)]
    return [last - first for first, last in itertools.pairwise(edges)]


def edited(module: Module, **settings: Any) -> Module:
    """A copy with other settings. It shares the tensors and the stages, so gradients reach them."""
    twin = object.__new__(type(module))
    vars(twin).update(vars(module))
    for table in ("_parameters", "_buffers", "_modules"):
        vars(twin)[table] = dict(vars(module)[table])
    for name, value in settings.items():
        setattr(twin, name, value)
    return twin


def _variant(sensor: Sensor, **settings: Any) -> Sensor:
    """`edited`, remembered, since a sensor's tables take milliseconds to make."""
    tensors = [*sensor.parameters(), *sensor.buffers()]
    key = id(sensor), settings_key(sensor), settings
    return _variants.get(lambda: (edited(sensor, **settings), sensor), tensors, key)[0]


def block_sensor(sensor: Sensor, frames: int, total: int) -> Sensor:
    """The sensor for `frames` of a burst's `total` frames."""
    if isinstance(sensor, PhotonSensor):
        return _variant(sensor, frames=frames)
    if isinstance(sensor, GaussianSensor):
        return _variant(sensor, sigma=sensor._bounded("sigma") * math.sqrt(total / frames))
    return sensor


def summed_sensor(sensor: Sensor, blocks: int) -> Sensor:
    """The sensor whose noise is that of all blocks together, once its hot pixels are filled."""
    settings: dict[str, Any] = {}
    if isinstance(sensor, CmosSensor):
        settings["read_noise"] = sensor.read_noise * math.sqrt(blocks)
        settings["full_well"] = min(sensor.full_well * blocks, MAX_COUNTS)
    if isinstance(sensor, PhotonSensor) and sensor.pattern.has_hot_pixels:
        settings["hot_fraction"] = 0.0
    return _variant(sensor, **settings) if settings else sensor


def draw_blocks(
    sensor: Sensor, frames: Sequence[int], exposures: Iterable[Tensor], instants: int, seeds: Tensor
) -> Tensor:
    """The readings (B, n, S, H, W) of blocks of `frames`, for one of `seeds` (B,) for each burst.

    The `exposures` (B, S, H, W) are those of so many `instants`, spread evenly over the burst.
    Frames that see the same instant are drawn together, so each block's sum is exact.
    """
    total, sums_frames = sum(frames), isinstance(sensor, _SUMS_FRAMES)
    edges = list(itertools.accumulate(frames, initial=0))
    if sums_frames:  # Each frame sees the instant that holds its middle.
        changes = ((2 * k * total + instants - 1) // (2 * instants) for k in range(instants))
        cuts = sorted({*edges, *changes})
    else:
        cuts = edges
    if sums_frames and instants <= total:
        means = _held(exposures, instants, cuts)
    else:
        means = _averaged(exposures, instants, cuts)

    @functools.cache
    def drawing(length: int) -> Sensor:
        part = block_sensor(sensor, length, total)
        # The correction of a few frames' gradient holds only for counts that are not summed.
        return edited(part, _few_frames=None) if isinstance(part, QuantaSensor) else part

    blocks: list[Tensor] = []
    for draw, ((first, last), mean) in enumerate(zip(itertools.pairwise(cuts), means, strict=True)):
        counts = drawing(last - first)(mean, generator=seeds + draw * _SEED_STRIDE % 2**61)
        blocks.append(counts if first == edges[len(blocks)] else blocks.pop() + counts)
    return torch.stack(blocks, 1)


def _held(exposures: Iterable[Tensor], instants: int, cuts: list[int]) -> Iterator[Tensor]:
    """For each run of frames between `cuts`, the instant that holds its middle."""
    middles = [
        (first + last) * instants // (2 * cuts[-1]) for first, last in itertools.pairwise(cuts)
    ]
    for instant, exposure in enumerate(exposures):
        yield from itertools.repeat(exposure, middles.count(instant))


def _averaged(exposures: Iterable[Tensor], instants: int, cuts: list[int]) -> Iterator[Tensor]:
    """For each run of frames between `cuts`, the mean of the instants that it overlaps."""
    # Times are whole numbers here: a frame lasts `instants`, and an instant lasts `cuts[-1]`.
    remaining, now, instant_end = iter(exposures), 0, 0
    for first, last in itertools.pairwise(cut * instants for cut in cuts):
        mean: Any = 0
        while now < last:
            if now == instant_end:
                exposure, instant_end = next(remaining), instant_end + cuts[-1]
            step = min(last, instant_end) - now
            mean, now = mean + exposure * (step / (last - first)), now + step
        yield mean


def estimate_sum(sensor: Sensor, counts: Tensor, frames: Sequence[int]) -> Tensor:
    """The exposure (B, S, H, W) from all of `counts` (B, n, S, H, W), as if nothing moved."""
    if not isinstance(sensor, PhotonSensor):
        return counts.mean(1)
    total = counts.sum(1, dtype=torch.promote_types(counts.dtype, torch.float32))
    return block_sensor(sensor, sum(frames), sum(frames)).estimate(total)


def estimate_blocks(sensor: Sensor, counts: Tensor, frames: Sequence[int]) -> Tensor:
    """The exposure of each block of `counts` (B, n, S, H, W), in the same shape.

    The sensor's estimate of few frames has no bias, except that a block in which every frame is
    full says only that the light was at least so strong. Such a block is raised by what its group
    of blocks shows to be missing, and a full group by what the whole burst shows.
    """
    total = sum(frames)
    sensors = {length: block_sensor(sensor, length, total) for length in set(frames)}
    blocks = list(zip(counts.unbind(1), frames, strict=True))
    exposures = torch.stack([sensors[length].estimate(each) for each, length in blocks], 1)
    if not isinstance(sensor, QuantaSensor):
        return exposures

    lengths = constant(tuple(frames), exposures)[:, None, None, None]
    is_full = counts >= lengths * sensor.jot.top
    if not is_full.any():
        return exposures

    def raised(exposures: Tensor, is_full: Tensor, group: slice) -> Tensor:
        whole = estimate_sum(sensor, counts[:, group], frames[group]) * sum(frames[group])
        found = torch.einsum("bnshw,n->bshw", exposures, lengths[group].flatten())
        full_frames = torch.where(is_full, lengths[group], 0).sum(1).clamp_min(1)
        return exposures.addcmul(is_full, ((whole - found).relu() / full_frames)[:, None])

    # A group has so few frames that its own estimate has no bias either, unless it too is full.
    size = max(1, (FEW_FRAMES - 1) // max(frames))
    if size > 1:
        groups = [slice(first, first + size) for first in range(0, len(frames), size)]
        parts = list(zip(exposures.split(size, 1), is_full.split(size, 1), groups, strict=True))
        exposures = torch.cat([raised(*part) for part in parts], 1)
        is_full = torch.cat([full.all(1, keepdim=True).expand_as(full) for _, full, _ in parts], 1)
    return raised(exposures, is_full, slice(None))
