"""A camera fills its hot pixels from their neighbors, before any demosaicker."""

import pytest
import torch

import qiscfa
from qiscfa import Camera, QuantaSensor
from qiscfa.capture.hot_pixels import fill_hot_pixels
from qiscfa.recordings.process.corrections import mend_pixels


def test_a_pixel_takes_the_weighted_mean_of_its_own_filter():
    raw, hot = torch.zeros(1, 1, 11, 11), torch.zeros(1, 11, 11, dtype=torch.bool)
    raw[0, 0, 5, 7], raw[0, 0, 5, 6], raw[0, 0, 5, 5], hot[0, 5, 5] = 1, 7, 99, True
    filled = fill_hot_pixels(raw, hot, qiscfa.load_atom("RG/BW")[None])
    total = 4 / 4**2 + 4 / 8**2 + 4 / 16**2 + 8 / 20**2 + 4 / 32**2
    assert filled[0, 0, 5, 5].item() == pytest.approx(1 / 4**2 / total, rel=1e-5)
    assert filled[:, ~hot].equal(raw[:, ~hot])


@pytest.mark.parametrize("cfa", ["bayer", "xtrans"])
def test_a_recording_is_filled_alike(cfa):
    atom, raw, hot = qiscfa.load_atom(cfa), torch.rand(1, 40, 40), torch.rand(40, 40) < 0.1
    ours = fill_hot_pixels(raw[None], hot[None], atom[None])[0]
    inner = (slice(None), slice(12, -12), slice(12, -12))
    torch.testing.assert_close(ours[inner], mend_pixels(raw, hot, atom)[inner])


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
