"""Photograph the ColorChecker, correct its color, and weigh the accuracy against the noise."""

from dataclasses import dataclass

import torch
from torch import Tensor

from qiscfa.atoms.checks import is_monochrome, require_color
from qiscfa.camera import Camera
from qiscfa.color.correction import ColorCorrection
from qiscfa.color.fitting import fit_color_matrix
from qiscfa.color.light import light_of
from qiscfa.color.spectra import true_colors
from qiscfa.colorspace import RGB_TO_XYZ, linear_to_srgb
from qiscfa.datasheets.dyes import DyedMosaic
from qiscfa.errors import InputError, check_integer, check_number, warn_input
from qiscfa.evaluation.color_chart.noise import GrayPatch, sweep_exposure
from qiscfa.evaluation.color_chart.scene import (
    GRAY,
    ChartScene,
    capture_chart,
    covariance,
    filtered_scene,
    noise_free,
    saturates,
    spectral_scene,
)
from qiscfa.evaluation.saturation import against_saturation
from qiscfa.files.storage import PathLike
from qiscfa.metrics.lab import delta_e_2000, xyz_to_lab
from qiscfa.runtime.devices import on_the_host

_SMI_SLOPE = 5.5


class _Unstated(str):
    """An argument's default, which `isinstance` tells from the same text given on purpose."""


_SMOOTH, _D65 = _Unstated("smooth"), _Unstated("D65")


@dataclass(frozen=True, eq=False)
class Chart:
    """What `measure_chart` finds. Pictures are patches (24, 3, h, w) in linear sRGB.

    Args:
        figures: Color errors in CIEDE2000 and ratios of signal to noise in dB, at the chosen mu.
        matrix: The fitted color matrix, (3, 3).
        tradeoff: Such figures for each of several `mu`, from 0 up.
        exposures: The figures of noise for each relative `exposure`. They mean nothing where the
            patch is `saturated` or `too_dark`.
        reference: The true colors.
        before: The pictures without the matrix, scaled to keep white white.
        after: The pictures with it.
        notes: They say where a figure would mislead.
        mu: The weight of noise with which the matrix was fitted.
        unmixed: The demosaicker has turned a datasheet's dyes into sRGB, even in `before`.

    >>> chart = measure_chart(Camera("bayer"), sensitivities="cie")
    >>> chart.figures["delta_e"] < 0.1, chart.matrix.shape
    (True, torch.Size([3, 3]))
    """

    figures: dict[str, float]
    matrix: Tensor
    tradeoff: list[dict[str, float]]
    exposures: list[dict[str, float]]
    reference: Tensor
    before: Tensor
    after: Tensor
    notes: tuple[str, ...] = ()
    mu: float = 0.0
    unmixed: bool = False


@on_the_host()
def measure_chart(
    camera: Camera,
    *,
    sensitivities: PathLike | Tensor = _SMOOTH,
    illuminant: PathLike = _D65,
    mu: float = 0.0,
    seed: int = 0,
) -> Chart:
    """Fit a white-preserving matrix in place of the camera's own, and measure what it gives.

    Color errors come from noise-free pictures. `ysnr` counts all variation in the gray patch,
    `ysnr_temporal` only what changes between two pictures, and `pattern_share` is the part of the
    variance that stays. A note says when that part dominates, or the sensor saturates.

    Args:
        camera: Build it with `ignore_crosstalk=True` for Elgendy and Chan's order, in which the
            matrix alone undoes crosstalk. A datasheet's camera photographs the patches band by
            band, through its own dyes and in its own light.
        sensitivities: For any other camera: as for `load_sensitivities`, or curves (3, 401).
        illuminant: For any other camera: "D65", "A", "FL2" and so on, or a spectrum's file.
        mu: The weight of noise against color error, as for `fit_color_matrix`.
        seed: Of the noise.

    Returns:
        The figures, the matrix (3, 3), the sweeps and the pictures.

    Example:
        >>> figures = measure_chart(Camera("bayer"), sensitivities="cie").figures
        >>> round(figures["smi"])
        100
    """
    if isinstance(camera.mosaic, DyedMosaic):
        scene = spectral_scene(camera)
        _check_own_light(scene, sensitivities, illuminant)
    else:
        scene = filtered_scene(sensitivities, illuminant)
    chart = measure_scene(camera, scene, mu, seed)
    for text in chart.notes:
        warn_input(text)
    return chart


