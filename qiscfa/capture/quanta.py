"""The single-bit quanta image sensor (Elgendy and Chan 2020, sections II-A and V-A)."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from qiscfa.capture.sensor import Sensor
from qiscfa.errors import check_integer, check_number
from qiscfa.ops.binomial import Randomness, binomial, for_each_image
from qiscfa.ops.fused import rate_from_hits
from qiscfa.tensors import check_floating, widen

MOST_FRAMES = 2**24  # float32 holds every count up to here.
_HIGHEST_THRESHOLD = 1000
_LOGIT_RANGE = 18.0  # Covers half a count in MOST_FRAMES.
_TABLE_SIZE = 16385
_TINY = 1e-12


class QuantaSensor(Sensor):
    """Count the frames in which a pixel catches at least `threshold` photons.

    A pixel catches Poisson(`gain` * exposure) photons a frame, so its count over `frames` is
    binomial. Counts are whole numbers in a floating tensor, and carry gradients.

    >>> sensor = QuantaSensor(gain=2.0, frames=100_000)
    >>> round(sensor.estimate(sensor(torch.full((100,), 0.5))).mean().item(), 2)
    0.5
    """

    log_rates: Tensor | None

    def __init__(self, gain: float = 2.0, frames: int = 1000, threshold: int = 1) -> None:
        super().__init__()
        self.gain = check_number("gain", gain, positive=True)
        self.frames = check_integer("frames", frames, 1, MOST_FRAMES)
        self._threshold = check_integer("threshold", threshold, 1, _HIGHEST_THRESHOLD)
        table = None if self._threshold == 1 else _inverse_table(self._threshold)
        self.register_buffer("log_rates", table, persistent=False)

    @property
    def threshold(self) -> int:
        return self._threshold

    def forward(self, exposure: Tensor, generator: Randomness = None) -> Tensor:
        exposure = check_floating("exposure", exposure)
        trials = exposure.new_full((), self.frames)
        if self.threshold == 1:
            counts = binomial(trials, exposure, generator, -self.gain)
        else:
            counts = binomial(trials, self._log_miss(self._rate(exposure.detach())), generator)
        if not (exposure.requires_grad and torch.is_grad_enabled()):
            return counts
        rate = self._rate(exposure.detach())
        log_miss = self._log_miss(rate)
        # Differentiate mean + deviation * z at fixed z: the noise then has its gradient too.
        miss = log_miss.exp()
        hit = -log_miss.expm1()
        noise = (counts - self.frames * hit) * (miss - hit) / (2 * hit * miss).clamp_min(_TINY)
        slope = (self.frames + noise) * self._hit_slope(rate) * self.gain
        return counts + slope * (exposure - exposure.detach())

    def estimate(self, readings: Tensor) -> Tensor:
        """The maximum-likelihood exposure. A full count, which has none, counts as half less."""
        counts = widen(readings)
        if self.log_rates is None:
            return rate_from_hits(counts, self.frames, self.gain)
        hits = counts.clamp(0.5, self.frames - 0.5)
        logit = hits.log() - (self.frames - counts).clamp(0.5, self.frames - 0.5).log()
        position = (logit / _LOGIT_RANGE + 1) * ((_TABLE_SIZE - 1) / 2)
        index = position.detach().nan_to_num().long()
        table = self.log_rates.to(counts.dtype)
        rate = torch.lerp(table[index], table[index + 1], position - index).exp()
        # The true inverse is infinitely steep at zero; a line over the last half count is not.
        return rate * (2 * counts).clamp_max(1) / self.gain

    def variance(self, exposure: Tensor) -> Tensor:
        """The first-order variance; past saturation, plus the square of what is cut off."""
        exposure = widen(exposure)
        darkest, brightest = (
            self.estimate(exposure.new_full((), count)) for count in (0.5, self.frames)
        )
        inside = exposure.clamp_min(0 if self.threshold == 1 else darkest).clamp_max(brightest)
        log_miss = self._log_miss(inside * self.gain)
        slope = self._hit_slope(inside * self.gain) * self.gain
        spread = -log_miss.expm1() * log_miss.exp() / (self.frames * slope**2)
        return spread + (exposure - brightest).clamp_min(0) ** 2

    def residual(self, estimate: Tensor, exposure: Tensor) -> Tensor:
        seen, rate = (
            (value * self.gain).clamp(0, 50 + 10 * self.threshold) for value in (estimate, exposure)
        )
        shortfall = self._log_miss(rate).exp() - self._log_miss(seen).exp()
        step = shortfall / self._hit_slope(rate).clamp_min(_TINY)
        return step.maximum(-rate).minimum(2 * seen + 1) / self.gain  # Where the tangent is flat.

    def binary_frames(
        self, exposure: Tensor, generator: Randomness = None, *, chunk: int = 16
    ) -> Iterator[Tensor]:
        """Yield all `frames` frames, as boolean tensors (up to `chunk`, *exposure.shape)."""
        chunk = check_integer("chunk", chunk, 1)
        hit = -self._log_miss(self._rate(check_floating("exposure", exposure).detach())).expm1()
        return (
            torch.stack([for_each_image(_flip, generator, hit) for _ in range(count)])
            for count in (min(chunk, self.frames - done) for done in range(0, self.frames, chunk))
        )

    def _rate(self, exposure: Tensor) -> Tensor:
        return (exposure * self.gain).clamp_(0, 50 + 10 * self.threshold)

    def _log_miss(self, rate: Tensor) -> Tensor:
        """The logarithm of P(Poisson(rate) < threshold)."""
        if self.threshold == 1:
            return -rate
        wide = rate.double()
        miss = torch.special.gammaincc(wide.new_full((), self.threshold), wide)
        return miss.clamp_min(1e-300).log().to(rate.dtype)

    def _hit_slope(self, rate: Tensor) -> Tensor:
        """The derivative of the chance of a hit, which is P(Poisson(rate) = threshold - 1)."""
        if self.threshold == 1:
            return (-rate).exp()
        return (torch.xlogy(self.threshold - 1, rate) - rate - math.lgamma(self.threshold)).exp()

    def extra_repr(self) -> str:
        return f"gain={self.gain}, frames={self.frames}, threshold={self.threshold}"


def _flip(chance: Tensor, generator: torch.Generator | None) -> Tensor:
    return torch.bernoulli(chance, generator=generator).bool()


def _inverse_table(threshold: int) -> Tensor:
    """The log of the rate against the logit of the chance of a hit: nearly a straight line."""
    from scipy import special  # torch has no inverse of the incomplete gamma function

    chance = special.expit(np.linspace(-_LOGIT_RANGE, _LOGIT_RANGE, _TABLE_SIZE))
    return torch.from_numpy(np.log(special.gammaincinv(threshold, chance)))
