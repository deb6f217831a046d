"""Stills in motion, against scenes whose moved form is known in closed form."""

import math

import pytest
import torch

from qiscfa.burst.motions import MovingScene, middle_times, parse_motion
from qiscfa.errors import InputError

SPECS = ["pan:12", "shake:8", "object:16"]


def waves(x, y):
    """Detail up to 0.3 cycles a pixel."""
    return 0.5 + 0.2 * (2 * math.pi * 0.3 * x).sin() + 0.2 * (2 * math.pi * (0.2 * y - x / 9)).sin()


def pixel_grid(height, width):
    return torch.meshgrid(torch.arange(width) * 1.0, torch.arange(height) * 1.0, indexing="xy")


def noise(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("size", [(21, 34), (1, 5)])
def test_the_middle_instant_is_the_still(spec, size, device):
    still = noise(2, 4, *size).to(device)
    video = parse_motion(spec).render(still, torch.tensor([0, 1e-7, 0.3]), seed=5)
    assert torch.equal(video[:, 0], still)
    torch.testing.assert_close(video[:, 1], still, atol=1e-4, rtol=0)
    assert not torch.allclose(video[:, 2], still, atol=0.01)


def test_a_pan_keeps_fine_detail():
    x, y = pixel_grid(72, 80)
    frame = parse_motion("pan:5:30").render(waves(x, y)[None, None], torch.tensor([0.37]))
    expected = waves(x - 1.85 * math.cos(math.pi / 6), y - 1.85 * math.sin(math.pi / 6))
    # Linear interpolation between the pixels would be off by 0.1.
    assert (frame[0, 0, 0] - expected)[26:-26, 26:-26].abs().max() < 0.002


@pytest.mark.parametrize("spec", ["pan:6", "shake:4:5", "object:6"])
def test_each_pixel_is_found_at_its_position(spec):
    motion, times = parse_motion(spec), middle_times(4)
    x, y = pixel_grid(60, 72)
    video = motion.render(torch.stack([x, y])[None], times, seed=3)[0]  # It shows its own source.
    grid = motion.positions((60, 72), times, seed=3).movedim(1, -1) / torch.tensor([35.5, 29.5]) - 1
    found = torch.nn.functional.grid_sample(video, grid, align_corners=True)
    assert (found - torch.stack([x, y]))[..., 22:38, 28:44].abs().max() < 0.01


def test_sizes_are_those_of_the_spec():
    times = torch.linspace(-0.5, 0.5, 501)
    pan, shake = (parse_motion(spec).poses(times, 7) for spec in ("pan:12", "shake:8"))
    assert (pan[-1] - pan[0]).norm().item() == pytest.approx(12)
    spans = shake.amax(0) - shake.amin(0)
    assert spans.tolist() == pytest.approx([8, 8, math.radians(2)], rel=0.01)


def test_the_scene_is_mirrored_beyond_its_edges():
    still = noise(1, 1, 8, 12)
    frame = parse_motion("pan:6:0").render(still, torch.tensor([0.5]))[:, 0]
    expected = torch.nn.functional.pad(still, (3, 0, 0, 0), mode="reflect")[..., :12]
    torch.testing.assert_close(frame, expected, atol=1e-5, rtol=0)


def test_an_object_moves_alone_and_uncovers_other_content():
    still = noise(1, 1, 18, 24)
    frame = parse_motion("object:8:0").render(still, torch.tensor([0.5]))[:, 0]
    expected = still.clone()
    expected[..., 6:12, 9:15] = still[..., :6, :6].flip(2, 3)
    expected[..., 6:12, 13:19] = still[..., 6:12, 9:15]
    torch.testing.assert_close(frame, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("spec", SPECS)
def test_an_image_moves_by_its_own_seed(spec):
    motion, stills, times = (
        parse_motion(spec),
        noise(1, 1, 18, 18).repeat(2, 1, 1, 1),
        middle_times(2),
    )
    both = MovingScene(stills, motion, [4, 9]).at(times)
    torch.testing.assert_close(both[1:], motion.render(stills[1:], times, 9))
    assert not torch.allclose(both[0], both[1], atol=0.01)


def test_ringing_never_makes_light_negative():
    still = torch.zeros(1, 1, 16, 16)
    still[..., 8, 8] = 100
    assert parse_motion("pan:3").render(still, middle_times(4)).min() == 0


@pytest.mark.parametrize("spec", SPECS)
def test_gradients_reach_the_still(spec):
    still = (1 + noise(1, 1, 6, 6)).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: parse_motion(spec).render(x, middle_times(2)), still)


@pytest.mark.parametrize(
    "spec", ["pan", "pan:", "pan:-1", "pan:nan", "pan:1:2:3", "zoom:3", "shake:1:-2", "pan:1e9", 12]
)
def test_a_bad_spec_is_refused(spec):
    with pytest.raises(InputError):
        parse_motion(spec)
