import numpy as np
import pytest
import torch

from qiscfa import InputError, load_sensitivities


def table(
    step=10, unit=1, scale=1, separator=",", point=".", order="RGB", span=(380, 780), head=True
):
    peaks = {"R": (605, 35), "G": (540, 38), "B": (460, 30)}
    lines = [separator.join(["Wavelength", *order])] * head
    for nm in np.arange(span[0], span[1] + step / 2, step):
        values = [
            nm / unit,
            *(scale * np.exp(-0.5 * ((nm - peaks[c][0]) / peaks[c][1]) ** 2) for c in order),
        ]
        lines.append(separator.join(f"{value:.7g}".replace(".", point) for value in values))
    return "\n".join(lines) + "\n"


SPELLINGS = {
    "micrometers": table(unit=1000).encode(),
    "percent": table(scale=100).encode(),
    "semicolons and decimal commas": table(separator=";", point=",", unit=1000).encode(),
    "tabs": table(separator="\t", point=",").encode("utf-16"),
    "spaces": table(separator="  ", head=False).encode(),
    "a BOM and CRLF": table().replace("\n", "\r\n").encode("utf-8-sig"),
    "a title": ("Sensor 7, 25 °C, µ-lens\n\n" + table()).encode("cp1252"),
    "remarks": table().replace("\n", ",checked\n").encode(),
    "blue first": table(order="BGR").encode(),
    "descending": "\n".join(table(head=False).splitlines()[::-1]).encode(),
    "quoted decimal commas": (
        '"' + table(separator='","', point=",").strip().replace("\n", '"\n"') + '"'
    ).encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ordinary_spellings_give_the_same_curves(tmp_path, spelling):
    (tmp_path / "plain.csv").write_text(table())
    (tmp_path / "other.csv").write_bytes(SPELLINGS[spelling])
    torch.testing.assert_close(
        *(load_sensitivities(tmp_path / f"{n}.csv") for n in ("plain", "other"))
    )


@pytest.mark.parametrize(("step", "tolerance"), [(0.5, 1e-6), (5, 5e-3)])
def test_any_step(tmp_path, step, tolerance):
    (tmp_path / "a.csv").write_text(table(step))
    assert (
        load_sensitivities(tmp_path / "a.csv") - load_sensitivities("smooth")
    ).abs().max() < tolerance


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(span=(450, 780)), "does not cover the visible range"),
        (table(order="RRB", head=False), "cannot span color"),
        (table(order="BGR", head=False), "ambiguous.*order"),
        (table(order="RGBR", head=False), "ambiguous.*4 curves"),
        (table() + "500,0,1,0\n", "ambiguous.*500 nm twice"),
        (table(point=","), "decimal commas|ambiguous"),
        (table().replace("\n500,", "\n500,n/a,0,0\n501,"), "line 14 .*'n/a' is not a number"),
        ("no numbers here\n", "no rows of numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_sensitivities(tmp_path / "a.csv")
