"""Under a datasheet, `wiener` follows the local brightness, and the priors are of linear light."""

import dataclasses
import math

import pytest
import torch

import qiscfa
from qiscfa import Camera, WienerDemosaicker, criteria
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.demosaic.linear.prior import bundled_prior
from qiscfa.jobs.cameras import single_camera
from qiscfa.ops.draft import ladder_filter
from qiscfa.options.camera import CameraOptions
from qiscfa.options.methods import MethodOptions

CFAS = "bayer", "cmy", "RY/YB"


@pytest.fixture(scope="module")
def scenes():
    photos = [qiscfa.read_image(path)[:, 100:164, 150:214] for path in qiscfa.sample_images()]
    return srgb_to_linear(torch.stack(photos))


def cpsnr(pictures, targets):
    shown, wanted = (linear_to_srgb(each.clamp(0, 1)) for each in (pictures, targets))
    return -10 * (shown - wanted).square().mean((1, 2, 3)).log10().mean().item()


def score(scenes, cfa, lux, scale=1.0, **options):
    camera = Camera.from_datasheet(cfa, "jot", lux / scale, **options)
    return cpsnr(camera(scenes * scale, seed=0) / scale, camera.target(scenes))


@pytest.mark.parametrize("cfa", CFAS)
def test_the_same_photons_score_the_same(scenes, cfa):
    usual = score(scenes, cfa, 10)
    for scale in (0.001, 0.1, 100):
        assert score(scenes, cfa, 10, scale) == pytest.approx(usual, abs=0.3)


def test_a_dark_zone_beside_a_bright_one_gets_its_own_filters(scenes):
    camera = Camera.from_datasheet("cmy", "spad", 50)
    dark = scenes / 200
    alone, beside = (camera.capture(torch.cat([dark, s], 3), seed=0) for s in (dark, scenes))
    beside[..., :64] = alone[..., :64]
    alone, beside = (camera.reconstruct(counts)[..., :48] for counts in (alone, beside))
    torch.testing.assert_close(beside, alone)
    assert cpsnr(200 * beside, camera.target(scenes)[..., :48]) > 20


@pytest.mark.parametrize("lux", [0.3, 30])
def test_it_keeps_up_with_one_filter_for_the_whole_picture(scenes, lux):
    camera = Camera.from_datasheet("cmy", "jot", lux)
    raw, targets = camera.sensor.estimate(camera.capture(scenes, seed=0)), camera.target(scenes)
    plain = camera.demosaic(raw, dataclasses.replace(camera.model, linear_light=False))
    assert cpsnr(camera.develop(raw), targets) > cpsnr(plain, targets) - 0.2


def test_three_percent_of_hot_pixels_cost_little(scenes):
    for lux in (1, 10):
        spoiled = score(scenes, "bayer", lux, hot_fraction=0.03, hot_count=3.0)
        assert 0 < score(scenes, "bayer", lux) - spoiled < 0.6


@pytest.mark.parametrize("level", [0.0, 1e-3, 0.2, 2e3])
def test_flat_gray_comes_back_on_and_beyond_the_ladder(level):
    camera = Camera.from_datasheet("RG/BW", "spad", 10 / (level or 1))
    gray = torch.full((1, 3, 9, 11), level)
    torch.testing.assert_close(camera.develop(camera.expose(gray)), gray, rtol=2e-3, atol=0)


@pytest.mark.parametrize(("period", "width"), [((2, 2), 131), ((3, 5), 70), ((1, 1), 3)])
def test_the_cpu_kernel_blends_as_plain_torch_does(period, width):
    raw, filters = torch.rand(2, 1, 40, width), torch.randn(2, 12, 1, *period, 7, 7)
    level = torch.logspace(1, -4, width) * (0.5 + torch.rand(2, 1, 40, 1))
    level[0, 0, 3, 2] = math.nan
    for bank in (filters, filters[0]):
        expected = ladder_filter.plain(raw.double(), bank.double(), level.double(), 6.0).float()
        ours = ladder_filter.run("numba", raw, bank, level, 6.0)
        torch.testing.assert_close(ours, expected, rtol=0, atol=1e-4, equal_nan=True)


