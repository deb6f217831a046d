"""Advice to save or to name a file in another way. The limit on memory is made small."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import torch
from PIL import Image

import qiscfa
from qiscfa.color.illuminants import measured_photons
from qiscfa.datasheets.toml_text import parse_toml
from qiscfa.files import arrays
from tests.support.datasheets import write_camspec, write_datasheet
from tests.support.recordings import read, scene_frames

FRAMES = scene_frames(30, 24, 40).astype("u1")
SUMS = FRAMES.sum(0)[None]
LEVELS = np.random.default_rng(0).integers(0, 256, (20, 24, 31), "u1")
LIMIT = 20_000  # Above a frame, and below the frames and a scene in float64.


def tiff(*stacks, **options):
    with tifffile.TiffWriter("a.tif") as file:
        for stack in stacks:
            file.write(stack, **{"photometric": "minisblack", **options})
    return "a.tif"


def ending_in_one_page():
    """The second stack has a single page for all its frames, as ImageJ writes large ones."""
    tifffile.imwrite(tiff(FRAMES), FRAMES, photometric="minisblack", truncate=True, append=True)
    return "a.tif"


def hdf5(array, chunks=None, **attributes):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=array, chunks=chunks).attrs.update(attributes)
    return "a.h5"


def matlab(array, **options):
    scipy.io.savemat("a.mat", {"data": array}, **options)
    return "a.mat"


def matlab_73(array):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["data"] = array.T
        file["data"].attrs["MATLAB_class"] = np.bytes_(array.dtype.name)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "a.mat"


def npy(array):
    np.save("a.npy", array)
    return "a.npy"


def npz(array):
    np.savez_compressed("a.npz", array)
    return "a.npz"


def animation():
    first, *rest = (Image.fromarray(frame > 0) for frame in FRAMES)
    first.save("a.png", save_all=True, append_images=rest, duration=[10] * 29 + [20])
    return "a.png"


def pictures():
    Path("frames").mkdir()
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame > 0).save(f"frames/{number}.png")
    return "frames"


ONE_PAGE = {"compression": "zlib", "volumetric": True, "tile": (16, 16)}
COLORS = np.stack([FRAMES] * 3, 1)
WIDE = np.tile(SUMS[0], (4, 4)).astype("u2")
LAST = FRAMES.transpose(1, 2, 0)
# The advice, the file that draws it, the file that follows it, and the right counts.
RECORDINGS = [
    ("-v7.3", lambda: matlab(LAST), lambda: matlab_73(LAST), SUMS),
    ("-v7.3", lambda: matlab(LAST, do_compression=True), lambda: matlab_73(LAST), SUMS),
    ("-v7.3", lambda: matlab(WIDE, format="4"), lambda: matlab_73(WIDE), WIDE[None]),
    ("save it as .npy", lambda: npz(WIDE[None]), lambda: npy(WIDE[None]), WIDE[None]),
    (
        "as a full array",
        lambda: matlab(scipy.sparse.csc_array(FRAMES[0] > 0)),
        lambda: matlab(FRAMES[0] > 0),
        FRAMES[:1],
    ),
    (
        "in smaller chunks",
        lambda: hdf5(FRAMES, FRAMES.shape),
        lambda: hdf5(FRAMES, (2, 24, 40)),
        SUMS,
    ),
    (
        "save it as unsigned",
        lambda: hdf5((9 * SUMS).astype("i1"), _Unsigned="true"),
        lambda: hdf5((9 * SUMS).astype("u2"), _Unsigned="true"),
        9 * SUMS,
    ),
    ("save them as TIFF pages", animation, lambda: tiff(FRAMES > 0), SUMS),
    ("or in a folder", animation, pictures, SUMS),
    ("save it uncompressed", lambda: tiff(FRAMES, **ONE_PAGE), lambda: tiff(FRAMES), SUMS),
    (
        "a page for each frame",
        lambda: tiff(FRAMES, **ONE_PAGE),
        lambda: tiff(FRAMES, compression="zlib"),
        SUMS,
    ),
    (
        "several stacks; save each in a file",
        ending_in_one_page,
        lambda: tiff(FRAMES, truncate=True),
        SUMS,
    ),
    (
        "stacks of colors; save each in a file",
        lambda: tiff(COLORS, COLORS, metadata={"axes": "TCYX"}),
        lambda: tiff(COLORS, metadata={"axes": "TCYX"}),
        COLORS.sum(0),
    ),
]


@pytest.mark.parametrize(
    ("words", "wrong", "advised", "right"), RECORDINGS, ids=[r[0] for r in RECORDINGS]
)
def test_a_recording_saved_as_advised_is_read(advises, monkeypatch, words, wrong, advised, right):
    monkeypatch.setattr(arrays, "_MAX_DECODED", LIMIT)
    with advises(words):
        read(Path(wrong()))
    assert np.array_equal(read(Path(advised())).values, right)


BANDS, SMALL = LEVELS.transpose(2, 0, 1), LEVELS[:10, :12]
INFRARED = np.tile(SMALL, 2).astype("f4")  # Its visible bands alone are within the limit.
SCENES = [
    ("a spectral scene as .npy", lambda: matlab(INFRARED), lambda: npy(INFRARED)),
    ("save it as .npy", lambda: matlab_73(INFRARED), lambda: npy(INFRARED)),
    ("save it as .npy", lambda: hdf5(INFRARED), lambda: npy(INFRARED)),
    ("crop it", lambda: npy(LEVELS), lambda: npy(SMALL)),
    ("crop it", lambda: tiff(BANDS.astype("u2")), lambda: tiff(BANDS[:, :10, :12].astype("u2"))),
    (
        "each scene as a file of its own",
        lambda: tiff(np.stack([BANDS[:, :10, :12]] * 2)),
        lambda: tiff(BANDS[:, :10, :12]),
    ),
]


@pytest.mark.parametrize(("words", "wrong", "advised"), SCENES, ids=[row[0] for row in SCENES])
def test_a_scene_saved_as_advised_is_read(advises, monkeypatch, words, wrong, advised):
    monkeypatch.setattr(arrays, "_MAX_DECODED", LIMIT)
    bands = "400:1010:10" if ".npy" in words else "400:700:10"
    with advises(words):
        qiscfa.read_spectral_scene(wrong(), bands, white_level=255)
    scene = qiscfa.read_spectral_scene(advised(), bands, white_level=255)
    np.testing.assert_allclose(scene.permute(1, 2, 0), SMALL / 255, atol=1e-6)


@pytest.mark.parametrize(
    ("words", "load", "chosen"),
    [
        ("name the red, green and blue ones", qiscfa.load_sensitivities, "c,b,a"),
        ("pick one", lambda path: torch.from_numpy(measured_photons(path, np.array([450.0]))), "a"),
    ],
)
def test_the_curves_that_are_given_as_an_example_are_read(advises, words, load, chosen):
    table = write_datasheet(Path("in"), "BGRN").with_name("qe.csv")
    table.write_text(table.read_text().replace("B,G,R,N", "a,b,c,d"))
    with advises(words) as caught:
        load(table)
    example = re.search('as in "(.+?)"', str(caught.value))[1]
    torch.testing.assert_close(load(example), load(f"{table}:{chosen}"))


def test_the_camera_that_is_given_as_an_example_is_read(advises):
    write_camspec("in/db.txt")
    with advises("name one after a colon") as caught:
        qiscfa.load_sensitivities("in/db.txt")
    example = re.search("as in '(.+?)'", str(caught.value))[1]
    torch.testing.assert_close(
        qiscfa.load_sensitivities(example), qiscfa.load_sensitivities("in/db.txt:Acme")
    )


@pytest.mark.parametrize(
    ("words", "wrong", "advised", "right"),
    [
        ("leave out the lines of backticks", "```toml\na = 1\n```", "a = 1", 1),
        ("as key = value", "a: 1", "a = 1", 1),
        ("start a comment with #", "// One\na = 1", "# One\na = 1", 1),
        ("give the key a value", "a =", "a = 1", 1),
        ("forward slashes", r'a = "data\qe.csv"', 'a = "data/qe.csv"', "data/qe.csv"),
        ("square brackets", "a = 1, 2", "a = [1, 2]", [1, 2]),
        ("a decimal point and no separators", "a = 1,5", "a = 1.5", 1.5),
        ("a digit on each side", "a = .5", "a = 0.5", 0.5),
        ("write a fraction", "a = 80%", "a = 0.8", 0.8),
        ("the number alone", "a = 2 um", "a = 2", 2),
        ("put text in quotes", "a = qe.csv", 'a = "qe.csv"', "qe.csv"),
        ("keep one", "a = 1\na = 2", "a = 2", 2),
    ],
)
def test_a_datasheets_line_is_read_once_it_is_mended(advises, words, wrong, advised, right):
    with advises(words):
        parse_toml("sheet.toml", wrong)
    assert parse_toml("sheet.toml", advised) == {"a": right}
