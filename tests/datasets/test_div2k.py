import http.server
import io
import threading
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image

from qiscfa import Div2k, InputError

PIXELS = np.random.default_rng(0).integers(64, 192, size=(48, 60, 3), dtype=np.uint8)


@pytest.fixture
def server(monkeypatch):
    picture, archive = io.BytesIO(), io.BytesIO()
    Image.fromarray(PIXELS).save(picture, "PNG")
    with zipfile.ZipFile(archive, "w") as content:
        for number in range(801, 901):
            content.writestr(f"DIV2K_valid_HR/{number:04}.png", picture.getvalue())
    state = SimpleNamespace(body=archive.getvalue(), stop_after=None, ranges=True, requests=[])

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.headers["Range"])
            start = int((self.headers["Range"] or "bytes=0-")[6:-1]) * state.ranges
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", len(state.body) - start)
            self.end_headers()
            self.wfile.write(state.body[start : state.stop_after])

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as host:
        threading.Thread(target=host.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("QISCFA_DIV2K_URL", f"http://127.0.0.1:{host.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield state
        host.shutdown()


def test_it_downloads_once_and_halves_as_pillow_does(server, tmp_path):
    Div2k(tmp_path)
    images = Div2k(tmp_path)
    assert (len(images), server.requests) == (100, [None])
    expected = torch.tensor(np.array(Image.fromarray(PIXELS).resize((30, 24), Image.BICUBIC))) / 255
    torch.testing.assert_close(images[99].movedim(0, -1), expected, atol=1.5 / 255, rtol=0)


@pytest.mark.parametrize("ranges", [True, False])
def test_an_interrupted_download_continues(server, tmp_path, ranges):
    server.stop_after, server.ranges = 300_000, ranges
    with pytest.raises(InputError, match="stopped after 300,000"):
        Div2k(tmp_path)
    server.stop_after = None
    assert Div2k(tmp_path, halve=False)[50].shape == (3, 48, 60)
    assert server.requests == [None, "bytes=300000-"]
    assert [path.name for path in tmp_path.iterdir()] == ["DIV2K_valid_HR"]


def test_a_damaged_archive_leaves_nothing(server, tmp_path):
    server.body = server.body[:500_000] + bytes(8) + server.body[500_008:]
    with pytest.raises(InputError, match="not a whole DIV2K archive"):
        Div2k(tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_command(server, run, tmp_path):
    result = run("evaluate", "div2k", "--data-root", tmp_path, "--cfa", "bayer", "--json").json
    assert result["results"][0]["images"] == 100
    assert (result["settings"]["blur"], result["settings"]["halve"]) == (5, True)


def fill(folder, numbers=range(801, 901)):
    folder.mkdir(parents=True, exist_ok=True)
    for number in numbers:
        (folder / f"{number:04}.png").touch()


@pytest.mark.parametrize(
    "layout",
    [
        ".",
        "DIV2K_valid_HR/DIV2K_valid_HR",
        "DIV2K/DIV2K_valid_HR",
        "datasets/div2k-dataset/DIV2K_valid_HR/DIV2K_valid_HR",
        "div2k_valid_hr",
        "DIV2K/val/HR",
        "DIV2K/DIV2K_train_HR",  # Some projects keep all 900 images there.
    ],
)
def test_usual_layouts_are_found_and_reduced_copies_are_not(tmp_path, layout):
    for decoy in ("DIV2K_valid_LR_bicubic/X2", "DIV2K/LR", "results"):
        fill(tmp_path / decoy)
    with pytest.raises(InputError, match="holds neither"):
        Div2k(tmp_path, download=False)
    fill(tmp_path / layout)
    expected = [tmp_path / layout / f"0{number}.png" for number in range(801, 901)]
    assert Div2k(tmp_path, download=False).paths == expected


def test_a_nested_archive_is_extracted_beside_itself(server, tmp_path):
    (tmp_path / "DIV2K/DIV2K_valid_HR").mkdir(parents=True)
    (tmp_path / "DIV2K/DIV2K_valid_HR.zip").write_bytes(server.body)
    assert Div2k(tmp_path).paths[0] == tmp_path / "DIV2K/DIV2K_valid_HR/0801.png"
    assert server.requests == []


def test_both_remedies_for_an_incomplete_set_work(server, refusal, tmp_path):
    folder = tmp_path / "old/DIV2K/HR"
    fill(folder, range(802, 901))
    message = refusal("evaluate", "div2k", "--data-root", tmp_path / "old")
    assert f"{folder} lacks 0801.png; add the missing images" in message
    assert "give --data-root a new folder" in message
    Div2k(tmp_path / "new").paths[0].rename(folder / "0801.png")
    assert (Div2k(tmp_path / "old", halve=False)[0] * 255).round().sum() == PIXELS.sum()
