"""What a datasheet's results rest on. The terminal and the report give the same sentences."""

import statistics

import torch

from qiscfa.capture.sensors.base import Sensor
from qiscfa.capture.sensors.jots import make_jot
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.evaluation.summary import Summary
from qiscfa.report.captions import assumed_values, listed

_NOTED_COUNTS = 0.001


def assumptions(summary: Summary) -> list[str]:
    """A preset describes no real sensor, and so has none."""
    if "assumed" not in summary.settings:
        return []
    assumed = assumed_values(summary.settings["assumed"])
    sentences = [
        f"The datasheet assumes, and has not measured, its {listed(assumed)}." if assumed else "",
        "Infrared is left out: only light from 400 to 700 nm is simulated, so whatever the filters "
        "let through beyond that is not counted.",
        _false_counts(summary.baseline.camera.sensor),
    ]
    return list(filter(None, sentences))


def _false_counts(sensor: Sensor) -> str:
    """Read noise sometimes lifts an empty jot over its threshold."""
    if not isinstance(sensor, PhotonSensor) or sensor._kind != "quanta":
        return ""
    # Brackets have these options too, but no jot of their own.
    jot = make_jot(*(getattr(sensor, name) for name in ("threshold", "bits", "read_noise")))
    chances = jot.level_chances(torch.zeros(1, dtype=torch.float64, device="cpu"))[0]
    false = sensor.frames * sum(level * chance for level, chance in enumerate(chances.tolist()))
    if false < _NOTED_COUNTS:
        return ""
    dark = sensor.frames * sensor.dark_count * statistics.fmean(sensor._duties())
    against = f", against {dark:.2g} electrons from the dark count" if dark else ""
    return (
        f"Read noise of {jot.read_noise:g} electrons gives each pixel {false:.2g} false counts "
        f"in a picture{against}. The scores include them."
    )
