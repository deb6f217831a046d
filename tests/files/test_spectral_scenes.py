"""Spectral scenes of each format, written by SciPy, h5py, Pillow and Spectral Python."""

import re

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from qiscfa import InputError, read_spectral_scene
from qiscfa.errors import InputWarning
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.files.spectral.find import find_scenes

NM = np.arange(400, 701, 10)
RANGE = "400:700:10"
LEVELS = np.random.default_rng(0).integers(0, 2**16, (6, 7, 31), dtype=np.uint16)
CUBE = LEVELS / 65535

pytestmark = pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")


def read(*arguments, **keywords):
    return read_spectral_scene(*arguments, **keywords).permute(1, 2, 0).numpy()


def write_bands(folder, names):
    folder.mkdir()
    for band, name in enumerate(names):
        Image.fromarray(LEVELS[..., band]).save(folder / f"{name}.png")
    return folder


@pytest.fixture
def npy(tmp_path):
    def write(array):
        np.save(tmp_path / "scene.npy", array)
        return tmp_path / "scene.npy"

    return write


@pytest.fixture
def envi(tmp_path):
    library = pytest.importorskip("spectral.io.envi")

    def write(array, metadata, **options):
        library.save_image(str(tmp_path / "scene.hdr"), array, metadata=metadata, **options)
        return tmp_path / "scene.hdr"

    return write


def test_bands_are_ordered_by_number_and_a_preview_is_left_out(tmp_path):
    folder = write_bands(tmp_path / "toy", [f"toy_{n}" for n in range(1, 32)])
    Image.new("RGB", (7, 6), "red").save(folder / "toy_RGB.bmp")
    with pytest.warns(InputWarning, match="leaves out toy_RGB.bmp"):
        assert read(folder, RANGE) == pytest.approx(CUBE, abs=1e-6)
    assert find_scenes(tmp_path, True, True) == find_scenes(folder, True, True) == [folder]


def test_names_may_state_the_wavelengths(tmp_path):
    folder = write_bands(tmp_path / "toy", [f"toy_{nm}nm" for nm in NM])
    assert read(folder) == pytest.approx(CUBE, abs=1e-6)
    assert find_scenes(tmp_path, True, False) == [folder]


def test_a_folder_with_a_band_missing_or_unlike_the_rest_is_refused(tmp_path):
    folder = write_bands(tmp_path / "toy", range(30))
    with pytest.raises(InputError, match="30 bands, but there are 31 wavelengths"):
        read(folder, RANGE)
    Image.new("L", (7, 6)).save(folder / "30.png")
    with pytest.raises(InputError, match=r"30\.png differs in size or depth"):
        read(folder, RANGE)


def test_gray_images_without_wavelengths_stay_photographs_with_a_note(tmp_path):
    folder = write_bands(tmp_path / "toy", range(31))
    with pytest.warns(InputWarning, match="if they are the bands of one scene, give `wavelengths`"):
        assert len(find_scenes(folder, True, False)) == 31


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_band_axis_follows_from_the_shape(npy, axis):
    assert read(npy(np.moveaxis(CUBE, 2, axis)), RANGE) == pytest.approx(CUBE, abs=1e-6)


def test_an_open_band_axis_is_asked_for(npy):
    cube = np.random.default_rng(1).random((31, 5, 31))
    with pytest.raises(InputError, match="give `band_axis`"):
        read(npy(cube), RANGE)
    assert read(npy(cube), RANGE, band_axis=-1) == pytest.approx(cube, abs=1e-6)
    with pytest.raises(InputError, match="has 5 bands"):
        read(npy(cube), RANGE, band_axis=1)


def test_white_is_stated_or_noted(npy):
    with pytest.warns(InputWarning, match="states no white, so 65535 is taken"):
        assert read(npy(LEVELS), RANGE) == pytest.approx(CUBE, abs=1e-6)
    with pytest.raises(InputError, match="`white_level`"):
        read(npy(100 * CUBE), RANGE)
    assert read(npy(100 * CUBE), RANGE, white_level=100) == pytest.approx(CUBE, abs=1e-6)


def test_matlab_with_its_own_wavelengths_beside_other_arrays(tmp_path):
    path, falling = tmp_path / "scene.mat", CUBE[..., ::-1]
    savemat(path, {"cube": falling, "rgb": CUBE[..., :3], "wavelengths": NM[::-1]})
    assert read(path) == pytest.approx(CUBE, abs=1e-6)
    savemat(path, {"clean": CUBE, "noisy": CUBE / 2, "bands": np.arange(1, 32)})
    with pytest.raises(InputError, match="give `variable` with one of clean, noisy"):
        read(path, RANGE)
    assert read(path, RANGE, variable="noisy") == pytest.approx(CUBE / 2, abs=1e-6)


