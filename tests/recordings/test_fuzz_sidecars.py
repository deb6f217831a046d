"""Whatever a sidecar holds, its cube is read or refused. `--hypothesis-profile long` tries more."""

import contextlib
import copy
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qiscfa
from qiscfa.presets import PRESETS
from qiscfa.recordings.read.sidecars import write_sidecar
from qiscfa.sensor_options import SENSOR_OPTIONS
from tests.support.recordings import scene_frames, write_visionsim

pytestmark = pytest.mark.filterwarnings("ignore::qiscfa.errors.InputWarning")

KEYS = st.sampled_from(
    [*sorted(SENSOR_OPTIONS), "preset", "bitpack", "bitpack_dim", "file_path", "h", "w", "c"]
)
WORDS = ["", ".", "..", "auto", "cmos", "0000.npy", "transforms.json", "a\0", "\ud800", "x" * 5000]
NUMBERS = st.integers(-2, 20) | st.integers() | st.floats() | st.sampled_from([10**400, 1e-320])
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | st.sampled_from(WORDS) | st.text("ab01.,", max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@pytest.fixture(scope="module", params=["simulated", "visionsim", "visionsim's first"])
def sidecar(request, tmp_path_factory):
    """A sidecar's path, its sound content, and the ways to name its cube."""
    folder, frames = tmp_path_factory.mktemp("sidecar"), scene_frames(4, 8, 16)
    write_visionsim(folder, frames[..., None], 2, 4 if "first" in request.param else 2)
    path, sources = folder / "transforms.json", [folder, folder / "0000.npy"]
    if request.param == "simulated":
        path, sources = folder / "a.json", [folder / "a.npy"]
        np.save(sources[0], np.packbits(frames, 2))
        atom = qiscfa.load_atom("bayer")
        write_sidecar(sources[0], frames.shape, "bayer", atom, PRESETS["qis"], linear=True)
    elif "first" in request.param:
        first = {"bitpack": True, "bitpack_dim": 2, "h": 8, "w": 16, "file_path": "0000.npy"}
        path.write_text(json.dumps(first | {"frames": [{}] * 4}))
    assert all(reconstruct(source).shape == (3, 8, 16) for source in sources)
    return path, json.loads(path.read_text()), sources


def reconstruct(source):
    cfa = None if source.name == "a.npy" else "bayer"
    return qiscfa.reconstruct(source, cfa, demosaic="bilinear", device="cpu")


def reads_or_refuses(sources):
    for source in sources:
        with contextlib.suppress(qiscfa.InputError):
            assert reconstruct(source).isfinite().all()


def changed(data, node):
    """With one value, at any depth, replaced, added or removed."""
    if not node or not isinstance(node, dict | list):
        return data.draw(VALUES)
    key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    action = data.draw(st.sampled_from(["descend", "descend", "replace", "add", "remove"]))
    if action == "remove":
        del node[key]
    elif action == "add" and isinstance(node, dict):
        node[data.draw(KEYS)] = data.draw(VALUES)
    else:
        node[key] = changed(data, node[key]) if action == "descend" else data.draw(VALUES)
    return node


@given(data=st.data(), changes=st.integers(1, 3))
def test_changed_values(sidecar, data, changes):
    path, content, sources = sidecar
    content = copy.deepcopy(content)
    for _ in range(changes):
        content = changed(data, content)
    path.write_text(json.dumps(content))
    reads_or_refuses(sources)


@given(data=st.data(), noise=st.binary(max_size=4) | VALUES.map(json.dumps).map(str.encode))
def test_changed_bytes(sidecar, data, noise):
    path, content, sources = sidecar
    text = json.dumps(content).encode()
    start = data.draw(st.integers(0, len(text)))
    path.write_bytes(text[:start] + noise + text[data.draw(st.integers(start, len(text))) :])
    reads_or_refuses(sources)


def test_a_width_too_large_for_a_float_is_refused(sidecar):
    path, content, sources = sidecar
    path.write_text(
        json.dumps(content | {key: 10**400 for key in ("w", "width") if key in content})
    )
    for source in sources:
        with pytest.raises(qiscfa.InputError):
            reconstruct(source)
