"""Every edit of a stage takes effect, or raises."""

import copy
import inspect
import io

import pytest
import torch
from torch import nn

import qiscfa
from qiscfa import Camera, CmosSensor, GaussianSensor, InputError, Optics, QuantaSensor
from qiscfa.capture.sensors.fixed_pattern import FixedPattern
from qiscfa.capture.sensors.jots import SimpleJot
from qiscfa.demosaic.admm.total_variation import TotalVariation

SCENE = torch.rand(1, 3, 16, 16, generator=torch.Generator().manual_seed(0))
PATTERN = {"gain_spread": 0.1, "hot_fraction": 0.1}
PRIOR = qiscfa.fit_prior([SCENE])
ATOM = 0.05 + 0.8 * qiscfa.load_atom("bayer")
# Another value for every name that any stage has or takes.
VALUES = {
    **{"gain": 0.7, "frames": 30, "threshold": 2, "bits": 2, "read_noise": 0.3, "sigma": 0.2},
    **{"efficiency": 0.5, "dark_count": 0.1, "gain_spread": 0.3, "hot_fraction": 0.3},
    **{"hot_count": 3.0, "pattern_seed": 1, "full_well": 50, "pattern": FixedPattern(0.4)},
    **{"blur": 5, "psf": torch.rand(5, 5), "taps": torch.full((5,), 0.2).double()},
    **{"leakage": 0.4, "crosstalk": 0.4, "kernel": torch.rand(3, 3, 3).double() / 9},
    **{"atom": ATOM, "transmittance": ATOM, "matrix": torch.rand(3, 3), "learnable": True},
    **{"window": 7, "prior": PRIOR, "median": True, "iterations": 1, "weights": "other"},
    **{"denoiser": TotalVariation(luma=30), "ignore_crosstalk": True, "demosaic": "bilinear"},
    **{"optics": Optics(7), "mosaic": qiscfa.Mosaic(ATOM), "sensor": GaussianSensor(0.3)},
    **{"color_correction": torch.rand(3, 3), "jot": QuantaSensor(bits=3).jot},
    **{"wiener": qiscfa.WienerDemosaicker(5), "network": nn.Conv2d(18, 3, 1)},
    **{"duty": 0.3, "gate_s": 1e-4, "full_reading": 5, "dead_time": 0.2, "counter_bits": 1},
    **{"spread": None, "model": None, "blur_width": 3, "lux": 100},
}
NOT_SETTINGS = {"training", "format_version", "nonidealities", "works_in_linear_light"}
CAMERAS = {
    "quanta": lambda: Camera.from_preset("bayer", sensor=QuantaSensor(**PATTERN)),
    "learnable": lambda: Camera.from_preset("bayer", learnable=True, frames=8, **PATTERN),
    "cmos": lambda: Camera.from_preset("bayer", sensor=CmosSensor(**PATTERN)),
    "counter": lambda: Camera.from_preset("bayer", dead_time=0.01, **PATTERN),
    "gaussian": lambda: Camera.from_preset("bayer", sensor=GaussianSensor(0.1)),
}


def public_names(module):
    held = {*vars(module), *module._modules, *module._buffers, *module._parameters}
    computed = {name for name, _ in inspect.getmembers(type(module), inspect.isdatadescriptor)}
    taken = set(inspect.signature(type(module).__init__).parameters) - {"self", "args", "kwargs"}
    return {name for name in held | computed | taken if not name.startswith("_")} - NOT_SETTINGS


def outputs(camera):
    """The picture and the readings, which alone show a hot pixel's count."""
    return torch.cat([camera(SCENE, seed=0).flatten(), camera.capture(SCENE, seed=0).flatten()])


def unnoticed_edits(camera, stage, names):
    before, unnoticed = outputs(camera), []
    for name in sorted(names):
        edited = copy.deepcopy(camera)
        edited(SCENE, seed=0)  # Fills the caches.
        value = VALUES[name]
        try:
            setattr(edited.get_submodule(stage), name, copy.deepcopy(value))
        except (InputError, AttributeError):
            assert outputs(edited).equal(before), name
        else:
            unnoticed += [name] if outputs(edited).equal(before) else []
    return unnoticed


@pytest.mark.parametrize("kind", CAMERAS)
def test_every_attribute_of_every_stage(kind):
    camera = CAMERAS[kind]()
    for stage in ["", *dict(camera.named_children())]:
        assert not unnoticed_edits(camera, stage, public_names(camera.get_submodule(stage))), stage


@pytest.mark.parametrize("method", qiscfa.list_demosaickers())
def test_every_attribute_of_every_demosaicker(method):
    atom = {"2pfc": "2pfc", "spar": "sparse-color"}.get(method[:4], "bayer")
    options = {"iterations": 2} if method == "admm" else {}
    camera = Camera.from_preset(atom, demosaic=qiscfa.make_demosaicker(method, **options))
    assert not unnoticed_edits(camera, "demosaic", public_names(camera.demosaic))


