"""Computed tensors, rounding errors and the light, as a training loop assigns them."""

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa import Camera, GaussianSensor, InputError

SCENE = torch.rand(1, 3, 12, 12, generator=torch.Generator().manual_seed(0))
SMALL = {"demosaic": qiscfa.WienerDemosaicker(5)}
BAYER = qiscfa.load_atom("bayer")
# Each setting's path, and a value that touches its lower bound.
SETTINGS = {
    "mosaic.transmittance": BAYER,
    "crosstalk.leakage": torch.tensor([0.0, 0.1, 0.2]),
    "crosstalk.kernel": torch.tensor([[0, 0.1, 0], [0.1, 0.6, 0.1], [0, 0.1, 0]]),
    "optics.psf": torch.eye(3),
    "mosaic.dyes.curves": None,
    "sensor.sigma": torch.tensor(0.0),
}


def setting(path):
    sensor = {"sensor": GaussianSensor(0.1)} if "sigma" in path else {}
    camera = Camera.from_datasheet("bayer", "jot", **SMALL, **sensor)
    owner, _, name = path.rpartition(".")
    others = {"gain": torch.tensor(0.5), "f_number": torch.tensor(4.0), "matrix": torch.eye(3)}
    curves = camera.mosaic.dyes.curves.float()
    value = (SETTINGS | {"mosaic.dyes.curves": curves * (curves > 0.1)}).get(path, others.get(name))
    return camera, camera.get_submodule(owner), name, value


@pytest.mark.parametrize(
    "path", [*list(SETTINGS)[1:], "sensor.gain", "optics.f_number", "color_correction.matrix"]
)
def test_a_computed_tensor_replaces_a_parameter_and_gets_its_gradient(path):
    camera, stage, name, value = setting(path)
    setattr(stage, name, nn.Parameter(value.clone()))
    source = nn.Parameter(value + 0.001)
    for _ in range(2):
        source.grad = None
        setattr(stage, name, 0.9 * source)
        (camera(SCENE, seed=0) - SCENE).square().mean().backward()
        assert source.grad.abs().sum() > 0


@pytest.mark.parametrize("build", [Camera, lambda *a, **k: Camera.from_datasheet(*a, "jot", **k)])
def test_a_computed_atom_is_followed_or_refused(build):
    logits, camera = nn.Parameter(BAYER.clone()), build("bayer", learnable=True, **SMALL)
    for atom in (logits.softmax(0), BAYER.clone().requires_grad_()):
        with pytest.raises(InputError, match="without learnable"):
            camera.atom = atom
    parameter = camera.mosaic.transmittance
    camera.atom = logits.softmax(0).detach()
    camera.atom = parameter / 2  # A projection of its own values loses no gradient.
    assert camera.mosaic.transmittance is parameter
    assert parameter.equal(logits.softmax(0) / 2)
    first = BAYER.clone().requires_grad_()
    camera = build(first, **SMALL)
    camera.atom = logits.softmax(0)
    (camera(SCENE, seed=0) - SCENE).square().mean().backward()
    assert logits.grad.abs().sum() > 0
    assert first.equal(BAYER)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_an_atom_that_rounding_took_out_of_bounds_is_used_within_them(dtype, tmp_path):
    step = max(torch.finfo(dtype).eps, 1.2e-7)
    source = nn.Parameter(BAYER.to(dtype) * (1 + step) - (1 - BAYER.to(dtype)) * step)
    assert source.min() < 0 and source.max() > 1
    for atom in (source, source.detach(), source * 1):
        assert Camera(atom, **SMALL).atom.equal(BAYER.to(dtype))
        qiscfa.save_atom(atom, tmp_path / "atom.json")
        assert qiscfa.load_atom(tmp_path / "atom.json").equal(BAYER)
    Camera(source * 1, **SMALL).atom.sum().backward()
    assert (source.grad == 1).all()
    with pytest.raises(InputError, match="must lie in"):
        Camera(BAYER.to(dtype) * (1 + 20 * step))


@pytest.mark.parametrize("path", SETTINGS)
def test_every_bound_forgives_a_rounding_error_and_no_more(path):
    camera, stage, name, value = setting(path)
    setattr(stage, name, value)
    expected, below = camera(SCENE, seed=0), value - 1e-8 * (value == 0)
    for given in (below, nn.Parameter(below), nn.Parameter(below) * 1):
        setattr(stage, name, given)
        torch.testing.assert_close(camera(SCENE, seed=0), expected, rtol=0, atol=1e-4)
    with pytest.raises(InputError):
        setattr(stage, name, value - 1e-4 * (value == 0))


@pytest.mark.parametrize(
    "options", [{}, {"exposure": "auto"}, {"exposure": "auto", "duty": (1.0, 0.03)}]
)
@pytest.mark.parametrize("f_number", [None, 5.6])
def test_an_assigned_light_equals_a_camera_built_in_it(options, f_number):
    camera = Camera.from_datasheet("bayer", "spad", lux=3e5, **SMALL, **options)
    if f_number:
        camera.optics.f_number = f_number
    for lux in (2e4, 10):
        built = Camera.from_datasheet("bayer", "spad", lux, f_number=f_number, **SMALL, **options)
        camera.lux = lux
        assert camera.lux == built.lux == lux
        assert camera.sensor.gate_s == built.sensor.gate_s
        torch.testing.assert_close(camera(SCENE, seed=0), built(SCENE, seed=0), rtol=0, atol=1e-4)


def test_a_light_for_each_image_is_refused_with_the_gains_that_give_it():
    camera, lux = Camera.from_datasheet("bayer", "jot", lux=3, **SMALL), torch.tensor([1.0, 20.0])
    with pytest.raises(InputError, match="call the camera with gain=") as refusal:
        camera.lux = lux
    gain = eval(str(refusal.value).partition("gain=")[2])
    counts = camera.capture(SCENE.expand(2, -1, -1, -1), gain=gain, seed=[0, 0])
    for index, level in enumerate(lux.tolist()):
        built = Camera.from_datasheet("bayer", "jot", lux=level, **SMALL)
        assert (counts[index] != built.capture(SCENE, seed=[0])[0]).float().mean() < 0.02


def test_the_light_and_a_learned_gain_follow_each_other():
    gain = nn.Parameter(torch.tensor(1.0))
    camera = Camera.from_datasheet("bayer", "jot", gain=gain, **SMALL)
    camera(SCENE)
    camera.lux = 100
    built = Camera.from_datasheet("bayer", "jot", lux=100, **SMALL)
    assert camera.sensor.gain is gain
    torch.testing.assert_close(camera(SCENE, seed=0), built(SCENE, seed=0), rtol=0, atol=1e-4)
    camera.sensor.gain = 2 * gain
    assert camera.lux == 200
    with pytest.raises(InputError, match="computed"):
        camera.lux = 1


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("Lux", 100, "did you mean lux"),
        ("gains", 2, "camera.sensor.gain"),
        ("matrix", torch.eye(3), "camera.color_correction.matrix"),
        ("fnumber", 2, "optics of a datasheet"),
    ],
)
def test_a_near_miss_warns_with_advice(name, value, advice):
    with pytest.warns(qiscfa.InputWarning, match=advice):
        setattr(Camera.from_preset("bayer", **SMALL), name, value)


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [("lux", 100, "from_datasheet"), ("demosaic", None, "camera.capture")],
)
def test_a_dead_assignment_is_refused_with_advice(name, value, advice):
    camera = Camera.from_preset("bayer", **SMALL)
    assert camera.lux is None
    with pytest.raises(InputError, match=advice):
        setattr(camera, name, value)
