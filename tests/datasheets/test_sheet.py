"""The datasheet file: what it sets, what overrides it, and what is refused."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from qiscfa import Camera, InputError, InputWarning
from qiscfa.datasheets.schema import read_datasheet, shipped_datasheets
from qiscfa.options.camera import CameraOptions

RGB = {"R": (600, 0.4), "G": (540, 0.6), "B": (460, 0.5)}


def test_the_jot_is_the_papers():
    sensor = Camera.from_datasheet("bayer", "jot").sensor
    assert (sensor.read_noise, sensor.dark_count, sensor.frames) == (0.21, 0.16 / 1000, 100)
    # D65 brings 10,851 photons a second to a square micrometer for each lux.
    assert 3 * sensor.gain == pytest.approx(10851 * 1.1**2 / (4 * 2.8**2) / 1000, rel=1e-3)
    assert all(read_datasheet(name).values["assumed"] for name in shipped_datasheets())


def test_flags_override_the_file(sheet):
    path = str(sheet(pixel_bits=2, pixel_crosstalk=0.1))
    plain = CameraOptions(datasheet=path, lux=4.0).settings()
    flags = {"bits": 3, "frames": 7, "blur": 0, "crosstalk": "0", "f_number": 8.0}
    changed = CameraOptions(datasheet=path, lux=4.0, **flags).settings()
    assert changed.sensor_options["gain"] == pytest.approx(plain.sensor_options["gain"] / 4)
    camera, scene = Camera.from_preset("bayer", changed), torch.rand(3, 8, 8)
    assert (camera.sensor.bits, camera.sensor.frames, camera.crosstalk.kernel) == (3, 7, None)
    assert camera.target(scene).equal(scene)
    assert not Camera.from_preset("bayer", plain).target(scene).equal(scene)


def test_what_follows_is_printed(sheet):
    options = CameraOptions(datasheet=str(sheet()), lux=1.0)
    photons = 10851 * 4 / 64 / 500
    assert options.to_json()["saturated"] == pytest.approx(1 - np.exp(-photons), rel=1e-3)
    for words in (f"{photons:.3g} photons a frame", "100 frames", "74%", "2.7 pixels"):
        assert words in options.describe()


def test_measured_blur_and_crosstalk_and_a_file_for_each_letter(sheet, curves, tmp_path):
    np.savetxt(tmp_path / "psf.csv", [[0, 0, 0], [0, 0, 7], [0, 0, 0]], "%d", ",")
    np.savetxt(tmp_path / "leak.csv", [[0, 5, 0], [5, 80, 5], [0, 5, 0]], "%d", ",")
    files = {k: curves(f"{k}.csv", value=peak) for k, peak in RGB.items()}
    by_letter = "{" + ", ".join(f"{k} = {v}" for k, v in files.items()) + "}"
    kernels = {"lens_psf": '"psf.csv"', "pixel_crosstalk": '"leak.csv"'}
    camera = Camera.from_datasheet("bayer", sheet(filters_curves=by_letter, **kernels))
    scene = torch.rand(31, 6, 6)
    assert camera.optics(scene)[..., 1:].equal(scene[..., :-1])
    assert camera.crosstalk.kernel[:, 1, 1].tolist() == [0.8] * 3
    assert camera.atom.equal(
        Camera.from_datasheet("bayer", sheet(filters_curves=curves(**RGB))).atom
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pixel_pitch": 1.1}, "did you mean pitch_um in .pixel"),
        ({"pixel_f_number": 2}, "did you mean f_number in .lens"),
        ({"lense_f_number": 2}, "did you mean 'lens'"),
        ({"timing_exposure_s": None}, "lacks exposure_s"),
        ({"pixel_pitch_um": 1100}, "pitch_um .* is 1100.*micrometers"),
        ({"pixel_pitch_um": '"1,1"'}, "without quotes"),
        ({"pixel_pitch_um": "nan"}, "is nan"),
        ({"pixel_pitch_um": "1,1"}, "not valid TOML"),
        ({"lens_transmission": 90}, "not percent"),
        ({"timing_exposure_s": 0.0001}, "shorter than one frame"),
        ({"pixel_full_well_e": 100, "pixel_bits": 2}, "cmos sensor has no bits"),
        ({"pixel_crosstalk": [0.1, 0.2]}, "three for R, G and B"),
        ({"filters_curves": '"missing.csv"'}, "missing.csv"),
        ({"top": "version = 2"}, "upgrade qiscfa"),
        ({"top": 'assumed = ["lens.fnumber"]'}, "did you mean 'lens.f_number'"),
    ],
)
def test_bad_files_name_the_cause(sheet, changes, cause):
    with pytest.raises(InputError, match=cause):
        Camera.from_datasheet("bayer", sheet(**changes))


@pytest.mark.parametrize(
    ("cfa", "table", "cause"),
    [
        ("bayer", {f"{k} (A/W)": peak for k, peak in RGB.items()}, "responsivity"),
        ("cmy", RGB, "has the letter C"),
        ("RG/BN", RGB, "has the letter N"),
        ("condat", {"C": (500, 1), "M": (650, 1), "Y": (580, 1)}, "mixes the curves R, G and B"),
        ("bayer", {**RGB, "at": np.arange(450, 701, 5)}, "does not cover"),
        ("bayer", {**RGB, "B": (540, 0.3)}, "cannot span color"),
    ],
)
def test_bad_curves_name_the_cause(sheet, curves, cfa, table, cause):
    with pytest.raises(InputError, match=cause):
        Camera.from_datasheet(cfa, sheet(filters_curves=curves(**table)))


def test_two_greens_are_averaged(sheet, curves):
    greens = {"R": RGB["R"], "Gr": (540, 0.5), "Gb": (540, 0.7), "B": RGB["B"]}
    two, one = (
        Camera.from_datasheet("bayer", sheet(filters_curves=curves(**table))).atom
        for table in (greens, RGB)
    )
    torch.testing.assert_close(two, one)


def test_a_cmos_pixel_keeps_an_exposure_that_is_no_whole_frame(sheet):
    short, long = (
        Camera.from_datasheet("bayer", sheet(pixel_sensor='"cmos"', timing_exposure_s=time)).sensor
        for time in (0.0005, 0.005)
    )
    assert long.gain * long.frames == pytest.approx(10 * short.gain * short.frames)
    with pytest.warns(InputWarning, match="exposure is 0.004 s"):
        Camera.from_datasheet("bayer", sheet(timing_exposure_s=0.0045))


@pytest.mark.parametrize(
    ("cfa", "table", "remark"),
    [
        ("bayer", {**RGB, "R": (430, 0.4)}, "red to blue"),
        ("bayer", {**RGB, "N": (900, 0.4)}, "N would see almost nothing"),
        ("condat", {**RGB, "W": (540, 0.6)}, "more light than a clear pixel"),
    ],
)
def test_suspect_curves_are_noted(sheet, curves, cfa, table, remark):
    with pytest.warns(InputWarning, match=remark):
        Camera.from_datasheet(cfa, sheet(filters_curves=curves(**table)))


def test_inspect_says_when_white_saturates(run):
    dim, bright = (run("inspect", "bayer", "--datasheet", "jot", "--lux", lux) for lux in (1, 1000))
    assert ["saturates the sensor" in each.err for each in (dim, bright)] == [False, True]


def test_the_least_light_says_when_it_rests_on_a_saturated_level(run, folder):
    flags = ["--datasheet", "jot", "--cfa", "bayer", "--sweep-lux", "0.1,1000", "--quality", 24]
    assert "saturated from 1000 lux" in " ".join(
        run("evaluate", folder / "0.png", *flags).out.split()
    )


def test_unused_curves_and_infrared_are_noted(sheet, curves):
    table = curves(at=np.arange(400, 901, 10), **RGB, N=(820, 0.4), spare=(500, 0.2))
    with pytest.warns(InputWarning) as notes:
        Camera.from_datasheet("bayer", sheet(filters_curves=table))
    text = " ".join(str(each.message) for each in notes)
    assert "'spare'" in text
    assert "infrared cut" in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lux 3", "needs a --datasheet"),
        ("--datasheet jot --preset qis", "not both"),
        ("--datasheet jot --lux 2 --gain 1", "not both"),
        ("--datasheet jot --lux 0", "above 0"),
        ("--datasheet jott", "did you mean 'jot'"),
        ("--datasheet jot --illuminant D66", "unknown illuminant"),
    ],
)
def test_bad_flags_name_the_cause(refusal, flags, cause):
    assert cause in refusal("evaluate", "--cfa", "bayer", *flags.split())


KEYS = ["version", "assumed", "pixel", "pixel.bits", "pixel.crosstalk", "pixel.sensor", "lens.psf"]
KEYS += ["filters.curves", "filters.curves.R", "filters.detector", "pixel.hot_count_hz", "source"]
VALUES = ["1", "-1", "1e400", "9" * 400, "inf", "true", '""', '"."', "[]", "[[1]]", "{}", "{a = 1}"]
VALUES += ["2020-01-01", '"\\u0000"', '"cmos"', "[0.1, 0.1, true]"]


@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), min_size=1, max_size=2))
def test_any_values_give_settings_or_an_input_error(tmp_path_factory, entries):
    path = tmp_path_factory.mktemp("sheet") / "odd.toml"
    needed = {
        "pixel.pitch_um": 1,
        "lens.f_number": 2,
        "timing.frame_rate_hz": 9,
        "timing.exposure_s": 1,
    }
    path.write_text("\n".join(f"{key} = {value}" for key, value in (needed | entries).items()))
    try:
        settings = CameraOptions(datasheet=str(path)).settings()
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert settings.sensor_options["frames"] == 9
