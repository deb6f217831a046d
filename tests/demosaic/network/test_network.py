import dataclasses

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import qiscfa
from qiscfa import Camera
from qiscfa.capture.sensors.gain_override import at_gain
from qiscfa.demosaic.network.draft import joined
from qiscfa.demosaic.network.method import LocalWiener, draft_for
from qiscfa.demosaic.network.noise import reading_variance
from qiscfa.demosaic.network.unet import UNet, load_unet
from qiscfa.presets import PRESETS

whole_crops = pytest.mark.no_standin("measures the weights, not the device")
LEAST_LEAD = {"qis": 3.09, "low-light": 3.13, "ideal": 1.90}  # In dB, from benchmarks/network.py.


@pytest.fixture
def crops():
    return torch.stack([qiscfa.read_image(p)[:, 96:160, 96:160] for p in qiscfa.sample_images()])


@whole_crops
@pytest.mark.parametrize("preset", ["qis", "low-light", "ideal"])
def test_a_dark_file_with_the_same_photons_scores_the_same(crops, preset):
    def score(scale):
        gain = None if preset == "ideal" else PRESETS[preset].sensor_options["gain"] / scale
        camera = Camera.from_preset("bayer", preset, demosaic="network", gain=gain)
        return qiscfa.cpsnr(camera(crops * scale, seed=0) / scale, camera.target(crops)).mean()

    assert score(0.04) > score(1) - 0.2


def lead_over_wiener(crops, cfa, preset):
    cameras = (Camera.from_preset(cfa, preset, demosaic=m) for m in ("network", "wiener"))
    ours, linear = (qiscfa.cpsnr(c(crops, seed=0), c.target(crops)).mean() for c in cameras)
    return ours - linear


@whole_crops
@pytest.mark.parametrize("cfa", ["bayer", "cmy", "condat", "xtrans", "2pfc", "RY/YB"])
@pytest.mark.parametrize("preset", ["qis", "low-light"])
def test_it_beats_wiener_under_noise(crops, cfa, preset):
    assert lead_over_wiener(crops, cfa, preset) > LEAST_LEAD[preset]


@whole_crops
@pytest.mark.parametrize("cfa", ["bayer", "cmy", "condat", "xtrans", "2pfc", "RY/YB"])
def test_it_beats_wiener_without_noise(crops, cfa):
    """These crops leave `wiener` little to miss, so the next test holds the margin."""
    assert lead_over_wiener(crops, cfa, "ideal") > 0


@whole_crops
def test_it_leads_on_mcmaster_without_noise_as_documented(data):
    images = map(qiscfa.read_image, qiscfa.find_images(data / "mcmaster"))
    middles = torch.stack([image[:, 218:282, 218:282] for image in images])
    for cfa in ("bayer", "cmy", "condat", "xtrans", "2pfc"):
        assert lead_over_wiener(middles, cfa, "ideal") > LEAST_LEAD["ideal"] - 0.005, cfa


@whole_crops
@pytest.mark.parametrize("cfa", ["bayer", "cmy", "xtrans"])
@pytest.mark.parametrize("color", [(0.3, 0.6, 0.3), (0.8, 0.1, 0.1)])
def test_dim_light_does_not_fade_a_color(cfa, color):
    scene = torch.tensor(color)[:, None, None].expand(3, 128, 128)
    for method in (LocalWiener(), "network"):
        picture = Camera.from_preset(cfa, "low-light", demosaic=method)(scene, seed=0)
        torch.testing.assert_close(picture.mean((1, 2)), torch.tensor(color), atol=0.06, rtol=0)


@pytest.mark.parametrize("cfa", ["bayer", "condat", "2pfc"])
def test_exact_readings_are_kept(photo, cfa):
    camera = Camera(cfa, demosaic="network").to(photo.device)
    scene = photo[..., :24, :24]
    torch.testing.assert_close(camera.mosaic(camera(scene)), camera.mosaic(scene))


def test_an_optimizer_keeps_its_parameters_when_older_weights_are_loaded():
    network, older = load_unet(), UNet(1)
    older.randomize(torch.Generator().manual_seed(0))
    held = list(network.parameters())
    network.load_state_dict(older.state_dict())
    assert all(a is b for a, b in zip(held, network.parameters(), strict=True))
    assert network.version == 1
    torch.testing.assert_close(network.state_dict(), older.state_dict())


@whole_crops
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_only_the_convolutions_run_under_autocast(crops, dtype):
    camera, seen = Camera.from_preset("bayer", demosaic="network"), []
    network, scenes = camera.demosaic.network, crops[:2, :, :32, :32]
    network.head.register_forward_hook(lambda _, given, out: seen.append((given[0], out.dtype)))
    exact = camera(scenes, seed=0)
    with torch.autocast("cpu", dtype):
        image = Camera.from_preset("bayer", demosaic=camera.demosaic)(scenes, seed=0)
    (features, single), (features_under_autocast, half) = seen
    assert (single, half, image.dtype) == (torch.float32, dtype, torch.float32)
    assert torch.equal(features_under_autocast, features)
    scores = [qiscfa.cpsnr(each, camera.target(scenes)) for each in (image, exact)]
    torch.testing.assert_close(*scores, atol=0.02, rtol=0)


@pytest.mark.parametrize("version", [1, 2])
def test_a_gain_for_each_image_is_each_image_alone(photo, version):
    camera = Camera.from_preset("bayer").to(photo.device)
    drafter, gains = LocalWiener().to(photo.device), torch.tensor([0.01, 2.0], device=photo.device)
    drafter.wiener.window = 5
    raw = camera.expose(photo[..., :12, :14].expand(2, -1, -1, -1))

    def draft_at(raw, gain):
        model = dataclasses.replace(camera.model, sensor=at_gain(camera.sensor, gain, raw))
        return draft_for(version, drafter, raw, model)

    alone = joined([*map(draft_at, raw.split(1), gains)])
    torch.testing.assert_close(draft_at(raw, gains), alone, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("gain", [None, 0.1, [0.01, 5.0]])
@pytest.mark.parametrize(
    "options", [{}, {"frames": 2}, {"dark_count": 0.1, "efficiency": 0.6}, {"gain_spread": 0.1}]
)
def test_the_fused_variance_is_the_sensors(device, options, gain):
    exposure = torch.linspace(-1, 9, 80, device=device).reshape(2, 2, 4, 5)
    sensor = at_gain(qiscfa.QuantaSensor(**options).to(device), gain, exposure)
    expected = sensor.variance(exposure)
    torch.testing.assert_close(reading_variance(sensor, exposure), expected, atol=0, rtol=1e-4)


@pytest.mark.parametrize("gains", [False, True])
def test_a_training_step_neither_reads_nor_sends_host_data(gains):
    method = qiscfa.make_demosaicker("network", learnable=True)
    camera = Camera.from_preset("bayer", demosaic=method, learnable=True).to("meta")
    scenes = torch.empty(2, 3, 16, 16, device="meta")  # Reading it would raise.
    options = {"gain": torch.ones(2, device="meta")} if gains else {}

    class OnlyOnTheDevice(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            leaves = tree_leaves((args, kwargs, result))
            assert all(t.is_meta or not t.ndim for t in leaves if torch.is_tensor(t)), function
            assert function is not torch.ops.aten.lift_fresh.default or not args[0].is_meta
            return result

    camera(scenes, **options).sum().backward()
    with OnlyOnTheDevice():
        camera(scenes, **options).sum().backward()
    assert all(parameter.grad.is_meta for parameter in camera.parameters())
