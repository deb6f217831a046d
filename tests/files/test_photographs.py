"""Netpbm files, animations, white levels, and the files of a folder that are not read."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin

from qiscfa import InputError, find_images, read_image, write_image
from qiscfa.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")

RGB = np.random.default_rng(0).integers(256, size=(6, 9, 3), dtype=np.uint8)


def levels(path, white=255, **options):
    return (read_image(path, **options) * white).round().movedim(0, -1).numpy()


@pytest.fixture
def tiff(tmp_path):
    def write(pixels):
        tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb" if pixels.ndim > 2 else None)
        return tmp_path / "a.tif"

    return write


@pytest.mark.parametrize("magic", ["P2", "P3", "P5", "P6"])
@given(
    maxval=st.sampled_from([1, 100, 255, 256, 1023, 4095, 65535]),
    gap=st.sampled_from([" ", "\n", "\t \n", "# 7 7\n", "\n# a\n\n # b\n"]),
    shape=st.tuples(st.integers(1, 4), st.integers(1, 4)),
)
def test_netpbm_of_any_maxval(tmp_path_factory, magic, maxval, gap, shape):
    channels = 3 if magic in ("P3", "P6") else 1
    values = np.random.default_rng(maxval).integers(maxval + 1, size=(*shape, channels))
    values[-1, -1] = maxval
    if magic in ("P2", "P3"):
        body = " ".join(map(str, values.flat)).encode()
    else:
        body = values.astype(">u2" if maxval > 255 else "u1").tobytes()
    path = tmp_path_factory.mktemp("netpbm") / "a.pnm"
    path.write_bytes(f"{magic}{gap}{shape[1]}{gap}{shape[0]}{gap}{maxval}\n".encode() + body)
    assert np.array_equal(levels(path, maxval), np.broadcast_to(values, (*shape, 3)))


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (b"P5 2 1 255\n\n ", [10, 32]),
        (b"P5\r\n2 1\r\n255\r\n\x01\x02", [1, 2]),
        (b"P4 3 1\n\xa0", [0, 255, 0]),
        (b"P1 3 1\n101", [0, 255, 0]),
    ],
)
def test_netpbm_by_hand(tmp_path, content, row):
    (tmp_path / "a.pnm").write_bytes(content)
    assert levels(tmp_path / "a.pnm")[0, :, 0].tolist() == row


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P6 2 2 255\n12345", "too few values"),
        (b"P2 2 2 255\n1 2 3", "too few values"),
        (b"P5 2 1 100\n\x00\xff", "above its maxval"),
        (b"P2 2 1 255\n1 300", "above its maxval"),
        (b"P5 0 1 255\n", "size or maxval of 0"),
        (b"P6 2 2\n", "lacks the size or the maxval"),
        (b"P5 99999 99999 255\n", "over the limit"),
    ],
)
def test_bad_netpbm_names_the_cause(tmp_path, content, cause):
    (tmp_path / "a.pnm").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_image(tmp_path / "a.pnm")


@pytest.mark.parametrize("name", ["a.png", "a.webp", "a.ppm"])
def test_an_animation_gives_its_first_frame_and_a_note(tmp_path, name):
    path, (first, second) = tmp_path / name, map(Image.fromarray, (RGB, ~RGB))
    if name == "a.ppm":
        path.write_bytes(b"".join(b"P6 9 6 255\n" + each.tobytes() for each in (first, second)))
    else:
        first.save(path, save_all=True, append_images=[second], lossless=True)
    with pytest.warns(InputWarning, match="holds 2 images, and only the first"):
        assert (levels(path) == RGB).all()


def test_a_jpeg_with_a_preview_is_its_main_picture(tmp_path):
    main = Image.fromarray(RGB)
    main.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[main.resize((3, 2))])
    main.save(tmp_path / "b.jpg")
    assert read_image(tmp_path / "a.jpg").equal(read_image(tmp_path / "b.jpg"))


@pytest.mark.parametrize("kind", ["float16", "float32", "float64", "int16", "int32"])
def test_levels_without_a_white_need_one(tiff, kind):
    path = tiff(np.array([[3, 51, 255]], kind))
    with pytest.raises(InputError, match=r"a\.tif holds .* from 3 to 255.*white_level="):
        read_image(path)
    assert read_image(path, white_level=255)[0, 0].tolist() == pytest.approx([3 / 255, 0.2, 1])


def test_twelve_bits_in_sixteen(tiff):
    path = tiff(RGB * np.uint16(16))
    with pytest.warns(InputWarning, match="12-bit data, whose white is 4095"):
        assert (levels(path, 65535) == RGB * 16.0).all()
    assert (levels(path, 4095, white_level=4095) == RGB * 16.0).all()


def test_overshoot_is_kept_unless_white_is_stated(tiff):
    path = tiff(np.array([[-0.125, 0.5, 1.25]], np.float32))
    with pytest.warns(InputWarning, match="from -0.125 to 1.25"):
        assert read_image(path)[0, 0].tolist() == [-0.125, 0.5, 1.25]
    with pytest.warns(InputWarning, match=r"clipped to \[0, 1\]"):
        assert read_image(path, white_level=1)[0, 0].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("pixels", "white", "cause"),
    [
        (np.array([[-1.0, 1.0]]), None, "from -1 to 1, but light is not negative"),
        (np.array([[-1.0, 1.0]]), 1, "light is not negative"),
        (np.array([[0.0, np.nan, np.inf]]), 1, "NaN or infinity, in 2 of 3"),
        (np.array([[0.0, 1e300]]), None, r"to 1e\+300"),
        (RGB, 4095, "no value above 255"),
        (RGB * np.uint16(257), 255, "most of them above the white level"),
        (RGB, 0, "above 0"),
    ],
)
def test_values_that_no_white_level_mends(tiff, pixels, white, cause):
    with pytest.raises(InputError, match=cause):
        read_image(tiff(pixels), white_level=white)


def test_a_folder_names_the_images_that_it_leaves_out(tmp_path):
    for name in ("a.gif", "b.HEIC", "c.jxl", "d.NEF", "notes.txt"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"holds no images.*a\.gif, b\.HEIC, c\.jxl, d\.NEF$"):
        find_images(tmp_path)
    (tmp_path / "e.ppm").touch()
    with pytest.warns(InputWarning, match=r"a\.gif, b\.HEIC, c\.jxl, d\.NEF$"):
        assert find_images(tmp_path) == [tmp_path / "e.ppm"]


def test_sound_files_that_are_not_read_are_not_called_damaged(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.gif")
    deep = imagecodecs.jpeg8_encode(RGB * np.uint16(16), bitspersample=12)
    (tmp_path / "twelve.jpg").write_bytes(deep)
    text = PngImagePlugin.PngInfo()
    text.add_text("comment", "a" * 2**21, zip=True)
    Image.fromarray(RGB).save(tmp_path / "wordy.png", pnginfo=text)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=path.name) as refusal:
            read_image(path)
        assert "is damaged" not in str(refusal.value)


def test_a_format_that_is_only_read_is_not_written(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_image(torch.zeros(3, 2, 2), tmp_path / "a.pgm")
