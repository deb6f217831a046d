"""The rate from a jot's count over few frames, where the inverse of the mean is biased."""

import math
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.capture.sensors.jots import SimpleJot, make_jot
from qiscfa.capture.sensors.surrogate_gradient import look_up_with_slope
from qiscfa.errors import warn_input
from qiscfa.ops.estimate import look_up
from qiscfa.ops.multilevel_counts import MIN_MOMENT_RATE, multilevel_gradient
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensors import gather_from_table
from qiscfa.runtime.torch_private import outside_transforms

FEW_FRAMES = 64  # From here on, the inverse's bias is far below its noise.
_DIM = 1e-4  # A rate at which every jot's response is still a straight line.
_CORRECTIONS = 3
_NODES = 4096
_MIN_VARIANCE = 1e-11  # Above the rounding of `_count_chances`.
_MARK = "qiscfa.few_frames"  # On the node of the autograd graph that made few-frame counts.


class FewFrames(FixedPrecision):
    """A jot's estimate for each count, and a gradient that follows the expected loss.

    The counts' own gradient matches their mean and variance. Through an estimate this far from
    linear, that would miss the estimate's mean and variance by up to half. So the counts carry a
    `_missing_slope`: a tensor of zeros whose derivative by the light is the difference. A crop or
    an edit of the counts leaves it behind, and `invert` then warns.
    """

    by_count: Tensor  # The estimated rate, and its slope: (2, frames * top + 1)
    moments: Tensor  # Of that estimate over the rate, as `multilevel_gradient` takes them.

    @on_the_host()
    @outside_transforms()
    def __init__(self, jot: SimpleJot, frames: int) -> None:
        super().__init__()
        if any(not table.is_cpu for table in jot.buffers()):
            jot = make_jot(jot.threshold, jot.top.bit_length(), jot.read_noise)
        rates = _rates_by_count(jot, frames)
        self._design = jot.threshold, jot.top, jot.read_noise, frames
        self._step = math.log(jot.highest_rate / MIN_MOMENT_RATE) / (_NODES - 1)
        by_count = torch.from_numpy(np.stack([rates, np.gradient(rates)]))
        moments = torch.from_numpy(_moments(jot, frames, rates, self._step))
        self.register_buffer("by_count", by_count, persistent=False)
        self.register_buffer("moments", moments, persistent=False)

    def invert(self, counts: Tensor, gain: float) -> Tensor:
        """The estimated rate, over `gain`."""
        rates, slopes = self.by_count.to(counts)
        estimate = look_up_with_slope(counts, rates, slopes, 1 / gain)
        stamp, zeros = getattr(_before_reshaping(counts), "_missing_slope", (None, None))
        if zeros is None or stamp != self._stamp(counts):
            if _derives_from_counts(counts):
                warn_input(
                    f"these counts of fewer than {FEW_FRAMES} frames were cropped or edited after "
                    "capture, so their gradient can be off by half; crop the scene instead, or "
                    "edit camera.estimate(counts) and pass that to camera.develop"
                )
            return estimate
        return estimate.add(zeros.reshape(counts.shape), alpha=1 / gain)

    def count_of(self, rate: Tensor) -> Tensor:
        """The count whose estimate is `rate`."""
        rates = self.by_count[0].to(rate)
        above = torch.searchsorted(rates, rate.detach().contiguous()).clamp(1, len(rates) - 1)
        low, high = gather_from_table(rates, above - 1), gather_from_table(rates, above)
        return above - ((high - rate) / (high - low).clamp_min(1e-12)).clamp(0, 1)

    def attach(self, counts: Tensor, light: Tensor, gain: float, count_slope: Tensor) -> None:
        """Give `counts`, whose derivative by `light` is `count_slope`, what `invert` adds to it."""
        rate, slope = (look_up(counts.detach(), row, 1.0) for row in self.by_count.to(counts))
        exact = multilevel_gradient(
            light.detach(), rate, self.moments.to(light.device), self._step, gain, 1
        )
        zeros = (exact - slope * count_slope) * (light - light.detach())
        counts._missing_slope = self._stamp(counts), zeros  # type: ignore[attr-defined]
        if not torch.compiler.is_compiling() and counts.grad_fn is not None:
            counts.grad_fn.metadata[_MARK] = True  # type: ignore[index]

    def _stamp(self, counts: Tensor) -> tuple[float, ...]:
        """The missing slope holds for this jot, and for counts that were not edited."""
        return (*self._design, 0 if torch.compiler.is_compiling() else counts._version)


