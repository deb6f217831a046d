"""A layout comes from the file, its sidecar or a flag. Doubt and contradiction are refused."""

import json
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io
import tifffile
import torch
from PIL import Image

import qiscfa
from qiscfa import InputError
from qiscfa.errors import InputWarning
from qiscfa.files import arrays
from qiscfa.options.recording import FileOptions
from qiscfa.recordings.read.registry import read_recording
from qiscfa.recordings.read.types import Request
from tests.support.recordings import (
    ARRAY_WRITERS,
    PAGE_WRITERS,
    read,
    scene_frames,
    write_animation,
    write_folder,
    write_pgm,
    write_tiff,
    write_visionsim,
)

pytestmark = pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")

FRAMES = scene_frames()
COUNTS = FRAMES.sum(0, np.uint16)
TIME_LAST = FRAMES.transpose(1, 2, 0)
COLOR = torch.tensor([0.6, 0.3, 0.1])[:, None, None]
MOSAIC = (
    (4000 * qiscfa.Mosaic("rggb")(COLOR.expand(1, 3, 24, 32))[0, 0]).round().numpy().astype("u2")
)


@pytest.fixture
def stem(tmp_path):
    return tmp_path / "a"


def has_counts(recording, counts=COUNTS, frames=40):
    return np.array_equal(recording.values, counts[None]) and recording.frames == frames


def is_the_color(source, **flags):
    picture = qiscfa.reconstruct(source, "rggb", linear=True, demosaic="bilinear", **flags)
    return (picture - COLOR).abs().max() < 1e-3


def test_time_last_in_npy_is_noticed():
    with pytest.raises(
        InputError, match=r'24 frames of 32x40 \(`axes="thw"`\) or 40 frames of 24x32'
    ):
        read(TIME_LAST)
    assert has_counts(read(TIME_LAST, shape="24x32"))
    assert has_counts(read(TIME_LAST, axes="Y,X,T"))
    with pytest.warns(InputWarning, match='`axes="hwt"`'):
        read(np.ones((8, 8, 30), bool))


def test_a_flat_scene_that_fades_is_an_ordinary_cube():
    frames = np.random.default_rng(0).random((40, 24, 32)) < np.linspace(0, 1, 40)[:, None, None]
    assert has_counts(read(frames), frames.sum(0))


@pytest.mark.parametrize("container", ["matlab", "matlab 7.3", "hdf5", "npz"])
def test_an_archives_custom_holds_only_if_the_values_agree(stem, container):
    write = ARRAY_WRITERS[container]
    usual, other = (TIME_LAST, FRAMES) if "matlab" in container else (FRAMES, TIME_LAST)
    assert has_counts(read(write(stem, usual)))
    for doubtful in (other, np.ones_like(usual)):
        with pytest.raises(InputError, match=r'`axes="thw"`.*`axes="hwt"`'):
            read(write(stem, doubtful))


def test_bits_packed_along_time():
    packed = np.packbits(TIME_LAST, 2)
    with pytest.raises(InputError, match="`packed_axis="):
        read(packed, axes="hwt")
    recording = read(packed, axes="hwt", packed_axis="t", frame_range="3:29")
    assert has_counts(recording, FRAMES[3:29].sum(0), 26)


@pytest.mark.parametrize("write", [write_tiff, ARRAY_WRITERS["npy"]])
def test_pages_of_counts_are_not_taken_for_packed_bits(stem, write):
    pages = scene_frames(2550).reshape(10, 255, 24, 32).sum(1, np.uint8)
    with pytest.raises(InputError, match="`frames`"):
        read(write(stem, pages))
    assert has_counts(read(write(stem, pages), frames=255), pages.sum(0), 2550)


def test_a_packed_cube_of_a_vivid_scene_is_not_taken_for_counts():
    cyan = np.tile(np.kron([[0, 0.5], [0.5, 0.5]], np.ones((2, 2))), (6, 8))  # Under quad Bayer.
    frames = np.random.default_rng(0).random((40, 24, 32)) < cyan
    assert has_counts(read(np.packbits(frames, 2)), frames.sum(0))


