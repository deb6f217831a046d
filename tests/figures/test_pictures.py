"""What the pictures show, read from their artists."""

import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.text import Text
from scipy import stats

import qiscfa
from qiscfa import Camera
from qiscfa.atoms.files import AtomRecord
from qiscfa.evaluation.color_chart.noise import sweep_exposure
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.results import Candidate, Evaluation, SweepPoint
from qiscfa.evaluation.simulation import simulate_stages
from qiscfa.evaluation.summary import Summary
from qiscfa.figures.atom import atom_figure
from qiscfa.figures.chart import chart_sheet, exposure_plot, tradeoff_plot
from qiscfa.figures.drawing import Styles
from qiscfa.figures.sheet import comparison_sheet
from qiscfa.figures.sweep import sweep_plot

LONG = r"/atoms/$\broken{$/" + "W" * 70 + ".json"


@pytest.fixture(scope="module")
def chart():
    return qiscfa.measure_chart(Camera.from_datasheet("bayer", "jot", demosaic="frequency"), mu=2)


def texts(figure):
    """All that is written, except the ticks: matplotlib also keeps those that it does not draw."""
    axes = [axis for each in figure.axes for axis in (each.xaxis, each.yaxis)]
    ticks = {text for axis in axes for tick in axis.majorTicks for text in tick.findobj(Text)}
    return [t for t in figure.findobj(Text) if t.get_text() and t.get_visible() and t not in ticks]


def legible(figure):
    """Check that no text leaves the figure or touches another, and return all of it."""
    figure.draw_without_rendering()
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts(figure)]
    for text, box in boxes:
        assert all(figure.bbox.contains(*corner) for corner in box.corners()), text
    for (one, first), (other, second) in itertools.combinations(boxes, 2):
        assert not first.overlaps(second), (one, other)
    return "\n".join(text for text, _ in boxes)


def swept(cfas, methods):
    """On three images, each camera leads the one before it by about the gain."""
    candidates, evaluation = [], Evaluation()
    for sweep in (None, *(SweepPoint("gain", gain) for gain in (4, 1, 2))):
        for index, names in enumerate(itertools.product(cfas, methods)):
            candidates.append(Candidate(*names, None, sweep))
            for factor in (0.9, 1.0, 1.1):
                scores = evaluation.scores.setdefault(Path(f"{factor}.png"), {})
                cpsnr = factor * index * (sweep.value if sweep else 1)
                scores[candidates[-1].label] = {"cpsnr": cpsnr}
    return Summary(evaluation, candidates, candidates[0], {})


@pytest.mark.parametrize(
    ("size", "title", "history"), [((2, 2), "a", ()), ((1, 6), LONG, (1, 2)), ((8, 1), LONG, ())]
)
def test_an_atoms_picture_is_legible_and_defines_its_chromas(size, title, history):
    record = AtomRecord(torch.rand(3, *size), "", basis=((2, 3, 3), (0, -1, 1), (-2, 1, 1)))
    text = legible(atom_figure(record, title, history, "gamma_c"))
    for formula in ("luma: 2R + 3G + 3B", "chroma alpha: -G + B", "chroma beta: -2R + G + B"):
        assert formula in text


@pytest.mark.parametrize("size", [(30, 120), (96, 30)])
def test_the_comparison_sheet_is_legible(photo, size):
    scene = photo[0, :, : size[0], : size[1]].cpu()
    shot = simulate_stages(Camera.from_preset("bayer"), scene, ScoringConfig())
    legible(comparison_sheet({LONG: shot, "bayer, wiener": shot}, LONG * 3))


def test_the_chart_says_what_came_before_the_matrix(chart):
    assert "white balance" not in legible(chart_sheet({LONG: chart}, LONG * 3))
    plain = chart_sheet({"bayer": dataclasses.replace(chart, unmixed=False)}, "")
    assert any("white balance only" in text.get_text() for text in texts(plain))


