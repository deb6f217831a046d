"""Capturing bursts, and merging them along a known motion."""

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa import BurstCamera, Camera
from qiscfa.burst.blocks import estimate_blocks
from qiscfa.burst.motions import middle_times, parse_motion
from qiscfa.burst.tracks import DenseTracks, pixel_grid
from qiscfa.errors import InputError

SIZE, BLOCKS = 48, 16


@pytest.fixture(scope="module")
def still():
    return qiscfa.read_image(qiscfa.sample_images()[1])[None, :, 80:176:2, 130:226:2].contiguous()


def true_tracks(motion, bursts=1, weights=None):
    positions = parse_motion(motion).positions((SIZE, SIZE), middle_times(BLOCKS))
    return DenseTracks(positions.expand(bursts, -1, -1, -1, -1), weights)


def along(tracks, burst, counts):
    return burst._develop(counts, burst.block_frames, tracks)[0]


def merged(camera, still, motion="pan:6:30", weights=None):
    burst = BurstCamera(camera, BLOCKS)
    counts = burst.capture(still, seed=0, motion=motion, motion_seed=0)
    return along(true_tracks(motion, len(still), weights), burst, counts)


def score(picture, target):
    return qiscfa.cpsnr(picture[..., 4:-4, 4:-4], target[..., 4:-4, 4:-4]).mean().item()


@pytest.mark.parametrize(
    ("frames", "instants", "blocks"), [(12, 12, 3), (12, 4, 2), (10, 1, 4), (11, 5, 3), (3, 6, 8)]
)
def test_counts_have_the_mean_and_variance_of_single_frames(frames, instants, blocks):
    levels = torch.tensor([0.05, 2.0, 0.3, 1.0]).repeat(3)[:instants]
    camera = Camera("bayer", sensor=qiscfa.QuantaSensor(1.0, frames))
    burst = BurstCamera(camera, blocks)
    counts = burst.capture(levels[:, None, None, None].expand(-1, 3, 200, 200), seed=0).flatten(1)
    if instants > frames:
        rates = levels.view(frames, -1).mean(1)
    else:
        rates = levels[((torch.arange(frames) + 0.5) * instants / frames).long()]
    chances = (1 - (-rates).exp()).split(burst.block_frames)
    assert len(counts) == min(blocks, frames)
    means = torch.stack([chance.sum() for chance in chances])
    variances = torch.stack([(chance * (1 - chance)).sum() for chance in chances])
    torch.testing.assert_close(counts.mean(1), means, atol=0.02, rtol=0)
    torch.testing.assert_close(counts.cov(), variances.diag(), atol=0.03, rtol=0)


def test_each_burst_has_its_own_seed_and_every_block_the_same_hot_pixels():
    camera = Camera.from_preset("bayer", gain=0.1, frames=256, hot_fraction=0.1, hot_count=50)
    burst, videos = BurstCamera(camera, 4), torch.rand(2, 1, 3, 3, 9, 7)
    counts = burst.capture(videos, seed=[5, 6])
    assert counts.shape == (2, 1, 4, 1, 9, 7)
    assert torch.equal(counts[1, 0], burst.capture(videos[1, 0], seed=6))
    assert torch.equal(counts == 64, camera.sensor.pattern.hot_pixels(counts).expand_as(counts))


@pytest.mark.parametrize(("frames", "rate"), [(1, 1.0), (4, 0.1), (4, 2.5), (16, 4.0)])
def test_blocks_of_few_frames_are_estimated_without_bias(frames, rate):
    counts = qiscfa.QuantaSensor(1.0, frames)(torch.full((1, 64, 1, 32, 32), rate))
    exposures = estimate_blocks(qiscfa.QuantaSensor(1.0, 64 * frames), counts, [frames] * 64)
    assert exposures.mean().item() == pytest.approx(rate, rel=0.03)


