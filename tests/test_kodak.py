"""Quality on the Kodak images. FREQUENCY comes from another implementation of the plain form."""

import statistics

import pytest
import torch
from scipy import signal

import qiscfa
from qiscfa import Camera
from qiscfa.ops.periodic import filter_separably, mix_channels, tile

FREQUENCY = {
    "bayer": (34.00, 33.72),
    "rgbcy": (32.80, 32.68),
    "rgbcwy": (32.92, 32.83),
    "hao": (34.09, 33.13),
    "biay-cheng": (33.76, 33.56),
    "condat": (34.47, 33.78),
    "hirakawa": (34.16, 33.38),
}


@pytest.fixture
def score(data, device):
    def run(cameras):
        return qiscfa.evaluate(
            cameras, data / "kodak", metrics=["cpsnr"], landscape=True, device=device
        )

    return run


class PlainForm(torch.nn.Module):
    """Algorithm 2 for Bayer as printed. Its low-pass lets some luminance through at Nyquist."""

    def __init__(self, window):
        super().__init__()
        taps = signal.windows.gaussian(window, window / 3) * signal.windows.hamming(window)
        filters = qiscfa.load_atom("bayer").flatten(1)
        mean = filters.mean(1, keepdim=True)
        carriers = 2 * torch.linalg.svd(filters - mean).Vh[:2]
        self.register_buffer("taps", torch.tensor(taps / taps.sum()))
        self.register_buffer("carriers", carriers.view(2, 2, 2))
        self.register_buffer("unmix", torch.cat([mean, filters @ carriers.T / 4], 1).T.inverse())

    def forward(self, raw):
        carriers = tile(self.carriers, *raw.shape[-2:])
        chroma = filter_separably(raw * carriers, self.taps, (2, 2))
        luma = raw - (chroma * carriers).sum(1, keepdim=True)
        return mix_channels(torch.cat([luma, chroma], 1), self.unmix)


def best_window(score, cfa, method=qiscfa.FrequencyDemosaicker, **options):
    cameras = {
        window: Camera.from_preset(cfa, demosaic=method(window), **options)
        for window in (9, 11, 15, 21)
    }
    images = score(cameras).scores.values()
    return statistics.fmean(max(s["cpsnr"] for s in image.values()) for image in images)


@pytest.mark.parametrize("cfa", FREQUENCY)
def test_frequency_selection(score, cfa):
    clean, leaky = FREQUENCY[cfa]
    if cfa == "bayer":
        assert best_window(score, cfa, PlainForm, crosstalk=None) == pytest.approx(clean, abs=0.02)
        assert best_window(score, cfa, crosstalk=None) > clean
    else:
        assert best_window(score, cfa, crosstalk=None) == pytest.approx(clean, abs=0.2)
    assert best_window(score, cfa) >= leaky - 0.1


def test_wiener(score):
    floors = {
        ("bayer", "qis"): 37.9,
        ("condat", "qis"): 37.0,
        ("bayer", "low-light"): 23.9,
        ("bayer", "ideal"): 38.7,
        ("condat", "ideal"): 39.9,
    }
    means = score({key: Camera.from_preset(*key) for key in floors}).means()
    assert [key for key, floor in floors.items() if means[key]["cpsnr"] < floor] == []
