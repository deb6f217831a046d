"""MATLAB and HDF5 files, as SciPy and h5py write them."""

import contextlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from qiscfa.errors import InputError, InputWarning
from qiscfa.files.lazy_arrays import whole
from qiscfa.files.matlab_hdf5 import open_hdf5, open_matlab

BLOCK = np.arange(24).reshape(2, 3, 4)


def cell_array(*members):
    cells = np.empty(len(members), object)
    cells[:] = members
    return cells


def nested_variables():
    return {
        "dark": BLOCK[0].astype("u2"),
        "frames": cell_array(BLOCK > 5, BLOCK[1] / 2),
        "camera": {"qe": BLOCK.astype("f4"), "names": cell_array("red", "grün")},
        "runs": np.array([(1.0,), (2.0,)], [("gain", object)]),
        "rows": np.array(["ab", "c"]),
    }


def read_all(path):
    with open_matlab(path) as arrays:
        found = arrays.contents()
        return found, {name: whole(arrays.read(name)[0]) for name in found.shapes}


@pytest.mark.parametrize("compressed", [False, True])
def test_every_class_of_numbers_keeps_its_values_and_type(tmp_path, compressed):
    kinds = ("?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c16")
    saved = {f"a{number}": BLOCK.astype(kind) for number, kind in enumerate(kinds)}
    savemat(tmp_path / "a.mat", saved, do_compression=compressed)
    _, arrays = read_all(tmp_path / "a.mat")
    for name, array in saved.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)


def test_version_4_is_read(tmp_path):
    savemat(tmp_path / "a.mat", {"data": BLOCK[0] / 2, "name": "red"}, format="4")
    found, arrays = read_all(tmp_path / "a.mat")
    assert found.texts == {"name": ["red"]}
    np.testing.assert_array_equal(arrays["data"], BLOCK[0] / 2)


def test_cells_and_structs_are_reached(tmp_path):
    savemat(tmp_path / "a.mat", nested_variables(), do_compression=True)
    found, arrays = read_all(tmp_path / "a.mat")
    assert found.cells["frames"] == ["frames{1}", "frames{2}"]
    assert found.texts == {
        "camera/names{1}": ["red"],
        "camera/names{2}": ["grün"],
        "rows": ["ab", "c"],
    }
    np.testing.assert_array_equal(arrays["frames{1}"], BLOCK > 5, strict=True)
    np.testing.assert_array_equal(arrays["camera/qe"], BLOCK)
    assert arrays["runs(2)/gain"].item() == 2


def test_cells_of_version_73_are_reached(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["#refs#/a"], file["#refs#/b"] = BLOCK.T, np.array([[ord("h")], [ord("i")]], "u2")
        members = [[file["#refs#/a"].ref], [file["#refs#/b"].ref]]
        file.create_dataset("c", data=members, dtype=h5py.ref_dtype)
        for name, kind in {"#refs#/a": b"int64", "#refs#/b": b"char", "c": b"cell"}.items():
            file[name].attrs["MATLAB_class"] = kind
    found, arrays = read_all(tmp_path / "a.mat")
    assert found == ({"c{1}": (2, 3, 4)}, {"c": ["c{1}", "c{2}"]}, {"c{2}": ["hi"]}, {})
    np.testing.assert_array_equal(arrays["c{1}"], BLOCK)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_file_gives_a_message(tmp_path, compressed):
    path = tmp_path / "a.mat"
    savemat(path, nested_variables(), do_compression=compressed)
    intact, random, read = np.fromfile(path, "u1"), np.random.default_rng(0), 0
    for _ in range(300):
        damaged = intact.copy()
        damaged[random.integers(124, len(intact), 3)] = random.integers(256, size=3)
        damaged.tofile(path)
        with contextlib.suppress(InputError):
            read += bool(read_all(path))
    assert read < (5 if compressed else 250)  # Only compressed variables have a checksum.
    intact[:-9].tofile(path)
    with pytest.raises(InputError, match="truncated"):
        read_all(path)


def test_hdf5_data_sets_are_calibrated_as_they_are_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("scaled", data=BLOCK).attrs.update(scale_factor=2, add_offset=1)
        file.create_dataset("filled", data=BLOCK).attrs["_FillValue"] = 23
        layout = h5py.VirtualLayout((4,), "u1")
        layout[:] = h5py.VirtualSource("gone.h5", "data", (4,))
        file.create_virtual_dataset("virtual", layout)
    with open_hdf5(tmp_path / "a.h5") as arrays:
        np.testing.assert_array_equal(whole(arrays.read("scaled")[0]), 2 * BLOCK + 1)
        with pytest.warns(InputWarning, match="without data"):
            np.testing.assert_array_equal(whole(arrays.read("filled")[0]), BLOCK % 23, strict=True)
        with pytest.raises(InputError, match=r"gone\.h5, which is missing"):
            arrays.read("virtual")