def test_a_cmos_sensor_is_read_once_for_each_block():
    burst = BurstCamera(Camera("bayer", sensor=qiscfa.CmosSensor(1.0, 100, read_noise=3)), 4)
    counts = burst.capture(torch.ones(3, 3, 100, 100), seed=0)
    assert (counts.mean().item(), counts.var().item()) == pytest.approx((25, 25 + 9), rel=0.03)
    one_read = Camera("bayer", sensor=qiscfa.CmosSensor(1.0, 100, read_noise=6))
    torch.testing.assert_close(burst.plain_sum(counts), one_read.reconstruct(counts.sum(0)))


@pytest.mark.parametrize("frames", [100, 1024])
def test_where_nothing_moved_the_picture_is_the_plain_sum(still, frames):
    camera = Camera.from_preset("kodak-rgbw", frames=frames)
    burst = BurstCamera(camera, BLOCKS)
    counts = burst.capture(still[:, None], seed=0)
    picture = along(true_tracks("pan:0"), burst, counts)
    torch.testing.assert_close(picture, camera.reconstruct(counts.sum(1)))


def dim(atom, **options):
    return Camera.from_preset(atom, gain=0.3, frames=512, **options)


def irregular_layout():
    return torch.cat([torch.eye(3), torch.ones(3, 1)], 1)[:, torch.randint(4, (SIZE, SIZE))]


CAMERAS = {
    "sharp": lambda: dim("bayer", blur=None, crosstalk=None),
    "crosstalk": lambda: dim("kodak-rgbw", blur=None),
    "continuous": lambda: dim(torch.rand(3, 3, 2)),
    "stacked": lambda: dim(torch.rand(2, 3, 2, 1)),
    "irregular": lambda: dim(irregular_layout(), demosaic="frequency"),
    "palette": lambda: dim(qiscfa.PaletteMosaic("RGBW", size=(2, 2))),
    "mono": lambda: dim("mono"),
    "hot pixels": lambda: dim("bayer", hot_fraction=0.05, gain_spread=0.1),
    "three bits": lambda: dim("bayer", bits=3, read_noise=0.25),
    "counter": lambda: Camera("bayer", sensor=qiscfa.CounterSensor(0.3)),
    "gaussian": lambda: Camera("bayer", sensor=qiscfa.GaussianSensor(0.05)),
    "ideal": lambda: Camera("bayer"),
    "datasheet": lambda: Camera.from_datasheet("RG/GB", "jot", lux=10),
}


@pytest.mark.parametrize("name", CAMERAS)
@torch.no_grad()
def test_a_known_pan_costs_little_against_a_still_scene(still, name):
    camera, still = CAMERAS[name](), still.expand(6, -1, -1, -1)
    target = camera.target(still)
    target = target.mean(1, keepdim=True).expand_as(target) if name == "mono" else target
    at_rest = score(camera(still, seed=1), target)
    assert score(merged(camera, still), target) > at_rest - 0.7


def test_readings_keep_their_places_when_the_scene_turns():
    def wave(at):  # Of 4 pixels, so a third of a pixel shows.
        return 0.5 + 0.4 * (at[:, :1] * torch.pi / 2).sin().expand(-1, 3, -1, -1)

    def turned(angles):
        x, y = pixel_grid(torch.empty(SIZE, SIZE)) - SIZE / 2
        cos, sin = angles.cos()[:, None, None], angles.sin()[:, None, None]
        return torch.stack([cos * x - sin * y, sin * x + cos * y], 1) + SIZE / 2

    angles, burst = 6 * middle_times(BLOCKS).float(), BurstCamera(Camera("mono"), BLOCKS)
    picture = along(
        DenseTracks(turned(angles)[None]), burst, burst.capture(wave(turned(-angles)))[None]
    )[0]
    error = (picture - wave(turned(torch.zeros(1)))[0])[:, 12:-12, 12:-12]
    assert error.square().mean().sqrt() < 0.02  # Whole pixels would leave 0.04.


