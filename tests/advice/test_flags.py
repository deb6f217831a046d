"""Advice on a command's flags and on its folder of results."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import InputError
from qiscfa.evaluation import store
from qiscfa.evaluation.simulation import TARGETS
from tests.support.datasheets import write_camspec


def first(report):
    return report["results"][0]


def is_sharp(report):
    return first(report)["cpsnr"] > 20


def has_true_colors(report):
    return first(report)["ysnr"] > 10 and first(report)["delta_e"] < 5


def has_color(report):
    return report["gamma_c"] > 0.01


def is_inspected(report):
    return report["gamma_c"] > 0


def has_frames(report):
    cube = np.load(first(report)["files"]["cube"])
    return len(cube) == 8 and cube.any()


EVALUATE, CHART = "evaluate in --cfa bayer --blur 0", "chart --cfa bayer"
INSPECT, DESIGN = "inspect bayer --datasheet jot --lux 100", "design --size 3x3 --starts 1"
# A command, the check of its result, and for each remedy its words and the flags that follow it.
FLAGS = [
    (
        f"{EVALUATE} --gain 30",
        is_sharp,
        {"less light": "--gain 2", "more --bits": "--bits 5", "--threshold": "--threshold 25"},
    ),
    (f"{EVALUATE} --sensor cmos --gain 100", is_sharp, {"--full-well": "--full-well 1000000"}),
    (
        f"{EVALUATE} --gain 0.01 --frames 4",
        is_sharp,
        {"more light": "--gain 2 --frames 100", "--frames": "--frames 100000"},
    ),
    (f"{EVALUATE} --gain 0.3 --threshold 6", is_sharp, {"lower --threshold": "--threshold 1"}),
    (f"{EVALUATE} --dark-count 25", is_sharp, {"divide a rate in hertz": "--dark-count 0.025"}),
    (
        f"{EVALUATE} --window 13 --blur 31",
        lambda report: first(report)["cpsnr"] > 15,
        {"a smaller window": "--window 5", "less blur": "--blur 3"},
    ),
    (
        "evaluate in --cfa RRRRGGGGBBBB/ --demosaic frequency --window 3",
        lambda report: first(report)["cpsnr"] > 15,
        {"a wider window": "--window 21"},
    ),
    (
        f"{CHART} --gain 30",
        has_true_colors,
        {"less light": "--gain 1", "more --bits": "--bits 5"},
    ),
    (f"{CHART} --sensor cmos --gain 100", has_true_colors, {"--full-well": "--full-well 1000000"}),
    (
        f"{CHART} --gain 0.2 --threshold 6",
        has_true_colors,
        {"more light": "--gain 8", "a lower --threshold": "--threshold 1"},
    ),
    (
        INSPECT,
        is_inspected,
        {"--exposure auto": "--exposure auto", "less --lux": "--lux 10", "--bits": "--bits 5"},
    ),
    (f"{INSPECT} --sensor cmos --lux 1e4", is_inspected, {"--full-well": "--full-well 1000000"}),
    (
        "design --size 2x2 --method convex",
        has_color,
        {"the sca method": "--method sca", "a side of at least 3": "--size 3x3"},
    ),
    (f"{DESIGN} --lambda-l 1000", has_color, {"lower --lambda-l": "--lambda-l 0.1"}),
    (f"{DESIGN} --lambda-rho 1000", has_color, {"or --lambda-rho": "--lambda-rho 0.01"}),
    (f"{DESIGN} --gamma-c-min 0.9", has_color, {"loosen the bounds": "--gamma-c-min 0.1"}),
    ("simulate in/a.png --cube --frames 8 --out b.png", has_frames, {"a folder": "--out b"}),
]


@pytest.mark.parametrize(("command", "check", "remedies"), FLAGS, ids=[row[0] for row in FLAGS])
def test_the_advised_flags_work(run, command, check, remedies):
    said = run(*command.split()).err
    for words, flags in remedies.items():
        assert words in said
        result = run(*command.split(), *flags.split(), "--json")
        assert result.code == 0, result.err
        assert words not in result.err
        assert check(result.json), (flags, result.out)


def test_a_run_folder_takes_the_advised_changes(run, refusal):
    def scores(*flags):
        results = run("evaluate", "in", "--json", *flags).json["results"]
        return {result["cfa"]: result["cpsnr"] for result in results}

    expected = scores("--cfa", "a=bayer", "--cfa", "b=cmy")
    scores("--cfa", "a=bayer", "--out", "out")
    message = refusal("evaluate", "in", "--cfa", "a=cmy", "--out", "out")
    assert "another label, or use another folder" in message
    assert scores("--cfa", "a=cmy", "--out", "other")["a"] == pytest.approx(expected["b"])
    assert scores("--cfa", "b=cmy", "--out", "out") == pytest.approx(expected)

    record = Path("out/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"contents": 3}))
    assert "rename it" in refusal("evaluate", "in", "--cfa", "a=bayer", "--out", "out")
    record.rename("out/damaged.json")
    assert scores("--cfa", "a=bayer", "--cfa", "b=cmy", "--out", "out") == pytest.approx(expected)


# A command, two flags that exclude each other, and what each alone puts into the report.
EITHER = [
    (EVALUATE, ("--preset low-light", '"preset": "low-light"'), ("--datasheet jot", '"lux": 1.0')),
    (f"{EVALUATE} --datasheet jot", ("--lux 7", '"lux": 7.0'), ("--gain 0.75", '"gain": 0.75')),
    (CHART, ("--sensitivities db.txt:Zenit", "db.txt:Zenit"), ("--datasheet jot", '"lux": 1.0')),
]


@pytest.mark.parametrize(("command", "one", "other"), EITHER, ids=[row[1][0] for row in EITHER])
def test_either_flag_works_alone(run, refusal, command, one, other):
    write_camspec("db.txt")
    command = [*command.split(), "--demosaic", "bilinear"] if command != CHART else CHART.split()
    assert "not both" in refusal(*command, *one[0].split(), *other[0].split())
    for (flags, shown), (_, absent) in [(one, other), (other, one)]:
        report = json.dumps(run(*command, *flags.split(), "--json").json)
        assert shown in report
        assert absent not in report


def test_an_image_or_a_target_is_photographed_alone(advises, monkeypatch):
    monkeypatch.setitem(TARGETS, "zone-plate", lambda: qiscfa.read_image("in/a.png")[None])
    with advises("give an image or `target`, not both"):
        qiscfa.simulate("in/a.png", "bayer", target="zone-plate")
    of_image = first(qiscfa.simulate("in/a.png", "bayer"))["cpsnr"]
    of_target = first(qiscfa.simulate(None, "bayer", target="zone-plate"))["cpsnr"]
    assert of_target == pytest.approx(of_image, abs=0.5)


def compared(cfa="bayer", **flags):
    return qiscfa.compare_cfas("in", cfa, demosaic="bilinear", **flags)


def test_a_sweep_of_crosstalk_takes_the_advised_leakage(advises):
    with advises("give `crosstalk"):
        compared(crosstalk=0, sweep_crosstalk=[2])
    swept = compared(crosstalk=(0.1, 0.05, 0.02), sweep_crosstalk=[2])["sweeps"][0]
    assert swept["cpsnr"] == pytest.approx(first(compared(crosstalk=(0.2, 0.1, 0.04)))["cpsnr"])


def test_an_edited_table_is_written_again_once_it_is_moved(advises):
    compared(out="out")
    table = Path("out/table.md")
    written = table.read_text()
    table.write_text("mine")
    with advises("move it to get a new one"):
        compared(out="out")
    kept = table.rename("out/mine.md")
    compared(out="out")
    assert (table.read_text(), kept.read_text()) == (written, "mine")


def test_a_later_scoring_revision_takes_an_upgrade_or_another_folder(advises, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(store, "SCORING_REVISION", store.SCORING_REVISION + 1)
        expected = first(compared(out="out"))["cpsnr"]
    with advises("upgrade qiscfa, or use another folder"):
        compared(out="out")
    assert first(compared(out="other"))["cpsnr"] == pytest.approx(expected)
    monkeypatch.setattr(store, "SCORING_REVISION", store.SCORING_REVISION + 1)
    assert first(compared(out="out"))["cpsnr"] == pytest.approx(expected)


def test_a_method_for_single_images_works_in_batches_of_one():
    def gray(raw):
        return raw.expand(-1, 3, -1, -1)

    def gray_of_one(raw):
        return gray(raw.view(1, 1, *raw.shape[-2:]))

    def score(method, **flags):
        return first(qiscfa.compare_cfas("in", "bayer", demosaic=method, **flags))["cpsnr"]

    qiscfa.write_image(qiscfa.read_image("in/a.png").flip(-1), "in/b.png")
    with pytest.raises(InputError, match="try `batch_size=1`"):
        score(gray_of_one, batch_size=2)
    assert score(gray_of_one, batch_size=1) == pytest.approx(score(gray))


def test_diverged_training_takes_a_lower_learning_rate(advises):
    def train(**flags):
        small = {"steps": 2, "save_every": 1, "crop": 24, "batch_size": 1, "preset": "ideal"}
        return qiscfa.train_network("in", "bayer", **small, **flags)

    with advises("lower the learning rate from 1, and start again in another folder"):
        train(learning_rate=1.0)
    weights = train(learning_rate=1e-4, out="again")["weights"]
    assert is_sharp(
        qiscfa.compare_cfas("in", "bayer", preset="ideal", demosaic="network", weights=weights)
    )


LISTED = {"cfa": "bayer", "images": ["in/a.png", "in/b.png"]}
# The flags that draw each advice, and those that follow it.
SEARCHES = [
    ({"give `size` to search": {}, "give `size` alone": {"cfa": "mono"}}, {"size": (2, 2)}),
    ({"or `cfa` to start from": {}, "start from a CFA": {"cfa": "mono"}}, {"cfa": "bayer"}),
    ({"do without `out`": LISTED | {"out": "a.json"}}, LISTED),
    ({"as one path": LISTED | {"out": "a.json"}}, LISTED | {"images": "in", "out": "a.json"}),
]


@pytest.mark.parametrize(("wrong", "advised"), SEARCHES, ids=[min(row[0]) for row in SEARCHES])
def test_a_search_runs_as_advised(advises, wrong, advised):
    for name, photo in zip("ab", qiscfa.sample_images(), strict=False):
        qiscfa.write_image(qiscfa.read_image(photo)[:, 100:164, 160:224], f"in/{name}.png")
    for words, flags in wrong.items():
        with advises(words):
            qiscfa.refine_cfa(**flags)
    quick = {"effort": 0.01} if "images" in advised else {"starts": 1} if "size" in advised else {}
    atom = qiscfa.refine_cfa(steps=1, **quick, **advised)["design"].atom
    assert atom.shape == (3, 2, 2)
    assert torch.linalg.matrix_rank(atom.flatten(1)) == 3
    if "out" in advised:
        torch.testing.assert_close(qiscfa.load_atom("a.json"), atom.float(), rtol=0, atol=1e-4)
