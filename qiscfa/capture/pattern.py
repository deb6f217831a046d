"""What differs from pixel to pixel, and stays the same from picture to picture."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from qiscfa.errors import InputError, check_integer, check_number

_MASK = 2**32 - 1
_NODES = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))  # Gauss-Hermite


@dataclass(frozen=True)
class FixedPattern:
    """Log-normal gains of mean 1, and hot pixels. They follow from the place and the seed."""

    gain_spread: float = 0.0
    hot_fraction: float = 0.0
    hot_count: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("hot_count", self.hot_count)
        check_integer("pattern_seed", self.seed, 0, _MASK)
        for name in ("gain_spread", "hot_fraction"):
            if check_number(name, getattr(self, name)) > 1:
                raise InputError(f"{name} is a fraction from 0 to 1, got {getattr(self, name)}")

    @property
    def uniform(self) -> bool:
        return not self.gain_spread and not self.hot_fraction

    def maps(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The gain and the extra dark count of each pixel in the last three dimensions."""
        state = torch.full((), self.seed, device=like.device)
        for length in (1, 1, 1, *like.shape)[-3:]:
            state = _scramble(
                state[..., None] + 0x9E3779B9 * torch.arange(1, length + 1, device=like.device)
            )
        first, second = ((bits.double() + 0.5) / 2**32 for bits in (state, _scramble(state + 1)))
        gains = (self._log_spread * torch.special.ndtri(first) - self._log_spread**2 / 2).exp()
        extra = (second < self.hot_fraction).double() * self.hot_count
        return gains.reshape(like.shape[-3:]).to(like.dtype), extra.reshape(like.shape[-3:]).to(
            like.dtype
        )

    def kinds(self) -> list[tuple[float, float, float]]:
        """The weight, gain and extra dark count of a few pixels that stand for all."""
        nodes = _NODES if self.gain_spread else ((0.0, 1.0),)
        heats = ((1 - self.hot_fraction, 0.0), (self.hot_fraction, self.hot_count))
        return [
            (weight * share, math.exp(self._log_spread * z - self._log_spread**2 / 2), extra)
            for z, weight in nodes
            for share, extra in heats
            if share
        ]

    @property
    def _log_spread(self) -> float:
        return math.sqrt(math.log1p(self.gain_spread**2))


def _scramble(state: Tensor) -> Tensor:
    """A 32-bit hash, in 64-bit arithmetic that cannot overflow."""
    state = state & _MASK
    for _ in range(2):
        state = ((state >> 16) ^ state) * 0x45D9F3B & _MASK
    return (state >> 16) ^ state
