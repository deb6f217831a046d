"""Any leading dimensions, a gain for each image, and seeds."""

import pytest
import torch
from torch.utils.checkpoint import checkpoint

import qiscfa
from qiscfa import Camera, InputError
from qiscfa.demosaic.linear import least_squares, wiener


@pytest.fixture
def scenes(photo):
    """Six different crops: (6, 3, 32, 32)."""
    return photo[0, :, :64, :96].unfold(1, 32, 32).unfold(2, 32, 32).flatten(1, 2).transpose(0, 1)


@pytest.mark.parametrize("leading", [(), (2, 3), (1, 2, 1)])
def test_leading_dimensions(scenes, leading):
    camera = Camera.from_preset("2pfc", color_correction=torch.rand(3, 3)).to(scenes.device)
    batch = scenes[: torch.Size(leading).numel()]
    functions = [
        *(camera.optics, camera.crosstalk, camera.mosaic, camera.color_correction, camera.expose),
        lambda x: camera(x, seed=3),
        lambda x: camera.reconstruct(camera.capture(x, torch.Generator().manual_seed(0))),
        lambda x: camera.demosaic(camera.mosaic(x), camera.model),
        lambda x: qiscfa.cpsnr(x, x.flip(-1)),
        lambda x: qiscfa.ssim(x, x.flip(-1)),
        lambda x: qiscfa.patch_psnr(x, x.flip(-1)),
        lambda x: qiscfa.measure(x, x.flip(-1), "ciede2000")["ciede2000"],
    ]
    for function in functions:
        flat, shaped = function(batch), function(batch.reshape(*leading, 3, 32, 32))
        assert shaped.shape == (*leading, *flat.shape[1:])
        assert shaped.reshape(flat.shape).equal(flat)


@pytest.mark.parametrize(
    ("method", "sensor"),
    [
        *((method, {}) for method in ("wiener", "network", "frequency", "menon", "admm")),
        ("wiener", {"sensor": qiscfa.CmosSensor()}),
        ("wiener", {"dark_count": 0.01}),
    ],
)
def test_an_images_own_gain_equals_a_camera_built_for_it(scenes, method, sensor):
    camera = Camera.from_preset("bayer", demosaic=method, **sensor).to(scenes.device)
    gains, seeds, scenes = torch.tensor([0.002, 0.1, 3.0]), [5, 6, 7], scenes[:3]
    images = camera(scenes, gain=gains, seed=seeds)
    assert camera.reconstruct(camera.capture(scenes, gain=gains, seed=seeds), gain=gains).equal(
        images
    )
    for scene, image, gain, seed in zip(scenes, images, gains.tolist(), seeds, strict=True):
        camera.sensor.gain = gain
        scores = [
            qiscfa.cpsnr(each, camera.optics(scene)) for each in (image, camera(scene, seed=seed))
        ]
        assert abs(scores[0] - scores[1]) < 0.02


@pytest.mark.parametrize(
    ("atom", "method", "options"),
    [
        ("bayer", "wiener", {"window": 5}),
        ("2pfc", "wiener", {"window": 3}),
        ("bayer", "frequency-ls", {"window": 3}),
        ("bayer", "admm", {"iterations": 2}),
        (qiscfa.sparse_color_atom(4), "sparse-color", {}),
    ],
    ids=["wiener", "stacked", "frequency-ls", "admm", "sparse-color"],
)
def test_a_batch_of_gains_has_the_pictures_and_gradients_of_each(scenes, atom, method, options):
    demosaic, scenes = qiscfa.make_demosaicker(method, **options), scenes[:3, :, :12, :12].double()
    camera = Camera.from_preset(atom, demosaic=demosaic, learnable=True).to(scenes)
    gains = torch.tensor([0.01, 0.3, 3.0]).to(scenes)
    sources = camera.mosaic.transmittance, scenes.requires_grad_(), gains.requires_grad_()
    together, alone = camera(scenes, gain=gains, seed=[0, 1, 2]), []
    for seed, (scene, gain) in enumerate(zip(scenes, gains, strict=True)):
        sensor = qiscfa.QuantaSensor(gain, camera.sensor.frames)
        built = Camera.from_preset(camera.mosaic, demosaic=demosaic, sensor=sensor)
        alone.append(built(scene, seed=seed))
    results = [
        (images, *torch.autograd.grad(images.square().sum(), sources))
        for images in (together, torch.stack(alone))
    ]
    torch.testing.assert_close(*results, rtol=1e-6, atol=1e-6)
    assert all(slope.any() for slope in results[0])


@pytest.mark.parametrize("method", ["wiener", "frequency-ls"])
def test_a_large_batch_of_gains_is_solved_in_parts(scenes, monkeypatch, method):
    demosaic = qiscfa.make_demosaicker(method, window=3)
    camera = Camera.from_preset("bayer", demosaic=demosaic).to(scenes.device)
    gains = torch.linspace(0.1, 2, 6)
    whole = camera(scenes, gain=gains, seed=0)
    entries = 4 * 16**2  # Four images of 16 readings.
    monkeypatch.setattr(wiener, "_CACHED_ENTRIES", entries)
    for home in (wiener, least_squares):
        monkeypatch.setattr(home, "MAX_ENTRIES", entries)
    torch.testing.assert_close(camera(scenes, gain=gains, seed=0), whole)


