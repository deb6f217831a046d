"""Advice on where to set a value: the edited camera must equal one that was built that way."""

import functools
from pathlib import Path

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa import Camera
from tests.support.datasheets import write_datasheet

SCENE = torch.rand(1, 3, 16, 16, generator=torch.Generator().manual_seed(0))
CMY, WIDE = qiscfa.load_atom("cmy"), qiscfa.load_atom("RGB/GBR")


def preset(cfa="bayer", **options):
    return Camera.from_preset(cfa, **{"demosaic": "frequency", **options})


def jot(cfa="bayer", **options):
    return Camera.from_datasheet(cfa, "jot", **{"lux": 10, "demosaic": "frequency", **options})


def assign(camera, path, value):
    *owners, name = path.split(".")
    setattr(functools.reduce(getattr, owners, camera), name, value)


# The advice, the camera, the wrong place, the advised place, and the value of that keyword.
PLACES = [
    ("set it on camera.optics", preset, "sensor.blur", "optics.blur", 5),
    ("set camera.crosstalk", preset, "sensor.crosstalk", "crosstalk", (0.1, 0.2, 0.05)),
    ("set it on a QuantaSensor", preset, "mosaic.frames", "sensor.frames", 9),
    ("set camera.sensor.frames", preset, "frame", "sensor.frames", 9),
    ("on its sensor", preset, "sensor.jot.threshold", "sensor.threshold", 2),
    ("on its sensor", preset, "sensor.jot.bits", "sensor.bits", 2),
    ("on its sensor", preset, "sensor.jot.read_noise", "sensor.read_noise", 0.3),
    ("the optics of a datasheet's camera", jot, "sensor.f_number", "optics.f_number", 8),
    ("set it on a datasheet's camera", jot, "sensor.lux", "lux", 3),
]


@pytest.mark.parametrize(("words", "make", "wrong", "advised", "value"), PLACES)
def test_the_advised_place_takes_the_value(advises, words, make, wrong, advised, value):
    with advises(words):
        assign(make(), wrong, value)
    camera, built = make(), make(**{advised.rpartition(".")[2]: value})
    assign(camera, advised, value)
    torch.testing.assert_close(camera(SCENE, seed=0), built(SCENE, seed=0))


@pytest.mark.parametrize(
    ("words", "make", "edit"),
    [
        ("set camera.atom", preset, lambda camera: assign(camera, "sensor.cfa", CMY)),
        (
            "assign: camera.atom =",
            functools.partial(preset, learnable=True),
            lambda c: c.atom.mul_(0),
        ),
        ("assign: camera.atom =", jot, lambda camera: camera.atom.mul_(0)),
    ],
)
def test_the_atom_is_assigned_as_advised(advises, words, make, edit):
    camera = make()
    with advises(words):
        edit(camera)
    camera.atom = CMY
    torch.testing.assert_close(camera.expose(SCENE), make(CMY).expose(SCENE))


@pytest.mark.parametrize(("name", "value"), [("learnable", True), ("atom", WIDE)])
def test_the_advised_parameter_learns(advises, name, value):
    camera, built = preset(learnable=name == "atom"), preset(WIDE, learnable=True)
    with advises("assign an nn.Parameter"):
        setattr(camera, name, value)
    camera.atom = atom = nn.Parameter(WIDE.clone())
    for each in (camera, built):
        each.expose(SCENE).sum().backward()
    torch.testing.assert_close(atom.grad, built.mosaic.transmittance.grad)


def test_a_method_is_replaced_as_advised(advises):
    camera = preset()
    with advises("give camera.demosaic a method that was made with it"):
        camera.window = 5
    before = camera(SCENE, seed=0)
    camera.demosaic = qiscfa.FrequencyDemosaicker(window=5)
    built = preset(demosaic=qiscfa.FrequencyDemosaicker(window=5))
    torch.testing.assert_close(camera(SCENE, seed=0), built(SCENE, seed=0))
    assert not torch.allclose(camera(SCENE, seed=0), before)


def test_brackets_are_given_when_the_camera_is_made(advises):
    with advises("give them when the camera is made"):
        preset().sensor.duty = (1, 0.25)
    camera = preset(duty=(1, 0.25), frames=4000)
    flat = torch.full_like(SCENE, 0.5)
    assert camera.sensor.duty == (1, 0.25)
    assert camera(flat, seed=0).mean() == pytest.approx(0.5, abs=0.01)


def test_a_gate_is_set_on_the_sensor_of_a_datasheet(advises):
    camera = Camera.from_datasheet("bayer", write_datasheet(Path(), "RGB"), demosaic="frequency")
    with advises("set it on the sensor of a datasheet's camera"):
        camera.mosaic.gate_s = 0.00025
    camera.sensor.gate_s = 0.00025
    assert camera.sensor.duty == pytest.approx(0.25)  # At 1,000 frames a second.


def test_curves_are_set_on_the_dyes(advises):
    camera = jot()
    with advises("set it on camera.mosaic.dyes"):
        camera.curves = None
    before = camera.expose(SCENE)
    camera.mosaic.dyes.curves = camera.mosaic.dyes.curves / 2
    torch.testing.assert_close(camera.expose(SCENE), before / 2)


@pytest.mark.parametrize("kind", ["quanta", "ideal"])
def test_deepinv_takes_the_noise_as_advised(advises, kind):
    pytest.importorskip("deepinv")
    camera = preset(preset="qis" if kind == "quanta" else kind)
    physics = qiscfa.deepinv_physics(camera)
    with advises("give gain=" if kind == "quanta" else "set camera.sensor = GaussianSensor(sigma)"):
        physics(SCENE, sigma=0.5)
    if kind == "quanta":
        advised, built = physics(SCENE, seed=0, gain=0.5), preset(gain=0.5)
    else:
        camera.sensor = qiscfa.GaussianSensor(0.5)
        advised, built = physics(SCENE, seed=0), preset(preset="ideal", sigma=0.5)
    torch.testing.assert_close(advised, built.sensor.estimate(built.capture(SCENE, seed=0)))
