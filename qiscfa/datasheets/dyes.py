"""A color filter array of measured dyes, under an illuminant.

Whatever a dye passes is a weighted sum of the scene's bands, so the mosaic and the demosaickers
work as they do for ideal primaries. On three bands the weights may be negative or above 1.
"""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.atoms.checks import is_monochrome, separates_colors
from qiscfa.atoms.files import SAVE_THE_STATE, AtomRecord
from qiscfa.atoms.letters import ideal_filters
from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.mosaic import Mosaic
from qiscfa.color.bands import PRIMARY_BANDS, VISIBLE, across_bands, band_wavelengths
from qiscfa.color.light import Light
from qiscfa.datasheets.dye_curves import Efficiencies
from qiscfa.datasheets.layouts import Layout, find_layout, layout_to_letters
from qiscfa.errors import InputError, warn_input
from qiscfa.ops.periodic import mix_channels
from qiscfa.runtime.bounds import lies_within, without_rounding_errors
from qiscfa.runtime.read_only import read_only
from qiscfa.runtime.stage import FixedPrecision, move
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import as_numbers, check_image
from qiscfa.runtime.torch_private import has_values

_MAX_OF_CLEAR = 1.05


def white_photons(efficiencies: Efficiencies, light: Light) -> float:
    """What a clear pixel detects of white, a second, a square micrometer and a lux on the sensor.

    Without a clear dye, red, green and blue together stand for it, or else the brightest dye.
    """
    detected = dict(
        zip(efficiencies.letters, efficiencies.curves @ light.photons.sum(1), strict=True)
    )
    primaries = sum(detected.get(letter, 0.0) for letter in "RGB")
    return float(detected.get("W") or max(primaries, *detected.values()))


def mix_dye_weights(shares: Tensor, weights: Tensor) -> Tensor:
    """Filters (..., C, M, N) from `shares` (..., K, M, N) of K dyes with `weights` (K, C)."""
    return torch.einsum("...kmn,kc->...cmn", shares.to(weights), weights).contiguous()


def _check_curves(curves: Any) -> Tensor:
    curves = as_numbers("curves", curves)
    if has_values(curves) and not lies_within(curves, 0, 1).all():
        raise InputError("a dye's curve is a quantum efficiency, from 0 to 1")
    return without_rounding_errors(curves, 0, 1)


class Dyes(FixedPrecision):
    """`curves` (K, 301) are the efficiencies behind the `letters`, from 400 to 700 nm."""

    curves: Tensor
    _to_bands: Tensor
    _lift: Tensor
    _to_rgb: Tensor
    _checks: ClassVar = {"curves": _check_curves}
    _bounds: ClassVar = {"curves": (0.0, 1.0)}
    _saved = ("curves",)

    def __init__(self, efficiencies: Efficiencies, light: Light) -> None:
        super().__init__()
        self._letters, self._source = efficiencies.letters, efficiencies.source
        # As with ideal primaries, a clear pixel's exposure to white is 3.
        to_bands = light.photons * (3 / white_photons(efficiencies, light))
        tables = {"_to_bands": to_bands, "_lift": light.lift, "_to_rgb": light.to_rgb}
        for name, table in tables.items():
            self.register_buffer(name, _as_tensor(table), persistent=False)
        self.curves = _as_tensor(efficiencies.curves)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "curves":
            value = as_numbers(name, value)
            if value.shape != (shape := (len(self._letters), len(VISIBLE))):
                raise InputError(
                    f"curves are {shape}: a row for each of {' '.join(self._letters)}, from 400 to "
                    f"700 nm; got {tuple(value.shape)}"
                )
            value = value if value.requires_grad else value.to(self._lift.device)
        super().__setattr__(name, value)

    @property
    def letters(self) -> str:
        return self._letters

    def layout(self, atom: AtomLike | Layout) -> Layout:
        return find_layout(atom, self._letters, self._source)

    def weights(self, letters: str, bands: int = 3) -> Tensor:
        """What each of these dyes takes from each band of a scene: float64 (K, bands)."""
        if missing := [letter for letter in letters if letter not in self._letters]:
            raise InputError(f"{self._source} have no {missing[0]}, only {' '.join(self._letters)}")
        curves = self._bounded("curves").to(self._lift)
        by_band = torch.stack([curves[self._letters.index(k)] for k in letters]) @ self._to_bands
        return by_band @ self._lift if band_wavelengths(bands) == PRIMARY_BANDS else by_band

    def is_impossible(self, mix: Tensor, letters: str = "RGB") -> bool:
        """Whether shares (..., K, M, N) of these dyes beat the clear dye, or an efficiency of 1."""
        curves = dict(zip(self._letters, self.curves.detach(), strict=True))
        primaries = torch.stack([curves[letter] for letter in letters])
        brightest = (mix.detach().movedim(-3, -1).to(primaries) @ primaries).sum(-1).max()
        clear = curves["W"].sum() if "W" in curves else len(VISIBLE)
        return bool(brightest > _MAX_OF_CLEAR * clear)

    def to_rgb(self, scene: Tensor) -> Tensor:
        """Linear sRGB (B, 3, H, W) from a scene of 3 or 31 bands."""
        is_rgb = band_wavelengths(check_image("scene", scene).shape[1]) == PRIMARY_BANDS
        return scene if is_rgb else mix_channels(check_image("scene", scene), self._to_rgb)

    def extra_repr(self) -> str:
        return f"letters={self._letters}"


