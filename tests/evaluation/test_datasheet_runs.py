"""`evaluate` and `simulate` under a datasheet."""

import json
import math

import numpy as np
import pytest
import torch
from matplotlib import colormaps
from PIL import Image
from scipy import ndimage, stats

import qiscfa
from qiscfa import Camera, InputError
from qiscfa.errors import InputWarning
from qiscfa.evaluation.scoring import group_by_optics
from qiscfa.evaluation.summary import least_light
from qiscfa.runtime import tiles

RANGE = "400:700:10"
SHEET = """
[pixel]
pitch_um = 2.0
[lens]
f_number = 4
[timing]
frame_rate_hz = 500
exposure_s = 0.2
[filters]
curves = "qe.csv"
"""


def smooth(seed, bands):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random((40, 44, bands)), (3, 3, 1))
    return 0.05 + 0.9 * (noise - noise.min()) / np.ptp(noise)


def encoded(linear):
    linear = np.asarray(linear, float).clip(0, 1)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def write_bands(folder, cube):
    folder.mkdir(exist_ok=True)
    for band in range(31):
        Image.fromarray((cube[..., band] * 65535).astype("uint16")).save(folder / f"b{band}.png")
    return folder


def noiseless(cfa, **arguments):
    return Camera.from_datasheet(cfa, "jot", sensor=qiscfa.IdealSensor(), **arguments)


def cpsnr(summary):
    return summary["results"][0]["cpsnr"]


@pytest.fixture
def scenes(tmp_path):
    """A photograph, an array and a folder of bands."""
    (root := tmp_path / "scenes").mkdir()
    Image.fromarray((smooth(0, 3) * 255).astype("uint8")).save(root / "photo.png")
    np.save(root / "array.npy", smooth(1, 31))
    write_bands(root / "bands", smooth(2, 31))
    return root


def test_scores_are_those_of_the_displayed_pictures(scenes):
    camera, codes = noiseless("cmy"), np.array(Image.open(scenes / "photo.png")) / 255
    linear = np.where(codes <= 0.04045, codes / 12.92, ((codes + 0.055) / 1.055) ** 2.4)
    scores = qiscfa.evaluate({"cmy": camera}, scenes, wavelengths=RANGE).scores
    assert [path.name for path in scores] == ["array.npy", "bands", "photo.png"]
    for name, pixels in {"photo.png": linear, "array.npy": smooth(1, 31)}.items():
        scene = torch.tensor(pixels).permute(2, 0, 1).float()
        error = (encoded(camera(scene)) - encoded(camera.target(scene)))[:, 10:-10, 10:-10]
        expected = -10 * math.log10((error**2).mean())
        assert scores[scenes / name]["cmy"]["cpsnr"] == pytest.approx(expected, abs=0.01)


def test_the_function_the_comparison_and_the_simulation_agree(scenes, tmp_path):
    path, flags = scenes / "bands", {"datasheet": "jot", "lux": 3, "wavelengths": RANGE}
    camera = Camera.from_datasheet("RY/YB", "jot", lux=3)
    own = qiscfa.evaluate({"it": camera}, path, wavelengths=RANGE).means()["it"]["cpsnr"]
    compared = qiscfa.compare_cfas(path, "RY/YB", **flags)
    simulated = qiscfa.simulate(path, "RY/YB", out=tmp_path / "out", **flags)
    assert compared["results"][0]["images"] == 1
    assert [cpsnr(compared), cpsnr(simulated)] == pytest.approx([own, own], abs=1e-3)
    written = qiscfa.read_image(simulated["results"][0]["files"]["reconstruction"])
    target = encoded(camera.target(qiscfa.read_spectral_scene(path, RANGE)))
    assert written.mean().item() == pytest.approx(target.mean(), abs=0.03)


def test_a_mix_of_cameras_is_refused(scenes):
    with pytest.raises(InputError, match=r"a is a datasheet's camera.* and b is not"):
        qiscfa.evaluate({"a": noiseless("bayer"), "b": Camera("bayer")}, scenes)


