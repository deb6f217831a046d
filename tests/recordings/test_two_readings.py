"""A file with two readings is refused, and the flags that the message names give the right one."""

import ast
import re

import h5py
import numpy as np
import pytest
import scipy.io

from qiscfa import InputError
from qiscfa.errors import InputWarning
from tests.support.recordings import ARRAY_WRITERS, read, scene_frames, write_tiff

pytestmark = pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")

FRAMES = scene_frames(30, 24, 40)
SUMS = FRAMES.sum(0)[None]
PACKED = np.packbits(FRAMES, 2)
DARK = np.random.default_rng(1).random((24, 40))
BYTES = np.random.default_rng(2).integers(0, 200, (4, 24, 40), np.uint8)  # Pictures of counts.


def advised(message, *names):
    """The keywords of these names, with the first value that the message spells for each."""
    found = {name: re.search(rf"`{name}=([^`]+)`", str(message))[1] for name in names}
    return {name: ast.literal_eval(value) for name, value in found.items()}


def refusal_of(source, **flags):
    with pytest.raises(InputError) as caught:
        read(source, **flags)
    return str(caught.value)


def cells(members):
    array = np.empty((1, len(members)), object)
    for number, member in enumerate(members):
        array[0, number] = member
    return array


def save_matlab(path, **variables):
    scipy.io.savemat(path, variables, do_compression=True)


def save_matlab_73(path, **variables):
    """A cell array, or a field of a struct array, is a data set of references."""

    def put(group, name, value, kind="cell"):
        if isinstance(value, dict):
            for field, member in value.items():
                put(group.require_group(name), field, member)
        elif value.dtype.names:
            for field in value.dtype.names:
                put(group.require_group(name), field, value[field], "")
        elif value.dtype == object:
            hidden = group.file.require_group("#refs#")
            targets = [put(hidden, str(len(hidden)), member).ref for member in value.flat]
            data = group.create_dataset(name, data=targets, dtype=h5py.ref_dtype)
            data.attrs["MATLAB_class"] = np.bytes_(kind)
        else:
            group[name] = value.T.astype(np.uint8) if value.dtype == bool else value.T
            kind = "logical" if value.dtype == bool else "double"
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


NESTED = {
    "imbs": cells(FRAMES),
    "imbs/frames": {"frames": FRAMES.transpose(1, 2, 0)},
    "imbs/cells": {"cells": cells(FRAMES.astype(np.uint8))},
    "imbs/frame": np.array([[(frame,) for frame in FRAMES]], [("frame", object)]),
    "imbs{1}": cells([FRAMES.transpose(1, 2, 0)]),
}


@pytest.mark.parametrize("save", [save_matlab, save_matlab_73])
@pytest.mark.parametrize("name", NESTED)
def test_a_dark_count_map_is_not_taken_for_the_frames_beside_it(tmp_path, save, name):
    save(path := tmp_path / "a.mat", imbs=NESTED[name], dcr=DARK)
    assert set(refusal_of(path).split("one of ")[1].split(", ")) == {name, "dcr"}
    recording = read(path, variable=name.replace("/", "."))
    assert np.array_equal(recording.values, SUMS)
    assert recording.frames == 30
    save(path, imbs=NESTED[name])
    assert np.array_equal(read(path, frame_range="3:12").values[0], FRAMES[3:12].sum(0))


def test_cells_of_frames_in_color_or_of_several_types(tmp_path):
    color = np.stack([FRAMES, ~FRAMES, FRAMES], -1)
    save_matlab(path := tmp_path / "a.mat", imbs=cells([color[0].astype(float), *color[1:]]))
    assert np.array_equal(read(path).values, color.sum(0).transpose(2, 0, 1))


def test_settings_in_a_struct_do_not_hide_the_recording(tmp_path):
    path, cube = tmp_path / "a.mat", FRAMES.transpose(1, 2, 0)
    save_matlab(path, cube=cube, camera={"matrix": np.eye(3), "name": "spad"})
    assert np.array_equal(read(path).values, SUMS)
    save_matlab(path, cube=cube, camera={"dcr": DARK})
    with pytest.warns(InputWarning, match="to read camera/dcr instead"):
        assert np.array_equal(read(path).values, SUMS)


