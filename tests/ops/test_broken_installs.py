"""A damaged cache, or a numba that does not work, costs time and changes no result."""

import errno
import sys
from unittest.mock import Mock

import numba
import pytest
import torch

import qiscfa
from qiscfa.ops import backends
from qiscfa.ops.cpu import disk_cache, jit, periodic


def triple(value):
    return 3 * value


@pytest.fixture
def new_run(monkeypatch, tmp_path, caplog):
    """Call a tiny kernel as a new process would, and return what is said meanwhile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call():
        disk_cache._say_once.cache_clear()
        caplog.clear()
        kernel = jit.kernel(triple)
        assert kernel(14) == 42
        assert bool(kernel.stats.cache_misses) == bool(caplog.messages)
        return " ".join(caplog.messages)

    return call


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "zeroed": lambda content: content[:200] + bytes(200) + content[400:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_rebuilt(new_run, tmp_path, suffix, damage):
    assert "compiling its CPU kernels, which takes up to about 30 seconds" in new_run()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert "compiling" in new_run()
    assert new_run() == ""


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_an_unwritable_cache_is_bypassed_until_it_has_a_folder(new_run, monkeypatch, fault):
    with monkeypatch.context() as patch:
        if fault == "no folder":
            patch.setattr("tempfile.TemporaryFile", Mock(side_effect=PermissionError))
        else:
            full = Mock(side_effect=OSError(errno.ENOSPC, "No space left on device"))
            patch.setattr(disk_cache._CheckedFiles, "_save_data", full)
        assert "set the variable NUMBA_CACHE_DIR" in new_run()
    assert "Later runs reuse them" in new_run()
    assert new_run() == ""


def photograph():
    scene = backends.example_tensor(1, 3, 24, 24)
    return qiscfa.Camera.from_preset("bayer", "qis", demosaic="bilinear")(scene, seed=1)


@pytest.mark.parametrize("fault", ["import", "compile", "switched off"])
def test_plain_torch_serves_without_numba(monkeypatch, recwarn, fault):
    with backends.plain_path():
        expected = photograph()
    for operator in backends.OPERATORS.values():
        monkeypatch.setattr(operator, "faults", {})
    broken = Mock(side_effect=numba.TypingError("no such intrinsic"))
    monkeypatch.setattr(periodic, "run_filter_twice", broken)
    monkeypatch.setattr(backends, "_load", lambda *_: broken)
    if fault == "import":
        monkeypatch.setitem(sys.modules, periodic.__name__, None)
        monkeypatch.setattr(backends, "_load", Mock(side_effect=ImportError("NumPy is too new")))
    elif fault == "switched off":
        monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    torch.testing.assert_close(photograph(), expected)
    assert len(recwarn) == (fault != "switched off")


def test_an_early_end_of_file_is_no_wish_to_stop(refusal, monkeypatch):
    early_end = Mock(side_effect=EOFError("Ran out of input"))
    monkeypatch.setattr("qiscfa.jobs.doctor.diagnose", early_end)
    assert "empty or cut short (Ran out of input)" in refusal("doctor")