@torch.no_grad()
def test_low_weights_give_the_picture_of_a_shorter_exposure(still):
    camera, weights = dim("bayer", demosaic="network"), torch.zeros(1, BLOCKS, SIZE, SIZE)
    weights[:, 7:9] = 1
    target, picture = camera.target(still), merged(camera, still, weights=weights)
    camera.sensor.frames //= 8
    short = score(camera(still.expand(4, -1, -1, -1), seed=1), target.expand(4, -1, -1, -1))
    assert score(picture, target) == pytest.approx(short, abs=0.6)


def test_the_gradient_of_the_atom_matches_a_finite_difference(still):
    atom = 0.2 + 0.6 * qiscfa.load_atom("bayer").float()
    stills = still.expand(8, -1, -1, -1)
    tracks = true_tracks("pan:6:30", 8)

    def loss(atom):
        burst = BurstCamera(dim(atom), BLOCKS)
        counts = burst.capture(stills, seed=0, motion="pan:6:30")
        return (along(tracks, burst, counts) - burst.camera.target(stills)).square().mean()

    learned = nn.Parameter(atom.clone())
    (gradient,) = torch.autograd.grad(loss(learned), learned)
    for step in (0.1 * atom, 0.05 * gradient.sign()):
        difference = (loss(atom + step) - loss(atom - step)) / 2
        assert (gradient * step).sum().item() == pytest.approx(difference.item(), rel=0.15)


def test_a_burst_is_aligned_and_differentiated_on_its_device(still, device):
    burst = BurstCamera(dim("bayer", learnable=True), BLOCKS).to(device)
    scene = still.to(device).clone().requires_grad_()
    counts = burst.capture(scene, seed=0, motion="pan:8")
    picture, target = burst.reconstruct(counts), burst.camera.target(scene)
    assert picture.device == scene.device
    assert score(picture, target) > score(burst.plain_sum(counts), target) + 3
    picture.mean().backward()
    # The picture follows the scene, so more light everywhere raises its mean by as much.
    assert scene.grad.sum().item() == pytest.approx(1, abs=0.05)
    assert burst.camera.mosaic.transmittance.grad.abs().sum().item() > 0


@pytest.mark.parametrize(("size", "level"), [((1, 1), 0.5), ((3, 17), 0.5), ((20, 20), 0.0)])
def test_tiny_and_black_scenes_come_back_with_finite_gradients(size, level):
    video = torch.full((2, 3, *size), level, dtype=torch.float64, requires_grad=True)
    picture = BurstCamera(Camera("bayer"), 4)(video)
    torch.testing.assert_close(picture, Camera("bayer")(video[0]))
    assert torch.autograd.grad(picture.sum(), video)[0].isfinite().all()


def test_a_datasheet_takes_a_spectral_video():
    camera, scene = Camera.from_datasheet("RG/GB", "jot", lux=10), torch.rand(31, 1, 1)
    counts = BurstCamera(camera, 7).capture(scene.expand(3, -1, 64, 64), seed=0)
    expected = camera.capture(scene.expand(-1, 64, 64), seed=1).mean()
    assert counts.sum(0).mean().item() == pytest.approx(expected.item(), rel=0.02)


def test_what_a_burst_cannot_serve_is_refused_by_name():
    class Mine(qiscfa.Sensor): ...

    with pytest.raises(InputError, match="Mine"):
        BurstCamera(Camera("bayer", sensor=Mine()))
    with pytest.raises(InputError, match="BracketedSensor"):
        BurstCamera(Camera.from_preset("bayer", duty=(1, 0.1)))
    burst = BurstCamera(Camera("bayer"), 4)
    with pytest.raises(InputError, match="K, C, H, W"):
        burst(torch.rand(3, 8, 8))
    with pytest.raises(InputError, match=r"\(4, 1, H, W\)"):
        burst.reconstruct(torch.rand(5, 1, 8, 8))
    with pytest.raises(InputError, match="without a motion"):
        burst(torch.rand(2, 3, 8, 8), motion_seed=1)