@pytest.mark.parametrize("kind", ["list", "pickle", "events"])
def test_frames_that_cannot_be_read_are_not_passed_over(tmp_path, kind):
    if kind == "events":
        with h5py.File(path := tmp_path / "a.h5", "w") as file:
            file["dcr"], file["bits"] = DARK, np.zeros(99, [("t", "u4"), ("pixel", "u2")])
    else:
        bits = PACKED.ravel() if kind == "list" else cells(FRAMES)[0]
        np.savez(path := tmp_path / "a.npz", dcr=DARK, bits=bits)
    message = refusal_of(path)
    assert "holds bits, which cannot be read" in message
    assert "`variable" in message
    assert np.array_equal(read(path, variable="dcr").values[0], DARK)


@pytest.mark.parametrize("container", ["npy", "npz", "hdf5"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)], ids=["first", "last"])
def test_bytes_with_a_channel_axis_are_a_picture_or_a_cube(tmp_path, container, channels, order):
    stored = BYTES[:channels].transpose(order)
    path = ARRAY_WRITERS[container](tmp_path / "a", stored)
    as_picture, as_cube = refusal_of(path).split(" or ")
    assert np.array_equal(read(path, **advised(as_picture, "axes")).values, BYTES[:channels])
    cube = read(path, **advised(as_cube, "packed", "axes"))
    assert np.array_equal(cube.values[0], np.unpackbits(stored, 2).sum(0))


def test_a_sensor_32_pixels_wide_is_still_read():
    stored = BYTES.transpose(1, 2, 0)
    with pytest.warns(InputWarning, match="one picture of 24x40") as notes:
        assert np.array_equal(read(stored).values[0], np.unpackbits(stored, 2).sum(0))
    flags = advised(str(notes[0].message).split("may be")[1], "axes")
    assert np.array_equal(read(stored, **flags).values, BYTES)


@pytest.mark.parametrize(
    ("picture", "flags"),
    [
        *((BYTES[0], {flag: 255}) for flag in ("frames", "white_level")),
        (BYTES[0], {"shape": "24x40"}),
        (BYTES[0], {"packed": False}),
        (BYTES[0].astype(np.int8), {}),
        (FRAMES[0], {}),
        (FRAMES[0].astype(np.uint8), {}),
    ],
)
def test_a_single_channel_that_cannot_be_packed_bits(picture, flags):
    assert np.array_equal(read(picture[..., None], **flags).values[0], picture)


def test_a_moving_photoncube_in_an_archive_needs_no_flag(tmp_path):
    flicker = FRAMES & (np.arange(30) % 3 > 0)[:, None, None]
    path = ARRAY_WRITERS["npz"](tmp_path / "a", np.packbits(flicker, 2))
    assert np.array_equal(read(path).values[0], flicker.sum(0))


@pytest.mark.parametrize("end", ["header", "trailer"])
@pytest.mark.parametrize(
    ("content", "flags", "right"),
    [
        (np.packbits(FRAMES, 2, "little"), {"bit_order": "little"}, SUMS),
        (FRAMES, {"packed": False}, SUMS),
        (SUMS.astype("<u2"), {}, SUMS),
    ],
    ids=["packed", "unpacked", "mosaic"],
)
def test_extra_bytes_at_either_end(tmp_path, end, content, flags, right):
    pieces = [b"\1\x20\1", content.tobytes()]
    (path := tmp_path / "a.bin").write_bytes(b"".join(pieces[:: 1 if end == "header" else -1]))
    for partly in ({}, {end: 1}):
        advice = advised(refusal_of(path, shape="24x40", **flags, **partly), end)
        assert np.array_equal(read(path, shape="24x40", **flags, **advice).values, right)


def test_a_header_before_a_known_sensors_frames_and_trailer(tmp_path):
    frames = scene_frames(2, 512, 512)
    (path := tmp_path / "a.bin").write_bytes(b"abc" + np.packbits(frames).tobytes() + b"DONE")
    assert np.array_equal(read(path, layout="spad512", header=3).values[0], frames.sum(0))


