import pytest
import torch

from qiscfa import Camera, ColorCorrection, InputError

MIXING = torch.tensor([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.0, 0.3, 0.7]])


def test_the_fit_undoes_a_known_mixing(photo):
    mixed = torch.einsum("oi,bihw->bohw", MIXING.to(photo.device), photo)
    correction = ColorCorrection.fit(mixed, photo)
    torch.testing.assert_close(correction.matrix.cpu(), MIXING.inverse(), atol=1e-4, rtol=0)
    torch.testing.assert_close(correction(mixed), photo, atol=1e-4, rtol=0)


def test_a_learned_matrix_loads_into_a_plain_camera(photo):
    camera = Camera("bayer", color_correction=ColorCorrection(MIXING, learnable=True)).to(
        photo.device
    )
    camera(photo).sum().backward()
    assert camera.color_correction.matrix.grad.abs().min() > 0
    plain = Camera("bayer").to(photo.device)
    plain.load_state_dict(camera.state_dict())
    torch.testing.assert_close(plain(photo), camera(photo))


def test_grays_cannot_be_fitted():
    grays = torch.rand(9, 1).expand(9, 3)
    with pytest.raises(InputError, match="three independent colors"):
        ColorCorrection.fit(grays, grays)
