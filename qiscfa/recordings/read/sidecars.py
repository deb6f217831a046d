"""The JSON file beside a simulated cube, which states its size and the camera that took it."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from qiscfa.atoms.checks import check_atom, makes_a_picture
from qiscfa.atoms.files import AtomRecord, with_dyes
from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.crosstalk import leakage_kernel
from qiscfa.capture.optics import Optics
from qiscfa.errors import InputError, check_integer, check_number, warn_input
from qiscfa.files.storage import check_format, read_json, write_bytes
from qiscfa.filter_models import IdealFilters
from qiscfa.options.flags import parse_triple
from qiscfa.presets import Settings, crosstalk_kernels, make_sensor, with_overrides
from qiscfa.recordings.read.axes import DeclaredLayout
from qiscfa.recordings.read.types import StoredCamera
from qiscfa.sensor_options import SENSOR_OPTIONS

FORMAT_VERSION = 2  # It adds a datasheet's camera. Any other is written as version 1.
_FORMAT = "qiscfa-cube"
_SIZES = {"t": "frames", "h": "height", "w": "width"}


def sidecar_path(cube: Path) -> Path:
    return cube.with_suffix(".json")


def write_sidecar(
    cube: Path, shape: tuple[int, ...], cfa: str, atom: AtomLike, settings: Settings, linear: bool
) -> None:
    """Describe a cube (T, H, W) that `write_cube` wrote, and its camera."""
    record = settings.filters.record(atom)
    content = {
        "format": _FORMAT,
        "version": 1,
        **dict(zip(_SIZES.values(), shape, strict=True)),
        "linear": linear,
        "settings": dataclasses.replace(settings, filters=IdealFilters()).to_json(),
        "cfa": cfa,
        "atom": _rows(record.atom),
    }
    if dyes := settings.filters.record_keys(record):
        content |= {
            "version": FORMAT_VERSION,
            "linear": True,
            **dyes,
            **_from_datasheet(record, settings),
        }
    lines = ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in content.items())
    write_bytes(sidecar_path(cube), f"{{\n{lines}\n}}\n".encode())


def _rows(atom: Tensor) -> list[Any]:
    return atom.reshape(atom.shape[-3:]).permute(1, 2, 0).tolist()


def _from_datasheet(record: AtomRecord, settings: Settings) -> dict[str, Any]:
    psf = settings.filters.modeled_psf()
    return {
        "datasheet": settings.describe(),
        "weights": _rows(settings.filters.rgb_weights(record)),
        "psf": None if psf is None else psf.tolist(),
    }


def read_sidecar(cube: Path) -> tuple[DeclaredLayout, StoredCamera] | None:
    """None if there is no sidecar, or if the JSON of that name is another program's."""
    path = sidecar_path(cube)
    if path == cube or not path.is_file():
        return None
    try:
        content = read_json(path)
    except InputError as error:
        if _mentions_the_format(path):
            raise
        warn_input(f"{error}, so it was not used")
        return None
    if not isinstance(content, dict):
        return None
    if content.get("format") != _FORMAT and not {"atom", "settings"} <= content.keys():
        return None
    check_format(path, content, "cube", FORMAT_VERSION)
    try:
        sizes = {axis: check_integer(key, content.get(key), 1) for axis, key in _SIZES.items()}
        return DeclaredLayout(str(path), "thw", "w", sizes), _camera(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _mentions_the_format(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _FORMAT.encode() in file.read(4096).replace(b"\0", b"")  # Also in UTF-16.
    except OSError:
        return False


def _camera(content: dict[str, Any]) -> StoredCamera:
    linear = content.get("linear")
    if not isinstance(linear, bool):
        raise InputError(f'"linear" must be true or false, got {linear!r}')
    name = str(content.get("cfa") or "the stored CFA")
    record = with_dyes(check_atom(_filters(content, "atom")), name, content)
    camera = StoredCamera(name, record, _settings(content.get("settings")), linear)
    if not content.keys() & {"datasheet", "weights", "psf"}:
        return camera
    weights = _filters(content, "weights")
    is_usable = weights.shape == record.atom.shape and weights.isfinite().all()
    if not is_usable or not makes_a_picture(weights):
        raise InputError('"weights" must be finite, of the size of "atom", and span color')
    psf = None if content.get("psf") is None else Optics(psf=_numbers(content, "psf")).spread
    about = str(content.get("datasheet") or "a datasheet")
    return dataclasses.replace(camera, datasheet=about, weights=weights, psf=psf)


def _numbers(content: dict[str, Any], key: str, dtype: torch.dtype = torch.float32) -> Tensor:
    try:
        return torch.tensor(content.get(key), dtype=dtype)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f'"{key}" is not a rectangular array of numbers') from error


def _filters(content: dict[str, Any], key: str) -> Tensor:
    sites = _numbers(content, key)
    if sites.ndim != 3 or sites.shape[-1] != 3:
        raise InputError(f'"{key}" must hold rows of [red, green, blue] filters')
    return sites.permute(2, 0, 1).contiguous()


def _settings(stored: Any) -> Settings:
    """What `Settings.to_json` wrote, checked by building the stages that it describes."""
    needed = ("blur", "crosstalk", "sensor", "gain", "threshold")
    if not isinstance(stored, dict) or any(stored.get(key) is None for key in needed):
        raise InputError(f'"settings" must state {", ".join(needed)}')
    if stored["sensor"] != "quanta" or stored.get("bits", 1) != 1:
        raise InputError('a packed cube takes "sensor": "quanta", with one bit')
    if unknown := stored.keys() - {*needed, *SENSOR_OPTIONS}:
        raise InputError(f'"settings" has an unknown key {min(unknown)!r}')
    if not isinstance(stored["crosstalk"], list):
        raise InputError('"crosstalk" must be a list of numbers or of kernels')
    leakage = _numbers(stored, "crosstalk", torch.float64)
    leakage_kernel(leakage)
    if leakage.ndim > 1:
        crosstalk = crosstalk_kernels(stored["crosstalk"])
    else:
        crosstalk = parse_triple('"crosstalk"', stored["crosstalk"])
    options = {
        name: _as_number(name, value)
        for name, value in stored.items()
        if name in SENSOR_OPTIONS and SENSOR_OPTIONS[name].from_sidecar and value is not None
    }
    blur = Optics(stored["blur"]).blur
    settings = with_overrides(Settings(blur, crosstalk), "quanta", **options)
    make_sensor(settings)
    return settings


def _as_number(option: str, value: Any) -> float:
    """The value in the option's type, since some JSON writers spell 3 as 3.0, or 2.0 as 2."""
    if SENSOR_OPTIONS[option].type is int:
        return check_integer(option, value, 0)
    try:
        return check_number(option, value)
    except OverflowError as error:
        raise InputError(f"{option} is too large") from error
