"""What one jot reports in one frame, as a function of its mean number of electrons, the rate."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from qiscfa.capture.sensors.surrogate_gradient import look_up_with_slope
from qiscfa.errors import InputError
from qiscfa.ops.binomial import MAX_RATE, binomial, binomial_gradient
from qiscfa.ops.estimate import rate_from_hits
from qiscfa.ops.multilevel_counts import (
    MIN_MOMENT_RATE,
    level_counts,
    moment_at,
    multilevel_gradient,
    node_rates,
)
from qiscfa.ops.seeds import Randomness, draw_seeds
from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import gather_from_table

_TABLE_SIZE = 16384
MAX_TABLED_COUNTS = 2**22
_RESOLVED = 1e-9  # The least distance of a mean from its limits that can be inverted.
_TINY = 1e-300
_MEAN, _SLOPE, _GROWTH, _RATE_VARIANCE = range(4)  # The rows of a jot's table.


class SimpleJot(FixedPrecision):
    """One bit that a single electron sets. Everything has a closed form."""

    threshold, top, read_noise, highest_rate = 1, 1, 0.0, MAX_RATE
    _is_built = True

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_built and not name.startswith("_") and name != "training":
            raise InputError("a jot is fixed; set threshold, bits or read_noise on its sensor")
        nn.Module.__setattr__(self, name, value)

    def level_chances(self, rate: Tensor) -> Tensor:
        """The chance of each level in one frame, for float64 rates on the CPU: (..., top + 1)."""
        at_least = torch.stack([torch.ones_like(rate), *self._at_least(rate), 0 * rate], -1)
        return -at_least.diff()

    def _at_least(self, rate: Tensor) -> Iterator[Tensor]:
        yield self.mean(rate)

    def draw(
        self,
        light: Tensor,
        gain: float,
        frames: int,
        generator: Randomness,
        lookup_table: Tensor | None = None,
    ) -> Tensor:
        """The sum over frames, at the rate `gain * light`, or its entry in `lookup_table`."""
        trials = torch.full((), frames, dtype=light.dtype, device=light.device)
        return binomial(trials, light, generator, -gain, lookup_table)

    def invert(self, counts: Tensor, frames: int, gain: float) -> Tensor:
        """The rate whose mean is counts / frames, over `gain`. A full count counts as half less."""
        return rate_from_hits(counts, frames, gain)

    def rate_limits(self, like: Tensor, frames: int) -> tuple[Any, Any]:
        """The bounds for `clamp` within which the first-order variance of `invert` holds."""
        return None, math.log(min(2 * frames, 2**24))

    def mean(self, rate: Tensor) -> Tensor:
        return -(-rate).expm1()

    def slope(self, rate: Tensor) -> Tensor:
        return (-rate).exp()

    def rate_variance(self, rate: Tensor) -> Tensor:
        """The variance of one frame's level, over the squared slope of its mean."""
        return rate.expm1()

    def count_slope(self, light: Tensor, counts: Tensor, gain: float, frames: int) -> Tensor:
        """The derivative by `light` of mean + deviation * z at fixed z, which sees the noise."""
        return binomial_gradient(light, counts, gain, frames)


