"""Follow the advice of messages, and check the result. Readers of files have their own tests."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch

import qiscfa
from qiscfa import Camera, InputError, InputWarning
from qiscfa.colorspace import srgb_to_linear


@pytest.fixture(autouse=True)
def _beside_a_photograph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    photo = qiscfa.read_image(qiscfa.sample_images()[0])
    qiscfa.write_image(photo[:, 100:148, 160:208], "in/a.png")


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


SCENE = torch.rand(1, 3, 16, 16, generator=torch.Generator().manual_seed(0))
BAYER, CMY = qiscfa.load_atom("bayer"), qiscfa.load_atom("cmy")
LARGE = BAYER.repeat(1, 9, 9) * torch.linspace(0.9, 1, 18 * 18).view(18, 18)


def assigned(camera, path, value):
    owner, _, name = path.rpartition(".")
    setattr(camera.get_submodule(owner), name, value)
    return camera


def preset(cfa="bayer", **options):
    return Camera.from_preset(cfa, **{"demosaic": "frequency", **options})


def jot(**options):
    return Camera.from_datasheet("bayer", "jot", **{"lux": 10, "demosaic": "frequency", **options})


def scored(cfa, folder="in", **options):
    return first(qiscfa.compare_cfas(folder, cfa, **options))["cpsnr"]


def in_linear_light(suffix="tif"):
    light = srgb_to_linear(qiscfa.read_image("in/a.png")).movedim(0, -1).numpy()
    Path("linear").mkdir(exist_ok=True)
    if suffix == "tif":
        tifffile.imwrite("linear/a.tif", light, photometric="rgb")
    else:
        Path("linear/a.pfm").write_bytes(b"PF\n48 48\n-1\n" + light[::-1].astype("<f4").tobytes())
    return "linear"


def atom_gradient(picture_of):
    """That of a corner of the picture, where the crop's edges do not matter."""
    camera = preset(frames=4, learnable=True, demosaic="bilinear")
    picture_of(camera, camera.capture(SCENE, seed=0))[..., :2, :2].sum().backward()
    (atom,) = camera.parameters()
    return atom.grad / atom.grad.abs().max()


def saved(camera):
    qiscfa.save_atom(camera, "atom.json")
    return "atom.json"