@pytest.mark.parametrize("kind", ["uint8", "uint16"])
def test_three_pages_are_colors_or_frames(stem, kind):
    pages = np.stack([COUNTS, COUNTS + 1, COUNTS + 2]).astype(kind)
    with pytest.raises(InputError, match=r'`axes="hwc"`.*`axes="hwt"`'):
        read(pages.transpose(1, 2, 0), frames=50)
    with pytest.raises(InputError, match=r'`axes="chw"`.*`axes="thw"`'):
        read(write_tiff(stem, pages), frames=50)
    assert has_counts(read(write_tiff(stem, pages), frames=50, axes="thw"), pages.sum(0), 150)
    assert np.array_equal(read(write_tiff(stem, pages), frames=50, layers=3).values, pages)
    path = write_tiff(stem, pages, imagej=True, metadata={"axes": "CYX"})
    assert np.array_equal(read(path, frames=50).values, pages)


@pytest.mark.parametrize("stored", [FRAMES[:1], FRAMES[:1].astype(np.uint8) * 255])
@pytest.mark.parametrize("container", ["folder", "tiff", "pgm"])
def test_one_binary_frame(stem, stored, container):
    path = PAGE_WRITERS[container](stem, stored)
    assert has_counts(read(path), FRAMES[0], 1)
    assert has_counts(read(path, frames=1), FRAMES[0], 1)


def test_merged_frames_of_an_animation_are_refused(stem):
    with pytest.raises(InputError, match="duration"):
        read(write_animation(stem, FRAMES[[0, 1, 1, 2]]))


def test_an_animations_cover_is_no_frame(tmp_path):
    cover, *frames = map(Image.fromarray, FRAMES[:6])
    cover.save(tmp_path / "a.png", save_all=True, append_images=frames, default_image=True)
    assert has_counts(read(tmp_path / "a.png"), FRAMES[1:6].sum(0), 5)


def test_frames_in_color(stem):
    frames = np.stack([FRAMES, ~FRAMES, FRAMES], -1)[:5]
    frames[0] = False
    recording = read(write_folder(stem, frames.astype(np.uint8) * 255))
    assert np.array_equal(recording.values, frames.sum(0).transpose(2, 0, 1))
    with pytest.raises(InputError, match="color picture"):
        read(stem / "frame1.png")


