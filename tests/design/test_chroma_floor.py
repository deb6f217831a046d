"""A search keeps the color, and gives each atom its own gate."""

import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa.cli.design import _conclusion
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.design.chroma_floor import predicted_chroma
from qiscfa.design.crop_sets import ImageRegion
from qiscfa.design.measured_objective import MeasuredObjective
from qiscfa.design.search.successive_halving import SuccessiveHalving
from qiscfa.design.versus_published import PublishedComparison
from qiscfa.metrics.chroma import chroma_kept


def camera_of(cfa, lux, window=5, **arguments):
    method = qiscfa.WienerDemosaicker(window)
    return qiscfa.Camera.from_datasheet(cfa, "jot", lux, demosaic=method, **arguments)


@torch.no_grad()
def measured_chroma(camera):
    images = (qiscfa.read_image(path)[:, 100:196, 150:246] for path in qiscfa.sample_images())
    scenes = srgb_to_linear(torch.stack(list(images)))
    pair = camera(scenes, seed=0), camera.target(scenes)
    return chroma_kept(*map(linear_to_srgb, pair)).mean().item()


@pytest.mark.parametrize(("cfa", "lux"), [("bayer", 1), ("cmy", 0.2), ("WWW/WRG/WGB", 0.3)])
def test_the_predicted_chroma_is_near_what_wiener_keeps(cfa, lux):
    camera = camera_of(cfa, lux, window=15)
    assert predicted_chroma(camera.model).item() == pytest.approx(measured_chroma(camera), abs=0.1)


def test_free_filters_do_not_fade_to_clear_unless_the_floor_is_lifted():
    camera = camera_of("bayer", 0.1)

    def share_of_bayers(**floor):
        atom = qiscfa.refine_atom("cmy", camera=camera, steps=25, **floor).atom
        model = dataclasses.replace(camera.model, atom=camera.mosaic.mixed(atom))
        return predicted_chroma(model) / predicted_chroma(camera.model)

    assert share_of_bayers(min_chroma=0) < 0.7
    assert share_of_bayers() > 0.85


@pytest.mark.parametrize(("min_chroma", "leader"), [(0, 0), (None, 1)])
def test_a_measured_search_prefers_a_nearly_clear_cfa_only_without_the_floor(min_chroma, leader):
    objective = MeasuredObjective(
        camera_of("bayer", 0.1), False, np.random.default_rng(0), min_chroma
    )
    crops = objective.draw([ImageRegion(qiscfa.sample_images()[0])], 4)
    halving = SuccessiveHalving(objective, crops, [4])
    entries = halving.enter([camera_of(cfa, 0.1).model.atom for cfa in ("WWW/WRG/WWB", "bayer")])
    assert halving.leader() is entries[leader]


@pytest.mark.parametrize(("verdict", "warned"), [("wins", False), ("loses", True), ("same", True)])
def test_the_verdict_warns_if_the_atom_to_use_loses_most_of_the_color(verdict, warned):
    comparison = PublishedComparison(
        "sparse-color", 18, 18, 0, None, verdict, 4, 256, True, True, 0.6, 0.02
    )
    text = _conclusion(SimpleNamespace(comparison=comparison, method="wiener"), "a.json", "")
    assert "a.json keeps 60% of the chroma" in text
    assert ("sparse-color loses most of the color" in text) == warned


def test_with_automatic_exposure_a_trial_atom_is_scored_at_its_own_gate():
    bayer = camera_of("bayer", 1000, exposure="auto")
    design = qiscfa.refine_atom("CM/YW", camera=bayer, palette="CMYW", min_chroma=0)
    own = camera_of(design.letters, 1000, exposure="auto")
    assert own.sensor.gate_s < 0.7 * bayer.sensor.gate_s
    expected = -10 * math.log10(own.demosaic.expected_error(own.model).mean())
    assert design.history[-1] == pytest.approx(expected, abs=0.01)
