"""A datasheet in a given light: what follows from it, and the stages that it makes."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from torch import Tensor

from qiscfa.atoms.files import AtomRecord
from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.mosaic import Mosaic, WeightedMosaic
from qiscfa.capture.optics import Optics
from qiscfa.capture.palette import PaletteMosaic
from qiscfa.capture.sensors.photon import PhotonSensor, Saturation
from qiscfa.color.illuminants import illuminant_file
from qiscfa.color.light import Light, light_of
from qiscfa.datasheets.atoms import dyed_record, record_weights
from qiscfa.datasheets.dye_curves import Efficiencies, read_efficiencies
from qiscfa.datasheets.dyes import DyedMosaic, Dyes, white_photons
from qiscfa.datasheets.lens import Lens
from qiscfa.datasheets.palette import DyedPaletteMosaic
from qiscfa.datasheets.schema import Datasheet, read_datasheet
from qiscfa.errors import InputError, check_name, check_number, warn_input
from qiscfa.files.delimited import read_kernels
from qiscfa.files.spectral.curve_formats import split_choice
from qiscfa.files.storage import PathLike
from qiscfa.presets import (
    Settings,
    crosstalk_kernels,
    make_sensor,
    split_sensor_options,
    with_overrides,
)
from qiscfa.runtime.torch_private import has_values
from qiscfa.sensor_options import DEFAULT_DEAD_TIME, PHOTON_SENSORS

EXPOSURES = ("fixed", "auto")
_AIRY_DIAMETER, _GREEN_UM = 2.44, 0.55
_NOTABLE_ROUNDING = 0.02
_DEFAULT_LUX = 1.0
_CLEAR_WHITE = 3  # The exposure of a clear pixel that looks at white.


@dataclass(frozen=True, eq=False)
class MeasuredFilters:
    """A datasheet's `FilterModel`: its dyes, its lens and its light.

    With no `lux`, the gain was given instead. Unless it `diffracts`, the settings' blur or the
    `psf` applies. If it `takes_rgb_weights`, atoms are weights on linear sRGB already.
    """

    sheet: Datasheet
    efficiencies: Efficiencies
    illuminant: str
    light: Light
    lux: float | None
    f_number: float
    diffracts: bool
    psf: Tensor | None = None
    takes_rgb_weights: bool = False
    chooses_gate: bool = False
    works_in_linear_light = True

    @property
    def frame_s(self) -> float:
        return self.sheet.frame_seconds

    @property
    def gain_per_lux(self) -> float:
        return self.gain_at(1.0)

    def dyes(self) -> Dyes:
        return Dyes(self.efficiencies, self.light)

    def camera_arguments(
        self, atom: AtomLike | Mosaic, arguments: dict[str, Any]
    ) -> tuple[Mosaic, dict[str, Any]]:
        rest = dict(arguments)
        if "optics" not in rest:
            rest["optics"] = self.lens(rest.pop("blur"))
        if isinstance(atom, PaletteMosaic):
            return DyedPaletteMosaic(atom, self.dyes()), rest
        learnable = rest.pop("learnable", False)
        if self.takes_rgb_weights:
            return WeightedMosaic(cast(AtomLike, atom), learnable=learnable), rest
        return DyedMosaic(atom, self.dyes(), learnable=learnable), rest

    def record(self, cfa: AtomLike) -> AtomRecord:
        return dyed_record(cfa, self.dyes())

    def rgb_weights(self, record: AtomRecord) -> Tensor:
        return record_weights(record, self.dyes())

    def record_keys(self, record: AtomRecord) -> dict[str, Any]:
        return {"letters": record.letters, "mixes": record.mixes}

    def qualified(self, cfa: str) -> str:
        return f"{cfa} with this datasheet's dyes"

    def with_rgb_weights(self) -> "MeasuredFilters":
        return dataclasses.replace(self, takes_rgb_weights=True)

    def with_fixed_gate(self) -> "MeasuredFilters":
        return dataclasses.replace(self, chooses_gate=False)

    def modeled_psf(self) -> Tensor | None:
        return self.lens(None).spread if self.diffracts or self.psf is not None else None

    def brighter(self, factor: float) -> "MeasuredFilters":
        return dataclasses.replace(self, lux=self.lux and self.lux * factor)

    def at_lux(self, settings: Settings, lux: float) -> Settings:
        if self.lux is None:
            raise InputError("--sweep-lux sets the gain, so it cannot go with --gain")
        if "gain" not in settings.sensor_options:
            raise InputError(f"--sweep-lux has no effect on the {settings.sensor} sensor")
        options = {**settings.sensor_options, "gain": self.gain_at(lux)}
        filters = dataclasses.replace(self, lux=lux)
        return dataclasses.replace(settings, filters=filters, sensor_options=options)

    def files(self) -> list[Path]:
        values = [*self.sheet.values.values()]
        values += [file for value in values if isinstance(value, dict) for file in value.values()]
        named = [self.sheet.folder / value for value in values if isinstance(value, str)]
        lamp = illuminant_file(self.illuminant)
        return [Path(split_choice(path)[0]) for path in named] + ([lamp] if lamp else [])

    def lens(self, blur: int | None) -> Optics:
        lens = Lens(self.f_number, self.sheet.values["pixel.pitch_um"])
        if blur or not (self.diffracts or self.psf is not None):
            lens.blur = blur
        elif self.psf is not None:
            lens.psf = self.psf
        return lens

    def gain_at(self, lux: float) -> float:
        """Photons a frame at exposure 1, which is a third of what a clear pixel gets of white."""
        values = self.sheet.values
        on_the_sensor = lux * values.get("lens.transmission", 1) / (4 * self.f_number**2)
        area = values["pixel.pitch_um"] ** 2 * values.get("pixel.fill_factor", 1)
        photons = white_photons(self.efficiencies, self.light)
        return photons * on_the_sensor * area * self.sheet.frame_seconds / _CLEAR_WHITE

    def figures(self, settings: Settings) -> dict[str, Any]:
        """What follows from the datasheet, for a clear pixel that looks at white."""
        options, values = settings.sensor_options, self.sheet.values
        figures: dict[str, Any] = {"photons_a_frame": None, "saturated": None}
        if isinstance(options.get("gain"), float):
            photons = _CLEAR_WHITE * options["gain"] * options.get("efficiency", 1)
            figures["photons_a_frame"] = photons * max(_duties(settings))
            if not self.chooses_gate:  # Otherwise it differs from CFA to CFA.
                figures["saturated"] = _saturation_of_white(settings.sensor, **options).full_reads
        airy = _AIRY_DIAMETER * _GREEN_UM * self.f_number / values["pixel.pitch_um"]
        return figures | {"airy_disk_pixels": airy if self.diffracts else None}

    def is_overexposed(self, settings: Settings) -> bool:
        """Whether a clear pixel that looks at white is more often than not full in every frame."""
        options = settings.sensor_options
        is_fixed = isinstance(options.get("gain"), float) and not self.chooses_gate
        return is_fixed and _saturation_of_white(settings.sensor, **options).full > 0.5

    def to_json(self, settings: Settings) -> dict[str, Any]:
        light: dict[str, Any] = {
            "lux": self.lux,
            "illuminant": self.illuminant,
            "f_number": self.f_number,
        }
        about = {
            "dyes": self.efficiencies.letters,
            "assumed": list(self.sheet.values.get("assumed", ())),
        }
        about["pitch_um"] = self.sheet.values["pixel.pitch_um"]
        if illuminant_file(self.illuminant):  # A stored run must notice if the file changes.
            light["illuminant_checksum"] = self.light.checksum
        if self.chooses_gate:
            light["exposure"] = "auto"
        psf = {} if self.psf is None else {"psf": self.psf.tolist()}
        return {"datasheet": self.sheet.name, **light, **about, **psf, **self.figures(settings)}

    def describe(self, settings: Settings) -> str:
        figures, frames = self.figures(settings), settings.sensor_options.get("frames")
        light = self.illuminant if self.lux is None else f"{self.lux:g} lux of {self.illuminant}"
        parts = [f"datasheet {self.sheet.name}, with {light} and a lens at f/{self.f_number:g}"]
        if figures["photons_a_frame"] is not None:
            unit = "readings" if settings.sensor == "cmos" else "frames"
            full = figures["saturated"]
            what = "its counter is" if settings.sensor == "counter" else "is"
            parts.append(
                f"A clear pixel that looks at white detects {figures['photons_a_frame']:.3g} "
                f"photons a frame for {frames:,} frames"
                + ("" if full is None else f", and {what} full in {full:.0%} of the {unit}")
            )
        if settings.sensor == "counter":
            dead_time = settings.sensor_options.get("dead_time", DEFAULT_DEAD_TIME) * self.frame_s
            parts.append(f"The dead time is {1e9 * dead_time:.3g} ns")
        if "duty" in settings.sensor_options:
            gates = ", ".join(f"{duty * self.frame_s:.3g}" for duty in _duties(settings))
            parts.append(f"The gate is open for {gates} s")
        if self.chooses_gate:
            parts.append("The gate is then shortened to the best one for each CFA")
        if self.diffracts:
            parts.append(f"The Airy disk is {figures['airy_disk_pixels']:.2g} pixels wide")
        elif self.psf is not None:
            parts.append("The blur is a measured point spread")
        else:
            parts.append(f"The box blur has a width of {settings.blur}")
        if assumed := self.sheet.values.get("assumed"):
            keys = ", ".join(key.partition(".")[2] for key in assumed)
            parts.append(f"These values are assumed: {keys}")
        return ". ".join(parts)


def datasheet_settings(
    spec: PathLike,
    lux: float | None = None,
    illuminant: PathLike | None = None,
    f_number: float | None = None,
    sensor: str | None = None,
    *,
    exposure: str | None = None,
    **overrides: Any,
) -> Settings:
    """A datasheet's settings, with some values replaced. An override of None replaces nothing."""
    sheet, has_gain = read_datasheet(spec), overrides.get("gain") is not None
    if has_gain and lux is not None:
        raise InputError("give the light as lux or as a gain, not both")
    lux = check_number("lux", 1.0 if lux is None else lux, positive=True)
    f_number = sheet.values["lens.f_number"] if f_number is None else f_number
    has_psf = "lens.psf" in sheet.values and overrides.get("blur") is None
    filters = MeasuredFilters(
        sheet,
        read_efficiencies(sheet),
        str(illuminant or "D65"),
        light_of(illuminant or "D65"),
        None if has_gain else lux,
        check_number("f_number", f_number, positive=True),
        diffracts=overrides.get("blur") is None and not has_psf,
        psf=_measured_psf(sheet) if has_psf else None,
        chooses_gate=check_name("exposure", exposure or "fixed", EXPOSURES) == "auto",
    )
    if not filters.gain_at(lux):
        raise InputError(f"{filters.efficiencies.source} pass no light of {filters.illuminant}")
    own = {"gain": filters.gain_at(lux), "crosstalk": _crosstalk(sheet), **_sensor_options(sheet)}
    try:
        settings = with_overrides(
            Settings(filters=filters), sheet.values.get("pixel.sensor"), **own
        )
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from error
    settings = with_overrides(settings, sensor or settings.sensor, **overrides)
    if filters.chooses_gate and settings.sensor not in PHOTON_SENSORS:
        raise InputError(f"--exposure auto sets a gate, and the {settings.sensor} sensor has none")
    if filters.chooses_gate and overrides.get("gain") == "auto":
        raise InputError("give --gain auto or --exposure auto, not both")
    return settings


