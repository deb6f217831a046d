"""Decode images ahead of the computation, and gather those of one size into batches."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from torch import Tensor

from qiscfa.errors import InputError
from qiscfa.evaluation.protocol import Protocol

_AHEAD = 2


class Scene(NamedTuple):
    path: Path
    pixels: Tensor
    seed: int


class Unusable(NamedTuple):
    path: Path
    reason: str


def batches(
    paths: Sequence[Path], protocol: Protocol, batch_size: int
) -> Iterator[list[Scene] | Unusable]:
    waiting: dict[tuple[int, ...], list[Scene]] = {}
    for scene in _decode_ahead(paths, protocol):
        if isinstance(scene, Unusable):
            yield scene
            continue
        shape = tuple(scene.pixels.shape)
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
            if len(pending) > _AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
