import json
import math

import pytest
import torch

import qiscfa
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.design.best_gain import best_gain
from qiscfa.errors import InputError, InputWarning
from qiscfa.files.images import sample_images
from tests.support.datasheets import write_datasheet


def camera_of(cfa, sheet="jot", **arguments):
    method = qiscfa.WienerDemosaicker(7)
    return qiscfa.Camera.from_datasheet(cfa, sheet, demosaic=method, **arguments)


def decibels(camera):
    """By the camera's own atom, with none of the designer's code."""
    return -10 * math.log10(camera.demosaic.expected_error(camera.model).mean())


def test_a_palette_design_does_not_lose_to_bayer_as_displayed():
    def displayed(cfa):
        camera, scores = camera_of(cfa), []
        for scene in (srgb_to_linear(qiscfa.read_image(path)) for path in sample_images()):
            pair = map(linear_to_srgb, (camera(scene, seed=1), camera.target(scene)))
            scores.append(qiscfa.cpsnr(*pair).item())
        return sum(scores) / len(scores)

    options = {"palette": "rgbw", "starts": 0, "min_chroma": 0}
    design = qiscfa.refine_atom(size=(2, 2), camera=camera_of("bayer"), **options)
    assert "W" in design.letters
    assert displayed(design.letters) > displayed("bayer")
    assert design.history[-1] == pytest.approx(decibels(camera_of(design.letters)), abs=1e-3)


def test_a_mix_on_the_corners_is_not_read_as_letters(tmp_path):
    atom, path = qiscfa.load_atom("cmy"), tmp_path / "a.json"
    qiscfa.save_atom(atom, path, mixes=True)
    mixed, lettered = camera_of(path), camera_of("cmy")
    summed = torch.einsum("kmn,kc->cmn", atom, lettered.mosaic.dyes.weights("RGB").float())
    assert torch.allclose(mixed.atom, summed, atol=1e-6)
    assert not torch.allclose(mixed.atom, lettered.atom, atol=0.01)


def test_free_designs_mix_the_curves_and_follow_a_changed_lens(tmp_path):
    camera = camera_of("bayer")
    camera.optics.f_number = 4.0
    design = qiscfa.refine_atom("RY/YB", camera=camera, steps=3, min_chroma=0)
    assert design.mixes
    assert qiscfa.design_atom((2, 2), camera=camera, starts=4).mixes
    qiscfa.save_atom(design.atom, tmp_path / "a.json", mixes=True)
    camera.atom = tmp_path / "a.json"
    expected = decibels(camera)
    assert design.history[-1] == pytest.approx(expected, abs=1e-3)
    error = qiscfa.criteria.expected_error(design.atom, camera)
    assert -10 * math.log10(error) == pytest.approx(expected, abs=1e-3)


def test_images_are_linear_and_scored_as_displayed(tmp_path):
    codes = torch.full((3, 64, 64), 64 / 255)
    qiscfa.write_image(codes, tmp_path / "gray.png")
    camera = camera_of("bayer", lux=3)
    options = {"images": tmp_path / "gray.png", "palette": "RGB", "effort": 0.05}
    design = qiscfa.refine_atom("bayer", camera=camera, **options)
    scenes = srgb_to_linear(codes).expand(64, -1, -1, -1)
    shown = linear_to_srgb(camera(scenes, seed=0))
    expected = qiscfa.cpsnr(shown, codes.expand_as(shown), 6).mean().item()
    assert design.history[0] == pytest.approx(expected, abs=0.15)


def test_the_best_gain_is_that_of_the_dyes():
    gain = best_gain(camera_of("RG/WB"))
    best, *others = (decibels(camera_of("RG/WB", gain=gain * k)) for k in (1, 0.85, 1.15))
    assert best > max(others)


@pytest.mark.parametrize("command", ["refine --starts 2", "design --starts 4"])
@pytest.mark.parametrize("letters", ["RGBN", "PQT"])
def test_the_file_keeps_the_names_of_the_dyes(run, tmp_path, monkeypatch, command, letters):
    monkeypatch.setattr("qiscfa.design.dye_palette.sample_images", lambda: sample_images()[1:2])
    monkeypatch.setattr("qiscfa.design.versus_published._RUNGS", (2, 3, 4))
    flags = "--datasheet", write_datasheet(tmp_path, letters), "--lux", 2
    out = tmp_path / "a.json"
    made = run(
        *command.split(), "--size", "2x2", "--palette", letters, *flags, "--out", out, "--json"
    )
    stored = json.loads(out.read_text())
    assert (stored["version"], stored["letters"]) == (2, made.json["letters"])
    assert ("bayer" in made.json["beside"]) == ("R" in letters)
    camera = qiscfa.Camera.from_datasheet(stored["letters"], flags[1], lux=2)
    for cfa in (out, stored["letters"]):
        figures = run("inspect", cfa, *flags, "--json").json
        assert figures["expected_cpsnr"] == pytest.approx(decibels(camera), abs=1e-3)


def test_commands_say_what_follows_and_what_is_mixed(run, refusal, tmp_path):
    result = run("inspect", "condat", "--datasheet", "jot", "--out", tmp_path / "a.png")
    assert "photons a frame" in result.out
    assert "mixed from the curves R, G and B: condat" in result.err
    assert "mixed" not in run("inspect", "cmy", "--datasheet", "jot", "--gain", "auto").err
    flags = "--size", "2x2", "--datasheet", write_datasheet(tmp_path, "PQT")
    for command in ("design", "refine"):
        assert "--palette PQT" in refusal(command, *flags, "--out", tmp_path / "b.json")
        assert "no X" in refusal(command, *flags, "--palette", "PQX", "--out", tmp_path / "b.json")
    assert {"jot", "spad"} <= run("list", "--json").json["datasheets"].keys()


def test_only_files_that_need_it_have_version_2(tmp_path):
    atom, path = qiscfa.load_atom("RY/YB"), tmp_path / "a.json"
    qiscfa.save_atom(atom, path)
    assert json.loads(path.read_text())["version"] == 1
    path.write_text('{"format": "qiscfa-atom", "version": 2, "letters": "ry/yb"}')
    assert qiscfa.load_atom(path).equal(atom)
    qiscfa.save_atom(atom, path, letters="RN/NB")
    with pytest.warns(InputWarning, match="no ideal filters"):
        assert qiscfa.load_atom(path).equal(atom)
    for wrong in ("RG/GB", "RN/NBB", "RNN/NBB", 5):
        with pytest.raises(InputError, match="letters"):
            qiscfa.save_atom(atom, path, letters=wrong)
