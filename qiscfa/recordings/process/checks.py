"""Refuse flags and values that contradict a recording, and note what may be a mistake."""

import numpy as np
from torch import Tensor

from qiscfa.atoms.checks import is_monochrome
from qiscfa.capture.sensors.base import Sensor
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.capture.sensors.quanta import QuantaSensor
from qiscfa.errors import InputError, warn_input
from qiscfa.options.camera import CameraOptions
from qiscfa.options.recording import FileOptions
from qiscfa.presets import Settings
from qiscfa.recordings.process.bad_pixels import MANY_BAD
from qiscfa.recordings.process.corrections import bright_level
from qiscfa.recordings.read.types import Recording

_DIM = 1 / 12  # Of white. Bytes read against a white level of 12 bits stay below it.
NOTED_FULL, NOTED_EMPTY = 0.05, 0.50  # The presets stay below these with every CFA of the catalog.
NOT_HERTZ = "for --dark-count, divide a rate in hertz by the frame rate"
_NOISE_MARGIN = 0.1  # Of the dark count. The mean of a capture with the cap on stays within it.


def note_bad_pixels(name: str, share: float, files: FileOptions) -> None:
    if share >= MANY_BAD and files.hot_pixels is None:
        warn_input(
            f"{share:.1%} of the pixels of {name} look hot or dead. They do not set the gain or "
            "the white balance, but they stay in the picture; --hot-pixels auto fills them"
        )


def check_gives_binary_frames(name: str, settings: Settings) -> None:
    if kind := {"cmos": "a CMOS sensor", "counter": "a counter"}.get(settings.sensor):
        raise InputError(
            f"{name} is a cube of binary frames, which {kind} does not give; use --sensor quanta"
        )
    if isinstance(settings.sensor_options.get("duty"), tuple):
        raise InputError(
            f"the frames of {name} are summed, so they must share one gate; state one in gates_s"
        )


def note_if_dim(recording: Recording, raw: Tensor, files: FileOptions) -> None:
    if raw.max() < _DIM:
        are_bytes = recording.values.dtype == np.uint8 and (files.white_level or 0) > 255
        remedy = "give --dtype uint16 if two bytes make a value" if are_bytes else "check it"
        warn_input(
            f"no value in {recording.name} is near the white level of {files.white_level:g}, as "
            f"the highest is {recording.values.max():g}; {remedy}"
        )


def note_if_mono_is_dark(name: str, raw: Tensor, atom: Tensor, counts: Tensor) -> None:
    """The default gain suits a CFA, and puts a clear pixel's white far into saturation."""
    if is_monochrome(atom) and bright_level(raw, atom, counts) < _DIM:
        warn_input(
            f"{name} is dark at the gain that is assumed; --gain auto makes its brightest parts "
            "white"
        )


def check_flags(
    recording: Recording, files: FileOptions, camera: CameraOptions, linear: bool
) -> None:
    name, is_cube = recording.name, recording.frames is not None
    given = camera.sensor_options()
    if given.get("gain_spread") or given.get("hot_fraction"):
        raise InputError(
            "--gain-spread and --hot-fraction describe a simulated pattern; for a real sensor, "
            "give --hot-pixels"
        )
    if camera.exposure == "auto":
        raise InputError(
            "a recording's gate cannot be chosen afterwards; state it as gates_s in the datasheet"
        )
    if camera.gain == "auto" and camera.lux is not None:
        raise InputError("give the light as --lux or as --gain auto, not both")
    names_sensor = camera.sensor or camera.names_a_camera
    if linear and not names_sensor and not is_cube:
        _check_counting_flags(recording, camera)
    if linear and camera.gain not in (None, "auto") and not names_sensor:
        raise InputError(
            "linear values are as bright as their white level says; --gain takes only auto"
        )
    if files.frame_range is not None and not is_cube:
        raise InputError(f"--frame-range is for photon cubes, and {name} is not one")
    if recording.binary and camera.frames is not None and camera.frames * recording.pages > 1:
        raise InputError(
            f"{name} is a cube of binary frames, which has its own number of them; in place of "
            "--frames, use --frame-range"
        )
    if files.white_level is not None and is_cube:
        raise InputError(f"--white-level has no effect on {name}, which has its own levels")
    if files.white_level is None and files.black_level is not None and not recording.scaled:
        raise InputError("--black-level needs --white-level")
    stated = files.white_level is not None or camera.frames or camera.names_a_camera
    if recording.needs_levels and not stated:
        raise InputError(
            f"give --white-level if {name} holds linear values, or --frames if it holds counts"
        )


