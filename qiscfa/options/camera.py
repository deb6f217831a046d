"""The flags that describe a camera, and sweeps over them."""

import dataclasses
import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from qiscfa.errors import InputError, check_name, check_number, warn_input
from qiscfa.options.flags import Flag, FlagGroup, parse_numbers, parse_triple, split_parts
from qiscfa.presets import PRESETS, TV_LEAKAGE, Settings, crosstalk_kernels, with_overrides
from qiscfa.sensor_options import SENSOR_OPTIONS, SENSORS, implied_sensor

Group = TypeVar("Group", bound=type)

_KERNEL_FILES = (".npy", ".csv", ".tsv", ".txt")
*_FIRST_SENSORS, _LAST_SENSOR = SENSORS

_camera = functools.partial(Flag, panel="Camera")
_sensor = functools.partial(Flag, panel="Sensor")
_sheet = functools.partial(Flag, panel="Datasheet")


def _parse_gain(flag: str, given: Any) -> float | Literal["auto"]:
    if given == "auto":
        return "auto"
    try:
        (gain,) = parse_numbers(flag, given)
    except ValueError:
        raise InputError(f"{flag} takes a number or auto, got {given!r}") from None
    return gain


def _parse_crosstalk(flag: str, given: Any) -> tuple[Any, ...] | Path:
    """A leakage or a kernel for each channel, or the file that holds kernels."""
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() in _KERNEL_FILES:
        return Path(given)
    if any(isinstance(part, list | tuple) for part in split_parts(given)):
        return crosstalk_kernels(given)
    return parse_triple(flag, given)


def _parse_sweep(flag: str, given: Any) -> tuple[float, ...]:
    return () if given == "" else parse_numbers(flag, given)


def _help(option: str) -> str:
    return SENSOR_OPTIONS[option].help or ""


def _with_sensor_flags(group: Group) -> Group:
    """Add a field for each sensor option that has a flag, unless the class declares it itself."""
    fields = dict(group.__annotations__)
    for name, option in SENSOR_OPTIONS.items():
        if option.help is not None and name not in fields:
            fields[name] = Annotated[option.type | None, _sensor(option.help)]
            setattr(group, name, None)
    group.__annotations__ = fields
    return group