def test_the_tradeoff_gives_mu_at_its_points(chart):
    figure = tradeoff_plot({LONG: chart, "bayer, wiener": chart})
    assert "with mu 2." in legible(figure)
    mus = {(point["delta_e"], point["ysnr"]): point["mu"] for point in chart.tradeoff}
    labels = figure.axes[0].texts
    assert len(labels) >= 3
    for label in labels:
        assert float(label.get_text().removeprefix("mu ")) == pytest.approx(mus[label.xy], rel=0.05)


def test_rounding_is_not_magnified_into_a_tradeoff(chart):
    points = [chart.figures | {"mu": 10.0**n} for n in range(5)]
    points[-1]["delta_e"] += 1e-11
    (axes,) = tradeoff_plot({"bayer": dataclasses.replace(chart, tradeoff=points)}).axes
    assert np.ptp(axes.get_xlim()) == pytest.approx(0.01)
    assert not axes.texts


def test_the_exposure_curve_is_smooth_under_read_noise(chart):
    figure = exposure_plot({LONG: chart})
    legible(figure)
    for axes in figure.axes:
        # Where false counts outnumber the photons, a stop doubles the signal and not the noise.
        steps = np.diff(axes.get_lines()[0].get_ydata())
        assert steps[:3] == pytest.approx(20 * math.log10(2), abs=0.9)


def test_a_few_photons_give_poissons_ratio():
    camera = Camera("bayer", sensor=qiscfa.QuantaSensor(0.05, 100), demosaic="bilinear")
    points = sweep_exposure(camera, torch.full((3,), 0.2), torch.eye(3).double(), (0, 1))
    # The squared ratio is proportional to the photons.
    levels = [point["luma_snr"] - 10 * math.log10(point["exposure"]) for point in points]
    assert levels == pytest.approx([levels[-1]] * len(levels), abs=1)


def test_light_that_a_threshold_loses_is_not_counted_as_signal():
    camera = Camera("bayer", sensor=qiscfa.QuantaSensor(2.0, 100, 3), demosaic="bilinear")
    points = sweep_exposure(camera, torch.full((3,), 0.2), torch.eye(3).double(), (0, 1))
    assert (points[0]["too_dark"], points[-1]["too_dark"]) == (True, False)
    shown = [point["ysnr"] for point in points if not point["too_dark"]]
    assert shown == sorted(shown)


@pytest.mark.parametrize("stacked", [False, True])
def test_a_sweep_has_a_color_for_each_cfa_a_style_for_each_method_and_intervals(stacked):
    figure = sweep_plot(swept([LONG, "_b", "c"], ["x", "y"]), "gain", stacked=stacked)
    assert "_b" in legible(figure)
    scores, leads, methods = figure.axes
    assert [list(line.get_ydata()) for line in methods.get_lines()[:3]] == [
        pytest.approx([-1, -2, -4])
    ] * 3
    looks = [(line.get_color(), line.get_linestyle()) for line in scores.get_lines()]
    colors, styles = (list(dict.fromkeys(each)) for each in zip(*looks, strict=True))
    assert (len(colors), looks) == (3, list(itertools.product(colors, styles)))
    assert [(line.get_color(), line.get_linestyle()) for line in leads.get_lines()[:4]] == looks[2:]
    bars = [segment for each in leads.collections for segment in each.get_segments()]
    first = stats.ttest_1samp([1.8, 2.0, 2.2], 0).confidence_interval()
    assert len(bars) == 12
    assert bars[0] == pytest.approx(np.array([[1, first.low], [1, first.high]]))
    low, high = leads.get_ylim()
    assert low < 0 < 19 < high


def test_many_cfas_and_methods_stay_distinct_and_named():
    cfas = [f"cfa-{index}" for index in range(30)]
    styles = Styles(itertools.product(cfas, "abcdef"))
    assert len({styles.of(cfa, "a")["color"] for cfa in cfas}) == 30
    assert len({styles.of("cfa-0", method)["linestyle"] for method in "abcdef"}) == 6
    assert "cfa-29" in legible(sweep_plot(swept(cfas, ["x"]), "gain"))
