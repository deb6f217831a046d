import json
import re
import runpy
import shlex
from pathlib import Path

import pytest
import torch

import qiscfa
from qiscfa.demosaic.network.method import LocalWiener
from qiscfa.demosaic.network.unet import UNet, load_unet
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.training.trainer import Trainer, TrainingConfig

ROOT = Path(__file__).parents[2]
SMALL = ["--steps", 3, "--batch-size", 2, "--crop", 32]


def test_a_resumed_run_equals_an_unbroken_one(folder, tmp_path):
    plan = TrainingConfig(steps=5, batch_size=2, crop=32, from_scratch=True, learning_rate=1e-2)

    def trainer(name):
        return Trainer(
            qiscfa.find_images(folder), tmp_path / name, plan, torch.device("cpu"), ProcessGroup()
        )

    whole, broken = list(trainer("whole").run()), trainer("broken").run(save_every=2)
    for _ in range(3):
        next(broken)
    assert list(trainer("broken").run()) == whole[2:]
    a, b = (
        load_unet(tmp_path / name / "network.safetensors").tail.weight
        for name in ("whole", "broken")
    )
    assert a.equal(b)
    assert a.abs().max() > 0


def test_what_it_writes_loads_in_evaluate_and_reconstruct(run, refusal, folder, tmp_path):
    command = [
        "train",
        folder,
        "--learn-cfa",
        "--preset",
        "low-light",
        "--mixed-precision",
        *SMALL,
        "--out",
        tmp_path,
    ]
    files = run(*command, "--learning-rate", 0.003, "--json").json
    assert "learning_rate is 0.003 there" in refusal(*command)
    assert not qiscfa.load_atom(files["atom"]).equal(qiscfa.load_atom("bayer"))
    flags = ["--cfa", files["atom"], "--demosaic", "network", "--preset", "low-light", "--json"]
    tuned, bundled = (
        run("evaluate", folder, *flags, *w).json["results"][0]["cpsnr"]
        for w in (["--weights", files["weights"]], [])
    )
    method = qiscfa.make_demosaicker("network", weights=files["weights"])
    camera = qiscfa.Camera.from_preset(files["atom"], "low-light", demosaic=method)
    expected = qiscfa.evaluate({"tuned": camera}, folder, metrics=["cpsnr"]).means()["tuned"]
    assert tuned == pytest.approx(expected["cpsnr"], abs=0.01)
    assert tuned != pytest.approx(bundled, abs=0.01)
    assert tuned > 15
    qiscfa.write_image(torch.full((1, 20, 20), 3 / 255), tmp_path / "counts.png")
    result = run(
        "reconstruct",
        tmp_path / "counts.png",
        *flags,
        "--weights",
        files["weights"],
        "--out",
        tmp_path / "a.png",
    )
    assert result.json["settings"]["demosaic"] == "network"


@pytest.mark.no_standin("measures the weights, not the device")
def test_training_improves_a_photograph_that_it_never_saw(run, photo, tmp_path):
    for path in qiscfa.sample_images()[1:]:  # `photo` is a part of the first.
        qiscfa.write_image(
            qiscfa.read_image(path)[:, 100:260, 100:260], tmp_path / f"in/{path.stem}.png"
        )
    flags = ["--cfa", "bayer", "--preset", "low-light", "--from-scratch", "--learning-rate", 0.002]
    flags += ["--steps", 20, "--batch-size", 4, "--crop", 32, "--out", tmp_path, "--json"]
    weights = run("train", tmp_path / "in", *flags).json["weights"]
    cameras = [
        qiscfa.Camera.from_preset("bayer", "low-light", demosaic=method).to(photo.device)
        for method in (LocalWiener(), qiscfa.make_demosaicker("network", weights=weights))
    ]
    untrained, trained = (qiscfa.cpsnr(c(photo, seed=0), c.target(photo)) for c in cameras)
    assert trained > untrained + 0.37  # What benchmarks/network.py finds that tuning adds.


def test_two_processes_train_together(torchrun, folder, tmp_path):
    result = torchrun(
        "-m", "qiscfa", "train", folder, *SMALL, "--device", "cpu", "--out", tmp_path, "--json"
    )
    assert json.loads(result.stdout)["settings"]["processes"] == 2
    assert not load_unet(tmp_path / "network.safetensors").tail.weight.equal(
        load_unet().tail.weight
    )


def test_a_short_run_prints_its_gain_and_a_finished_one_says_so(run, folder, tmp_path):
    first, again = (run("train", folder, "--cfa", "bayer", *SMALL, "--out", tmp_path) for _ in "12")
    assert "step 3: " in first.err
    assert first.out.startswith("Trained for 3 steps")
    assert again.out.startswith("It was already trained for 3 steps")


def test_weights_from_a_loop_of_ones_own_are_saved_for_the_commands(tmp_path):
    method = qiscfa.make_demosaicker("network", learnable=True)
    with torch.no_grad():
        method.network.tail.weight *= 0.5
    method.save(tmp_path / "mine.safetensors")
    loaded = qiscfa.make_demosaicker("network", weights=tmp_path / "mine.safetensors")
    torch.testing.assert_close(loaded.state_dict(), method.state_dict(), rtol=0, atol=1e-7)


@pytest.mark.no_standin("its scripts work on the host")
def test_the_recipe_of_the_bundled_weights_runs(run, tmp_path, monkeypatch):
    """As in the manual, but for one step in one process, and from untrained weights."""
    page = (ROOT / "docs/network-training.md").read_text("utf-8")
    recipe = re.search(r"^python scripts/split.*?(?=^```)", page, re.M | re.S)[0]
    *scripts, training = map(shlex.split, recipe.replace("\\\n", " ").splitlines())
    monkeypatch.chdir(tmp_path)
    photos = [qiscfa.read_image(path)[:, :140, :140] for path in qiscfa.sample_images()]
    for index, photo in enumerate([*photos, photos[0]]):
        qiscfa.write_image(photo, f"{'PHOTOS' if index < 4 else 'MORE'}/{index}.png")
    UNet(1).save("older.safetensors")
    for _, script, *arguments in scripts:
        monkeypatch.setattr("sys.argv", [script, *arguments])
        runpy.run_path(str(ROOT / script), run_name="__main__")
    assert [len(qiscfa.find_images(f"data/{part}")) for part in ("train", "validation")] == [4, 1]
    assert run(*training[training.index("train") :], "--steps", 1, "--batch-size", 1).code == 0
    assert load_unet("out/train/network.safetensors").version == load_unet().version


def test_other_files_are_not_weights(tmp_path):
    qiscfa.load_prior().save(tmp_path / "prior.safetensors")
    with pytest.raises(qiscfa.InputError, match="not a qiscfa network file"):
        qiscfa.make_demosaicker("network", weights=tmp_path / "prior.safetensors")


@pytest.mark.parametrize("cfa", ["bayer", "xtrans"])
def test_the_bundled_weights_beat_wiener(photo, cfa):
    cameras = [
        qiscfa.Camera.from_preset(cfa, demosaic=m).to(photo.device) for m in ("network", "wiener")
    ]
    ours, linear = (qiscfa.cpsnr(c(photo), c.optics(photo)) for c in cameras)
    assert ours > linear + 1
