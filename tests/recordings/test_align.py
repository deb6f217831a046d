"""`reconstruct --align` makes a sharp picture of a cube in which the scene moves."""

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import InputError
from qiscfa.options.recording import FileOptions
from qiscfa.recordings.read.bursts import read_burst
from qiscfa.recordings.read.types import Request

SIZE, STEPS, FRAMES_A_STEP, GAIN = 64, 9, 32, 0.8
FLAGS = {"crosstalk": 0, "blur": 0, "gain": GAIN, "linear": True, "blocks": STEPS}
PHOTO = qiscfa.read_image(qiscfa.sample_images()[0])[:, 60:, 150:]


def view(step):
    """The scene moves left by a pixel at each step."""
    return PHOTO[:, :SIZE, step : step + SIZE]


@pytest.fixture(scope="module")
def frames():
    """Binary frames (T, H, W) through a Bayer filter."""
    filters = qiscfa.load_atom("rggb").repeat(1, SIZE // 2, SIZE // 2)
    light = torch.stack([(view(step) * filters).sum(0) for step in range(STEPS)]).numpy()
    return np.random.default_rng(0).poisson(GAIN * light.repeat(FRAMES_A_STEP, 0)) > 0


@pytest.fixture(scope="module")
def aligned(frames):
    return picture_of(frames)


def picture_of(cube, **flags):
    return qiscfa.reconstruct(cube, "rggb", **{"axes": "thw", "align": True, **FLAGS, **flags})


def score(picture, truth):
    return float(qiscfa.cpsnr(picture[:, 6:-6, 6:-6], truth[:, 6:-6, 6:-6]))


def test_the_picture_is_of_the_middle_of_the_range(frames, aligned):
    plain = picture_of(frames, align=False, blocks=None)
    assert score(aligned, view(4)) > score(plain, view(4)) + 3
    early = picture_of(frames, frame_range=(0, 5 * FRAMES_A_STEP), blocks=5)
    assert np.argmax([score(early, view(step)) for step in range(STEPS)]) == 2


def test_pages_of_counts_or_of_hit_rates_give_the_same_picture(frames, aligned):
    counts = frames.reshape(-1, 16, SIZE, SIZE).sum(1)
    assert torch.equal(picture_of(counts, frames=16), aligned)
    assert torch.allclose(picture_of(counts * 15, frames=16, hit_rate=240), aligned, atol=1e-4)


def test_hot_pixels_are_found_and_a_mask_is_cropped_with_the_frames(frames, aligned, tmp_path):
    hot = np.random.default_rng(1).random((SIZE, SIZE)) < 0.02
    assert score(picture_of(frames | hot), view(4)) > score(aligned, view(4)) - 0.5
    hot[:, 30] = True  # No search finds a column.
    np.save(tmp_path / "hot.npy", hot)
    cropped = picture_of(frames | hot, hot_pixels=tmp_path / "hot.npy", crop="3:,1:")
    assert score(cropped, view(4)[:, 3:, 1:]) > score(aligned[:, 3:, 1:], view(4)[:, 3:, 1:]) - 0.5


@pytest.mark.parametrize(
    "flags",
    [
        {"gain": "auto", "white_balance": "auto"},
        {"gain": None, "crosstalk": None, "blur": None, "datasheet": "spad", "lux": 300},
    ],
    ids=["automatic", "datasheet"],
)
def test_brightness_and_color_are_those_of_the_plain_sum(frames, flags):
    pictures = picture_of(frames, **flags), picture_of(frames, align=False, blocks=None, **flags)
    ours, plain = (picture.mean((1, 2)) for picture in pictures)
    assert plain.min() > 0.005
    assert plain.max() < 0.9
    assert torch.allclose(ours, plain, rtol=0.05)


def test_the_command_reports_the_motion_and_its_progress(frames, run, tmp_path):
    np.save(tmp_path / "a.npy", np.packbits(frames, 2))
    command = "reconstruct", tmp_path / "a.npy", "--cfa", "rggb", "--align", "--blocks", STEPS
    result = run(*command, "--out", tmp_path / "a.png", "--json")
    motion = result.json["motion"]
    assert motion["shift_pixels"] == pytest.approx(STEPS - 1, abs=0.5)
    assert (motion["blocks"], motion["moving_share"]) == (STEPS, 0)
    assert f"reading: {STEPS} of {STEPS}" in result.progress
    printed = run(*command, "--out", tmp_path / "a.png").out
    assert f"found a shift of {motion['shift_pixels']:.1f} pixels" in printed


@pytest.mark.parametrize(("length", "blocks"), [(98, 98), (131, 64), (10_000, 64)])
def test_the_blocks_are_few_and_hold_every_frame(length, blocks):
    cube = np.full((length, 4, 1), 255, np.uint8)
    burst = read_burst(cube, Request(FileOptions(axes="thw", packed=True)), None)
    assert burst.sums[:, 0, 0, 0].tolist() == burst.pages
    assert (len(burst.pages), sum(burst.pages)) == (blocks, length)
    assert max(burst.pages) - min(burst.pages) <= 1
    assert (burst.total.values == length).all()


def test_what_cannot_be_aligned_is_refused(frames):
    with pytest.raises(InputError, match="is a single picture"):
        picture_of(frames.sum(0), axes=None, frames=len(frames))
    with pytest.raises(InputError, match="gives only one"):
        picture_of(frames, frame_range=(3, 4))
    with pytest.raises(InputError, match="from 2 to 288"):
        picture_of(frames, blocks=289)
    with pytest.raises(InputError, match="no effect without"):
        picture_of(frames, align=False)


@pytest.mark.filterwarnings("ignore:.*rests on few photons")
def test_the_print_on_a_real_fan_is_sharp(data):
    """The print has a thin white border, which the plain sum spreads into a ring."""
    flags = {"crosstalk": 0, "blur": 0, "gain": "auto", "crop": "96:416,128:448", "linear": True}
    cube = data / "spad/rotating_mandrill.npz"
    picture = qiscfa.reconstruct(cube, "mono", align=True, frame_range=(41, 57), **flags)[0]
    across_border = picture[5:60, 64:67].mean(1)
    assert across_border.max() > 2.5 * across_border.median()
