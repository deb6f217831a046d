"""OpenEXR, Radiance and PFM files, and other files that hold linear light."""

import contextlib
import struct
import warnings

import numpy as np
import OpenEXR
import pytest
import tifffile
import torch

from qiscfa import InputError, find_images, read_image, write_image
from qiscfa.datasets.crops import CropDataset
from qiscfa.errors import InputWarning
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.files.images import halved

pytestmark = pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")

# Each pixel has one exponent and three mantissas, so all formats hold it exactly.
_RANDOM = np.random.default_rng(0)
MANTISSAS, EXPONENTS = _RANDOM.integers(128, 256, (6, 9, 3)), _RANDOM.integers(-6, 5, (6, 9, 1))
LIGHT = (MANTISSAS * 2.0 ** (EXPONENTS - 8)).astype(np.float32)
RGBE = np.concatenate([MANTISSAS, EXPONENTS + 128], -1).astype(np.uint8)
ACES = (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767)
# Linear ACES 2065-1 to Rec. 709, as published with the ACES transforms.
ACES_TO_SRGB = [
    [2.52169, -1.13413, -0.38756],
    [-0.27648, 1.37272, -0.09624],
    [-0.01538, -0.15298, 1.16835],
]
XYZ_TO_SRGB = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]


def exr(path, pixels=LIGHT, names="RGB", **header):
    planes = {name: pixels[..., index].copy() for index, name in enumerate(names)}
    OpenEXR.File(header, planes).write(str(path))
    return path


def radiance(path, lines="", size="-Y 6 +X 9", pixels=RGBE):
    path.write_bytes(f"#?RADIANCE\n{lines}\n{size}\n".encode() + pixels.tobytes())
    return path


def pfm(path, pixels=LIGHT, scale=-1.0):
    height, width, bands = pixels.shape
    header = f"P{'F' if bands == 3 else 'f'}\n{width} {height}\n{scale}\n".encode()
    path.write_bytes(header + pixels[::-1].astype("<f4" if scale < 0 else ">f4").tobytes())
    return path


WRITERS = {"a.exr": exr, "a.hdr": radiance, "a.pfm": pfm}


def pixels_of(path, **keywords):
    return read_image(path, **keywords).permute(1, 2, 0).numpy()


def window(left, top, right, bottom):
    return np.array([left, top], np.int32), np.array([right, bottom], np.int32)


@pytest.mark.parametrize("name", WRITERS)
def test_light_is_read_as_stored_with_its_highlights(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    assert LIGHT.max() > 10
    assert np.array_equal(pixels_of(path), LIGHT)
    assert np.array_equal(pixels_of(path, linear=True), LIGHT)
    assert np.array_equal(pixels_of(path, white_level=4), LIGHT / 4)
    with pytest.warns(InputWarning, match="encoded as sRGB"):
        for_a_preset = ScoringConfig().prepare(path).permute(1, 2, 0)
    assert np.allclose(for_a_preset, 1.055 * LIGHT ** (1 / 2.4) - 0.055)
    with pytest.raises(InputError, match="holds linear light"):
        read_image(path, encoding="srgb")


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_one_message_and_prints_nothing(tmp_path, name, capfd):
    path = WRITERS[name](tmp_path / name)
    content, random = path.read_bytes(), np.random.default_rng(1)
    for length in (5, 20, len(content) // 2, len(content) - 3):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="is damaged"):
            read_image(path)
    for place in random.integers(len(content), size=60):
        path.write_bytes(content[:place] + random.bytes(1) + content[place + 1 :])
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            assert read_image(path).isfinite().all()
    assert capfd.readouterr() == ("", "")


def test_sizes_are_limited_before_anything_is_decoded(tmp_path):
    content = exr(tmp_path / "a.exr").read_bytes()
    huge = content.replace(struct.pack("<4i", 0, 0, 8, 5), struct.pack("<4i", 0, 0, 19999, 19999))
    for header in (huge, b"#?RGBE\n\n-Y 20000 +X 20000\n", b"PF\n20000 20000\n-1\n"):
        (tmp_path / "huge").write_bytes(header)
        with pytest.raises(InputError, match="over the limit"):
            read_image(tmp_path / "huge")


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "NaN"), (np.inf, "infinity"), (-1e4, "not negative"), (1e30, "too far above")],
)
def test_values_that_are_no_light_are_refused(tmp_path, value, message):
    pixels = LIGHT.copy()
    pixels[0, 0, 0] = value
    with pytest.raises(InputError, match=message):
        read_image(exr(tmp_path / "a.exr", pixels))


