"""A learned camera that is saved and loaded gives the same pictures."""

import copy
import functools
import json
import random

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa import Camera, InputError, InputWarning, Mosaic, save_atom
from qiscfa.capture.palette import PaletteMosaic
from qiscfa.datasheets.settings import datasheet_settings

pytestmark = pytest.mark.filterwarnings("ignore:a mix of the curves")
SCENE = torch.rand(2, 3, 12, 12, generator=torch.Generator().manual_seed(0))
SMALL = {"demosaic": qiscfa.WienerDemosaicker(5)}
BUILDERS = {
    "preset": functools.partial(Camera.from_preset, preset="low-light", **SMALL),
    "jot": functools.partial(Camera.from_datasheet, file_or_name="jot", lux=20, **SMALL),
    "spad": functools.partial(Camera.from_datasheet, file_or_name="spad", illuminant="A", **SMALL),
}


def train(camera, steps=2):
    optimizer = torch.optim.Adam(camera.parameters(), lr=0.1)
    for step in range(steps):
        optimizer.zero_grad()
        (camera(SCENE, seed=step) - SCENE).square().mean().backward()
        optimizer.step()
    return camera


def random_start(kind, rng):
    rows, columns = rng.randint(2, 3), rng.randint(2, 3)
    if kind == "letters":
        letters = [*"RYB", *rng.choices("RGBCMYW", k=rows * columns - 3)]
        rng.shuffle(letters)
        return "/".join("".join(letters[row::rows]) for row in range(rows))
    shape = (*[2] * kind.startswith("stacked"), 3, rows, columns)
    values = torch.rand(shape, generator=torch.Generator().manual_seed(rng.randrange(99)))
    return values.round() if kind == "stacked letters" else values


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("kind", ["letters", "free", "stacked", "stacked letters"])
def test_a_saved_camera_gives_the_same_pictures(build, kind, tmp_path):
    rng, path = random.Random(build + kind), tmp_path / "atom.json"
    for steps in (0, 1, 3):
        camera = train(BUILDERS[build](random_start(kind, rng), learnable=True), steps)
        save_atom(camera, path)
        loaded = BUILDERS[build](path)
        with torch.no_grad():
            torch.testing.assert_close(loaded.atom, camera.atom, rtol=0, atol=1e-6)
            pictures = loaded(SCENE, seed=9), camera(SCENE, seed=9)
        torch.testing.assert_close(*pictures, rtol=0, atol=1e-4)


def test_a_mix_of_other_dyes_is_version_3_and_stands_in_without_a_datasheet(tmp_path):
    camera, path = train(BUILDERS["jot"]("RY/YB", learnable=True)), tmp_path / "atom.json"
    save_atom(camera, path)
    content = json.loads(path.read_text())
    assert (content["version"], set(content["shares"])) == (3, set("RYB"))
    filters = datasheet_settings("jot").filters
    assert filters.rgb_weights(filters.record(path)).float().allclose(camera.atom, atol=1e-6)
    with pytest.warns(InputWarning, match="stand in"):
        Camera(path)
    for shares in ([1], {}, {"R": [[1]]}, {"red": [[1, 0], [0, 0]]}, {"R": [[2, 0], [0, 0]]}):
        path.write_text(json.dumps(content | {"shares": shares}))
        with pytest.raises(InputError, match="shares"):
            BUILDERS["jot"](path)


def test_a_wrapped_camera_is_found(tmp_path):
    camera, path = train(BUILDERS["preset"]("bayer", learnable=True)), tmp_path / "atom.json"
    compiled = torch.compile(camera, backend="eager")
    for module in (compiled, nn.Sequential(nn.DataParallel(compiled), nn.ReLU()), camera.mosaic):
        save_atom(module, path)
        assert qiscfa.load_atom(path).equal(camera.atom)
        path.unlink()
    for module in (nn.ReLU(), nn.Sequential(camera, Camera("cmy"))):
        with pytest.raises(InputError, match="cameras; give one"):
            save_atom(module, path)


def test_a_datasheets_atom_is_never_dyed_twice(tmp_path):
    camera = BUILDERS["jot"]("bayer", learnable=True)
    atom = camera.atom
    copies = atom.detach(), atom.data, atom.detach().cpu().clone(), atom.double().clamp(0, 1)
    for each in (atom, *copies):
        with pytest.raises(InputError, match=r"save_atom\(camera, path\)"):
            save_atom(each, tmp_path / "atom.json")
        with pytest.raises(InputError, match="applied again"):
            camera.atom = each
    assert type(Camera(copies[-1]).atom) is torch.Tensor
    with pytest.raises(InputError, match="includes its dyes"):
        save_atom(BUILDERS["jot"](PaletteMosaic("RGBW", size=(2, 2))).atom, tmp_path / "atom.json")


def test_what_an_atom_file_cannot_hold_is_kept_by_the_advice(tmp_path):
    curves = nn.Parameter(BUILDERS["jot"]("bayer").mosaic.dyes.curves.clone())
    camera = train(BUILDERS["jot"]("RY/YB", curves=curves, learnable=True))
    with pytest.raises(InputError, match=r"dye curves.*state_dict"):
        save_atom(camera, tmp_path / "atom.json")
    loaded = BUILDERS["jot"]("RY/YB")
    loaded.load_state_dict(copy.deepcopy(camera.state_dict()))
    torch.testing.assert_close(loaded(SCENE, seed=0), camera(SCENE, seed=0), rtol=0, atol=1e-4)
    camera = BUILDERS["preset"]("bayer", gain=nn.Parameter(torch.tensor(1.0)))
    with pytest.warns(InputWarning, match=r"learned sensor\.gain"):
        save_atom(camera, tmp_path / "atom.json")
    camera = BUILDERS["preset"]("bayer")
    camera.demosaic = nn.Conv2d(1, 3, 1)
    with pytest.warns(InputWarning, match="weights of the demosaicker"):
        save_atom(camera, tmp_path / "atom.json")


def test_a_datasheet_takes_a_ready_mosaic():
    mosaic = Mosaic("bayer", learnable=True)
    camera = BUILDERS["jot"](mosaic)
    assert camera.mosaic.transmittance is mosaic.transmittance
    assert camera.atom.equal(BUILDERS["jot"]("bayer").atom)
    assert BUILDERS["spad"](BUILDERS["jot"]("RY/YB").mosaic).atom.equal(
        BUILDERS["spad"]("RY/YB").atom
    )


@pytest.mark.parametrize("build", BUILDERS)
def test_a_palette_is_saved_as_its_letters(build, tmp_path):
    torch.manual_seed(0)
    mosaic, path = PaletteMosaic("RGBCMYW", size=(3, 3)), tmp_path / "atom.json"
    camera = train(BUILDERS[build](mosaic)).eval()
    with pytest.warns(InputWarning, match="still mix"):
        save_atom(camera, path)
    assert json.loads(path.read_text())["letters"] == mosaic.letters
    pictures = BUILDERS[build](path)(SCENE, seed=9), camera(SCENE, seed=9)
    torch.testing.assert_close(*pictures, rtol=0, atol=1e-4)
