"""Programs and files from each release keep working. `record.py` wrote the folders beside this."""

import dataclasses
import functools
import importlib
import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import qiscfa
from qiscfa._compat.names import OLD_NAMES
from qiscfa.assembly import Assembly
from qiscfa.demosaic.network.unet import load_unet
from qiscfa.training.trainer import Trainer
from tests.promises import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
RELEASES_WITH_DATASHEETS = [path for path in RELEASES if path.name != "e445177"]
# Flags that other commands now share, so that the parser no longer holds their default.
DEFAULTS_APPLIED_LATER = {("e445177", "chart"): {"--illuminant": "D65"}}
# `linear` is None until it is given, so that False can get a datasheet's note. It acts as False.
LINEAR_APPLIED_LATER = ("evaluate", "simulate")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def expected(release, tmp_path, monkeypatch):
    """Works in a folder of the release's files, and gives what that release made of them."""
    with zipfile.ZipFile(release / "files.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return safetensors.torch.load_file("expected.safetensors")


def accepts_the_same_calls(before, now):
    # No call can tell what `*args` and `**keywords` are named.
    before, now = (
        [(kind if kind.startswith("VAR") else name, kind, default) for name, kind, default in each]
        for each in (before, now)
    )
    now_by_name = {name: (kind, default) for name, kind, default in now}
    in_order, now_in_order = ([p[0] for p in each if p[1] in POSITIONAL] for each in (before, now))
    kept = all(
        name in now_by_name
        and now_by_name[name][0] in (kind, "POSITIONAL_OR_KEYWORD")
        and default in (None, now_by_name[name][1])
        for name, kind, default in before
    )
    added = [p for p in now if p[0] not in {name for name, *_ in before}]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return kept and optional and now_in_order[: len(in_order)] == in_order


@pytest.mark.parametrize(
    ("changed", "fine"),
    [
        (lambda a, b=1, d=3, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_the_comparison_of_signatures(changed, fine):
    described = map(record.describe_parameters, (lambda a, b=1, *, c=2: 0, changed))
    assert accepts_the_same_calls(*described) == fine


def test_names_take_the_same_arguments(surface):
    for name, parameters in surface["names"].items():
        value = functools.reduce(getattr, name.split("."), qiscfa)
        if parameters is not None:
            now = record.describe_parameters(value)
            if name in LINEAR_APPLIED_LATER:
                now = [[*p[:2], "False"] if p[0] == "linear" else p for p in now]
            assert accepts_the_same_calls(parameters, now), name


def test_module_paths_import(surface):
    assert all(importlib.import_module(name) for name in surface["modules"])
    from qiscfa.data.images import read_image
    from qiscfa.demosaic.wiener import WienerDemosaicker

    assert (read_image, WienerDemosaicker) == (qiscfa.read_image, qiscfa.WienerDemosaicker)


def test_what_the_examples_imported_still_imports(surface):
    for name in surface.get("imports", ()):
        module, _, member = name.partition(":")
        exec(f"from {module} import {member}", {})


def test_flags_keep_their_defaults(release, surface):
    now = record.flags()
    for command, flags in surface["flags"].items():
        applied_later = DEFAULTS_APPLIED_LATER.get((release.name, command), {})
        if command in LINEAR_APPLIED_LATER:
            applied_later = applied_later | {"--linear": "False"}
        assert flags.items() <= (now[command] | applied_later).items(), command
        assert applied_later.keys() <= now[command].keys()


def test_a_preset_still_works_in_srgb_by_default(run, folder):
    assert run("evaluate", folder, "--cfa", "bayer", "--json").json["settings"]["linear"] is False
    cameras = {"bayer": qiscfa.Camera("bayer")}
    assert qiscfa.evaluate(cameras, folder) == qiscfa.evaluate(cameras, folder, linear=False)


def test_the_chart_is_still_lit_by_d65(run):
    assert run("chart", "--cfa", "bayer", "--json").json["settings"]["illuminant"] == "D65"


@pytest.mark.parametrize("command", record.COMMANDS, ids=lambda command: command.split()[0])
def test_json_keeps_its_keys(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record.make_inputs()
    surfaces = (json.loads((release / "surface.json").read_text()) for release in RELEASES)
    promised = {key for surface in surfaces for key in surface["keys"].get(command, ())}
    assert promised
    assert promised - record.key_paths(record.call(command)) == set()


def test_the_catalog_and_the_default_prior_keep_their_values(surface, expected):
    atoms = {key[5:]: value for key, value in expected.items() if key.startswith("atom/")}
    assert len(atoms) > 20
    for name, atom in atoms.items():
        torch.testing.assert_close(qiscfa.load_atom(name), atom, rtol=0, atol=1e-7)
    assert record.default_prior_digest() == surface["default prior"]


@pytest.fixture
def released_wiener(monkeypatch):
    """Under a datasheet the releases had one filter and the sRGB prior. All else must agree."""
    model = Assembly.model.fget
    as_released = property(lambda camera: dataclasses.replace(model(camera), linear_light=False))
    monkeypatch.setattr(Assembly, "model", as_released)


@pytest.mark.usefixtures("released_wiener")
def test_stored_atoms_priors_weights_and_states_give_the_same_pictures(expected):
    cameras = record.stored_cameras()
    if "picture/sheet" in expected:
        cameras |= record.stored_datasheet_cameras()
    assert {f"picture/{name}" for name in cameras} == {k for k in expected if "picture/" in k}
    for name, camera in cameras.items():
        if name.endswith("state"):
            camera.load_state_dict(safetensors.torch.load_file(f"{name}.safetensors"))
        ours, theirs = record.picture(camera), expected[f"picture/{name}"]
        torch.testing.assert_close(ours, theirs, rtol=0, atol=2e-5, msg=name)


@pytest.mark.parametrize("release", RELEASES_WITH_DATASHEETS, ids=lambda path: path.name)
@pytest.mark.parametrize("name", record.CUBES)
@pytest.mark.usefixtures("released_wiener")
def test_a_cube_gives_the_same_picture(expected, name):
    ours = qiscfa.reconstruct(f"{name}-cube.npy", device="cpu")[:, :20, :24]
    torch.testing.assert_close(ours, expected[f"cube/{name}"], rtol=0, atol=1e-4)


@pytest.mark.usefixtures("expected")
def test_a_checkpoint_opens_whole(run, monkeypatch):
    path = Path("training/checkpoint.safetensors")
    before = {name: value.clone() for name, value in safetensors.torch.load_file(path).items()}
    path.with_name("network.safetensors").unlink(missing_ok=True)
    monkeypatch.setattr(Trainer, "_step", lambda _: 0.0)
    assert run(*shlex.split(record.TRAINING), "--device", "cpu").code == 0
    assert Path("training/network.safetensors").exists()
    torch.testing.assert_close(safetensors.torch.load_file(path), before, rtol=0, atol=0)


def test_a_checkpoint_resumes_with_its_own_network(expected, run):
    """Crops and loss are today's, so the one step left is like the release's only in size."""
    before = qiscfa.load_atom("training/atom.json")
    assert run(*shlex.split(record.TRAINING)).code == 0
    after = qiscfa.load_atom("training/atom.json")
    ours, theirs = ((atom - before).norm() for atom in (after, expected["finished atom"]))
    assert 0.5 * theirs < ours < 2 * theirs
    started, ended = (load_unet(f"{folder}/network.safetensors") for folder in (".", "training"))
    assert ended.version == started.version
    assert not ended.tail.weight.equal(started.tail.weight)


@pytest.mark.usefixtures("expected", "released_wiener")
@pytest.mark.parametrize(
    ("release", "command"),
    [(release, record.EVALUATION) for release in RELEASES]
    + [(release, record.SHEET_EVALUATION) for release in RELEASES_WITH_DATASHEETS],
    ids=lambda value: getattr(value, "name", None) or value.split()[-1],
)
def test_a_run_folder_opens_and_gives_the_same_results(run, command):
    folder = Path(command.split()[-1])
    before, header = (json.loads((folder / f"{n}.json").read_text()) for n in ("results", "run"))
    header["settings"]["folder"] = str(Path("photos").resolve())
    (folder / "run.json").write_text(json.dumps(header))
    assert run(*shlex.split(command), "--device", "cpu").code == 0
    after = json.loads((folder / "results.json").read_text())
    assert record.key_paths(before) <= record.key_paths(after)
    for ours, theirs in zip(after["images"], before["images"], strict=True):
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=1e-3)


def test_old_inner_names_work_as_the_releases_scripts_used_them(tmp_path):
    from qiscfa.evaluation.protocol import Protocol

    from qiscfa.datasets.crops import Crops
    from qiscfa.demosaic.network.method import Drafter, draft_for
    from qiscfa.evaluation.loading import Loader
    from qiscfa.presets import PRESETS
    from qiscfa.runtime.distributed import Team
    from qiscfa.training.trainer import Plan

    paths, cpu = qiscfa.sample_images()[:2], torch.device("cpu")
    whole, half = (Protocol(landscape=True, halve=halve).load(paths[0]) for halve in (False, True))
    assert half.shape[-1] == whole.shape[-1] // 2
    assert len(list(Loader(1, None).scenes(paths, Protocol(), cpu, lambda _: 1))) == len(paths)
    camera = qiscfa.Camera.from_preset("bayer", "qis")
    raw = camera.sensor.estimate(camera.capture(Crops(paths, 16).draw(3, np.random.default_rng(0))))
    assert draft_for(1, Drafter(), raw, camera.model).features.shape == (3, 18, 16, 16)
    plan = Plan(steps=1, atom=qiscfa.load_atom("bayer"), camera=PRESETS["qis"])
    assert Trainer(paths, tmp_path, plan, cpu, Team()).done == 0


def test_every_old_name_imports_and_no_other_is_made_up():
    for path, names in OLD_NAMES.items():
        module = importlib.import_module(f"qiscfa.{path}")
        assert all(callable(getattr(module, name)) for name in names)
        assert not hasattr(module, "no_such_name")


def test_functions_that_nothing_calls_still_work(tmp_path):
    from qiscfa.data.arrays import open_headerless

    from qiscfa.metrics import perceptual

    image, target = torch.rand(2, 1, 3, 32, 32, generator=torch.Generator().manual_seed(0))
    for name in ("ciede2000", "scielab", "zipper"):
        score = qiscfa.measure(image, target, [name], border=0)[name]
        difference = getattr(perceptual, f"{name}_map")(image, target)
        assert difference.mean().item() == pytest.approx(score.item(), rel=1e-4)
    (tmp_path / "frames.bin").write_bytes(bytes(range(12)))
    assert open_headerless(tmp_path / "frames.bin", (2, 3), np.dtype("u1"))[1, 1, 2] == 11
