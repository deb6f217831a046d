"""The ColorChecker's patches as a camera's scenes, and their pictures."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qiscfa.camera import Camera
from qiscfa.capture.sensors.base import generator_for
from qiscfa.color.bands import SPECTRAL_BANDS
from qiscfa.color.correction import ColorCorrection
from qiscfa.color.sensitivities import load_sensitivities
from qiscfa.color.spectra import WAVELENGTHS, reflectances, responses, true_colors
from qiscfa.errors import InputError
from qiscfa.files.storage import PathLike

GRAY = 21  # The patch "neutral 5", which reflects about 19%.
_SIDE, _MARGIN = 116, 16  # Leaves 84 pixels, which most small periods divide.
_GLARE = 1e6  # An exposure that saturates any sensor that can be.


class ChartScene(NamedTuple):
    """The 24 patches and then white: `bands` (25, C) for the camera, and `truth` (25, 3)."""

    bands: Tensor
    truth: Tensor


def spectral_scene(camera: Camera) -> ChartScene:
    """Reflectances, and their linear sRGB under the light of a datasheet's camera."""
    bands = reflectances()[:, torch.from_numpy(np.isin(WAVELENGTHS, SPECTRAL_BANDS))]
    truth = camera.mosaic.to_color(bands[..., None, None].to(camera.atom.device))
    return ChartScene(bands, truth[..., 0, 0].cpu())


def filtered_scene(sensitivities: PathLike | Tensor, illuminant: PathLike) -> ChartScene:
    """What three curves collect, for a camera of ideal primaries to mix."""
    curves = (
        sensitivities if isinstance(sensitivities, Tensor) else load_sensitivities(sensitivities)
    )
    if curves.shape != (3, len(WAVELENGTHS)):
        raise InputError(
            f"sensitivities are (3, 401), from 380 to 780 nm; got {tuple(curves.shape)}"
        )
    bands = responses(curves, illuminant)
    if torch.linalg.matrix_rank(bands, rtol=1e-4) < 3:
        raise InputError(f"under {illuminant}, these sensitivities cannot span color")
    return ChartScene(bands, true_colors(illuminant))


def capture_chart(camera: Camera, bands: Tensor, seed: int) -> Tensor:
    """Each flat color (N, C) as an uncorrected picture (N, 3, h, w)."""
    uncorrected, scenes = _uncorrected(camera), _flat(camera, bands)
    return _inner(uncorrected(scenes, generator_for(uncorrected.sensor, seed, scenes.device)))


def noise_free(camera: Camera, bands: Tensor, *, clip: bool = False) -> Tensor:
    """The mean colors (N, 3) of such pictures with no noise. With `clip`, pixels saturate."""
    exposure = camera.expose(_flat(camera, bands))
    if clip:
        exposure = exposure.clamp_max(_saturation_exposure(camera, exposure))
    return mean_color(_inner(_uncorrected(camera).develop(exposure)))


def saturates(camera: Camera, bands: Tensor) -> list[bool]:
    """For each flat color (N, C), whether some pixel gets more than the sensor can read."""
    exposure = camera.expose(_flat(camera, bands))
    return (_inner(exposure).flatten(1).amax(1) > _saturation_exposure(camera, exposure)).tolist()


def mean_color(pictures: Tensor) -> Tensor:
    return pictures.mean((-2, -1))


def covariance(pictures: Tensor) -> Tensor:
    """Of the colors within each picture (..., 3, h, w): (..., 3, 3)."""
    centered = pictures.flatten(-2) - mean_color(pictures)[..., None]
    return centered @ centered.mT / centered.shape[-1]


def _saturation_exposure(camera: Camera, like: Tensor) -> float:
    """The exposure that the sensor reports under far too much light."""
    generator = generator_for(camera.sensor, 0, like.device)
    readings = camera.sensor(torch.full_like(like[:1], _GLARE), generator=generator)
    return camera.sensor.estimate(readings).median().item()


def _uncorrected(camera: Camera) -> Camera:
    uncorrected = copy.deepcopy(camera).eval()
    uncorrected.color_correction = ColorCorrection()
    return uncorrected


def _inner(images: Tensor) -> Tensor:
    return images[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN].double().cpu()


def _flat(camera: Camera, bands: Tensor) -> Tensor:
    return bands.float().to(camera.atom.device)[..., None, None].expand(-1, -1, _SIDE, _SIDE)