@dataclass(frozen=True)
@_with_sensor_flags
class CameraOptions(FlagGroup):
    """The camera's flags. Those of the Sensor panel come from `SENSOR_OPTIONS`."""

    preset: Annotated[
        str | None,
        _camera(f"{', '.join(PRESETS)}. Default: qis. The other flags change its values."),
    ] = None
    gain: Annotated[
        float | Literal["auto"] | None, _camera(_help("gain"), metavar="NUMBER", parse=_parse_gain)
    ] = None
    frames: Annotated[int | None, _camera(_help("frames"))] = None
    threshold: Annotated[int | None, _camera(_help("threshold"))] = None
    crosstalk: Annotated[
        tuple[Any, ...] | Path | None,
        _camera(
            "The share of light that leaks to the neighbors, 0 for none; or a file of kernels.",
            metavar="R,G,B",
            parse=_parse_crosstalk,
        ),
    ] = None
    blur: Annotated[
        int | None, _camera("The width of the lens's box blur in pixels; 0 for none.")
    ] = None
    sensor: Annotated[str | None, _sensor(f"{', '.join(_FIRST_SENSORS)} or {_LAST_SENSOR}.")] = None
    datasheet: Annotated[
        str | None,
        _sheet("A real sensor in place of a preset: jot, spad or your TOML file.", metavar="FILE"),
    ] = None
    lux: Annotated[float | None, _sheet("The light on the scene. Default: 1.")] = None
    illuminant: Annotated[
        str | None, _sheet("D65 (default), D50, A, FL2, LED-B3, ..., or a spectrum's file.")
    ] = None
    f_number: Annotated[float | None, _sheet("The lens's f-number. Default: the datasheet's.")] = (
        None
    )
    exposure: Annotated[
        str | None,
        _sheet(
            "fixed (default), or auto to shorten each frame's exposure in bright light.",
            metavar="MODE",
        ),
    ] = None

    @property
    def preset_name(self) -> str:
        return check_name("preset", self.preset or "qis", PRESETS)

    @property
    def halves_images(self) -> bool:
        return self.preset_name == "div2k"

    @property
    def names_a_camera(self) -> bool:
        return bool(self.preset or self.datasheet)

    def with_default_preset(self, preset: str) -> Self:
        return self if self.names_a_camera else dataclasses.replace(self, preset=preset)

    def sensor_options(self) -> dict[str, Any]:
        """Those that were given."""
        values = {name: getattr(self, name, None) for name in SENSOR_OPTIONS}
        return {name: value for name, value in values.items() if value is not None}

    def settings(self) -> Settings:
        return self._settings

    @functools.cached_property
    def _settings(self) -> Settings:
        """Kept, so that a job reads its datasheet once."""
        if self.datasheet is None:
            return self.applied_to(PRESETS[self.preset_name], self.sensor)
        from qiscfa.datasheets.settings import datasheet_settings

        if self.preset is not None:
            raise InputError("give --preset or --datasheet, not both")
        light = self.lux, self.illuminant, self.f_number
        given = {"exposure": self.exposure, **self._overrides()}
        return datasheet_settings(self.datasheet, *light, self.sensor, **given)

    def datasheet_settings(self) -> Settings:
        """The settings, or blank ones without a datasheet. A preset's flags are not checked."""
        return Settings() if self.datasheet is None else self.settings()

    def applied_to(self, settings: Settings, sensor: str | None) -> Settings:
        """A preset's settings or a cube's, with the values that these flags give in their place."""
        for name in ("lux", "illuminant", "f_number", "exposure"):
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} needs a --datasheet")
        return with_overrides(settings, sensor, **self._overrides())

    def _overrides(self) -> dict[str, Any]:
        given = self.crosstalk
        crosstalk = crosstalk_kernels(given) if isinstance(given, Path) else given
        return {"blur": self.blur, "crosstalk": crosstalk, **self.sensor_options()}

    def note_changed_sensor(self) -> None:
        """Say so if a flag other than --sensor brought in another kind than the preset's."""
        if self.sensor is not None or self.datasheet is not None:
            return
        before, now = PRESETS[self.preset_name].sensor, self.settings()
        # Adding Gaussian noise to the ideal sensor is just what --sigma says.
        if now.sensor == before or (before, now.sensor) == ("ideal", "gaussian"):
            return
        flag = next(name for name in self.sensor_options() if implied_sensor([name]) == now.sensor)
        values = (f"{key.replace('_', ' ')} {value}" for key, value in now.sensor_options.items())
        warn_input(
            f"--{flag.replace('_', '-')} replaces the {before} sensor of preset {self.preset_name} "
            f"by a {now.sensor} sensor, with {', '.join(values)}"
        )

    def files(self) -> list[Path]:
        """What these flags may have read, which no output must replace."""
        given = self.crosstalk, self.datasheet
        named = [Path(each) for each in given if isinstance(each, str | Path)]
        return named + self.datasheet_settings().filters.files()

    def leakage(self) -> tuple[float, ...]:
        """The weights of the total variation: those of Table II, unless --crosstalk gives some."""
        settings = self.settings()
        shares = settings.crosstalk
        if settings.has_kernels:
            shares = tuple(1 - k[len(k) // 2][len(k) // 2] / sum(map(sum, k)) for k in shares)
        return shares if self.crosstalk is not None and any(shares) else TV_LEAKAGE

    def to_json(self) -> dict[str, Any]:
        return {"preset": None if self.datasheet else self.preset_name, **self.settings().to_json()}

    def describe(self) -> str:
        preset = "" if self.datasheet else f"preset {self.preset_name}, with "
        return preset + self.settings().describe()


@dataclass(frozen=True)
class FixedGainCameraOptions(CameraOptions):
    """For the help of the commands that hold the gain fixed, and so refuse `--gain auto`."""

    gain: Annotated[
        float | Literal["auto"] | None,
        _camera(_help("gain").partition(";")[0] + ".", metavar="NUMBER", parse=_parse_gain),
    ] = None


@dataclass(frozen=True)
class SweepOptions(FlagGroup):
    sweep_gain: Annotated[
        tuple[float, ...] | None,
        _camera("Also score at these gains.", metavar="A,B,...", parse=_parse_sweep),
    ] = None
    sweep_crosstalk: Annotated[
        tuple[float, ...] | None,
        _camera(
            "Also score at these multiples of the crosstalk.", metavar="A,B,...", parse=_parse_sweep
        ),
    ] = None
    sweep_lux: Annotated[
        tuple[float, ...] | None,
        _sheet(
            "Also find the best CFA at these light levels.", metavar="A,B,...", parse=_parse_sweep
        ),
    ] = None
    quality: Annotated[
        float | None,
        _sheet("With --sweep-lux, find the least light that gives this CPSNR. Default: 30 dB."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quality is not None:
            check_number("--quality", self.quality, positive=True)
            if not self.sweep_lux:
                raise InputError("--quality has no effect without --sweep-lux")

    def parameters(self) -> list[str]:
        """Those that are swept."""
        return [name for name in ("gain", "crosstalk", "lux") if getattr(self, f"sweep_{name}")]

    def lux_levels(self) -> list[float]:
        """In rising order, to the six digits that name them."""
        given = self.sweep_lux or ()
        checked = (check_number("each level of --sweep-lux", lux, positive=True) for lux in given)
        return sorted({float(f"{lux:g}") for lux in checked})

    def settings(self, camera: CameraOptions) -> dict[tuple[str, float] | None, Settings]:
        """The camera itself under None, and its variants under their parameter and value."""
        plain = camera.settings()
        variants: dict[tuple[str, float] | None, Settings] = {None: plain}
        for gain in self.sweep_gain or ():
            variants["gain", gain] = dataclasses.replace(camera, gain=gain).settings()
            if (swept := variants["gain", gain].sensor) != plain.sensor:
                warn_input(
                    f"the {plain.sensor} sensor has no gain, so --sweep-gain uses a {swept} sensor"
                )
        if self.sweep_crosstalk:
            if plain.has_kernels or not any(plain.crosstalk):
                raise InputError("--sweep-crosstalk multiplies a leakage; give --crosstalk R,G,B")
            for factor in self.sweep_crosstalk:
                leakage = tuple(factor * share for share in plain.crosstalk)
                if not 0 <= max(leakage) < 1:
                    raise InputError(
                        f"--sweep-crosstalk {factor:g} takes the leakage out of [0, 1)"
                    )
                variants["crosstalk", factor] = dataclasses.replace(plain, crosstalk=leakage)
        for lux in self.lux_levels():
            variants["lux", lux] = plain.filters.at_lux(plain, lux)
        return variants
