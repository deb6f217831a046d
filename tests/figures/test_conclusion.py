"""The report's sentences, on scores whose outcome is known."""

from pathlib import Path

import pytest
from scipy import stats

from qiscfa.evaluation.results import Candidate, Evaluation, SweepPoint
from qiscfa.evaluation.summary import Summary
from qiscfa.report.conclusion import Conclusion, signed

BAYER = [30.0, 34.0, 38.0, 26.0]  # The images differ far more than the CFAs do.
AHEAD = [31.0, 35.2, 38.8, 27.0]
MIXED = [31.0, 33.0, 39.5, 25.5]
BEHIND = [28.0, 32.1, 35.9, 24.0]


def conclude(scores, colors=None, chroma=None, **settings):
    """`scores` has each image's CPSNR, by CFA or by the arguments of a candidate."""
    names = [(key, "wiener") if isinstance(key, str) else key for key in scores]
    candidates = [
        Candidate(cfa, method, None, *map(SweepPoint._make, sweep)) for cfa, method, *sweep in names
    ]
    evaluation = Evaluation()
    for each, values in zip(candidates, scores.values(), strict=True):
        color = {"ciede2000": colors[each.cfa]} if colors else {}
        if chroma:
            color["chroma_kept"] = chroma.get(each.label, chroma[each.cfa])
        for index, value in enumerate(values):
            image = evaluation.scores.setdefault(Path(f"{index}.png"), {})
            image[each.label] = {"cpsnr": value, **color}
    return Conclusion(Summary(evaluation, candidates, candidates[0], settings)).sentences()


def interval(ours, theirs):
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    return f"(95% interval {low:+.2f} to {high:+.2f} dB)"


def test_a_win():
    assert conclude({"bayer": BAYER, "new": AHEAD, "old": BEHIND})[0] == (
        "On these 4 images, new is the best of 3 CFAs: 33.00 dB CPSNR, 1.00 dB ahead of bayer "
        f"{interval(AHEAD, BAYER)}."
    )


def test_a_lead_within_chance_is_a_tie():
    first = conclude({"bayer": BAYER, "new": MIXED, "old": BEHIND})[0]
    assert first.startswith("On these 4 images, bayer and new tie for first")
    assert first.endswith(f"may be chance {interval(MIXED, BAYER)}.")


def test_a_loss():
    first, second = conclude({"bayer": BAYER, "old": BEHIND})
    assert "bayer is the best of 2 CFAs" in first
    assert second == "Every other CFA loses to the baseline, bayer."
    erratic = [29.0, 35.0, 36.5, 26.5]
    assert conclude({"bayer": BAYER, "new": erratic})[1].startswith("No CFA is shown to beat")


def test_a_tie_with_the_third_counts_though_the_second_is_beaten():
    first, second = conclude({"bayer": BAYER, "new": AHEAD, "wild": [33.0, 30.0, 41.0, 23.0]})
    assert "new and wild tie for first" in first
    assert f"new beats it: +1.00 dB {interval(AHEAD, BAYER)}, ahead on 4 of 4" in second


def test_equal_scores_one_image_and_one_camera_name_no_winner():
    assert "score the same" in conclude({"bayer": BAYER, "GR/BG": BAYER})[0]
    (single,) = conclude({"bayer": BAYER[:1], "new": AHEAD[:1]})
    assert "one image cannot show" in single
    assert conclude({"bayer": BAYER}) == [
        "On these 4 images, bayer scores 32.00 dB CPSNR (nothing else was scored)."
    ]


def test_a_better_method_is_not_taken_for_a_better_cfa():
    worse = [score - 5 for score in BAYER]
    text = " ".join(
        conclude(
            {
                ("bayer", "frequency"): worse,
                ("bayer", "wiener"): BAYER,
                ("new", "frequency"): [score - 5 for score in AHEAD],
                ("new", "wiener"): BEHIND,
            }
        )
    )
    assert text.startswith("On these 4 images, bayer with wiener is the best of 2 CFAs")
    assert "new is best under frequency; bayer is best under wiener" in text


def test_one_cfa_has_its_methods_ranked():
    first = conclude({("bayer", "malvar"): BAYER, ("bayer", "wiener"): AHEAD})[0]
    assert "bayer with wiener is the best of 2 methods" in first


