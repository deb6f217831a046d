"""The color filter array, which owns the atom."""

import functools
import math
import os
from collections.abc import Hashable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from qiscfa.atoms.checks import check_transmittance, stacked
from qiscfa.atoms.files import SAVE_THE_STATE, AtomRecord
from qiscfa.atoms.letters import from_letters
from qiscfa.atoms.loading import AtomLike, as_atom, load_atom
from qiscfa.capture.crosstalk import Crosstalk, site_weights
from qiscfa.capture.optics import Optics, relative_brightness
from qiscfa.errors import InputError
from qiscfa.ops.periodic import periodic_filter, tile
from qiscfa.runtime.batches import over_images
from qiscfa.runtime.read_only import as_plain, read_only
from qiscfa.runtime.stage import Checks, Stage, is_unmodified
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import as_numbers, check_image

_MAX_FUSED_WIDTH, _MAX_FUSED_PHASES = 3, 64


def _check_filters(atom: Any) -> Tensor:
    return check_transmittance(load_atom(atom) if isinstance(atom, str | os.PathLike) else atom)


class Mosaic(Stage):
    """The color filter array: an atom, tiled from the top-left pixel.

    Args:
        atom: A name, letters, a file, or transmittances (C, M, N) or (S, C, M, N) in [0, 1], with
            any number of bands C. Gradients reach a `Parameter`, and any other tensor that
            requires them.
        learnable: Make a `Parameter` that starts from the atom.

    >>> color = torch.tensor([1.0, 2, 3]).reshape(1, 3, 1, 1).expand(1, 3, 2, 3)
    >>> Mosaic("rggb")(color)[0, 0].tolist()
    [[1.0, 2.0, 1.0], [2.0, 3.0, 2.0]]
    """

    transmittance: Tensor
    _checks: ClassVar[Checks] = {"transmittance": _check_filters}
    _bounds: ClassVar = {"transmittance": (0.0, 1.0)}
    _saved: ClassVar[tuple[str, ...]] = ("transmittance",)

    def __init__(self, atom: AtomLike, *, learnable: bool = False) -> None:
        super().__init__()
        self._memo = TensorCache(2)  # The weights, and the blurs that they are made from.
        values = self._checks["transmittance"](atom)
        if learnable and not isinstance(values, nn.Parameter):
            values = as_plain(values).detach().clone(memory_format=torch.contiguous_format)
            values = nn.Parameter(values)
        self.transmittance = values

    @property
    def atom(self) -> Tensor:
        """The filters in use, always within [0, 1]. Assign to it to change them."""
        if not self._learning:
            return self.transmittance
        advice = "a learnable atom is read as a copy; to change it, assign: camera.atom = values"
        return read_only(self._filters(), advice)

    @atom.setter
    def atom(self, atom: AtomLike) -> None:
        self._assign(self._checks["transmittance"](atom))

    def _assign(self, values: Tensor) -> None:
        held = self.transmittance
        follows = values.requires_grad and not isinstance(held, nn.Parameter)
        if isinstance(values, nn.Parameter) or not self._learning or follows:
            self.transmittance = values if values.requires_grad else values.to(held.device)
        elif torch.is_grad_enabled() and _learns_from_others(values, held):
            raise InputError(
                "this atom is a parameter of its own, so no gradient would reach what you assign; "
                "build the camera without learnable=True to train through it, or assign "
                "values.detach() to copy the values"
            )
        elif values.shape == held.shape:
            with torch.no_grad():  # An optimizer keeps its hold on the parameter.
                held.copy_(values)
        else:
            raise InputError(
                f"the learnable atom is {tuple(held.shape)}, and cannot take the shape "
                f"{tuple(values.shape)}; assign an nn.Parameter, and give it to the optimizer"
            )

    def seen(self, atom: AtomLike) -> Tensor:
        """What `self.atom` would be after an assignment.

        Args:
            atom: A name, letters, a file or a tensor.

        Returns:
            The filters (3, M, N) or (S, 3, M, N), on this mosaic's device.
        """
        return as_atom(atom).to(self.transmittance.device)

    def mixed(self, atom: Tensor) -> Tensor:
        """Filters that are mixed from this mosaic's primaries. Only a datasheet's are not ideal.

        Args:
            atom: Shares of the three primaries, (3, M, N) or (S, 3, M, N).

        Returns:
            The filters' weights on a scene, in the same shape.
        """
        return atom

    def to_color(self, scene: Tensor) -> Tensor:
        """The color of a scene. Only a datasheet's mosaic changes it, from spectra to linear sRGB.

        Args:
            scene: Light (B, C, H, W) that this mosaic takes.

        Returns:
            The colors (B, 3, H, W), or the scene as it is.
        """
        return scene

    @property
    def works_in_linear_light(self) -> bool:
        """Whether scenes must be linear light, as for a datasheet's dyes."""
        return False

    def _filters(self, bands: int = 3) -> Tensor:
        """Each reading's weights on the `bands` of a scene."""
        return self._bounded("transmittance")

    def _chosen_letters(self) -> str | None:
        """The layout, if this mosaic chooses one filter for each pixel."""
        return None

    def _atom_record(self) -> AtomRecord:
        """What `save_atom` stores."""
        if (letters := self._chosen_letters()) is not None:
            return AtomRecord(from_letters(letters), "", letters=letters)
        return AtomRecord(self._filters(), "")

    def _target_key(self) -> Hashable:
        """Equal only for mosaics whose `to_color` is known to be the same."""
        return None if type(self).to_color is Mosaic.to_color else object()

    def _bands(self) -> int | None:
        return self.transmittance.shape[-3]

    def _leak_kernel(self, kernel: Tensor, bands: int) -> Tensor:
        return kernel

    def forward(
        self, scene: Tensor, crosstalk: nn.Module | None = None, optics: nn.Module | None = None
    ) -> Tensor:
        """Filter a scene, and sum its bands at each pixel.

        Args:
            scene: Light (..., C, H, W) of any size, where white is 1.
            crosstalk: A `Crosstalk` or another module, which acts before the bands are summed.
            optics: An `Optics` or another module, which acts on the scene first.

        Returns:
            The exposures (..., S, H, W).
        """
        return over_images(lambda batch: self._expose(batch, crosstalk, optics), scene)

    def _expose(
        self, scene: Tensor, crosstalk: nn.Module | None, optics: nn.Module | None
    ) -> Tensor:
        """Unmodified stages become parts of one filter, where that is faster. Others are called."""
        fuses_crosstalk = crosstalk is None or is_unmodified(crosstalk, Crosstalk, "forward")
        taps = self._fusable_taps(optics) if fuses_crosstalk else None
        if optics is not None and taps is None:
            scene = optics(scene)
        scene = check_image("scene", scene, self._bands())
        bands = scene.shape[1]
        filters, brightness = self._filters(bands), relative_brightness(optics)

        def lit_filters() -> Tensor:
            return stacked(filters if brightness is None else filters * brightness).to(scene.dtype)

        if crosstalk is not None and not fuses_crosstalk:
            layers = tile(lit_filters(), *scene.shape[-2:])
            return torch.stack([crosstalk(layer * scene).sum(1) for layer in layers], 1)
        kernel = crosstalk.kernel if isinstance(crosstalk, Crosstalk) else None

        def derive() -> Tensor:
            leak = None if kernel is None else self._leak_kernel(kernel, bands)
            weights = site_weights(lit_filters(), leak)
            if taps is not None:
                weights = self._after_blur(weights, taps)
            return weights.contiguous()

        sources = filters, brightness, kernel, taps
        return periodic_filter(scene, self._memo.get(derive, sources, scene.dtype))

    def _after_blur(self, weights: Tensor, taps: Tensor) -> Tensor:
        """The weights on the sharp scene, from `weights` (..., k, k) on the blurred one."""
        size, dtype = settings = weights.shape[-1], weights.dtype
        blurs = self._memo.get(lambda: _shifted_blurs(taps.to(dtype), size), [taps], settings)
        return (weights[..., None, None] * blurs).sum((-4, -3))

    def _fusable_taps(self, optics: nn.Module | None) -> Tensor | None:
        if not isinstance(optics, Optics) or not is_unmodified(optics, Optics, "forward"):
            return None
        is_narrow = optics.taps is not None and len(optics.taps) <= _MAX_FUSED_WIDTH
        has_few_phases = self.transmittance.shape[-2:].numel() <= _MAX_FUSED_PHASES
        return optics.taps if is_narrow and has_few_phases else None

    def extra_repr(self) -> str:
        return f"shape={tuple(self.transmittance.shape)}, learnable={bool(self._learning)}"


