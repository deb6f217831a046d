"""Hit rates, bad pixels, masks and crops, on inputs made here and on real SPAD frames."""

import re
import shlex

import numpy as np
import pytest
import scipy.io
import tifffile
import torch
from PIL import Image
from scipy.ndimage import uniform_filter

import qiscfa
from tests.support.recordings import ARRAY_WRITERS, write_folder, write_pgm

pytestmark = pytest.mark.filterwarnings("ignore::qiscfa.InputWarning")

COLOR = torch.tensor([0.2, 0.5, 0.3])[:, None, None]
SHARP = {"crosstalk": 0, "blur": 0, "linear": True}
COUNTS = np.random.default_rng(0).binomial(16, np.linspace(0.1, 0.7, 32), (24, 32))
BAD = np.random.default_rng(1).random((24, 32)) < 0.04


def flat_counts(cfa, shape=(48, 60), frames=4000):
    """What `COLOR` gives without noise, at a gain of 1."""
    exposure = qiscfa.Mosaic(cfa)(COLOR.expand(1, 3, *shape))[0, 0].numpy()
    return np.round(frames * -np.expm1(-exposure))


def picture_of(source, cfa="rggb", **flags):
    return qiscfa.reconstruct(source, cfa, **(SHARP | flags))


def save(path, values):
    if path.suffix == ".pgm":
        return write_pgm(path, values[None], 1000)
    writers = {".npy": np.save, ".tif": tifffile.imwrite}
    writers.get(path.suffix, lambda path, values: Image.fromarray(values).save(path))(path, values)
    return path


@pytest.mark.parametrize(
    ("name", "scale", "store"),
    [
        ("a.png", 255, lambda v: v.round().astype("u1")),
        ("a.png", 255, lambda v: v.astype("u1")),
        ("a.png", 65535, lambda v: v.round().astype("u2")),
        ("a.pgm", 1000, lambda v: v.round().astype("u2")),
        ("a.tif", 65535, lambda v: v.astype("u2")),
        ("a.tif", 1, lambda v: v.astype("f4")),
        ("a.npy", 1, lambda v: v.astype("f2")),
        ("a.npy", 255, lambda v: v),
    ],
)
def test_hit_rates_give_the_picture_of_their_counts(tmp_path, name, scale, store):
    path, right = save(tmp_path / name, store(COUNTS / 16 * scale)), picture_of(COUNTS, frames=16)
    with pytest.warns(qiscfa.InputWarning, match=f"read as hit rates.*hit_rate={scale}`"):
        assert picture_of(path, frames=16).equal(right)
    assert picture_of(path, frames=16, hit_rate=scale).equal(right)


def test_a_cube_of_hit_rates_adds_up_their_frames(tmp_path):
    pages = np.stack([COUNTS, COUNTS[::-1]])
    folder = write_folder(tmp_path / "rates", (pages / 16 * 255).round().astype("u1"))
    found, right = picture_of(folder, frames=16, hit_rate=255), picture_of(pages.sum(0), frames=32)
    assert (found - right).abs().max() < 0.005


@pytest.mark.parametrize(
    ("values", "flags", "cause"),
    [
        (COUNTS + 100, {"frames": 16}, "cannot give"),
        (COUNTS, {"hit_rate": 255}, "needs"),
        (COUNTS, {"frames": 16, "hit_rate": 1}, "allows 0 to 1"),
        (COUNTS, {"crop": "2:25,:"}, "24 rows"),
        (COUNTS, {"crop": ":,8:8"}, "32 columns"),
        (COUNTS, {"hot_pixels": BAD.T}, "must lie as the frames do"),
        (COUNTS[:20], {"hot_pixels": BAD}, "cut the mask"),
    ],
)
def test_contradictions_are_refused(values, flags, cause):
    with pytest.raises(qiscfa.InputError, match=cause):
        picture_of(values, **flags)


@pytest.mark.parametrize("cfa", ["rggb", "xtrans", "kodak-rgbw", "mono"])
def test_bad_pixels_do_not_set_the_gain_or_the_white_balance(cfa):
    counts, chance = flat_counts(cfa), np.random.default_rng(0).random((48, 60))
    counts[chance < 0.04] = 4000
    counts[::2, ::2][chance[::2, ::2] > 0.85] = 0
    flags = {"frames": 4000, "gain": "auto"} | ({} if cfa == "mono" else {"white_balance": "auto"})
    right = picture_of(flat_counts(cfa), cfa, **flags)
    assert (picture_of(counts, cfa, hot_pixels="auto", **flags) - right).abs().median() < 0.005


