"""A user's own demosaickers, metrics and labels, in Python and on the command line."""

import json
import sys
from pathlib import Path

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.runtime import tiles

CODE = """
import torch, qiscfa

class Smooth(qiscfa.Demosaicker):
    def reconstruct(self, raw, model):
        filters, mean = model.tiled_response(raw)[0], torch.nn.AvgPool2d(5, 1, 2)
        return mean(filters * raw) / mean(filters * filters)

smooth = Smooth()

def make():
    return Smooth()

def mae(images, targets):
    return (images - targets).abs().mean((1, 2, 3))

mae.higher_is_better = False
"""
exec(CODE, mine := {"__name__": "mine"})
Smooth, mae = mine["Smooth"], mine["mae"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(CODE)
    qiscfa.write_image(qiscfa.read_image(qiscfa.sample_images()[1])[:, 80:128, 150:200], "a.png")


def compare(cfa="bayer", **flags):
    return qiscfa.compare_cfas("a.png", cfa, **{"preset": "ideal", "device": "cpu", **flags})


def error_of(method, cfa="bayer"):
    scene = qiscfa.read_image("a.png")[None]
    with torch.no_grad():
        image = qiscfa.Camera(cfa, demosaic=method)(scene)
    return (image.clamp(0, 1) - scene)[..., 10:-10, 10:-10]


def test_labeled_cfas_methods_and_metrics_are_scored():
    atom = nn.Parameter(qiscfa.load_atom("RG/BG"))
    summary = compare(
        {"ours": atom, "RGGB": "bayer"},
        demosaic={"mine": Smooth(), "linear": "wiener"},
        metric=["mse", {"mean-error": mae}],
    )
    rows = {(row["cfa"], row["demosaic"]): row for row in summary["results"]}
    assert list(rows) == [(c, m) for c in ("ours", "RGGB") for m in ("mine", "linear")]
    error = error_of(Smooth(), "RG/BG")
    assert rows["ours", "mine"]["mean-error"] == pytest.approx(error.abs().mean().item(), 1e-4)
    assert rows["ours", "mine"]["mse"] == pytest.approx(error.square().mean().item(), 1e-4)
    assert summary["baseline"]["cfa"] == "RGGB"
    assert ScoringConfig(({"error": mae, "own": lambda a, b: a},)).higher_is_better == {
        "error": False
    }


def test_a_plain_module_is_scored_in_eval_mode_and_left_as_it_is():
    module = nn.Sequential(nn.Conv2d(1, 3, 3, padding=1), nn.BatchNorm2d(3), nn.Dropout()).double()
    (row,) = compare(demosaic=module, metric="mse")["results"]
    assert module.training
    assert module[0].weight.requires_grad
    assert module[1].num_batches_tracked == 0
    assert row["demosaic"] == "Sequential"
    assert row["mse"] == pytest.approx(error_of(module.float().eval()).square().mean().item(), 1e-4)


def test_a_metric_is_pooled_over_tiles_by_area(monkeypatch):
    flags = {"demosaic": Smooth(), "metric": {"cpsnr_like": mae}}
    (whole,) = compare(**flags)["results"]
    seen = []
    flags["metric"] = {"cpsnr_like": lambda a, b: seen.append(a.shape) or mae(a, b)}
    monkeypatch.setattr(tiles, "MAX_UNTILED", 1000)
    monkeypatch.setattr(tiles, "SIDE", 32)
    assert compare(**flags)["results"][0]["cpsnr_like"] == pytest.approx(whole["cpsnr_like"], 1e-5)
    assert len(seen) > 1


class Gray(qiscfa.Demosaicker):
    def reconstruct(self, raw, model):
        return raw


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"demosaic": {"flat": nn.Identity()}}, r"flat must return .*\(1, 3, 48, 50\); got shape"),
        ({"demosaic": {"array": lambda raw: raw.numpy()}}, "array must return .* got ndarray"),
        ({"demosaic": {"nan": lambda raw: raw.repeat(1, 3, 1, 1) * torch.nan}}, "nan.*NaN"),
        ({"demosaic": Gray()}, "Gray.reconstruct must return"),
        ({"demosaic": {"three": 3}}, "three must be a module or a function"),
        ({"demosaic": nn.Conv2d}, "cannot make the demosaicker Conv2d"),
        ({"demosaic": ["wiener", {"wiener": Gray()}]}, "two methods are called 'wiener'"),
        ({"demosaic": Gray(), "window": 5}, "no effect on Gray"),
        ({"metric": {"ssim": mae}}, "already use the name 'ssim'"),
        ({"metric": {"cfa": mae}}, "already use the name 'cfa'"),
        ({"metric": {"error": "mse"}}, "keeps its name"),
        ({"metric": {"one": lambda a, b: a.mean()}}, r"one must return .*\(1,\); got shape \(\)"),
        ({"metric": {"inf": lambda a, b: mae(a, b) / 0}}, "metric inf is inf"),
        ({"cfa": ["a=bayer", "a=cmy"]}, "two CFAs are called 'a'"),
        ({"cfa": {"": "bayer"}}, "one line of text"),
    ],
)
def test_what_cannot_work_is_refused_by_name(flags, message):
    with pytest.raises(qiscfa.InputError, match=message):
        compare(**flags)