def _check_counting_flags(recording: Recording, camera: CameraOptions) -> None:
    """On linear values these flags count nothing: they would only bring in a quanta sensor."""
    given = [flag for flag in ("frames", "threshold", "bits") if getattr(camera, flag) is not None]
    if given and recording.scaled:
        raise InputError(
            f"--{given[0]} is for counts, and {recording.name} is a camera's raw file; to assume "
            "a sensor's noise in it, name the --sensor"
        )
    if given:
        warn_input(
            f"{recording.name} is read as linear values, not counts, so --{given[0]} only sets "
            "the noise that is assumed: that of a quanta sensor"
        )


def black_and_white(files: FileOptions) -> tuple[float, float]:
    return files.black_level or 0.0, 1.0 if files.white_level is None else files.white_level


def check_levels(values: Tensor, files: FileOptions) -> None:
    black, white = black_and_white(files)
    if not black < white < np.inf:
        raise InputError(
            f"--white-level {white:g} must be finite and above the black level {black:g}"
        )
    if values.max() > black + 8 * (white - black):
        raise InputError(
            f"the file holds {values.max():g}, far above white; check --white-level and --dtype"
        )


def check_counts(name: str, counts: Tensor, sensor: Sensor, settings: Settings) -> None:
    low, high = counts.aminmax()
    if isinstance(sensor, QuantaSensor):
        if high > sensor.frames * sensor.jot.top + 0.01 or low < 0:
            raise InputError(
                f"{name} holds a count of {low if low < 0 else high:g}, which {sensor.frames} "
                "frames cannot give; state the right --frames, add --hit-rate if it holds hit "
                "rates, or give --white-level for linear values"
            )
    elif settings.sensor != "cmos" and high > 4:
        raise InputError(f"{name} holds values up to {high:g}; give --white-level")


def note_count_range(name: str, counts: Tensor, sensor: Sensor) -> None:
    if not isinstance(sensor, QuantaSensor):
        return
    most = sensor.frames * sensor.jot.top
    if most == 1:  # In a single binary frame, every pixel is one or the other.
        return
    full = int((counts >= most).count_nonzero()) / counts.numel()
    empty = 1 - int(counts.count_nonzero()) / counts.numel()
    if full >= NOTED_FULL:
        warn_input(
            f"{full:.0%} of the pixels of {name} are full in all {sensor.frames:,} frames, so its "
            "highlights and their color are lost"
        )
    if empty >= NOTED_EMPTY:
        warn_input(
            f"{empty:.0%} of the pixels of {name} are empty in all {sensor.frames:,} frames, so "
            "the picture rests on few photons"
        )


def note_dark_count(name: str, exposures: Tensor, sensor: Sensor) -> None:
    """`exposures` are the sensor's estimates, from which it has taken its dark count."""
    if not isinstance(sensor, PhotonSensor) or not sensor.dark_count:
        return
    electrons = float(exposures.mean()) * float(sensor.gain) * sensor.efficiency
    if electrons < -_NOISE_MARGIN * sensor.dark_count:
        warn_input(
            f"a dark count of {sensor.dark_count:.3g} electrons a frame, not a second, is more "
            f"than {name} holds, so the picture is mostly black; {NOT_HERTZ}"
        )
