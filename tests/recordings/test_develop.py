import json

import numpy as np
import pytest
import rawpy
import tifffile
import torch
from PIL import Image

import qiscfa
from qiscfa.colorspace import linear_to_srgb

FRAMES = 24


def flicker(height, width, frames=FRAMES):
    scene = torch.nn.functional.interpolate(
        qiscfa.read_image(qiscfa.sample_images()[0])[None], (height, width)
    )
    chance = 1 - np.exp(-2 * qiscfa.Mosaic("bayer")(scene)[0, 0].numpy())
    return np.random.default_rng(0).random((frames, height, width)) < chance


@pytest.fixture
def picture(run, tmp_path):
    """Reconstruct a file, or an array saved as one, to linear pixels."""

    def reconstruct(source, *flags, name="in.npy", cfa=("--cfa", "bayer")):
        if isinstance(source, np.ndarray):
            np.save(tmp_path / name, source) if name.endswith(".npy") else source.tofile(
                tmp_path / name
            )
            source = tmp_path / name
        result = run("reconstruct", source, *cfa, "--linear", "--out", tmp_path / "out.tif", *flags)
        assert result.code == 0, result.err
        return qiscfa.read_image(tmp_path / "out.tif")

    return reconstruct


def counted(picture, frames):
    return picture(frames.sum(0, np.uint16), "--frames", len(frames), name="counts.npy")


@pytest.mark.parametrize(
    ("store", "flags"),
    [
        (lambda f: np.packbits(f, 2), []),
        (lambda f: np.packbits(f, 2, "little"), ["--bit-order", "little"]),
        (lambda f: np.asfortranarray(np.packbits(f, 2)), []),
        (lambda f: np.packbits(f, 2)[..., None], []),
        (lambda f: f, []),
        (lambda f: f.astype(np.uint8), []),
        (lambda f: f.astype(np.float32), []),
        (lambda f: f.astype(np.uint8) * 255, ["--unpacked"]),
    ],
)
def test_npy_cubes_equal_their_counts(picture, store, flags):
    frames = flicker(21, 32, 300)
    assert picture(store(frames), *flags).equal(counted(picture, frames))
    assert picture(store(frames), *flags, "--frame-range", "3:270").equal(
        counted(picture, frames[3:270])
    )


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_visionsim_cubes_follow_their_notes(picture, tmp_path, axis):
    frames = flicker(16, 32)
    in_color = np.random.default_rng(1).random((*frames.shape, 3)) < 0.5
    in_color[:, qiscfa.load_atom("bayer").tile(8, 16).permute(1, 2, 0).bool().numpy()] = (
        frames.reshape(FRAMES, -1)
    )
    (tmp_path / "transforms.json").write_text(json.dumps({"bitpack": True, "bitpack_dim": axis}))
    assert picture(np.packbits(in_color, axis), "--frame-range", "5:").equal(
        counted(picture, frames[5:])
    )


@pytest.mark.parametrize(
    ("height", "order", "flags"),
    [
        (512, "big", "--layout spad512"),
        (256, "little", "--layout swissspad2"),
        (16, "little", "--shape 16x512 --bit-order little"),
    ],
)
def test_headerless_cubes_equal_their_counts(picture, height, order, flags):
    frames = flicker(height, 512, 6)
    assert picture(np.packbits(frames, 2, order), *flags.split(), name="in.bin").equal(
        counted(picture, frames)
    )


def test_counts_in_pictures(picture, tmp_path):
    frames = flicker(20, 24)
    tifffile.imwrite(tmp_path / "a.tif", frames.sum(0, np.uint16))
    Image.fromarray(frames.sum(0, np.uint16)).save(tmp_path / "a.png")
    for name in ("a.tif", "a.png"):
        assert picture(tmp_path / name, "--frames", FRAMES).equal(counted(picture, frames))


def test_offset_hot_pixels_and_white_balance(picture, tmp_path):
    color = torch.tensor([0.2, 0.5, 0.3])[:, None, None]
    raw = 64 + 1000 * qiscfa.Mosaic("xtrans")(color.expand(1, 3, 30, 30))[0, 0, 1:, 2:].numpy()
    raw[[3, 10, 10], [4, 11, 12]] = 1064
    np.save(tmp_path / "hot.npy", raw == 1064)
    flags = [
        "--white-level",
        1064,
        "--black-level",
        64,
        "--offset",
        "1,2",
        "--hot-pixels",
        tmp_path / "hot.npy",
    ]
    assert (picture(raw, *flags, cfa=("--cfa", "xtrans")) - color).abs().max() < 2e-3
    assert (
        picture(raw, *flags, "--white-balance", "auto", cfa=("--cfa", "xtrans")) - 0.5
    ).abs().max() < 2e-3


def test_it_says_how_many_pixels_it_filled_and_the_size_of_a_crop(run, tmp_path):
    np.save(tmp_path / "counts.npy", np.full((20, 24), 30))
    np.save(tmp_path / "hot.npy", np.eye(20, 24))
    flags = "--cfa", "bayer", "--frames", 99, "--hot-pixels", tmp_path / "hot.npy", "--crop", "4:,:"
    printed = run("reconstruct", tmp_path / "counts.npy", *flags, "--out", tmp_path / "a.png").out
    assert "Filled 16 bad pixels" in printed
    assert "(16x24 pixels)" in printed


