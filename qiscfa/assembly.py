"""How a camera holds its stages: what each may be, how it is replaced, and the stored state."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, cast

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrize import is_parametrized

from qiscfa.atoms.files import SAVE_THE_STATE, AtomRecord
from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.crosstalk import Crosstalk, for_bands
from qiscfa.capture.gating import shorten_gate
from qiscfa.capture.model import CaptureModel
from qiscfa.capture.mosaic import Mosaic
from qiscfa.capture.optics import Optics, relative_brightness
from qiscfa.capture.sensors.base import IdealSensor, Sensor
from qiscfa.capture.sensors.gain_override import GainOverride
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.color.correction import ColorCorrection
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.methods import make_demosaicker
from qiscfa.errors import InputError, check_number, warn_input
from qiscfa.runtime.stage import Stage, move

STATE_VERSION = 2


def _check_sensor(sensor: Any) -> Sensor:
    sensor = IdealSensor() if sensor is None else sensor
    if not all(hasattr(sensor, method) for method in ("estimate", "variance")):
        raise InputError(f"sensor must be a qiscfa.Sensor, got {sensor!r}")
    return sensor


def _check_module(name: str, kind: type[nn.Module], module: Any) -> nn.Module:
    if not isinstance(module, kind):
        raise InputError(f"{name} must be a {kind.__name__}, got {module!r}")
    return module


def _check_demosaic(method: Any) -> nn.Module:
    if method is None or (isinstance(method, str) and method.strip().lower() == "none"):
        raise InputError(
            "a camera needs a demosaicker, so leave it at its default; for raw counts call "
            "camera.capture(scene), which skips it"
        )
    return method if isinstance(method, nn.Module) else make_demosaicker(method)


def _module_or(make: Callable[[Any], nn.Module], kind: type = nn.Module) -> Callable[[Any], Any]:
    return lambda value: value if isinstance(value, kind) else make(value)


class Assembly(Stage):
    """A camera's stages, which fit each other and lie on one device after every edit."""

    optics: nn.Module
    mosaic: Mosaic
    crosstalk: Crosstalk
    sensor: Sensor
    demosaic: nn.Module
    color_correction: nn.Module
    format_version: Tensor
    _gain_per_lux: float | None = None  # Only a datasheet relates the two.
    _chooses_gate = False
    _checks: ClassVar = {
        "optics": functools.partial(_check_module, "optics", nn.Module),
        "mosaic": functools.partial(_check_module, "mosaic", Mosaic),
        "crosstalk": _module_or(Crosstalk, Crosstalk),
        "sensor": _check_sensor,
        "demosaic": _check_demosaic,
        "color_correction": _module_or(ColorCorrection),
        "ignore_crosstalk": bool,
    }

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__()
        for name, value in given.items():
            super().__setattr__(name, value)
        # A named atom starts on the CPU, and must not pull a user's parameter there.
        devices = [tensor.device for tensor in (self.mosaic.transmittance, *self.parameters())]
        device = next((device for device in devices if device.type != "cpu"), devices[0])
        self.register_buffer("format_version", torch.tensor(STATE_VERSION, device=device))
        for stage in self.children():
            move(stage, device)
        self._check_stages()

    def __setattr__(self, name: str, value: Any) -> None:
        """A new stage moves to the camera's device. One that does not fit is taken back."""
        before = self._modules.get(name)
        super().__setattr__(name, value)
        if name in self._checks and isinstance(stage := self._modules.get(name), nn.Module):
            try:
                move(stage, self.format_version.device)
                self._check_stages()
            except InputError:
                self._modules[name] = before
                raise

    def _check_stages(self) -> None:
        model = self.model
        if self.crosstalk.kernel is not None:
            for_bands(self.crosstalk.kernel, 3)
        if model.blur is not None and model.blur.ndim == 3 and len(model.blur) not in (1, 3):
            raise InputError(f"the psf has {len(model.blur)} kernels, but there are 3 bands")
        if isinstance(self.demosaic, Demosaicker):
            self.demosaic.check(model)

    @property
    def atom(self) -> Tensor:
        """The filters (3, M, N) or (S, 3, M, N): in [0, 1], or a datasheet's weights. Settable."""
        return self.mosaic.atom

    @atom.setter
    def atom(self, atom: AtomLike) -> None:
        trial = self.mosaic.seen(atom).detach()
        if isinstance(self.demosaic, Demosaicker):
            self.demosaic.check(dataclasses.replace(self.model, atom=trial))
        self.mosaic.atom = atom

    @property
    def lux(self) -> float | None:
        """The light on the scene of a datasheet's camera, or else None. Settable.

        It is the sensor's gain in another unit, so each follows the other. With
        `exposure="auto"`, an assignment also chooses the gate anew.
        """
        if self._gain_per_lux is None or not isinstance(self.sensor, PhotonSensor):
            return None
        gain = self.sensor._bounded("gain")
        is_tensor = isinstance(gain, Tensor)
        lux = (gain.item() if is_tensor else gain) / self._gain_per_lux
        return float(f"{lux:.{6 if is_tensor else 12}g}")  # Without the division's rounding.

    @lux.setter
    def lux(self, lux: float) -> None:
        sensor = self.sensor
        if self._gain_per_lux is None:
            raise InputError(
                "only a datasheet's camera has a light in lux; set camera.sensor.gain, or make "
                "a camera with Camera.from_datasheet"
            )
        if not isinstance(sensor, PhotonSensor):
            raise InputError(f"lux has no effect on a {type(sensor).__name__}, which has no gain")
        if isinstance(lux, Tensor) and lux.numel() > 1:
            raise InputError(
                f"lux is one number, got a tensor {tuple(lux.shape)}; for one to each image, call "
                "the camera with gain=camera.sensor.gain * lux / camera.lux"
            )
        gain = sensor._checks["gain"](self._gain_per_lux * check_number("lux", lux, positive=True))
        held = sensor.gain
        if isinstance(held, Tensor) and (held.grad_fn or is_parametrized(sensor, "gain")):
            raise InputError("this gain is computed from other tensors; to set the lux, edit those")
        if isinstance(held, Tensor):
            with torch.no_grad():  # An optimizer keeps its hold on a parameter.
                held.fill_(gain)
        else:
            sensor.gain = gain
        self._choose_gate()

    def _choose_gate(self) -> None:
        if self._chooses_gate:
            white, brightness = self.model.response().sum(1), relative_brightness(self.optics)
            white = white if brightness is None else white * brightness
            shorten_gate(cast(PhotonSensor, self.sensor), white.detach())

    def _settings_within(self) -> dict[str, str]:
        return {
            setting: f"camera.{name}.{setting}"
            for name, stage in self.named_children()
            for setting in getattr(stage, "_settable", ())
        }

    def _atom_record(self) -> AtomRecord:
        """What `save_atom` stores. It warns of whatever else learns."""
        record = self.mosaic._atom_record()
        learned = [
            f"{name}.{setting}"
            for name, stage in self.named_children()
            if isinstance(stage, Stage) and stage is not self.mosaic
            for setting in stage._bounds
            if stage._learns(setting)
        ]
        if any(weight.requires_grad for weight in self.demosaic.parameters()):
            learned.append("weights of the demosaicker")
        if learned:
            warn_input(
                f"an atom file holds only the CFA, and not the learned {', '.join(learned)}; "
                f"to keep everything, {SAVE_THE_STATE}"
            )
        return record

    @property
    def model(self) -> CaptureModel:
        """What the demosaicker is told about this camera."""
        blur = self.optics.spread if isinstance(self.optics, Optics) else None
        kernel = None if self.ignore_crosstalk else self.crosstalk.kernel
        brightness = relative_brightness(self.optics)
        sensor = self.sensor if brightness is None else GainOverride(self.sensor, brightness)
        has_lens = isinstance(self.optics, Optics) and self.optics._works_in_linear_light
        linear_light = has_lens or self.mosaic.works_in_linear_light
        return CaptureModel(self.mosaic._filters(), blur, kernel, sensor, brightness, linear_light)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        version = state.get(f"{prefix}format_version")
        if version is not None and not version.is_meta and version > STATE_VERSION:
            raise InputError(
                f"this camera state has format version {int(version)}, and this qiscfa reads up "
                f"to version {STATE_VERSION}; upgrade qiscfa"
            )
        super()._load_from_state_dict(state, prefix, *rest)
        self.format_version = torch.full_like(self.format_version, STATE_VERSION)
