"""Leakage of light and charge into neighboring pixels (Elgendy and Chan 2020, eq. 23)."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from qiscfa.errors import InputError
from qiscfa.ops.periodic import filter_each_band, windows_around
from qiscfa.runtime.batches import over_images
from qiscfa.runtime.bounds import lies_within, without_rounding_errors
from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensor_cache import remembered
from qiscfa.runtime.tensors import as_numbers, check_image, constant
from qiscfa.runtime.torch_private import has_values, is_transformed

Leakage = float | Sequence[Any] | Tensor | None
_MAX_WIDTH = 11
_STAYS = ((0, 0, 0), (0, 1, 0), (0, 0, 0))
_MOVES = ((0, 0.25, 0), (0.25, -1, 0.25), (0, 0.25, 0))


def _check_leakage(leakage: Leakage) -> Tensor | None:
    """What may learn stays as it is, and any other leakage becomes its kernels."""
    kernel = leakage_kernel(leakage)
    if isinstance(leakage, Tensor) and _may_learn(leakage):
        return without_rounding_errors(leakage, 0, math.inf)
    return kernel


class Crosstalk(FixedPrecision):
    """Move a share of each pixel to its neighbors.

    Alone, the module filters planes. Given to a `Mosaic`, it acts on each band after the filters
    and before the bands are summed.

    Args:
        leakage: The share in [0, 1) that goes in equal parts to the four neighbors: one number, or
            one for each band. Or a measured kernel (k, k) or (C, k, k) that shows where the charge
            of its center pixel ends up, with odd k up to 11 and a sum of at most 1. Either may be
            a `Parameter`.

    >>> spot = torch.tensor([0.0, 0, 1, 0, 0]).reshape(1, 1, 1, 5)
    >>> Crosstalk(0.5)(spot).flatten().tolist()
    [0.0, 0.125, 0.75, 0.125, 0.0]
    """

    leakage: Tensor | None
    _checks: ClassVar = {"leakage": _check_leakage}
    _bounds: ClassVar = {"leakage": (0.0, 1 - 1e-6)}

    def __init__(self, leakage: Leakage = None) -> None:
        super().__init__()
        self.register_buffer("_anchor", torch.zeros(()), persistent=False)  # Follows `.to()`.
        self.leakage = leakage  # type: ignore[assignment]

    def _hold(self, name: str, value: Any) -> None:
        is_fixed = value is not None and not _may_learn(value)
        super()._hold(name, value.to(self._anchor.device) if is_fixed else value)

    @property
    def kernel(self) -> Tensor | None:
        """Where the charge of the center pixel ends up, float64 (C, k, k), or None."""
        return None if self.leakage is None else _as_kernel(self._bounded("leakage"))

    @kernel.setter
    def kernel(self, kernel: Tensor | None) -> None:
        self.leakage = kernel

    def forward(self, planes: Tensor) -> Tensor:
        """Let each plane leak.

        Args:
            planes: Light or charge (..., C, H, W).

        Returns:
            The same after the leak, (..., C, H, W).
        """
        return over_images(self._leak_batch, planes)

    def _leak_batch(self, planes: Tensor) -> Tensor:
        planes, kernel = check_image("planes", planes), self.kernel
        if kernel is None:
            return planes
        return filter_each_band(planes, for_bands(kernel, planes.shape[1]).flip(-2, -1))


def leakage_kernel(leakage: Leakage) -> Tensor | None:
    """Where the charge of the center pixel ends up, (C, k, k); None if nothing can leak."""
    if leakage is None:
        return None
    values = as_numbers("crosstalk", leakage)
    may_learn = _may_learn(values)
    if values.ndim > 3 or not values.numel():
        raise InputError(f"crosstalk must be one leakage for each band, got {leakage!r}")
    if has_values(values) and (values < 0).any() and lies_within(values, 0, math.inf).all():
        values = values.clamp_min(0)
    if values.ndim > 1:
        return _check_measured(_as_kernel(values))
    if has_values(values):
        if (outside := ~((values >= 0) & (values < 1))).any():
            raise InputError(f"crosstalk leakage must lie in [0, 1), got {values[outside][0]:g}")
        if not values.any() and not may_learn:
            return None
    return _as_kernel(values)


def _may_learn(values: Tensor) -> bool:
    return isinstance(values, nn.Parameter) or values.requires_grad or is_transformed(values)


def _as_kernel(leakage: Tensor) -> Tensor:
    leakage = leakage.double()
    if leakage.ndim > 1:
        return leakage if leakage.ndim == 3 else leakage[None]
    stays, moves = constant(_STAYS, leakage), constant(_MOVES, leakage)
    return stays + leakage.reshape(-1, 1, 1) * moves


def _check_measured(kernel: Tensor) -> Tensor:
    _, tall, wide = kernel.shape
    if tall != wide or tall % 2 == 0 or tall > _MAX_WIDTH or not len(kernel):
        raise InputError(
            f"a crosstalk kernel is square, odd and at most {_MAX_WIDTH} wide, got {tall}x{wide}"
        )
    if not has_values(kernel):
        return kernel
    if not (kernel >= 0).all() or not (kernel[:, tall // 2, tall // 2] > 0).all():
        raise InputError("a crosstalk kernel must be positive at its center, and nowhere negative")
    if (total := kernel.sum((1, 2)).max()) > 1.01:
        raise InputError(f"a crosstalk kernel sums to {total:.3g}; scale it to a sum of at most 1")
    return kernel


def for_bands(kernel: Tensor, bands: int) -> Tensor:
    if len(kernel) != 1 and len(kernel) != bands:
        raise InputError(f"crosstalk has {len(kernel)} values, but there are {bands} bands")
    return kernel.expand(bands, -1, -1)


def site_weights(atom: Tensor, kernel: Tensor | None) -> Tensor:
    """What each reading takes from each band of the scene around it: (S, C, M, N, k, k).

    Light passes the filter of the pixel it lands on and leaks afterwards. `atom` is (S, C, M, N).
    """
    if kernel is None:
        return atom[..., None, None]
    rows, columns = atom.shape[-2:]
    neighbors = atom.flatten(-2)[..., _neighbors(rows, columns, kernel.shape[-1], atom.device)]
    return neighbors * for_bands(kernel, atom.shape[1]).flip(-2, -1)[:, None, None].to(atom.dtype)


@remembered(64)
def _neighbors(rows: int, columns: int, size: int, device: torch.device) -> Tensor:
    """The pixels of an atom, counted row by row, around each of them: (M, N, size, size)."""
    return windows_around(torch.arange(rows * columns, device=device).reshape(rows, columns), size)
