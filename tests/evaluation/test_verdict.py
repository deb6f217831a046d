"""Ruined pictures, lost color and misalignment, in whole runs."""

import csv
import html
import json
import re
import shlex
import warnings

import pytest
import torch
from scipy import ndimage

import qiscfa
from qiscfa import Camera, InputError
from qiscfa.evaluation import runner
from qiscfa.jobs.evaluate import _default_cfas
from qiscfa.options.camera import CameraOptions

pytestmark = pytest.mark.filterwarnings("ignore::qiscfa.InputWarning")
PAIR = ["--cfa", "bayer", "--cfa", "cmy"]


@pytest.fixture(scope="module")
def crops(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crops")
    photo = qiscfa.read_image(qiscfa.sample_images()[1])
    for index, left in enumerate((100, 200)):
        qiscfa.write_image(photo[:, 100:152, left : left + 52], folder / f"{index}.png")
    return folder


def advice(printed):
    return " ".join(printed.partition("\nAdvice\n")[2].split())


@pytest.mark.parametrize(
    ("flags", "cause", "remedy", "followed"),
    [
        ("--datasheet jot --lux 10000", "saturates", "use --exposure auto", "--exposure auto"),
        ("--datasheet jot --lux 0.003", "but noise", "more --frames", "--frames 1000000"),
        (
            "--sensor counter --counter-bits 2 --gain 60",
            "saturates",
            r"less light or more --counter-bits\.",
            "--counter-bits 9",
        ),
        (
            "--dead-time 0.5 --frames 10 --gain 3000",
            "saturates",
            r"less light or a shorter --dead-time\.",
            "--dead-time 0.0001",
        ),
        ("--gain 40", "saturates", "more --bits", "--bits 5"),
        ("--sigma 5", "but noise", "a lower --sigma", "--sigma 0.1"),
    ],
)
def test_ruined_pictures_name_no_winner_and_the_remedy_works(
    run, crops, flags, cause, remedy, followed
):
    words = advice(run("evaluate", crops, *PAIR, *shlex.split(flags)).out)
    assert re.search(f"no picture is usable, because .*{cause}; .*{remedy}", words)
    assert not re.search("bayer|cmy", words)
    assert run("evaluate", crops, *PAIR, *shlex.split(f"{flags} {followed} --json")).json["usable"]


def test_highlights_under_automatic_exposure_get_a_remedy_that_is_not_in_use(run, crops, tmp_path):
    scene = 30 * qiscfa.read_image(crops / "0.png", linear=True).movedim(0, 2).numpy()
    (tmp_path / "bright.pfm").write_bytes(b"PF\n52 52\n-1\n" + scene.astype("<f4").tobytes())
    sheet = "[pixel]\npitch_um = 2\n[lens]\nf_number = 2\n[timing]\nframe_rate_hz = 1000\n"

    def evaluate(gates, exposure):
        (tmp_path / "a.toml").write_text(f"{sheet}exposure_s = 0.1\n{gates}")
        flags = "--cfa", "bayer", "--lux", 1000, "--exposure", exposure, "--json"
        return run("evaluate", tmp_path / "bright.pfm", "--datasheet", tmp_path / "a.toml", *flags)

    one_gate = evaluate("", "auto")
    assert "use fixed gates that include a far shorter one" in one_gate.err
    assert "--exposure auto" not in one_gate.err
    assert one_gate.json["results"][0]["saturated_percent"] > 10
    gate = one_gate.json["results"][0]["gate_s"]
    two_gates = evaluate(f"gates_s = [{gate}, {gate / 50}]", "fixed")
    assert two_gates.json["results"][0]["saturated_percent"] < 1


def test_a_sweeps_report_has_what_the_terminal_has(run, crops, tmp_path):
    flags = ["--cfa", "mono", "--datasheet", "jot", "--sweep-lux", "0.003,1,10,10000", "--f-number"]
    printed = run("evaluate", crops, "--cfa", "condat", *flags, 2.8, "--out", tmp_path)
    summary = json.loads((tmp_path / "results.json").read_text())
    levels = summary["lux_sweep"]["levels"]
    assert [level["usable"] for level in levels] == [False, True, True, False]
    assert all(level["winner"]["cfa"] for level in levels)
    assert re.search(r"\n 10000 +not usable +- ", printed.out)

    page = html.unescape((tmp_path / "report.html").read_text())
    assert re.findall("<h2>Crops at (.*?) lux", page) == ["1", "10"]
    assert advice(printed.out).startswith(re.search("<h1>(.*?)</h1>", page)[1])
    notes = re.findall("^note: (.*)", printed.err, re.MULTILINE)
    assert re.findall(r"Note: (.*?)\.</p>", page) == notes
    assert [note for note in notes if "use --against scene" in note]
    assert [note for note in notes if "mixed from the curves" in note]
    assert not [note for note in notes if "--f-number" in note]
    # An empty jot passes half an electron with the chance Q(0.5 / 0.21), in each of 100 frames.
    for text in (page, " ".join(printed.out.split())):
        assert "0.86 false counts in a picture, against 0.016 electrons" in text
        assert "Infrared is left out" in text

    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        rows = [*csv.DictReader(file), *summary["sweeps"], *levels[1]["ranking"]]
    assert {float(row["gate_s"]) for row in rows} == {0.001}
    assert max(abs(float(row["chroma_kept"])) for row in rows if row["cfa"] == "mono") < 0.05
    assert levels[2]["best_in_color"]["cfa"] == "condat"


def test_a_dead_time_in_nanoseconds_is_refused(run, crops):
    refused = run("evaluate", crops, "--dead-time", 10)
    assert (refused.code, "a share of one frame" in refused.err) == (2, True)


def test_a_sweep_shows_only_its_levels_and_warns_of_noise_and_saturation(run, crops, tmp_path):
    command = "evaluate", crops, "--cfa", "cmy", "--datasheet", "jot", "--sweep-lux", "0.05,3,100"
    printed = run(*command, "--out", tmp_path)
    texts = [(tmp_path / name).read_text() for name in ("table.md", "report.html")]
    assert not [text for text in (printed.out, printed.err, *texts) if re.search(r"\b1 lux", text)]
    summary = json.loads((tmp_path / "results.json").read_text())
    assert summary["settings"]["lux"] == 1
    assert f"at 3 lux, cmy scores {summary['sweeps'][1]['cpsnr']:.2f} dB" in texts[1]
    headline = re.search("<h1>(.*?)</h1>", texts[1])[1]
    full = summary["sweeps"][2]["saturated_percent"]
    assert f"{full:.0f}% of the pixels saturate at 100 lux (use --exposure auto" in headline
    assert "at 0.05 lux, expect mostly noise" in headline


@pytest.mark.parametrize("white", [1, 255])
def test_a_note_on_a_method_whose_white_is_not_1(crops, white):
    def gray(raw):
        return white * raw.expand(-1, 3, -1, -1)

    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        qiscfa.compare_cfas(crops, "bayer", demosaic={"mine": gray}, datasheet="jot", lux=10)
    said = " ".join(str(note.message) for note in notes)
    assert ("white at 1" in said) == (white == 255)
    assert white == 1 or "loses most of the color" not in said


def test_the_note_on_lenses_goes_when_it_is_followed(run, crops):
    flags = [crops, "--cfa", "bayer", "--blur", 5]
    assert "use --against scene" in run("evaluate", *flags).err
    assert not run("evaluate", *flags, "--against", "scene").err


def test_a_datasheet_adds_the_contenders_that_its_dyes_can_make(tmp_path):
    (tmp_path / "qe.csv").write_text("nm,R,G,B\n400,0,0,.5\n550,.1,.5,.1\n700,.5,0,0\n")
    (sheet := tmp_path / "rgb.toml").write_text(
        "[pixel]\npitch_um = 2\n[lens]\nf_number = 2\n[timing]\nframe_rate_hz = 100\n"
        'exposure_s = 1\n[filters]\ncurves = "qe.csv"\n'
    )
    preset, jot, rgb = (
        set(_default_cfas(CameraOptions(datasheet=name).settings()))
        for name in (None, "jot", sheet)
    )
    assert preset < jot >= {"mono", "cmy", "learned-jot"}
    assert "bayer" in rgb
    assert "cmy" not in rgb


def test_misalignment_is_the_worst_of_four_hand_made_shifts(crops):
    camera = Camera.from_preset("RG/BW", sensor=qiscfa.IdealSensor())
    scenes = torch.stack([qiscfa.read_image(path) for path in sorted(crops.iterdir())])
    exposure, by_direction = camera.expose(scenes).detach().numpy(), []
    for step in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        moved = ndimage.shift(exposure, (0, 0, *step), order=0, mode="nearest")
        picture = camera.develop(torch.tensor(0.8 * exposure + 0.2 * moved))
        by_direction.append(qiscfa.cpsnr(picture, camera.target(scenes)).mean().item())
    assert max(by_direction) - min(by_direction) > 0.1
    (row,) = qiscfa.compare_cfas(crops, "RG/BW", sensor="ideal", misalignment=0.2)["results"]
    assert row["cpsnr_misaligned"] == pytest.approx(min(by_direction), abs=1e-3)
    plain = qiscfa.compare_cfas(crops, "RG/BW", sensor="ideal")["results"][0]
    assert row["cpsnr"] == plain["cpsnr"]


def test_a_misaligned_run_says_who_survives_and_resumes(run, crops, tmp_path, monkeypatch):
    flags = [crops, "--cfa", "condat", "--cfa", "quad-bayer", "--preset", "ideal", "--misalignment"]
    assert "the winner survives: condat" in advice(run("evaluate", *flags, 0.001).out)
    first = run("evaluate", *flags, 0.3, "--out", tmp_path).out
    assert re.search("choose quad-bayer .* ties with condat .* condat goes from", advice(first))
    assert "which condat does not" in (tmp_path / "report.html").read_text()
    with monkeypatch.context() as patch:
        patch.delattr(runner, "score_batch")
        assert run("evaluate", *flags, 0.3, "--out", tmp_path).out == first
    other = run("evaluate", *flags, 0.001, "--out", tmp_path).out
    assert "the winner survives: condat" in advice(other)


@pytest.mark.parametrize("share", [-0.1, 1, 10, float("nan")])
def test_a_misalignment_is_a_share(share):
    with pytest.raises(InputError, match="misalignment"):
        qiscfa.compare_cfas(None, "bayer", misalignment=share)
