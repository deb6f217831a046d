"""The network's fused kernels, against their plain forms in double precision."""

from pathlib import Path

import pytest
import torch

import qiscfa
from qiscfa import Camera
from qiscfa.demosaic.network.unet import UNet
from qiscfa.ops import correction, draft
from qiscfa.ops.backends import TRITON, Operator, example_tensor, plain_path

pytestmark = pytest.mark.no_standin("these choose their own device")
FUSED = [v for v in (vars(draft) | vars(correction)).values() if isinstance(v, Operator)]


def assert_agrees(operator, device, *arguments):
    def moved(**how):
        return [a.to(**how) if isinstance(a, torch.Tensor) else a for a in arguments]

    ours = operator.run(TRITON, *moved(device=device)).cpu().double()
    exact = operator.plain(*moved(dtype=torch.float64))
    torch.testing.assert_close(ours, exact, atol=1e-5, rtol=1e-5, equal_nan=True)


@pytest.mark.parametrize("operator", FUSED, ids=lambda operator: operator.name)
def test_each_agrees_with_its_plain_form(kernel_device, operator):
    assert_agrees(operator, kernel_device, *operator.example())


def test_the_ladder_takes_any_level_and_a_window_wider_than_the_image(kernel_device):
    level = torch.tensor([0, 1e-7, 0.01, 0.3, 1, 50, torch.inf, torch.nan]).expand(2, 1, 3, 8)
    filters = example_tensor(18, 1, 3, 5, 9, 9) - 0.5
    assert_agrees(
        draft.ladder_filter, kernel_device, example_tensor(2, 1, 3, 8), filters, level, 3.5
    )


def test_the_variance_keeps_its_precision_in_dim_light(kernel_device):
    exposure = torch.logspace(-9, 1, 300).reshape(1, 1, 1, -1)
    tensors = [each.to(kernel_device) for each in (exposure, torch.tensor(2.0), torch.tensor(30.0))]
    ours = draft.jot_variance.run(TRITON, *tensors, 0.0, 10).cpu().double()
    torch.testing.assert_close(ours, (2 * exposure.double()).expm1() / 40, atol=0, rtol=1e-5)


@pytest.mark.parametrize(
    ("cfa", "gain", "version"), [("bayer", None, 2), ("2pfc", [0.001, 3.0], 2), ("bayer", 0.02, 1)]
)
def test_the_picture_is_that_of_plain_torch(kernel_device, cfa, gain, version):
    camera = Camera.from_preset(cfa, demosaic="network")
    if version == 1:
        camera.demosaic.network = UNet(1).requires_grad_(False)
        for weight in camera.demosaic.network.parameters():
            weight.copy_((example_tensor(*weight.shape) - 0.5) / 10)
    scene = qiscfa.read_image(qiscfa.sample_images()[0])[:, 100:113, 100:119]
    with plain_path():
        counts = camera.capture(torch.stack([scene, scene / 20]), seed=0, gain=gain)
        expected = camera.reconstruct(counts, gain=gain)
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
        image = camera.to(kernel_device).reconstruct(counts.to(kernel_device), gain=gain)
    torch.testing.assert_close(image.cpu(), expected, atol=2e-5, rtol=0)


@pytest.fixture
def count(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    import traffic

    camera = Camera.from_preset("bayer", demosaic="network").to("meta")

    def operations_and_bytes(batch, **options):
        scenes = torch.empty(batch, 3, 128, 128, device="meta")
        camera(scenes, **options)
        with traffic.Traffic() as counted:
            camera(scenes, **options)
        return len(counted.sizes), sum(counted.sizes) / scenes[:, 0].numel()

    return operations_and_bytes


@pytest.mark.parametrize("grad_mode", [torch.no_grad, torch.enable_grad])
def test_a_forward_pass_moves_at_most_3500_bytes_a_pixel(count, grad_mode):
    with grad_mode():
        assert count(32)[1] <= 3500


def test_a_gain_for_each_image_takes_as_many_operations_in_any_batch(count):
    few, many = (count(batch, gain=torch.ones(batch, device="meta"))[0] for batch in (2, 32))
    assert few == many <= 300