def test_matlab_7_3_has_its_axes_reversed(tmp_path):
    with h5py.File(tmp_path / "scene.mat", "w") as file:
        for name, array in {"rad": CUBE.T, "bands": NM[None]}.items():
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = b"double"
    assert read(tmp_path / "scene.mat") == pytest.approx(CUBE, abs=1e-6)


@pytest.mark.parametrize(("interleave", "order"), [("bsq", 0), ("bil", 1), ("bip", 0)])
def test_envi(envi, interleave, order):
    about = {"wavelength": list(NM / 1000), "wavelength units": "Micrometers"}
    about["reflectance scale factor"] = 65535
    header = envi(LEVELS, about, interleave=interleave, byteorder=order)
    for path in (header, header.with_suffix(".img")):
        assert read(path) == pytest.approx(CUBE, abs=1e-6)
    assert find_scenes(header.parent, True, False) == [header]
    header.with_suffix(".img").write_bytes(b"short")
    with pytest.raises(InputError, match=r"has 5 bytes, but scene\.hdr describes 2,604"):
        read(header)


def test_envi_leaves_out_bad_bands_and_blank_pixels(envi):
    cube = CUBE.copy()
    cube[..., 5], cube[0, 0] = np.nan, -9999
    about = {"wavelength": list(NM), "bbl": [int(n != 5) for n in range(31)]}
    with pytest.warns(InputWarning, match="without data"):
        scene = read(envi(cube, about | {"data ignore value": -9999}))
    assert scene[1:, :, 5] == pytest.approx(CUBE[1:, :, [4, 6]].mean(2), abs=1e-6)
    assert not scene[0, 0].any()


def test_coarse_bands_are_interpolated_and_fine_ones_averaged(npy):
    coarse = read(npy(CUBE[..., ::2]), "400:700:20")
    assert coarse[2, 3] == pytest.approx(np.interp(NM, NM[::2], CUBE[2, 3, ::2]), abs=1e-6)
    fine = np.arange(350, 1001)
    spectrum = np.where(fine > 750, np.nan, 0.5 + 0.4 * np.sin(fine / 5))
    box_mean = 0.5 + 0.4 * np.sin(NM / 5) * np.sin(1)
    assert read(npy(np.tile(spectrum, (4, 5, 1))), fine)[0, 0] == pytest.approx(box_mean, abs=2e-3)


def test_a_scene_may_miss_the_band_by_20_nm(npy):
    with pytest.warns(InputWarning, match="the outermost are repeated"):
        assert read(npy(CUBE), "420:720:10")[..., 0] == pytest.approx(CUBE[..., 0], abs=1e-6)
    for wavelengths in ("421:721:10", "379:679:10", [*range(400, 560, 10), *range(610, 760, 10)]):
        with pytest.raises(InputError, match="none within 20 nm"):
            read(npy(CUBE), wavelengths)


@pytest.mark.parametrize(
    "given", ["400:700", "400:700:0", "400:700:7", "400:inf:1", "a,b", "500", "500,500", "nan,1"]
)
def test_bad_wavelengths(npy, given):
    with pytest.raises(InputError, match="`wavelengths` takes"):
        read(npy(CUBE), given)


@pytest.mark.parametrize(
    ("array", "wavelengths", "cause"),
    [
        (CUBE, None, "states no wavelengths"),
        (CUBE, "400:700:20", "no axis for 16 wavelengths"),
        (CUBE[0], RANGE, "rows, columns and bands"),
        (CUBE * np.nan, RANGE, "NaN"),
        (CUBE.astype(object), RANGE, "pickled"),
    ],
)
def test_bad_arrays(npy, array, wavelengths, cause):
    with pytest.raises(InputError, match=cause):
        read(npy(array), wavelengths)


@pytest.mark.parametrize("peak", [0.057, 0.0996, 3e-7])
def test_a_faint_scene_gets_a_white_level_that_works(npy, peak):
    path = npy((peak * CUBE).astype("f4"))
    with pytest.warns(InputWarning, match=r"peaks at (6|10|3e-05)% of white") as notes:
        assert read(path, RANGE) == pytest.approx(peak * CUBE, rel=1e-5)
    advised = float(re.findall(r"\d[\d.e-]*", str(notes[0].message))[-1])
    assert read(path, RANGE, white_level=advised) == pytest.approx(CUBE, rel=0.011)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (LEVELS.transpose(2, 0, 1), {}),
        (LEVELS.transpose(2, 0, 1), {"metadata": None, "compression": "zlib"}),
        (LEVELS.transpose(2, 0, 1), {"imagej": True}),
        (LEVELS.transpose(2, 0, 1), {"ome": True}),
        (LEVELS.transpose(2, 0, 1), {"planarconfig": "separate"}),
        (LEVELS, {"planarconfig": "contig"}),
        (CUBE.astype("f4"), {}),
    ],
)
def test_tiff_stacks(tmp_path, array, options):
    paths = [tmp_path / "scene1.tif", tmp_path / "scene2.tif"]
    for path in paths:
        tifffile.imwrite(path, array, photometric="minisblack", **options)
    config = ScoringConfig(displayed=True, wavelengths=RANGE)
    assert config.find(tmp_path) == paths
    assert config.prepare(paths[0]).permute(1, 2, 0).numpy() == pytest.approx(CUBE, abs=1e-6)
    try:
        advice = ScoringConfig(displayed=True).prepare_quietly(paths[0])[1][-1]
    except InputError as error:  # Named channels are not read as a photograph.
        advice = str(error)
    assert re.search("spectral scene, give .*wavelengths", advice)


