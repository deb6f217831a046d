"""Compile CPU kernels with numba, and spread them over torch's number of threads."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import torch

_PIECES_PER_THREAD = 4


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk where that is possible."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One pool a process, because threads do not survive the fork of a DataLoader worker.
    # numba's own parallel loops abort the program in that case.
    return ThreadPoolExecutor(max_workers=os.cpu_count(), thread_name_prefix="qiscfa")


def spread(work: Callable[[int, int], Any], count: int, grain: int = 1) -> list[Any]:
    """Call `work(start, stop)` on pieces of `range(count)`; return the results in order."""
    threads = torch.get_num_threads()
    pieces = min(threads * _PIECES_PER_THREAD, count // grain)
    if threads == 1 or pieces <= 1:
        return [work(0, count)]
    results: list[Any] = [None] * pieces
    waiting = iter(range(pieces))

    def drain() -> None:
        for piece in waiting:
            results[piece] = work(count * piece // pieces, count * (piece + 1) // pieces)

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(threads, pieces) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results
