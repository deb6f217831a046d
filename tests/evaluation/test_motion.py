"""`--motion` in `evaluate` and `simulate`."""

import csv
import json
import shutil

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa.burst.motions import middle_times, parse_motion
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.runtime import tiles
from tests.support.datasheets import write_datasheet

SHARP = {"blur": 0, "crosstalk": 0, "gain": 0.5, "frames": 256}
NOISELESS = {**SHARP, "gain": 0.05, "frames": 100_000}
PAN = {"motion": "pan:8", **SHARP}


@pytest.fixture
def photo_file(tmp_path):
    path = tmp_path / "photos/a.png"
    qiscfa.write_image(qiscfa.read_image(qiscfa.sample_images()[0])[:, 100:164, 150:214], path)
    return path


def blurred_score(path, spec, cfa="bayer"):
    """The CPSNR of a still camera that looks at the scene's mean over time."""
    scene = qiscfa.read_image(path)
    seed = ScoringConfig().noise_seed(scene)
    video = parse_motion(spec).render(scene[None], middle_times(64), seed)
    picture = qiscfa.Camera.from_preset(cfa, **NOISELESS)(video.mean(1), seed=0)
    return qiscfa.cpsnr(picture, scene[None], border=10).item()


def test_aligning_regains_what_the_plain_sum_loses(photo_file, device):
    how = {"cfa": "bayer", "device": device, **SHARP}
    (still,) = qiscfa.compare_cfas(photo_file, **how)["results"]
    (moving,) = qiscfa.compare_cfas(photo_file, motion="pan:12", **how)["results"]
    assert "cpsnr_plain_sum" not in still
    assert moving["cpsnr"] > still["cpsnr"] - 1
    assert moving["cpsnr_plain_sum"] < still["cpsnr"] - 3


def test_every_cfa_sees_the_images_own_motion(photo_file):
    """In much light the plain sum's error is the motion blur, whose direction matters."""
    summary = qiscfa.compare_cfas(photo_file, ["bayer", "condat"], motion="pan:16", **NOISELESS)
    scores = [result["cpsnr_plain_sum"] for result in summary["results"]]
    expected = [blurred_score(photo_file, "pan:16", cfa) for cfa in ("bayer", "condat")]
    assert scores == pytest.approx(expected, abs=0.1)
    by_heading = [blurred_score(photo_file, f"pan:16:{heading}") for heading in (0, 45, 90, 135)]
    assert max(by_heading) - min(by_heading) > 1


def test_simulate_shows_what_evaluate_scores(photo_file, tmp_path):
    (shown,) = qiscfa.simulate(photo_file, "cmy", out=tmp_path / "shot", **PAN)["results"]
    camera = qiscfa.Camera.from_preset("cmy", **SHARP)
    other = tmp_path / "b.png"
    qiscfa.write_image(qiscfa.read_image(photo_file).flip(1), other)
    scored = qiscfa.evaluate({"cmy": camera}, [other, photo_file], motion="pan:8")
    for key, stage in (("cpsnr", "reconstruction"), ("cpsnr_plain_sum", "plain_sum")):
        assert shown[key] == pytest.approx(scored.scores[photo_file]["cmy"][key], abs=1e-3)
        picture, scene = (qiscfa.read_image(file) for file in (shown["files"][stage], photo_file))
        assert qiscfa.cpsnr(picture, scene, border=10).item() == pytest.approx(shown[key], abs=0.05)


def test_the_cube_holds_the_moving_frames(tmp_path):
    scene = torch.zeros(3, 24, 64)
    scene[:, :, 30:34] = 1
    qiscfa.write_image(scene, tmp_path / "bar.png")
    how = {**SHARP, "frames": 100, "motion": "pan:20:0", "cube": True}
    (result,) = qiscfa.simulate(tmp_path / "bar.png", "mono", out=tmp_path / "a", **how)["results"]
    by_column = np.unpackbits(np.load(result["files"]["cube"]), -1).sum(1)
    centers = by_column @ np.arange(64) / by_column.sum(1)
    np.testing.assert_allclose(centers, 31.5 + 20 * middle_times(100).numpy(), atol=0.7)


def test_a_run_grows_under_its_motion_and_no_other(photo_file, tmp_path, run, refusal):
    command = "evaluate", photo_file.parent, "--frames", 16, "--out", tmp_path / "run"
    printed = run(*command, "--cfa", "bayer", "--motion", "shake:4").out
    assert "a shake of 4 pixels and 1 degree" in printed
    assert "plain sum" in printed
    (first,) = json.loads((tmp_path / "run/results.json").read_text())["results"]

    grown = run(*command, "--cfa", "cmy", "--motion", "shake:4.0:1", "--json").json
    assert grown["results"][0] == first
    with (tmp_path / "run/results.csv").open(encoding="utf-8-sig") as file:
        written = [float(row["cpsnr_plain_sum"]) for row in csv.DictReader(file)]
    assert written == [result["cpsnr_plain_sum"] for result in grown["results"]]
    assert (tmp_path / "run/report.html").read_text("utf-8").count('alt="plain sum"') == 2
    assert "motion is shake:4:1 there" in refusal(*command, "--motion", "pan:4")
    assert "motion is shake:4:1 there" in refusal(*command)


@pytest.mark.filterwarnings("ignore::qiscfa.errors.InputWarning")
def test_it_goes_with_a_datasheet_a_sweep_and_a_users_method(photo_file):
    class Gray(torch.nn.Module):
        def forward(self, raw):
            return raw.expand(-1, 3, -1, -1)

    how = {"datasheet": "spad", "frames": 16, "exposure": "auto", "sweep_lux": (1000,)}
    methods = {"gray": Gray(), "wiener": "wiener"}
    summary = qiscfa.compare_cfas(photo_file, "bayer", demosaic=methods, motion="object:6", **how)
    gray, wiener = summary["sweeps"]
    assert gray["cpsnr"] < wiener["cpsnr"]
    assert {"cpsnr_plain_sum", "saturated_percent", "gate_s"} <= wiener.keys()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["evaluate", "--motion", "pan:4", "--misalignment", 0.1], "--misalignment"),
        (["evaluate", "--motion", "pan:4", "--datasheet", "sheet.toml"], "one gate"),
        (["simulate", "--motion", "pan:4", "--datasheet", "sheet.toml"], "one gate"),
        (["simulate", "--motion", "pan"], "pan:12"),
    ],
)
def test_what_cannot_move_is_refused(arguments, reason, refusal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet = write_datasheet(tmp_path, "RGB")
    sheet.write_text(sheet.read_text().replace("[timing]", "[timing]\ngates_s = [5e-4, 1e-4]"))
    assert reason in refusal(*arguments, "--cfa", "bayer")


def test_a_huge_image_is_refused_before_any_is_scored(photo_file, tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_UNTILED", 64 * 64)
    huge = shutil.copy(qiscfa.sample_images()[0], photo_file.parent)
    for command in (("evaluate", photo_file.parent), ("simulate", huge)):
        line = refusal(*command, "--cfa", "bayer", "--motion", "pan:4", "--out", tmp_path / "run")
        assert "up to 4,096 pixels" in line
    assert not list(tmp_path.glob("run/**/*.*"))
