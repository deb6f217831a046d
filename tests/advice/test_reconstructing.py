"""Advice on a recording's camera. That on its axes and levels is followed in tests/recordings."""

from pathlib import Path

import numpy as np
import pytest
import torch

import qiscfa
from tests.support.datasheets import write_datasheet

FRAMES = 4000
EXACT = {"frames": FRAMES, "gain": 1, "crosstalk": 0, "blur": 0, "linear": True}


def counts(red, green, blue, dark=0.0):
    """The expected counts of a flat color behind RGGB, at a gain of 1."""
    rates = np.tile([[red, green], [green, blue]], (8, 8)) + dark
    return np.round(-FRAMES * np.expm1(-rates)).astype("u2")


def color(*arguments, **flags):
    return qiscfa.reconstruct(*arguments, **flags).mean((1, 2)).tolist()


@pytest.mark.parametrize(
    ("words", "values", "wrong", "advised", "right"),
    [
        ("give `cfa`", counts(0.2, 0.4, 0.6), {"cfa": None}, {"cfa": "rggb"}, [0.2, 0.4, 0.6]),
        ('`cfa="mono"`', counts(0.6, 0.6, 0.6), {"cfa": None}, {"cfa": "mono"}, [0.2] * 3),
        (
            "give R,G,B gains",
            counts(0.2, 0.4, 0),
            {"white_balance": "auto"},
            {"white_balance": (2, 1, 1)},
            [0.4, 0.4, 0],
        ),
        (
            "divide a rate in hertz",
            counts(0.2, 0.4, 0.6, 0.1),
            {"dark_count": 100},
            {"dark_count": 100 / 1000},
            [0.2, 0.4, 0.6],
        ),
    ],
)
def test_the_advised_flag_gives_the_color(advises, words, values, wrong, advised, right):
    flags = EXACT | {"cfa": "rggb", "demosaic": "frequency" if "mono" not in words else "wiener"}
    with advises(words):
        color(values, **flags | wrong)
    assert color(values, **flags | advised) == pytest.approx(right, abs=0.01)


def with_gates(gates):
    sheet = write_datasheet(Path(), "RGB")
    sheet.write_text(sheet.read_text().replace("[timing]", f"[timing]\ngates_s = {gates}"))
    return sheet


@pytest.mark.parametrize(
    ("words", "gates", "flags"),
    [
        ("state one in gates_s", [0.0005, 0.0001], {}),
        ("state it as gates_s", [0.001], {"exposure": "auto"}),
        ("not both", [0.0005], {"gain": "auto"}),
    ],
)
def test_the_stated_gate_gives_the_brightness(advises, words, gates, flags):
    camera = qiscfa.Camera.from_datasheet("rggb", with_gates([0.0005]), lux=5)
    exposure = camera.expose(torch.full((3, 24, 24), 0.3))[0]
    cube = torch.cat(list(camera.sensor.binary_frames(exposure)))
    with advises(words):
        color(cube, "rggb", datasheet=with_gates(gates), lux=5, **flags)
    found = color(cube, "rggb", datasheet=with_gates([0.0005]), lux=5, linear=True)
    assert found == pytest.approx([0.3] * 3, abs=0.03)


def test_a_simulated_cube_takes_another_cfa_with_its_datasheet(advises):
    qiscfa.write_image(torch.tensor([0.8, 0.6, 0.4]).view(3, 1, 1).expand(3, 24, 24), "flat.png")
    light = {"datasheet": write_datasheet(Path(), "RGB"), "lux": 5}
    cube = qiscfa.simulate("flat.png", "rggb", cube=True, **light)["results"][0]["files"]["cube"]
    with advises("give `datasheet` too"):
        color(cube, "RG/GB")
    assert color(cube, "RG/GB", **light) == pytest.approx([0.8, 0.6, 0.4], abs=0.03)
