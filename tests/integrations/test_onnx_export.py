import sys

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa import Camera

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")

CAMERAS = {
    "network": lambda: Camera.from_preset("bayer", "low-light", demosaic="network"),
    "stacked, two bits, learnable": lambda: Camera.from_preset(
        "2pfc", bits=2, read_noise=0.3, learnable=True
    ),
    "frequency, few frames": lambda: Camera.from_preset(
        "condat", frames=4, demosaic="frequency", color_correction=torch.eye(3) + 0.1
    ),
}


def run(path, counts):
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return torch.from_numpy(session.run(None, {"counts": counts.numpy()})[0])


def readings(camera, *shape):
    return camera.capture(torch.rand(shape[0], 3, *shape[1:]), seed=0).detach()


class Brightened(nn.Module):
    def __init__(self, first):
        super().__init__()
        self.first = first

    def forward(self, counts):
        return 2 * getattr(self.first, "reconstruct", self.first)(counts)


@pytest.mark.parametrize("name", CAMERAS)
def test_onnxruntime_gives_the_same_picture_at_any_size(name, tmp_path):
    camera, path = CAMERAS[name](), tmp_path / "camera.onnx"
    qiscfa.export_onnx(camera, path)
    assert list(tmp_path.iterdir()) == [path]
    for shape in ((1, 3, 3), (2, 32, 48), (3, 41, 19)):
        counts = readings(camera, *shape)
        assert (run(path, counts) - camera.reconstruct(counts)).abs().max() < 1e-4


def test_the_network_exports_at_one_size(tmp_path):
    camera, path = CAMERAS["network"](), tmp_path / "camera.onnx"
    qiscfa.export_onnx(camera, path, size=(21, 19))
    counts = readings(camera, 2, 21, 19)
    assert (run(path, counts) - camera.reconstruct(counts)).abs().max() < 1e-4


def test_a_fixed_pattern_needs_a_size_and_exports_within_a_users_module(tmp_path):
    camera = Camera.from_preset("bayer", full_well=5000, gain_spread=0.1, hot_fraction=0.05)
    with pytest.raises(qiscfa.InputError, match="size="):
        qiscfa.freeze_reconstruction(camera)
    model, path = Brightened(qiscfa.freeze_reconstruction(camera, (9, 14))), tmp_path / "own.onnx"
    counts = readings(camera, 3, 9, 14)
    torch.onnx.export(model.eval(), (counts,), path, input_names=["counts"], verbose=False)
    assert (run(path, counts) - 2 * camera.reconstruct(counts)).abs().max() < 1e-4


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("dynamo", [True, False])
def test_a_live_camera_says_what_to_use(dynamo, tmp_path):
    model, counts = Brightened(Camera("bayer")).eval(), torch.rand(1, 1, 8, 8)
    with pytest.raises(Exception, match="freeze_reconstruction"):
        torch.onnx.export(model, (counts,), tmp_path / "own.onnx", dynamo=dynamo, verbose=False)


class BranchesOnValues(nn.Module):
    def forward(self, raw):
        return raw.repeat(1, 3, 1, 1) * (2 if raw.mean() > 0.1 else 1)


class BranchesOnSize(nn.Module):
    def forward(self, raw):
        return raw.repeat(1, 3, 1, 1) * (2 if raw.shape[-1] % 2 else 1)


@pytest.mark.parametrize("method", [BranchesOnValues, BranchesOnSize])
def test_what_cannot_export_is_refused(method, tmp_path):
    with pytest.raises(qiscfa.InputError, match=f"cannot export {method.__name__}"):
        qiscfa.export_onnx(Camera("bayer", demosaic=method()), tmp_path / "camera.onnx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("size", [8, (8,), (0, 8)])
def test_a_bad_size_is_refused(size):
    with pytest.raises(qiscfa.InputError, match="size"):
        qiscfa.freeze_reconstruction(Camera("bayer"), size)


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    with pytest.raises(qiscfa.InputError, match=r"qiscfa\[onnx\]"):
        qiscfa.export_onnx(Camera("bayer"), tmp_path / "camera.onnx")
