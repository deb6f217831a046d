"""The figures of the README's table "Which CFA to use".

The network is too slow to score all 24 images for each cell here. So readme_table.csv holds each
image's score, from scripts/score_readme_table.py, and one image is scored again for each cell.
"""

import csv
import re
import statistics
from pathlib import Path

import pytest
from scipy import stats

import qiscfa
from qiscfa import Camera
from scripts.score_readme_table import score

pytestmark = pytest.mark.no_standin("whole images take minutes on the stand-in")
ROOT = Path(__file__).parent.parent
PRESETS = ("qis", "low-light", "ideal")
ROUNDING = 0.0051  # The pages give two decimals, and the file four.


def table_row(page, start):
    """The cells that follow `start` in the first row of a table that begins with it."""
    text = (ROOT / page).read_text("utf-8").replace("`", "")
    return re.search(rf"^\| {start} \| (.*) \|$", text, re.M)[1].split(" | ")


def figures(cells, preset):
    """The CPSNR by CFA, from the cells for Bayer, the best published atom and the learned one."""
    best, name = re.fullmatch(r"(\S+) \(?([\w-]+)\)?", cells[1]).groups()
    return {"bayer": float(cells[0]), name: float(best), f"learned-{preset}": float(cells[2])}


README = {preset: figures(table_row("README.md", preset), preset) for preset in PRESETS}
CELLS = [(preset, cfa) for preset in PRESETS for cfa in README[preset]]


def recorded(preset, cfa, file="readme_table.csv"):
    """The CPSNR by image."""
    rows = csv.DictReader((ROOT / "tests" / file).read_text().splitlines())
    return {row["image"]: float(row[f"{preset} {cfa}"]) for row in rows}


@pytest.mark.parametrize(("preset", "cfa"), CELLS)
def test_each_figure_is_the_mean_of_the_24_images(preset, cfa):
    scores = recorded(preset, cfa).values()
    assert len(scores) == 24
    assert statistics.fmean(scores) == pytest.approx(README[preset][cfa], abs=ROUNDING)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_networks_page_has_the_same_figures_and_their_interval(preset):
    cells = table_row("docs/network.md", rf"{preset} \| Kodak")
    assert figures(cells, preset) == README[preset]
    _, published, learned = (list(recorded(preset, cfa).values()) for cfa in README[preset])
    lead = statistics.fmean(learned) - statistics.fmean(published)
    interval = stats.ttest_rel(learned, published).confidence_interval()
    stated = [float(figure) for figure in re.findall(r"[+-][\d.]+", cells[3])]
    assert stated == pytest.approx([lead, *interval], abs=ROUNDING)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_leads_hold_in_linear_light_where_the_pages_say_so(preset):
    cells = table_row("docs/network.md", f"{preset}, linear")
    stated = figures(cells, preset)
    scores = [list(recorded(preset, cfa, "readme_table_linear.csv").values()) for cfa in stated]
    assert list(map(statistics.fmean, scores)) == pytest.approx([*stated.values()], abs=ROUNDING)
    holds = [stats.ttest_rel(s, scores[0]).confidence_interval().low > 0 for s in scores[1:]]
    assert cells[3].startswith({2: "both leads hold", 0: "no lead holds"}[sum(holds)])
    assert ("lead holds in linear light" in table_row("README.md", preset)[3]) == all(holds)


@pytest.mark.parametrize("cell", CELLS, ids=" ".join)
def test_an_image_scores_as_recorded(data, device, cell):
    number = CELLS.index(cell)
    path, linear = qiscfa.find_images(data / "kodak")[5 * number % 24], number % 2 == 1
    expected = recorded(*cell, "readme_table_linear.csv" if linear else "readme_table.csv")
    again = score([cell], [path], linear, device)[path.name][" ".join(cell)]
    assert again == pytest.approx(expected[path.name], abs=ROUNDING)


@pytest.mark.parametrize("preset", PRESETS)
def test_wiener_is_as_far_behind_as_the_pages_say(data, device, preset):
    cameras = {cfa: Camera.from_preset(cfa, preset) for cfa in README[preset]}
    means = qiscfa.evaluate(
        cameras, data / "kodak", metrics=["cpsnr"], landscape=True, device=device
    ).means()
    claim = re.search(r"(\d) to (\d) dB worse", (ROOT / "README.md").read_text("utf-8"))
    for cfa, network in README[preset].items():
        assert int(claim[1]) <= round(network - means[cfa]["cpsnr"]) <= int(claim[2]), cfa
    stated = float(table_row("docs/designed-atoms.md", "bayer")[PRESETS.index(preset)])
    assert means["bayer"]["cpsnr"] == pytest.approx(stated, abs=ROUNDING)
