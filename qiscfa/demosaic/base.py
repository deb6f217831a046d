"""What all demosaickers share: checks, precision, small images and the filter cache."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn

from qiscfa.atoms.catalog import catalog
from qiscfa.atoms.checks import is_monochrome, site_filters
from qiscfa.atoms.loading import AtomLike, as_atom
from qiscfa.capture.model import CaptureModel
from qiscfa.capture.sensors.base import settings_key
from qiscfa.capture.sensors.gain_override import GAINS_KEPT
from qiscfa.errors import InputError, UnsupportedAtom
from qiscfa.ops.periodic import mix_channels, tile
from qiscfa.runtime.batches import over_images
from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import check_image, without_autocast
from qiscfa.runtime.torch_private import has_values


class Demosaicker(FixedPrecision):
    """The base of a demosaicking method, which turns a mosaic into an image.

    A method overrides `reconstruct`, which is given the mosaic and a `CaptureModel` with the atom,
    the blur and the noise. It holds no atom itself, so one instance serves many cameras. The base
    class takes care of batch dimensions, hot pixels, and images that are smaller than the atom.

    Two further steps are optional. A method that serves only some atoms overrides `accepts`, and
    names them in the attribute `serves`. One with costly filters computes them in `derive`, and
    reads them from `derived`.

    Example:
        >>> class Smooth(Demosaicker):
        ...     def reconstruct(self, raw, model):
        ...         filters = model.tiled_response(raw)[0]
        ...         mean = torch.nn.AvgPool2d(5, stride=1, padding=2)
        ...         return mean(filters * raw) / mean(filters * filters)
        >>> camera = Camera("bayer", demosaic=Smooth())
        >>> camera(torch.full((3, 8, 8), 0.5)).mean().round(decimals=3).item()
        0.5
    """

    serves = "any atom"
    _ignores_noise = False  # Whether the picture is the same for every sensor.
    _takes_gain_per_image = False  # Whether `reconstruct` and `derive` take a gain for each image.
    _keeps_autocast = False  # Whether `reconstruct` itself turns autocast off where it must.

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass may override any step, so it does not inherit the three promises above."""
        super().__init_subclass__(**options)
        for promise in ("_ignores_noise", "_takes_gain_per_image", "_keeps_autocast"):
            setattr(cls, promise, vars(cls).get(promise, False))

    def __init__(self) -> None:
        super().__init__()
        # Each result is kept twice: as derived, and in the image's precision.
        self._memo = TensorCache(2 * GAINS_KEPT)

    def forward(self, raw: Tensor, model: CaptureModel | AtomLike) -> Tensor:
        """Demosaic.

        Args:
            raw: Estimated exposures (..., S, H, W) of any size.
            model: An atom, or `camera.model`, which adds the blur, the crosstalk and the sensor.

        Returns:
            The images (..., 3, H, W), not clipped.
        """
        if not isinstance(model, CaptureModel):
            model = CaptureModel(as_atom(model).to(raw.device))
            self.check(model)
        return over_images(lambda batch: self._demosaic_batch(batch, model), raw)

    def _demosaic_batch(self, raw: Tensor, model: CaptureModel) -> Tensor:
        raw = model.in_scene_units(check_image("the mosaic", raw, model.layers))
        height, width = raw.shape[-2:]
        if not raw.shape[0]:  # Unlike len(), the shape leaves a traced batch's size free.
            return raw.new_empty(0, 3, height, width)
        needs_one_gain = not (self._ignores_noise or self._takes_gain_per_image)
        with nullcontext() if self._keeps_autocast else without_autocast(raw):
            is_whole = height >= model.period[0] and width >= model.period[1]
            raw = model.without_hot_pixels(raw)
            raw = raw if is_whole else _complete_period(raw, model)
            if needs_one_gain and (models := model.for_each_image()) is not None:
                image = self.reconstruct_each(raw, models)
            else:
                image = self.reconstruct(raw, model)
            if not self._is_built_in:
                check_picture(f"{type(self).__name__}.reconstruct", image, raw)
            image = _as_gray(image, model) if is_monochrome(model.atom) else image
        return image if is_whole else image[..., :height, :width]

    def _sources(self) -> Iterator[nn.Module]:
        """The modules of its own that `derive` reads."""
        return self.modules()

    def check(self, model: CaptureModel) -> None:
        """Raise `InputError` if this method cannot serve a camera. It runs before any work.

        Args:
            model: The camera's `model`.
        """
        if has_values(model.atom) and not self.accepts(model.atom):
            names = ", ".join(name for name, entry in catalog().items() if self.accepts(entry.atom))
            raise UnsupportedAtom(f"this demosaicker serves only {self.serves}: {names}")

    def accepts(self, atom: Tensor) -> bool:
        """Whether this method serves an atom.

        Args:
            atom: Transmittances (3, M, N) or (S, 3, M, N).

        Returns:
            False if `check` should refuse it.
        """
        return True

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        """The method itself, behind the checks of `forward`.

        Args:
            raw: Estimated exposures (B, S, H, W), each the scene's color times its pixel's
                response. They are noisy, not clipped, and at least one atom large.
            model: The camera's `model`.

        Returns:
            The images (B, 3, H, W), with white at 1.
        """
        raise NotImplementedError(f"{type(self).__name__} must define reconstruct(raw, model)")

    def reconstruct_each(self, raw: Tensor, models: list[CaptureModel]) -> Tensor:
        """`reconstruct`, for images that were taken at different gains.

        Args:
            raw: Estimated exposures (B, S, H, W).
            models: One for each image.

        Returns:
            The images (B, 3, H, W).
        """
        return torch.cat(
            [self.reconstruct(*each) for each in zip(raw.split(1), models, strict=True)]
        )

    def derive(self, model: CaptureModel) -> tuple[Tensor, ...]:
        """Compute what depends on the camera but not on the image.

        Args:
            model: The camera's `model`.

        Returns:
            The method's own tensors, such as its filters.
        """
        return ()

    def derived(self, model: CaptureModel, dtype: torch.dtype | None = None) -> tuple[Tensor, ...]:
        """`derive`, remembered for as long as nothing it depends on learns or changes.

        Args:
            model: The camera's `model`.
            dtype: Give the parts in this precision and contiguous, as a kernel takes them.

        Returns:
            What `derive` returns.
        """

        def derive() -> tuple[Tensor, ...]:
            if dtype is None:
                return self.derive(model)
            parts = (
                p.to(dtype, memory_format=torch.contiguous_format) for p in self.derived(model)
            )
            return tuple(part.contiguous() for part in parts)

        # A batch's gains do not come again, and their filters are large.
        if torch.compiler.is_compiling() or (model.has_gain_per_image and not self._ignores_noise):
            return derive()
        modules = [*self._sources(), *(() if self._ignores_noise else model.sensor.modules())]
        tensors = [model.atom, model.blur, model.crosstalk]
        for module in modules:
            tensors += [*module._parameters.values(), *module._buffers.values()]
        settings = [dtype, model.linear_light, *map(settings_key, modules)]
        return self._memo.get(derive, tensors, settings)