def test_a_gain_for_each_image_is_each_gain_alone(scenes):
    camera = Camera.from_datasheet("bayer", "jot", demosaic=WienerDemosaicker(7))
    raw, gains = camera.expose(scenes[:2, :, :16, :16]), [0.01, 0.5]
    alone = [camera.develop(image, gain=gain) for image, gain in zip(raw, gains, strict=True)]
    torch.testing.assert_close(camera.develop(raw, gain=torch.tensor(gains)), torch.stack(alone))


def test_gradients_pass_through_the_brightness_the_filters_and_the_fill():
    camera = Camera.from_datasheet("bayer", "jot", 3, hot_fraction=0.1).double()
    method, model = WienerDemosaicker(3), camera.model
    raw = (0.1 + torch.rand(1, 1, 5, 6, dtype=torch.float64)).requires_grad_()

    def picture(raw, atom):
        return method(raw, dataclasses.replace(model, atom=atom))

    atom = model.atom.double().clone().requires_grad_()
    assert torch.autograd.gradcheck(picture, (raw, atom), fast_mode=True)


@pytest.mark.slow
def test_it_compiles_and_freezes(scenes):
    sensor = qiscfa.CmosSensor(hot_fraction=0.05)
    camera = Camera.from_datasheet("bayer", "jot", sensor=sensor, demosaic=WienerDemosaicker(5))
    counts = camera.capture(scenes[:2, :, :12, :14], seed=0)
    compiled = torch.compile(camera.reconstruct, fullgraph=True, backend="eager")
    for other in (compiled, qiscfa.freeze_reconstruction(camera, (12, 14))):
        torch.testing.assert_close(other(counts), camera.reconstruct(counts), rtol=0, atol=1e-4)


def picture_by(method, state=None):
    camera = Camera.from_datasheet("bayer", "jot", 3, demosaic=method)
    if state is not None:
        camera.demosaic.load_state_dict(state)
    return camera.develop(torch.linspace(0, 1, 64).reshape(1, 8, 8) ** 2)


def test_the_default_prior_is_of_linear_light_and_a_given_one_is_honored():
    linear, encoded = bundled_prior(linear_light=True), qiscfa.load_prior()
    assert linear.colors.mean().isclose(srgb_to_linear(encoded.colors).mean(), rtol=0.05)
    default, chosen = WienerDemosaicker(5), WienerDemosaicker(5, encoded)
    assert picture_by(default).equal(picture_by(WienerDemosaicker(5, linear)))
    assert not picture_by(default).allclose(picture_by(chosen), atol=1e-3)
    assert picture_by(chosen).equal(picture_by(chosen, chosen.state_dict()))


def test_a_state_dict_brings_its_prior():
    own = qiscfa.Prior(qiscfa.load_prior().covariance / 9, qiscfa.load_prior().colors)
    for stored, loading in ((None, own), (own, None)):
        method = WienerDemosaicker(5, stored)
        assert list(method.state_dict()) == ["prior.covariance", "prior.colors"]
        loaded = picture_by(WienerDemosaicker(5, loading), method.state_dict())
        assert loaded.equal(picture_by(method))


def test_the_expected_error_has_the_methods_prior():
    methods = "wiener", WienerDemosaicker(prior=bundled_prior(linear_light=True))
    cameras = [Camera.from_datasheet("bayer", "jot", demosaic=method) for method in methods]
    default, linear = (criteria.expected_error(qiscfa.load_atom("cmy"), c) for c in cameras)
    assert default == linear


@pytest.mark.parametrize(("options", "gray"), [({}, 128 / 255), ({"datasheet": "jot"}, 0.21586)])
def test_a_folders_prior_is_fitted_to_what_the_camera_sees(tmp_path, options, gray):
    qiscfa.write_image(torch.full((3, 8, 8), 128 / 255), tmp_path / "gray.png")
    settings = CameraOptions(**options).settings()
    camera = single_camera("bayer", settings, MethodOptions(prior=tmp_path))
    assert camera.demosaic.prior(camera.model).colors.mean().item() == pytest.approx(gray, rel=1e-3)