class GeneralJot(SimpleJot):
    """The level is floor((electrons + read noise + 1/2) / threshold), from 0 to 2^bits - 1.

    Draws are exact. The moments are interpolated in a table over the logarithm of the rate.
    """

    table: Tensor
    inverse: Tensor
    odds: Tensor
    _is_built = False

    def __init__(self, threshold: int, bits: int, read_noise: float) -> None:
        super().__init__()
        self.threshold, self.top, self.read_noise = threshold, 2**bits - 1, read_noise
        self.reach = math.ceil(7 * read_noise)
        last = self.top * threshold + self.reach
        self.highest_rate = last + 10 * math.sqrt(last) + 30
        self.step = math.log(self.highest_rate / MIN_MOMENT_RATE) / (_TABLE_SIZE - 1)
        steps = torch.arange(_TABLE_SIZE, dtype=torch.float64, device="cpu")
        rates = MIN_MOMENT_RATE * (steps * self.step).exp()
        at_least = torch.stack(list(self._at_least(rates)))
        mean, below = at_least.sum(0), (1 - at_least).clamp_min(0)
        # A sum of covariances of nested events, which does not cancel near saturation.
        variance = (at_least * (2 * below.cumsum(0) - below)).sum(0).clamp_min(_TINY)
        slope = torch.stack([self._entering(level, rates) for level in self._levels()]).sum(0)
        growth = torch.gradient(variance.log(), spacing=self.step)[0] / (2 * rates)
        columns = [mean, slope, growth, (variance / slope**2).nan_to_num(1e30).clamp(0, 1e30)]
        columns[_RATE_VARIANCE][mean >= self.top - _RESOLVED] = 1e30  # Rounding has taken over.
        self.register_buffer("table", torch.stack(columns), persistent=False)
        self.floor = torch.stack(list(self._at_least(rates.new_zeros(1)))).sum().item()
        usable = (mean > self.floor + _RESOLVED) & (mean < self.top - _RESOLVED)
        self.register_buffer("inverse", torch.stack([mean, rates])[:, usable], persistent=False)
        self.register_buffer("odds", self._log_odds(), persistent=False)
        self._by_count = TensorCache(3)  # The inverse's table, and its limits in both precisions.
        self._is_built = True
        self.to(torch.get_default_device())

    def draw(
        self,
        light: Tensor,
        gain: float,
        frames: int,
        generator: Randomness,
        lookup_table: Tensor | None = None,
    ) -> Tensor:
        return level_counts(
            light, self.odds, draw_seeds(light, generator), gain, frames, lookup_table
        )

    def invert(self, counts: Tensor, frames: int, gain: float) -> Tensor:
        """Counts take few values, so for a float32 image the inverse is looked up."""
        is_image = counts.dtype == torch.float32 and counts.ndim > 0
        if not is_image or self.top * frames > MAX_TABLED_COUNTS:
            return self._solve(counts, frames, gain)
        rates, slopes = self._by_count.get(lambda: self._tabulate(frames), [self.inverse], frames)
        return look_up_with_slope(counts, rates, slopes, 1 / gain)

    def _tabulate(self, frames: int) -> tuple[Tensor, Tensor]:
        """The rate for each whole count, and its slope."""
        counts = torch.arange(self.top * frames + 1, device=self.inverse.device).double()
        rates = self._solve(counts, frames, 1.0)
        return rates.float(), torch.gradient(rates)[0].float()

    def _solve(self, counts: Tensor, frames: int, gain: float) -> Tensor:
        wide, (means, rates) = counts.double(), self.inverse
        mean = wide.clamp(self.floor * frames + 0.5, self.top * frames - 0.5) / frames
        index = torch.searchsorted(means, mean.detach().contiguous()).clamp(1, len(means) - 1)
        share = (mean - gather_from_table(means, index - 1)) / (
            gather_from_table(means, index) - gather_from_table(means, index - 1)
        )
        rate = gather_from_table(rates, index - 1).lerp(gather_from_table(rates, index), share)
        # The true inverse can be infinitely steep at zero; a line over the last half count is not.
        return (rate * (2 * (wide - self.floor * frames)).clamp_max(1) / gain).to(counts.dtype)

    def rate_limits(self, like: Tensor, frames: int) -> tuple[Any, Any]:
        def derive() -> tuple[Tensor, Tensor]:
            counts = self.floor * frames + 0.5, self.top * frames
            least, most = (torch.full((), n, dtype=like.dtype, device=like.device) for n in counts)
            return self._solve(least, frames, 1.0), self._solve(most, frames, 1.0)

        return self._by_count.get(derive, [self.inverse], (frames, like.dtype, like.device))

    def mean(self, rate: Tensor) -> Tensor:
        return moment_at(self.table[_MEAN], rate, self.step)

    def slope(self, rate: Tensor) -> Tensor:
        return moment_at(self.table[_SLOPE], rate, self.step)

    def rate_variance(self, rate: Tensor) -> Tensor:
        return moment_at(self.table[_RATE_VARIANCE], rate, self.step)

    def count_slope(self, light: Tensor, counts: Tensor, gain: float, frames: int) -> Tensor:
        return multilevel_gradient(
            light, counts, self.table[:_RATE_VARIANCE], self.step, gain, frames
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
        return (self._split(level, rate)[1] for level in self._levels())

    def _split(self, level: int, rate: Tensor) -> tuple[Tensor, Tensor]:
        """The chances of staying below the level and of reaching it, each precise when small."""
        from scipy import special

        first, last = max(0, level - self.reach), level + self.reach
        above = torch.from_numpy(special.gammainc(last, rate.numpy()))
        below = torch.from_numpy(special.gammaincc(first, rate.numpy())) if first else 0 * rate
        for electrons in range(first, last):
            passes, chance = self._passes(electrons, level), _poisson(electrons, rate)
            stays = self._passes(2 * level - 1 - electrons, level)  # The noise is symmetric.
            below, above = below + stays * chance, above + passes * chance
        return below, above

    def _log_odds(self) -> Tensor:
        """For each level, the odds that a frame which reached the one before reaches it too."""
        rates, rows = node_rates(self.highest_rate), []
        was_below, was_above = torch.zeros_like(rates), torch.ones_like(rates)
        for level in self._levels():
            below, above = self._split(level, rates)
            stops = torch.where(was_above < 0.5, was_above - above, below - was_below)
            rows.append(above.clamp_min(_TINY).log() - stops.clamp_min(_TINY).log())
            was_below, was_above = below, above
        return torch.stack(rows)

    def _entering(self, level: int, rate: Tensor) -> Tensor:
        """The derivative of the chance of reaching the level."""
        near = range(max(0, level - self.reach - 1), level + self.reach)
        terms = [
            (self._passes(n + 1, level) - self._passes(n, level)) * _poisson(n, rate) for n in near
        ]
        return torch.stack(terms).sum(0)


def make_jot(threshold: int, bits: int, read_noise: float) -> SimpleJot:
    is_simple = (threshold, bits, read_noise) == (1, 1, 0)
    return SimpleJot() if is_simple else GeneralJot(threshold, bits, read_noise)


def _poisson(count: int, rate: Tensor) -> Tensor:
    return (torch.xlogy(count, rate) - rate - math.lgamma(count + 1)).exp()
