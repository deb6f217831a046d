"""A camera fills its hot pixels from their neighbors, before any demosaicker."""

import pytest
import torch

import qiscfa
from qiscfa import Camera, QuantaSensor
from qiscfa.capture.hot_pixels import fill_hot_pixels


def filled_center(raw):
    """Of 13 by 13 readings of the atom RG/BW, whose center is red and hot."""
    hot = torch.zeros(1, 13, 13, dtype=torch.bool)
    hot[0, 6, 6], raw[6, 6] = True, 99
    filled = fill_hot_pixels(raw[None, None], hot, qiscfa.load_atom("RG/BW")[None])[0]
    assert filled[~hot].equal(raw[~hot[0]])
    return filled[0, 6, 6].item()


def test_a_pixel_takes_the_weighted_mean_of_its_own_filter():
    raw = torch.zeros(13, 13)
    raw[6, 8], raw[7, 7] = 1, 7  # Red, and white.
    total = 4 / 4**2 + 4 / 8**2 + 4 / 16**2 + 8 / 20**2 + 4 / 32**2
    assert filled_center(raw) == pytest.approx(1 / 4**2 / total, rel=1e-5)


def test_the_adjacent_pixels_restore_a_thin_gray_line():
    scene = torch.zeros(3, 13, 13)
    scene[:, 6] = 1
    total = 4 / 4**2 + 4 / 8**2 + 4 / 16**2 + 8 / 20**2 + 4 / 32**2
    mean = (2 / 4**2 + 2 / 16**2) / total  # Of the pixels of one filter on the line.
    # Two of the four adjacent pixels lie on the line, and miss as much. The others see none of it.
    assert filled_center(Camera("RG/BW").expose(scene)[0]) == pytest.approx((1 + mean) / 2, 1e-5)


@pytest.mark.parametrize(
    ("cfa", "method"),
    [
        ("bayer", "menon"),
        ("condat", "frequency"),
        ("2pfc", "wiener"),
        ("cmy", torch.nn.Conv2d(1, 3, 1)),
    ],
)
def test_no_method_sees_a_hot_pixel(cfa, method):
    sensor = QuantaSensor(hot_fraction=0.1)
    camera = Camera(cfa, sensor=sensor, crosstalk=(0.2, 0.15, 0.1), demosaic=method)
    raw = camera.expose(torch.tensor([0.2, 0.5, 0.7])[:, None, None].expand(3, 13, 15))
    spoiled = raw + 50 * sensor.pattern.hot_pixels(raw)
    assert spoiled.max() > 50
    clean = Camera(cfa, sensor=QuantaSensor(), crosstalk=(0.2, 0.15, 0.1), demosaic=method)
    torch.testing.assert_close(camera.develop(spoiled), clean.develop(raw), rtol=0, atol=1e-4)


def test_a_reading_with_no_good_neighbor_is_kept():
    raw, atom = torch.rand(2, 1, 1, 3), qiscfa.load_atom("bayer")[None]
    assert fill_hot_pixels(raw, torch.ones(1, 1, 3, dtype=torch.bool), atom).equal(raw)