def test_a_geotiff_states_its_scale_and_its_blank(tmp_path):
    items = "".join(f'<Item sample="{n}" role="scale">{n + 1}e-7</Item>' for n in range(31))
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"), (42113, "s", 0, "7")]
    stored, path = LEVELS.copy(), tmp_path / "scene.tif"
    stored[0, 0] = 7
    tifffile.imwrite(path, stored, photometric="minisblack", planarconfig="contig", extratags=tags)
    with pytest.warns(InputWarning, match="without data"):
        scene = read(path, RANGE)
    assert scene == pytest.approx((stored != 7) * stored * np.arange(1, 32) * 1e-7, abs=1e-6)


def test_npz(tmp_path):
    path = tmp_path / "scene.npz"
    np.savez_compressed(path, cube=np.asfortranarray(CUBE), half=CUBE / 2, wavelengths=NM, seed=1)
    assert find_scenes(tmp_path, True, False) == [path]
    with pytest.raises(InputError, match="give `variable` with one of cube, half"):
        read(path)
    assert read(path, variable="cube") == pytest.approx(CUBE, abs=1e-6)


def test_each_struct_of_a_matlab_file_has_its_own_wavelengths(tmp_path):
    rising, falling = {"data": CUBE, "wave": NM}, {"data": CUBE[..., ::-1], "wave": NM[::-1]}
    savemat(tmp_path / "scene.mat", {"a": rising, "b": falling})
    assert find_scenes(tmp_path, True, False) == [tmp_path / "scene.mat"]
    for variable in ("a/data", "b.data"):
        assert read(tmp_path / "scene.mat", variable=variable) == pytest.approx(CUBE, abs=1e-6)


@pytest.fixture
def hdf5(tmp_path):
    def write(array, **attributes):
        with h5py.File(tmp_path / "scene.h5", "w") as file:
            file.create_dataset("site/cube", data=array, compression="gzip").attrs.update(
                attributes
            )
            file.create_dataset("site/wavelength", data=NM * 10).attrs["units"] = "angstrom"
        return tmp_path / "scene.h5"

    return write


def test_hdf5_attributes_are_applied(hdf5):
    assert read(hdf5(CUBE.astype(">f4"))) == pytest.approx(CUBE, abs=1e-6)
    packed = hdf5(LEVELS, scale_factor=1e-5, add_offset=0.1)
    assert read(packed) == pytest.approx(LEVELS * 1e-5 + 0.1, abs=1e-6)
    assert read(hdf5(LEVELS, Scale_Factor=65535.0)) == pytest.approx(CUBE, abs=1e-6)
    falling = hdf5(CUBE[..., ::-1], wavelengths=NM[::-1] / 1e3, wavelength_units=b"um")
    assert read(falling) == pytest.approx(CUBE, abs=1e-6)


@pytest.mark.parametrize(
    "attribute",
    [{"_FillValue": 9}, {"missing_value": [8, 9]}, {"valid_range": [0, 1]}, {"valid_max": 1}],
)
def test_hdf5_fill_values_are_black(hdf5, attribute):
    is_blank = CUBE > 0.9
    with pytest.warns(InputWarning, match="without data"):
        scene = read(hdf5(np.where(is_blank, 9, CUBE), **attribute))
    assert scene == pytest.approx(CUBE * ~is_blank, abs=1e-6)


@pytest.mark.parametrize(
    ("attribute", "cause"),
    [
        ({"ScaleFactor": 2}, "rename it to scale_factor"),
        ({"scale_factor": [1, 2]}, "not a single number"),
        ({"scale_factor": 0}, "not a usable number"),
        ({"_Unsigned": "true"}, "save it as unsigned"),
    ],
)
def test_hdf5_attributes_that_cannot_be_applied(hdf5, attribute, cause):
    with pytest.raises(InputError, match=cause):
        read(hdf5(LEVELS.astype("i2"), **attribute))


def test_published_scenes(data):
    paths = find_scenes(data / "spectral/scenes", True, True)
    with pytest.warns(InputWarning):
        scenes = [read(path, RANGE) for path in paths]
    sizes = [scene.shape[:2] for scene in scenes]
    assert sizes == [(256, 256), (512, 512), (31, 43), (150, 150), (150, 150)]
    assert all(0 < scene.mean() < scene.max() <= 1 for scene in scenes)
