"""A mosaic that learns a choice among filters."""

import copy

import pytest
import torch
from scipy.special import softmax
from torch import distributed
from torch._dynamo.testing import CompileCounterWithBackend

import qiscfa
from qiscfa import Camera, InputError, InputWarning, PaletteMosaic

RGBW = torch.tensor([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
SCENES = torch.rand(2, 3, 16, 16, generator=torch.Generator().manual_seed(0))


def preset(cfa, **arguments):
    return Camera.from_preset(cfa, "low-light", demosaic=qiscfa.WienerDemosaicker(5), **arguments)


def datasheet(cfa, **arguments):
    return Camera.from_datasheet(cfa, "jot", 10, demosaic=qiscfa.WienerDemosaicker(5), **arguments)


either_camera = pytest.mark.parametrize("make", [preset, datasheet])


def seeded(palette="RGBCMYW", size=(2, 4), seed=0):
    return PaletteMosaic(palette, size, generator=torch.Generator().manual_seed(seed))


def train(model, optimizer, steps, total):
    camera = getattr(model, "module", model)
    for step in steps:
        camera.mosaic.anneal(step, total)
        optimizer.zero_grad()
        (model(SCENES, seed=step) - camera.target(SCENES)).square().mean().backward()
        optimizer.step()


def test_the_filters_are_a_softmax_over_the_palette():
    mosaic = seeded("RGBW")
    mosaic.temperature = 0.25
    shares = torch.from_numpy(softmax(mosaic.logits.detach().numpy() / 0.25, axis=0))
    torch.testing.assert_close(mosaic.atom, torch.einsum("kmn,kc->cmn", shares, RGBW))


@pytest.mark.parametrize(("size", "letters"), [((2, 2), "RW/GB"), ((1, 4), "RWGB/")])
def test_the_letters_are_the_largest_logits(size, letters):
    mosaic = PaletteMosaic("rgbw", size)
    mosaic.logits.data = torch.eye(4)[:, [0, 3, 1, 2]].reshape(4, *size)
    assert mosaic.letters == letters


@pytest.mark.parametrize("steps", [1, 2, 10, 333])
def test_annealing_falls_and_ends_hard(steps):
    mosaic, temperatures = seeded(), []
    for step in range(steps + 1):
        mosaic.anneal(step, steps)
        temperatures.append(mosaic.temperature)
    assert temperatures == sorted(temperatures, reverse=True)
    assert temperatures[0] == (steps > 1)
    assert temperatures.index(0) == steps * 9 // 10


@either_camera
@pytest.mark.parametrize("harden", [lambda mosaic: mosaic.anneal(9, 10), PaletteMosaic.eval])
def test_hard_filters_take_the_pictures_of_their_letters(make, harden, device):
    mosaic, scenes = seeded(), SCENES.to(device)
    camera, lettered = make(mosaic).to(device), make(mosaic.letters).to(device)
    assert not camera.atom.allclose(lettered.atom, atol=0.1)
    harden(mosaic)
    assert camera.mosaic.letters == mosaic.letters
    torch.testing.assert_close(camera.atom, lettered.atom)
    pictures = camera(scenes, seed=0)
    torch.testing.assert_close(pictures, lettered(scenes, seed=0), atol=1e-4, rtol=0)
    assert not torch.autograd.grad(pictures.sum(), mosaic.logits)[0].any()


def test_a_datasheet_s_dyes_see_spectra_and_leave_other_cameras_alone():
    mosaic, spectra = seeded().eval(), torch.rand(31, 8, 8)
    ideal, dyed, lettered = preset(mosaic), datasheet(mosaic), datasheet(mosaic.letters)
    torch.testing.assert_close(dyed.expose(spectra), lettered.expose(spectra))
    torch.testing.assert_close(dyed.target(spectra), lettered.target(spectra))
    assert ideal.atom.equal(qiscfa.load_atom(mosaic.letters))


@either_camera
def test_the_gradient_is_that_of_finite_differences(make):
    camera = make(seeded("RGBW", 2))
    mosaic, scene = camera.mosaic.double(), SCENES[:1, :, :4, :4].double()
    mosaic.temperature = 0.3

    def expose(logits):
        return torch.func.functional_call(mosaic, {"choice.logits": logits}, scene)

    assert torch.autograd.gradcheck(expose, mosaic.logits.detach().requires_grad_())


def test_training_lowers_the_expected_error_below_bayer_s():
    mosaic = seeded(size=4)
    camera, optimizer = preset(mosaic), torch.optim.Adam(mosaic.parameters(), 0.05)
    for step in range(80):
        mosaic.anneal(step, 80)
        optimizer.zero_grad()
        camera.demosaic.expected_error(camera.model).mean().backward()
        optimizer.step()
    learned, bayer = (
        qiscfa.criteria.expected_error(qiscfa.load_atom(cfa), "low-light")
        for cfa in (mosaic.letters, "bayer")
    )
    assert 10 * (bayer / learned).log10() > 0.45


@either_camera
@pytest.mark.parametrize("learns", [True, False])
def test_no_cache_outlives_a_change(make, learns):
    mosaic = seeded()
    camera = make(mosaic).requires_grad_(learns)
    changes = [
        lambda: mosaic.logits.mul_(3),
        lambda: setattr(mosaic, "temperature", 0.2),
        camera.eval,
        lambda: mosaic.load_state_dict(seeded(seed=1).state_dict()),
        camera.train,
    ]
    with torch.no_grad():
        for change in changes:
            before = camera(SCENES, seed=0)
            change()
            fresh = make(seeded(seed=2)).train(camera.training)
            fresh.load_state_dict(camera.state_dict())
            assert not camera(SCENES, seed=0).allclose(before)
            torch.testing.assert_close(camera(SCENES, seed=0), fresh(SCENES, seed=0))


@either_camera
def test_a_state_dict_resumes_a_training(make):
    whole, resumed = make(seeded()), make(seeded(seed=1))
    first, second = (torch.optim.Adam(each.parameters(), 0.1) for each in (whole, resumed))
    train(whole, first, range(3), 6)
    resumed.load_state_dict(whole.state_dict())
    second.load_state_dict(copy.deepcopy(first.state_dict()))
    assert resumed.mosaic.temperature == pytest.approx(0.05 ** (2 / 5))
    train(whole, first, range(3, 6), 6)
    train(resumed, second, range(3, 6), 6)
    assert resumed.mosaic.logits.equal(whole.mosaic.logits)
    assert not whole.mosaic.logits.allclose(seeded().logits)


def test_distributed_data_parallel_trains_through_soft_and_hard_steps():
    alone, shared = preset(seeded()), preset(seeded())
    train(alone, torch.optim.Adam(alone.parameters(), 0.1), range(5), 3)
    distributed.init_process_group("gloo", store=distributed.HashStore(), rank=0, world_size=1)
    try:
        model = torch.nn.parallel.DistributedDataParallel(shared)
        train(model, torch.optim.Adam(model.parameters(), 0.1), range(5), 3)
    finally:
        distributed.destroy_process_group()
    torch.testing.assert_close(shared.mosaic.logits, alone.mosaic.logits)


def test_one_compiled_graph_serves_every_temperature():
    mosaic, counter = seeded(), CompileCounterWithBackend("aot_eager")
    camera = preset(mosaic)
    compiled = torch.compile(camera, fullgraph=True, backend=counter)
    for step in (0, 5, 9):
        mosaic.anneal(step, 10)
        pictures = [each(SCENES, seed=0) for each in (compiled, camera)]
        slopes = [torch.autograd.grad(each.square().mean(), mosaic.logits) for each in pictures]
        torch.testing.assert_close(*pictures, atol=1e-4, rtol=0)
        torch.testing.assert_close(*slopes, atol=1e-5, rtol=1e-3)
    assert counter.frame_count == 1


def test_a_step_reads_nothing_on_the_host():
    camera = preset(seeded()).to("meta")  # Reading a value would raise.
    camera.mosaic.anneal(1, 10)
    camera(SCENES.to("meta")).sum().backward()
    assert camera.mosaic.logits.grad.is_meta


@either_camera
def test_a_saved_camera_loads_as_its_letters(make, tmp_path):
    mosaic, path = seeded(), tmp_path / "learned.json"
    camera = make(mosaic)
    with pytest.warns(InputWarning, match="anneal"):
        qiscfa.save_atom(camera, path)
    mosaic.temperature = 0
    qiscfa.save_atom(camera, path)
    assert mosaic.letters in path.read_text()
    torch.testing.assert_close(make(path)(SCENES, seed=0), camera(SCENES, seed=0))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: PaletteMosaic("RG"), "three or more different letters"),
        (lambda: PaletteMosaic("RGGB"), "three or more different letters"),
        (lambda: PaletteMosaic("RG/BW"), "three or more different letters"),
        (lambda: PaletteMosaic(size=(3, 4, 4)), "rows and the columns"),
        (lambda: PaletteMosaic(size=(1, 2)), "at least three pixels"),
        (lambda: seeded().anneal(0.5, 1), "step must be a whole number"),
        (lambda: setattr(seeded(), "temperature", -1), "at least 0"),
        (lambda: preset(seeded("RGBE")), "Camera.from_datasheet"),
        (lambda: datasheet(seeded("RGBE")), "have no E"),
        (lambda: datasheet(seeded(), learnable=True), "learnable"),
        (lambda: setattr(preset(seeded()), "atom", "bayer"), "follow from its logits"),
        (lambda: setattr(datasheet(seeded()), "atom", "bayer"), "follow from its logits"),
        (lambda: seeded().atom.zero_(), "follow from its logits"),
    ],
)
def test_slips_are_refused(slip, message):
    with pytest.raises(InputError, match=message):
        slip()


def test_a_state_loads_only_into_its_own_palette():
    trained = qiscfa.PaletteMosaic("RGBW")
    with pytest.raises(qiscfa.InputError, match=r'PaletteMosaic\("RGBW"\)'):
        qiscfa.PaletteMosaic("WRGB").load_state_dict(trained.state_dict())
    loaded = qiscfa.PaletteMosaic("RGBW")
    loaded.load_state_dict(trained.state_dict())
    assert loaded.letters == trained.letters
