"""scripts/figures.py knows every command that a page names, and runs what it lists."""

import re
from pathlib import Path

import pytest

from scripts import figures
from scripts.figures import FIGURES, ROOT, Command

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
ABOUT_THE_TOOLS = {"development.md", "figures.md"}
MAKE_NO_FIGURE = {
    "scripts/figures.py",
    "scripts/make_default_prior.py",
    "scripts/split_photos.py",
    "scripts/widen_network.py",
}


@pytest.mark.parametrize("page", sorted(PAGES.keys() - ABOUT_THE_TOOLS))
def test_every_script_and_picture_of_a_page_is_listed_for_it(page):
    text, listed = PAGES[page].read_text("utf-8"), [each.line for each in FIGURES.get(page, [])]
    # A lowercase word after a script chooses one of its tables.
    named = re.findall(r"((?:benchmarks|scripts)/[\w/]+\.py)((?: [a-z]+(?=[ `]))?)", text)
    wanted = [script + table for script, table in named if script not in MAKE_NO_FIGURE]
    assert [name for name in wanted if not any(line.startswith(name) for line in listed)] == []

    scripts = [line.split()[0] for line in listed if line.startswith("benchmarks/")]
    drawing = " ".join([*listed, *((ROOT / script).read_text("utf-8") for script in scripts)])
    pictures = re.findall(r"\]\((?:docs/)?([\w-]+\.(?:png|jpg))\)", text)
    assert [name for name in pictures if name not in drawing] == []


def test_every_listed_page_and_script_exists():
    assert FIGURES.keys() - PAGES.keys() == set()
    programs = {command.line.split()[0] for page in FIGURES.values() for command in page}
    assert [name for name in programs - {"qiscfa"} if not (ROOT / name).exists()] == []


def test_the_list_gives_each_commands_page(capsys):
    figures.main(["--list", "--no-timings", "docs/network-training.md"])
    expected = "network-training.md benchmarks/network.py tuning TRAIN VALIDATION"
    assert capsys.readouterr().out.split() == expected.split()


def test_a_shared_command_runs_once_and_a_failure_stops_no_other(tmp_path, monkeypatch, capfd):
    script = tmp_path / "echo.py"
    script.write_text("import sys\nprint('got', sys.argv[1])\nsys.exit(sys.argv[1] == 'fail')")
    fails, works, other = (
        Command(f"{script.as_posix()} {word}") for word in ("fail", "KODAK", "x")
    )
    monkeypatch.setattr(
        figures, "FIGURES", {"a.md": [fails, works], "b.md": [works], "c.md": [other]}
    )
    with pytest.raises(SystemExit, match=r"failed:\n.*echo.py fail$"):
        figures.main(["a", "b", "--data", str(tmp_path)])
    got = re.findall(r"^got (.*?)\r?$", capfd.readouterr().out, re.M)
    assert got == ["fail", str(Path(tmp_path, "kodak").resolve())]