class WeightedMosaic(Mosaic):
    """Its filters are any weights on the bands, as real dyes amount to: negative, or above 1."""

    _checks: ClassVar = {"transmittance": functools.partial(as_numbers, "the atom")}
    _bounds: ClassVar = {"transmittance": (-math.inf, math.inf)}

    def _atom_record(self) -> AtomRecord:
        raise InputError(f"an atom file cannot hold weights that include dyes; {SAVE_THE_STATE}")


class LinearLightMosaic(WeightedMosaic):
    """Weights on linear light, as a datasheet's dyes amount to."""

    @property
    def works_in_linear_light(self) -> bool:
        return True


def _learns_from_others(values: Tensor, own: Tensor) -> bool:
    """Whether the gradient of `values` would reach any tensor but `own`."""
    if values.grad_fn is None:
        return values.requires_grad and values is not own
    waiting: list[Any] = [values.grad_fn]
    seen = set()
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            if getattr(node, "variable", own) is not own:
                return True
            seen.add(node)
            waiting += [source for source, _ in node.next_functions]
    return False


def _shifted_blurs(taps: Tensor, size: int) -> Tensor:
    """The blur around each pixel of a window: (size, size, k, k), with k wide enough for all."""
    # Row i holds the taps, moved i places to the right.
    shifted = functional.pad(taps, (size - 1, size - 1)).unfold(0, size + len(taps) - 1, 1).flip(0)
    return shifted[:, None, :, None] * shifted[:, None, :]
