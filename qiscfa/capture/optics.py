"""The lens: a box blur, or a point-spread function for each band."""

import math
from collections.abc import Hashable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from qiscfa.errors import InputError, check_integer
from qiscfa.ops.periodic import (
    MAX_SINGLE_PASS_WIDTH,
    filter_each_band,
    filter_planes,
    filter_separably,
)
from qiscfa.runtime.batches import over_images
from qiscfa.runtime.bounds import lies_within, without_rounding_errors
from qiscfa.runtime.stage import Checks, FixedPrecision, is_unmodified
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import as_numbers, check_image
from qiscfa.runtime.torch_private import has_values

_MAX_WIDTH = 255


def _check_psf(psf: Any) -> Tensor | None:
    if psf is None:
        return None
    psf = as_numbers("psf", psf)
    shape = tuple(psf.shape)
    is_square = psf.ndim in (2, 3) and psf.numel() and shape[-1] == shape[-2]
    if not is_square or shape[-1] % 2 == 0 or shape[-1] > _MAX_WIDTH:
        raise InputError(
            f"a psf is (k, k) or (C, k, k), with odd k up to {_MAX_WIDTH}; got {shape}"
        )
    if has_values(psf) and not lies_within(psf, 0, math.inf).all():
        raise InputError("a psf must be finite, and nowhere negative")
    if has_values(psf) and not (psf > 0).flatten(-2).any(-1).all():
        raise InputError("a psf must pass some light in each band")
    return without_rounding_errors(psf, 0, math.inf)


class Optics(FixedPrecision):
    """The lens's blur. Beyond the border, the scene repeats its edge.

    Args:
        blur: The width of a centered box, in pixels, up to 255. None, 0 and 1 leave the scene
            sharp. An even box covers half of the pixel at each end.
        psf: In place of the box, the picture of a point: (k, k), or (C, k, k) with one for each
            band, with odd k up to 255. It is scaled to a sum of 1, and may be a `Parameter`.

    >>> Optics(3)(torch.tensor([0.0, 0, 3, 0, 0]).reshape(1, 1, 1, 5)).flatten().tolist()
    [0.0, 1.0, 1.0, 1.0, 0.0]
    """

    taps: Tensor | None
    psf: Tensor | None
    _anchor: Tensor
    _checks: ClassVar[Checks] = {"psf": _check_psf}
    _bounds: ClassVar = {"psf": (0.0, math.inf)}
    _works_in_linear_light = False

    def __init__(self, blur: int | None = None, *, psf: Any = None) -> None:
        super().__init__()
        if blur and psf is not None:
            raise InputError("give blur or psf, not both")
        self._memo = TensorCache()
        self.register_buffer("taps", None, persistent=False)
        self.register_buffer("_anchor", torch.zeros(()), persistent=False)  # Follows `.to()`.
        self.blur = blur
        self.psf = psf

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "psf" and value is not None:  # Either kind of blur replaces the other.
            self._width, self.taps = 0, None
        elif name == "taps" and value is not None:
            self.psf = None

    @property
    def blur(self) -> int:
        """The width of the box in pixels, or 0. Assigning one replaces a `psf`."""
        return self._width

    @blur.setter
    def blur(self, blur: int | None) -> None:
        width = 0 if blur is None else check_integer("blur", blur, 0, _MAX_WIDTH)
        taps = None
        if width > 1:
            taps = self._anchor.new_full((width | 1,), 1 / width, dtype=torch.float64)
            if width % 2 == 0:
                taps[0] = taps[-1] = 0.5 / width
        self._width, self.taps, self.psf = width, taps, None

    @property
    def spread(self) -> Tensor | None:
        """The blur in use: the box's taps (k,), or kernels (C, k, k) that sum to 1."""
        if self.psf is None:
            return self.taps

        def normalize() -> Tensor:
            kernels = self._bounded("psf").to(self._anchor.device, torch.float64)
            kernels = kernels.reshape(-1, *kernels.shape[-2:])
            return kernels / kernels.sum((1, 2), keepdim=True).clamp_min(1e-12)

        return self._memo.get(normalize, [self.psf, self._anchor], "psf")

    def forward(self, scene: Tensor) -> Tensor:
        """Blur each band.

        Args:
            scene: Light (..., C, H, W).

        Returns:
            The blurred scene (..., C, H, W).
        """
        return over_images(self._blur_batch, scene)

    def _blur_batch(self, scene: Tensor) -> Tensor:
        scene, taps = check_image("scene", scene), self.taps
        if taps is None or len(taps) > MAX_SINGLE_PASS_WIDTH:
            return blurred(scene, self.spread)
        box = self._memo.get(lambda: (taps[:, None] * taps).to(scene.dtype), [taps], scene.dtype)
        return filter_planes(scene, box)

    def _brightness(self) -> Tensor | None:
        return None

    def _support_width(self) -> int:
        """The width of the widest kernel that `forward` may apply."""
        return 1 if self.spread is None else self.spread.shape[-1]

    def _target_key(self) -> Hashable:
        """Equal only for optics that are known to give the same pictures."""
        return self._tensor_values() if is_unmodified(self, Optics, "forward") else object()

    def _tensor_values(self) -> Hashable:
        tensors = [*self.named_buffers(), *self.named_parameters()]
        return tuple((name, t.dtype, t.shape, *t.flatten().tolist()) for name, t in tensors)

    def extra_repr(self) -> str:
        return f"blur={self._width}" if self.psf is None else f"psf={tuple(self.psf.shape)}"


def relative_brightness(optics: nn.Module | None) -> Tensor | None:
    """The light that a lens passes, over what it passed when the camera was built. None for 1."""
    return optics._brightness() if isinstance(optics, Optics) else None


def blurred(image: Tensor, spread: Tensor | None, *, adjoint: bool = False) -> Tensor:
    """An image (B, C, H, W) behind `Optics.spread`. The `adjoint` is exact away from the border."""
    if spread is None:
        return image
    if spread.ndim == 1:
        return filter_separably(image, spread.flip(0) if adjoint else spread)
    if len(spread) != 1 and len(spread) != image.shape[1]:
        raise InputError(f"the psf has {len(spread)} kernels, but there are {image.shape[1]} bands")
    return filter_each_band(image, spread if adjoint else spread.flip(-2, -1))