def test_a_sweep_over_lux_leads_with_each_levels_outcome():
    scores = {"bayer": BAYER, "new": MIXED}
    for lux, new in {0.1: AHEAD, 0.2: AHEAD, 0.5: AHEAD, 1: MIXED, 10: BEHIND}.items():
        scores |= {("bayer", "wiener", ("lux", lux)): BAYER, ("new", "wiener", ("lux", lux)): new}
    advice, *ranges, ranking, _ = conclude(scores, lux=1.0)
    assert advice == (
        "On these 4 images, choose bayer for use from 0.1 to 10 lux: it is never more than 1.00 dB "
        "behind the best CFA."  # The other is 2 dB behind at 10 lux.
    )
    assert ranges == [
        "From 0.1 to 0.5 lux, new is best.",
        "At 1 lux, bayer and new tie.",
        "At 10 lux, bayer is best.",
    ]
    assert ranking.startswith("On these 4 images at 1 lux, ")


@pytest.mark.parametrize("images", [1, 4])
@pytest.mark.parametrize(("lead", "is_tie"), [(0.04, True), (0.06, False)])
def test_a_steady_lead_under_a_twentieth_of_a_decibel_is_a_tie(images, lead, is_tie):
    scores = {"bayer": BAYER[:images], "new": [score + lead for score in BAYER[:images]]}
    assert ("bayer and new tie for first" in conclude(scores)[0]) == is_tie


@pytest.mark.parametrize(
    ("kept", "advice"),
    [
        ((0.9, 0.6, 0.0), "choose cmy for color (32.00 dB CPSNR), which keeps 60% of the color; "),
        ((0.9, 0.4, 0.0), "choose bayer for color (30.00 dB CPSNR), which keeps 90% of the color"),
        ((0.3, 0.2, 0.02), "choose cmy for color (32.00 dB CPSNR), which keeps only 20% of the"),
        ((0.05, 0.03, 0.0), ", but gray keeps none of the color."),
    ],
)
def test_lost_color_is_always_said_and_the_best_in_color_is_named(kept, advice):
    scores = {"bayer": BEHIND, "cmy": BAYER, "gray": AHEAD}
    assert advice in conclude(scores, chroma=dict(zip(scores, kept, strict=True)))[0]


def test_a_sweep_advises_a_color_cfa_and_says_where_it_loses_the_color():
    scores = {"bayer": BAYER, "mono": AHEAD}
    for lux in (0.1, 1):
        scores |= {(cfa, "wiener", ("lux", lux)): scores[cfa] for cfa in ("bayer", "mono")}
    chroma = {"bayer": 0.9, "mono": 0.0, "bayer, wiener, lux 0.1": 0.2}
    advice, dim, bright, *_ = conclude(scores, chroma=chroma, lux=1.0)
    assert "choose bayer" in advice
    assert advice.endswith("but it loses most of the color at 0.1 lux.")
    assert dim.startswith("At 0.1 lux, every CFA loses most of the color: mono scores highest")
    assert bright.endswith("loses most of the color, and of the CFAs that keep it, bayer is best.")


def test_a_sweep_says_so_if_the_best_only_wins_because_a_tie_loses_the_color():
    scores = {"bayer": BAYER, "pale": [score - 0.01 for score in BAYER]}
    scores |= {(cfa, "wiener", ("lux", 1)): scores[cfa] for cfa in ("bayer", "pale")}
    sentences = conclude(scores, chroma={"bayer": 0.9, "pale": 0.3}, lux=1.0)
    assert sentences[1] == "At 1 lux, among the CFAs that keep color, bayer is best."


def test_a_baseline_that_a_sweep_beats_is_not_called_unbeaten():
    scores = {"bayer": BAYER, "new": BEHIND}
    scores |= {("bayer", "wiener", ("gain", 0.1)): BAYER, ("new", "wiener", ("gain", 0.1)): AHEAD}
    first, second, third = conclude(scores, gain=2.0)
    assert first.startswith("On these 4 images at gain 2, bayer is the best")
    assert second.endswith("loses to the baseline, bayer, in the ranking at gain 2.")
    assert "new is best at gain 0.1" in third


def test_color_error_is_mentioned_only_if_it_disagrees():
    scores = {"bayer": BAYER, "new": AHEAD}
    assert "bayer has the least color error" in conclude(scores, {"bayer": 1, "new": 2})[-1]
    assert "CIEDE2000" not in " ".join(conclude(scores, {"bayer": 2, "new": 1}))


@pytest.mark.parametrize(("value", "text"), [(1.234, "+1.23"), (-0.002, "-0.002"), (0, "0.00")])
def test_a_small_difference_never_reads_as_none(value, text):
    assert signed(value) == text
