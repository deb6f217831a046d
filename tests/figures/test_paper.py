"""Tables and figures for a paper, on scores whose outcome is known."""

import csv
import html
import io
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import torch
from markdown_it import MarkdownIt
from scipy import stats

import qiscfa
from qiscfa.evaluation.results import MISALIGNED, Candidate, Evaluation, SweepPoint
from qiscfa.evaluation.summary import Summary, as_csv
from qiscfa.figures.drawing import figure_bytes
from qiscfa.figures.ranking import ranking_plot
from qiscfa.figures.sweep import sweep_plot
from qiscfa.report.conclusion import Conclusion
from qiscfa.report.latex import as_latex, escape
from qiscfa.report.markdown import as_markdown
from qiscfa.report.paper_tables import paper_tables
from qiscfa.report.tables import method_tables

BASE = [30.0, 34.0, 38.0, 26.0]
AHEAD = [31.0, 35.2, 38.8, 27.0]
MIXED = [32.0, 34.0, 39.5, 26.0]  # It ties with both.
BEHIND = [28.0, 32.1, 35.9, 24.0]
LABELS = ["_a$x^2$ & 5% #1", r"[b]|*c* \input{d} ~<i>", "=é λ 中 --`e` &amp;"]


def summarize(scores, sweep=("gain", ()), **settings):
    """`scores[cfa, method][metric]` has each image's score. A sweep multiplies it by the level."""
    candidates, evaluation = [], Evaluation()
    for point in (None, *(SweepPoint(sweep[0], level) for level in sweep[1])):
        for names, metrics in scores.items():
            candidates.append(Candidate(*names, None, point))
            for index, values in enumerate(zip(*metrics.values(), strict=True)):
                image = evaluation.scores.setdefault(Path(f"{index}.png"), {})
                scaled = [value * (point.value if point else 1) for value in values]
                image[candidates[-1].label] = dict(zip(metrics, scaled, strict=True))
    return Summary(evaluation, candidates, candidates[0], settings)


def three_methods(*metrics, **options):
    methods = {"wiener": BASE, "network": MIXED, "mine": AHEAD}
    scores = {("bayer", name): dict.fromkeys(metrics, each) for name, each in methods.items()}
    return summarize(scores, **options)


def labelled():
    return summarize({(a, b): {"cpsnr": BASE, LABELS[2]: AHEAD} for a in LABELS for b in LABELS})


def test_a_users_method_has_its_paired_interval_against_each_other_at_each_level():
    summary = three_methods("cpsnr", sweep=("gain", (1, 2, 4)))
    table, in_terminal = paper_tables(summary, {})[0], method_tables(summary)[1]
    assert table.headings == in_terminal.headings[3:] == ["gain 1", "gain 2", "gain 4"]
    cells = {row.method: row.cells[2] for row in table.rows}
    printed = {(row[1], row[2]): row[-1] for row in in_terminal.rows}
    in_json = {
        (row["demosaic"], row["against"]["demosaic"]): row["interval"]
        for row in summary.to_json()["method_comparisons"]
        if row.get("value") == 4
    }
    for other, scores, is_tie in (("wiener", BASE, False), ("network", MIXED, True)):
        low, high = (4 * end for end in stats.ttest_rel(AHEAD, scores).confidence_interval())
        figures = f"{(low + high) / 2:+.2f} ± {(high - low) / 2:.2f}"
        assert cells[f"mine \N{MINUS SIGN} {other}"] == (figures, False, "†" * is_tie)
        assert printed["mine", other] == "? " * is_tie + figures.replace("±", "+/-")
        assert in_json["mine", other] == pytest.approx([low, high])