def test_a_users_subclass_gets_one_gain_at_a_time(scenes):
    class Variance(qiscfa.WienerDemosaicker):
        def reconstruct(self, raw, model):
            return model.sensor.variance(raw.new_ones(())).expand(len(raw), 3, *raw.shape[2:])

    camera = Camera("bayer", sensor=qiscfa.CmosSensor(frames=1, read_noise=0), demosaic=Variance())
    images = camera.to(scenes.device)(scenes[:2], gain=[4.0, 10.0])
    assert images.mean((1, 2, 3)).tolist() == pytest.approx([1 / 4, 1 / 10])


def test_counts_at_any_gain_give_the_exposure(scenes):
    camera = Camera.from_preset("bayer", "low-light").to(scenes.device)
    gains = torch.logspace(-2, -0.5, 6)
    counts = camera.capture(scenes, gain=gains, seed=0)
    estimate, exposure = camera.estimate(counts, gain=gains), camera.expose(scenes)
    torch.testing.assert_close(
        estimate.mean((1, 2, 3)), exposure.mean((1, 2, 3)), rtol=0.1, atol=0.01
    )
    assert camera.develop(estimate, gain=gains).equal(camera(scenes, gain=gains, seed=0))


def test_gains_broadcast_and_carry_gradients(scenes):
    camera = Camera.from_preset("bayer", "low-light").to(scenes.device)
    gains = torch.tensor([[0.02], [0.2]], requires_grad=True)
    grid = scenes.unflatten(0, (2, 3))
    images = camera(grid, gain=gains, seed=0)
    assert images.flatten(0, 1).equal(camera(scenes, gain=gains.repeat_interleave(3), seed=0))
    (images - camera.optics(grid)).square().mean().backward()
    assert gains.grad[0] < gains.grad[1] < 0


@pytest.mark.parametrize(
    ("preset", "options", "cause"),
    [
        ("qis", {"gain": [1.0, 2.0]}, "batch of images"),
        ("qis", {"gain": -1}, "above 0"),
        ("qis", {"gain": float("nan")}, "finite"),
        ("ideal", {"gain": 1}, "counts photons"),
        ("qis", {"seed": [1, 2]}, "2 seeds"),
        ("qis", {"seed": 0.5}, "integers"),
        ("qis", {"seed": 1, "generator": torch.Generator()}, "not both"),
    ],
)
def test_bad_arguments_name_the_cause(scenes, preset, options, cause):
    with pytest.raises(InputError, match=cause):
        Camera.from_preset("bayer", preset).to(scenes.device)(scenes, **options)


def test_a_seed_decides_the_noise_of_each_image(photo):
    camera, twice = Camera.from_preset("bayer").to(photo.device), photo.expand(2, -1, -1, -1)
    state, counts = torch.get_rng_state(), camera.capture(twice, seed=4)
    assert counts.equal(camera.capture(twice, seed=torch.tensor(4)))
    assert counts[0].equal(camera.capture(twice, seed=[9, 4])[1])
    assert not counts[1].equal(counts[0])
    assert not counts[1].equal(camera.capture(twice, seed=5)[0])
    assert torch.get_rng_state().equal(state)


def test_a_users_sensor_gets_a_generator_for_a_seed():
    class Noisy(qiscfa.IdealSensor):
        def forward(self, exposure, generator=None):
            return exposure + torch.randn(exposure.shape, generator=generator)

    camera, scene = Camera("bayer", sensor=Noisy()), torch.rand(2, 3, 8, 8)
    assert camera(scene, seed=1).equal(camera(scene, seed=1))
    assert not camera(scene, seed=1).equal(camera(scene, seed=2))


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing_keeps_seeded_noise_and_refuses_a_generator(reentrant):
    camera = Camera.from_preset("bayer", "low-light", frames=8, learnable=True)
    scene, generator = torch.rand(2, 3, 16, 16, requires_grad=True), torch.Generator()

    def gradient(photograph, checkpointed):
        camera.zero_grad()
        torch.manual_seed(0)
        run = checkpoint if checkpointed else lambda f, x, **_: f(x)
        run(photograph, scene, use_reentrant=reentrant).square().mean().backward()
        return camera.mosaic.transmittance.grad

    for each in (
        camera,
        lambda x: camera(x, seed=7),
        lambda x: camera(x, generator.manual_seed(1)),
    ):
        torch.testing.assert_close(gradient(each, True), gradient(each, False))
    with pytest.raises(InputError, match="seed="):
        gradient(lambda x: camera(x, generator), True)


def test_a_subclass_of_the_network_sees_each_image_at_its_own_gain(photo):
    seen = []

    class Mine(type(qiscfa.make_demosaicker("network"))):
        def reconstruct(self, raw, model):
            seen.append((float(model.sensor.gain), model.sensor.frames))
            return super().reconstruct(raw, model)

    camera = qiscfa.Camera.from_preset("bayer", demosaic=Mine()).to(photo.device)
    camera(photo[..., :16, :16].expand(2, -1, -1, -1), gain=torch.tensor([0.5, 1.0]))
    assert seen == [(0.5, 1000), (1.0, 1000)]
