"""Named camera settings. This module stays free of torch, so that the command line starts fast."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qiscfa.errors import InputError, check_name

# The weights with which the total variations in Elgendy and Chan's Table II come out.
TV_LEAKAGE = (0.225, 0.15, 0.10)
_QUANTA_DEFAULTS = {"gain": 2.0, "frames": 1000, "threshold": 1}
_LEAKAGE = (0.23, 0.15, 0.10)


@dataclass(frozen=True)
class Settings:
    """Everything about a camera but its atom and its reconstruction."""

    blur: int = 0
    crosstalk: tuple[float, ...] = (0.0, 0.0, 0.0)
    sensor: str = "ideal"
    sensor_options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        optics = {"blur": self.blur, "crosstalk": list(self.crosstalk)}
        return {**optics, "sensor": self.sensor, **self.sensor_options}


PRESETS: Mapping[str, Settings] = {
    "qis": Settings(3, _LEAKAGE, "quanta", _QUANTA_DEFAULTS),
    "div2k": Settings(5, _LEAKAGE, "quanta", _QUANTA_DEFAULTS),
    "low-light": Settings(3, _LEAKAGE, "quanta", {**_QUANTA_DEFAULTS, "gain": 0.05, "frames": 100}),
    "ideal": Settings(),
}


def resolve(preset: str, **overrides: Any) -> Settings:
    """A preset with some values replaced. An override of None leaves the preset's value."""
    settings = PRESETS[check_name("preset", preset, PRESETS)]
    given = {key: value for key, value in overrides.items() if value is not None}
    optics = {key: given.pop(key) for key in ("blur", "crosstalk") if key in given}
    settings = dataclasses.replace(settings, **optics)
    if "sigma" in given:
        if len(given) > 1:
            other = next(key for key in given if key != "sigma")
            raise InputError(f"sigma selects a Gaussian sensor, which has no {other}")
        return dataclasses.replace(settings, sensor="gaussian", sensor_options=given)
    if given:
        options = {**_QUANTA_DEFAULTS, **settings.sensor_options, **given}
        return dataclasses.replace(settings, sensor="quanta", sensor_options=options)
    return settings