def test_a_simulated_cube_gives_its_scene_back(run, folder, tmp_path):
    flags = ["--cfa", "condat", "--frames", 200, "--linear", "--cube", "--out", tmp_path, "--json"]
    cube = run("simulate", folder / "0.png", *flags).json["results"][0]["files"]["cube"]
    assert (np.load(cube).shape, np.load(cube).dtype) == ((200, 48, 8), np.uint8)
    run("reconstruct", cube, "--cfa", "condat", "--out", tmp_path / "back.png")
    target = linear_to_srgb(
        qiscfa.Optics(3)(qiscfa.read_image(folder / "0.png", linear=True)[None])
    )
    assert qiscfa.cpsnr(qiscfa.read_image(tmp_path / "back.png")[None], target) > 28


def test_a_dng_agrees_with_rawpy_on_flat_patches(picture, data):
    with rawpy.imread(str(data / "raw/colorchart.dng")) as raw:
        options = {"gamma": (1, 1), "no_auto_bright": True, "use_camera_wb": True, "output_bps": 16}
        theirs = torch.from_numpy(raw.postprocess(**options, adjust_maximum_thr=0) / 65535).permute(
            2, 0, 1
        )
    ours = picture(data / "raw/colorchart.dng", cfa=())
    our_blocks, blocks = (t.unfold(1, 32, 32).unfold(2, 32, 32).flatten(3) for t in (ours, theirs))
    means = blocks.mean(3)
    flat = ((blocks.std(3) < 0.1 * means) & (means > 0.02) & (means < 0.9)).all(0)
    assert flat.sum() > 200
    assert (our_blocks.mean(3) / means - 1)[:, flat].abs().max() < 0.02


def test_the_headerless_chart_is_rggb(picture, data):
    flags = ["--shape", "1080x1920", "--white-level", 1023, "--demosaic", "malvar"]
    path = data / "raw/chart_1920x1080_rggb_10bit.raw"
    image, values = (
        picture(path, *flags, cfa=("--cfa", "rggb")),
        np.fromfile(path, "<u2").reshape(1080, 1920),
    )
    np.testing.assert_allclose(image[0, ::2, ::2], values[::2, ::2] / 1023, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "content", "flags", "cause"),
    [
        ("a.npy", b"", "", "is empty"),
        ("a.npy", np.array([{"a": 1}]), "", "pickled"),
        ("a.npy", b"\x80\x04K\x01.", "", "not a .npy"),
        ("cut.npy", np.ones((9, 8, 8), bool), "", "truncated"),
        ("a.npy", np.full((8, 8), 1001), "", "count of 1001"),
        ("a.npy", np.zeros((9, 8, 8), np.uint8), "", "--packed or --unpacked"),
        ("a.npy", np.full((9, 8, 8), 7, np.uint8), "--unpacked", "--bits"),
        ("a.npy", np.ones((9, 8, 8), bool), "--frame-range 5:10", "9 frames"),
        ("a.bin", bytes(100), "", "--layout"),
        ("a.bin", bytes(100), "--layout spad512", "truncated"),
        ("a.bin", bytes(64), "--shape 8x8 --packed", "--bit-order"),
        ("a.raw", bytes(100), "--shape 8x8", "stated shape"),
        ("a.raw", bytes(128), "--shape 8x8", "--white-level"),
        ("a.raw", bytes(128), "--shape 90000x90000", "over the limit"),
        ("a.dng", bytes(5000), "", "not a camera raw"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(refusal, tmp_path, name, content, flags, cause):
    path = tmp_path / name
    path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    if name == "cut.npy":
        path.write_bytes(path.read_bytes()[:-9])
    assert cause in refusal(
        "reconstruct", path, "--cfa", "bayer", "--out", tmp_path / "o.png", *flags.split()
    )
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_tiff_pages_are_frames(picture, tmp_path, compression):
    frames = flicker(20, 24)
    tifffile.imwrite(tmp_path / "stack.tif", frames.astype(np.uint8), compression=compression)
    tifffile.imwrite(tmp_path / "sum.tif", frames.sum(0, np.int32), compression=compression)
    assert picture(tmp_path / "stack.tif").equal(counted(picture, frames))
    assert picture(tmp_path / "sum.tif", "--frames", FRAMES).equal(counted(picture, frames))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--gain-spread 0.1", "--hot-pixels"),
        ("--white-level 1000 --gain 2", "only auto"),
        ("--white-level 10", "far above white"),
        ("--dtype uint8", "without a header"),
        ("--bit-order little", "photon cubes"),
    ],
)
def test_flags_that_would_mislead(refusal, tmp_path, flags, cause):
    np.save(tmp_path / "a.npy", np.full((8, 8), 500))
    assert cause in refusal(
        "reconstruct",
        tmp_path / "a.npy",
        "--cfa",
        "bayer",
        "--out",
        tmp_path / "o.png",
        *flags.split(),
    )
