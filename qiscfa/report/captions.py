"""A run's settings in words, with their units."""

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePath
from typing import Any

from qiscfa import __version__
from qiscfa.burst.motions import parse_motion
from qiscfa.evaluation import store
from qiscfa.sensor_options import SENSOR_OPTIONS, SENSORS, SensorOption

Settings = Mapping[str, Any]

_SHEET_KEYS = {
    **{
        option.sheet.key.rpartition(".")[2]: option.sheet.noun or name.replace("_", " ")
        for name, option in SENSOR_OPTIONS.items()
        if option.sheet
    },
    "pitch_um": "pixel pitch",
    "f_number": "f-number",
    "frame_rate_hz": "frame rate",
    "exposure_s": "exposure time",
    "curves": "filter curves",
    "psf": "point spread",
    "ir_cut": "infrared cut",
}
_DEVICES = {"cpu": "the CPU", "cuda": "a CUDA GPU"}
# The tables and plots show these.
_SHOWN_ELSEWHERE = ("metrics", "sweep_lux")


def listed(words: Iterable[str]) -> str:
    """Join words as a sentence does: "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: float, noun: str) -> str:
    """A number and its unit: "1 frame", "1,000 frames"."""
    return f"{_number(count)} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """In the unit that suits it, such as "62.5 us"."""
    units = {"s": 1, "ms": 1e3, "us": 1e6}
    unit = next((unit for unit, scale in units.items() if seconds * scale >= 0.9995), "ns")
    return f"{seconds * units.get(unit, 1e9):.3g} {unit}"


def motion_in_words(spec: str) -> str:
    return parse_motion(spec).describe()


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _option(option: SensorOption, value: Any) -> str:
    if option.unit is not None:
        value = _percent(value) if option.unit == "%" else counted(value, option.unit)
    return option.phrase.format(value)


def _gain(gain: float | str) -> str:
    if isinstance(gain, str):
        return "each CFA at its own best gain, and so in its own light"
    return _option(SENSOR_OPTIONS["gain"], gain)


def _crosstalk(shares: list[Any]) -> str:
    if not isinstance(shares[0], int | float):
        return "crosstalk from measured kernels"
    if not any(shares):
        return "no crosstalk"
    return "crosstalk of {} in red, {} in green and {} in blue".format(*map(_percent, shares))


def assumed_values(keys: Iterable[str]) -> list[str]:
    """The words for a datasheet's dotted keys."""
    names = (key.rpartition(".")[2] for key in keys)
    return [_SHEET_KEYS.get(name, name.replace("_", " ")) for name in names]


def _assumed(keys: list[str]) -> str:
    return f"assumed, not measured: {listed(assumed_values(keys))}" if keys else ""


# For each topic, the phrase of each setting. An empty phrase is left out. A setting that two
# topics have, as the gain, goes to the first.
_TOPICS: Mapping[str, Mapping[str, Callable[[Any], str]]] = {
    "Camera": {
        "preset": "preset {}".format,
        "datasheet": "datasheet {}".format,
        "dyes": lambda letters: f"filter curves for {listed(letters)}",
        "sensitivities": lambda file: f"spectral sensitivities {PurePath(file).name}",
        "assumed": _assumed,
    },
    "Light": {
        "lux": "{:g} lux on the scene".format,
        "illuminant": lambda name: f"illuminant {PurePath(name).name}",
        "illuminant_checksum": lambda _: "",
        "gain": _gain,
        "exposure": lambda kind: "the best gate for each CFA" if kind == "auto" else "",
        "photons_a_frame": "a clear pixel detects {:.3g} photons a frame from white".format,
        "saturated": lambda share: f"white saturates it in {share:.0%} of its readings",
    },
    "Lens": {
        "f_number": "f/{:g}".format,
        "airy_disk_pixels": "Airy disk {:.2g} pixels wide".format,
        "psf": lambda _: "measured point spread",
        "blur": lambda width: f"box blur {counted(width, 'pixel')} wide" if width else "no blur",
    },
    "Sensor": {
        "sensor": lambda kind: SENSORS[kind].phrase,
        "pitch_um": "{:g} \N{MICRO SIGN}m pixels".format,
        **{name: functools.partial(_option, option) for name, option in SENSOR_OPTIONS.items()},
        "crosstalk": _crosstalk,
    },
    "Reconstruction": {
        "window": lambda width: f"filters {counted(width, 'pixel')} wide",
        "prior": "filters fitted to {}".format,
        "median": lambda used: "median filter on color differences" if used else "",
        "weights": "network weights from {}".format,
        "iterations": lambda count: counted(count, "iteration"),
        "color_correction": lambda kind: (
            "no color correction" if kind == "none" else "color matrix fitted to the ColorChecker"
        ),
        "mu": lambda mu: f"weight of {mu:g} on noise in that fit (mu)" if mu else "",
    },
    "Images": {
        "linear": lambda is_linear: "in linear light" if is_linear else "sRGB values as stored",
        "encoding": lambda kind: "files hold linear light" if kind == "linear" else "sRGB files",
        "halve": lambda halved: "reduced to half size" if halved else "",
        "landscape": lambda turned: "portraits turned to landscape" if turned else "",
        "white_level": "a stored value of {:g} is white".format,
        "wavelengths": lambda nm: f"{len(nm)} bands from {min(nm):g} to {max(nm):g} nm",
        "band_axis": "bands along axis {}".format,
        "variable": "MATLAB variable {}".format,
    },
    "Motion": {"motion": motion_in_words},
    "Scoring": {
        "displayed": lambda displayed: "clipped and encoded as sRGB" if displayed else "",
        "against": lambda target: (
            "against the sharp scene" if target == "scene" else "against the scene behind the lens"
        ),
        "misalignment": lambda share: f"again with {_percent(share)} of the light misaligned",
        "border": lambda width: (
            f"border of {counted(width, 'pixel')} left out" if width else "up to the edges"
        ),
        "seed": "noise from seed {}".format,
        "device": lambda kind: f"computed on {_DEVICES.get(kind, kind)}",
    },
}


def in_words(settings: Settings) -> dict[str, str]:
    """A line for each topic. A setting that has no phrase is given by its name, under "Other"."""
    given = {key: value for key, value in settings.items() if value is not None}
    if not given.get("blur") and given.keys() & {"airy_disk_pixels", "psf"}:
        given.pop("blur", None)  # The lens blurs, though no box does.
    phrases = {
        topic: [word(given.pop(key)) for key, word in words.items() if key in given]
        for topic, words in _TOPICS.items()
    }
    phrases["Other"] = [
        f"{key.replace('_', ' ')} {value}"
        for key, value in given.items()
        if key not in _SHOWN_ELSEWHERE
    ]
    return {topic: "; ".join(filter(None, parts)) for topic, parts in phrases.items() if any(parts)}


def conditions(settings: Settings) -> dict[str, str]:
    """All that a reader needs to repeat a comparison: its settings, and the release."""
    release = f"qiscfa {__version__}, scoring revision {store.SCORING_REVISION}"
    return in_words(settings) | {"Software": release}


def caption(settings: Settings) -> str:
    """The settings as lines of text, for the top of a picture."""
    return "\n".join(f"{topic}: {line}." for topic, line in in_words(settings).items())