def test_hot_pixels_are_noted_and_leave_the_rest_as_bright():
    counts = flat_counts("rggb")
    counts[1:12:3, 1::5] = 4000
    flags = {"frames": 4000, "gain": "auto", "white_balance": "auto", "demosaic": "bilinear"}
    with pytest.warns(qiscfa.InputWarning, match="1.7% of the pixels .* look hot"):
        picture = picture_of(counts, **flags)
    assert (picture[:, 20:] - 1).abs().max() < 0.01


@pytest.mark.parametrize("cfa", ["rggb", "xtrans", "mono"])
def test_lines_pure_colors_and_shot_noise_are_not_bad_pixels(cfa):
    scene = torch.full((1, 3, 48, 60), 0.02)
    scene[0, 0, 24:], scene[0, :, 9], scene[0, :, :, 31] = 0.9, 0.9, 0.9
    chance = -np.expm1(-qiscfa.Mosaic(cfa)(scene)[0, 0].numpy())
    counts = np.random.default_rng(0).binomial(50, chance)
    assert picture_of(counts, cfa, frames=50, hot_pixels="auto").equal(
        picture_of(counts, cfa, frames=50)
    )


@pytest.mark.filterwarnings("error:.*look hot")
def test_fine_texture_gets_no_note_and_sets_the_gain():
    values = np.random.default_rng(0).uniform(0.2, 1, (48, 60))
    picture = picture_of(values / 2, "mono", white_level=1, gain="auto")
    assert picture.mean() == pytest.approx(values.mean() / np.quantile(values, 0.99), rel=0.02)


@pytest.mark.parametrize("cfa", ["rggb", "xtrans"])
def test_a_crop_keeps_the_colors_and_takes_a_mask_of_either_size(cfa):
    counts, bad = flat_counts(cfa, (25, 34))[1:, 2:], BAD
    counts[bad] = np.nan
    flags = {"frames": 4000, "gain": 1, "offset": (1, 2), "crop": np.s_[3:, 1:30]}
    for mask in (bad, bad[3:, 1:30]):
        picture = picture_of(counts, cfa, hot_pixels=mask, **flags)
        assert picture.shape == (3, 21, 29)
        assert (picture - COLOR).abs().max() < 0.005


def test_masks_in_every_container(tmp_path):
    counts, right = np.where(BAD, 16, COUNTS), picture_of(COUNTS, frames=16, hot_pixels=BAD)
    masks = [write(tmp_path / f"m{n}", BAD) for n, write in enumerate(ARRAY_WRITERS.values())]
    masks += [save(tmp_path / name, BAD.astype("u1")) for name in ("m.png", "m.tif", "m.pgm")]
    np.savetxt(tmp_path / "m.csv", BAD, delimiter=",")
    for mask in [*masks, tmp_path / "m.csv", save(tmp_path / "m.npy", BAD[..., None])]:
        assert picture_of(counts, frames=16, hot_pixels=mask).equal(right), mask


SPOTTED = np.where(BAD, 4000, flat_counts("rggb", BAD.shape))
RATES = flat_counts("rggb", BAD.shape) / 4000
LINEAR = (-np.log1p(-RATES) * 1000).round().astype("<u2")
CUBE = np.arange(250)[:, None, None] < (RATES * 250).round()


