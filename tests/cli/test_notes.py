"""Commands say what they did, and are quiet on ordinary runs."""

import re
import shlex
import warnings

import numpy as np
import pytest
import torch
import typer
from scipy import stats

import qiscfa
from qiscfa.cli import app
from qiscfa.cli.help_text import EXAMPLES
from qiscfa.datasheets import settings as optical
from qiscfa.evaluation.results import Result, SweepPoint
from qiscfa.evaluation.saturation import note_exposure, ramp_saturation
from qiscfa.options.camera import CameraOptions
from qiscfa.report.captions import listed
from qiscfa.report.warnings import describe_disagreement

COMMANDS = typer.main.get_command(app).commands


def bare_camera(cfa, **flags):
    settings = CameraOptions(**flags).settings()
    return qiscfa.Camera.from_preset(cfa, settings, demosaic=torch.nn.Identity())


@pytest.mark.parametrize(
    ("flags", "top"),
    [
        ({"gain": "6", "frames": 20}, 20),
        ({"gain": "3", "frames": 4, "bits": 2, "threshold": 2}, 12),
        ({"gain": "0.1", "frames": 10, "hot_fraction": 0.2, "hot_count": 5.0}, 10),
        ({"gain": "0.4", "frames": 10, "full_well": 6, "read_noise": 0.0}, 6),
    ],
)
def test_the_expected_shares_are_those_of_a_photographed_ramp(flags, top):
    camera = bare_camera("rgbcwy", **flags)
    counts = camera.capture(torch.linspace(0, 1, 1024).expand(1, 3, 64, -1))
    counted = (counts >= top).float().mean().item(), (counts == 0).float().mean().item()
    assert ramp_saturation(camera)[1:] == pytest.approx(counted, abs=0.01)


@pytest.mark.parametrize("preset", ["qis", "low-light", "ideal"])
def test_the_presets_get_no_note_with_any_cfa(preset):
    with warnings.catch_warnings():
        warnings.simplefilter("error", qiscfa.InputWarning)
        note_exposure({cfa: bare_camera(cfa, preset=preset) for cfa in qiscfa.list_atoms()})


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--gain 0.05 --dark-count 0.5", "0.5 electrons a frame, not a second, .* gives 0.025"),
        ("--datasheet jot --dark-count 0.16", "outweighs the light"),  # Its figure in hertz.
        ("--dark-count 0.5", None),
        ("--sweep-gain 2,50", "saturates: .* bayer at gain 50"),
        ("--gain 0.0001", "leaves 95% of the pixels empty"),  # (1 - exp(-0.1)) / 0.1
        ("--sigma 0.1", "--sigma replaces the quanta sensor of preset qis by a gaussian"),
        ("--full-well 9000", "--full-well replaces the quanta sensor .* by a cmos"),
        ("--preset ideal --bits 2", "--bits replaces the ideal sensor .* gain 2.0, frames 1000"),
        ("--preset ideal --sweep-gain 1", "--sweep-gain uses a quanta sensor"),
        ("--sensor cmos --full-well 9000", None),
        ("--preset ideal --sigma 0.1", None),
        ("--preset low-light", None),
        ("--datasheet jot", None),
    ],
)
def test_notes_on_the_camera(run, folder, flags, said):
    result = run("evaluate", folder / "0.png", "--cfa", "bayer", *flags.split())
    assert (result.code, result.err.count("\n")) == (0, said is not None)
    assert said is None or re.search(f"^note: .*{said}", result.err)


def test_other_commands_and_the_report_have_these_notes(run, folder, tmp_path):
    flags = ["--full-well", 100, "--dark-count", 100]
    shot = [folder / "0.png", "--cfa", "bayer", "--out"]
    for command in (
        ["inspect", "bayer"],
        ["simulate", *shot, tmp_path / "o"],
        ["evaluate", *shot, tmp_path / "r.html"],
    ):
        notes = run(*command, *flags).err
        assert "by a cmos sensor" in notes
        assert "fills 100% of the pixels with bayer; use a lower dark count" in notes
        assert "100 electrons a frame, not a second" in notes
    assert "not a second" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(("count", "said"), [(200, "75% .* are full"), (0, "75% .* are empty")])
def test_a_recordings_full_and_empty_pixels_are_counted(count, said):
    counts = np.full((8, 12), count)
    counts[:2] = 100
    with pytest.warns(qiscfa.InputWarning, match=said):
        qiscfa.reconstruct(counts, "rggb", frames=200)


def test_a_dark_count_is_doubted_only_if_the_recording_holds_less(recwarn):
    capped = np.random.default_rng(0).binomial(200, 1 - np.exp(-0.1), (8, 12))
    qiscfa.reconstruct(capped, "rggb", frames=200, dark_count=0.1)
    assert not recwarn
    qiscfa.reconstruct(capped, "rggb", frames=200, dark_count=0.2)
    assert "0.2 electrons a frame, not a second, is more" in str(recwarn.pop().message)


def test_gain_auto_says_each_cfas_light(run, folder):
    flags = ["--cfa", "bayer", "--cfa", "cmy", "--preset", "low-light", "--gain", "auto"]
    result = run("evaluate", folder / "0.png", *flags, "--json")
    for row in result.json["results"]:
        assert f"{row['cfa']} gets {row['gain'] / 0.05:.3g}x" in result.err
    assert "not compared in the same light" in result.err