def _headerless(stem, array):
    array.tofile(stem.with_suffix(".bin"))
    return stem.with_suffix(".bin")


NPY, SIZE = ARRAY_WRITERS["npy"], {"shape": "24x40"}
COLOR = np.stack([FRAMES] * 3)
FAINT = np.eye(24, 40, dtype=np.uint8)[None].repeat(2, 0)
LAST_BITS = FRAMES.astype(np.uint8)
PADDED = np.pad(SUMS.astype("<u2"), [(0, 0), (0, 0), (0, 4)])
# The writer and its array, the flags at first, the flags that the message adds, and the values.
ADVICE = [
    (NPY, COLOR.transpose(1, 0, 2, 3), {}, {"axes": "tchw"}, COLOR.sum(1)),
    (ARRAY_WRITERS["hdf5"], COLOR.transpose(2, 3, 0, 1), {}, {"axes": "hwct"}, COLOR.sum(1)),
    (NPY, COLOR[:, 0].transpose(1, 2, 0), {}, {"axes": "hwc"}, COLOR[:, 0]),
    (NPY, BYTES[:1, ..., None], {}, {"packed": False, "frames": 255}, BYTES[:1]),
    (NPY, FAINT, {}, {"packed": False}, 2 * FAINT[:1]),
    (NPY, LAST_BITS, {"bit_order": "big"}, {"packed": True}, np.kron(SUMS, [0] * 7 + [1])),
    (NPY, PACKED, {"packed": False}, {"packed": True}, SUMS),
    (NPY, PACKED, {"frames": 9}, {"frame_range": ":9", "frames": None}, FRAMES[None, :9].sum(1)),
    (NPY, BYTES.astype("u2"), {}, {"frames": 255}, BYTES.sum(0)[None]),
    (NPY, BYTES, {"frames": 255}, {"packed": False}, BYTES.sum(0)[None]),
    (NPY, PACKED.transpose(1, 2, 0), {"axes": "hwt"}, {"packed_axis": "w"}, SUMS),
    (write_tiff, PACKED, {"axes": "thw"}, {"packed": True}, SUMS),
    (_headerless, SUMS.astype("<u2"), {}, SIZE, SUMS),
    (_headerless, PADDED, SIZE, {"stride": 88}, SUMS),
    (_headerless, FRAMES, SIZE, {"packed": False}, SUMS),
    (_headerless, PACKED, SIZE, {"bit_order": "big"}, SUMS),
    (_headerless, PACKED, SIZE | {"packed": True}, {"bit_order": "big"}, SUMS),
]


@pytest.mark.parametrize(("write", "stored", "flags", "added", "right"), ADVICE)
def test_advice_gives_the_values(tmp_path, write, stored, flags, added, right):
    path = write(tmp_path / "a", stored)
    message = refusal_of(path, **flags)
    assert all(f"`{name}" in message for name in added if added[name] is not None), message
    assert np.array_equal(read(path, **flags | added).values, right)


def test_advice_on_the_files_themselves(tmp_path):
    misnamed = write_tiff(tmp_path / "a", FRAMES).rename(tmp_path / "a.png")
    assert "rename it to end in .tif" in refusal_of(misnamed)
    assert np.array_equal(read(misnamed.rename(tmp_path / "a.tif")).values, SUMS)
    parts = [NPY(tmp_path / "1", PACKED[:20]), NPY(tmp_path / "2", PACKED[20:])]
    assert "give the cube's files" in refusal_of(tmp_path)
    assert np.array_equal(read(parts).values, SUMS)


@pytest.mark.parametrize("name", ["plasma_ball", "rotating_mandrill"])
def test_real_photoncubes_need_no_flag(data, name):
    if not (path := data / "spad" / f"{name}.npz").exists():
        pytest.skip(f"{path} is missing")
    with np.load(path) as archive:
        counts = np.unpackbits(archive["cube"][:20], 2).sum(0)
    assert np.array_equal(read(path, frame_range=":20").values[0], counts)
