"""The motion that is estimated from photons, against the motion that was simulated."""

import math

import pytest
import torch
from torch.nn import functional

from qiscfa import Camera, QuantaSensor
from qiscfa.burst.estimate import estimate_tracks
from qiscfa.burst.motions import middle_times, parse_motion
from qiscfa.burst.smoothing import smooth_poses
from qiscfa.burst.tracks import pixel_grid

BLOCKS, SIZE = 32, (95, 112)
TIMES = middle_times(BLOCKS).float()
SPARSE = torch.ones(3, 40, 56)  # Mostly white, with colors at random places.
SPARSE *= (torch.rand(3, 40, 56, generator=torch.Generator().manual_seed(0)) > 0.2).float()
STACKED = torch.eye(3)[..., None, None]


def texture(seed=0, size=SIZE):
    """A colored scene (1, 3, H, W) with detail at several scales."""
    generator = torch.Generator().manual_seed(seed)
    octaves = [
        functional.interpolate(
            torch.rand(1, channels, cells, cells, generator=generator), size, mode="bicubic"
        )
        for channels, cells in ((3, 5), (1, 12), (1, 30))
    ]
    return (2 * (sum(octaves) / 3 - 0.5) + 0.5).clamp(0.02, 1)


def moving(motion, size=SIZE):
    return parse_motion(motion).render(texture(size=size), TIMES)[0]


def photograph(video, atom="bayer"):
    """The estimated exposures (1, n, S, H, W) of one block for each frame, and their model."""
    camera = Camera(
        atom, sensor=QuantaSensor(gain=0.15, frames=32), demosaic=torch.nn.Identity()
    ).to(video.device)
    return camera.sensor.estimate(camera.capture(video, seed=1))[None], camera.model


def errors(tracks, motion, size=SIZE):
    """The root mean square error (H, W) of each pixel's track."""
    truth = parse_motion(motion).positions(size, TIMES)
    return (tracks.at(slice(None))[0][0].cpu() - truth).square().sum(1).mean(0).sqrt()


@pytest.mark.parametrize(
    "atom",
    ["bayer", "condat", "mono", SPARSE, STACKED],
    ids=["bayer", "condat", "mono", "sparse", "stacked"],
)
def test_a_shake_is_followed_through_any_atom(atom):
    tracks = estimate_tracks(*photograph(moving("shake:6:3"), atom))
    assert errors(tracks, "shake:6:3").mean() < 0.2
    assert tracks.at(slice(None))[1].mean() > 0.99
    assert tracks.summary()[0].turn_degrees == pytest.approx(3, abs=0.3)


def test_each_burst_of_a_batch_has_its_own_motion(device):
    (far, model), (still, _) = (photograph(moving(m).to(device)) for m in ("pan:40", "pan:0"))
    tracks = estimate_tracks(torch.cat([far, still]), model)
    assert errors(tracks, "pan:40").mean() < 0.2
    assert tracks.summary()[0].shift_pixels == pytest.approx(40 * 31 / 32, abs=0.5)

    positions, weights = tracks.at(slice(3, 7))
    assert torch.equal(positions[1], pixel_grid(still).expand(4, -1, -1, -1))
    assert (weights[1] == 1).all()
    assert tracks.summary()[1] == (0, 0, 0)


def test_a_zoom_is_followed():
    zooms = torch.eye(2, 3) * (-0.1 * TIMES).exp()[:, None, None]
    grid = functional.affine_grid(zooms, [BLOCKS, 3, *SIZE], align_corners=False)
    video = functional.grid_sample(
        texture().expand(BLOCKS, -1, -1, -1), grid, "bicubic", "reflection", align_corners=False
    )
    last = estimate_tracks(*photograph(video)).at(slice(-1, None))[0][0, 0]
    width = float(last[0, 0, -1] - last[0, 0, 0])
    assert width == pytest.approx((SIZE[1] - 1) * math.exp(0.1 * TIMES[-1]), abs=0.4)


def test_an_object_is_followed_and_what_it_covers_is_left_out():
    size = 144, 144  # The object covers 48 to 96, and moves to the right.
    tracks = estimate_tracks(*photograph(moving("object:20:0", size)))
    error = errors(tracks, "object:20:0", size)
    assert error[54:90, 54:90].mean() < 0.3
    assert error[:30].mean() < 0.05
    assert tracks.summary()[0].moving_share == pytest.approx(1 / 9, abs=0.04)

    ahead = tracks.at(slice(None))[1][0, :, 52:92, 98:102].mean((1, 2))
    assert ahead[:16].mean() > 0.8
    assert ahead[-4:].mean() < 0.5


def test_masked_hot_pixels_do_not_hold_the_path_still():
    exposures, model = photograph(moving("pan:10"))
    hot = torch.rand(1, *SIZE, generator=torch.Generator().manual_seed(0)) < 0.03
    exposures = exposures.masked_fill(hot, 25.0)
    assert errors(estimate_tracks(exposures, model, ~hot), "pan:10").mean() < 0.2
    assert errors(estimate_tracks(exposures, model), "pan:10").mean() > 1


def test_the_blocks_after_a_cut_are_left_out():
    video = torch.cat([texture(0).expand(24, -1, -1, -1), texture(1).expand(8, -1, -1, -1)])
    tracks = estimate_tracks(*photograph(video))
    positions, weights = tracks.at(slice(None))
    assert (positions[0, :22] - pixel_grid(video)).abs().mean() < 0.2
    assert weights[0, :24].mean() > 0.9
    assert weights[0, 24:].mean() < 0.2


@pytest.mark.parametrize("shape", [(1, 20, 20), (2, 20, 20), (3, 8, 9), (7, 1, 1), (37, 9, 70)])
@pytest.mark.parametrize("level", [0.0, 0.5, 1e4])
def test_a_blank_scene_stands_still(shape, level):
    blocks, *size = shape
    exposures, model = photograph(torch.full((blocks, 3, *size), level), "kodak-rgbw")
    positions, weights = estimate_tracks(exposures, model).at(slice(None))
    assert torch.equal(positions[0], pixel_grid(exposures).expand(blocks, -1, -1, -1))
    assert weights.mean() > 0.99


def test_smoothing_removes_noise_and_keeps_a_constant_constant():
    truth = torch.stack([3 * (7 * TIMES).sin(), 0 * TIMES], 1)
    noise = 0.2 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0))
    covariance = 0.04 * torch.eye(2).expand(BLOCKS, 2, 2)
    smoothed = smooth_poses(truth + noise + 5, covariance, TIMES, TIMES)
    assert (smoothed - truth)[:, 0].std() < 0.6 * noise[:, 0].std()
    assert not smoothed[:, 1].any()
