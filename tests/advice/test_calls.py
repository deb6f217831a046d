"""Advice to Python callers on what to pass."""

import math
import warnings
from pathlib import Path

import pytest
import tifffile
import torch

import qiscfa
from qiscfa import Camera
from qiscfa.colorspace import srgb_to_linear
from tests.support.datasheets import write_datasheet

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
    return qiscfa.compare_cfas(folder, cfa, **options)["results"][0]["cpsnr"]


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


def error(image, target):
    return (image - target).abs().mean((1, 2, 3))


def measured(metric, name):
    return qiscfa.compare_cfas("in", "bayer", metric=metric)["results"][0][name]


def frames_from(generator):
    """The share of hits at a rate of 1, and of the frames that repeat the one before."""
    chunks = qiscfa.QuantaSensor(gain=1, frames=8).binary_frames(torch.ones(8000), generator)
    frames = torch.cat(list(chunks))
    return frames.float().mean().item(), (frames[1:] == frames[:-1]).float().mean().item()


def blurs(**size):
    """Under vmap, the f-number has no value to read."""
    return torch.vmap(lambda f: qiscfa.airy_psf(f, 2, [550], **size))(torch.tensor([2.0, 4.0]))


def trained(cfa):
    flags = {"steps": 1, "crop": 24, "batch_size": 1, "preset": "ideal", "learn_cfa": True}
    return qiscfa.load_atom(qiscfa.train_network("in", cfa, **flags)["atom"])


def choosing(palette):
    """A mosaic whose four pixels lean to the palette's four filters, in their order."""
    mosaic = qiscfa.PaletteMosaic(palette, 2)
    with torch.no_grad():
        mosaic.logits.copy_(torch.eye(4).view(4, 2, 2))
    return mosaic


def annealed(mosaic):
    for step in range(10):
        mosaic.anneal(step, 10)
    return mosaic


def dyed(cfa):
    return Camera.from_datasheet(cfa, write_datasheet(Path(), "RGBN"), demosaic="frequency")


def shots(camera):
    return camera.capture(SCENE, seed=0)


AUTOMATIC = [{"gain": "auto"}, {"exposure": "auto", "lux": 1000}]
HIT, BOX = 1 - math.exp(-1), torch.full((3, 3), 1 / 9)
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
        "edit camera.estimate",
        lambda: atom_gradient(lambda camera, counts: camera.reconstruct(counts[..., :8, :8])),
        lambda: atom_gradient(lambda c, counts: c.develop(c.estimate(counts)[..., :8, :8])),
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
    (
        "relabel your metric",
        lambda: measured({"ssim": error}, "ssim"),
        lambda: measured({"mine": error}, "mine"),
        lambda: measured(error, "error"),
    ),
    (
        "give each a label of its own",
        lambda: measured([lambda a, b: error(a, b), lambda a, b: -error(a, b)], "b"),
        lambda: measured({"a": error, "b": lambda a, b: -error(a, b)}, "b"),
        lambda: -measured(error, "error"),
    ),
    (
        "save an atom with qiscfa.save_atom",
        lambda: trained(CMY),
        lambda: trained(saved(CMY)),
        lambda: CMY,
    ),
    (
        "pass a torch.Generator",
        lambda: frames_from(0),
        lambda: frames_from(torch.Generator().manual_seed(0)),
        lambda: (HIT, HIT**2 + (1 - HIT) ** 2),
    ),
    (
        "give size=",
        blurs,
        lambda: blurs(size=9),
        lambda: torch.stack([qiscfa.airy_psf(f, 2, [550], size=9) for f in (2, 4)]),
    ),
    (
        "divide 8-bit pixels by 255",
        lambda: preset()((255 * SCENE).round().byte()),
        lambda: preset().expose((255 * SCENE).round().byte() / 255),
        lambda: preset().expose(SCENE),
    ),
    (
        "use cpu, cuda or cuda:N",
        lambda: scored("bayer", device="gpu"),
        lambda: scored("bayer", device="cpu"),
        lambda: scored("bayer", device=torch.device("cpu")),
    ),
    (
        "give blur or optics",
        lambda: Camera("bayer", blur=3, optics=qiscfa.Optics(psf=BOX)),
        lambda: Camera("bayer", blur=3).expose(SCENE),
        lambda: Camera("bayer", optics=qiscfa.Optics(psf=BOX)).expose(SCENE),
    ),
    (
        "give blur or psf",
        lambda: qiscfa.Optics(3, psf=BOX),
        lambda: qiscfa.Optics(3)(SCENE),
        lambda: qiscfa.Optics(psf=BOX)(SCENE),
    ),
    (
        "give optics, or f_number and blur",
        lambda: jot(f_number=8, optics=jot(f_number=8).optics),
        lambda: jot(optics=jot(f_number=8).optics).expose(SCENE),
        lambda: jot(f_number=8).expose(SCENE),
    ),
    (
        "give generator or seed",
        lambda: preset().capture(SCENE, torch.Generator(), seed=1),
        lambda: preset().capture(SCENE, torch.Generator().manual_seed(1)).mean() / 1000,
        lambda: preset().capture(SCENE, seed=1).mean() / 1000,
    ),
    (
        'give `gain="auto"` or `exposure="auto"`',
        lambda: scored("bayer", datasheet="jot", gain="auto", exposure="auto"),
        lambda: [scored("bayer", datasheet="jot", **flags) > 20 for flags in AUTOMATIC],
        lambda: [True, True],
    ),
    (
        "belongs to the sensor that was given; set it there",
        lambda: preset(sensor=qiscfa.QuantaSensor(gain=2), frames=7),
        lambda: shots(preset(sensor=qiscfa.QuantaSensor(gain=2, frames=7))),
        lambda: shots(preset(gain=2, frames=7)),
    ),
    (
        "give it to Camera.from_datasheet, with a datasheet that has those dyes",
        lambda: qiscfa.PaletteMosaic("RGBN").atom,
        lambda: dyed(choosing("RGBN")).eval().expose(SCENE),
        lambda: dyed("RG/BN").expose(SCENE),
    ),
    (
        "call mosaic.anneal(step, steps)",
        lambda: saved(Camera(choosing("RGBW"))),
        lambda: qiscfa.load_atom(saved(Camera(annealed(choosing("RGBW"))))),
        lambda: qiscfa.load_atom("RG/BW"),
    ),
    (
        "edit mosaic.logits",
        lambda: assigned(Camera(qiscfa.PaletteMosaic("RGBW", 2)), "atom", CMY),
        lambda: choosing("RGBW").eval().atom.data,
        lambda: qiscfa.load_atom("RG/BW"),
    ),
    (
        "cameras; give one",
        lambda: saved(torch.nn.ModuleList([preset(), preset("cmy")])),
        lambda: qiscfa.load_atom(saved(torch.nn.ModuleList([preset("cmy")]))),
        lambda: CMY,
    ),
    (
        "for raw counts call camera.capture",
        lambda: Camera("bayer", demosaic=None),
        lambda: Camera("bayer").capture(SCENE)[0, 0],
        lambda: (SCENE[0] * BAYER.repeat(1, 8, 8)).sum(0),
    ),
]


@pytest.mark.parametrize(("words", "wrong", "advised", "right"), CALLS, ids=[r[0] for r in CALLS])
def test_the_advised_call_works(advises, words, wrong, advised, right):
    with advises(words):
        wrong()
    with warnings.catch_warnings(record=True, action="always") as notes:
        result = advised()
    assert not [note for note in notes if words in str(note.message)]
    torch.testing.assert_close(result, right(), rtol=0, atol=0.01)