def test_the_command_imports_an_instance_a_class_or_a_factory(run, monkeypatch):
    Path("lr=1:b.py").write_text(CODE)
    qiscfa.save_atom(qiscfa.load_atom("bayer"), "lr=1.json")
    methods = ["mine.py:smooth", "a=b=mine:Smooth", "lr=1:b.py:make", "odd=lr=1:b.py:make"]
    result = run(
        *("evaluate", "a.png", "--preset", "ideal", "--json", "--metric", "L1=mine.py:mae"),
        *("--cfa", "lr=1.json", "--cfa", "ours=lr=1.json", "--baseline", "ours"),
        *(word for method in methods for word in ("--demosaic", method)),
    )
    del sys.modules["mine"]
    summary = json.loads(result.out)
    names = [(c, m) for c in ("lr=1.json", "ours") for m in ("smooth", "a=b", "make", "odd")]
    assert [(row["cfa"], row["demosaic"]) for row in summary["results"]] == names
    expected = error_of(Smooth()).abs().mean().item()
    assert [row["L1"] for row in summary["results"]] == pytest.approx([expected] * 8, 1e-4)
    assert summary["baseline"]["cfa"] == "ours"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gone.py:Net", "cannot import gone.py: there is no such file"),
        ("mine.py:Smoth", "mine.py has no 'Smoth'; did you mean"),
        ("mine.py", "as FILE.py:NAME or MODULE:NAME"),
        ("not_installed:Net", "No module named 'not_installed'"),
        ("broken.py:Net", "ZeroDivisionError: division by zero (broken.py, line 2)"),
    ],
)
def test_a_failed_import_is_one_line(run, text, message):
    Path("broken.py").write_text("\n1 / 0")
    result = run("evaluate", "a.png", "--demosaic", text)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert message in result.err


def test_simulate_chart_and_reconstruct_take_them(run):
    cfa, flags = {"a/b": qiscfa.load_atom("bayer")}, {"frames": 4, "cube": True, "out": "out"}
    (row,) = qiscfa.simulate("a.png", cfa, demosaic={"../x": Smooth()}, **flags)["results"]
    assert Path(row["files"]["reconstruction"]) == Path("out/a-b-x-reconstruction.png")
    picture = qiscfa.reconstruct(row["files"]["cube"], demosaic=lambda raw: raw.repeat(1, 3, 1, 1))
    assert picture[0].equal(picture[2])

    result = run("chart", "--cfa", "ours=bayer", "--demosaic", "mine.py:Smooth", "--json")
    (row,) = json.loads(result.out)["results"]
    assert (row["cfa"], row["demosaic"]) == ("ours", "Smooth")


class OutsideTorch(nn.Module):
    def forward(self, raw):
        assert not self.training
        return torch.from_numpy(raw.detach().numpy().repeat(3, 1))


def test_refine_measures_a_method_without_gradients(monkeypatch):
    monkeypatch.setattr("qiscfa.jobs.design.compare_with_published", lambda *_: None)  # It is slow.
    flags = {"preset": "ideal", "effort": 0.01, "steps": 1, "out": "o.json", "device": "cpu"}
    result = qiscfa.refine_cfa("bayer", demosaic={"mine": OutsideTorch()}, **flags)
    assert max(result["history"]) < 20  # Its pictures are gray mosaics; `wiener` gives over 30 dB.
    assert "--demosaic 'mine=<OutsideTorch>'" in Path("o.json").read_text()


def test_dyes_are_not_applied_twice():
    camera = qiscfa.Camera.from_datasheet("bayer", "jot", demosaic=nn.Identity())
    for cfa in (camera, camera.atom, camera.atom.detach()):
        with pytest.raises(qiscfa.InputError, match=r"save_atom\(camera, path\)"):
            qiscfa.compare_cfas("a.png", {"ours": cfa}, datasheet="jot")


def test_a_demosaicker_that_overrides_forward_is_told_what_to_write(folder):
    class Slip(qiscfa.Demosaicker):
        def forward(self, raw):
            return raw.expand(-1, 3, -1, -1)

    with pytest.raises(qiscfa.InputError, match=r"reconstruct\(self, raw, model\)"):
        qiscfa.compare_cfas(folder, "bayer", demosaic={"mine": Slip()})
