"""What a datasheet says, and the TOML file that says it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qiscfa.datasheets.toml_text import parse_toml
from qiscfa.errors import InputError, check_name, nearest_name, suggest
from qiscfa.files.delimited import decode_text
from qiscfa.files.storage import PathLike, check_format
from qiscfa.sensor_options import FRACTION, PHOTON_SENSORS, SENSOR_OPTIONS, SheetKey, duty_of

FORMAT_VERSION = 1
_SHIPPED = Path(__file__).with_name("shipped")
_REQUIRED = ("pixel.pitch_um", "lens.f_number", "timing.frame_rate_hz", "timing.exposure_s")
# The name of the sensor's option that each key states.
_OPTIONS = {option.sheet.key: name for name, option in SENSOR_OPTIONS.items() if option.sheet}
_NUMBERS = {
    number.key: number
    for number in (
        SheetKey("pixel.pitch_um", 0.1, 200, "micrometers"),
        SheetKey("pixel.fill_factor", 1e-4, 1, FRACTION),
        *(option.sheet for option in SENSOR_OPTIONS.values() if option.sheet),
        SheetKey("lens.f_number", 0.5, 64, "the N of f/N"),
        SheetKey("lens.transmission", 1e-4, 1, FRACTION),
        SheetKey("timing.frame_rate_hz", 0.01, 1e9, "frames a second"),
        SheetKey("timing.exposure_s", 1e-9, 3600, "seconds"),
    )
}
_CROSSTALK = SheetKey("pixel.crosstalk", 0, 0.99, FRACTION)
_FILES = ("lens.psf", "filters.curves", "filters.detector", "filters.ir_cut")
_GATES = SheetKey("timing.gates_s", 1e-12, 3600, "seconds")
_OTHER_KEYS = ("pixel.sensor", _CROSSTALK.key, _GATES.key, "version", "source", "assumed")
_KEYS = (*_NUMBERS, *_FILES, *_OTHER_KEYS)
_SECTIONS = ("pixel", "lens", "timing", "filters")


@dataclass(frozen=True)
class Datasheet:
    """`values` are by dotted key, such as "lens.f_number". Their files are within `folder`."""

    name: str
    folder: Path
    values: Mapping[str, Any]

    @property
    def frames(self) -> int:
        frames = round(self.values["timing.frame_rate_hz"] * self.values["timing.exposure_s"])
        return max(frames, 1) if self._is_cmos else frames

    @property
    def frame_seconds(self) -> float:
        """A CMOS pixel is read once, so its exposure need not fill whole frames."""
        if self._is_cmos:
            return self.values["timing.exposure_s"] / self.frames
        return 1 / self.values["timing.frame_rate_hz"]

    @property
    def _is_cmos(self) -> bool:
        return self.values.get("pixel.sensor") == "cmos" or "pixel.full_well_e" in self.values

    def sensor_options(self) -> dict[str, Any]:
        """Those that the file states, with rates and times measured against one frame."""
        scales = {"hz": self.frame_seconds, "ns": 1e-9 / self.frame_seconds}
        options = {
            name: self.values[key] * scales.get(key.rpartition("_")[2], 1)
            for key, name in _OPTIONS.items()
            if key in self.values
        }
        if _GATES.key in self.values:
            where = f"{_spelled(_GATES.key)} of {self.name}"
            options["duty"] = duty_of(self.values[_GATES.key], self.frame_seconds, where)
        return options

    def file(self, relative: str) -> Path:
        """Windows writes paths with backslashes."""
        as_written = self.folder / relative
        return as_written if as_written.exists() else self.folder / relative.replace("\\", "/")


def shipped_datasheets() -> dict[str, str]:
    """The names of those that come with qiscfa, each with its source."""
    files = sorted(_SHIPPED.glob("*.toml"))
    return {file.stem: read_datasheet(file).values["source"] for file in files}


def read_datasheet(spec: PathLike) -> Datasheet:
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"a datasheet is a name or a file, got {spec!r}")
    path, name = Path(spec), os.fspath(spec)
    if isinstance(spec, str) and not (path.suffix or len(path.parts) > 1 or path.is_file()):
        name = check_name("datasheet", spec, sorted(file.stem for file in _SHIPPED.glob("*.toml")))
        path = _SHIPPED / f"{name}.toml"
    document = parse_toml(name, decode_text(path))
    header = {"format": "qiscfa-datasheet", "version": document.get("version", 1)}
    check_format(name, header, "datasheet", FORMAT_VERSION)
    values = _flattened(name, document)
    if missing := [key for key in _REQUIRED if key not in values]:
        raise InputError(f"{name} lacks {', '.join(map(_spelled, missing))}")
    checked = {key: _checked(f"{_spelled(key)} of {name}", key, v) for key, v in values.items()}
    return Datasheet(name, path.parent, checked)


def _flattened(name: str, document: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for section, content in document.items():
        if isinstance(content, dict) and section not in _SECTIONS:
            raise InputError(
                f"{name} has an unknown section [{section}]; {suggest(section, _SECTIONS)}"
            )
        entries = content.items() if isinstance(content, dict) else [("", content)]
        values |= {f"{section}.{key}" if key else section: value for key, value in entries}
    for key in values:
        if key not in _KEYS:
            by_name = {known.rpartition(".")[2]: _spelled(known) for known in _KEYS}
            near = nearest_name(key.rpartition(".")[2], by_name)
            section = key.rpartition(".")[0]
            beside = [k.rpartition(".")[2] for k in _KEYS if k.rpartition(".")[0] == section]
            hint = f"did you mean {by_name[near]}?" if near else f"keys are {', '.join(beside)}"
            raise InputError(f"{name} has an unknown key {_spelled(key)}; {hint}")
    return values


def _checked(where: str, key: str, value: Any) -> Any:
    if key in _NUMBERS:
        is_whole = key in _OPTIONS and SENSOR_OPTIONS[_OPTIONS[key]].type is int
        return _number(where, value, _NUMBERS[key], is_whole)
    if key == "pixel.crosstalk" and not isinstance(value, str):
        shares = value if isinstance(value, list) else [value] * 3
        if len(shares) != 3:
            raise InputError(f"{where} takes one share, three for R, G and B, or a file of kernels")
        return tuple(_number(where, share, _CROSSTALK) for share in shares)
    if key == _GATES.key:
        return [
            _number(where, gate, _GATES) for gate in (value if isinstance(value, list) else [value])
        ]
    if key == "assumed":
        if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
            raise InputError(f'{where} takes a list of keys, such as ["lens.f_number"]')
        if unknown := [each for each in value if each not in _KEYS]:
            raise InputError(f"{where} names {unknown[0]!r}; {suggest(unknown[0], _KEYS)}")
        return tuple(value)
    by_letter = key == "filters.curves" and isinstance(value, dict) and value
    texts = [file for files in value.values() for file in factors(files)] if by_letter else [value]
    if key != "version" and not all(isinstance(text, str) and "\0" not in text for text in texts):
        raise InputError(f"{where} takes text in quotes, got {value!r}")
    if by_letter and (odd := [k for k in value if not (len(k) == 1 and "A" <= k.upper() <= "Z")]):
        raise InputError(f"{where} gives a file for each letter, and {odd[0]!r} is not one")
    return check_name("sensor", value, PHOTON_SENSORS) if key == "pixel.sensor" else value


def factors(files: Any) -> list[Any]:
    """A dye's curve is one file, or the product of a list of them."""
    return files if isinstance(files, list) and files else [files]


def _number(where: str, value: Any, allowed: SheetKey, is_whole: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{where} takes a number without quotes ({allowed.unit}), got {value!r}")
    if not allowed.low <= value <= allowed.high:
        raise InputError(
            f"{where} is {value}; it must be from {allowed.low:g} to {allowed.high:g} "
            f"({allowed.unit}), so check its unit"
        )
    if is_whole and value != math.floor(value):
        raise InputError(f"{where} takes a whole number, got {value}")
    return int(value) if is_whole else float(value)


def _spelled(key: str) -> str:
    section, _, name = key.rpartition(".")
    return f"{name} in [{section}]" if section else name
