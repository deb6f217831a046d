"""Second-order statistics of sharp scenes, from which Wiener filters are derived."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from qiscfa.capture.model import CaptureModel
from qiscfa.errors import InputError
from qiscfa.files.storage import PathLike
from qiscfa.files.tensor_files import load_tensors, save_tensors
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.stage import FixedPrecision
from qiscfa.runtime.tensors import check_image
from qiscfa.runtime.torch_private import has_values, outside_transforms

FORMAT_VERSION = 1
_REACH = 40
_COLORS = 256
_TILE = 1024
_TYPICAL_DETAIL = 0.005  # Mean squared step between neighboring pixels of a photograph.
_DEFAULT = Path(__file__).with_name("default-prior.safetensors")
_LINEAR_LIGHT = Path(__file__).with_name("linear-light-prior.safetensors")


@dataclass(frozen=True, eq=False)
class Prior:
    """What scenes are like, before any blur. `fit_prior` and `load_prior` make one.

    Args:
        covariance: (3, 3, L, L). Entry `[a, b, y, x]` is the mean product of channel a with channel
            b, y rows and x columns away in either direction.
        colors: Equally likely colors (K, 3), over which the noise is averaged.

    >>> usual = load_prior()
    >>> dim = Prior(usual.covariance / 4, usual.colors / 2)  # Scenes that are half as bright.
    >>> Camera("bayer", demosaic=WienerDemosaicker(prior=dim))(torch.rand(3, 8, 8)).shape
    torch.Size([3, 8, 8])
    """

    covariance: Tensor
    colors: Tensor

    def save(self, path: PathLike) -> None:
        """Write the prior as safetensors, for `load_prior` and `--prior`.

        Args:
            path: The file. One that exists is replaced.
        """
        save_tensors(path, vars(self), "prior", FORMAT_VERSION)


class HeldPrior(FixedPrecision):
    """A prior as part of a module's state. Calling it gives the `Prior`.

    The default stands for both bundled priors, and gives the one that suits the camera's `model`.
    Only that of sRGB values is stored, so a state dict that holds it loads as the default.
    """

    covariance: Tensor
    colors: Tensor
    _linear_covariance: Tensor
    _linear_colors: Tensor
    _is_default = False

    def __init__(self, prior: Prior | PathLike | None = None) -> None:
        super().__init__()
        for name, value in vars(prior if isinstance(prior, Prior) else load_prior(prior)).items():
            device = torch.get_default_device() if value.is_cpu else value.device
            self.register_buffer(name, value.to(device, torch.float64, copy=True))
        self._set_default(prior is None)

    def forward(self, model: CaptureModel | None = None) -> Prior:
        if self._is_default and model is not None and model.linear_light:
            return Prior(self._linear_covariance, self._linear_colors)
        return Prior(self.covariance, self.colors)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("covariance", "colors"):
            self._is_default = False

    def _set_default(self, is_default: bool) -> None:
        self._is_default = is_default
        if is_default:
            for name, value in vars(bundled_prior(linear_light=True)).items():
                self.register_buffer(f"_linear_{name}", value.to(self.colors), persistent=False)

    def _is_bundled(self) -> bool:
        held = zip(vars(self()).values(), vars(load_prior()).values(), strict=True)
        return all(has_values(ours) and torch.equal(ours.cpu(), theirs) for ours, theirs in held)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        was_chosen = not self._is_default and self._is_bundled()
        super()._load_from_state_dict(*arguments)
        self._set_default(self._is_bundled() and not was_chosen)


def hold_prior(prior: HeldPrior | Prior | PathLike | None) -> HeldPrior:
    return prior if isinstance(prior, HeldPrior) else HeldPrior(prior)


def load_prior(path: PathLike | None = None) -> Prior:
    """Read a prior.

    Args:
        path: A file that `Prior.save` wrote. By default, the prior that ships with qiscfa, which
            was fitted to sRGB photographs.

    Returns:
        The prior, in float64 on the CPU.

    >>> load_prior().covariance.shape
    torch.Size([3, 3, 41, 41])
    """
    if path is None:
        return bundled_prior(linear_light=False)
    tensors = load_tensors(path, "prior", FORMAT_VERSION)[0]
    covariance, colors = (tensors.get(key, torch.empty(0)) for key in ("covariance", "colors"))
    square = covariance.ndim == 4 and covariance.shape[:3] == (3, 3, covariance.shape[3])
    if not square or colors.shape[1:] != (3,) or not len(colors):
        raise InputError(f"{path} is damaged: it lacks the covariance or the colors of a prior")
    return Prior(covariance.to(torch.float64, copy=True), colors.to(torch.float64, copy=True))


def bundled_prior(linear_light: bool) -> Prior:
    """A copy of the prior that ships with qiscfa: of linear light, or of sRGB values."""
    prior = _read_once(_LINEAR_LIGHT if linear_light else _DEFAULT)
    return Prior(prior.covariance.clone(), prior.colors.clone())


@functools.cache
@outside_transforms()
def _read_once(path: Path) -> Prior:
    return load_prior(path)


@on_the_host()
def fit_prior(images: Iterable[Tensor]) -> Prior:
    """Fit a prior to images. Detailed images count less, as they do in a mean of decibels.

    Args:
        images: Sharp images (3, H, W), or batches of them, of any sizes, where white is 1. They
            are read one at a time.

    Returns:
        The prior, in float64 on the CPU.

    >>> fit_prior([read_image(sample_images()[1])[:, :64, :64]]).save("cat.safetensors")
    >>> load_prior("cat.safetensors").colors.shape
    torch.Size([256, 3])
    """
    total, total_weight = torch.zeros((), dtype=torch.float64), 0.0
    colors: list[Tensor] = []
    for image in (each for item in images for each in (item if item.ndim == 4 else [item])):
        pixels = check_image("a prior's image", image[None], 3)[0].detach().cpu()
        if not pixels.isfinite().all():
            raise InputError(f"image {len(colors) + 1} for the prior holds NaN or infinity")
        rows = pixels.chunk(-(-pixels.shape[1] // _TILE), 1)
        tiles = [part for row in rows for part in row.chunk(-(-row.shape[2] // _TILE), 2)]
        moments = torch.stack([_second_moments(part.double()) for part in tiles]).mean(0)
        steps = 2 * moments[..., 0, 0] - moments[..., 0, 1] - moments[..., 1, 0]
        weight = 1 / (steps.trace().item() / 3 + _TYPICAL_DETAIL)
        total, total_weight = total + weight * moments, total_weight + weight
        every_pixel = pixels.flatten(1).T
        colors.append(_spread_by_brightness(every_pixel[:: 1 + len(every_pixel) // 100_000]))
    if not colors:
        raise InputError("a prior needs at least one image")
    return Prior(total / total_weight, _spread_by_brightness(torch.cat(colors)).double())


def _second_moments(image: Tensor) -> Tensor:
    """Autocorrelations of the mirrored scene: they are positive definite, with no false edges."""
    mirrored = torch.cat([image, image.flip(1)], 1)
    mirrored = torch.cat([mirrored, mirrored.flip(2)], 2)
    height, width = mirrored.shape[1:]
    spectrum = torch.fft.rfft2(mirrored, norm="ortho")
    lags = torch.arange(_REACH + 1)
    cross_power = ((channel.conj() * spectrum).real for channel in spectrum)
    full = (torch.fft.irfft2(power, (height, width)) for power in cross_power)
    return torch.stack([planes[:, lags[:, None] % height, lags % width] for planes in full])


def _spread_by_brightness(colors: Tensor) -> Tensor:
    ranks = ((torch.arange(_COLORS, dtype=torch.float32) + 0.5) * (len(colors) / _COLORS)).long()
    return colors[colors.sum(1).argsort(stable=True)[ranks]]