def check_picture(source: str, image: Any, raw: Tensor) -> Tensor:
    """Refuse what a user's code made of `raw` (..., S, H, W), unless it is (..., 3, H, W)."""
    wanted = (*raw.shape[:-3], 3, *raw.shape[-2:])
    if not isinstance(image, Tensor):
        got = type(image).__name__
    elif not image.is_floating_point():
        got = str(image.dtype)
    elif image.shape != wanted:
        got = f"shape {tuple(image.shape)}"
    else:
        return image
    raise InputError(f"{source} must return a floating-point tensor of shape {wanted}; got {got}")


def _as_gray(image: Tensor, model: CaptureModel) -> Tensor:
    """The gray that gives a monochrome sensor the same readings as `image` (B, 3, H, W) does."""
    response = model.response().reshape(1, 3)
    return mix_channels(image, response / response.sum()).repeat(1, 3, 1, 1)


def _complete_period(raw: Tensor, model: CaptureModel) -> Tensor:
    """Grow a mosaic that is smaller than its atom, with what its mean color would have read."""
    height, width = raw.shape[-2:]
    size = max(height, model.period[0]), max(width, model.period[1])
    response = tile(model.response(), *size)
    seen = site_filters(response[..., :height, :width])
    gram = seen.T @ seen + 1e-9 * torch.eye(3, dtype=seen.dtype, device=seen.device)
    color = raw.flatten(1).double() @ seen @ torch.linalg.inv_ex(gram).inverse
    grown = torch.einsum("bc,schw->bshw", color, response).to(raw.dtype).clone()
    grown[..., :height, :width] = raw
    return grown
