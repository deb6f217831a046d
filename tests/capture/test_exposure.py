"""Gates, the counter pixel and brackets, against single photons and closed forms."""

import copy

import numpy as np
import pytest
import torch
from scipy import stats

import qiscfa
from qiscfa import Camera, CounterSensor, InputError
from qiscfa.colorspace import linear_to_srgb
from qiscfa.metrics.error import psnr_mu
from qiscfa.options.camera import CameraOptions

DUTIES = (1.0, 0.03, 0.001)
SHEET = "pixel = {pitch_um = 8, %s}\nlens = {f_number = 2.8}\ntiming = {%s}\n"
TIMING = "frame_rate_hz = 1000, exposure_s = 0.1"
COUNTER = "sensor = 'counter', dead_time_ns = 30, counter_bits = 11"
SENSORS = {
    "gated jot": {"gain": 8.0, "frames": 400, "duty": 0.25, "dark_count": 0.2},
    "counter": {"gain": 200.0, "frames": 10, "dead_time": 0.01, "dark_count": 1.0},
    "jot brackets": {"gain": 40.0, "frames": 3000, "duty": DUTIES},
    "noisy brackets": {"gain": 99.0, "frames": 900, "duty": DUTIES, "bits": 2, "read_noise": 0.3},
    "counter brackets": {"gain": 4e3, "frames": 30, "duty": DUTIES, "counter_bits": 7},
    "cmos brackets": {"gain": 4e4, "frames": 3, "duty": DUTIES, "full_well": 5000},
}


def sensor_with(**options):
    return Camera.from_preset("bayer", demosaic=torch.nn.Identity(), **options).sensor


def write_sheet(folder, pixel, timing=TIMING):
    (folder / "sensor.toml").write_text(SHEET % (pixel, timing))
    return folder / "sensor.toml"


def count_arrivals(rate, dead_time, gates):
    """Follow each photon through a gate of length 1, which opens after the SPAD has settled."""
    random = np.random.default_rng(0)
    clock, counts = -(1 + random.random(gates)) * 10 * dead_time, np.zeros(gates)
    ready = clock.copy()
    while clock.min() < 1:
        clock += random.exponential(1 / rate, gates)
        detected = clock >= ready
        ready[detected] = clock[detected] + dead_time
        counts += detected & (clock >= 0) & (clock < 1)
    return counts


@pytest.mark.parametrize(
    ("rate", "bits"), [(2.0, 11), (100.0, 11), (400.0, 11), (45.0, 5), (2.0, 2), (7.0, 2)]
)
def test_the_counter_matches_single_photons(rate, bits):
    gates = 200_000 if rate == 7 else 20_000  # A counter that is nearly always full varies rarely.
    theirs = count_arrivals(rate, 0.01, gates).clip(0, 2**bits - 1)
    for frames in (1, 3, 50):  # The gate is half of the frame.
        sensor = CounterSensor(2 * rate, frames, dead_time=0.005, counter_bits=bits, duty=0.5)
        ours = sensor(torch.ones(1, gates), 0)
        assert ours.equal(ours.round())
        assert ours.mean() / frames == pytest.approx(theirs.mean(), abs=0.03 * theirs.std())
        assert ours.var() / frames == pytest.approx(theirs.var(), rel=0.06)
    full_reads = sensor.expected_saturation(1.0).full_reads
    assert full_reads == pytest.approx((theirs == 2**bits - 1).mean(), abs=0.015)


def test_a_deep_counter_follows_the_formulas_of_ingle():
    rates, dead_time = torch.tensor([1e2, 1e5, 1e6, 1e7], dtype=torch.float64), 1e-6
    sensor = CounterSensor(1.0, 20, dead_time=dead_time, counter_bits=20)
    counts, blind = sensor(rates.expand(10_000, 4), 0), 1 + rates * dead_time
    np.testing.assert_allclose(counts.mean(0), 20 * rates / blind, rtol=1e-3)
    np.testing.assert_allclose(counts.var(0), 20 * rates / blind**3, rtol=0.05)
    np.testing.assert_allclose(sensor.variance(rates), rates * blind / 20, rtol=0.01)


def test_the_snr_of_brackets_matches_its_closed_form():
    rates = torch.tensor([0.1, 1, 5, 30, 150, 1000, 3000], dtype=torch.float64)
    gated = rates[:, None] * torch.tensor(DUTIES)
    closed = (2000 * (gated**2 / gated.expm1()).sum(1)).sqrt()
    sensor = sensor_with(gain=1.0, frames=6000, duty=DUTIES)
    estimates = sensor.estimate(sensor(rates.float().expand(10_000, -1), 0))
    np.testing.assert_allclose(rates / (estimates - rates).square().mean(0).sqrt(), closed, 0.03)
    np.testing.assert_allclose(rates / sensor.variance(rates).sqrt(), closed, 1e-3)
    np.testing.assert_allclose(sensor.exposure_referred_snr(rates), closed, 1e-3)


