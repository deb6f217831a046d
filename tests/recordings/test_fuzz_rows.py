"""Headerless files. For a long search, run these with `--hypothesis-profile long`."""

import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import qiscfa
from qiscfa.errors import InputError
from qiscfa.options.recording import FileOptions
from qiscfa.recordings.read.registry import read_recording
from qiscfa.recordings.read.types import Request
from tests.support.dng import fractions, write_dng

BITS = {"raw10": 10, "raw12": 12, "uint8": 8, "uint16": 16, "uint16be": 16, "uint32": 32}
CODES = {"uint8": "B", "uint16": "<H", "uint16be": ">H", "uint32": "<I"}
SIDES = st.integers(1, 13)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("rows")


def read(folder, content, name="a.raw", **flags):
    (folder / name).unlink(missing_ok=True)  # An earlier example may still have it mapped.
    (folder / name).write_bytes(content)
    return read_recording(folder / name, Request(FileOptions(**flags)))


def pack_row(values, dtype):
    """Pixel by pixel, through strings of binary digits."""
    if dtype in CODES:
        return b"".join(struct.pack(CODES[dtype], value) for value in values)
    count = {"raw10": 4, "raw12": 2}[dtype]
    words = [
        format(value, f"0{BITS[dtype]}b") for value in [*values, *[0] * (-len(values) % count)]
    ]
    digits = []
    for start in range(0, len(words), count):
        group = words[start : start + count]
        digits += [word[:8] for word in group] + ["".join(word[8:] for word in reversed(group))]
    return bytes(int(byte, 2) for byte in digits)


def pack_bits(values, order):
    octets = ("".join(map(str, values[x : x + 8])) for x in range(0, len(values), 8))
    return bytes(int(octet if order == "big" else octet[::-1], 2) for octet in octets)


def laid_out(rows, padding, trailer):
    """The file's bytes, and the flags that it then needs."""
    flags = {"stride": len(rows[0]) + len(padding)} if padding else {}
    flags |= {"trailer": len(trailer)} if trailer else {}
    return b"".join(row + padding for row in rows) + trailer, flags


@pytest.mark.parametrize(
    ("dtype", "content", "values"),
    [("raw10", "ff008001e4", [1020, 1, 514, 7]), ("raw12", "abde fc", [0xABC, 0xDEF])],
)
def test_a_group_worked_out_by_hand(folder, dtype, content, values):
    recording = read(folder, bytes.fromhex(content), shape=f"1x{len(values)}", dtype=dtype)
    assert recording.values.tolist() == [[values]]
    assert dtype.upper() in recording.layout


@pytest.mark.parametrize("dtype", BITS)
@given(st.data(), SIDES, SIDES, st.binary(max_size=9), st.binary(max_size=9))
def test_a_frame_comes_back(folder, dtype, draws, height, width, padding, trailer):
    levels = st.integers(0, 2 ** BITS[dtype] - 1)
    values = draws.draw(arrays(np.int64, (height, width), elements=levels)).tolist()
    content, flags = laid_out([pack_row(row, dtype) for row in values], padding, trailer)
    recording = read(folder, content, shape=f"{height}x{width}", dtype=dtype, **flags)
    assert recording.values.tolist() == [values]


@pytest.mark.parametrize("storage", ["big", "little", "uint8", "uint16be"])
@given(st.data(), SIDES, SIDES, st.integers(1, 3), st.binary(max_size=9), st.binary(max_size=9))
def test_a_cube_comes_back(folder, storage, draws, frames, height, octets, padding, trailer):
    bits = draws.draw(arrays(bool, (frames, height, 8 * octets))).astype(int)
    if storage in CODES:
        pack, kind = pack_row, {"packed": False, "dtype": storage}
    else:
        pack, kind = pack_bits, {"bit_order": storage}
    rows = [pack(row, storage) for frame in bits.tolist() for row in frame]
    content, flags = laid_out(rows, padding, trailer)
    recording = read(folder, content, shape=f"{height}x{8 * octets}", **kind, **flags)
    assert (recording.frames, recording.values.tolist()) == (frames, [bits.sum(0).tolist()])


def maybe(*choices):
    return st.sampled_from([None] * len(choices) + list(choices))