def test_a_little_negative_light_is_read_as_black(tmp_path):
    pixels = LIGHT.copy()
    pixels[0, 0, 0] = -0.01
    assert np.array_equal(pixels_of(pfm(tmp_path / "a.pfm", pixels)), pixels.clip(0))
    pixels[0, 0, 0] = -20
    with pytest.warns(InputWarning, match="down to -20"):
        assert read_image(pfm(tmp_path / "a.pfm", pixels)).min() == 0


def test_a_note_gives_the_white_level_of_a_file_in_other_units(tmp_path):
    path = pfm(tmp_path / "a.pfm", np.full((4, 4, 1), 180, np.float32))
    with pytest.warns(InputWarning, match="very bright; a white of 1000 "):
        read_image(path)
    assert np.allclose(pixels_of(path, white_level=1000), 0.18)


def test_the_channels_of_an_exr(tmp_path):
    path = tmp_path / "a.exr"
    assert np.array_equal(pixels_of(exr(path, LIGHT.astype("f2"))), LIGHT)
    assert np.array_equal(pixels_of(exr(path, names="Y")), LIGHT[..., [0, 0, 0]])
    with pytest.warns(InputWarning, match="in front of black"):
        assert np.array_equal(pixels_of(exr(path, LIGHT[..., [0, 1, 2, 0]], "RGBA")), LIGHT)
    for names, message in ((["Y", "RY", "BY"], "luminance and chroma"), ("Z", "the channels Z")):
        with pytest.raises(InputError, match=message):
            read_image(exr(path, names=names))
    with pytest.raises(InputError, match="integers"):
        read_image(exr(path, MANTISSAS.astype(np.uint32)))


def test_an_exr_shows_its_display_window(tmp_path):
    windows = {"dataWindow": window(-2, 1, 6, 6), "displayWindow": window(0, 0, 4, 7)}
    expected = np.zeros((8, 5, 3), np.float32)
    expected[1:7] = LIGHT[:, 2:7]
    with pytest.warns(InputWarning, match="display window"):
        assert np.array_equal(pixels_of(exr(tmp_path / "a.exr", **windows)), expected)
    with pytest.raises(InputError, match="no pixels inside"):
        read_image(exr(tmp_path / "a.exr", **windows | {"displayWindow": window(20, 0, 24, 7)}))


def test_other_primaries_are_converted(tmp_path):
    aces = (LIGHT @ np.linalg.inv(ACES_TO_SRGB).T).astype(np.float32)
    for header in ({"chromaticities": ACES}, {"colorInteropID": "lin_ap0_scene"}):
        assert np.allclose(pixels_of(exr(tmp_path / "a.exr", aces, **header)), LIGHT, rtol=1e-3)
    with pytest.raises(InputError, match="color space 'data'"):
        read_image(exr(tmp_path / "a.exr", colorInteropID="data"))
    with pytest.raises(InputError, match="span no colors"):
        read_image(exr(tmp_path / "a.exr", chromaticities=(0.3,) * 8))
    lines = {
        f"PRIMARIES={' '.join(map(str, ACES))}\n": ACES_TO_SRGB,
        "FORMAT=32-bit_rle_xyze\n": XYZ_TO_SRGB,
    }
    for line, matrix in lines.items():
        read = pixels_of(radiance(tmp_path / "a.hdr", line))
        assert (abs(read - (LIGHT @ np.transpose(matrix)).clip(0)) < 2e-3 * LIGHT).all()


