"""The order of the 2PFC paper's section V, by the benchmark's own functions."""

import importlib
from pathlib import Path

import pytest
import torch
from scipy import ndimage, optimize


@pytest.fixture
def system(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("two_pfc_system")


@pytest.mark.parametrize("width", [31, 43])
def test_a_box_blur_hides_lines_whose_period_is_its_width(system, width):
    # Under a box of width b, lines of a period p just above b keep a contrast of p / b - 1.
    thirds = system.wedge()[0, 0].numpy().repeat(3, 1)
    blurred = ndimage.uniform_filter1d(thirds, width, axis=1)
    period = width / (3 * system.FINE) * (1 + system.FAINTEST_LINE)
    assert system.limiting_resolution(torch.tensor(blurred)) == pytest.approx(2 / period, rel=0.03)


def test_mtf50_has_the_papers_order_and_the_lenss_closed_form(system):
    def mtf(cycles_a_mm):
        share = torch.tensor(cycles_a_mm * 2.8 * 0.555e-3)
        lens = (share.acos() - share * (1 - share**2).sqrt()) * 2 / torch.pi
        return (lens * torch.sinc(torch.tensor(cycles_a_mm * 1.4e-3))).item()

    ours = system.mtf50s(2.8)
    half = optimize.brentq(lambda frequency: mtf(frequency) - 0.5, 1, 500)
    assert ours["no mosaic"] == pytest.approx(half, rel=0.04)
    assert not list(system.disagreements(ours, system.PAPER_MTF50))


def test_bilinear_bayer_resolves_least_and_the_best_methods_are_level(system):
    ours = system.limits(2.0, places=4)
    assert ours["Bayer bilinear"] < 0.9 * ours["2PFC bilinear"]
    paper = {name: v for name, v in system.PAPER_LIMITS.items() if name != "2PFC bilinear"}
    assert not list(system.disagreements(ours, paper))
    assert list(system.disagreements(ours | {"Bayer Menon": 0.5}, paper))


def test_2pfc_has_less_luma_noise_and_more_chroma_noise(system):
    ratios = system.snrs(system.NOISE_METHODS["Menon and frequency"], 10, side=128)
    luma, chroma = (list(ratios[key].values()) for key in ("luma_snr", "chroma_snr"))
    assert min(luma[2:]) > max(luma[:2])
    assert max(chroma[2:]) < min(chroma[:2])


def test_bilinear_blurs_2pfcs_channels_alike_and_bayers_red_and_blue_more(system):
    ours = system.channel_mtf50s(2.0, achromatic=True)
    red, green, blue = ours["Bayer bilinear"]
    assert max(red, blue) < 0.9 * green
    # Each channel of 2PFC lies on a checkerboard, as Bayer's green does.
    assert ours["2PFC bilinear"] == pytest.approx([green] * 3, rel=0.02)
