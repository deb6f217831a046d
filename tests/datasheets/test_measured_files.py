"""Curves, illuminants and datasheets as people have them, and the advice that refusals give."""

import re
import warnings

import numpy as np
import pytest
from scipy.io import savemat

from qiscfa import Camera, InputError, InputWarning, load_sensitivities
from qiscfa.color.light import light_of
from qiscfa.color.spectra import WAVELENGTHS, colour_science, photon_flux
from qiscfa.datasheets.dye_curves import read_efficiencies
from qiscfa.datasheets.schema import read_datasheet
from qiscfa.files.spectral.curve_formats import read_curves

NM = np.arange(400.0, 701, 10)
RED, GREEN, BLUE = (0.6 * np.exp(-0.5 * ((NM - peak) / 40) ** 2) for peak in (610, 540, 460))
RGB = np.array([RED, GREEN, BLUE])


@pytest.fixture
def table(tmp_path):
    def write(head, *columns, foot="", name="qe.csv"):
        values = np.transpose(columns)
        np.savetxt(tmp_path / name, values, "%.9g", ",", header=head, footer=foot, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def efficiencies(sheet):
    """The curves of a datasheet at `NM`, and its notes."""

    def read(curves='"qe.csv"', **changes):
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            found = read_efficiencies(read_datasheet(sheet(filters_curves=curves, **changes)))
        return found.curves[:, ::10], " ".join(str(note.message) for note in notes)

    return read


def peaks(path):
    return (380 + load_sensitivities(path).argmax(1)).tolist()


def advice(pattern, function, *arguments, **keywords):
    with pytest.raises(InputError, match=pattern) as refused:
        function(*arguments, **keywords)
    return re.search(pattern, str(refused.value))[1]


@pytest.mark.parametrize(
    "greens",
    ["G1,G2", "Gr,Gb", "G,G", "QE_GB,QE_GR", "Green 1,Green 2", "Green (red row),Green (blue row)"],
)
def test_two_greens_are_averaged(table, efficiencies, greens):
    path = table(f"nm,R,{greens},B", NM, RED, 0.98 * GREEN, 1.02 * GREEN, BLUE)
    assert efficiencies() == (pytest.approx(RGB), "")
    assert load_sensitivities(path)[:, 20:321:10].numpy() == pytest.approx(RGB / 0.6)


def test_unlike_greens_are_noted_and_one_can_be_picked(table, efficiencies):
    table("nm,R,Gr,Gb,B", NM, RED, GREEN, 0.5 * GREEN, BLUE)
    assert "differ by over 10%" in efficiencies()[1]
    assert efficiencies('"qe.csv:R,Gr,B"') == (pytest.approx(RGB), "")


@pytest.mark.parametrize(
    ("head", "foot", "choice"),
    [
        ("Channel,C1,C2,C3,,\nNM,460,540,610,,", "", "C3,C2,C1"),
        ("nm,C1,C2,C3\nPeak (nm),460,540,610\nFWHM,94,94,94", "", "C3,C2,C1"),
        ("Channel,1,2,3\nNM,460,540,610", "", "3,2,1"),
        ("Date,2020,1,31\nnm,C1,C2,C3", "Max,0.6,0.6,0.6", "C3,C2,C1"),
    ],
)
def test_rows_that_start_with_a_word_are_left_out(table, head, foot, choice):
    path = table(head, NM, BLUE, GREEN, RED, foot=foot)
    with pytest.warns(InputWarning, match="left out line"):
        assert read_curves(f"{path}:{choice}").sample(NM) == pytest.approx(RGB)


def test_numbers_may_head_columns_but_a_mistyped_wavelength_is_refused(table):
    assert read_curves(table("nm,610,540,460", NM, *RGB)).names == ["610", "540", "460"]
    with pytest.raises(InputError, match="'39O' is not a number"):
        read_curves(table("nm,R,G,B\n39O,0,0,0", NM, *RGB))


def test_a_row_of_peaks_is_left_out_wherever_the_wavelengths_are(table):
    with pytest.warns(InputWarning, match="left out line 2"):
        curves = read_curves(table("R,G,B,nm\n610,540,460,Peak", *RGB, NM))
    assert curves.sample(NM) == pytest.approx(RGB)


@pytest.mark.parametrize("count", ["1,021", "1.021"])
def test_a_thousands_separator_is_not_read_as_a_decimal_one(tmp_path, count):
    path = tmp_path / "lamp.csv"
    path.write_text(f"nm;counts\n400;987\n700;{count}\n")
    with pytest.raises(InputError, match=r"line 3 .* thousands separator"):
        read_curves(path)
    path.write_text("nm;counts\n400;987\n700;1021\n")
    assert read_curves(path).sample([550]).item() == 1004


@pytest.mark.parametrize("whole", [1, 100])
def test_relative_curves_are_noted_until_the_efficiency_is_given(table, efficiencies, sheet, whole):
    def gain(**changes):
        path = sheet(filters_curves='"qe.csv"', **changes)
        sensor = Camera.from_datasheet("bayer", path).sensor
        return sensor.gain * sensor.efficiency

    heights = np.array([[0.8], [1], [0.7]])
    table("nm,R,G,B", NM, *(RGB * heights))
    absolute = gain()
    table("nm,R,G,B", NM, *(RGB * heights * whole / 0.6))
    assert re.search("peaks at 100% and looks relative.*set efficiency", efficiencies()[1])
    assert efficiencies(pixel_efficiency=0.6)[1] == ""
    assert gain(pixel_efficiency=0.6) == pytest.approx(absolute)
    table("nm,R,G,B", NM, *(RGB * whole / 0.6))
    assert "relative to its own peak" in efficiencies(pixel_efficiency=0.6)[1]
    table("nm,QE", NM, 0.5 + 0 * NM, name="silicon.csv")  # Dyes may pass all the light.
    assert efficiencies(filters_detector='"silicon.csv"') == (pytest.approx(RGB / 1.2), "")


def test_a_transmittance_among_efficiencies_is_noted_and_the_advice_mends_it(table, efficiencies):
    clear, yellow = 0.7 - NM / 7000, 1 / (1 + np.exp((500 - NM) / 10))
    table("nm,R,G,B,W", NM, *RGB, clear)
    table("nm,T (%)", NM, 100 * yellow, name="dye.csv")
    others = ", ".join(f'{letter} = "qe.csv:{letter}"' for letter in "RGBW")
    note = efficiencies(f'{{{others}, Y = "dye.csv"}}')[1]
    assert "Y would detect more light than the clear W" in note
    assert "relative" not in note
    curves, notes = efficiencies(f"{{{others}, {note.partition('as in ')[2]}}}")
    assert (curves[3], notes) == (pytest.approx(yellow * clear), "")
    for bad in ("[]", '["dye.csv", 2]', '[["dye.csv"]]'):
        with pytest.raises(InputError, match="takes text in quotes"):
            efficiencies(f"{{{others}, Y = {bad}}}")


def test_curves_that_stop_short_hold_their_end_values(table, efficiencies):
    path = table("nm,R,G,B", NM[1:-2], *RGB[:, 1:-2])
    curves, notes = efficiencies()
    assert curves == pytest.approx(np.pad(RGB[:, 1:-2], [(0, 0), (1, 2)], "edge"))
    assert notes.count("from 400 to 410 nm and from 680 to 700 nm") == 1
    assert peaks(path) == [610, 540, 460]
    table("nm,R,G,B", NM[3:], *RGB[:, 3:])
    with pytest.raises(InputError, match="from 430 to 700 nm"):
        efficiencies()


NAMES = np.array(["r", "g", "b"], object)
MATLAB = {
    "a struct": {"qe": {"wavelength": NM, "data": RGB.T, "filterNames": NAMES}},
    "a field each": {"qe": {"wave": NM, "red": RED, "green": GREEN, "blue": BLUE, "bits": 12}},
    "a variable each": {"lambda": NM / 1000, "R": RED, "G": GREEN, "B": BLUE},
    "a struct each": {k: {"wl": NM, "qe": v} for k, v in zip("RGB", RGB, strict=True)},
    "a matrix each": {k: np.c_[NM, v] for k, v in zip("RGB", RGB, strict=True)},
    "a sensor": {
        "sensor": {
            "pixel": {"spectrum": {"wave": NM}, "spectralQE": 0.8 + 0 * NM},
            "spectrum": {"wave": NM},
            "color": {
                "filterSpectra": RGB.T / 0.72,
                "filterNames": NAMES,
                "irFilter": 0.9 + 0 * NM,
            },
        }
    },
}


@pytest.mark.parametrize("layout", MATLAB)
def test_matlab_structs(tmp_path, efficiencies, layout):
    savemat(tmp_path / "qe.mat", MATLAB[layout])
    assert efficiencies('"qe.mat"') == (pytest.approx(RGB), "")


def test_a_struct_without_curves_has_its_fields_named(tmp_path):
    savemat(tmp_path / "qe.mat", {"camera": {"name": "A", "qe": RED}})
    with pytest.raises(InputError, match=r"'camera\.name', 'camera\.qe'; save the wavelengths"):
        read_curves(tmp_path / "qe.mat")
    savemat(tmp_path / "qe.mat", {"wavelength": NM, "data": RED})
    assert read_curves(tmp_path / "qe.mat").sample(NM)[0] == pytest.approx(RED)


def test_the_advised_choice_of_curves_works(table, efficiencies):
    path = table("nm,R cold,R hot,G,B", NM, RED, 0.9 * RED, GREEN, BLUE)
    assert peaks(advice('as in "(.*)"', peaks, path)) == [610, 540, 460]
    assert efficiencies(advice("curves = (.*)", efficiencies))[0] == pytest.approx(RGB)
    table("nm,R,G,B", NM, *RGB)
    table('nm,"T, 0 deg",T 30 deg', NM, 0.5 + 0 * NM, 0.4 + 0 * NM, name="cut.csv")
    picked = advice("as in (.*)", efficiencies, filters_ir_cut='"cut.csv"')
    assert efficiencies(filters_ir_cut=picked)[0] == pytest.approx(RGB / 2)


def test_the_advised_headings_and_units_work(table, efficiencies):
    table("nm,R,G,B", NM, *(5 * RGB))
    advice("(put % in the headings)", efficiencies)
    table("nm,R %,G %,B %", NM, *(5 * RGB))
    assert efficiencies()[0] == pytest.approx(RGB / 20)
    advice("(head them R, G and B)", peaks, table("nm,p,q,s", NM, *RGB[::-1]))
    assert peaks(table("nm,B,G,R", NM, *RGB[::-1])) == [610, 540, 460]


def test_the_advised_conversions_work(table, efficiencies):
    responsivity = RGB * NM / 1240
    table("nm,R (A/W),G1 (A/W),G2 (A/W),B (A/W)", NM, *responsivity[[0, 1, 1, 2]])
    factor = float(advice(r"multiply it by (\d+) / nm", efficiencies))
    table("nm,R,G,B", NM, *(responsivity * factor / NM))
    assert efficiencies()[0] == pytest.approx(RGB)
    table("nm,R (relative),G (relative),B (relative)", NM, *RGB)
    assert "peak quantum efficiency divided by 0.60" in efficiencies()[1]
    assert efficiencies(pixel_efficiency=0.3 / 0.6)[1] == ""
    table("", NM, *RGB)
    entry = advice("curves = (.*)", efficiencies)
    assert efficiencies(entry)[0] == pytest.approx(RGB[:1])


@pytest.mark.parametrize(
    ("head", "in_photons"),
    [("Irradiance (mW/m2/nm)", False), ("photons/s/nm", True), ("PFD (umol m-2 s-1 nm-1)", True)],
)
def test_a_measured_illuminant_gives_the_camera_of_the_standard_one(table, head, in_photons):
    standard = colour_science().SDS_ILLUMINANTS["A"]
    nm, power = standard.wavelengths[16:], standard.values[16:]
    values = power * nm if in_photons else power
    path = table(f"nm,{head}", nm, 210 * values / values.min() if in_photons else 10 * values)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        ours, named = (Camera.from_datasheet("bayer", "jot", 10, light) for light in (path, "A"))
    assert ours.sensor.gain == pytest.approx(named.sensor.gain, rel=1e-3)
    assert ours.atom.numpy() == pytest.approx(named.atom.numpy(), abs=1e-3)


def test_an_illuminant_without_a_unit_is_power_and_keeps_its_narrow_lines(table):
    nm = np.arange(380, 780.1, 0.1).round(1)
    with pytest.warns(InputWarning, match="read as spectral power"):
        flux = photon_flux(table("", nm, 1 + 100.0 * (nm == 546.3)))
    power = flux.numpy() / WAVELENGTHS
    assert power[546 - 380] / power[100] == pytest.approx(11)


def test_bad_illuminants_name_the_cause(table):
    for values, cause in [(0 * NM, "no light"), (RED - 0.2, "negative"), (NM == 590, "too narrow")]:
        with pytest.raises(InputError, match=cause):
            light_of(table("nm,power", NM, values))
    path = table("nm,photons,other", NM, 1 + 0 * NM, NM)
    assert photon_flux(advice('as in "(.*)"', light_of, path))[21:320].numpy() == pytest.approx(1)


def test_a_run_notices_that_its_illuminant_changed(table, run, refusal, folder, tmp_path_factory):
    lamp = table("nm,power", NM, NM)
    command = ["evaluate", folder / "0.png", "--cfa", "bayer", "--demosaic", "bilinear"]
    command += ["--datasheet", "jot", "--illuminant", lamp, "--out", tmp_path_factory.mktemp("run")]
    assert [run(*command).code, run(*command).code] == [0, 0]
    table("nm,power", NM, NM[::-1])
    assert "illuminant" in refusal(*command)


def test_typographic_characters_are_read_as_plain_ones(sheet):
    source = "the \u201cjot\u201d\xa0sensor"
    path = sheet(
        f'source = "{source}"', pixel_sensor="\u201ccmos\u201d", pixel_efficiency="8e\u22121"
    )
    path.write_text(path.read_text().replace(" = ", "\xa0=\u202f"))
    values = read_datasheet(path).values
    assert [values[k] for k in ("source", "pixel.sensor", "pixel.efficiency")] == [
        source,
        "cmos",
        0.8,
    ]


@pytest.mark.parametrize(
    ("key", "typed", "remedy", "mended", "value"),
    [
        ("pixel_pitch_um", "1,5", "decimal point", "1.5", 1.5),
        ("timing_frame_rate_hz", "16\xa0000", "no separators", "16000", 16000),
        ("pixel_pitch_um", "1.5 \xb5m", "number alone", "1.5", 1.5),
        ("pixel_efficiency", "80%", "fraction", "0.8", 0.8),
        ("pixel_efficiency", ".5", "each side", "0.5", 0.5),
        ("pixel_sensor", "cmos", "in quotes", '"cmos"', "cmos"),
        ("timing_gates_s", "0.001, 0.002", "brackets", "[0.001, 0.002]", [0.001, 0.002]),
        ("filters_curves", r'"data\qe.csv"', "forward slashes", '"data/qe.csv"', "data/qe.csv"),
    ],
)
def test_a_mistyped_line_is_quoted_with_a_remedy(sheet, key, typed, remedy, mended, value):
    with pytest.raises(InputError, match=rf"line \d+ .*{key.partition('_')[2]} = .*{remedy}"):
        read_datasheet(sheet(**{key: typed}))
    assert read_datasheet(sheet(**{key: mended})).values[key.replace("_", ".", 1)] == value


@pytest.mark.parametrize(
    ("file", "green_peak", "note"),
    [
        ("ntire2022/RGB_Camera_QE.csv", None, ""),
        ("picamera/IMX219.csv", 0.99, "looks relative"),
        ("picamera/OV5647_QE.csv", 1.0, "looks relative"),
        ("isetcam/AptinaMT9M031.mat", 1.0, "from 400 to 410 nm and from 690 to 700 nm"),
        ("isetcam/cfaAD6.mat", None, "from 400 to 410 nm"),
        ("isetcam/MT9V024SensorRGB.mat", None, ""),
    ],
)
def test_published_cameras(data, efficiencies, file, green_peak, note):
    if not (path := data / "inputs-2/real" / file).exists():
        pytest.skip("needs the published curves")
    curves, notes = efficiencies(f"'{path}'")
    assert note in notes
    assert ("looks relative" in notes) == (green_peak is not None)
    assert NM[curves.argmax(1)] == pytest.approx([610, 535, 465], abs=30)
    if green_peak:
        assert curves[1].max() == pytest.approx(green_peak, abs=0.02)


def test_published_single_curves_and_bands(data):
    if not (folder := data / "inputs-2/real").exists():
        pytest.skip("needs the published curves")
    red = read_curves(folder / "isetcam/RedChannel.mat").fractions()
    assert red.sample([600.781]).item() == pytest.approx(0.57591, abs=1e-4)
    with pytest.warns(InputWarning, match="from 400 to 404 nm"):
        read_curves(folder / "isetcam/ThorLabsDCC1545M_CMOS.mat").extended()
    bands = peaks(f"{folder}/ntire2022/MS_Camera_QE.csv:C9,C6,C4")
    assert bands == pytest.approx([630, 530, 465], abs=10)
