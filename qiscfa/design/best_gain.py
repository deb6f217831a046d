"""Choose the gain that suits a CFA, so that bright and dark filters are compared fairly."""

import copy
import dataclasses
import math

import numpy as np
import torch

from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.demosaic.linear.covariance import site_noise
from qiscfa.demosaic.linear.wiener import WienerDemosaicker
from qiscfa.errors import InputError, UnsupportedAtom
from qiscfa.presets import Settings

_GAINS = np.geomspace(1e-5, 1e6, 111)


@torch.no_grad()
def best_gain(camera: Camera) -> float:
    """The gain of least expected Wiener error, with the camera's number of frames.

    More gain gives more photons, until the pixels saturate. For an atom too large for the Wiener
    method it is the gain of least noise.

    Args:
        camera: One whose sensor counts photons. It is left as it is.

    Returns:
        Photons a frame at an exposure of 1, to three digits.

    >>> 0.5 < best_gain(Camera.from_preset("bayer", "qis")) < 5
    True
    """
    from scipy import optimize

    if not isinstance(camera.sensor, PhotonSensor):
        raise InputError("only a sensor that counts photons has a gain to choose")
    trial, sensor = copy.deepcopy(camera), copy.deepcopy(camera.sensor)
    trial.sensor, trial.ignore_crosstalk = sensor, False
    wiener = (
        trial.demosaic if isinstance(trial.demosaic, WienerDemosaicker) else WienerDemosaicker()
    )
    wiener.to(camera.atom.device)

    def noise(gain: float) -> float:
        sensor.gain = gain
        return site_noise(trial.model, wiener.prior(trial.model).colors).mean().item()

    def error(log_gain: float) -> float:
        sensor.gain = math.exp(log_gain)
        return wiener.expected_error(trial.model).mean().item()

    quietest = math.log(min(_GAINS.tolist(), key=noise))
    try:
        bounds = quietest - 1.5, quietest + 1.5
        best = optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 0.01}).x
    except UnsupportedAtom:
        best = quietest
    return float(f"{math.exp(best):.3g}")


def with_best_gain(atom: AtomLike, settings: Settings) -> Settings:
    """The settings, with a gain or an exposure of "auto" replaced by the best for the atom."""
    if settings.filters.chooses_gate:
        duty = Camera.from_preset(atom, settings, demosaic=torch.nn.Identity()).sensor.duty
        options = {**settings.sensor_options, **({} if duty is None else {"duty": duty})}
        fixed = settings.filters.with_fixed_gate()
        return dataclasses.replace(settings, sensor_options=options, filters=fixed)
    if settings.sensor_options.get("gain") != "auto":
        return settings

    def at(gain: float) -> Settings:
        return dataclasses.replace(
            settings, sensor_options={**settings.sensor_options, "gain": gain}
        )

    return at(best_gain(Camera.from_preset(atom, at(1.0), demosaic=torch.nn.Identity())))
