"""Decode images ahead of the computation, and gather those of one size into batches."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.errors import InputError, check_integer
from qiscfa.evaluation.protocol import Protocol

_AHEAD = 2
_LARGE_FILE = 2**24  # bytes
_MOST_IMAGES = 64
_CPU_PIXELS = 2**20  # Larger batches gain nothing on a CPU.
_BYTES_PER_PIXEL = 800  # Twice what the hungrier methods take.


class Scene(NamedTuple):
    path: Path
    pixels: Tensor
    seed: int


class Unusable(NamedTuple):
    path: Path
    reason: str


class BatchSize:
    """As many images as asked for, or as the device's free memory holds; fewer after a failure."""

    def __init__(self, device: torch.device, asked: int | None) -> None:
        self.most_images = _MOST_IMAGES if asked is None else check_integer("batch size", asked, 1)
        self.most_pixels = math.inf
        if asked is None:
            free = torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else None
            self.most_pixels = _CPU_PIXELS if free is None else free / _BYTES_PER_PIXEL

    def of(self, scene: Scene) -> int:
        return max(1, int(min(self.most_images, self.most_pixels / scene.pixels[0].numel())))

    def shrink_below(self, batch: list[Scene]) -> None:
        self.most_pixels = len(batch) // 2 * batch[0].pixels[0].numel()


def batches(
    paths: Sequence[Path], protocol: Protocol, size: BatchSize
) -> Iterator[list[Scene] | Unusable]:
    waiting: dict[tuple[int, ...], list[Scene]] = {}
    for scene in _decode_ahead(paths, protocol):
        if isinstance(scene, Unusable):
            yield scene
            continue
        shape, batch_size = tuple(scene.pixels.shape), size.of(scene)
        waiting.setdefault(shape, []).append(scene)
        if len(waiting[shape]) >= batch_size:
            yield waiting.pop(shape)
        elif sum(map(len, waiting.values())) >= 2 * batch_size:  # Many sizes must not pile up.
            yield waiting.pop(next(iter(waiting)))
    yield from waiting.values()


def _decode_ahead(paths: Sequence[Path], protocol: Protocol) -> Iterator[Scene | Unusable]:
    def load(path: Path) -> Scene | Unusable:
        try:
            pixels = protocol.load(path)
        except InputError as error:
            return Unusable(path, str(error))
        return Scene(path, pixels, protocol.noise_seed(pixels))

    with ThreadPoolExecutor(_AHEAD) as pool:
        pending: deque[Future[Scene | Unusable]] = deque()
        for path in paths:
            pending.append(pool.submit(load, path))
            # A large file is not decoded beside others, whose pixels would all be held at once.
            while len(pending) > (0 if _is_large(path) else _AHEAD):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _is_large(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > _LARGE_FILE