def test_brackets_are_merged_to_the_most_likely_rate():
    frames, duties = np.array([34, 33, 33])[:, None], np.array(DUTIES)[:, None]
    chances = -np.expm1(-duties * np.geomspace(0.5, 1000, 200))
    sums = np.random.default_rng(0).binomial(frames, chances)
    merged = sensor_with(gain=1.0, frames=100, duty=DUTIES)._merge(list(torch.tensor(sums).float()))

    def log_likelihood(rates):
        return (sums * np.log(-np.expm1(-duties * rates)) - (frames - sums) * duties * rates).sum(0)

    best = np.max([log_likelihood(rate) for rate in np.geomspace(0.1, 3000, 2000)], 0)
    assert (log_likelihood(merged.double().numpy()) > best - 0.02).all()


@pytest.mark.parametrize("name", SENSORS)
class TestEverySensor:
    def test_the_estimate_its_variance_and_their_gradients(self, device, name):
        sensor = sensor_with(**SENSORS[name]).to(device)
        level = torch.tensor(0.5, device=device, requires_grad=True)
        estimates = sensor.estimate(sensor(level.expand(2, 10_000), 0))
        assert estimates.mean().item() == pytest.approx(0.5, rel=0.005)
        assert estimates.var().item() == pytest.approx(sensor.variance(level).item(), rel=0.05)
        values = estimates.mean(), estimates.var(), sensor.variance(level)
        mean, drawn, stated = (torch.autograd.grad(v, level, retain_graph=True)[0] for v in values)
        assert mean.item() == pytest.approx(1, rel=0.02)
        assert drawn.item() == pytest.approx(stated.item(), rel=0.1)

    def test_each_image_has_its_own_seed(self, name):
        sensor, light = sensor_with(**SENSORS[name]), torch.full((2, 1, 4, 4), 0.5)
        both = sensor(light, [5, 6])
        assert both[1:].equal(sensor(light[1:], [6])) and not both[0].equal(both[1])

    def test_any_light_gives_finite_values_and_the_brightest_is_full(self, name):
        sensor = sensor_with(**SENSORS[name])
        light = torch.tensor([-1, 0, 1e-9, 1e-3, 1, 1e4, 1e7], requires_grad=True)
        readings = sensor(light, 0)
        values = torch.cat([sensor.estimate(readings), sensor.variance(light)])
        assert (
            values.isfinite().all() and torch.autograd.grad(values.sum(), light)[0].isfinite().all()
        )
        assert readings[-1] >= 0.99 * sensor.full_reading > readings[-3]
        assert sensor.expected_saturation([1e-3, 1e7]).full == pytest.approx(0.5, abs=0.01)

    def test_it_reads_no_value_on_its_device(self, name):
        camera = Camera.from_preset("bayer", learnable=True, **SENSORS[name]).to("meta")
        camera.sensor.frames += 3
        camera(torch.empty(1, 3, 8, 8, device="meta")).sum().backward()
        assert camera.mosaic.transmittance.grad.is_meta


@pytest.mark.parametrize("name", ["counter", "jot brackets"])
def test_it_compiles_whole_and_its_learned_gain_is_stored(name):
    sensor, fresh = sensor_with(**SENSORS[name]), sensor_with(**SENSORS[name])
    sensor.gain, light = torch.nn.Parameter(torch.tensor(7.0)), torch.rand(1, 1, 4, 4)

    def estimate(light):
        return sensor.estimate(sensor(light, 0))

    compiled = torch.compile(estimate, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(light), estimate(light))
    assert list(sensor.state_dict()) == ["gain"]
    fresh.load_state_dict(sensor.state_dict())
    assert fresh(light, 0).equal(sensor(light, 0))


@pytest.mark.parametrize(
    "edit", [{"frames": 31}, {"duty": (0.5, 0.1)}, {"counter_bits": 5}, {"dead_time": 0.01}]
)
def test_edited_brackets_equal_those_built_so(edit):
    options, light = SENSORS["counter brackets"], torch.rand(1, 1, 4, 4)
    edited, built = copy.deepcopy(sensor_with(**options)), sensor_with(**options | edit)
    assert not edited(light, 0).equal(built(light, 0))
    setattr(edited, *next(iter(edit.items())))
    assert edited(light, 0).equal(built(light, 0))


