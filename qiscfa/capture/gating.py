"""Automatic exposure: shorten a sensor's gate until its pictures have the least noise."""

import math

import torch
from torch import Tensor

from qiscfa.capture.sensors.photon import MIN_DUTY, PhotonSensor
from qiscfa.colorspace import srgb_to_linear

_GRAYS = 128
_POWER = 0.25  # Of the mean over the pixels. It is low, since demosaickers lean on the quiet ones.
_HOPELESS = 8  # The search stops at a gate whose error is so many times the least so far.


@torch.no_grad()
def shorten_gate(sensor: PhotonSensor, white: Tensor) -> None:
    """Give the sensor the gate of least displayed error, which is no longer than its own.

    `white` holds each pixel's exposure to a white scene. The error is for an even ramp of
    displayed grays, so no image is needed. Brackets keep their ratios. A later call, as for
    another CFA, starts from the same longest gate.
    """
    from scipy import optimize

    edges = srgb_to_linear(torch.linspace(0, 1, _GRAYS + 1, dtype=torch.float64).to(white.device))
    exposures = edges[1:].lerp(edges[:-1], 0.5)[:, None] * white.flatten()
    display_slopes = 1 / (_GRAYS * edges.diff())
    duties = sensor._longest_duties = sensor._longest_duties or sensor._duties()
    own = None if duties == (1.0,) else duties if len(duties) > 1 else duties[0]

    def shorten(stops: float) -> None:
        shorter = tuple(float(f"{duty * 2**-stops:.4g}") for duty in duties)
        sensor.duty = own if not stops else shorter if len(shorter) > 1 else shorter[0]

    def error(stops: float) -> float:
        shorten(stops)
        variances = sensor.variance(exposures).pow(_POWER).mean(1).pow(1 / _POWER)
        return (variances * display_slopes**2).mean().item()

    errors, most = [error(0)], int(math.log2(min(duties) / MIN_DUTY))
    while len(errors) <= most and errors[-1] < _HOPELESS * min(errors):
        errors.append(error(len(errors)))
    best: float = errors.index(min(errors))
    if most and (best or error(0.02) < errors[0]):
        bounds = max(best - 1, 0), min(best + 1, most)
        best = optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 0.005}).x
    shorten(best)