def _derives_from_counts(tensor: Tensor) -> bool:
    """Whether a gradient of `tensor` would flow back through counts of few frames."""
    if torch.compiler.is_compiling() or not torch.is_grad_enabled():
        return False
    waiting: list[Any] = [tensor.grad_fn]
    seen = set()
    while waiting:
        node = waiting.pop()
        if node is None or node in seen:
            continue
        if _MARK in node.metadata:
            return True
        seen.add(node)
        waiting += [source for source, _ in node.next_functions]
    return False


def _before_reshaping(counts: Tensor) -> Tensor:
    """The tensor of which `counts` is only another shape, or else `counts` itself."""
    base = None if torch.compiler.is_compiling() else counts._base
    if base is None or base.numel() != counts.numel():
        return counts
    return base if base.is_contiguous() and counts.is_contiguous() else counts


def _moments(jot: SimpleJot, frames: int, estimates: ndarray, step: float) -> ndarray:
    """The estimate's mean, its derivative by the rate, and that of the log of its deviation."""
    rates = MIN_MOMENT_RATE * np.exp(step * np.arange(_NODES))
    chances = _count_chances(jot, frames, rates)
    mean = chances @ estimates
    variance = (chances * (estimates - mean[:, None]) ** 2).sum(1).clip(_MIN_VARIANCE)
    slope, growth = (np.gradient(each, step) / rates for each in (mean, np.log(variance) / 2))
    return np.stack([mean, slope, growth])


def _rates_by_count(jot: SimpleJot, frames: int) -> ndarray:
    counts = torch.arange(frames * jot.top + 1, dtype=torch.float64)
    inverse = jot.invert(counts, frames, 1.0).clamp_min(0)
    if jot.threshold > 1:
        return _bootstrapped(jot, frames, inverse.numpy())
    # Each further count adds what it takes to raise the mean from there. For one bit without read
    # noise that is 1/T + 1/(T-1) + ..., whose mean is the first T terms of the rate's series.
    steps = 1 / (frames * jot.slope(inverse[:-1]))
    rates = np.append(0, steps.cumsum(0).numpy())
    if jot.read_noise:  # It sets bits in the dark, so correct the mean and its slope there.
        dark, dim = _count_chances(jot, frames, np.array([0, _DIM])) @ rates
        rates = (rates - dark) * (_DIM / (dim - dark))
    return rates


def _bootstrapped(jot: SimpleJot, frames: int, inverse: ndarray) -> ndarray:
    """Take from each estimate the bias that it would have if it were the truth.

    Above a threshold of 1, the chance of a count grows as a higher power of a dim rate, so no
    estimate is unbiased there. This one nearly is wherever the jot responds.
    """
    chances, rates = _count_chances(jot, frames, inverse), inverse
    for _ in range(_CORRECTIONS):
        rates = rates + inverse - chances @ rates
    return np.maximum.accumulate(rates)


def _count_chances(jot: SimpleJot, frames: int, rates: ndarray) -> ndarray:
    """The distribution of the count at each rate: (rates, frames * top + 1)."""
    length = frames * jot.top + 1
    levels = jot.level_chances(torch.from_numpy(rates)).numpy()
    padded = 1 << (length - 1).bit_length()  # The length itself may be a slow prime.
    return np.fft.irfft(np.fft.rfft(levels, padded) ** frames, padded)[:, :length]
