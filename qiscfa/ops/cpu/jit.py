"""Compile CPU kernels with numba, and spread them over torch's number of threads."""

import ctypes
import functools
import math
import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
import torch

from qiscfa.ops.cpu.disk_cache import cache_for

_ROUNDS = 3
_SHARE = 0.72  # Of the work that is left, in each round.


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk where that is possible."""
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    compiled: Any = numba.njit(**options)(function)
    if compiled is function:
        raise RuntimeError("numba's configuration turns its compiler off")
    compiled._cache = cache_for(function)  # `cache=True` sets this to numba's own cache.
    return compiled


def kernel_without_refcounts(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It counts no references, which would cost more than a row."""
    return kernel(function, _nrt=False)


def parallel_for(work: Callable[[int, int], Any], count: int, grain: int = 1) -> list[Any]:
    """Call `work(start, stop)` on pieces of `range(count)`; return the results in order."""
    threads = torch.get_num_threads()
    cuts = _cuts(count, grain, threads)
    pieces = len(cuts) - 1
    if pieces <= 1:
        return [work(0, count)]
    results: list[Any] = [None] * pieces
    failures: list[BaseException] = []
    waiting = iter(range(pieces))

    def drain(_: object = None) -> None:
        try:
            for piece in waiting:
                results[piece] = work(cuts[piece], cuts[piece + 1])
        except BaseException as error:
            failures.append(error)

    _run_on_threads(drain, threads)
    if failures:
        raise failures[0]
    return results


@functools.lru_cache(maxsize=256)
def _cuts(count: int, grain: int, threads: int) -> list[int]:
    """Large pieces first and small ones last: the calls are few, and the threads end together."""
    if threads == 1:
        return [0, count]
    cuts = [0]
    for share in (*[_SHARE] * (_ROUNDS - 1), 1.0):
        size = max(grain, math.ceil(share * (count - cuts[-1]) / threads))
        cuts += [min(count, cuts[-1] + size * (piece + 1)) for piece in range(threads)]
    return sorted(set(cuts))


def _run_on_threads(job: Callable[..., None], threads: int) -> None:
    # numba's own parallel loops are no option: they abort in a forked DataLoader worker.
    if (start_team := _openmp_entry()) is not None:
        start_team(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(job), None, threads, 0)
        return
    helpers = [threading.Thread(target=job) for _ in range(threads - 1)]
    for helper in helpers:
        helper.start()
    job()
    for helper in helpers:
        helper.join()


@functools.cache
def _openmp_entry() -> Any:
    """Torch's own threads spin after each operation, so it is best to give the work to them."""
    if sys.platform != "linux":
        return None
    return getattr(ctypes.CDLL(None), "GOMP_parallel", None)