def test_the_best_follows_each_metrics_direction_and_ties_are_marked():
    metrics = "cpsnr", "ciede2000_edge", "mae", "sharpness", "ssim_of_mine"
    summary = three_methods(*metrics)
    (table,) = paper_tables(summary, {"mae": False, "sharpness": True})
    columns = zip(*(row.cells for row in table.rows[:3]), strict=True)
    looks = [["bold" if cell.bold else cell.marks for cell in column] for column in columns]
    higher, lower = ["", "†", "bold"], ["bold", "†", ""]
    assert looks == [higher, lower, lower, higher, ["", "", ""]]


def test_a_base_level_that_a_sweep_has_gets_no_table_of_its_own():
    for gain, count in ((2, 1), (3, 2)):
        summary = three_methods("cpsnr", sweep=("gain", (1, 2)), gain=gain)
        assert len(paper_tables(summary, {})) == len(method_tables(summary)) == count


def test_an_infinite_score_has_no_difference():
    scores = {"a": [1.0, float("inf"), 1.0, 1.0], "b": BASE}
    summary = summarize({(cfa, "x"): {"cpsnr": BASE, "m": each} for cfa, each in scores.items()})
    assert [row.cells[1].text for row in paper_tables(summary, {})[0].rows] == [
        "inf",
        "32.0",
        "n/a",
    ]


def test_labels_stay_text_in_markdown_csv_and_figures():
    summary = labelled()
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    cells = re.findall(
        "<td.*?>(.*?)</td>", page.render(as_markdown(paper_tables(summary, {}), {}).decode())
    )
    assert {html.escape(label) for label in LABELS} <= set(cells)
    rows = csv.reader(io.StringIO(as_csv(summary.image_rows(Path())).decode("utf-8-sig")))
    assert not [cell for row in rows for cell in row if cell.startswith("=")]
    one_method = summarize({(label, "x"): {"cpsnr": BASE} for label in LABELS})
    drawn = ElementTree.fromstring(figure_bytes(ranking_plot(one_method), "svg"))
    assert {f"{label}, x" for label in LABELS} <= set(drawn.itertext())


def test_every_file_for_a_paper_names_its_camera_its_motion_and_the_release(folder, tmp_path):
    flags = {"preset": "low-light", "motion": "pan:2", "frames": 4, "out": tmp_path / "run"}
    summary = qiscfa.compare_cfas(folder / "0.png", "bayer", **flags)
    revision = json.loads((tmp_path / "run/run.json").read_text())["scoring"]
    assert summary["made_by"] == {"qiscfa": qiscfa.__version__, "scoring_revision": revision}
    release = f"qiscfa {qiscfa.__version__}, scoring revision {revision}"
    for name in ("table.tex", "table.md", "report.html"):
        text = (tmp_path / "run" / name).read_text("utf-8")
        assert all(part in text for part in ("preset low-light", "a pan of 2 pixels", release))


def test_latex_escapes():
    assert escape("a_b 5% é λ 中 x--y") == r"a\_b 5\% \'{e} $\lambda$ {[U+4E2D]} x-{}-y"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("main", ["table.tex", "paper.tex"])
def test_latex_compiles_alone_or_in_a_paper_and_fits_the_page(tmp_path, main):
    cfas = ["W" * 60, "folder/" * 9, *(f"cfa-{index}" for index in range(25))]
    large = summarize({(cfa, "x"): {"cpsnr": BASE} for cfa in cfas}, ("gain", range(1, 9)))
    tables = [*paper_tables(labelled(), {}), *paper_tables(large, {})]
    (tmp_path / "table.tex").write_bytes(as_latex(tables, {"Camera": "\N{MICRO SIGN}\n\\bad"}))
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}"
    (tmp_path / "paper.tex").write_text(paper + r"\typeout{The paper goes on.}\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", main]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert not re.findall("Overfull.*|Float too large.*", log)
    assert ("The paper goes on." in log) == (main == "paper.tex")


