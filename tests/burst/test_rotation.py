"""A fast rotation is found from photons alone, and nothing else is taken for one."""

import math

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa.burst.rotation import Rotation, find_rotation
from qiscfa.burst.tracks import block_times

SIZE, BLOCKS = 96, 48
POINTS = torch.arange(SIZE) + 1j * torch.arange(SIZE)[:, None]
TIMES = block_times(BLOCKS, POINTS.real)[:, None, None]


def texture(points, seed):
    """A sum of waves, which has an exact value at every point."""
    random = np.random.default_rng(seed)
    waves = random.uniform(0.1, 0.7, 12) * np.exp(2j * np.pi * random.random(12))
    total = sum(((points * complex(wave)).real + random.uniform(0, 7)).sin() for wave in waves)
    return (1 + 0.2 * total).clamp_min(0)


def photons(light):
    return torch.poisson(light.expand(BLOCKS, -1, -1), torch.Generator().manual_seed(0))


def fan(center, radius, angles):
    turned_back = (POINTS - center) * torch.exp(-1j * angles)
    return torch.where(turned_back.abs() < radius, texture(turned_back, 1), texture(POINTS, 2))


@pytest.mark.parametrize(
    ("center", "radius", "degrees_a_block", "light"),
    [
        (30.5 + 60j, 26, 4, 2),
        (70 + 25j, 18, -11, 2),
        (48 + 44j, 40, 1.2, 2),
        (50 + 50j, 40, -6, 0.3),
    ],
)
def test_a_fan_is_found_anywhere_and_at_any_rate(center, radius, degrees_a_block, light, device):
    angle = math.radians(degrees_a_block) * BLOCKS
    found = find_rotation(photons(light * fan(center, radius, angle * TIMES)).to(device))
    assert abs(complex(*found.center) - center) < 0.4
    assert abs(found.angle - angle) * radius / 2 < 0.5  # Pixels, at the rim and the burst's ends.
    distance, region = (POINTS - center).abs(), found.region.cpu()
    assert region[distance < radius - 2].float().mean() > 0.97
    assert not region[distance > radius + 3].any()


def test_a_fan_that_slows_down_under_a_flickering_lamp_from_one_side():
    angles = 5 * TIMES - 0.4 * TIMES**2
    lamp = (0.5 + POINTS.real / SIZE) * (1 + 0.2 * (40 * TIMES).sin())
    found = find_rotation(photons(2 * lamp * fan(45 + 50j, 36, angles)))
    x, y = found.positions(TIMES.flatten())[:, :, 50, 75].T
    assert (x + 1j * y - (45 + 50j + 30 * torch.exp(1j * angles.flatten()))).abs().max() < 0.5


def test_a_bar_before_the_fan_stands_still():
    light = fan(48 + 48j, 42, 6 * TIMES)
    light[:, :, 60:66] = 4
    region = find_rotation(photons(4 * light)).region
    assert region[30:66, 61:65].float().mean() < 0.1
    assert region[30:66, 20:50].all()


@pytest.mark.parametrize("cfa", ["bayer", "kodak-rgbw"])
def test_a_fan_in_color_is_nearly_as_sharp_as_a_still_one(cfa):
    gray = fan(52 + 44j, 34, 1.5 * torch.cat([TIMES, 0 * TIMES[:1]]))
    scenes = 0.4 * torch.stack([gray, 0.8 * gray, 0.3 + 0.5 * gray], 1)
    video, still = scenes[:-1], scenes[-1]
    camera = qiscfa.Camera(cfa, sensor=qiscfa.QuantaSensor(gain=0.3, frames=10 * BLOCKS))
    moving, at_rest = qiscfa.BurstCamera(camera, BLOCKS)(video, seed=0), camera(still, seed=0)
    assert qiscfa.cpsnr(moving, still) > qiscfa.cpsnr(at_rest, still) - 2


SCENES = {
    "noise": lambda: torch.ones(SIZE, SIZE),
    "darkness": lambda: torch.zeros(SIZE, SIZE),
    "still": lambda: texture(POINTS, 3),
    "flicker": lambda: texture(POINTS, 3) * (1 + 0.5 * (20 * TIMES).sin()),
    "pan": lambda: texture(POINTS + (12 + 5j) * TIMES, 3),
    "fast pan": lambda: texture(POINTS + 70j * TIMES, 3),
    "slow turn": lambda: fan(48 + 48j, 100, 0.1 * TIMES),
    "object": lambda: torch.where(
        (POINTS - 48 - 48j - 24 * TIMES).abs() < 20,
        texture(POINTS - 24 * TIMES, 4),
        texture(POINTS, 3),
    ),
}


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("light", [0.3, 30])
def test_other_scenes_have_no_rotation(name, light):
    assert find_rotation(photons(light * SCENES[name]())) is None


def test_positions_turn_clockwise_inside_the_region_alone():
    region = torch.zeros(5, 5, dtype=torch.bool)
    region[2, 4] = True
    positions = Rotation((2.0, 2.0), math.pi, region).positions(torch.tensor([0.5]))[0]
    assert positions[:, 2, 4].tolist() == pytest.approx([2, 4], abs=1e-5)
    assert positions[:, 1, 3].tolist() == [3, 1]