@pytest.mark.parametrize("name", ["gain", "read_noise", "blur", "sigma", "window", "learnable"])
def test_a_setting_on_the_wrong_stage_is_refused(name):
    camera = Camera("bayer", demosaic="malvar")
    for stage in (camera, camera.mosaic, camera.sensor, camera.demosaic):
        with pytest.raises(InputError, match=f"has no {name}"):
            setattr(stage, name, VALUES[name])


@pytest.mark.parametrize("name", ["read_noise", "threshold", "bits", "frames", "gain_spread"])
def test_an_edited_sensor_equals_one_built_so(photo, name):
    edited, built = (
        Camera.from_preset("bayer", **options).to(photo.device)
        for options in ({}, {name: VALUES[name]})
    )
    edited(photo)
    setattr(edited.sensor, name, VALUES[name])
    assert edited(photo, seed=0).equal(built(photo, seed=0))


def test_a_bad_edit_is_refused_and_changes_nothing():
    camera = Camera.from_preset("bayer", demosaic="menon")
    before = camera(SCENE, seed=0)
    for stage, name, value in [
        (camera.sensor, "gain", -1),
        (camera.sensor, "frames", 0),
        (camera.sensor, "dark_count", nn.Parameter(torch.tensor(0.1))),
        (camera.sensor.jot, "threshold", 3),
        (camera, "atom", "cmy"),
        (camera, "demosaic", "2pfc-spatial"),
        (camera, "crosstalk", (0.1, 0.2)),
        (camera, "optics", 5),
    ]:
        with pytest.raises(InputError):
            setattr(stage, name, value)
    assert camera(SCENE, seed=0).equal(before)


def assign(atom):
    atom[0] = 0.5


@pytest.mark.parametrize(
    "edit",
    [lambda a: a.copy_(ATOM), lambda a: a.data.copy_(ATOM), lambda a: a[0].fill_(0.5), assign],
)
def test_an_edit_in_place_changes_a_fixed_atom_and_is_refused_by_a_learnable_one(edit):
    fixed, learnable = Camera("bayer"), Camera("bayer", learnable=True)
    fixed(SCENE)
    edit(fixed.atom)
    assert fixed(SCENE).equal(Camera(fixed.atom)(SCENE))
    assert not fixed.atom.equal(learnable.atom)
    with torch.no_grad(), pytest.raises(InputError, match=r"camera\.atom = "):
        edit(learnable.atom)


def test_a_learnable_atom_reads_as_any_tensor_and_is_assigned_in_place():
    camera, stream = Camera("bayer", learnable=True), io.BytesIO()
    parameter, snapshot = camera.mosaic.transmittance, camera.atom.detach()
    camera.atom = ATOM
    assert camera.mosaic.transmittance is parameter
    assert parameter.equal(ATOM)
    assert snapshot.mul_(2).equal(2 * qiscfa.load_atom("bayer"))
    torch.save(camera.atom, stream)
    assert torch.load(io.BytesIO(stream.getvalue()), weights_only=True).equal(ATOM)
    assert type(2 * camera.atom) is torch.Tensor
    assert Camera(nn.Parameter(camera.atom))(SCENE).equal(camera(SCENE))


@pytest.mark.parametrize(
    ("stage", "name", "meant"),
    [
        ("sensor", "dark_counts", "dark_count"),
        ("sensor", "readNoise", "read_noise"),
        ("sensor", "n_frames", "frames"),
        ("optics", "blurr", "blur"),
        ("demosaic", "windows", "window"),
        ("", "demosaick", "demosaic"),
    ],
)
def test_a_near_miss_of_a_setting_gives_a_warning(stage, name, meant):
    with pytest.warns(qiscfa.InputWarning, match=f"no {name} to set, .* did you mean {meant}\\?"):
        setattr(Camera.from_preset("bayer").get_submodule(stage), name, 5)


@pytest.mark.filterwarnings("error::qiscfa.errors.InputWarning")
def test_other_names_and_a_users_subclass_are_accepted():
    class Mine(QuantaSensor):
        def __init__(self):
            super().__init__()
            self.dark_counts, self.sigma = 5, 0.1

    cameras = [build() for build in CAMERAS.values()]
    cameras += [Camera("bayer", sensor=Mine()), Camera.from_datasheet("bayer", "jot")]
    methods = map(qiscfa.make_demosaicker, qiscfa.list_demosaickers())
    for stage in nn.ModuleList([*cameras, *methods]).eval().modules():
        if not isinstance(stage, SimpleJot):  # A jot refuses every edit.
            stage.name = stage.label = stage.step_count = "mine"
            assert stage.label == "mine"


def test_only_a_forward_of_the_users_own_is_handed_a_generator_for_a_seed():
    class Recording:
        def forward(self, exposure, generator=None):
            handed.append(generator)
            return exposure

    class Mixed(Recording, QuantaSensor): ...

    class Renamed(QuantaSensor): ...

    handed = []
    Camera("bayer", sensor=Mixed()).capture(SCENE, seed=0)
    assert isinstance(handed[0], torch.Generator)
    own, renamed = (Camera("bayer", sensor=kind()) for kind in (QuantaSensor, Renamed))
    assert renamed.capture(SCENE, seed=0).equal(own.capture(SCENE, seed=0))
