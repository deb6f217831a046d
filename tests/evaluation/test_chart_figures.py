"""The chart's fixed pattern, its noise-free color, and its use of a datasheet."""

import warnings

import colour
import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import Camera, InputError, measure_chart
from qiscfa.errors import InputWarning
from qiscfa.evaluation.color_chart.scene import spectral_scene
from qiscfa.metrics.noise import split_noise

NANOMETERS = np.arange(400, 701, 5)
PEAKS = {"R": 605, "G": 540, "B": 460, "N": 500}
CURVES = {k: np.exp(-0.5 * ((NANOMETERS - peak) / 35) ** 2) for k, peak in PEAKS.items()}
PAPERS_ORDER = {"demosaic": "frequency", "ignore_crosstalk": True}


@pytest.fixture
def sheet(tmp_path):
    """Write a datasheet of four dyes that peak at `efficiency`, with only photon noise."""

    def write(efficiency=0.6):
        table = np.column_stack([NANOMETERS, *(efficiency * c for c in CURVES.values())])
        np.savetxt(tmp_path / "qe.csv", table, "%.6f", ",", header="nm,R,G,B,N", comments="")
        (tmp_path / "sensor.toml").write_text(
            "pixel = {pitch_um = 2.0}\nlens = {f_number = 2}\nfilters = {curves = 'qe.csv'}\n"
            "timing = {frame_rate_hz = 10000, exposure_s = 0.5}\n"
        )
        return tmp_path / "sensor.toml"

    return write


def test_a_pattern_of_three_times_the_noises_variance():
    noise, pattern = 1e-6 * torch.eye(3), 3e-6 * torch.eye(3)
    gray, both = torch.full((3,), 0.2), noise + pattern
    split = split_noise(gray, both, both, 2 * noise)
    assert split["pattern_share"] == pytest.approx(0.75, abs=1e-4)
    alone = split_noise(gray, noise, noise, 2 * noise)
    assert alone["pattern_share"] == 0
    assert split["ysnr_temporal"] == pytest.approx(alone["ysnr_temporal"].item(), abs=1e-3)


def test_the_pattern_is_what_a_noise_free_sensor_shows(device):
    def figures(**options):
        camera = Camera.from_preset("kodak-rgbw", **PAPERS_ORDER, **options).to(device)
        with pytest.warns(InputWarning, match="is a fixed pattern"):
            return measure_chart(camera).figures

    noisy, ideal = figures(), figures(sensor=qiscfa.IdealSensor())
    assert (ideal["pattern_share"], ideal["ysnr_temporal"]) == pytest.approx((1, 140))
    total, temporal = (10 ** (-noisy[key] / 10) for key in ("ysnr", "ysnr_temporal"))
    pattern = 10 ** (-ideal["ysnr"] / 10)
    assert total == pytest.approx(pattern + temporal, rel=0.03)
    assert noisy["pattern_share"] == pytest.approx(pattern / total, abs=0.02)
    assert noisy["ysnr_temporal"] > noisy["ysnr"] + 10


@pytest.mark.parametrize("options", [{}, {"sensor": None}, {"gain": 0.02, "frames": 20}])
def test_bayer_has_no_pattern_and_its_color_ignores_the_seed(device, options):
    camera = Camera.from_preset("bayer", **PAPERS_ORDER, **options).to(device)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        one, other = (measure_chart(camera, seed=seed) for seed in (0, 5))
    assert one.figures["pattern_share"] < 0.06
    assert one.figures["smi"] == other.figures["smi"] == pytest.approx(94.2, abs=0.1)
    assert one.matrix.equal(other.matrix)