def test_cameras_share_a_target_only_behind_one_lens_in_one_light():
    cameras = {
        "plain": noiseless("bayer"),
        "other dyes": Camera.from_datasheet("cmy", "jot", lux=5),
        "stopped down": noiseless("bayer", f_number=8),
        "tungsten": noiseless("bayer", illuminant="A"),
        "sharp": noiseless("bayer", blur=0),
        "other pitch": Camera.from_datasheet("bayer", "spad", f_number=2.8),
    }
    groups = [list(group) for group in group_by_optics(cameras)]
    assert groups == [["plain", "other dyes"], *([name] for name in list(cameras)[2:])]


def test_tiles_give_the_whole_scene_s_score(tmp_path, monkeypatch):
    np.save(tmp_path / "wide.npy", np.tile(smooth(3, 31), (1, 8, 1)))

    def score():
        return qiscfa.evaluate({"it": noiseless("cmy")}, tmp_path, wavelengths=RANGE).means()["it"]

    whole = score()
    monkeypatch.setattr(tiles, "MAX_UNTILED", 1000)
    monkeypatch.setattr(tiles, "SIDE", 100)
    assert score()["cpsnr"] == pytest.approx(whole["cpsnr"], abs=1e-3)


def test_no_stale_run_or_cache_entry_is_used(scenes, tmp_path):
    def write_curves(height):
        at = np.arange(400, 701, 10)
        dyes = [height * np.exp(-(((at - peak) / 50) ** 2)) for peak in (610, 540, 460)]
        table = np.column_stack([at, *dyes])
        np.savetxt(tmp_path / "qe.csv", table, "%.5f", ",", header="nm,R,G,B", comments="")

    write_curves(0.5)
    (tmp_path / "sensor.toml").write_text(SHEET)
    flags = {"datasheet": tmp_path / "sensor.toml", "wavelengths": RANGE, "gain": 0.3}
    kept = {"out": tmp_path / "run", "cache": tmp_path / "cache"}

    def score(**changes):
        return cpsnr(qiscfa.compare_cfas(scenes / "bands", "bayer", **flags | changes))

    before = score(**kept)
    Image.fromarray(np.full((40, 44), 60000, "uint16")).save(scenes / "bands/b15.png")
    assert score(**kept) == score() != before
    assert score(cache=kept["cache"], wavelengths="700:400:10") == score(wavelengths="700:400:10")
    for change in ({"gain": None, "lux": 2}, {"illuminant": "A"}, {"wavelengths": "700:400:10"}):
        with pytest.raises(InputError, match="other settings"):
            score(**kept, **change)
    write_curves(0.6)
    with pytest.raises(InputError, match="other settings"):
        score(**kept)


@pytest.mark.parametrize("flags", [{"gain": "auto"}, {"color_correction": "chart", "lux": 5}])
def test_automatic_gain_and_the_chart_s_matrix_work(scenes, flags):
    plain = qiscfa.compare_cfas(scenes / "photo.png", "bayer", datasheet="jot", lux=1)
    better = qiscfa.compare_cfas(scenes / "photo.png", "bayer", datasheet="jot", **flags)
    assert cpsnr(better) > cpsnr(plain) + 0.5