def test_radiance_s_exposures_are_undone(tmp_path):
    path = radiance(tmp_path / "a.hdr", "EXPOSURE=4\nEXPOSURE= 5e-1\nCOLORCORR=1 2 4\n")
    assert np.array_equal(pixels_of(path), LIGHT / [2, 4, 8])
    for line in ("EXPOSURE=0", "EXPOSURE=x", "COLORCORR=1", "GAMMA=2.2", "FORMAT=ascii"):
        with pytest.raises(InputError, match=f"(?i){line.partition('=')[0]}"):
            read_image(radiance(path, f"{line}\n"))


@pytest.mark.parametrize(
    ("size", "stored"),
    [
        ("+Y 6 +X 9", RGBE[::-1]),
        ("-Y 6 -X 9", RGBE[:, ::-1]),
        ("+X 9 +Y 6", np.rot90(RGBE, -1)),
        ("-X 9 -Y 6", np.rot90(RGBE)),
        ("+X 9 -Y 6", RGBE.swapaxes(0, 1)),
    ],
)
def test_radiance_s_orientations(tmp_path, size, stored):
    assert np.array_equal(pixels_of(radiance(tmp_path / "a.hdr", size=size, pixels=stored)), LIGHT)


def test_radiance_s_run_length_code(tmp_path):
    runs = np.array([2, 2, 0, 9, 137, 128, 137, 64, 137, 32, 137, 130] * 6, np.uint8)
    assert (pixels_of(radiance(tmp_path / "a.hdr", pixels=runs)) == [2, 1, 0.5]).all()


def test_a_pfm_s_byte_order_and_scale(tmp_path):
    path = tmp_path / "a.pfm"
    assert np.array_equal(pixels_of(pfm(path, scale=1.0)), LIGHT)
    with pytest.warns(InputWarning, match="scale of 2"):
        assert np.array_equal(pixels_of(pfm(path, scale=-2.0)), 2 * LIGHT)
    line_feeds = np.frombuffer(b"\n\n\x80>", "<f4").reshape(1, 1, 1)
    assert (pixels_of(pfm(path, line_feeds)) == line_feeds).all()


def test_a_folder_tells_radiance_from_envi(tmp_path):
    paths = [write(tmp_path / name) for name, write in WRITERS.items()]
    (tmp_path / "cube.hdr").write_text("ENVI\nsamples = 4\n")
    with pytest.warns(InputWarning, match=r"left out.*: cube\.hdr$"):
        assert find_images(tmp_path) == paths
    with pytest.raises(InputError, match="ENVI header"):
        read_image(tmp_path / "cube.hdr")


def test_the_encoding_of_other_files(tmp_path):
    tifffile.imwrite(gray := tmp_path / "gray.tif", np.full((4, 4), 0.18, np.float32))
    with pytest.warns(InputWarning, match="read as sRGB.*encoding"):
        assert np.allclose(pixels_of(gray, linear=True), 0.0272, atol=1e-4)
    assert np.allclose(pixels_of(gray, linear=True, encoding="srgb"), 0.0272, atol=1e-4)
    assert (ScoringConfig(encoding="linear").prepare(gray) * 255).round().max() == 118
    tifffile.imwrite(bright := tmp_path / "bright.tif", LIGHT, photometric="rgb")
    assert np.array_equal(pixels_of(bright, linear=True, encoding="linear"), LIGHT)
    write_image(torch.full((3, 4, 4), 0.4), png := tmp_path / "a.png", bits=16)
    assert np.allclose(pixels_of(png, linear=True, encoding="linear"), 0.4)
    assert np.allclose(pixels_of(png, encoding="linear", white_level=13107), 2)


def test_crops_for_training_are_clipped_at_white(tmp_path):
    for level, expected in ((0.18, 0.18), (4, 1)):
        path = pfm(tmp_path / "a.pfm", np.full((8, 8, 3), level, np.float32))
        crops = CropDataset([path], 4, linear=True).draw(2, np.random.default_rng(0))
        assert np.allclose(crops, expected, atol=1e-3)


def test_halving_keeps_a_highlight_and_draws_no_ring():
    scene = torch.full((3, 16, 16), 0.1)
    scene[:, 8, 8] = 1000
    small = halved(scene, hdr=True)
    assert small.mean() == pytest.approx(scene.mean()) and small.min() == pytest.approx(0.1)