@pytest.mark.parametrize(
    ("parameter", "settings", "levels"),
    [
        ("gain", {"gain": 3}, [2, 3, 4]),
        ("gain", {"gain": 2}, [2, 4]),
        ("gain", {"gain": None}, [2, 4]),
        ("crosstalk", {}, [1, 2, 4]),
    ],
)
def test_a_sweeps_plot_includes_the_base_level(parameter, settings, levels):
    summary = summarize({("a", "x"): {"cpsnr": BASE}}, (parameter, (2, 4)), **settings)
    (line,) = sweep_plot(summary, parameter).axes[0].get_lines()
    assert list(line.get_xdata()) == levels
    assert list(line.get_ydata()) == [32 * (level if level in (2, 4) else 1) for level in levels]


@pytest.mark.parametrize("sweep", [(), (1,)])
def test_the_advice_chooses_the_tied_cfa_that_survives_misalignment(sweep):
    def advice(second):
        scores = {"frail": (AHEAD, BEHIND), "sturdy": (second, BASE)}
        common = {"ciede2000": BASE, "chroma_kept": [1] * 4}
        summary = summarize(
            {(cfa, "x"): {"cpsnr": a, MISALIGNED: b, **common} for cfa, (a, b) in scores.items()},
            ("lux", sweep),
            misalignment=0.1,
        )
        return " ".join(Conclusion(summary).sentences())

    assert re.search("^On [^.]*choose sturdy.* ties with frail", advice([x - 0.01 for x in AHEAD]))
    assert re.search("(choose frail|frail is the best).* winner does not survive", advice(BASE))
    first = advice(BASE).partition(". ")[0]
    assert first.endswith(
        "frail does not survive the misalignment, so choose sturdy if you expect that much"
    )


def test_a_users_small_scores_keep_their_digits_beside_large_ones():
    scores = {"a": 0.05, "b": 0.000612}
    summary = summarize({(c, "x"): {"cpsnr": BASE, "mine": [s] * 4} for c, s in scores.items()})
    (table,) = paper_tables(summary, {})
    assert [row.cells[1].text for row in table.rows[:2]] == ["0.050000", "0.000612"]


def test_the_advice_says_when_psnr_mu_picks_another_winner():
    def advice(of_b):
        scores = {"a": {"cpsnr": AHEAD, "psnr-mu": BASE}, "b": {"cpsnr": BASE, "psnr-mu": of_b}}
        return Conclusion(summarize({(c, "x"): s for c, s in scores.items()})).sentences()

    assert advice(AHEAD)[1].endswith("than CPSNR: b scores 33.00 dB, against 32.00 dB for a.")
    assert "PSNR-mu" not in " ".join(advice(BEHIND))


def test_a_run_folder_holds_the_papers_files_and_keeps_an_edited_one(run, tmp_path):
    images, out = tmp_path / "images", tmp_path / "run"
    qiscfa.write_image(torch.full((3, 32, 32), 0.5), images / "flat.png")
    noise = torch.rand(3, 32, 32, generator=torch.Generator().manual_seed(0))
    qiscfa.write_image(noise, images / "noise.png")
    command = "evaluate", images, "--cfa", "bayer", "--demosaic", "bilinear", "--out"
    run(*command, out)
    worst = (out / "report.html").read_text().partition("The worst images")[2]
    assert re.findall(r"\w+\.png", worst) == ["noise.png", "flat.png", "noise.png"]
    vectors = (out / "figure.pdf").read_bytes()
    assert vectors.startswith(b"%PDF")
    assert not re.search(rb"/Subtype /(Image|Type3)", vectors)
    assert (out / "figure.svg").read_bytes().startswith(b"<?xml")
    run(*command, tmp_path / "one.TEX")
    assert (tmp_path / "one.TEX").read_bytes() == (out / "table.tex").read_bytes()
    (out / "table.md").write_text("mine")
    printed = run(*command, out)
    assert re.findall(r"(\w+\.\w+) is yours or was edited", printed.err) == ["table.md"]
    assert re.findall(r"table\.\w+", printed.out) == ["table.tex"]
    assert "belongs to the run" in run(*command, out / "table.md").err
    assert (out / "table.md").read_text() == "mine"