def test_the_sweep_s_answer_follows_from_the_images_scores(run, scenes, tmp_path):
    flags = ["--cfa", "bayer", "--cfa", "cmy", "--cfa", "RG/BW", "--sweep-lux", "5,0.05,0.5"]
    flags += ["--datasheet", "jot", "--wavelengths", RANGE, "--quality", "20"]
    text = run("evaluate", scenes, *flags, "--out", tmp_path / "run").out
    assert max(len(line) for line in text.splitlines() if "Wrote" not in line) <= 100
    summary = json.loads((tmp_path / "run/results.json").read_text())
    report = (tmp_path / "run/report.html").read_text()
    assert [level["lux"] for level in summary["lux_sweep"]["levels"]] == [0.05, 0.5, 5]
    for level in summary["lux_sweep"]["levels"]:
        scores = {}
        for row in summary["images"]:
            if row.get("value") == level["lux"]:
                scores.setdefault(row["cfa"], []).append(row["cpsnr"])
        best, second, _ = sorted(scores, key=lambda cfa: -np.mean(scores[cfa]))
        assert (level["winner"]["cfa"], level["runner_up"]["cfa"]) == (best, second)
        for key, other in {"over_runner_up": second, "over_baseline": "bayer"}.items():
            if other == best:
                assert level[key] is None
                continue
            interval = stats.ttest_rel(scores[best], scores[other]).confidence_interval()
            assert level[key]["interval"] == pytest.approx(list(interval))
            assert f"{level[key]['cpsnr']:+.2f} +/- " in text
        assert f"{level['ranking'][-1]['cpsnr']:.2f}" in text
        assert f"{level['ranking'][0]['ciede2000']:.2f}" in report
    alone = qiscfa.compare_cfas(scenes, "bayer", datasheet="jot", lux=5, wavelengths=RANGE)
    assert cpsnr(alone) == pytest.approx(np.mean(scores["bayer"]), abs=1e-3)
    for place in (text, report):
        assert "The least light for 20 dB" in place
    plot = qiscfa.read_image(tmp_path / "run/sweep-lux.png")
    above_legend = plot[:, : plot.shape[1] * 3 // 4].flatten(1).T
    colors = torch.tensor(colormaps["tab10"].colors[:4])
    pixels = (torch.cdist(above_legend, colors) < 0.01).sum(0)
    assert (pixels > 100).tolist() == [True, True, True, False]  # A curve for each of three CFAs.


def test_the_least_light_is_interpolated_and_never_extrapolated():
    curve = [(lux, 20 + 10 * math.log10(lux)) for lux in (1, 10, 100)] + [(1000, 15)]
    assert least_light(curve, 33).lux == pytest.approx(10**1.3)
    assert least_light(curve, 19) == (None, "below the sweep", [0, 1])
    assert least_light(curve, 41) == (None, "not reached", None)


def test_the_saturated_share_is_the_chance_that_every_frame_fires(tmp_path):
    Image.new("RGB", (140, 140), "white").save(tmp_path / "white.png")
    flags = {"datasheet": "jot", "lux": 40, "read_noise": 0}
    camera = Camera.from_datasheet("bayer", "jot", lux=40)
    rates = camera.expose(torch.ones(3, 8, 8))[:, 2:6, 2:6] * camera.sensor.gain * 0.8
    expected = 100 * ((1 - torch.exp(-rates)) ** 100).mean().item()
    assert 5 < expected < 95
    with pytest.warns(InputWarning, match=r"% with bayer at 40 lux; use .* more `bits`"):
        row = qiscfa.compare_cfas(tmp_path, "bayer", **flags)["results"][0]
    assert row["saturated_percent"] == pytest.approx(expected, abs=1.5)
    remedied = qiscfa.compare_cfas(tmp_path, "bayer", bits=4, **flags)["results"][0]
    assert remedied["saturated_percent"] == 0


@pytest.mark.parametrize(
    ("scene", "flags", "cause"),
    [
        ("array.npy", {}, "is a spectral scene, which only a datasheet's camera"),
        ("bands", {"wavelengths": RANGE}, "`wavelengths` is for spectral scenes, which only"),
        ("photo.png", {"datasheet": "jot", "wavelengths": RANGE}, "there are none"),
        ("bands", {"datasheet": "jot", "wavelengths": RANGE, "band_axis": 0}, "there are none"),
        ("array.npy", {"datasheet": "jot"}, "states no wavelengths"),
    ],
)
@pytest.mark.parametrize("job", [qiscfa.compare_cfas, qiscfa.simulate])
def test_scenes_that_are_refused(job, scenes, tmp_path, scene, flags, cause):
    with pytest.raises(InputError, match=cause):
        job(scenes / scene, "bayer", out=tmp_path / "out", **flags)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"sweep_lux": (1, 2)}, "needs a `datasheet`"),
        ({"datasheet": "jot", "sweep_lux": (0, 2)}, "above 0"),
        ({"datasheet": "jot", "sweep_lux": 2, "gain": "auto"}, "cannot go with `gain`"),
        ({"datasheet": "jot", "sweep_lux": 2, "sensor": "ideal"}, "no effect on the ideal"),
        ({"datasheet": "jot", "quality": 25}, "no effect without `sweep_lux`"),
    ],
)
def test_sweeps_that_are_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        qiscfa.compare_cfas(None, "bayer", **flags)
