"""The fields of ENVI headers, and the ways in which people and programs write them."""

import gzip

import numpy as np
import pytest

from qiscfa import InputError, read_spectral_scene
from qiscfa.errors import InputWarning

NM = np.arange(400, 701, 10)
LEVELS = np.random.default_rng(0).integers(1, 1000, (6, 7, 31)).astype("<u2")
CUBE = (LEVELS / 1000).astype("<f4")
GAINS, OFFSETS = np.linspace(4e-4, 8e-4, 31), np.linspace(0, 0.1, 31)

pytestmark = pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")


def listed(name, values):
    return f"{name} = {{{', '.join(map(str, values))}}}\n"


WAVELENGTHS = listed("wavelength", NM)


@pytest.fixture
def write(tmp_path):
    def write(fields=WAVELENGTHS, array=CUBE, suffix=".raw", pack=bytes, encoding="utf-8"):
        kind = 4 if array.dtype.kind == "f" else 12
        start = f"ENVI\nsamples = 7\nlines = 6\nbands = 31\ndata type = {kind}\ninterleave = bip\n"
        (tmp_path / "scene.hdr").write_bytes(f"{start}byte order = 0\n{fields}".encode(encoding))
        (tmp_path / f"scene{suffix}").write_bytes(pack(array.tobytes()))
        return tmp_path / "scene.hdr"

    return write


def check(path, expected=CUBE, **keywords):
    scene = read_spectral_scene(path, **keywords).permute(1, 2, 0).numpy()
    np.testing.assert_allclose(scene, expected, atol=1e-6)


def test_gains_and_offsets_are_applied(write):
    gains, offsets = listed("data gain values", GAINS), listed("data offset values", OFFSETS)
    check(write(WAVELENGTHS + gains, LEVELS), LEVELS * GAINS)
    check(write(WAVELENGTHS + gains + offsets, LEVELS), LEVELS * GAINS + OFFSETS)
    scaled = WAVELENGTHS + gains + "reflectance scale factor = 2"
    check(write(scaled, LEVELS), LEVELS * GAINS / 2)
    to_reflectance = listed("data reflectance gain values", [1e-3] * 31)
    check(write(WAVELENGTHS + gains + offsets + to_reflectance, LEVELS))


def test_gains_stay_with_their_bands_when_one_is_bad(write):
    fields = listed("data gain values", GAINS) + listed("bbl", [int(n != 5) for n in range(31)])
    expected = LEVELS * GAINS
    expected[..., 5] = expected[..., [4, 6]].mean(2)
    check(write(WAVELENGTHS + fields, LEVELS), expected)


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("", NM),
        ("Unknown", NM),
        ("{Nanometres}", NM),
        ("µm", NM / 1e3),
        ("Millimeters", NM / 1e6),
        ("m", NM / 1e9),
        ("Angstroms", NM * 10),
        ("Wavenumber", 1e7 / NM),
        ("GHz", 299_792_458 / NM),
    ],
)
def test_units(write, unit, values):
    check(write(f"wavelength units = {unit}\n" + listed("wavelength", values)))


def test_numbered_bands_take_the_given_wavelengths(write):
    header = write("wavelength units = Index\n" + listed("wavelength", range(31)))
    with pytest.raises(InputError, match="give `wavelengths`"):
        check(header)
    check(header, wavelengths=NM)


@pytest.mark.parametrize(
    "fields",
    [
        WAVELENGTHS.replace("{", "{\n; centers {nm}\n"),
        WAVELENGTHS.replace("{", "\n{").replace(", ", ",\r\n\t"),
        WAVELENGTHS.replace("wavelength ", "  WAVELENGTH\N{NO-BREAK SPACE}").replace("}", ",}"),
        WAVELENGTHS + "; data gain values = {2}\nheader offset = 0 ; none\nbyte order = 0",
        WAVELENGTHS + "description = {cut from a scene with\nbands = 200\n}\nbbl = {}",
        WAVELENGTHS + "major frame offsets = {0, 0}\nfile type = ENVI Standard",
    ],
)
def test_spellings(write, fields):
    check(write(fields))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_encodings(write, encoding):
    check(write("wavelength units = µm\n" + listed("wavelength", NM / 1e3), encoding=encoding))


@pytest.mark.parametrize("blank", ["nan", "NaN", "-inf", "-3.4028235e+38", "-9999.9"])
def test_pixels_without_data_are_black_whatever_the_offset(write, blank):
    stored, expected = CUBE / 2, CUBE / 2 + OFFSETS
    stored[2, 3], expected[2, 3] = float(blank), 0
    fields = f"{WAVELENGTHS}data ignore value = {blank}\n" + listed("data offset values", OFFSETS)
    with pytest.warns(InputWarning, match="without data"):
        check(write(fields, stored), expected)


def test_compressed_data(write):
    check(write(WAVELENGTHS + "file compression = 1", pack=gzip.compress))


def test_data_with_any_suffix(write):
    header = write(suffix=".hyspex")
    header.with_suffix(".png").write_bytes(b"a preview")
    check(header)
    write(array=CUBE / 2, suffix=".float")
    with pytest.raises(InputError, match="give the data file in its place"):
        check(header)
    write(array=CUBE / 3, suffix=".raw")
    check(header.with_suffix(".float"), CUBE / 2)


def test_extra_bytes_are_noted_unless_they_fit_another_shape(write):
    with pytest.warns(InputWarning, match="last 12 bytes.*header offset = 12"):
        check(write(pack=lambda data: data + bytes(12)))
    check(write(WAVELENGTHS + "header offset = 12", pack=lambda data: bytes(12) + data))
    for extra in (CUBE.nbytes, CUBE[:, 0].nbytes):
        with pytest.raises(InputError, match="check its samples, lines, bands, data type"):
            check(write(pack=lambda data, extra=extra: data + bytes(extra)))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("major frame offsets = {0, 8}", "major frame offsets, which are not supported"),
        ("minor frame offsets = 4", "minor frame offsets, which are not supported"),
        ("read procedures = {a, b}", "read procedures"),
        ("file type = ENVI Spectral Library", "only ENVI Standard"),
        ("file compression = 1", "as gzip data"),
        ("file compression = 2", "must be 0 or 1"),
        ("byte order = 1", "byte order twice"),
        ("header offset = -4", "whole number from 0"),
        ("header offset: 4", "no = in its line"),
        ("reflectance scale factor = 10,000", "must be one number"),
        ("data ignore value = none", "holds 'none', not a number"),
        ("data gain values = {1, 2}", "31 bands, but 2 values of data gain values"),
        ("wavelength units = feet", "not a known unit"),
        ("description = {open\n" + listed("data gain values", GAINS), "description .* no closing"),
        (listed("bbl", [0] * 31), "all of its bands as bad"),
    ],
)
def test_what_cannot_be_applied_is_refused(write, fields, cause):
    with pytest.raises(InputError, match=cause):
        check(write(WAVELENGTHS + fields))


def test_a_field_name_with_a_control_character_is_refused(tmp_path, refusal):
    np.ones((31, 24, 24), "<f4").tofile(tmp_path / "a.raw")
    fields = "samples = 24\nlines = 24\nbands = 31\ndata type = 4\ninterleave = bsq\n"
    (tmp_path / "a.hdr").write_text(f"ENVI\n{fields}\x1b[32mbyte order = 1\n")
    flags = "--datasheet", "jot", "--cfa", "bayer", "--wavelengths", "400:700:10"
    assert "control character" in refusal("simulate", tmp_path / "a.hdr", *flags)