def test_a_thumbnail_is_not_the_picture(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(np.zeros((6, 8, 3), np.uint8), subfiletype=1)
        file.write(MOSAIC)
    assert is_the_color(tmp_path / "a.tif", white_level=4000)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("orientation", [2, 3, 6])
def test_orientation_comes_after_demosaicking(stem, suffix, orientation):
    exif, mosaic = Image.Exif(), MOSAIC // np.arange(1, 33, dtype="u2")
    exif[274] = orientation
    Image.fromarray(mosaic).save(stem.with_suffix(suffix), exif=exif)
    stored = qiscfa.reconstruct(mosaic, "rggb", white_level=4000)
    upright = {2: stored.flip(2), 3: stored.flip(1, 2), 6: stored.rot90(-1, (1, 2))}[orientation]
    assert qiscfa.reconstruct(stem.with_suffix(suffix), "rggb", white_level=4000).equal(upright)


def test_a_turn_comes_before_the_cfa():
    assert is_the_color(np.rot90(MOSAIC, -1), white_level=4000, turn=90)


def test_bytes_that_are_halves_of_values():
    with pytest.warns(InputWarning, match='`dtype="uint16"`'):
        qiscfa.reconstruct(MOSAIC.view(np.uint8), "rggb", white_level=4000)
    assert is_the_color(MOSAIC.view(np.uint8), white_level=4000, dtype="uint16")
    padded = np.pad(MOSAIC.view(np.uint8), [(0, 0), (0, 7)])
    assert is_the_color(padded, white_level=4000, dtype="uint16", shape=(24, 32))


def test_a_pgm_states_its_white(stem):
    assert is_the_color(write_pgm(stem, MOSAIC[None], 4000))
    assert is_the_color(write_pgm(stem, MOSAIC[None] + 96, 4096), black_level=96)
    assert is_the_color(write_pgm(stem, MOSAIC[None]), white_level=4000)
    np.savetxt(stem.with_suffix(".pgm"), MOSAIC, "%d", header="P2 32 24 4000", comments="")
    assert is_the_color(stem.with_suffix(".pgm"))
    with pytest.raises(InputError, match="contradicts"):
        is_the_color(stem.with_suffix(".pgm"), white_level=5000)
    with pytest.raises(InputError, match="above its maxval"):
        read(write_pgm(stem, MOSAIC[None], 1023))
    as_counts = qiscfa.reconstruct(write_pgm(stem, COUNTS[None], 255), "rggb", frames=40)
    assert as_counts.equal(qiscfa.reconstruct(FRAMES, "rggb"))


def test_visionsims_first_layout_states_the_true_width(tmp_path):
    np.save(tmp_path / "frames.npy", np.packbits(FRAMES[:, :, :27, None], 2))
    stated = {"bitpack": True, "bitpack_dim": 2, "h": 24, "w": 27, "file_path": "frames.npy"}
    (tmp_path / "transforms.json").write_text(json.dumps(stated))
    assert has_counts(read(tmp_path / "frames.npy"), COUNTS[:, :27])
    np.save(tmp_path / "other.npy", FRAMES[..., None])
    assert has_counts(read(tmp_path / "other.npy"))
    (tmp_path / "transforms.json").write_text(json.dumps(stated | {"w": 24}))
    with pytest.raises(InputError, match="not the stated 24"):
        read(tmp_path)


@pytest.mark.parametrize(
    "flags",
    [
        *({"packed": False}, {"bit_order": "little"}, {"packed_axis": "h"}, {"axes": "hwtc"}),
        *({"shape": "24x31"}, {"top": 3}),
    ],
    ids=str,
)
def test_flags_that_contradict_a_sidecar(tmp_path, flags):
    with pytest.raises(InputError, match=r"contradict|not the stated"):
        read(write_visionsim(tmp_path, FRAMES[..., None], 2, 30), **flags)


def test_one_file_of_a_data_set_says_so(tmp_path):
    with pytest.warns(InputWarning, match="one of 2 files"):
        recording = read(write_visionsim(tmp_path, FRAMES[..., None], 1, 30) / "0001.npy")
    assert has_counts(recording, FRAMES[30:].sum(0), 10)


@pytest.mark.parametrize(
    ("container", "flags", "cause"),
    [
        ("npy", {"stride": 32}, "`stride` has no effect"),
        ("npy", {"variable": "cube"}, "`variable` has no effect"),
        ("npy", {"bit_order": "big"}, "no bit order"),
        ("npy", {"shape": "24x30"}, "not the stated 30"),
        ("npy", {"axes": "thwc"}, "names 4"),
        ("npy", {"axes": "tth"}, "once each"),
        ("npy", {"turn": 45}, "90, 180 or 270"),
        ("npy", {"frames": 40}, "`frame_range`"),
        ("hdf5", {"trailer": 0}, "`trailer` has no effect"),
        ("hdf5", {"variable": "cub"}, "one of run/cube"),
        ("tiff", {"dtype": "uint8"}, "`dtype` has no effect"),
        ("folder", {"axes": "hw"}, "`axes` has no effect"),
        ("folder", {"frames": 40}, "`frame_range`"),
        ("folder", {"frame_range": "30:41"}, "the 40 frames"),
    ],
    ids=str,
)
def test_flags_are_honored_or_refused(stem, container, flags, cause):
    path = (ARRAY_WRITERS | PAGE_WRITERS)[container](stem, FRAMES.astype(np.uint8))
    with pytest.raises(InputError, match=cause):
        qiscfa.reconstruct(path, "rggb", **flags)


def test_one_of_several_variables(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"dark": ~TIME_LAST, "light": TIME_LAST})
    with pytest.raises(InputError, match="one of dark, light"):
        read(tmp_path / "a.mat")
    assert has_counts(read(tmp_path / "a.mat", variable="light"))


