"""Named camera settings. This module stays free of torch, so that the command line starts fast."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiscfa
from qiscfa.errors import InputError, check_name
from qiscfa.filter_models import FilterModel, IdealFilters
from qiscfa.sensor_options import (
    PHOTON_SENSORS,
    SENSOR_OPTIONS,
    SENSORS,
    implied_sensor,
    options_of,
)

if TYPE_CHECKING:
    from qiscfa.capture.sensors.base import Sensor

# The weights with which the total variations in Elgendy and Chan's Table II come out.
TV_LEAKAGE = (0.225, 0.15, 0.10)
_QUANTA = {"gain": 2.0, "frames": 1000, "threshold": 1}
_LEAKAGE = (0.23, 0.15, 0.10)


@dataclass(frozen=True)
class Settings:
    """Everything about a camera but its atom and its reconstruction.

    `crosstalk` is a leakage or a kernel for each channel. A gain may be "auto".
    """

    blur: int = 0
    crosstalk: tuple[Any, ...] = (0.0, 0.0, 0.0)
    sensor: str = "ideal"
    sensor_options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    filters: FilterModel = dataclasses.field(default_factory=IdealFilters)

    def to_json(self) -> dict[str, Any]:
        optics = {"blur": self.blur, "crosstalk": list(self.crosstalk)}
        own = {**optics, "sensor": self.sensor, **self.sensor_options}
        lists = {name: list(value) for name, value in own.items() if isinstance(value, tuple)}
        return self.filters.to_json(self) | own | lists

    @property
    def has_kernels(self) -> bool:
        return isinstance(self.crosstalk[0], tuple)

    def describe(self) -> str:
        return self.filters.describe(self)


PRESETS: Mapping[str, Settings] = {
    "qis": Settings(3, _LEAKAGE, "quanta", _QUANTA),
    "div2k": Settings(5, _LEAKAGE, "quanta", _QUANTA),
    "low-light": Settings(3, _LEAKAGE, "quanta", {**_QUANTA, "gain": 0.05, "frames": 100}),
    "ideal": Settings(),
}


def make_sensor(settings: Settings) -> "Sensor":
    if settings.sensor_options.get("gain") == "auto":
        raise InputError("the gain must be a number here, not auto")
    kind, options = getattr(qiscfa, SENSORS[settings.sensor].class_name), settings.sensor_options
    if isinstance(options.get("duty"), list | tuple):
        from qiscfa.capture.sensors.brackets import BracketedSensor

        kind = functools.partial(BracketedSensor, kind)
    sensor = kind(**options)
    if settings.sensor in PHOTON_SENSORS:
        sensor._frame_s = settings.filters.frame_s
    return sensor


def split_sensor_options(
    keywords: Mapping[str, Any], *, has_sensor: bool = False
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the sensor, and the camera's own arguments."""
    options = {key: value for key, value in keywords.items() if key in SENSOR_OPTIONS}
    if options and (has_sensor or "sensor" in keywords):
        raise InputError(f"{min(options)} belongs to the sensor that was given; set it there")
    return options, {key: value for key, value in keywords.items() if key not in options}


def resolve(preset: str, sensor: str | None = None, **overrides: Any) -> Settings:
    """A preset with some values replaced. An override of None leaves the preset's value."""
    return with_overrides(PRESETS[check_name("preset", preset, PRESETS)], sensor, **overrides)


def with_overrides(settings: Settings, sensor: str | None = None, **overrides: Any) -> Settings:
    given = {key: value for key, value in overrides.items() if value is not None}
    optics = {key: given.pop(key) for key in ("blur", "crosstalk") if key in given}
    if sensor is None:
        sensor = implied_sensor(given) or settings.sensor
    sensor = check_name("sensor", sensor, SENSORS)
    taken = options_of(sensor)
    for key in given:
        if key not in taken:
            raise InputError(f"the {sensor} sensor has no {key.replace('_', ' ')}")
        needed = SENSOR_OPTIONS[key].needs
        if needed and {*given, *settings.sensor_options}.isdisjoint(needed):
            lacking = " or a ".join(needed)
            raise InputError(f"a {key} has no effect without a {lacking}".replace("_", " "))
    if sensor == "gaussian" and not given:
        raise InputError("the gaussian sensor needs a sigma")
    inherited = {**_QUANTA, **settings.sensor_options}.items()
    options = {key: value for key, value in inherited if key in taken} | given
    return dataclasses.replace(settings, sensor=sensor, sensor_options=options, **optics)


def crosstalk_kernels(source: Path | Sequence[Any]) -> tuple[Any, ...]:
    """A checked kernel for each channel, as `Settings` holds them: from a file, or from numbers."""
    from qiscfa.capture.crosstalk import for_bands, leakage_kernel
    from qiscfa.files.delimited import read_kernels

    values = read_kernels(source).tolist() if isinstance(source, Path) else source
    try:
        kernels = for_bands(leakage_kernel(values), 3)  # type: ignore[arg-type]
    except InputError as error:
        where = f"{source}: " if isinstance(source, Path) else ""
        raise InputError(f"{where}{error}") from error
    return tuple(tuple(map(tuple, kernel)) for kernel in kernels.tolist())
