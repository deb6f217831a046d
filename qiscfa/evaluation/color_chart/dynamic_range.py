"""The span of light over which a sensor's readings of the gray patch tell signal from noise.

It follows from the sensor's statistics alone, so no demosaicker and no seed moves it.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from qiscfa.atoms.checks import is_monochrome, period
from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.evaluation.color_chart.scene import GRAY, spectral_scene

LOWEST_DB = -10.0  # Curves end here.
_REACH, _POINTS_A_STOP = 45, 4  # The light is swept so many stops each way from the camera's.
_TINY = 1e-30


class Span(NamedTuple):
    """The light, in lux, between which the SNR is at least 1."""

    lowest: float
    highest: float

    @property
    def stops(self) -> float:
        return math.log2(self.highest / self.lowest)

    @property
    def decibels(self) -> float:
        return 20 * math.log10(self.highest / self.lowest)


class SnrCurve(NamedTuple):
    """The `snr` in dB at each `lux`. There is no `span` if it stays below 0 dB."""

    lux: list[float]
    snr: list[float]
    span: Span | None

    def to_json(self) -> dict[str, Any]:
        span, keys = self.span, ("lowest_lux", "highest_lux", "decibels", "stops")
        figures = (None,) * 4 if span is None else (*span, span.decibels, span.stops)
        return dict(zip(keys, figures, strict=True)) | {"lux": self.lux, "snr": self.snr}


class DynamicRange(NamedTuple):
    """Of the patch's `brightness`, and of the noisiest of its red, green and blue."""

    brightness: SnrCurve
    color: SnrCurve | None
    gate_s: float | tuple[float, ...] | None

    def to_json(self) -> dict[str, Any]:
        return {
            "brightness": self.brightness.to_json(),
            "color": self.color and self.color.to_json(),
            "gate_s": self.gate_s,
        }


@torch.no_grad()
def measure_dynamic_range(camera: Camera, lux: float) -> DynamicRange:
    """For a datasheet's camera that was built for `lux`. Its timing stays as the light changes.

    Both ratios are Cramér-Rao bounds, from the information that an average pixel holds.
    """
    scene, sensor = spectral_scene(camera), cast(PhotonSensor, camera.sensor)
    size, device = period(camera.atom), camera.atom.device

    def readings_of(colors: Tensor) -> Tensor:
        flat = colors.float().to(device)[..., None, None].expand(-1, -1, *size)
        return camera.expose(flat).flatten(1).T.double()

    # A row for each kind of reading: its exposure to the patch, and to red, green and blue.
    kinds = torch.cat([readings_of(scene.bands[GRAY, None]), readings_of(torch.eye(3))], 1)
    kinds, counts = kinds[kinds[:, 0] > 0].unique(dim=0, return_counts=True)
    shares, exposures = counts.double() / math.prod(size), kinds[:, 0]
    # How much each exposure grows, relatively, with each of the patch's red, green and blue.
    growth = kinds[:, 1:] * scene.truth[GRAY].to(kinds) / exposures[:, None]

    def information(stops: Tensor) -> Tensor:
        """Of each kind of reading, about the logarithm of its exposure: (lights, kinds)."""
        lit = 2 ** stops.to(device)[:, None] * exposures
        return shares * sensor.exposure_referred_snr(lit).square()

    def of_brightness(stops: Tensor) -> Tensor:
        return information(stops).sum(1).cpu()

    def of_color(stops: Tensor) -> Tensor:
        fisher = torch.einsum("lk,ka,kb->lab", information(stops), growth, growth).cpu()
        strengths, directions = torch.linalg.eigh(fisher)
        variances = (directions.square() / strengths.clamp_min(_TINY)[:, None]).sum(2)
        return 1 / variances.amax(1)

    color = None if is_monochrome(camera.atom) else _curve(of_color, lux)
    return DynamicRange(_curve(of_brightness, lux), color, sensor.gate_s)


def _curve(squared_snr: Callable[[Tensor], Tensor], lux: float) -> SnrCurve:
    """`squared_snr` takes the light in stops from `lux`."""
    from scipy import optimize

    def decibels(stops: list[float]) -> list[float]:
        ratios = squared_snr(torch.tensor(stops, dtype=torch.float64))
        return (10 * ratios.clamp_min(_TINY).log10()).tolist()

    reach = _REACH * _POINTS_A_STOP
    stops = [step / _POINTS_A_STOP for step in range(-reach, reach + 1)]
    snr = dict(zip(stops, decibels(stops), strict=True))
    crossings = [
        optimize.brentq(lambda stop: decibels([stop])[0], dimmer, brighter, xtol=1e-4)
        for dimmer, brighter in itertools.pairwise(stops)
        if snr[dimmer] * snr[brighter] < 0
    ]
    # Gates or filters that lie far apart may leave a gap, and then the widest span counts.
    ends = [lux * 2**stop for stop in crossings]
    span = max(map(Span, ends[::2], ends[1::2]), key=lambda each: each.stops, default=None)
    points = sorted((snr | dict.fromkeys(crossings, 0.0)).items())
    shown = [place for place, (_, ratio) in enumerate(points) if ratio > LOWEST_DB] or [0]
    points = points[max(0, shown[0] - 1) : shown[-1] + 2]
    return SnrCurve([lux * 2**stop for stop, _ in points], [ratio for _, ratio in points], span)