def test_a_gate_cuts_the_light_and_the_dark_count_but_not_the_read_noise(tmp_path):
    pixel = "dark_count_hz = 2000, read_noise_e = 0.3"
    sheet = write_sheet(tmp_path, pixel, f"{TIMING}, gates_s = [1e-4]")
    sensor = Camera.from_datasheet("bayer", sheet, 0.5).sensor
    electrons = np.arange(40)
    chances = stats.poisson.pmf(electrons, 0.1 * sensor.gain + 2000 * 1e-4)
    expected = 100 * chances @ stats.norm.sf(0.5, electrons, 0.3)
    assert sensor.gate_s == 1e-4
    assert sensor(torch.ones(1, 10_000), 0).mean().item() == pytest.approx(expected, rel=0.01)
    sensor.gate_s = 5e-4
    assert sensor.duty == 0.5 and qiscfa.QuantaSensor().gate_s is None


@pytest.mark.parametrize("pixel", ["bits = 1", COUNTER, "full_well_e = 6000"])
def test_with_auto_exposure_more_light_never_hurts(tmp_path, pixel):
    scene = qiscfa.read_image(qiscfa.sample_images()[0], linear=True)[:, 100:148, 100:148]
    sheet, scores, gates = write_sheet(tmp_path, pixel), [], []
    for lux in (0.01, 1, 1e3, 1e5):
        camera = Camera.from_datasheet("cmy", sheet, lux, exposure="auto")
        pair = camera(scene, seed=0), camera.target(scene)
        scores.append(qiscfa.cpsnr(*(linear_to_srgb(each.clamp(0, 1)) for each in pair)).item())
        gates.append(camera.sensor.gate_s)
    assert np.diff(scores).min() > -0.1 and scores[-1] > 25
    assert gates[0] == max(gates) == 1e-3 and gates[-1] < 1e-4


def test_each_cfa_gets_its_own_gate_and_brackets_keep_their_ratio():
    bayer, cmy = (
        Camera.from_datasheet(cfa, "jot", 1e4, exposure="auto", duty=(1, 0.5)).sensor.gate_s
        for cfa in ("bayer", "cmy")
    )
    assert cmy[0] < 0.7 * bayer[0]
    assert bayer[1] / bayer[0] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("method", ["wiener", "network"])
def test_three_gates_beat_any_one_on_a_wide_range(tmp_path, method):
    scene = torch.logspace(-3, 1, 128).expand(1, 3, 24, 128)
    sheet = write_sheet(tmp_path, "bits = 1", f"{TIMING}, gates_s = [1e-3, 3e-5, 1e-6]")
    cameras = [
        Camera.from_datasheet("bayer", sheet, 10, demosaic=method, duty=duty)
        for duty in (None, 1.0, 0.1, 0.01, 0.001)
    ]
    three, *singles = (psnr_mu(each(scene, seed=0), each.target(scene)) for each in cameras)
    assert cameras[0].sensor.gate_s == (1e-3, 3e-5, 1e-6)
    assert three > max(singles)


@pytest.mark.parametrize(
    ("pixel", "timing", "cause"),
    [
        ("bits = 1", f"{TIMING}, gates_s = [2e-3]", "at most a frame"),
        ("bits = 1", f"{TIMING}, gates_s = []", "takes seconds"),
        ("bits = 1", f"{TIMING}, gates_s = ['1e-4']", "without quotes"),
        (
            "bits = 1",
            "frame_rate_hz = 10, exposure_s = 0.1, gates_s = [0.1, 0.01]",
            "as many frames",
        ),
        ("sensor = 'counter'", TIMING, "lacks dead_time_ns"),
        (f"{COUNTER}, read_noise_e = 1", TIMING, "has no read noise"),
    ],
)
def test_a_bad_datasheet_names_the_cause(tmp_path, pixel, timing, cause):
    with pytest.raises(InputError, match=cause):
        Camera.from_datasheet("bayer", write_sheet(tmp_path, pixel, timing))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({}, "needs a"),
        ({"datasheet": "jot", "gain": "auto"}, "not both"),
        ({"datasheet": "jot", "sensor": "ideal"}, "has none"),
        ({"datasheet": "jot", "exposure": "long"}, "unknown exposure"),
    ],
)
def test_auto_exposure_is_refused_where_it_has_no_meaning(flags, cause):
    with pytest.raises(InputError, match=cause):
        CameraOptions(**{"exposure": "auto", **flags}).settings()
