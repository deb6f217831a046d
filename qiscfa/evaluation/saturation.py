"""Count or predict the pixels that are full or empty in every frame, and say what helps.

The predicted shares are for an even ramp of grays from black to white. So they need no image,
and serve the commands that have none.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np
import torch
from torch import Tensor

from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor, Saturation
from qiscfa.errors import warn_input
from qiscfa.recordings.process.checks import NOT_HERTZ, NOTED_EMPTY, NOTED_FULL
from qiscfa.sensor_options import MAX_BITS, MAX_COUNTER_BITS

SATURATED = "saturated_percent"
NOTED_PERCENT = 1.0

# Pictures are ruined if they score below this, and one of the two causes that follow holds.
POOR_DB = 20.0
_RUINED_FULL = 0.5  # The share of pixels that are full in every frame.
_RUINED_SNR = 0.1  # Of one pixel that looks at a middle gray.
_MIDDLE_GRAY = 0.18

_GRAYS = (np.arange(64) + 0.5) / 64
_SCENE = "a scene of all grays from black to white"


def saturation_figures(camera: Camera, counts: Tensor, border: int) -> dict[str, Tensor]:
    """The percent (B,) of readings (B, S, H, W) that could not be higher.

    A CMOS sensor has none, because read noise hides which of its wells are full.
    """
    if not isinstance(sensor := camera.sensor, PhotonSensor) or sensor._kind == "cmos":
        return {}
    height, width = counts.shape[-2:]
    scored = counts[..., border : height - border, border : width - border]
    is_full = scored >= sensor.full_reading
    return {SATURATED: 100 * is_full.float().mean((1, 2, 3))}


def why_ruined(camera: Camera, scores: Mapping[str, float]) -> str | None:
    """Either "saturation" or "noise", if the camera's pictures show too little to be ranked."""
    if scores["cpsnr"] >= POOR_DB:
        return None
    full = scores[SATURATED] / 100 if SATURATED in scores else ramp_saturation(camera).full
    if full >= _RUINED_FULL:
        return "saturation"
    gray = _MIDDLE_GRAY * torch.as_tensor(_exposures_of_white(camera), device=camera.atom.device)
    noise = camera.sensor.variance(gray).mean().sqrt()
    return "noise" if gray.mean() < _RUINED_SNR * noise else None


def ramp_saturation(camera: Camera) -> Saturation:
    """For the ramp of grays. A sensor that counts no photons is never full or empty."""
    if not isinstance(camera.sensor, PhotonSensor):
        return Saturation()
    levels, counts = np.unique(_exposures_of_white(camera).round(3), return_counts=True)
    return camera.sensor.expected_saturation(np.outer(_GRAYS, levels), counts)


@torch.no_grad()
def _exposures_of_white(camera: Camera) -> np.ndarray:
    white = camera.atom.new_ones(1, 3, *camera.model.period)
    return camera.expose(white).clamp_min(0).cpu().numpy()


def note_exposure(cameras: Mapping[str, Camera], *, full_is_told: bool = False) -> None:
    """`full_is_told` if the caller has its own note on saturation."""
    full = None if full_is_told else describe_full(cameras)
    for text in (full, describe_empty(cameras), describe_dark_count(cameras)):
        if text is not None:
            warn_input(text)


def describe_full(cameras: Mapping[str, Camera]) -> str | None:
    """The worst of the named cameras and its remedy, if many of its pixels saturate."""
    shares = {name: ramp_saturation(camera).full for name, camera in cameras.items()}
    name = max(shares, key=shares.__getitem__)
    if shares[name] < NOTED_FULL:
        return None
    return (
        f"the sensor saturates: {_SCENE} fills {shares[name]:.0%} of the pixels with {name}; "
        + against_saturation(cameras[name])
    )


def describe_empty(cameras: Mapping[str, Camera]) -> str | None:
    """The dimmest of the named cameras and its remedy, if most of its pixels count nothing."""
    shares = {name: ramp_saturation(camera).empty for name, camera in cameras.items()}
    name = max(shares, key=shares.__getitem__)
    if shares[name] < NOTED_EMPTY:
        return None
    has_threshold = getattr(cameras[name].sensor, "threshold", 1) > 1
    other_remedy = ", or a lower --threshold" if has_threshold else ""
    return (
        f"there is too little light: {_SCENE} leaves {shares[name]:.0%} of the pixels empty with "
        f"{name}; use more light or --frames{other_remedy}"
    )


def describe_dark_count(cameras: Mapping[str, Camera]) -> str | None:
    """The dimmest of the named cameras, if its dark count is above the ramp's mean light."""
    ratios = {name: _dark_over_light(camera) for name, camera in cameras.items()}
    name = max(ratios, key=ratios.__getitem__)
    if ratios[name] <= 1:
        return None
    dark_count = cast(float, cameras[name].sensor.dark_count)
    return (
        f"the dark count outweighs the light: it is {dark_count:.3g} electrons a frame, not a "
        f"second, and a middle gray gives {dark_count / ratios[name]:.2g} with {name}; {NOT_HERTZ}"
    )


def _dark_over_light(camera: Camera) -> float:
    sensor = camera.sensor
    if not isinstance(sensor, PhotonSensor) or not sensor.dark_count:
        return 0.0
    exposure = _GRAYS.mean() * _exposures_of_white(camera).mean()
    return float(sensor.dark_count / (float(sensor.gain) * sensor.efficiency * exposure))


def against_noise(camera: Camera) -> str:
    if not isinstance(camera.sensor, PhotonSensor):
        return "use a lower --sigma"
    if _dark_over_light(camera) > 1:
        return "use more light, more --frames or a lower dark count"
    has_threshold = getattr(camera.sensor, "threshold", 1) > 1
    return f"use more light or more --frames{', or a lower --threshold' if has_threshold else ''}"


def against_saturation(camera: Camera) -> str:
    sensor = cast(PhotonSensor, camera.sensor)
    if _dark_over_light(camera) > 1:
        first = "a lower dark count"
    elif sensor.gate_s is None or is_limited_by_dead_time(sensor):
        first = "less light"
    elif sensor._longest_duties:  # Automatic exposure protects white, and nothing brighter.
        first = "fixed gates that include a far shorter one (gates_s in the datasheet)"
    else:
        first = "--exposure auto"
    *others, last = first, *deeper_pixel(sensor)
    return f"use {', '.join(others)} or {last}" if others else f"use {last}"


def is_limited_by_dead_time(sensor: PhotonSensor) -> bool:
    """Whether it is a counter that can never fill, so that bits and gates make no difference."""
    if sensor._kind != "counter":
        return False
    most = max(sensor._duties()) / cast(float, sensor.dead_time)
    return most + 1 < 1 << cast(int, sensor.counter_bits)


def deeper_pixel(sensor: PhotonSensor) -> list[str]:
    """The changes to a pixel that let it hold more light."""
    if sensor._kind == "cmos":
        return ["a larger --full-well"]
    if is_limited_by_dead_time(sensor):
        return ["a shorter --dead-time"]
    if sensor._kind == "counter":
        return ["more --counter-bits"] * (cast(int, sensor.counter_bits) < MAX_COUNTER_BITS)
    return ["more --bits"] * (cast(int, sensor.bits) < MAX_BITS) + ["a higher --threshold"]
