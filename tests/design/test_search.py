"""The parts of the search that measures on crops."""

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import Camera, WienerDemosaicker, criteria, refine_atom
from qiscfa.design import versus_published as comparison
from qiscfa.design.crop_sets import BORDER, split_images
from qiscfa.design.measured_objective import MeasuredObjective
from qiscfa.design.objectives import Objective
from qiscfa.design.search.successive_halving import SuccessiveHalving
from qiscfa.design.spectral_objective import SpectralObjective
from qiscfa.design.tilings import signature, smallest_tile

SLOW = "the tests of the errors take the stand-in through the same code"


def atom_of(name):
    return qiscfa.load_atom(name, dtype=torch.float64)


def narrow_camera(preset, cfa="bayer"):
    return Camera.from_preset(cfa, preset, demosaic=WienerDemosaicker(5))


def objective_and_crops(camera, count):
    objective = MeasuredObjective(camera, False, np.random.default_rng(0))
    return objective, objective.draw(split_images(qiscfa.sample_images()[:2]).search, count)


@pytest.mark.parametrize("method", ["network", "frequency"])
def test_a_batch_of_atoms_scores_as_each_alone(device, method):
    camera = Camera.from_preset("bayer", "low-light", demosaic=method).to(device)
    objective, crops = objective_and_crops(camera, 2)
    atoms = list(map(atom_of, ("bayer", "condat")))
    alone = [[objective.errors([a], crops, slice(n, n + 1)).item() for n in (0, 1)] for a in atoms]
    assert np.allclose(objective.errors(atoms, crops, slice(2)), alone, rtol=1e-3, atol=0)
    assert not np.allclose(*alone, rtol=1e-2, atol=0)


def test_the_error_is_that_of_a_camera_with_the_atom():
    objective, crops = objective_and_crops(narrow_camera("ideal"), 2)
    expected = qiscfa.cpsnr(narrow_camera("ideal", "hao")(crops.pixels), crops.pixels, BORDER)
    errors = objective.errors([atom_of("hao")], crops, slice(2))[0]
    assert -10 * (errors - 1e-6).log10() == pytest.approx(expected, abs=1e-3)


def test_weak_atoms_are_dropped_after_a_few_crops():
    objective, crops = objective_and_crops(narrow_camera("ideal"), 12)
    race = SuccessiveHalving(objective, crops, (4, 12))
    entries = race.enter(list(map(atom_of, ("quad-bayer", "condat", "rgbcy"))))
    race.promote(1, 1)
    assert [len(entry.errors) for entry in entries] == [4, 12, 4]
    assert race.leader() is entries[1]
    assert race.enter([atom_of("condat")], 1)[0].scores == pytest.approx(entries[1].scores)


def test_held_back_images_take_no_part(tmp_path):
    many = split_images([tmp_path / f"{number}.png" for number in range(30)])
    assert (len(many.search), len(many.holdout)) == (20, 10)
    assert not set(many.search) & set(many.holdout)
    path = qiscfa.sample_images()[1]
    parts = [side[0].read() for side in split_images([path])]
    assert torch.cat(parts, 2).equal(qiscfa.read_image(path))


def test_the_spectral_objective_ranks_as_the_exact_one():
    camera = Camera.from_preset("bayer", "low-light")
    atoms = list(map(atom_of, ("bayer", "cmy", "hao", "condat-bright", "refined-low-light")))
    quick = SpectralObjective(Objective(camera)).of_each(atoms).mean(1)
    exact = torch.stack([criteria.expected_error(atom, camera) for atom in atoms])
    assert quick.argsort().equal(exact.argsort())
    assert (10 * (quick / exact).log10()).abs().max() < 1


@pytest.mark.no_standin(SLOW)
def test_a_measured_search_keeps_its_limits_and_beats_bayer(device):
    camera, images = narrow_camera("low-light").to(device), qiscfa.sample_images()[:2]
    limits = {"palette": "RGBCMYW", "filters": 3, "effort": 0.005}
    atom = refine_atom(size=(4, 4), camera=camera, images=images, **limits).atom
    assert atom.shape == (3, 4, 4)
    assert atom.unique().tolist() == [0, 1]
    assert len(atom.flatten(1).T.unique(dim=0)) == 3
    scene = qiscfa.read_image(qiscfa.sample_images()[2])
    cameras = [narrow_camera("low-light", cfa) for cfa in (atom, "bayer")]
    found, bayer = (qiscfa.cpsnr(each(scene, seed=0), each.target(scene)) for each in cameras)
    assert found > bayer


@pytest.mark.parametrize(
    ("cfa", "verdict"), [("quad-bayer", "loses"), ("2pfc", "wins"), ("GR/BG", "same")]
)
def test_the_verdict_beside_the_best_published_atom(monkeypatch, cfa, verdict):
    monkeypatch.setattr(comparison, "_RUNGS", (4, 8, 32))
    monkeypatch.setattr("qiscfa.design.dye_palette.published", lambda: ["rgbcy", "bayer"])
    found = comparison.compare_with_published(
        qiscfa.Design(atom_of(cfa), ()), narrow_camera("ideal")
    )
    assert (found.published, found.verdict, found.images) == ("bayer", verdict, 4)
    assert found.difference == pytest.approx(found.cpsnr - found.published_cpsnr)
    assert [found.chroma_kept, found.published_chroma_kept] == pytest.approx([1, 1], abs=0.03)


def test_tiles_that_are_the_same_pattern():
    condat = atom_of("condat")
    assert smallest_tile(condat.tile(2, 3)).equal(condat)
    changed = condat.tile(2, 1)
    changed[0, 0, 0] += 0.01
    assert smallest_tile(changed).equal(changed)
    assert signature(atom_of("RG/GB")) == signature(atom_of("GB/RG")) != signature(atom_of("RG/BG"))
    assert (
        qiscfa.Design(atom_of("RGBRGB/RGBRGB"), (), letters="RNBRNB/RNBRNB").smallest().letters
        == "RNB/"
    )
