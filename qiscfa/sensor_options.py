"""The kinds of sensor, and the one table of their options.

An option is an argument of a sensor's class, which checks it, and a row of `SENSOR_OPTIONS`. From
the row follow the flag, the datasheet's key, the keyword of `Camera.from_preset`, the key of cached
filters, the report's phrase, and what is read from a cube's sidecar. This module stays free of
torch, so that the command line starts fast.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiscfa.errors import InputError, check_number

MAX_BITS = 5
MAX_COUNTER_BITS = 20
DEFAULT_DEAD_TIME = 1e-4  # Of a frame.
MAX_THRESHOLD = 1000
MAX_COUNTS = 2**24  # float32 holds every count up to here.
FRACTION = "a fraction, not percent"


class SensorKind(NamedTuple):
    """The name of a sensor's class in `qiscfa`, and what a report calls the sensor."""

    class_name: str
    phrase: str


# If no sensor is named, an option implies the first of its sensors. Of several, the last here wins.
SENSORS = {
    "quanta": SensorKind("QuantaSensor", "quanta image sensor"),
    "cmos": SensorKind("CmosSensor", "CMOS sensor"),
    "counter": SensorKind("CounterSensor", "free-running SPAD with a counter"),
    "gaussian": SensorKind("GaussianSensor", "sensor with Gaussian noise"),
    "ideal": SensorKind("IdealSensor", "ideal sensor without noise"),
}
PHOTON_SENSORS = ("quanta", "cmos", "counter")


class SheetKey(NamedTuple):
    """A number in a datasheet: its dotted key, its range and its unit.

    A key that ends in `_hz` is a rate, which a sensor takes for each frame, and one in `_ns` a
    time, which it takes in frames. `noun` is what a report calls the number, if the option's name
    will not do.
    """

    key: str
    low: float
    high: float
    unit: str
    noun: str | None = None


@dataclass(frozen=True)
class SensorOption:
    """One row of the table.

    Attributes:
        sensors: The kinds of sensor that take the option.
        type: Of its value.
        help: Of its flag. Without it there is no flag.
        phrase: For a report. Its `{}` takes the value, in `unit` if there is one.
        unit: A noun in the singular, or "%" for a share that is shown in percent.
        sheet: How a datasheet states it. Without this it has no key.
        needs: Other options. Without one of them it has no effect.
        from_sidecar: Whether a simulated cube is reconstructed with the value that it stores.
    """

    sensors: tuple[str, ...]
    type: type[int] | type[float]
    help: str | None
    phrase: str
    unit: str | None = None
    sheet: SheetKey | None = None
    needs: tuple[str, ...] = ()
    from_sidecar: bool = True


