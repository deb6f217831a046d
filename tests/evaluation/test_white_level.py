import numpy as np
import pytest
import tifffile
from PIL import Image

import qiscfa

BAYER = ("--cfa", "bayer")


@pytest.fixture
def floats(folder, tmp_path):
    """A folder with `0.png` as floats from 0 to 255."""
    (tmp_path / "floats").mkdir()
    with Image.open(folder / "0.png") as image:
        tifffile.imwrite(tmp_path / "floats/0.tif", np.array(image, np.float32), photometric="rgb")
    return tmp_path / "floats"


def cpsnr(result):
    return result.json["results"][0]["cpsnr"]


@pytest.mark.parametrize("command", ["evaluate", "simulate"])
def test_floats_score_as_their_png_once_white_is_stated(
    run, refusal, folder, floats, tmp_path, command
):
    flags = (*BAYER, "--json", *(("--out", tmp_path / "o") if command == "simulate" else ()))
    assert "--white-level" in refusal(command, floats / "0.tif", *flags)
    stated = run(command, floats / "0.tif", *flags, "--white-level", 255)
    assert cpsnr(stated) == cpsnr(run(command, folder / "0.png", *flags))


def test_the_keyword(folder, floats):
    cameras = {"a": qiscfa.Camera("bayer")}
    stated = qiscfa.evaluate(cameras, floats, white_level=255)
    assert stated.means() == qiscfa.evaluate(cameras, folder / "0.png").means()


def test_no_flag_is_offered_where_it_would_not_help(refusal, folder, floats, tmp_path):
    training = ("train", floats, "--out", tmp_path / "o", "--steps", 1)
    for arguments in (training, ("evaluate", folder, "--prior", floats)):
        message = refusal(*arguments)
        assert "rescale the file" in message
        assert "--white-level" not in message
    target = ("--target", "zone-plate", "--out", tmp_path / "o")
    assert "no effect on --target" in refusal("simulate", *target, "--white-level", 2)


def test_it_is_a_setting_of_a_run_only_if_given(run, refusal, folder, tmp_path):
    arguments = ("evaluate", folder / "0.png", *BAYER, "--out", tmp_path / "o")
    assert "white_level" not in run(*arguments, "--json").json["settings"]
    assert "white_level is not set there and 250.0 here" in refusal(
        *arguments, "--white-level", 250
    )


def test_the_cache_tells_white_levels_apart_and_repeats_its_notes(run, floats, tmp_path):
    def evaluate(white, *flags):
        return run("evaluate", floats, *BAYER, "--json", "--white-level", white, *flags)

    cache = ("--cache", tmp_path / "cache")
    evaluate(255, *cache)
    plain, first, second = evaluate(240), evaluate(240, *cache), evaluate(240, *cache)
    assert "clipped to [0, 240]" in plain.err
    assert (plain.json, plain.err) == (first.json, first.err) == (second.json, second.err)
