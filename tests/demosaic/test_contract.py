"""What every demosaicker promises for every catalog atom that it accepts."""

import copy

import pytest
import torch
from torch.nn import functional

import qiscfa
from qiscfa import Camera

CFAS = [cfa for cfa in qiscfa.list_atoms() if cfa != "mono"]  # It has tests of its own.
LEAKAGE = (0.23, 0.15, 0.10)


def accepts(cfa, method):
    try:
        Camera(cfa, demosaic=method)
    except qiscfa.InputError:
        return False
    return True


PAIRS = [(c, m) for m in qiscfa.list_demosaickers() for c in CFAS if accepts(c, m)]


def test_the_general_methods_accept_the_whole_catalog():
    assert {(c, m) for c in CFAS for m in ("wiener", "frequency", "admm", "network")} <= set(PAIRS)


def sampled(cfa, method):
    """The quick tests and the stand-in get one atom of each kind: small, large, stacked, clear."""
    if cfa in ("bayer", "xtrans", "2pfc") or cfa == method:
        return cfa, method
    marks = [pytest.mark.slow, pytest.mark.no_standin("a few atoms stand for all")]
    if method in ("admm", "network", "frequency"):
        marks.append(pytest.mark.exhaustive)
    return pytest.param(cfa, method, marks=marks)


def simplest_rival(scenes, cfa, method):
    """The picture to beat: that of `bilinear` where it serves the atom, or else a box blur."""
    if method != "bilinear" and (cfa, "bilinear") in PAIRS:
        return Camera(cfa, crosstalk=LEAKAGE, demosaic="bilinear").to(scenes.device)(scenes)
    width = 9 if method == "bilinear" else 7  # Only `bilinear` takes no detail from other colors.
    return functional.avg_pool2d(functional.pad(scenes, [width // 2] * 4, "replicate"), width, 1)


@pytest.mark.parametrize(("cfa", "method"), [sampled(*pair) for pair in PAIRS])
@torch.no_grad()
def test_contract(photo, cfa, method):
    device = photo.device
    colors = torch.tensor([[0.8, 0.3, 0.1], [0.1, 0.5, 0.9]], device=device)[..., None, None]
    for crosstalk in (None, LEAKAGE):
        camera = Camera(cfa, crosstalk=crosstalk, demosaic=method).to(device)
        for size in ((5, 7), (19, 26)):
            flat = colors.expand(-1, -1, *size)
            torch.testing.assert_close(camera(flat), flat, atol=2e-3, rtol=0)

    batch = torch.cat([photo[..., :21, :17], photo[..., 40:61, 50:67]])
    image = camera(batch)
    baseline = simplest_rival(batch, cfa, method)
    assert (qiscfa.cpsnr(image, batch, border=0) > qiscfa.cpsnr(baseline, batch, border=0)).all()
    torch.testing.assert_close(
        torch.cat([camera(one) for one in batch.split(1)]), image, atol=1e-4, rtol=0
    )
    with torch.autocast(device.type, torch.bfloat16):
        under_autocast = camera(batch)
    if method == "network":  # Its convolutions follow autocast.
        scores = [qiscfa.cpsnr(each, batch, border=0) for each in (under_autocast, image)]
        torch.testing.assert_close(*scores, atol=0.1, rtol=0)
    else:
        torch.testing.assert_close(under_autocast, image, atol=1e-4, rtol=0)

    twin = copy.deepcopy(camera).to(torch.float64)
    wide = twin(batch.double())
    assert wide.dtype == torch.float64
    assert (wide - image).abs().median() < 1e-5
    twin.to(torch.float32).mosaic.transmittance.mul_(0.5)
    twin.load_state_dict(camera.state_dict())
    torch.testing.assert_close(twin(batch), image)


@pytest.mark.parametrize("method", qiscfa.list_demosaickers())
class TestEachMethod:
    @pytest.fixture
    def cfa(self, method):
        return next(cfa for cfa, name in PAIRS if name == method)

    @pytest.mark.parametrize("sensor", [qiscfa.QuantaSensor(), qiscfa.GaussianSensor(0.05)])
    def test_black_white_and_over_range_scenes_stay_finite(self, device, cfa, method, sensor):
        camera = Camera(cfa, sensor=sensor, crosstalk=LEAKAGE, demosaic=method, learnable=True)
        levels = torch.tensor([0.0, 1.0, 50.0, -0.5], device=device, requires_grad=True)
        image = camera.to(device)(levels[:, None, None, None].expand(4, 3, 14, 14))
        image.square().mean().backward()
        assert image.isfinite().all()
        for gradient in (levels.grad, camera.mosaic.transmittance.grad):
            assert gradient.isfinite().all()
            assert gradient.abs().max() > 0

    def test_forward_and_backward_on_the_meta_device(self, cfa, method):
        camera = Camera.from_preset(cfa, demosaic=method, learnable=True).to("meta")
        scene = torch.empty(2, 3, 19, 25, device="meta", requires_grad=True)
        camera(scene).sum().backward()
        assert scene.grad.shape == scene.shape
        assert camera.mosaic.transmittance.grad.is_meta
