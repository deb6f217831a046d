"""From a recording and the flags that describe its sensor, to exposures and a camera's settings."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.atoms.checks import stacked
from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.sensors.quanta import QuantaSensor
from qiscfa.errors import InputError
from qiscfa.ops.periodic import tile
from qiscfa.options.camera import CameraOptions
from qiscfa.options.recording import FileOptions
from qiscfa.presets import Settings, make_sensor
from qiscfa.recordings.process import checks
from qiscfa.recordings.process.bad_pixels import fill_bad_pixels, mend_pixels
from qiscfa.recordings.process.camera_model import RecordingCamera, infer_camera
from qiscfa.recordings.process.corrections import bright_level
from qiscfa.recordings.process.hit_rates import rate_scale, to_counts, with_stated_rates
from qiscfa.recordings.process.masks import Crop, read_mask
from qiscfa.recordings.read.types import Recording


@dataclass(frozen=True)
class Exposures:
    """`raw` (S, H, W) is linear in light, with white at 1.

    `levels` says in words what the stored values were taken for. They were linear in light
    already if `is_linear`, and were otherwise a sensor's counts. If the gain or the white balance
    is automatic, it is set by `measured`, which up to a factor is `raw` without its bad pixels.
    The pixels that are `filled` (H, W) took their values from their neighbors.
    """

    raw: Tensor
    camera: RecordingCamera
    levels: str
    is_linear: bool
    measured: Tensor
    filled: Tensor


def to_exposures(
    recording: Recording,
    cfa: AtomLike | None,
    files: FileOptions,
    camera: CameraOptions,
    auto_balance: bool = False,
) -> Exposures:
    recording = with_stated_rates(recording, files, camera.frames)
    files = _with_stated_white(recording, files, camera)
    linear = recording.scaled or files.white_level is not None
    checks.check_flags(recording, files, camera, linear)
    if cfa is None and recording.camera is not None and files.quarter_turns:
        raise InputError(f"--turn contradicts the CFA that is stored with {recording.name}")
    auto_gain = camera.gain == "auto"
    camera = dataclasses.replace(camera, gain=None if auto_gain else camera.gain)
    crop = Crop.of(files, recording.values.shape[1:])
    assumed = infer_camera(recording, cfa, camera, crop.phase(files.offset), linear)
    name, atom, settings = recording.name, assumed.atom, assumed.settings
    if recording.binary:
        checks.check_gives_binary_frames(name, settings)
    sensor = make_sensor(settings)
    values, filled, are_rates = _usable_values(recording, assumed, crop, files, camera, linear)
    if linear and not recording.scaled:
        checks.check_levels(values, files)
    elif not linear:
        checks.check_counts(name, values, sensor, settings)
    counts_photons = not linear and "gain" in settings.sensor_options

    def expose(values: Tensor) -> Tensor:
        if recording.scaled:  # Its reader has applied the levels, the flags' included.
            return values
        return _scale(values, files) if linear else sensor.estimate(values)

    # The automatic gain and white balance ignore the bad pixels that no mask has marked.
    mended = values
    if auto_gain or auto_balance or _finds_bad_pixels(files):
        mended, found = fill_bad_pixels(values, expose, atom, counts_photons)
        checks.note_bad_pixels(name, int(found.count_nonzero()) / found.numel(), files)
        if _finds_bad_pixels(files):
            values, filled = mended, found
    raw = expose(values)
    measured = raw if mended is values else expose(mended)

    if not linear:
        checks.note_count_range(name, values, sensor)
        checks.note_dark_count(name, raw, sensor)
    knows_gain = camera.gain or camera.lux or recording.camera
    if auto_gain:  # White goes to the brightest parts, with the gain that explains the same counts.
        level = bright_level(measured, atom, mended if counts_photons else None)
        raw, assumed = raw.div_(level), assumed.brighter(level)
    elif linear and not recording.scaled:
        checks.note_if_dim(recording, raw, files)
    elif not linear and isinstance(sensor, QuantaSensor) and not knows_gain:
        checks.note_if_mono_is_dark(name, raw, atom, values)
    levels = _describe_levels(recording, files, settings, are_rates)
    return Exposures(raw, assumed, levels, linear, measured, filled)


def _usable_values(
    recording: Recording,
    assumed: RecordingCamera,
    crop: Crop,
    files: FileOptions,
    camera: CameraOptions,
    linear: bool,
) -> tuple[Tensor, Tensor, bool]:
    """The crop's counts or linear values, the mask that mended them, and if they were rates."""
    name, sensor = recording.name, make_sensor(assumed.settings)
    values = match_layers(name, recording.values[:, crop.rows, crop.columns], assumed.nominal)
    bad = torch.zeros_like(values[0], dtype=torch.bool)
    if files.hot_pixels is not None and not _finds_bad_pixels(files):
        bad = read_mask(files.hot_pixels, crop, recording.values)
    if not values.masked_fill_(bad, 0).isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; mark those pixels with --hot-pixels")
    scale = files.hit_rate
    if isinstance(sensor, QuantaSensor) and not linear:
        most = sensor.frames * sensor.jot.top
        if scale is None and recording.frames is None:
            scale = rate_scale(recording, values, most, camera.frames is not None)
            values = values / (scale or 1)
        values = values if scale is None else to_counts(values, most, scale)
    elif scale is not None:
        raise InputError("--hit-rate is for a sensor that takes frames; use --sensor quanta")
    return mend_pixels(values, bad, assumed.atom), bad, scale is not None


def _finds_bad_pixels(files: FileOptions) -> bool:
    return isinstance(files.hot_pixels, str | Path) and str(files.hot_pixels) == "auto"


def _describe_levels(
    recording: Recording, files: FileOptions, settings: Settings, are_rates: bool
) -> str:
    if recording.scaled:
        return "linear values"
    if files.white_level is not None:
        return f"linear values from {files.black_level or 0:g} to {files.white_level:g}"
    if not (frames := settings.to_json().get("frames")):
        return "exposures"
    return f"{'hit rates' if are_rates else 'counts'} over {frames} frame{'s' * (frames != 1)}"


def _with_stated_white(
    recording: Recording, files: FileOptions, camera: CameraOptions
) -> FileOptions:
    """Use the file's own white level, unless flags give another or say that it holds counts."""
    if recording.white is None:
        return files
    if files.white_level is not None and files.white_level > recording.white:
        raise InputError(
            f"--white-level {files.white_level:g} contradicts {recording.name}, whose values end "
            f"at {recording.white:g}"
        )
    if files.white_level is not None or camera.frames is not None:
        return files
    return dataclasses.replace(files, white_level=recording.white)


def match_layers(name: str, stored: ndarray, atom: Tensor) -> Tensor:
    """From a cube rendered in full color, take at each pixel the color that the CFA passes."""
    values, layers = torch.from_numpy(np.array(stored, np.float32)), stacked(atom)
    if len(values) == len(layers):
        return values
    if len(values) == 3 and ((layers == 0) | (layers == 1)).all() and layers.sum(1).max() == 1:
        return (tile(layers, *values.shape[1:]) * values).sum(1)
    raise InputError(
        f"{name} has {len(values)} readings for each pixel, but the CFA has {len(layers)}"
    )


def _scale(values: Tensor, files: FileOptions) -> Tensor:
    black, white = checks.black_and_white(files)
    return values.sub(black).div_(white - black)