@torch.no_grad()
@on_the_host()
def measure_scene(camera: Camera, scene: ChartScene, mu: float, seed: int) -> Chart:
    """`measure_chart`, which leaves the notes to its caller."""
    require_color(camera.atom, "no color matrix can be fitted to its chart")
    mu, seed = check_number("mu", mu), check_integer("seed", seed, 0)
    seeds = seed, seed ^ 1  # For two pictures with different noise.
    bands, truth = scene.bands[:-1], scene.truth[:-1]
    clean = noise_free(camera, scene.bands)
    means, white = clean[:-1], clean[-1]
    # Saturation counts as color error, but does not bend the matrix.
    saturated = sum(saturates(camera, bands))
    clipped = noise_free(camera, bands, clip=True) if saturated else means
    pictures = capture_chart(camera, bands, seed)
    covariances = covariance(pictures)
    second = capture_chart(camera, bands[GRAY, None], seeds[1])[0]
    gray = GrayPatch(pictures[GRAY], second, means[GRAY])

    def fit(weight: float | Tensor) -> Tensor:
        return fit_color_matrix(means, truth, noise=covariances, mu=weight, white=white)

    def figures_with(matrix: Tensor) -> dict[str, float]:
        error = _color_error(clipped @ matrix.T, truth)
        return {
            "delta_e": error,
            "smi": 100 - _SMI_SLOPE * error,
            **gray.noise(matrix),
            "condition_number": torch.linalg.cond(matrix).item(),
        }

    matrix, unweighted = fit(mu), fit(0.0)
    figures = figures_with(matrix) | {"delta_e_uncorrected": _color_error(clipped / white, truth)}
    # Around this weight, the two terms of eq. 38 are of one size.
    balance = 1 / (unweighted @ covariances @ unweighted.T).square().sum().clamp_min(1e-16)
    factors = torch.logspace(-2.5, 0.5, 10, dtype=balance.dtype)
    weights = torch.cat([balance.new_zeros(1), balance * factors])
    return Chart(
        figures=figures,
        matrix=matrix,
        tradeoff=[
            {"mu": w.item(), **figures_with(m)} for w, m in zip(weights, fit(weights), strict=True)
        ],
        exposures=sweep_exposure(camera, bands[GRAY], matrix, seeds),
        reference=truth[..., None, None].expand_as(pictures),
        before=pictures / white[:, None, None],
        after=torch.einsum("oi,nihw->nohw", matrix, pictures),
        notes=_notes(camera, figures, saturated, gray.is_too_dark()),
        mu=mu,
        unmixed=isinstance(camera.mosaic, DyedMosaic),
    )


@torch.no_grad()
@on_the_host()
def chart_correction(camera: Camera, *, mu: float = 0.0, linear: bool = False) -> ColorCorrection:
    """The matrix that gives the chart's sRGB values back, for a camera that photographs files.

    Args:
        camera: Its own matrix is left out. A datasheet's camera is calibrated on the patches'
            spectra, in its own light.
        mu: The weight of noise against color error, as for `fit_color_matrix`.
        linear: The scenes will be linear light rather than sRGB codes, as a datasheet's always are.

    Returns:
        A stage to assign to `camera.color_correction`. It keeps white white. For `mono` it is the
        identity, with a note.

    Example:
        >>> camera = Camera.from_preset("hao", demosaic="frequency", ignore_crosstalk=True)
        >>> camera.color_correction = chart_correction(camera)
    """
    if is_monochrome(camera.atom):
        warn_input("mono has no color to correct, so its pictures get no color matrix")
        return ColorCorrection().to(camera.atom.device)
    if isinstance(camera.mosaic, DyedMosaic):
        bands, truth = spectral_scene(camera)
    else:
        colors = true_colors("D65").clamp(0, 1)
        bands = truth = colors if linear else linear_to_srgb(colors)
    clean = noise_free(camera, bands)
    noise = covariance(capture_chart(camera, bands[:-1], 0)) if mu else None
    matrix = fit_color_matrix(clean[:-1], truth[:-1], noise=noise, mu=mu, white=clean[-1])
    return ColorCorrection(matrix.float().to(camera.atom.device))


def _check_own_light(
    scene: ChartScene, sensitivities: PathLike | Tensor, illuminant: PathLike
) -> None:
    """Refuse curves, or another light, beside those of a datasheet's camera."""
    if not isinstance(sensitivities, _Unstated):
        raise InputError("a datasheet's camera has its own curves, so it takes no sensitivities")
    if not isinstance(illuminant, _Unstated):
        asked = scene.bands @ torch.from_numpy(light_of(illuminant).to_rgb).T
        if not torch.allclose(asked, scene.truth, atol=1e-5):
            raise InputError(
                f"this camera was built for another light than {illuminant}; give the illuminant "
                "to Camera.from_datasheet"
            )


def _color_error(colors: Tensor, truth: Tensor) -> float:
    labs = (xyz_to_lab(each @ each.new_tensor(RGB_TO_XYZ).T) for each in (colors, truth))
    return delta_e_2000(*labs).mean().item()


def _notes(
    camera: Camera, figures: dict[str, float], saturated: int, too_dark: bool
) -> tuple[str, ...]:
    notes = []
    if figures["pattern_share"] > 0.5:
        notes.append(
            f"{figures['pattern_share']:.0%} of the noise in the YSNR of {figures['ysnr']:.1f} dB "
            "is a fixed pattern, from crosstalk or filters that the demosaicker does not model; "
            f"the temporal YSNR is {figures['ysnr_temporal']:.1f} dB"
        )
    if saturated:
        notes.append(
            f"{saturated} of the 24 patches saturate the sensor, which spoils their color and "
            f"hides their noise; {against_saturation(camera)}"
        )
    if too_dark:
        has_threshold = getattr(camera.sensor, "threshold", 1) > 1
        notes.append(
            "the sensor catches too little of the gray patch for its SNR to mean anything; use "
            f"more light{' or a lower --threshold' * has_threshold}"
        )
    return tuple(notes)