# In the order of the help and of a report.
SENSOR_OPTIONS = {
    "gain": SensorOption(
        PHOTON_SENSORS,
        float,
        help="Photons a frame from white behind an R, G or B filter; auto finds each CFA's best.",
        phrase="gain of {} a frame at exposure 1",
        unit="photon",
    ),
    "frames": SensorOption(
        PHOTON_SENSORS,
        int,
        help="Frames in one picture.",
        phrase="{}",
        unit="frame",
        from_sidecar=False,  # A cube has its own number of frames.
    ),
    "threshold": SensorOption(
        ("quanta",),
        int,
        help="Photons that set a pixel's bit.",
        phrase="threshold of {}",
        unit="photon",
        sheet=SheetKey("pixel.threshold_e", 1, MAX_THRESHOLD, "electrons"),
    ),
    "sigma": SensorOption(
        ("gaussian",),
        float,
        help="Use a sensor with only Gaussian noise, of this standard deviation.",
        phrase="noise deviation of {:g} times exposure 1",
    ),
    "bits": SensorOption(
        ("quanta",),
        int,
        help=f"Bits that a pixel reports in each frame, 1 to {MAX_BITS}.",
        phrase="{} a frame",
        unit="bit",
        sheet=SheetKey("pixel.bits", 1, MAX_BITS, "bits of a jot; a counter has counter_bits"),
    ),
    "read_noise": SensorOption(
        ("quanta", "cmos"),
        float,
        help="The standard deviation of each read, in electrons.",
        phrase="read noise of {}",
        unit="electron",
        sheet=SheetKey("pixel.read_noise_e", 0, 1000, "electrons"),
    ),
    "dark_count": SensorOption(
        PHOTON_SENSORS,
        float,
        help="Electrons that a pixel collects in the dark, in a frame and not in a second.",
        phrase="dark count of {} a frame",
        unit="electron",
        sheet=SheetKey("pixel.dark_count_hz", 0, 1e7, "electrons a second"),
    ),
    "efficiency": SensorOption(
        PHOTON_SENSORS,
        float,
        help="Quantum efficiency, 0 to 1.",
        phrase="quantum efficiency of {}",
        unit="%",
        sheet=SheetKey("pixel.efficiency", 1e-4, 1, FRACTION, "quantum efficiency"),
    ),
    # The next four make the fixed pattern, which a recording is not assumed to have.
    "gain_spread": SensorOption(
        PHOTON_SENSORS,
        float,
        help="The relative standard deviation of the pixels' gains.",
        phrase="pixels' gains spread by {}",
        unit="%",
        sheet=SheetKey("pixel.gain_spread", 0, 1, FRACTION),
        from_sidecar=False,
    ),
    "hot_fraction": SensorOption(
        PHOTON_SENSORS,
        float,
        help="Share of pixels that are hot.",
        phrase="{} of pixels hot",
        unit="%",
        sheet=SheetKey("pixel.hot_fraction", 0, 1, FRACTION),
        from_sidecar=False,
    ),
    "hot_count": SensorOption(
        PHOTON_SENSORS,
        float,
        help="The extra electrons of a hot pixel in each frame.",
        phrase="hot pixels add {} a frame",
        unit="electron",
        sheet=SheetKey("pixel.hot_count_hz", 0, 1e9, "electrons a second", "hot pixels' count"),
        needs=("hot_fraction",),
        from_sidecar=False,
    ),
    "pattern_seed": SensorOption(
        PHOTON_SENSORS,
        int,
        help=None,
        phrase="fixed pattern from seed {}",
        needs=("gain_spread", "hot_fraction"),
        from_sidecar=False,
    ),
    # A datasheet's gates_s and --exposure auto set it. Brackets have a tuple.
    "duty": SensorOption(PHOTON_SENSORS, float, help=None, phrase="gate open for {} of a frame"),
    "full_well": SensorOption(
        ("cmos",),
        int,
        help="Use a CMOS sensor whose pixels hold this many electrons.",
        phrase="full well of {}",
        unit="electron",
        sheet=SheetKey("pixel.full_well_e", 1, MAX_COUNTS, "electrons"),
    ),
    "dead_time": SensorOption(
        ("counter",),
        float,
        help="Use a counting SPAD, which each photon blinds for this share of a frame.",
        phrase="dead time of {} of a frame",
        unit="%",
        sheet=SheetKey("pixel.dead_time_ns", 0.01, 1e6, "nanoseconds"),
    ),
    "counter_bits": SensorOption(
        ("counter",),
        int,
        help=f"Bits of a counting SPAD's counter, 1 to {MAX_COUNTER_BITS}.",
        phrase="counter of {}",
        unit="bit",
        sheet=SheetKey("pixel.counter_bits", 1, MAX_COUNTER_BITS, "bits"),
    ),
}


def options_of(sensor: str) -> list[str]:
    """The names of the options that a kind of sensor takes."""
    return [name for name, option in SENSOR_OPTIONS.items() if sensor in option.sensors]


def duty_of(gates_s: Any, frame_s: float, name: str) -> float | tuple[float, ...]:
    """One gate in seconds, or several, as shares of a frame."""
    given = gates_s if isinstance(gates_s, list | tuple) else [gates_s]
    gates = [check_number(name, gate, positive=True) for gate in given]
    if not gates or max(gates) > 1.001 * frame_s:  # A frame of 1/30 s may be written as 0.03334.
        raise InputError(f"{name} takes seconds, at most a frame's {frame_s:.4g}; got {gates_s}")
    duties = tuple(min(float(f"{gate / frame_s:.9g}"), 1.0) for gate in gates)
    return duties if len(duties) > 1 else duties[0]


def implied_sensor(names: Iterable[str]) -> str | None:
    """The kind of sensor that these options ask for, or None if there are none."""
    implied = (SENSOR_OPTIONS[name].sensors[0] for name in names)
    return max(implied, key=list(SENSORS).index, default=None)
