"""The exposure-referred SNR, and the dynamic range that `chart` states."""

import numpy as np
import pytest
import torch
from scipy import optimize

import qiscfa
from qiscfa import Camera
from qiscfa.capture.sensors.brackets import BracketedSensor
from qiscfa.capture.sensors.counter import CounterSensor
from qiscfa.evaluation.color_chart.dynamic_range import measure_dynamic_range
from qiscfa.evaluation.color_chart.scene import GRAY, spectral_scene

FRAMES = 400


def one_bit_camera(cfa):
    quiet = {"read_noise": 0.0, "dark_count": 0.0, "frames": FRAMES}
    return Camera.from_datasheet(cfa, "spad", lux=2, demosaic=torch.nn.Identity(), **quiet)


def photons_at_one_lux(camera):
    gray = spectral_scene(camera).bands[GRAY].float()[:, None, None].expand(-1, 2, 2)
    return camera.expose(gray).flatten().numpy() * camera.sensor.gain * camera.sensor.efficiency / 2


@pytest.mark.parametrize("cfa", ["mono", "RG/BW"])
def test_a_one_bit_sensor_has_the_range_of_its_closed_form(cfa):
    camera = one_bit_camera(cfa)
    photons = photons_at_one_lux(camera).astype(float)

    def decibels(lux):
        return 10 * np.log10(np.mean(FRAMES * (photons * lux) ** 2 / np.expm1(photons * lux)))

    peak = 1.6 / photons.max()
    ends = optimize.brentq(decibels, 1e-6, peak), optimize.brentq(decibels, peak, 100 * peak)
    curve = measure_dynamic_range(camera, 2).brightness
    assert curve.span == pytest.approx(ends, rel=1e-3)
    assert curve.span.decibels == pytest.approx(20 * np.log10(ends[1] / ends[0]), abs=0.02)
    assert curve.snr == pytest.approx([decibels(lux) for lux in curve.lux], abs=0.01)
    assert max(curve.snr[0], curve.snr[-1]) < -10


def test_the_snr_in_color_is_that_of_solving_three_readings_for_the_color():
    camera = one_bit_camera("CM/YY")
    curve = measure_dynamic_range(camera, 2).color
    lux, snr = curve.lux[30], curve.snr[30]
    photons = photons_at_one_lux(camera)[:3] * lux
    exposures = photons / (camera.sensor.gain * camera.sensor.efficiency)
    variances = np.expm1(photons) / (FRAMES * np.array([1, 1, 2])) * (exposures / photons) ** 2
    unmix = np.linalg.inv(camera.atom.flatten(1).T[:3].numpy())
    color = spectral_scene(camera).truth[GRAY].numpy() * lux / 2
    of_the_tile = (color**2 / (unmix**2 @ variances)).min()
    assert snr == pytest.approx(10 * np.log10(of_the_tile / 4), abs=0.02)


@pytest.mark.parametrize(
    ("make", "exposures"),
    [
        (lambda: qiscfa.QuantaSensor(1.0, 100, read_noise=0.3, dark_count=0.1), (0.2, 2, 7)),
        (lambda: qiscfa.QuantaSensor(1.0, 10, threshold=2, bits=2), (0.5, 4, 11)),
        (lambda: qiscfa.CmosSensor(1.0, 10, full_well=40, read_noise=2), (0.3, 3, 5)),
        (lambda: CounterSensor(1.0, 4, dead_time=0.01, counter_bits=5), (0.5, 20, 45)),
        (
            lambda: BracketedSensor(qiscfa.QuantaSensor, (1, 0.1), gain=1.0, frames=2000),
            (0.3, 5, 30),
        ),
    ],
)
def test_the_snr_agrees_with_sampled_readings(make, exposures):
    sensor, step = make(), 0.04
    exposures = torch.tensor(exposures)
    lights = torch.tensor([1 - step, 1, 1 + step])[:, None] * exposures
    below, readings, above = sensor(lights[..., None].repeat(1, 1, 60_000)).double()
    sampled = (above - below).mean(1) / (2 * step) / readings.std(1)
    # The sampled slope has a standard error of 0.07.
    assert sensor.exposure_referred_snr(exposures).tolist() == pytest.approx(sampled, abs=0.25)
    glare = exposures[-1] * 2 ** torch.linspace(3, 40, 500)
    assert sensor.exposure_referred_snr(glare).max() < 0.1


def test_chart_states_the_range_and_of_mono_nothing_else(run, refusal, tmp_path):
    flags = "chart", "--datasheet", "jot", "--cfa", "mono"
    (stated,) = run(*flags, "--json").json["dynamic_range"]
    assert (stated["cfa"], stated["color"]) == ("mono", None)
    printed = run(*flags, "--lux", 30, "--out", tmp_path).out
    assert f" {stated['brightness']['decibels']:.1f} " in printed
    assert [file.name for file in tmp_path.iterdir()] == ["dynamic-range.png"]
    assert "records no color" in refusal("chart", "--cfa", "mono")


@pytest.mark.parametrize(("bits", "never_fills"), [(4, False), (12, True)])
def test_a_range_that_only_the_dead_time_ends_gets_a_note(run, bits, never_fills):
    counter = "--sensor", "counter", "--dead-time", 0.01, "--counter-bits", bits
    result = run("chart", "--datasheet", "spad", "--cfa", "mono", *counter)
    assert (result.code, "never fills" in result.err) == (0, never_fills)