def test_an_archive_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", cube=np.full((4, 4), None))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize("container", ["npz", "matlab", "matlab 7.3", "hdf5", "tiff", "pgm"])
def test_truncated_files(stem, container):
    path = (ARRAY_WRITERS | PAGE_WRITERS)[container](stem, FRAMES.astype(np.uint8))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    with pytest.raises(InputError, match=path.name):
        read(path, shape="24x32")


def test_hdf5_names_its_extra(stem, monkeypatch):
    path = ARRAY_WRITERS["matlab 7.3"](stem, TIME_LAST)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"qiscfa\[hdf5\]"):
        read(path)


def test_what_must_be_held_whole_has_a_limit(stem, monkeypatch):
    monkeypatch.setattr(arrays, "_MAX_DECODED", 10_000)
    with pytest.raises(InputError, match=r"limit of 10,000; save a recording with -v7\.3"):
        read(ARRAY_WRITERS["matlab"](stem, TIME_LAST))


@pytest.mark.parametrize("container", ["npy", "npz", "matlab 7.3", "hdf5"])
def test_large_cubes_stay_in_their_files(stem, container):
    path = ARRAY_WRITERS[container](stem, np.ones((128, 128, 4096), bool))
    tracemalloc.start()
    recording = read(path, axes="hwt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (recording.values == 4096).all()
    assert peak < 2**26 / 3


def test_files_that_make_no_cube(tmp_path):
    np.save(tmp_path / "1.npy", FRAMES)
    np.save(tmp_path / "2.npy", FRAMES[:, 1:])
    with pytest.raises(InputError, match=r"2\.npy has frames"):
        read(tmp_path)
    with pytest.raises(InputError, match="twice"):
        read([tmp_path / "1.npy"] * 2)
    write_tiff(tmp_path / "3", FRAMES)
    with pytest.raises(InputError, match=r"\.npy and \.tif"):
        read(tmp_path)


def test_the_command_says_what_it_read(run, tmp_path):
    paths = [ARRAY_WRITERS["npy"](tmp_path / name, np.packbits(FRAMES, 2)) for name in "ab"]
    words = ["reconstruct", *paths, "--cfa", "rggb", "--out", tmp_path / "out.png"]
    assert (
        "24x32 pixels, counts over 80 frames (2 files, NumPy, axes thw, packed" in run(*words).out
    )
    said = run(*words, "--json").json["read"]
    assert (said["frames"], said["height"], said["width"], said["channels"]) == (80, 24, 32, 1)


def test_a_frame_is_not_overwritten(refusal, stem):
    folder = write_folder(stem, FRAMES[:3])
    assert "input" in refusal("reconstruct", folder, "--cfa", "rggb", "--out", stem / "frame1.png")


@pytest.mark.parametrize("second_is_truncated", [True, False])
def test_a_tiff_with_a_truncated_stack_holds_no_other(tmp_path, second_is_truncated):
    path, frames = tmp_path / "a.tif", np.ones((5, 8, 8), np.uint8)
    tifffile.imwrite(path, frames, truncate=True, photometric="minisblack")
    assert read_recording(path, Request(FileOptions(axes="thw"))).frames == 5
    with tifffile.TiffWriter(path) as file:
        for truncate in (True, second_is_truncated):
            file.write(frames, truncate=truncate, photometric="minisblack")
    with pytest.raises(InputError, match="several stacks"):
        qiscfa.reconstruct(path, "rggb", axes="thw")
