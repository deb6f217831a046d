"""Options and fixtures for the tests and the doctests."""

import gc
import json
import os
import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import settings

import qiscfa
from qiscfa.cli import main
from tests.support import standin

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.register_profile("long", max_examples=10_000, deadline=None, database=None)
settings.load_profile("quick")

# `make check` leaves out each test that takes one of these fixtures, or has one of these in its id.
SLOW_FIXTURES = {"data", "kernel_device", "torchrun"}
SLOW = (
    # Compilers and exporters.
    "qiscfa/integrations/freezing.py",
    "qiscfa/integrations/onnx_export.py",
    "test_it_compiles_whole",
    "test_onnx_export.py",
    "test_the_doctor",
    "tests/ops/cuda/",
    "tests/support/test_ptx.py",
    # New processes.
    "test_a_camera_loads_none_of",
    "test_a_killed_run_resumes",
    "test_the_camera_loads_no_solver",
    "test_the_commands_do_not_load",
    # Many commands, charts or figures.
    "test_a_search_runs_as_advised",
    "test_chart_figures.py",
    "test_examples.py",
    "test_json_keeps_its_keys",
    "test_pictures.py",
    "test_round_trips.py",
    "test_the_chart[",
    "tests/design/test_dyes.py",
    # Many passes or samples.
    "test_a_warm_step_neither",
    "test_edited_tables",
    "test_forward_and_backward_on_the_meta_device",
    "test_gradcheck_from_the_image",
    "test_large_cubes_stay",
    "test_the_atoms_gradient_follows",
    "test_the_recipe_of_the_bundled_weights",
    "test_the_tabled_chances_of_all_levels",
    "test_training_improves",
)

# `make test` leaves these out too, since quicker tests take most of their code.
EXHAUSTIVE = (
    "test_condats_table_and_noise_gain",
    "test_frequency_selection[biay-cheng]",
    "test_frequency_selection[h",
    "test_frequency_selection[rgbc",
    "test_it_compiles_and_freezes",
    "test_it_compiles_whole_and_agrees_with_eager[network-aot_eager]",
    "test_it_gives_the_papers_figures_on_kodak",
    "test_one_seed_and_a_fixed_pattern_give_the_eager_pictures",
    "test_onnxruntime_gives_the_same_picture_at_any_size[network]",
    "test_refined_atoms_beat_every_published_one[low-light",
    "test_refined_atoms_beat_every_published_one[qis",
    "test_the_network_exports_at_one_size",
    "test_they_also_run_in_tritons_interpreter",
)
# On the stand-in, `make test` runs the stages and each command, but not the commands' many cases.
EXHAUSTIVE_ON_THE_STANDIN = (
    "admm]",
    "sparse-color]",
    "test_datasheet_runs.py",
    "test_descent_recovers",
    "test_growing_runs.py",
    "test_large_runs.py",
    "test_only_equal_plain_optics_share_a_target[tiled]",
    "test_refining_on_images",
    "test_the_gradient_sees_the_mean_and_the_noise[3]",
    "test_the_reported_gain_repeats_a_run_at_gain_auto[chart]",
    "test_verdict.py",
    "tests/advice/",
    "tests/cli/test_design.py",
    "tests/cli/test_notes.py",
    "tests/cli/test_outputs.py",
    "tests/demosaic/sparse_color/",
    "tests/design/test_dyes.py",
    "tests/evaluation/test_chart",
    "tests/evaluation/test_store.py",
    "tests/promises/",
    "tests/test_mono.py",
    "tests/training/test_datasheet.py",
)

# Each operation costs the stand-in a call into Python. Quicker tests take it through the same code.
SLOW_ON_THE_STANDIN = (
    "test_a_killed_run_resumes",
    "test_adam_improves_on_bayer",
    "test_an_images_own_gain_equals_a_camera_built_for_it[admm",
    "test_contract[2pfc-admm",
    "test_contract[bayer-admm",
    "test_contract[sparse-color",
    "test_contract[xtrans-admm",
    "test_efficiency_lux_and_a_fourth_dye_count",
    "test_gradcheck_from_the_image",
    "test_it_beats_frequency_selection",
    "test_page[",
    "test_total_variation_converges",
)
# These try many files on the readers, which work on the host.
SAME_ON_THE_STANDIN = ("test_fuzz_", "test_round_trips.py", "test_orientations_patterns_margins")


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="cpu, cuda, cuda:N or standin")


def pytest_configure(config):
    # By default the collector walks all of torch's objects so often that it slows the suite.
    gc.set_threshold(100_000)
    if config.getoption("--device") == standin.NAME:
        if not standin.AVAILABLE:
            raise pytest.UsageError(f"torch {torch.__version__} is too old for the stand-in device")
        standin.install()
        _let_commands_choose_the_standin()


