"""What one jot reports in one frame, as a function of its mean number of electrons, the rate."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from qiscfa.ops.binomial import Randomness, binomial
from qiscfa.ops.fused import rate_from_hits
from qiscfa.tensors import FixedPrecision

_TABLE_SIZE = 16384
_LOWEST_RATE = 1e-9
_RESOLVED = 1e-9  # The least distance of a mean from its limits that can be inverted.
_TINY = 1e-12


class SimpleJot(FixedPrecision):
    """One bit that a single electron sets. Everything has a closed form."""

    top, highest_rate = 1, 60.0

    def draw(self, light: Tensor, gain: float, frames: int, generator: Randomness) -> Tensor:
        """The sum over frames, at the rate `gain * light`."""
        return binomial(light.new_full((), frames), light, generator, -gain)

    def invert(self, counts: Tensor, frames: int, gain: float) -> Tensor:
        """The rate whose mean is counts / frames, over `gain`. A full count counts as half less."""
        return rate_from_hits(counts, frames, gain)

    def least_rate(self, like: Tensor, frames: int) -> Tensor:
        """Below this rate, the first-order variance of `invert` says nothing."""
        return like.new_zeros(())

    def mean(self, rate: Tensor) -> Tensor:
        return -(-rate).expm1()

    def slope(self, rate: Tensor) -> Tensor:
        return (-rate).exp()

    def rate_variance(self, rate: Tensor) -> Tensor:
        """The variance of one frame's level, over the squared slope of its mean."""
        return rate.expm1()

    def count_slope(self, rate: Tensor, counts: Tensor, frames: int) -> Tensor:
        """The derivative of mean + deviation * z at fixed z, which sees the noise too."""
        hit = self.mean(rate)
        return frames * (1 - hit) + (counts - frames * hit) * (0.5 - hit) / hit.clamp_min(_TINY)


class GeneralJot(SimpleJot):
    """The level is floor((electrons + read noise + 1/2) / threshold), from 0 to 2^bits - 1.

    Draws are exact. The moments are interpolated in a table over the logarithm of the rate.
    """

    table: Tensor
    inverse: Tensor

    def __init__(self, threshold: int, bits: int, read_noise: float) -> None:
        super().__init__()
        self.threshold, self.top, self.read_noise = threshold, 2**bits - 1, read_noise
        self.reach = math.ceil(7 * read_noise)
        last = self.top * threshold + self.reach
        self.highest_rate = last + 10 * math.sqrt(last) + 30
        self.step = math.log(self.highest_rate / _LOWEST_RATE) / (_TABLE_SIZE - 1)
        rates = _LOWEST_RATE * (torch.arange(_TABLE_SIZE, dtype=torch.float64) * self.step).exp()
        at_least = torch.stack(list(self._at_least(rates)))
        mean, below = at_least.sum(0), (1 - at_least).clamp_min(0)
        # A sum of covariances of nested events, which does not cancel near saturation.
        variance = (at_least * (2 * below.cumsum(0) - below)).sum(0).clamp_min(1e-300)
        slope = torch.stack([self._entering(level, rates) for level in self._levels()]).sum(0)
        growth = torch.gradient(variance.log(), spacing=self.step)[0] / (2 * rates)
        columns = [mean, slope, (variance / slope**2).nan_to_num(1e30).clamp(0, 1e30), growth]
        self.register_buffer("table", torch.stack(columns), persistent=False)
        self.floor = torch.stack(list(self._at_least(rates.new_zeros(1)))).sum().item()
        usable = (mean > self.floor + _RESOLVED) & (mean < self.top - _RESOLVED)
        self.register_buffer("inverse", torch.stack([mean, rates])[:, usable], persistent=False)

    def draw(self, light: Tensor, gain: float, frames: int, generator: Randomness) -> Tensor:
        """Of the frames that reach one level, a binomial share reaches the next."""
        rate = (light.detach().double() * gain).clamp_(0, self.highest_rate)
        reached, total, before = (
            rate.new_full((), frames),
            torch.zeros_like(rate),
            torch.ones_like(rate),
        )
        for chance in self._at_least(rate):
            stays = ((before - chance) / before.clamp_min(1e-300)).clamp(1e-300, 1)
            reached, before = binomial(reached, stays.log(), generator), chance
            total += reached
        return total.to(light.dtype)

    def invert(self, counts: Tensor, frames: int, gain: float) -> Tensor:
        wide, (means, rates) = counts.double(), self.inverse
        mean = wide.clamp(self.floor * frames + 0.5, self.top * frames - 0.5) / frames
        index = torch.searchsorted(means, mean.detach().contiguous()).clamp(1, len(means) - 1)
        share = (mean - means.take(index - 1)) / (means.take(index) - means.take(index - 1))
        rate = rates.take(index - 1).lerp(rates.take(index), share)
        # The true inverse can be infinitely steep at zero; a line over the last half count is not.
        return (rate * (2 * (wide - self.floor * frames)).clamp_max(1) / gain).to(counts.dtype)

    def least_rate(self, like: Tensor, frames: int) -> Tensor:
        return self.invert(like.new_full((), self.floor * frames + 0.5), frames, 1.0)

    def mean(self, rate: Tensor) -> Tensor:
        return self._look_up(0, rate)

    def slope(self, rate: Tensor) -> Tensor:
        return self._look_up(1, rate)

    def rate_variance(self, rate: Tensor) -> Tensor:
        return self._look_up(2, rate)

    def count_slope(self, rate: Tensor, counts: Tensor, frames: int) -> Tensor:
        surprise = counts - frames * self.mean(rate)
        return frames * self.slope(rate) + surprise * self._look_up(3, rate)

    def _look_up(self, row: int, rate: Tensor) -> Tensor:
        place = (
            rate.double().clamp(_LOWEST_RATE, self.highest_rate) / _LOWEST_RATE
        ).log() / self.step
        index = place.detach().nan_to_num().long().clamp(0, _TABLE_SIZE - 2)
        return (
            self.table[row]
            .take(index)
            .lerp(self.table[row].take(index + 1), place - index)
            .to(rate.dtype)
        )

    def _levels(self) -> range:
        """The electrons at which each level starts."""
        return range(self.threshold, self.top * self.threshold + 1, self.threshold)

    def _passes(self, electrons: int, level: int) -> float:
        """The chance that the read noise leaves so many electrons at or above the level."""
        if not level - self.reach <= electrons < level + self.reach:
            return float(electrons >= level)
        return math.erfc((level - 0.5 - electrons) / (self.read_noise * math.sqrt(2))) / 2

    def _at_least(self, rate: Tensor) -> Iterator[Tensor]:
        for level in self._levels():
            chance = torch.special.gammainc(rate.new_full((), level + self.reach), rate)
            for electrons in range(max(0, level - self.reach), level + self.reach):
                chance = chance + self._passes(electrons, level) * _poisson(electrons, rate)
            yield chance

    def _entering(self, level: int, rate: Tensor) -> Tensor:
        """The derivative of the chance of reaching the level."""
        near = range(max(0, level - self.reach - 1), level + self.reach)
        terms = [
            (self._passes(n + 1, level) - self._passes(n, level)) * _poisson(n, rate) for n in near
        ]
        return torch.stack(terms).sum(0)


def _poisson(count: int, rate: Tensor) -> Tensor:
    return (torch.xlogy(count, rate) - rate - math.lgamma(count + 1)).exp()
