import numpy as np
import pytest
import torch
from scipy import ndimage

from qiscfa import Camera, Crosstalk, InputError, Mosaic, Optics


def leak(plane, share):
    kernel = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]]) * share / 4
    return plane + ndimage.convolve(plane, kernel, mode="nearest")


@pytest.mark.parametrize("width", [3, 5, 9])
def test_optics_equal_scipy(photo, dtype, width):
    expected = ndimage.uniform_filter(photo.cpu().numpy(), (1, 1, width, width), mode="nearest")
    blurred = Optics(width).to(photo.device)(photo.to(dtype))
    np.testing.assert_allclose(blurred.cpu(), expected, atol=1e-5)


def test_crosstalk_alone_equals_scipy(photo):
    shares = (0.4, 0.2, 0.1)
    expected = [leak(plane.cpu().numpy(), s) for plane, s in zip(photo[0], shares, strict=True)]
    np.testing.assert_allclose(
        Crosstalk(shares).to(photo.device)(photo)[0].cpu(), expected, atol=1e-5
    )


def test_light_leaks_after_the_filters_for_any_bands_and_layers(device, dtype):
    atom, scene, shares = torch.rand(2, 5, 3, 2), torch.rand(1, 5, 13, 11), np.linspace(0.1, 0.5, 5)
    filtered = (atom.tile(5, 6)[..., :13, :11] * scene).numpy()
    expected = np.array([sum(map(leak, layer, shares)) for layer in filtered])
    exposure = Mosaic(atom).to(device)(scene.to(device, dtype), Crosstalk(shares).to(device))
    np.testing.assert_allclose(exposure[0, :, 1:-1, 1:-1].cpu(), expected[:, 1:-1, 1:-1], atol=1e-5)


@pytest.mark.parametrize("leakage", [1.0, -0.1, (0.1, float("nan"), 0.1)])
def test_leakage_must_be_a_fraction(leakage):
    with pytest.raises(InputError, match=r"\[0, 1\)"):
        Crosstalk(leakage)


@pytest.mark.parametrize("crosstalk", [None, torch.rand(3, 5, 5) / 25])
def test_the_fused_filter_equals_the_stages_in_turn(photo, crosstalk):
    camera = Camera("xtrans", blur=2, crosstalk=crosstalk).to(photo.device)
    in_turn = camera.mosaic(camera.optics(photo), camera.crosstalk)
    torch.testing.assert_close(camera.expose(photo)[..., 2:-2, 2:-2], in_turn[..., 2:-2, 2:-2])