# The words of the advice, a call that draws it, one that follows it, and one with the right result.
CALLS = [
    (
        "write RY/YB for the square",
        lambda: qiscfa.load_atom("RYYB"),
        lambda: qiscfa.load_atom("RY/YB"),
        lambda: torch.tensor([[[1.0, 1], [1, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]]),
    ),
    (
        "or RYYB/ for the stripe",
        lambda: qiscfa.load_atom("RYYB"),
        lambda: qiscfa.load_atom("RYYB/"),
        lambda: torch.tensor([[[1.0, 1, 1, 0]], [[0, 1, 1, 0]], [[0, 0, 0, 1]]]),
    ),
    (
        "assign values.detach",
        lambda: assigned(preset(learnable=True), "atom", CMY.clone().requires_grad_() * 1),
        lambda: assigned(preset(learnable=True), "atom", CMY.detach()).atom.data,
        lambda: CMY,
    ),
    (
        "without learnable=True",
        lambda: assigned(preset(learnable=True), "atom", CMY.clone().requires_grad_() * 1),
        lambda: assigned(preset(), "atom", CMY.clone().requires_grad_() * 1).atom.requires_grad,
        lambda: True,
    ),
    (
        "use frequency or admm",
        lambda: Camera(LARGE),
        lambda: Camera(LARGE, demosaic="frequency")(torch.full((3, 36, 36), 0.5)),
        lambda: torch.full((3, 36, 36), 0.5),
    ),
    (
        "movedim",
        lambda: preset()(SCENE.movedim(1, -1)),
        lambda: preset()(SCENE.movedim(1, -1).movedim(-1, -3), seed=0),
        lambda: preset()(SCENE, seed=0),
    ),
    (
        "set its duty",
        lambda: assigned(preset(), "sensor.gate_s", 1e-3),
        lambda: assigned(preset(gain=2), "sensor.duty", 0.5).capture(SCENE, seed=0),
        lambda: preset(gain=1).capture(SCENE, seed=0),
    ),
    (
        "set camera.sensor.gain",
        lambda: assigned(preset(), "lux", 100),
        lambda: assigned(preset(), "sensor.gain", 0.5)(SCENE, seed=0),
        lambda: preset(gain=0.5)(SCENE, seed=0),
    ),
    (
        "save the camera itself",
        lambda: saved(jot().atom),
        lambda: Camera.from_datasheet(saved(jot()), "jot", lux=10).expose(SCENE),
        lambda: jot().expose(SCENE),
    ),
    (
        "write a file with qiscfa.save_atom",
        lambda: scored({"mine": preset("cmy")}),
        lambda: scored(saved(preset("cmy"))),
        lambda: scored("cmy"),
    ),
    (
        "a dictionary from labels",
        lambda: scored([CMY]),
        lambda: scored({"ours": CMY}),
        lambda: scored("cmy"),
    ),
    (
        'encoding="linear"',
        lambda: scored("bayer", datasheet="jot", lux=100, linear=False),
        lambda: scored("bayer", in_linear_light(), datasheet="jot", lux=10, encoding="linear"),
        lambda: scored("bayer", datasheet="jot", lux=10),
    ),
    (
        "give the illuminant to Camera.from_datasheet",
        lambda: qiscfa.measure_chart(jot(), illuminant="A"),
        lambda: qiscfa.measure_chart(jot(illuminant="A"), illuminant="A").figures["delta_e"] < 5,
        lambda: True,
    ),
    (
        "to keep it linear",
        lambda: scored("bayer", in_linear_light("pfm")),
        lambda: scored("bayer", in_linear_light("pfm"), linear=True),
        lambda: scored("bayer", linear=True),
    ),
    (
        "drop the label",
        lambda: scored("bayer", metric={"error": "ssim"}),
        lambda: scored("bayer", metric="ssim"),
        lambda: scored("bayer"),
    ),
    (
        "a preset has `sweep_gain`",
        lambda: scored("bayer", sweep_lux=[1, 2]),
        lambda: qiscfa.compare_cfas("in", "bayer", sweep_gain=[1])["sweeps"][0]["cpsnr"],
        lambda: scored("bayer", gain=1),
    ),
    (
        "edit sensor.estimate",
        lambda: atom_gradient(lambda camera, counts: camera.reconstruct(counts[..., :8, :8])),
        lambda: atom_gradient(lambda c, counts: c.develop(c.sensor.estimate(counts)[..., :8, :8])),
        lambda: atom_gradient(lambda camera, counts: camera.reconstruct(counts)[..., :8, :8]),
    ),
    (
        "call the camera with gain=",
        lambda: assigned(preset(), "sensor.gain", torch.tensor([0.5, 1.0])),
        lambda: preset().capture(
            SCENE.expand(2, -1, -1, -1), gain=torch.tensor([0.5, 1.0]), seed=0
        )[:1],
        lambda: preset(gain=0.5).capture(SCENE, seed=0),
    ),
]


@pytest.mark.parametrize(("words", "wrong", "advised", "right"), CALLS, ids=[r[0] for r in CALLS])
def test_the_advised_call_works(words, wrong, advised, right):
    with (
        warnings.catch_warnings(action="error", category=InputWarning),
        pytest.raises((InputError, InputWarning), match=words),
    ):
        wrong()
    with warnings.catch_warnings(record=True, action="always") as notes:
        result = advised()
    assert not [note for note in notes if re.search(words, str(note.message))]
    torch.testing.assert_close(result, right(), rtol=0, atol=0.01)