@pytest.mark.parametrize(
    "sensor", [qiscfa.QuantaSensor(30.0), qiscfa.CmosSensor(4e4, 1, full_well=10_000)]
)
def test_saturation_is_named_and_counts_as_the_color_error_that_it_causes(sensor, device):
    camera = Camera("bayer", sensor=sensor, demosaic="bilinear").to(device)
    with pytest.warns(InputWarning, match="of the 24 patches saturate"):
        chart = measure_chart(camera)
    seen, truth = (
        colour.XYZ_to_Lab(colour.sRGB_to_XYZ(each.mean((2, 3)), apply_cctf_decoding=False))
        for each in (chart.after, chart.reference)
    )
    assert chart.figures["delta_e"] == pytest.approx(colour.delta_E(seen, truth).mean(), rel=0.05)
    assert chart.figures["delta_e"] > 4
    assert [chart.exposures[index]["saturated"] for index in (0, -1)] == [False, True]


def test_a_datasheets_patches_agree_with_direct_integration(sheet, device):
    camera = Camera.from_datasheet("RG/BN", sheet(), illuminant="A").to(device)
    patches = colour.SDS_COLOURCHECKERS["ColorChecker N Ohta"].values()
    spectra = np.array([*(patch[NANOMETERS] for patch in patches), np.ones(len(NANOMETERS))])
    photons = spectra * colour.SDS_ILLUMINANTS["A"][NANOMETERS] * NANOMETERS
    direct = np.trapezoid(photons[:, None] * np.array(list(CURVES.values())), NANOMETERS)
    scenes = spectral_scene(camera).bands.float().to(device)[..., None, None].expand(-1, -1, 2, 2)
    ours = camera.expose(scenes).flatten(1).cpu().numpy()
    np.testing.assert_allclose(ours / ours[-1, 0], direct / direct[-1, 0], rtol=0.02)


def test_efficiency_lux_and_a_fourth_dye_count(sheet, run):
    def rows(efficiency, lux, *cfas):
        flags = ["--datasheet", sheet(efficiency), "--lux", lux, "--json"]
        summary = run("chart", *flags, *(f"--cfa={cfa}" for cfa in cfas)).json
        assert summary["settings"]["sensitivities"] is None
        return summary["results"]

    bayer, four = rows(0.6, 1, "bayer", "RG/BN")
    (dull,), (relit,) = rows(0.15, 1, "bayer"), rows(0.15, 4, "bayer")
    assert bayer["ysnr"] - dull["ysnr"] == pytest.approx(6, abs=0.5)  # Four times the photons.
    assert relit["ysnr"] == pytest.approx(bayer["ysnr"], abs=0.3)
    assert abs(four["delta_e"] - bayer["delta_e"]) > 0.05


def test_a_datasheets_correction_undoes_crosstalk(device):
    camera = Camera.from_datasheet("bayer", "jot", **PAPERS_ORDER).to(device)
    scene = torch.tensor([0.4, 0.2, 0.1], device=device)[:, None, None].expand(3, 64, 64)

    def error():
        return (camera.develop(camera.expose(scene)) - scene)[:, 24:40, 24:40].abs().max()

    before = error()
    camera.color_correction = qiscfa.chart_correction(camera)
    assert error() < min(0.02, before / 2)


def test_a_datasheet_takes_no_other_curves_or_light(refusal):
    for flag, value in (("--sensitivities", "smooth"), ("--camera-name", "Acme")):
        assert f"{flag} or --datasheet" in refusal("chart", "--datasheet", "jot", flag, value)
    camera = Camera.from_datasheet("bayer", "jot", illuminant="A")
    with pytest.raises(InputError, match="its own curves"):
        measure_chart(camera, sensitivities="smooth")
    with pytest.raises(InputError, match="another light than D65"):
        measure_chart(camera, illuminant="D65")
    assert measure_chart(camera, illuminant="a").figures == measure_chart(camera).figures


def test_without_a_datasheet_a_note_says_what_is_left_out(sheet, run):
    curves = sheet().with_name("qe.csv")
    said = " ".join(run("chart", "--cfa", "bayer", "--sensitivities", curves).err.split())
    assert all(part in said for part in ("absolute efficiency is ignored", "not 'N'", "datasheet"))