def _let_commands_choose_the_standin():
    from qiscfa.runtime import devices

    choose_device = devices.choose_device

    def choose(name=None):
        return torch.device(name) if str(name).startswith(standin.NAME) else choose_device(name)

    devices.choose_device = choose  # Before any module imports it by name.


@pytest.hookimpl(tryfirst=True)  # Before `-m` reads the marks.
def pytest_collection_modifyitems(config, items):
    is_standin = config.getoption("--device") == standin.NAME
    exhaustive = EXHAUSTIVE + (EXHAUSTIVE_ON_THE_STANDIN if is_standin else ())
    for item in items:
        if any(part in item.nodeid for part in exhaustive):
            item.add_marker(pytest.mark.exhaustive)
            item.add_marker(pytest.mark.slow)
        if SLOW_FIXTURES & set(item.fixturenames) or any(part in item.nodeid for part in SLOW):
            item.add_marker(pytest.mark.slow)
    if is_standin:
        _select_for_the_standin(config, items)


def _select_for_the_standin(config, items):
    """Run only the tests that take a device: the others would just repeat."""
    config.hook.pytest_deselected(items=[i for i in items if "device" not in i.fixturenames])
    items[:] = [item for item in items if "device" in item.fixturenames]
    for item in items:
        if mark := item.get_closest_marker("no_standin"):
            item.add_marker(pytest.mark.skip(reason=mark.args[0]))
        elif item.name.startswith(SLOW_ON_THE_STANDIN):
            item.add_marker(pytest.mark.skip(reason="too slow on the stand-in"))
        elif any(part in item.nodeid for part in SAME_ON_THE_STANDIN):
            item.add_marker(pytest.mark.skip(reason="files are read on the host"))


def pytest_collection_finish():
    gc.freeze()  # What has been imported lives to the end, so no collection need look at it.


def pytest_terminal_summary(terminalreporter):
    """Count the skipped tests by reason. `pytest -rs` lists them one by one."""
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"skipped {count:4}: {reason}")


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def _as_a_user(request):
    """A doctest runs in an empty folder, after `import torch` and `from qiscfa import *`."""
    if not isinstance(request.node, pytest.DoctestItem):
        return
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    doctest = request.node.dtest
    used = [name for name in qiscfa.__all__ if name in doctest.docstring]  # Others stay unloaded.
    public = {name: getattr(qiscfa, name) for name in used}
    doctest.globs.update({"torch": torch, **public} | doctest.globs)


@pytest.fixture(scope="session")
def device(request):
    return torch.device(request.config.getoption("--device"))


@pytest.fixture(params=[torch.float32, torch.float64], ids=["float32", "float64"])
def dtype(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("QISCFA_DATA"):
        pytest.skip("set QISCFA_DATA to a folder with kodak/, mcmaster/, train/ and raw/")
    return Path(os.environ["QISCFA_DATA"])


@pytest.fixture(scope="session")
def photo(device):
    """A detailed part of a real photograph: (1, 3, 96, 128)."""
    return qiscfa.read_image(qiscfa.sample_images()[0])[None, :, 100:196, 160:288].to(device)


@pytest.fixture
def folder(tmp_path):
    """Five small photographs of three sizes, one of them a portrait."""
    sizes = [(48, 64), (48, 64), (64, 48), (41, 53), (48, 64)]
    for index, (height, width) in enumerate(sizes):
        image = qiscfa.read_image(qiscfa.sample_images()[index % 4])[:, 100:, 150:]
        qiscfa.write_image(image[:, :height, index : index + width], tmp_path / f"in/{index}.png")
    return tmp_path / "in"


@pytest.fixture
def run(capsys, device):
    """Run a command in this process; give its exit `code`, `out`, `err` and parsed `json`.

    The lines that log its `progress` are kept apart from the rest of `err`.
    """
    logged = re.compile(r"^.+: \d+ of \d+, \d+ s\n", re.M)

    def command(*arguments):
        words = [str(argument) for argument in arguments]
        if words[0] in ("simulate", "evaluate", "chart", "reconstruct", "train", "refine"):
            words[1:1] = ["--device", str(device)]
        with pytest.raises(SystemExit) as stop:
            main(words)
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in words and out else None
        err, progress = logged.sub("", err), "".join(logged.findall(err))
        return SimpleNamespace(
            code=stop.value.code, out=out, err=err, progress=progress, json=parsed
        )

    return command


@pytest.fixture
def refusal(run):
    """Run a command that must refuse its input in one line, and return that line."""

    def command(*arguments):
        result = run(*arguments)
        assert (result.code, result.out) == (2, "")
        assert result.err.startswith("error: ")
        assert result.err.count("\n") == 1
        return result.err

    return command
