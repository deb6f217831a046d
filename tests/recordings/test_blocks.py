"""A cube of any format comes as the sums of consecutive blocks of frames."""

import tracemalloc

import numpy as np
import pytest

from qiscfa.options.recording import FileOptions
from qiscfa.recordings.read.registry import read_blocks
from qiscfa.recordings.read.types import Request
from tests.support.recordings import (
    ARRAY_WRITERS,
    PAGE_WRITERS,
    scene_frames,
    write_animation,
    write_visionsim,
)

FRAMES = scene_frames()


def headerless_files(stem, frames):
    paths = [stem.with_name(f"{number}.bin") for number in range(4)]
    for path, part in zip(paths, np.split(frames, 4), strict=True):
        np.packbits(part).tofile(path)
    return paths


SOURCES = {
    **{name: (write, {"axes": "thw"}) for name, write in ARRAY_WRITERS.items()},
    **{name: (write, {}) for name, write in PAGE_WRITERS.items()},
    "in memory": (lambda _, frames: np.packbits(frames, 0), {"packed_axis": "t"}),
    "gray in color": (
        lambda stem, f: write_animation(stem, np.uint8(255) * np.stack([f] * 3, -1)),
        {},
    ),
    "visionsim": (lambda stem, frames: write_visionsim(stem, frames[..., None], 2, 9), {}),
    "headerless": (headerless_files, {"shape": "24x32", "bit_order": "big"}),
}


@pytest.mark.parametrize("name", SOURCES)
def test_blocks_follow_the_range_and_the_turn(tmp_path, name):
    write, flags = SOURCES[name]
    request = Request(FileOptions(frame_range="11:37", turn=90, **flags))
    blocks = list(read_blocks(write(tmp_path / "a", FRAMES), request, [7, 7, 7, 5]))
    assert [block.frames for block in blocks] == [7, 7, 7, 5]
    sums = np.add.reduceat(FRAMES[11:37].astype(int), [0, 7, 14, 21])
    assert np.array_equal([block.values[0] for block in blocks], np.rot90(sums, 1, (1, 2)))
    assert all(len(block.values) == 1 for block in blocks)


def test_pages_of_counts():
    pages, request = FRAMES.reshape(8, 5, 24, 32).sum(1), Request(FileOptions(), frames=5)
    assert [block.frames for block in read_blocks(pages, request, [3, 3, 2])] == [15, 15, 10]


@pytest.mark.parametrize("frames", [1, 2, 3, 8, 255, 256, 700])
def test_packed_frames_add_up_with_every_carry(frames):
    bits = np.random.default_rng(frames).random((frames, 8, 16)) < np.linspace(0, 1, 16)
    request = Request(FileOptions(axes="thw", packed=True))
    (block,) = read_blocks(np.packbits(bits, 2), request, [frames])
    assert np.array_equal(block.values[0], bits.sum(0))


def test_the_cube_stays_in_its_file(tmp_path):
    path = ARRAY_WRITERS["npz"](tmp_path / "a", np.ones((4096, 128, 128), bool))
    tracemalloc.start()
    blocks = read_blocks(path, Request(FileOptions(axes="thw")), [512] * 8)
    assert [block.values.min() for block in blocks] == [512] * 8
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26 / 3