@pytest.mark.parametrize(
    ("values", "flags", "advice", "kept"),
    [
        (RATES, "", "--hit-rate 1", "--frames 4000 --gain 1"),
        ((RATES * 255).round().astype("u1"), "--frames 4000 --gain 1", "--hit-rate 255", None),
        (RATES * 4000, "--frames 16", "--frames", "4000 --gain 1"),
        (-np.log1p(-RATES), "", "--white-level 1", ""),
        (-np.log1p(-RATES) * 900, "--preset ideal", "--white-level", "900"),
        (SPOTTED, "--frames 4000 --gain auto", "--hot-pixels auto", "--frames 4000 --gain 1"),
        (SPOTTED, "--hot-pixels in.npy", "--hot-pixels auto", "--frames 4000 --gain 1"),
        (SPOTTED, "--frames 4000 --gain 1 --hot-pixels part.npy", r"--crop \S+", None),
        (SPOTTED, "--hot-pixels two.mat", r"--hot-pixels \S+", "--frames 4000 --gain 1"),
        (np.where(BAD, np.nan, SPOTTED), "", "--hot-pixels", "two.mat:bad --frames 4000 --gain 1"),
        (LINEAR.view("u1"), "--white-level 4095", "--dtype uint16", "--white-level 1000"),
        (LINEAR + 64, "--black-level 64", "--white-level", "1064 --black-level 64"),
        (CUBE, "--sensor cmos", "--sensor quanta", "--gain 1"),
        (CUBE, "--frames 250", "--frame-range", "0:250 --gain 1"),
        (SPOTTED, "--hot-fraction 0.1", "--hot-pixels", "two.mat:bad --frames 4000 --gain 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_gives_the_right_color(run, tmp_path, monkeypatch, values, flags, advice, kept):
    """The advised words come before the `kept` ones, which by default are the first `flags`."""
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", values)
    np.save("part.npy", BAD[3:, 1:30])
    scipy.io.savemat("two.mat", {"bad": BAD, "dark": COUNTS})
    command = "reconstruct in.npy --cfa rggb --crosstalk 0 --blur 0 --linear --out o.tif"
    advised = re.search(advice, " ".join(run(*shlex.split(f"{command} {flags}")).err.split()))[0]
    result = run(*shlex.split(f"{command} {advised} {flags if kept is None else kept}"))
    assert result.code == 0, result.err
    assert (qiscfa.read_image("o.tif") - COLOR).abs().max() < 0.01


def photons_in(source, gain, **flags):
    """Photons a frame, as the picture shows them. White is 3 times the gain."""
    return 3 * gain * picture_of(source, "mono", gain=gain, **flags)[0].numpy()


def assert_shows(photons, rates):
    """In every window of 16x16 pixels, to 3% of the highest.

    The logarithm is taken over 3x3 pixels, so that neither noise nor edges bias it much.
    """
    right = uniform_filter(-np.log1p(-uniform_filter(rates, 3)), 16)
    assert np.abs(uniform_filter(photons, 16) - right).max() < 0.03 * right.max()


@pytest.mark.parametrize("name", ["plasma_ball", "rotating_mandrill"])
def test_real_cubes_show_their_photons(data, name):
    path = data / f"spad/{name}.npz"
    rates = np.unpackbits(np.load(path)["cube"][:, 200:328], 2)[..., 160:288].mean(0)
    assert_shows(photons_in(path, 0.2, crop="200:328,160:288"), rates)


@pytest.mark.parametrize("frames", [16, 64])
def test_real_hit_rates_show_their_photons(data, frames):
    path = data / f"spad/spclowlight/average{frames}.png"
    assert_shows(photons_in(path, 0.4, frames=frames), np.array(Image.open(path)) / 255)


@pytest.mark.parametrize(("name", "frames"), [("bfrm", 10000), ("bframeee", 4096)])
def test_real_hot_pixels_do_not_set_the_gain(run, data, tmp_path, name, frames):
    """The frames show no scene, so most pixels belong near white."""
    path = data / f"spad/spcimager/{name}.mat"
    flags = ["--cfa", "mono", "--frames", frames, "--gain", "auto", "--out", tmp_path / "o.png"]
    white = 3 * run("reconstruct", path, *flags, "--json").json["settings"]["gain"]
    median, highest = -np.log1p(-np.quantile(scipy.io.loadmat(path)[name], [0.5, 0.99]) / frames)
    assert median < white < 3 * median < highest


def test_the_advised_crop_fits_a_real_mask(data):
    path, counts = data / "spad/colorspad_inpaint_mask.npy", flat_counts("rggb", (256, 512))
    counts[2:, :496][np.load(path) != 0] = 4000
    flags = {"frames": 4000, "gain": 1, "hot_pixels": path, "demosaic": "bilinear"}
    with pytest.raises(qiscfa.InputError, match="2:256,0:496") as refusal:
        picture_of(counts, **flags)
    assert 'crop="2:256,0:496"' in str(refusal.value)
    assert (picture_of(counts, crop="2:256,0:496", **flags) - COLOR).abs().max() < 0.005
