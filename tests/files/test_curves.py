import json

import numpy as np
import pytest
from scipy.io import savemat

from qiscfa import InputError
from qiscfa.errors import InputWarning
from qiscfa.files.spectral.curve_formats import read_curves

POINTS = {
    "Red": [(390, 0.01), (560, 0.2), (610, 0.6), (710, 0.05)],
    "Green": [(395, 0.02), (540, 0.7), (705, 0.03)],
    "Blue": [(380, 0.1), (460, 0.5), (500, 0.3), (550, 0.04), (620, 0.01), (720, 0.0)],
}


def pairs(head, unit=1, order=list, gap="", flip=False):
    """A column of wavelengths and one of values for each curve of `POINTS`."""
    lines, curves = [head] * bool(head), [order(points) for points in POINTS.values()]
    for row in range(6):
        cells = [(c[row][0] / unit, c[row][1]) if row < len(c) else (gap, gap) for c in curves]
        lines.append(",".join(str(x) for pair in cells for x in (pair[::-1] if flip else pair)))
    return "\n".join(lines) + "\n"


def shuffled(points):
    return points[1::2] + points[::2]


def points_of(curve):
    return list(zip(curve.wavelengths.tolist(), curve.values.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="a.csv", choice=""):
        (tmp_path / name).write_text(text, "utf-8")
        return read_curves(f"{tmp_path / name}{choice}")

    return write_and_read


NAMED = {
    "a heading each": pairs("Wavelength,Red,Wavelength,Green,Wavelength,Blue"),
    "falling": pairs("nm,Red,nm,Green,nm,Blue", order=lambda points: points[::-1]),
    "values first": pairs("Red,nm,Green,nm,Blue,nm", flip=True),
    "padded with NaN": pairs("nm,Red,nm,Green,nm,Blue", gap="NaN"),
    "a digitizer": pairs("Red,,Green,,Blue,\nX,Y,X,Y,X,Y", order=shuffled),
    "a digitizer in micrometers": pairs("Red,,Green,,Blue,\nX,Y,X,Y,X,Y", 1000, shuffled),
    "x and y": pairs("Red_x,Red_y,Green_x,Green_y,Blue_x,Blue_y"),
    "names over the wavelengths": pairs("Red (nm),,Green (nm),,Blue (nm),"),
    "meters": pairs("lambda,Red,lambda,Green,lambda,Blue", 1e9),
    "stacked": "channel,nm,QE\n"
    + "".join(f"{name},{x},{y}\n" for name, points in POINTS.items() for x, y in points),
    "one column with gaps": "nm,Red,Green,Blue\n"
    + "".join(
        ",".join([str(x), *(str(dict(points).get(x, "")) for points in POINTS.values())]) + "\n"
        for x in sorted({x for points in POINTS.values() for x, _ in points})
    ),
}


@pytest.mark.parametrize("layout", NAMED)
def test_each_curve_keeps_its_name_and_its_own_points(read, layout):
    assert {curve.name: points_of(curve) for curve in read(NAMED[layout]).curves} == POINTS


@pytest.mark.parametrize(("unit", "order"), [(1, list), (1, shuffled), (1000, list)])
def test_columns_of_wavelengths_are_known_without_headings(read, unit, order):
    curves = read(pairs("", unit, order))
    assert curves.names == ["curve 1", "curve 2", "curve 3"]
    assert list(map(points_of, curves.curves)) == list(POINTS.values())


@pytest.mark.parametrize(
    ("head", "scale"),
    [
        ("nm,r(λ),g(λ),b(λ)", 1),
        ("nm,X,Y,Z", 1),
        ("nm,1.1 um,short-wave pass,LP 650 nm", 1),
        ("nm,a,b,c", 1000),
    ],
)
def test_curves_are_not_taken_for_wavelengths(read, head, scale):
    values = scale * np.array([[0.4, 0.4, 0.4], [0.5, 0.55, 0.6], [0.7, 0.7, 0.7]])
    rows = [",".join(map(str, [400 + 150 * i, *row])) for i, row in enumerate(values)]
    curves = read("\n".join([head, *rows]))
    assert curves.names == head.split(",")[1:]
    assert curves.sample([400, 550, 700]).tolist() == values.T.tolist()


def test_repeated_points_are_averaged_and_a_vertical_edge_stays_vertical(read):
    curves = read("650,0\n400,0.90\n700,-0.01\n400,0.92\n650,0.91\n")
    assert curves.sample([400, 649.9, 650.1, 700])[0] == pytest.approx(
        [0.91, 0.91, 0, -0.01], abs=1e-4
    )
    assert (np.diff(curves.curves[0].wavelengths) > 0).all()
    assert curves.fractions().sample([700]).item() == 0


def test_sampling_names_the_curve_that_stops_short(read):
    curves = read("nm,A,nm,B\n401,0.2,380,1\n700,0.5,650,1\n")
    with pytest.raises(InputError, match=r"'B' in .* from 380 to 650 nm.* from 400 to 690"):
        curves.sample([400, 690])
    samples = curves.sample([390, 400, 660], band=(400, 650))
    np.testing.assert_allclose(samples, [[0, 0.2, 0.2 + 0.3 * 259 / 299], [1, 1, 0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nm,A,B\n400,0.6,0.01\n700,0,0", [0.6, 0.01]),
        ("nm,A,B\n400,60,30\n700,0,0", [0.6, 0.3]),
        ("nm,A (%),B (%)\n400,60%,30%\n700,0%,0%", [0.6, 0.3]),
        ("nm,A (%),B (%)\n400,60,0.5\n700,0,0", [0.6, 0.005]),
        ("nm,A,B\n400,60,0.5\n700,0,0", "some curves look like percent"),
        ("nm,A,B\n400,1.8,1\n700,0,0", "ambiguous: it peaks at 1.8"),
        ("nm,A,B\n400,4095,900\n700,0,0", "neither a fraction nor percent"),
        ("nm,A,B\n400,0.6,-0.2\n700,0,0", "cannot be negative"),
    ],
)
def test_fractions(read, text, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(text).fractions()
    else:
        assert read(text).fractions().sample([400])[:, 0] == pytest.approx(expected)


def test_letters_and_choices_find_curves(read):
    text = "nm,QE_R,Gr,Gb,bDefault,Cyan (%),Clear,IR\n400,1,2,3,4,5,6,7\n700,1,2,3,4,5,6,7\n"
    found = {letter: [c.name for c in read(text).of_letter(letter)] for letter in "RGBCW"}
    assert found == {"R": ["QE_R"], "G": [], "B": ["bDefault"], "C": ["Cyan (%)"], "W": ["Clear"]}
    assert read(text, choice=":gb, QE_R").sample([500]).tolist() == [[3], [1]]
    with pytest.raises(InputError, match="no curve named 'Cyn'; did you mean 'Cyan"):
        read(text, choice=":Cyn")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nm,A,nm,B\n400,1,400,1\n500,1,,1\n700,1,700,1", "line 3 .* a value with no wavelength"),
        ("400 1 400 1\n700 1 500 1\n700 1\n", "line 3 .* has 2 cells"),
        ("nm,A,B\n400,1,1\n500,1\n700,1,1", "line 3 .* has 2 cells"),
        ("nm,A\n400,0.1\n500,0.2\n500,0.9\n700,0.3", "500 nm twice, with 0.2 and 0.9"),
        ("nm,A\n400,1\n", "two wavelengths or more"),
        ("21,0.1\n22,0.2\n", "not wavelengths of light"),
    ],
)
def test_bad_tables_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_spreadsheets_error_does_not_pass_for_a_comment(read):
    with pytest.warns(InputWarning, match="left out line 3, which"):
        assert read("# 25 C\n400,0\n#DIV/0!,0.9\n700,1\n").sample([550]).item() == 0.5


def camspec(*cameras, head="400nm-720nm, step 10nm\n---\n\n", count=33):
    """Camera c has the value c + channel / 10 + band / 1000."""
    return head + "".join(
        f"{name}\n"
        + "".join("\t".join(f"{c}.{k}{n:02}" for n in range(count)) + "\n" for k in range(3))
        for c, name in enumerate(cameras)
    )


def test_camspec_picks_a_camera_by_name(read):
    text = camspec("Acme 600D", "Acme 60D", "Zenit 3")
    curves = read(text, "db.txt", ":acme-60d")
    assert (curves.names, curves.per_watt) == (["R", "G", "B"], True)
    assert curves.sample([400, 720]).tolist() == [[1.0, 1.032], [1.1, 1.132], [1.2, 1.232]]
    assert read(camspec("Alone", head=""), "db.txt").sample([720])[0] == 0.032
    other_band = camspec("Alone", head="380nm-780nm, step 5nm\n", count=81)
    assert read(other_band, "db.txt").sample([385])[0] == 0.001
    with pytest.raises(InputError, match="relative sensitivities"):
        curves.fractions()


@pytest.mark.parametrize(
    ("text", "choice", "cause"),
    [
        (camspec("A 1", "B 2"), "", r"holds 2 cameras.*as in '.*db.txt:A 1'.*'B 2'"),
        (camspec("Acme 60D", "Zenit"), ":60D", "did you mean 'Acme 60D'"),
        (camspec("Acme 60D", "Zenit"), ":Zenith", "did you mean 'Zenit'"),
        (camspec("A", count=31), "", "31 values, but 400 to 720 nm"),
        (camspec("A", "B").rsplit("\n", 2)[0], ":B", "2 curves; a camera has three"),
    ],
    ids=range(5),
)
def test_camspec_refusals(read, text, choice, cause):
    with pytest.raises(InputError, match=cause):
        read(text, "db.txt", choice)


def test_rawtoaces(read):
    spectra = {"index": {"main": ["B", "R"]}, "data": {"main": {"700": [0, 1], "400": [0.5, 0]}}}
    text = json.dumps({"header": {"manufacturer": "Acme", "model": "1"}, "spectral_data": spectra})
    for choice in ("", ":acme 1"):
        curves = read(text, "a.json", choice)
        assert (curves.names, curves.per_watt) == (["B", "R"], True)
        assert curves.sample([550]).tolist() == [[0.25], [0.5]]
    assert read(text, "a.json", ":R").names == ["R"]
    for broken, choice, cause in [
        (text, ":Zenit", "no camera named 'Zenit'"),
        (text.replace("[0, 1]", "[0]"), "", "'700' .* needs a list of 2 values"),
        (text.replace('"700"', '"400"'), "", "'400' twice"),
        ("[1]", "", "not a rawtoaces file"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(broken, "a.json", choice)


@pytest.mark.parametrize("names", [np.array(["rOne", "w"], object), np.array(["rOne", "w"])])
def test_isetcam(tmp_path, names):
    path, falling = tmp_path / "a.mat", np.array([700, 550, 400], np.uint16)
    savemat(
        path, {"wavelength": falling, "data": [[60, 3], [40, 2], [20, 1]], "filterNames": names}
    )
    assert {curve.name: points_of(curve) for curve in read_curves(path).curves} == {
        "rOne": [(400, 20), (550, 40), (700, 60)],
        "w": [(400, 1), (550, 2), (700, 3)],
    }
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_curves(path)
    savemat(path, {"cube": np.ones(3)})
    with pytest.raises(InputError, match="no curves: it has 'cube'"):
        read_curves(path)


def test_every_published_isetcam_file_gives_fractions(data):
    paths = list((data / "spectral/curves").glob("*.mat"))
    if not paths:
        pytest.skip("needs spectral/curves")
    for path in paths:
        assert 0.4 < read_curves(path).fractions().sample(np.arange(400, 701)).max() < 1.01
