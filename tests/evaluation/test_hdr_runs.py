"""HDR scenes through the commands, and scores against the sharp scene."""

import numpy as np
import pytest
import tifffile
import torch

import qiscfa
from qiscfa import Camera
from qiscfa.colorspace import linear_to_srgb, tone_mapped
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.runtime import tiles

pytestmark = pytest.mark.filterwarnings("ignore::qiscfa.errors.InputWarning")


def save_pfm(path, light):
    header = f"PF\n{light.shape[2]} {light.shape[1]}\n-1\n".encode()
    path.write_bytes(header + light.permute(1, 2, 0).numpy()[::-1].astype("<f4").tobytes())
    return path


def zones(*levels):
    return torch.tensor(levels).repeat_interleave(32).expand(3, 32, -1)


@pytest.fixture
def detail(tmp_path):
    image = qiscfa.read_image(qiscfa.sample_images()[0])[:, 80:144, 190:254]
    qiscfa.write_image(image, tmp_path / "detail.png")
    return tmp_path / "detail.png"


class Dimmed(Camera):
    """Its picture is a known function of the scene, whatever the tiles."""

    def forward(self, scene, generator=None):
        return scene.clamp(max=2) - (scene - scene.mean(1, keepdim=True)) * scene[:, :1].clamp(
            max=1
        )


def test_only_psnr_mu_counts_the_highlights(tmp_path):
    path = save_pfm(tmp_path / "a.pfm", zones(0.25, 8.0))
    expected = -10 * np.log10((np.log(40001 / 10001) / np.log(5001)) ** 2 / 2)
    cameras, metrics = {"a": Dimmed("bayer")}, ["cpsnr", "psnr-mu"]
    for _ in ("written to the cache", "read from it"):
        run = qiscfa.evaluate(cameras, path, metrics=metrics, linear=True, cache=tmp_path / "cache")
        assert run.means()["a"] == pytest.approx({"cpsnr": 140, "psnr-mu": expected}, abs=1e-3)


def test_a_datasheet_clips_for_every_metric_but_psnr_mu():
    reference = ScoringConfig(displayed=True).reference(zones(8.0)[None])
    scores = reference.measure(zones(2.0)[None], ["cpsnr", "psnr-mu"])
    assert scores["cpsnr"].item() == pytest.approx(140)
    expected = -20 * np.log10(np.log(40001 / 10001) / np.log(5001))
    assert scores["psnr-mu"].item() == pytest.approx(expected, abs=1e-3)


def test_tiles_pool_to_the_whole_image_s_scores(tmp_path, monkeypatch):
    light = zones(0.25, 0.5, 8.0, 0.1).clone()
    light[0, :, :32], light[2, :, 32:64] = 0.8, 0.4
    path = save_pfm(tmp_path / "a.pfm", light)
    keywords = {"metrics": ["psnr-mu", "chroma-kept"], "linear": True, "border": 0}
    whole = qiscfa.evaluate({"a": Dimmed("bayer")}, path, **keywords).means()["a"]
    monkeypatch.setattr(tiles, "MAX_UNTILED", 1)
    monkeypatch.setattr(tiles, "SIDE", 32)
    assert len(list(tiles.tiles((32, 128), (2, 2), 0))) == 4
    tiled = qiscfa.evaluate({"a": Dimmed("bayer")}, path, **keywords).means()["a"]
    assert whole["chroma_kept"] < 0.5 and tiled == pytest.approx(whole, abs=1e-4)


def test_a_datasheet_s_picture_is_tone_mapped(tmp_path):
    path = save_pfm(tmp_path / "a.pfm", zones(0.18, 2.0, 8.0))
    (result,) = qiscfa.simulate(path, "bayer", datasheet="spad", lux=3, out=tmp_path)["results"]
    picture = qiscfa.read_image(result["files"]["reconstruction"])
    assert "psnr-mu" in result
    gray, bright, brightest = (picture[:, :, start : start + 12].mean() for start in (10, 42, 74))
    assert 0.4 < gray < 0.55 and gray + 0.2 < bright < brightest - 0.1


def test_tone_mapping_takes_the_peak_to_white_and_leaves_other_scenes_alone():
    light = torch.linspace(0, 1, 50)
    assert torch.equal(tone_mapped(light, 1.0), linear_to_srgb(light))
    for peak in (1.01, 4.0, 200.0, 1e4):
        shown = tone_mapped(light * peak, peak)
        assert shown[-1] == pytest.approx(1, abs=1e-5) and (shown.diff() > 0).all()
        assert 0.4 < tone_mapped(torch.tensor(0.18), peak) < 0.51


def test_a_linear_tiff_under_a_datasheet(tmp_path):
    tifffile.imwrite(path := tmp_path / "gray.tif", np.full((32, 32), 0.18, np.float32))
    flags = {"datasheet": "spad", "lux": 10, "out": tmp_path / "out"}
    summary = qiscfa.simulate(path, "bayer", encoding="linear", **flags)
    picture = qiscfa.read_image(summary["results"][0]["files"]["reconstruction"])
    assert 255 * picture.mean() == pytest.approx(118, abs=2)
    assert summary["settings"]["encoding"] == "linear"
    with pytest.warns(qiscfa.InputWarning, match="linear=False does not apply"):
        qiscfa.simulate(path, "bayer", linear=False, **flags)


def test_at_equal_photons_the_blurrier_lens_loses_against_the_scene(detail):
    def cpsnr(f_number, **flags):
        lux = 10 * (f_number / 2.8) ** 2
        run = qiscfa.compare_cfas(
            detail, "bayer", datasheet="jot", f_number=f_number, lux=lux, **flags
        )
        assert run["settings"].get("against") == flags.get("against")
        return run["results"][0]["cpsnr"]

    assert cpsnr(11, against="scene") < cpsnr(2.8, against="scene") - 1
    assert cpsnr(11) > cpsnr(2.8)


def test_tiles_are_scored_against_the_scene_too(detail, monkeypatch):
    def cpsnr():
        run = qiscfa.compare_cfas(detail, "bayer", preset="ideal", blur=5, against="scene")
        return run["results"][0]["cpsnr"]

    whole = cpsnr()
    monkeypatch.setattr(tiles, "MAX_UNTILED", 1)
    monkeypatch.setattr(tiles, "SIDE", 32)
    assert cpsnr() == pytest.approx(whole, abs=0.05)


def test_a_sharp_spectral_scene_has_the_colors_that_the_lens_passes():
    camera, config = Camera.from_datasheet("bayer", "jot"), ScoringConfig(against="scene")
    scene = torch.rand(1, 31, 1, 1) * (torch.arange(64) < 32).expand(8, 64)
    sharp = config.target(camera, scene)
    assert torch.allclose(sharp[..., 31], camera.target(scene)[..., 0], atol=1e-4)
    assert not sharp[..., 32:].any()
