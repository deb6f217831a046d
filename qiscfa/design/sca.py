"""Successive convex approximation (Elgendy and Chan 2020, eq. 33 and Algorithm 1).

The paper linearizes the squared chroma gain, which leaves a cone program. Linearizing the gain
itself leaves a linear one, in which a step changes two rows, so the simplex method restarts from
the last solution.
"""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple

import highspy
import numpy as np
import torch
from numpy import ndarray
from scipy import sparse

from qiscfa.design.constraints import LEAST_GAMMA_C, Constraints

_worker = threading.local()
_WORTH_FORKING = 12
_MOST_STEPS = 50
_CONVERGED = 1e-6
_OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_strategy": 4,  # Primal: the last solution stays nearly feasible.
    "primal_feasibility_tolerance": 1e-8,
}


class Start(NamedTuple):
    atom: ndarray
    lambda_rho: float
    gamma_l: float | None


class Optimum(NamedTuple):
    atom: ndarray
    history: tuple[float, ...]  # gamma_c after each step


def local_optima(
    constraints: Constraints, starts: Iterable[Start], lambda_l: float
) -> Iterator[Optimum]:
    """One optimum for each start, in order. It does not depend on the number of workers."""
    starts, workers, problem = list(starts), torch.get_num_threads(), (constraints, lambda_l)
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    pool: Executor
    # Threads lose time on the interpreter's lock, and a spawned process on importing torch.
    if can_fork and workers > 1 and len(starts) >= _WORTH_FORKING:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _prepare, problem)
    else:
        pool = ThreadPoolExecutor(workers, initializer=_prepare, initargs=problem)
    try:
        yield from pool.map(_climb, starts, chunksize=max(1, 64 // constraints.sites))
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare(constraints: Constraints, lambda_l: float) -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent process.
    _worker.program = _Program(constraints, lambda_l)


def _climb(start: Start) -> Optimum:
    return _worker.program.climb(start)


class _Program:
    """Columns: the atom, gamma_l, tau, and the positive part p of each carrier and each step d.

    Then |d| is 2 p - d, which needs half the columns of the usual split, and no equalities.
    """

    def __init__(self, constraints: Constraints, lambda_l: float) -> None:
        self.shape, self.count = (3, *constraints.size), 3 * constraints.sites
        self.directions = (
            constraints.planes[1:, 0, :: constraints.sites, None] / constraints.sites**0.5
        )
        self.used = np.broadcast_to(self.directions != 0, (2, 3, constraints.sites))
        free, banned = constraints.carriers
        bounded = constraints.tv_max is not None
        # Scaled so that the solver's tolerance on a row is small beside the bound on their sum.
        steps = constraints.steps * constraints.sites if bounded else constraints.steps[:0]
        split = np.vstack([free, steps])
        total = 2.0 * (np.arange(len(split)) >= len(free))[None]
        matrix = sparse.bmat(
            [
                [constraints.planes[0], np.tile([-1, 0], (constraints.sites, 1)), None],
                [banned, None, None],
                [np.where(abs(split) < 1e-12, 0, split), None, -sparse.eye(len(split))],
                [-steps.sum(0, keepdims=True), None, total],
            ],
            format="csr",
            dtype=float,
        )
        rows, columns = matrix.shape
        self.penalized = np.r_[: self.count, self.count + 2 : self.count + 2 + len(free)]
        self.rho = np.r_[-free.sum(0), np.full(len(free), 2.0)]
        chroma, column = self.used.reshape(2, -1).nonzero()
        self.places = (rows + chroma).tolist(), column.tolist()
        self.highs = highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        lower, upper = np.zeros(columns), np.full(columns, np.inf)
        upper[: self.count], lower[self.count + 1] = 1, -1
        highs.addVars(columns, lower, upper)
        highs.changeColsCost(2, np.arange(2) + self.count, np.array([-lambda_l, -1.0]))
        least = np.where(np.arange(rows) < constraints.sites + len(banned), 0, -np.inf)
        most = np.append(np.zeros(rows - 1), (constraints.tv_max or 0) * constraints.sites)
        highs.addRows(rows, least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        highs.addRows(2, np.zeros(2), np.full(2, np.inf), 0, [0, 0], [], [])
        for row in (rows, rows + 1):
            highs.changeCoeff(row, self.count + 1, -1.0)
        self.blank = highs.getLp()

    def climb(self, start: Start) -> Optimum:
        highs = self.highs
        highs.passModel(self.blank)  # Afresh, so that no start depends on the one before.
        highs.changeColsCost(len(self.rho), self.penalized, start.lambda_rho * self.rho)
        level = (0, np.sqrt(3)) if start.gamma_l is None else (start.gamma_l, start.gamma_l)
        highs.changeColBounds(self.count, *level)
        x, best = start.atom.ravel(), np.inf
        history: list[float] = []
        gain, slopes = self._tangents(x)
        while len(history) < _MOST_STEPS and gain > LEAST_GAMMA_C / 10:
            list(map(highs.changeCoeff, *self.places, slopes))
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            x, value = (
                np.array(highs.getSolution().col_value[: self.count]),
                highs.getObjectiveValue(),
            )
            gain, slopes = self._tangents(x)
            history.append(gain)
            if value > best - _CONVERGED:
                break
            best = value
        return Optimum(x.clip(0, 1).reshape(self.shape), tuple(history))

    def _tangents(self, x: ndarray) -> tuple[float, list[float]]:
        """gamma_c, and the nonzero entries of both chroma gains' gradients."""
        chromas = (self.directions * x.reshape(3, -1)).sum(1)
        gains = (chromas * chromas).sum(1) ** 0.5 + 1e-30
        slopes = self.directions * (chromas / gains[:, None])[:, None]
        return float(min(gains)), slopes[self.used].tolist()