def test_inspect_gives_the_chosen_gain_and_the_lux_that_repeats_it(run):
    sheet = ["inspect", "bayer", "--datasheet", "jot"]
    chosen = run(*sheet, "--gain", "auto", "--json")
    lux = re.search(r"\(([\d.]+) lux", chosen.err)[1]
    again = run(*sheet, "--lux", lux, "--json").json
    assert again["settings"]["gain"] == pytest.approx(chosen.json["gain"], rel=0.005)
    assert again["expected_cpsnr"] == pytest.approx(chosen.json["expected_cpsnr"], abs=0.01)
    assert f"at gain {chosen.json['gain']} " in run(*sheet, "--gain", "auto").out


def test_leads_are_over_the_baseline_under_the_same_method(run, folder):
    pairs = "--cfa bayer --cfa cmy --cfa 2pfc --demosaic wiener --demosaic frequency"
    printed = run("evaluate", folder, *pairs.split(), "--demosaic", "2pfc-spatial").out
    cameras = {c: qiscfa.Camera.from_preset(c, demosaic="frequency") for c in ("bayer", "cmy")}
    scores = qiscfa.evaluate(cameras, folder).scores.values()
    paired = stats.ttest_rel(*([s[cfa]["cpsnr"] for s in scores] for cfa in ("cmy", "bayer")))
    low, high = paired.confidence_interval()
    rows = {tuple(line.split()[:2]): line.strip() for line in printed.splitlines()}
    assert rows["cmy", "frequency"].endswith(f"{(low + high) / 2:+.2f} +/- {(high - low) / 2:.2f}")
    assert ("?" in rows["cmy", "frequency"]) == (paired.pvalue > 0.05)
    assert rows["bayer", "frequency"].endswith("baseline")
    assert ["*" in rows["2pfc", method] for method in ("wiener", "2pfc-spatial")] == [False, True]


def test_a_note_when_the_metrics_choose_different_winners():
    def results(color_error, sweep=None):
        scores = {"bayer": (31, 2.0), "cmy": (30, color_error)}
        return [
            Result(cfa, "wiener", None, sweep, {"cpsnr": cpsnr, "ciede2000": error})
            for cfa, (cpsnr, error) in scores.items()
        ]

    assert not describe_disagreement(results(2.5))
    assert not describe_disagreement(results(1.999))  # Both would be printed as 2.00.
    text = describe_disagreement(results(2.5) + results(1.5, SweepPoint("lux", 0.1)))
    assert text.endswith("winner: cmy has less color error than bayer at 0.1 lux")
    levels = [r for lux in (0.1, 1, 10) for r in results(1.5, SweepPoint("lux", lux))]
    assert describe_disagreement(results(1.5) + levels).endswith(
        "winner: cmy has less color error than bayer at 0.1, 1 and 10 lux and outside the sweep"
    )


def test_the_report_tells_where_in_a_sweep_the_metrics_disagree(run, tmp_path):
    photo = qiscfa.read_image(qiscfa.sample_images()[0])[:, 100:196, 100:196]
    qiscfa.write_image(photo, image := tmp_path / "photo.png")
    flags = "--cfa bayer --cfa cmy --metric ciede2000 --sweep-gain 0.02,0.1,0.5 --json"
    outcome = run("evaluate", image, *flags.split(), "--out", tmp_path / "r.html")
    rows = outcome.json["sweeps"]
    differ = [
        f"{cmy['value']:g}"
        for bayer, cmy in zip(rows[::2], rows[1::2], strict=True)
        if (cmy["cpsnr"] > bayer["cpsnr"]) != (cmy["ciede2000"] < bayer["ciede2000"])
    ]
    page = (tmp_path / "r.html").read_text()
    assert f"bayer has less color error than cmy at gain {listed(differ)}." in page
    assert "CPSNR and CIEDE2000 disagree on the winner" in outcome.err


def test_the_terminal_has_a_column_for_each_level_of_a_sweep(run, folder):
    command = ["evaluate", folder, "--cfa", "bayer", "--sweep-gain", "0.1,1", "--metric", "mse"]
    rows, printed = run(*command, "--json").json["sweeps"], run(*command).out
    assert re.search(r"bayer +wiener +{:.2f} +{:.2f}".format(*(r["cpsnr"] for r in rows)), printed)
    assert printed.count(", by gain") == 2  # CPSNR and the metric that was asked for.


@pytest.mark.parametrize("command", ["design", "refine", "train", "evaluate"])
def test_help_offers_gain_auto_only_where_it_works(command):
    flags = {flag.name: flag for flag in COMMANDS[command].params}
    assert ("auto" in flags["gain"].help) == (command == "evaluate")


def test_a_job_reads_its_datasheet_once(monkeypatch):
    reads, read = [], optical.read_datasheet
    monkeypatch.setattr(optical, "read_datasheet", lambda name: reads.append(name) or read(name))
    options = CameraOptions(datasheet="jot")
    options.settings(), options.describe(), options.to_json(), options.leakage()
    assert reads == ["jot"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse_and_no_python_types(run, command):
    printed = run(command, "--help").out
    assert not re.search(r"<[\w\[\]]+>", printed)
    for example in EXAMPLES[command]:
        assert f"qiscfa {example}" in " ".join(printed.split())
        name, *words = shlex.split(example)
        COMMANDS[name].make_context(name, words)  # Raises on an unknown flag or a bad value.
        assert name == command