def _duties(settings: Settings) -> tuple[float, ...]:
    duty = settings.sensor_options.get("duty", 1.0)
    return tuple(duty) if isinstance(duty, list | tuple) else (duty,)


def with_rgb_weights(settings: Settings) -> Settings:
    """The same camera, for atoms that are weights on linear sRGB, such as `camera.atom`."""
    return dataclasses.replace(settings, filters=settings.filters.with_rgb_weights())


@functools.lru_cache(maxsize=64)
def _saturation_of_white(kind: str, **options: Any) -> Saturation:
    """Cached, since a sensor takes a while to build its tables."""
    sensor = make_sensor(Settings(sensor=kind, sensor_options=options))
    return cast(PhotonSensor, sensor).expected_saturation(_CLEAR_WHITE)


def _sensor_options(sheet: Datasheet) -> dict[str, Any]:
    values, frames, seconds = sheet.values, sheet.frames, sheet.frame_seconds
    if not frames:
        raise InputError(f"the exposure_s of {sheet.name} is shorter than one frame, {seconds:g} s")
    if abs(frames * seconds / values["timing.exposure_s"] - 1) > _NOTABLE_ROUNDING:
        warn_input(f"{sheet.name}: in whole frames, the exposure is {frames * seconds:.3g} s")
    is_counter = values.get("pixel.sensor") == "counter" or "pixel.counter_bits" in values
    if is_counter and "pixel.dead_time_ns" not in values:
        raise InputError(f"{sheet.name} lacks dead_time_ns in [pixel], which a counter needs")
    return {"frames": frames, **sheet.sensor_options()}


