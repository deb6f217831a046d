"""What differs from pixel to pixel, and stays the same from picture to picture."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from qiscfa.errors import InputError, check_integer, check_number
from qiscfa.ops.backends import is_capturing
from qiscfa.ops.seeds import wide_range
from qiscfa.runtime.torch_private import outside_transforms

_MAX_HOT = 1e12
_MASK = 2**32 - 1
_ROUNDING, _MAX_KEPT = 256, 2**23  # Images of like sizes share maps, of up to so many pixels.
_NODES = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))  # Gauss-Hermite


@dataclass(frozen=True)
class FixedPattern:
    """Log-normal gains of mean 1, and hot pixels. They follow from the place and the seed."""

    gain_spread: float = 0.0
    hot_fraction: float = 0.0
    hot_count: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if check_number("hot_count", self.hot_count) > _MAX_HOT:
            raise InputError(f"hot_count is at most {_MAX_HOT:g} a frame, got {self.hot_count:g}")
        check_integer("pattern_seed", self.seed, 0, _MASK)
        for name in ("gain_spread", "hot_fraction"):
            if check_number(name, getattr(self, name)) > 1:
                raise InputError(f"{name} is a fraction from 0 to 1, got {getattr(self, name)}")

    @property
    def uniform(self) -> bool:
        return not self.gain_spread and not self.hot_fraction

    @property
    def has_hot_pixels(self) -> bool:
        return bool(self.hot_fraction and self.hot_count)

    def hot_pixels(self, like: Tensor) -> Tensor:
        """The calibration map: True at each hot pixel in the last three dimensions."""
        return self.maps(like)[1] > 0

    def maps(self, like: Tensor, dark_count: float = 0.0) -> tuple[Tensor, Tensor]:
        """The gain and the whole dark count of each pixel in the last three dimensions."""
        layers, height, width = size = (1, 1, 1, *like.shape)[-3:]
        traced = torch.compiler.is_compiling() or type(like) is not Tensor or is_capturing(like)
        if traced or layers * height * width > _MAX_KEPT:
            gains, darks = _make_maps(self, dark_count, size, like.dtype, like.device)
        else:
            roomy = layers, _round_up(height), _round_up(width)
            kept = _kept_maps(self, dark_count, roomy, like.dtype, like.device)
            gains, darks = (each[:, :height, :width] for each in kept)
        return gains.reshape(like.shape[-3:]), darks.reshape(like.shape[-3:])

    def kinds(self, *, hot: bool = True) -> list[tuple[float, float, float]]:
        """The weight, gain and extra dark count of a few pixels that stand for all.

        Without `hot` they stand for the good ones, which are all that a demosaicker sees.
        """
        nodes = _NODES if self.gain_spread else ((0.0, 1.0),)
        hot_share = self.hot_fraction if hot else 0.0
        heats = ((1 - hot_share, 0.0), (hot_share, self.hot_count))
        return [
            (weight * share, math.exp(self._log_spread * z - self._log_spread**2 / 2), extra)
            for z, weight in nodes
            for share, extra in heats
            if share
        ]

    @property
    def _log_spread(self) -> float:
        return math.sqrt(math.log1p(self.gain_spread**2))


def _make_maps(
    pattern: FixedPattern,
    dark_count: float,
    size: tuple[int, ...],
    dtype: torch.dtype,
    device: torch.device,
) -> tuple[Tensor, Tensor]:
    state = torch.full((), pattern.seed, device=device)
    for length in size:
        places = wide_range(length, device) + 1
        state = _scramble(state[..., None] + 0x9E3779B9 * places)
    first, second = ((bits.double() + 0.5) / 2**32 for bits in (state, _scramble(state + 1)))
    spread = pattern._log_spread
    gains = (spread * torch.special.ndtri(first) - spread**2 / 2).exp()
    darks = dark_count + (second < pattern.hot_fraction).double() * pattern.hot_count
    return gains.to(dtype), darks.to(dtype)


@functools.lru_cache(maxsize=4)
def _kept_maps(*arguments: Any) -> tuple[Tensor, Tensor]:
    with outside_transforms():
        return _make_maps(*arguments)


def _round_up(length: int) -> int:
    return length if length < _ROUNDING else -(-length // _ROUNDING) * _ROUNDING


def _scramble(state: Tensor) -> Tensor:
    """A 32-bit hash, in 64-bit arithmetic that cannot overflow."""
    state = state & _MASK
    for _ in range(2):
        state = ((state >> 16) ^ state) * 0x45D9F3B & _MASK
    state = (state >> 16) ^ state
    # This view makes Inductor store the result. It would otherwise expand nested hashes in full,
    # which takes minutes.
    return state.as_strided(state.shape, state.stride())
