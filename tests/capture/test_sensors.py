"""Each sensor against a simulation that follows every photon."""

import copy

import numpy as np
import pytest
import torch
from scipy import ndimage, stats

import qiscfa
from qiscfa import Camera, CmosSensor, InputError, QuantaSensor, criteria

PIXELS = 60_000
JOTS = [
    {},
    {"bits": 3},
    {"bits": 2, "threshold": 3, "gain": 9.0},
    {"bits": 5, "read_noise": 0.4, "gain": 30.0},
    {"read_noise": 0.3, "gain": 0.2},
    {"dark_count": 0.2, "efficiency": 0.6},
    {"gain_spread": 0.3, "hot_fraction": 0.1, "hot_count": 1.5, "bits": 2},
]


def electrons(
    exposure,
    frames,
    random,
    gain=2.0,
    efficiency=1,
    dark_count=0,
    gain_spread=0,
    hot_fraction=0,
    hot_count=0,
):
    """(frames, pixels): photons arrive one by one, and each is detected or not."""
    spread = np.sqrt(np.log1p(gain_spread**2))
    own, hot = (
        random.lognormal(-(spread**2) / 2, spread, PIXELS),
        random.random(PIXELS) < hot_fraction,
    )
    total = np.zeros((frames, PIXELS))
    for rate, chance in ((gain * exposure * own, efficiency), (dark_count + hot_count * hot, 1)):
        clock = random.exponential(size=total.shape)
        while (arrived := clock < rate).any():
            total += arrived & (random.random(total.shape) < chance)
            clock += random.exponential(size=total.shape)
    return total


def same_distribution(ours, theirs):
    cuts = np.unique(np.quantile(theirs, np.linspace(0.002, 0.998, 40), method="lower"))
    table = np.array(
        [np.bincount(np.searchsorted(cuts, v), minlength=len(cuts) + 1) for v in (ours, theirs)]
    )
    return stats.chi2_contingency(table[:, table.sum(0) > 0]).pvalue > 1e-4


@pytest.mark.parametrize("options", JOTS, ids=str)
def test_quanta_counts_match_photon_by_photon(device, options):
    light, random = dict(options), np.random.default_rng(0)
    bits, threshold, noise = (
        light.pop("bits", 1),
        light.pop("threshold", 1),
        light.pop("read_noise", 0),
    )
    voltage = electrons(0.8, 5, random, **light) + random.normal(0, noise, (5, PIXELS))
    theirs = np.floor((voltage + 0.5) / threshold).clip(0, 2**bits - 1).sum(0)
    sensor = QuantaSensor(frames=5, **options).to(device)
    assert same_distribution(
        sensor(torch.full((PIXELS,), 0.8, device=device)).cpu().numpy(), theirs
    )
    assert not same_distribution(
        sensor(torch.full((PIXELS,), 0.9, device=device)).cpu().numpy(), theirs
    )


def test_cmos_readings_match_photon_by_photon(device):
    light, random = (
        {"efficiency": 0.7, "dark_count": 0.5, "gain_spread": 0.1},
        np.random.default_rng(0),
    )
    theirs = electrons(0.8, 10, random, **light).sum(0).clip(0, 20) + random.normal(0, 1.5, PIXELS)
    sensor = CmosSensor(2.0, 10, full_well=20, read_noise=1.5, **light)
    assert same_distribution(
        sensor(torch.full((PIXELS,), 0.8, device=device)).cpu().numpy(), theirs
    )


SENSORS = [QuantaSensor(frames=400, **options) for options in JOTS] + [
    CmosSensor(2.0, 40, dark_count=0.1)
]