def _crosstalk(sheet: Datasheet) -> tuple[Any, ...] | None:
    given = sheet.values.get("pixel.crosstalk")
    return crosstalk_kernels(sheet.file(given)) if isinstance(given, str) else given


def _measured_psf(sheet: Datasheet) -> Tensor | None:
    path = sheet.file(sheet.values["lens.psf"])
    kernels = read_kernels(path).tolist()
    try:
        return Optics(psf=kernels).spread
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def split_arguments(
    spec: PathLike, lux: float | None, illuminant: PathLike, exposure: str, keywords: dict[str, Any]
) -> tuple[Settings, dict[str, Any], dict[str, Any]]:
    """The settings, tensors to assign by their path in the camera, and the camera's arguments."""
    options, arguments = split_sensor_options(keywords)
    tensors = {}
    if "gain" in options or "sensor" in arguments:
        if lux not in (None, _DEFAULT_LUX):
            raise InputError("lux has no effect beside a gain, or a sensor that has its own")
        lux = None
    if exposure == "auto" and "sensor" in arguments:
        raise InputError("--exposure auto sets the gate of the datasheet's sensor, not of another")
    if "optics" in arguments and {"f_number", "blur"} & set(arguments):
        raise InputError("give optics, or f_number and blur, not both")
    f_number = arguments.pop("f_number", None)
    if isinstance(f_number, Tensor):
        tensors["optics.f_number"] = f_number
        f_number = f_number.detach().item() if has_values(f_number) else None
    if (curves := arguments.pop("curves", None)) is not None:
        tensors["mosaic.dyes.curves"] = curves
    options["blur"] = arguments.pop("blur", None)
    settings = datasheet_settings(spec, lux, illuminant, f_number, exposure=exposure, **options)
    return settings, tensors, arguments
