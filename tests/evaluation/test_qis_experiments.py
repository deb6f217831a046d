"""The SMI by the fit of Elgendy and Chan's supplement, by the benchmark's own functions."""

import importlib
from pathlib import Path

import pytest

import qiscfa


@pytest.fixture
def experiments(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("qis_experiments")


def test_without_noise_the_fit_to_pixels_gives_the_charts_smi(experiments):
    camera = qiscfa.Camera("bayer", demosaic="bilinear")
    of_means, of_pixels, *_ = experiments.noisy_smis(camera, 0)
    expected = qiscfa.measure_chart(camera).figures["smi"]
    assert [of_means, of_pixels] == pytest.approx([expected] * 2, abs=0.01)


def test_under_crosstalk_noise_costs_hao_its_color_as_in_the_paper(experiments):
    hao, designed = (
        experiments.noisy_smis(experiments.papers_camera(cfa, experiments.HEAVY), 0)[0]
        for cfa in ("hao", "sca-4x4")
    )
    assert designed - hao == pytest.approx(93.47 - 91.31, abs=1)