class DyedMosaic(Mosaic):
    """Its `transmittance` holds each pixel's shares of the dyes `letters`.

    `atom` gives what they amount to in linear sRGB.
    """

    def __init__(self, atom: AtomLike | Mosaic, dyes: Dyes, *, learnable: bool = False) -> None:
        layout = dyes.layout(_filters_of(atom) if isinstance(atom, Mosaic) else atom)
        # Another camera may hold the same dyes, so a layout on the CPU must not pull them there.
        shares = layout.shares.to(dyes.curves.device) if layout.shares.is_cpu else layout.shares
        super().__init__(shares, learnable=learnable)
        move(dyes, shares.device)
        self.dyes, self._weights = dyes, TensorCache(2)  # For 3 bands and for 31.
        self._letters, self._mixes = layout.letters, layout.mixes or learnable
        self._check_color(layout, atom)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "transmittance" and hasattr(self, "_letters"):
            value = self._checks[name](value)
            if value.shape[-3] != len(self._letters):
                raise InputError(f"transmittance holds shares of {self._letters}; assign to atom")
        super().__setattr__(name, value)

    @property
    def letters(self) -> str:
        return self._letters

    @property
    def mixes(self) -> bool:
        """Whether a pixel may hold a mix of dyes, rather than one."""
        return self._mixes

    @property
    def atom(self) -> Tensor:
        advice = "a datasheet's atom follows from its dyes; to change it, assign: camera.atom = ..."
        return read_only(self._filters().clone(), advice, includes_dyes=True)

    @atom.setter
    def atom(self, atom: AtomLike) -> None:
        layout, before = self.dyes.layout(atom), self._letters
        self._check_color(layout, atom)
        self._letters = layout.letters
        try:
            self._assign(layout.shares)
        except InputError:
            self._letters = before
            raise
        self._mixes = layout.mixes or bool(self._learning)

    def seen(self, atom: AtomLike) -> Tensor:
        layout = self.dyes.layout(atom)
        return self._dye_weights(layout.shares, layout.letters, 3)

    def mixed(self, atom: Tensor) -> Tensor:
        return self._dye_weights(atom, "RGB", 3)

    def to_color(self, scene: Tensor) -> Tensor:
        return self.dyes.to_rgb(scene)

    @property
    def works_in_linear_light(self) -> bool:
        return True

    def _filters(self, bands: int = 3) -> Tensor:
        def derive() -> Tensor:
            return self._dye_weights(self._bounded("transmittance"), self._letters, bands)

        sources = self.transmittance, self.dyes.curves, self.dyes._lift
        return self._weights.get(derive, sources, (self._letters, bands))

    def _atom_record(self) -> AtomRecord:
        if self.dyes._learns("curves"):
            raise InputError(f"an atom file cannot hold learned dye curves; {SAVE_THE_STATE}")
        dyes, shares = self._letters, self._bounded("transmittance").detach().cpu()
        letters = self._chosen_letters()
        if letters is None and shares.ndim == 3 and _has_one_dye_each(shares):
            letters = layout_to_letters(shares.argmax(0), dyes)
        if letters is None and dyes == "RGB":
            return AtomRecord(shares, "", mixes=True)
        # Without a datasheet, the dyes' weights stand in for them, scaled into [0, 1].
        weights = (
            (self._filters() if letters is None else DyedMosaic.seen(self, letters)).detach().cpu()
        )
        rows = (weights / weights.max().clamp_min(1)).clamp_min(0).double().round(decimals=4)
        rows = torch.ones_like(rows) if is_monochrome(rows) else rows
        if letters is None:
            return AtomRecord(rows, "", shares=dict(zip(dyes, shares.unbind(-3), strict=True)))
        ideal = ideal_filters(letters)
        return AtomRecord(rows if ideal is None else ideal, "", letters=letters)

    def _target_key(self) -> Hashable:
        """The color of a spectral scene depends on the illuminant, and not on the dyes."""
        is_known = type(self).to_color is DyedMosaic.to_color
        return tuple(self.dyes._to_rgb.flatten().tolist()) if is_known else object()

    def _dye_weights(self, shares: Tensor, letters: str, bands: int) -> Tensor:
        return mix_dye_weights(shares, self.dyes.weights(letters, bands)).to(shares.dtype)

    def _check_color(self, layout: Layout, atom: AtomLike | Mosaic) -> None:
        filters = self._dye_weights(layout.shares, layout.letters, 3)
        is_clear = is_monochrome(filters) and (layout.letters == "W" or layout.mixes)
        if has_values(filters) and not (is_clear or separates_colors(filters)):
            name = "the atom" if isinstance(atom, Tensor | Mosaic) else atom
            raise InputError(
                f"{name} cannot span color with {self.dyes._source}: it needs three linearly "
                "independent filters"
            )
        if not has_values(filters) or not (layout.mixes or (layout.shares.sum(-3) > 1).any()):
            return
        if self.dyes.is_impossible(layout.shares, layout.letters):
            curves = " and ".join(", ".join(layout.letters).rsplit(", ", 1))
            warn_input(
                f"a mix of the curves {curves} here detects more light than a clear pixel could, "
                "so it scores too well; design over real dyes with --palette"
            )

    def _bands(self) -> int | None:
        return None

    def _leak_kernel(self, kernel: Tensor, bands: int) -> Tensor:
        return across_bands(kernel, bands)

    def extra_repr(self) -> str:
        return f"letters={self._letters}, {super().extra_repr()}"


def _filters_of(mosaic: Mosaic) -> Tensor | Layout:
    """What a ready mosaic brings to a datasheet's dyes. A parameter stays the same one."""
    if type(mosaic) is DyedMosaic:
        return Layout(
            mosaic.letters, mosaic.transmittance, mosaic.letters == "RGB" and mosaic.mixes
        )
    if type(mosaic) is not Mosaic:
        raise InputError(f"a datasheet's dyes cannot go on a {type(mosaic).__name__}; give an atom")
    return mosaic.transmittance


def _has_one_dye_each(shares: Tensor) -> bool:
    return bool(((shares == 0) | (shares == 1)).all() and (shares.sum(0) == 1).all())


def _as_tensor(table: ndarray) -> Tensor:
    return torch.tensor(np.ascontiguousarray(table), dtype=torch.float64)