NUMBERS = st.none() | st.sampled_from([1, 2, 4, 5, 8, 16]) | st.integers()
FLAGS = st.fixed_dictionaries(
    {"shape": st.sampled_from(["2x4", "1x8", "2x8", "4x2", "1x1", "0x8", "99999x99999", "x"])},
    optional={
        "dtype": maybe(*BITS, "float32", "raw14", ""),
        "stride": NUMBERS,
        "trailer": NUMBERS,
        "packed": maybe(True, False),
        "bit_order": maybe("big", "little", "middle"),
        "layout": maybe("spad512", "other"),
        "frame_range": maybe("0:1", "3:", "2:1"),
    },
)
CONTENTS = st.sampled_from([0, 1, 8, 10, 12, 16, 20, 32, 64]).flatmap(
    lambda size: st.binary(min_size=size, max_size=size)
)


@given(st.sampled_from([b"", b"", b"", b"II*\0"]), CONTENTS, FLAGS)
def test_random_bytes_and_flags_are_read_or_refused(folder, start, content, flags):
    with contextlib.suppress(InputError):
        recording = read(folder, start + content, **flags)
        assert recording.values.shape == (1, *FileOptions(**flags).shape)


@pytest.fixture(scope="module")
def small_dng(folder):
    tags = [fractions(50716, np.arange(24)), fractions(50718, (1, 1.5))]
    scene, black = np.full((3, 24, 24), 0.4), [[1, 2], [3, 4]]
    return write_dng(folder / "good.dng", scene, black=black, tags=tags).read_bytes()


@pytest.mark.filterwarnings("ignore::qiscfa.errors.InputWarning")
@given(st.lists(st.tuples(st.integers(4, 800), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_dng_with_damaged_tags_is_read_or_refused(folder, small_dng, changes):
    content = bytearray(small_dng)
    for place, byte in changes:
        content[place] = byte
    with contextlib.suppress(InputError):
        recording = read(folder, content, "a.dng")
        assert np.isfinite(recording.values).all()
        assert recording.matrix is None or np.isfinite(recording.matrix).all()


@pytest.mark.parametrize(
    ("trailer", "flags"),
    [(0, {}), (4, {}), (4, {"trailer": 4}), (7, {"trailer": 7}), (0, {"shape": "512x512"})],
)
def test_the_spad512_with_and_without_its_trailer(folder, trailer, flags):
    bits = np.random.default_rng(0).integers(0, 2, (2, 512, 512), np.uint8)
    content = np.packbits(bits).tobytes() + b"DONE..."[:trailer]
    recording = read(folder, content, layout="spad512", **flags)
    assert (recording.values[0] == bits.sum(0)).all()
    assert ("trailer" in recording.layout) == bool(trailer)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"layout": "spad512", "shape": "256x512"}, '`shape="256x512"` contradicts'),
        ({"layout": "spad512", "dtype": "uint16"}, '`dtype="uint16"` contradicts'),
        ({"layout": "spad512", "packed": False}, "`packed=False` contradicts"),
        ({"layout": "spad512", "stride": 128}, "`stride=128` contradicts"),
        ({"layout": "spad512", "trailer": 4}, "whole number of frames"),
        ({"shape": "8x8", "bit_order": "big", "packed": False}, "contradicts `packed=False`"),
        ({"shape": "8x8", "bit_order": "big", "dtype": "raw10"}, '`dtype="raw10"` contradicts'),
        ({"shape": "8x8", "packed": False, "dtype": "raw12"}, "contradicts `packed=False`"),
        ({"shape": "8x8", "stride": 15}, "at least 16"),
        ({"shape": "8x8", "trailer": 32768}, "`trailer`"),
        ({"shape": "128x200", "dtype": "raw10"}, "give `stride=256`"),
    ],
)
def test_flags_that_contradict(folder, flags, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, bytes(32768), **flags)


def test_raw10_makes_a_picture(folder):
    rows = [pack_row(row, "raw10") for row in [[600, 300] * 4, [300, 150] * 4] * 4]
    (path := folder / "frame.mipi").write_bytes(b"".join(rows))
    flags = {"shape": "8x8", "dtype": "raw10", "linear": True}
    image = qiscfa.reconstruct(path, "rggb", white_level=1023, **flags)
    np.testing.assert_allclose(image.mean((1, 2)) * 1023, [600, 300, 150], atol=0.5)
    with pytest.raises(InputError, match="`white_level`"):
        qiscfa.reconstruct(path, "rggb", **flags)
