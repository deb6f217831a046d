import colour
import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import Camera, measure_chart
from qiscfa.color.spectra import true_colors
from qiscfa.metrics.noise import signal_to_noise

HEAVY = (0.45, 0.30, 0.20)


@pytest.fixture
def chart(device):
    def photograph(cfa, crosstalk, **options):
        camera = Camera.from_preset(
            cfa, crosstalk=crosstalk, demosaic="frequency", ignore_crosstalk=True
        )
        return measure_chart(camera.to(device), **options)

    return photograph


def test_true_colors_equal_colour_sciences():
    patches = colour.SDS_COLOURCHECKERS["ColorChecker N Ohta"].values()
    xyz = [colour.sd_to_XYZ(p, illuminant=colour.SDS_ILLUMINANTS["D65"]) / 100 for p in patches]
    np.testing.assert_allclose(
        true_colors("d65")[:24], colour.XYZ_to_sRGB(xyz, apply_cctf_encoding=False), atol=3e-3
    )


@pytest.mark.parametrize("illuminant", ["D65", "A"])
def test_ideal_curves_give_no_error(device, illuminant):
    camera = Camera("condat", demosaic="frequency").to(device)
    assert (
        measure_chart(camera, sensitivities="cie", illuminant=illuminant).figures["delta_e"] < 1e-3
    )
    assert (
        0.5
        < measure_chart(camera, sensitivities="nikon-5100", illuminant=illuminant).figures[
            "delta_e"
        ]
        < 2
    )


@pytest.mark.parametrize("cfa", ["bayer", "rgbcwy", "hao", "condat", "sca-4x4"])
def test_correction_undoes_crosstalk_and_mu_trades_color_for_noise(chart, cfa):
    clean, leaky = chart(cfa, None), chart(cfa, HEAVY)
    assert leaky.figures["delta_e_uncorrected"] > 6
    assert abs(leaky.figures["delta_e"] - clean.figures["delta_e"]) < 1
    ysnr, error = ([point[key] for point in leaky.tradeoff] for key in ("ysnr", "delta_e"))
    assert np.diff(ysnr).min() > 0
    assert np.diff(error).min() > -0.05  # The fit is to squared error in RGB, not to CIEDE2000.
    assert error[-1] > error[0] + 3


@pytest.mark.parametrize("mu", [0, 1e5])
def test_white_stays_white(device, mu):
    camera = Camera.from_preset(
        "hao", crosstalk=HEAVY, demosaic="frequency", ignore_crosstalk=True
    ).to(device)
    camera.color_correction = qiscfa.chart_correction(camera, mu=mu)
    white = camera.develop(camera.expose(torch.ones(1, 3, 64, 64, device=device)))
    torch.testing.assert_close(white.mean((0, 2, 3)).cpu(), torch.ones(3), atol=1e-4, rtol=0)


def test_atoms_of_high_variation_lose_more_ysnr_to_crosstalk(chart):
    loss = {
        cfa: chart(cfa, None).figures["ysnr"] - chart(cfa, HEAVY).figures["ysnr"]
        for cfa in ("hao", "condat", "rgbcwy", "sca-4x4", "sca-3x3")
    }
    assert min(loss.pop("hao"), loss.pop("condat")) > max(loss.values()) + 1


def test_snr_of_gray_and_of_independent_noise():
    mean = torch.full((3,), 0.2)
    gray = signal_to_noise(mean, torch.full((3, 3), 0.002**2))
    assert (gray["ysnr"], gray["luma_snr"]) == pytest.approx((40, 40), abs=1e-3)
    red, green, blue = np.random.default_rng(0).normal(0, 0.01, (3, 400_000))
    y = 0.2125 * red + 0.7154 * green + 0.0721 * blue
    visual = np.sqrt(y.var() + 0.279 * (red - y).var() + 0.088 * (blue - y).var())
    ours = signal_to_noise(mean, 1e-4 * torch.eye(3))["ysnr"]
    assert ours == pytest.approx(20 * np.log10(0.2 / visual), abs=0.03)


def test_the_command(run, tmp_path):
    result = run("chart", "--cfa", "bayer", "--cfa", "2pfc", "--out", tmp_path, "--json")
    for row in result.json["results"]:
        assert row["smi"] == pytest.approx(100 - 5.5 * row["delta_e"])
        dim, bright = (row["exposures"][index]["ysnr"] for index in (2, 4))
        assert bright - dim == pytest.approx(6, abs=0.7)  # Four times the photons.
    assert {path.name for path in tmp_path.iterdir()} == {
        "chart.png",
        "tradeoff.png",
        "exposure.png",
    }


def test_the_papers_order_scores_like_modelled_crosstalk(run, folder):
    flags = ["evaluate", folder, "--cfa", "bayer", "--demosaic", "frequency", "--json"]
    plain, charted = (
        run(*flags, "--color-correction", c).json["results"][0]["cpsnr"] for c in ("none", "chart")
    )
    assert charted == pytest.approx(plain, abs=0.5)
    assert charted != plain
