"""The report's page, as a parser reads it."""

import base64
import dataclasses
import io
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import stats

import qiscfa
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.options.camera import CameraOptions
from qiscfa.options.methods import CorrectionOptions, MethodOptions
from qiscfa.report.captions import in_words

HOSTILE = "<b onload='x'>&amp;"


def parse(path):
    builder, parser = TreeBuilder(), HTMLParser()

    def start(tag, attributes):
        builder.start(tag, dict(attributes))
        if tag in ("meta", "img", "source"):
            builder.end(tag)

    parser.handle_starttag, parser.handle_endtag = start, builder.end
    parser.handle_data = builder.data
    parser.feed(path.read_text())
    return builder.close()


def words(element):
    return " ".join(element.itertext())


def pixels(image):
    return np.array(Image.open(io.BytesIO(base64.b64decode(image.get("src").split(",")[1]))))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Gray scenes of 100 by 160 pixels, with detail only at rows 40 to 80, columns 100 to 140."""
    root = tmp_path_factory.mktemp("report")
    generator = torch.Generator().manual_seed(0)
    for index in range(3):
        scene = torch.full((3, 100, 160), 0.4)
        scene[:, 40:80, 100:140] = torch.rand(40, 40, generator=generator)
        qiscfa.write_image(scene, root / f"in/{HOSTILE}{index}.png")
    qiscfa.save_atom(qiscfa.load_atom("RG/BW"), clear := root / f"{HOSTILE}.json")
    flags = {"demosaic": ["frequency", "wiener"], "blur": 0, "out": root / "run"}
    qiscfa.compare_cfas(root / "in", ["bayer", clear], **flags)
    return parse(root / "run/report.html"), root


def test_the_page_opens_with_its_conclusion_and_keeps_names_as_text(report):
    page, _ = report
    first = next(element for element in page if element.tag not in ("meta", "title", "style"))
    assert (first.tag, words(first)[:18]) == ("h1", "On these 3 images,")
    assert HOSTILE in words(first)
    assert page.find(".//b") is None
    assert not [element for element in page.iter() if "onload" in element.attrib]


def test_rows_are_compared_under_their_own_method(report):
    page, root = report
    table = np.genfromtxt(
        root / "run/results.csv", None, None, ",", names=True, encoding="utf-8-sig"
    )
    groups = page.findall(".//tbody")
    assert len(groups) == 2
    for heading, *rows in groups:
        alike = table[table["demosaic"] == words(heading).split()[-1]]
        ours, bayer = (alike["cpsnr"][(alike["cfa"] == "bayer") == side] for side in (False, True))
        (row,) = (row for row in rows if row.get("class") != "baseline")
        shown = [float(number) for number in re.findall(r"[+-][\d.]+", words(row[2]))]
        expected = [np.mean(ours - bayer), *stats.ttest_rel(ours, bayer).confidence_interval()]
        assert shown == pytest.approx(expected, abs=0.0051)


def test_each_crop_is_paired_with_the_target_at_the_marked_place(report):
    page, root = report
    crops = page.find(".//div[@class='crops']")
    box = crops.find(".//span[@class='place']").get("style")
    shares = np.array(re.findall(r"([\d.]+)%", box), float) / 100
    left, top, width, height = (shares * [160, 100, 160, 100]).round().astype(int)
    assert (left <= 100 < 130 <= left + width, top <= 45 < 75 <= top + height) == (True, True)
    scene = np.array(Image.open(root / f"in/{HOSTILE}0.png"))
    pairs = crops.findall(".//div[@class='pair']")
    assert len(pairs) == 4
    for target, result in pairs:
        assert np.array_equal(pixels(target), scene[top : top + height, left : left + width])
        assert not np.array_equal(pixels(result), pixels(target))


def test_a_clear_filter_is_outlined(report):
    page, _ = report
    icon = next(svg for svg in page.iter("svg") if svg[-1].get("fill") == "#ffffff")
    assert icon.get("class") == "atom ruled"
    assert re.search(r"\.atom\.ruled \{ stroke: #555", page.find("style").text)


def test_every_option_has_its_words():
    groups = CameraOptions, MethodOptions, CorrectionOptions, ScoringConfig
    names = {field.name for group in groups for field in dataclasses.fields(group)}
    settings = dict.fromkeys(names - {"demosaic", "counts_saturated"}, 2)
    settings |= {"sensor": "cmos", "crosstalk": [0.2, 0.1, 0], "wavelengths": [400, 500]}
    settings |= {"illuminant": "D65", "motion": "pan:2"}
    assert "Other" not in in_words(settings)
    assert in_words({"new_thing": 3}) == {"Other": "new thing 3"}


@pytest.mark.parametrize(
    ("flags", "phrases"),
    [
        ({}, ["1,000 frames", "threshold of 1 photon;", "23% in red", "box blur 3 pixels wide"]),
        ({"preset": "ideal"}, ["no blur", "no crosstalk"]),
        ({"gain": "auto"}, ["its own best gain"]),
        ({"datasheet": "jot"}, ["1 lux", "f/2.8", "read noise of 0.21 electrons", "exposure time"]),
        ({"crosstalk": [[0, 0.1, 0], [0.1, 0.6, 0.1], [0, 0.1, 0]]}, ["measured kernels"]),
    ],
)
def test_settings_are_words_with_units(flags, phrases):
    topics = in_words(CameraOptions(**flags).to_json() | ScoringConfig().to_json())
    text = " ".join(topics.values())
    assert "Other" not in topics
    assert not re.search(r"None|True|False|[\[\]_]|\.\d{7}", text)
    assert [phrase for phrase in phrases if phrase not in text] == []