@pytest.mark.parametrize("sensor", SENSORS, ids=range(len(SENSORS)))
class TestEverySensor:
    def test_the_estimate_and_its_variance(self, device, sensor):
        exposure = torch.full((PIXELS,), 0.5, device=device)
        estimates = sensor.to(device).estimate(sensor(exposure))
        assert estimates.mean().item() == pytest.approx(0.5, rel=0.005)
        good = estimates[~sensor.pattern.hot_pixels(estimates)]  # A camera fills the others.
        assert good.var().item() == pytest.approx(sensor.variance(exposure[0]).item(), rel=0.04)

    def test_the_gradient_sees_the_mean_and_the_noise(self, device, sensor):
        def moments(level):
            readings = sensor.to(device)(level.expand(2, 100_000), torch.Generator().manual_seed(0))
            return readings.mean(), (readings[0] - readings[1]).square().mean()

        level = torch.tensor(0.2, dtype=torch.float64, device=device, requires_grad=True)
        sensor = sensor if sensor.pattern.uniform else QuantaSensor(frames=400, bits=2)
        ups, downs = (moments(level.detach() + step) for step in (0.05, -0.05))
        for value, up, down, tolerance in zip(moments(level), ups, downs, (0.02, 0.1), strict=True):
            (slope,) = torch.autograd.grad(value, level, retain_graph=True)
            assert slope.item() == pytest.approx((up - down).item() / 0.1, rel=tolerance)

    def test_a_camera_and_the_designers_can_use_it(self, photo, sensor):
        camera = Camera("bayer", sensor=sensor, learnable=True).to(photo.device)
        scenes = torch.cat([photo, 0 * photo, 50 * photo])
        image = camera(scenes)
        (image.square().mean() + criteria.expected_error(camera.atom, camera)).backward()
        assert qiscfa.cpsnr(image[:1], photo) > 20
        assert camera.mosaic.transmittance.grad.isfinite().all()

    def test_the_meta_device(self, sensor):
        camera = Camera("bayer", sensor=copy.deepcopy(sensor), learnable=True).to("meta")
        camera(torch.empty(1, 3, 8, 8, device="meta")).sum().backward()
        assert camera.mosaic.transmittance.grad.is_meta


def test_the_fixed_pattern_is_fixed_and_does_not_depend_on_the_size():
    sensor = QuantaSensor(frames=10**7, hot_fraction=0.05)
    large, small = (sensor(torch.zeros(2, 1, side, side)) > 0 for side in (200, 30))
    assert large.float().mean().item() == pytest.approx(0.05, abs=0.004)
    assert large[1:, :, :30, :30].equal(small[:1])


def test_a_measured_kernel_spreads_light_as_scipy_convolves(photo):
    kernels = torch.rand(3, 5, 5) ** 4 + 3 * torch.eye(25)[12].view(5, 5)
    kernels /= kernels.sum((1, 2), keepdim=True)
    camera = Camera("condat", crosstalk=kernels).to(photo.device)
    filtered = (camera.atom.tile(32, 64) * photo[0]).cpu().numpy()
    expected = sum(map(ndimage.convolve, filtered, kernels.numpy()))
    np.testing.assert_allclose(
        camera.expose(photo)[0, 0, 2:-2, 2:-2].cpu(), expected[2:-2, 2:-2], atol=1e-5
    )
    blind = Camera("condat", crosstalk=kernels, ignore_crosstalk=True).to(photo.device)
    plain = qiscfa.cpsnr(Camera("condat").to(photo.device)(photo), photo)
    assert qiscfa.cpsnr(blind(photo), photo) + 5 < plain < qiscfa.cpsnr(camera(photo), photo) + 1


def test_the_best_gain_beats_its_neighbors_and_is_lower_for_bright_filters(photo):
    gains = {cfa: qiscfa.best_gain(Camera.from_preset(cfa)) for cfa in ("bayer", "cmy")}
    assert gains["cmy"] < 0.7 * gains["bayer"]
    cameras = [
        Camera.from_preset("cmy", sensor=QuantaSensor(gains["cmy"] * k)).to(photo.device)
        for k in (1, 0.3, 3)
    ]
    best, *others = (qiscfa.cpsnr(c(photo), c.optics(photo)) for c in cameras)
    assert best > max(others)


@pytest.mark.parametrize(
    "bad",
    [
        {"bits": 6},
        {"efficiency": 60},
        {"hot_fraction": 2},
        {"dark_count": -1},
        {"gain": 1e-320},
        {"efficiency": 1e-320},
        {"dark_count": 1e300},
        {"hot_count": 1e300},
    ],
)
def test_bad_values_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        QuantaSensor(**bad)
