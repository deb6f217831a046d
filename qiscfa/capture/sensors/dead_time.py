"""What a free-running SPAD counts in one gate, as a function of its mean number of electrons.

A detection blinds the SPAD for its dead time, and photons in that time do not prolong it (Ingle,
Velten and Gupta, "High Flux Passive Imaging with Single-Photon Sensors", 2019). The SPAD runs on
between gates, so a gate may open on a blind one. Times are shares of the gate.
"""

import functools
import math

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensors import gather_from_table

_NODES, _KNEE_NODES, _TERMS = 512, 192, 96
_REACH = 7  # In deviations of the count.
_RESOLVED = 1e-9  # The least share of the highest mean count that a table can tell from it.
_LOG_RATE, _LOGIT, _LOG_SLOPE, _LOG_FANO, _GROWTH = range(5)  # The rows of a table.


class DeadTimeCounts(FixedPrecision):
    """The moments of a gate's count, which stops at `depth`. They take and give float64."""

    table: Tensor

    def __init__(self, dead_time: float, depth: int) -> None:
        super().__init__()
        table = _tabulate(dead_time, depth)
        self.top = min(depth, 1 / dead_time)  # The mean count in endless light.
        self.lowest_rate, self.highest_rate = np.exp(table[_LOG_RATE, [0, -1]]).tolist()
        self.register_buffer("table", torch.from_numpy(table.copy()), persistent=False)

    def moments(self, rate: Tensor) -> tuple[Tensor, ...]:
        """The mean, its slope, the variance over the mean, and the slope of the log deviation."""
        inside = rate.clamp(self.lowest_rate, self.highest_rate)
        logit, log_slope, log_fano, growth = _interpolate(
            inside.log(), self.table[_LOG_RATE], self.table[_LOGIT:]
        )
        mean = self.top * logit.sigmoid() * (rate / self.lowest_rate).clamp(0, 1)
        return mean, log_slope.exp(), log_fano.exp(), growth / inside

    def invert(self, mean: Tensor) -> Tensor:
        """The rate that gives this mean count."""
        inside = mean.clamp_min(self.lowest_rate)
        logit = (inside / self.top).clamp_max(1 - _RESOLVED).logit()
        (log_rate,) = _interpolate(logit, self.table[_LOGIT], self.table[:_LOGIT])
        return log_rate.exp() * (mean / inside)


def chance_of_at_least(count: int, rate: ndarray, dead_time: float) -> ndarray:
    return (_excess(count - 1, rate, dead_time) - _excess(count, rate, dead_time)).clip(0, 1)


def _excess(count: ndarray | int, rate: ndarray, dead_time: float) -> ndarray:
    """E[max(N - count, 0)], for the count N of a counter that never stops.

    It is that of a Poisson count in the time that `count` detections leave live, times the share
    of all time that the SPAD is live.
    """
    from scipy import special

    live = np.maximum(rate * (1 - count * dead_time), 1e-300)
    excess = live * special.gammainc(count, live) - count * special.gammainc(count + 1, live)
    return excess / (1 + rate * dead_time)


@functools.lru_cache(maxsize=256)
def _tabulate(dead_time: float, depth: int) -> ndarray:
    top, rates = min(depth, 1 / dead_time), _rates(dead_time, depth)
    unlimited = rates / (1 + rates * dead_time)
    mean = unlimited - _excess(depth, rates, dead_time)

    # The count lies between `low` and `high`. The mean of (count - low)^2 is twice the trapezoid
    # sum of the excess over the whole counts there, of which a wide range needs only a sample.
    reach = _REACH * (1 + np.sqrt(rates / (1 + rates * dead_time) ** 3))
    low = np.floor(np.minimum(unlimited, depth) - reach).clip(0)
    high = np.ceil(unlimited + reach).clip(None, depth)
    step = ((high - low) / _TERMS).clip(1)
    counts = np.minimum(low + step * np.arange(_TERMS + 1)[:, None], high)
    excess = _excess(counts, rates, dead_time)
    excess -= excess[-1]
    variance = step * (2 * excess.sum(0) - excess[0]) - excess[0] ** 2

    resolved = np.logical_and.accumulate((mean < top * (1 - _RESOLVED)) & (variance > 0))
    rates, mean, variance = rates[resolved], mean[resolved], variance[resolved]
    log_rate, logit = np.log(rates), np.log(mean / (top - mean))
    slope = np.gradient(logit, log_rate) * mean * (1 - mean / top) / rates
    growth = np.gradient(np.log(variance), log_rate) / 2
    return np.stack([log_rate, logit, np.log(slope), np.log(variance / mean), growth])


def _rates(dead_time: float, depth: int) -> ndarray:
    """Even steps of the logarithm, and finer ones where the counter fills."""
    lowest, highest = 1e-6 * min(1, 1 / dead_time), 1 / (_RESOLVED * dead_time)
    deviation = 2 + math.sqrt(depth) * max(0, 1 - depth * dead_time)
    means = depth + deviation * np.linspace(-_REACH, _REACH, _KNEE_NODES)
    means = means[(means > depth / 2) & (means * dead_time < 0.99)]
    knee = means / (1 - means * dead_time)
    if len(knee) < 2:
        return np.geomspace(lowest, highest, 2 * _NODES)
    below, above = (
        np.geomspace(lowest, knee[0], _NODES),
        np.geomspace(knee[-1], highest, _NODES // 4),
    )
    return np.concatenate([below[:-1], knee, above[1:]])


def _interpolate(at: Tensor, nodes: Tensor, rows: Tensor) -> list[Tensor]:
    """Each row's value, along straight lines between the rising `nodes`."""
    above = torch.searchsorted(nodes, at.detach().contiguous()).clamp(1, len(nodes) - 1)

    def ends(row: Tensor) -> tuple[Tensor, Tensor]:
        return gather_from_table(row, above - 1), gather_from_table(row, above)

    first, last = ends(nodes)
    share = (at - first) / (last - first)
    return [torch.lerp(*ends(row), share) for row in rows]
